from itertools import pairwise

import numpy as np
import pytest

from schemas.samples import Samples
from tests.worker.engine.driving import live, opened, plan_of, replay, scrapes, source, step_of
from tests.worker.engine.folding.test_folding import assert_whole, closing_of, pages
from worker.engine.engine import Engine
from worker.engine.restoring import restore
from worker.engine.routing import Router

RULES = "defaults: {rollup: {}}"


def hosts(length=900, count=20, names="ab", seed=0):
    rng = np.random.default_rng(seed)
    return {
        source(f"m{n}", host=host, rack="r1"): 100 + rng.normal(size=length) for host in names for n in range(count)
    }


def with_a_fault(steps=slice(700, 740)):
    series = hosts()
    for n in range(6, 12):
        series[source(f"m{n}", host="b", rack="r1")][steps] += 40 if n == 11 else 8
    return series


def test_many_series_of_a_host_are_one_page_that_names_the_most_to_blame():
    events = [event for event in replay(RULES, scrapes(with_a_fault()))[0] if event["type"] != "regime.changed"]
    [page] = pages(events)
    assert (page["series"], page["labels"], step_of(page)) == ('rollup{host="b"}', {"host": "b", "rack": "r1"}, 700)
    assert page["contributors"][0]["series"] == 'm11{host="b",rack="r1"}'
    assert {event["metric"] for event in events if event.get("parent") == page["incident"]} >= {
        f"m{n}" for n in range(6, 12)
    }
    assert step_of(closing_of(page, events)) >= 740
    assert_whole([event for event in events if step_of(event, "started_ms") < 800])


def test_the_page_stays_for_as_long_as_the_fault_though_the_detectors_get_used_to_it():
    events = replay(RULES, scrapes(with_a_fault(slice(400, 800))))[0]
    [page] = pages([event for event in events if event["type"] != "regime.changed"])
    assert step_of(closing_of(page, events)) >= 800


def test_series_that_are_not_flagged_add_up():
    series = hosts(3000, 30, "a")
    for values, bump in zip(series.values(), np.linspace(3.5, 5.5, 30), strict=True):
        values[2900] = 100 + bump
    events = replay(RULES, scrapes(series))[0]
    [page] = [page for page in pages(events) if step_of(page) == 2900]
    flagged = [event for event in opened(events) if step_of(event) == 2900 and event is not page]
    assert int(page["summary"].partition(" of 30 series")[0]) > len(flagged)


@pytest.mark.parametrize("count", [3, 40])
def test_healthy_hosts_page_within_the_dial_and_their_series_not_at_all(count):
    events = replay("defaults: {rollup: {}, false_alarm_rate: 1e-3}", scrapes(hosts(3000, count)))[0]
    assert len(pages(events)) <= 2 * 3000 * 1e-3 and (count < 10 or opened(events))
    assert {page["metric"] for page in pages(events)} <= {"rollup"}


def test_a_limit_needs_no_other_evidence():
    series = hosts(50, 2) | {source("disk", host="a"): np.full(50, 99.0)}
    [page] = pages(replay(RULES + "\nrules: [{name: full, match: disk, limits: {max: 90}}]", scrapes(series))[0])
    assert (page["series"], page["cause"], page["severity"]) == ('rollup{host="a"}', "limit", "critical")


def test_a_host_that_dies_in_its_fault_ends_its_rollup():
    series = with_a_fault()
    for one, values in series.items():
        values[705:] *= np.nan if ("host", "b") in one.labels else 1
    events = replay(RULES, scrapes(series))[0]
    rollup, silence = pages(events)
    assert (closing_of(rollup, events)["reason"], silence["cause"]) == ("no_data", "silence")


def test_a_rollup_does_not_depend_on_batches_or_snapshots():
    samples, engine, events = scrapes(with_a_fault()), Engine(plan_of(RULES)), []
    expected = [event.value for event in Engine(plan_of(RULES)).process(Samples.of(samples))]
    cuts = [0, 28_025, 28_028, 28_033, 28_050, 29_000, 29_900, len(samples)]
    for start, end in pairwise(cuts):
        events += engine.process(Samples.of(samples[start:end]))
        engine = restore(live(engine.snapshot(0, everything=True))).engine
    assert [event.value for event in events] == expected


def test_the_rekey_step_keeps_a_service_on_one_partition():
    router = Router(plan_of("defaults: {rollup: {by: service}}"))
    assert len({router.key(source("m", host=host, service="api")) for host in "abc"}) == 1
