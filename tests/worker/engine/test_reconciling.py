import json
import math

import pytest

from tests.worker.engine.driving import at, outline, parsed, plan_of, run, scrapes, source
from worker.engine.engine import Engine
from worker.engine.incidents.documents import IncidentId
from worker.engine.reconciling import REPLAY_DIFFERS, Published, Seen, Snapshot

M = source("m")
NO_SNAPSHOT = Snapshot(0, set())


def after(values, series=M):
    engine = Engine(plan_of("defaults: {detector: none, limits: {max: 5}}"))
    return engine, run(engine, scrapes({series: values}))


def seen(event, offset=0):
    return Published({event["incident"]: Seen(json.dumps(event).encode(), offset)}, {})


def reconcile(engine, published, snapshot=NO_SNAPSHOT):
    return parsed(engine.reconcile(published, snapshot, REPLAY_DIFFERS))


def test_an_incident_that_the_replay_dates_otherwise_keeps_its_published_id():
    _, [published] = after([0, 9, 9])
    engine, _ = after([0, 0, 9])
    assert reconcile(engine, seen(published)) == []
    [closing] = run(engine, scrapes({M: [0] * 10}, 3))
    assert (closing["incident"], closing["started_ms"]) == (published["incident"], at(1))


def test_an_incident_that_was_never_published_opens_unless_the_snapshot_has_it():
    engine, [opening] = after([0, 9])
    assert reconcile(engine, Published({}, {}), Snapshot(2, {opening["incident"]})) == []
    assert [event["id"] for event in reconcile(engine, Published({}, {}))] == [opening["id"]]


def test_an_incident_that_was_published_as_closed_is_dropped_and_a_lasting_fault_opens_anew():
    engine, [opening] = after([0, 9, 9])
    assert reconcile(engine, Published({}, {IncidentId.parse(opening["incident"]).subject: at(2)})) == []
    assert outline(run(engine, scrapes({M: [9]}, 3))) == [("opened", 3, None)]


def test_an_orphan_is_closed_only_by_the_partition_that_has_its_series():
    _, [published] = after([0, 9])
    later = Snapshot(100, set())
    assert outline(reconcile(after([0, 0])[0], seen(published), later)) == [("closed", 1, "replay_differs")]
    assert reconcile(after([0, 0], source("other"))[0], seen(published), later) == []
    assert reconcile(after([0, 0])[0], seen(published, offset=None)) == []


@pytest.mark.parametrize("silent", [("a",), ("a", "b")], ids=["series", "host"])
def test_a_silence_that_is_closed_and_found_again_at_the_same_time_gets_another_id(silent):
    values = {source(metric, host="n0"): [0] * 30 + [math.nan if metric in silent else 0] * 30 for metric in "ab"}
    samples, rules = scrapes(values | {source("a", host="n1"): [0] * 60}), "defaults: {detector: none}"
    [published] = run(Engine(plan_of(rules)), samples)
    before = [one for one in samples if one.timestamp_ms < published["timestamp_ms"]]
    run(engine := Engine(plan_of(rules)), before)
    [closing] = reconcile(engine, seen(published))
    [again] = run(engine, samples[len(before) :])
    assert closing["incident"] == published["incident"] != again["incident"]
