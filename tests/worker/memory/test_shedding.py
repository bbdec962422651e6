"""An engine that has a budget."""

import mmap
from itertools import pairwise

import numpy as np
import pytest

from schemas.samples import Sample, Samples
from tests.worker.engine.driving import at, live, noise, opened, parsed, plan_of, run, source
from worker.engine.engine import Engine
from worker.engine.multiplying import multipliers
from worker.engine.pages import give_back, moved
from worker.engine.records import blank
from worker.engine.restoring import restore
from worker.engine.rules.rulebook import Rulebook
from worker.engine.snapshot_codec.gathering import Gathered
from worker.memory import MIB, resident

STEADY = [source("temp", host=f"n{number // 2}", gpu=str(number % 2)) for number in range(10)]
DERIVED = "derive: [{record: r, expr: 'sum by (host) (rate(latency[1m]))'}]"


def churn(steps, each=40, without=None):
    samples = []
    for step in steps:
        values = noise(len(STEADY), seed=step)
        samples += [
            Sample(one, at(step), value)
            for one, value in zip(STEADY, values, strict=True)
            if dict(one.labels)["host"] != without
        ]
        samples += [Sample(source("latency", host="web", request=f"{step}-{n}"), at(step), 1.0) for n in range(each)]
    return samples


def budgeted(rules="", spare=2 * MIB):
    engine = Engine(plan_of(rules))
    run(engine, churn(range(10), each=0))
    engine.fit(spare)
    return engine


def test_it_keeps_to_its_budget_and_still_judges_the_series_that_it_knows():
    engine = budgeted()
    most = engine.weight + 2 * MIB + 10_000
    for step in range(10, 300, 10):
        assert opened(run(engine, churn(range(step, step + 10)))) == []
        assert engine.weight <= most
    assert engine.take_skipped()["memory_limit"] > 0 and engine.room.shed_new > 1000 and not engine.room.shed_known
    assert len(engine.table.removed) == 0, "what no snapshot has needs no tombstone"
    events = run(engine, [Sample(STEADY[0], at(300), 200.0)])
    assert [event["series"] for event in opened(events)] == ['temp{gpu="0",host="n0"}']


def test_a_new_host_gets_in_once_the_churn_has_stopped():
    engine = budgeted()
    run(engine, churn(range(10, 30)))
    run(engine, [Sample(source("temp", host="new"), at(step), 1.0) for step in range(60, 100)])
    assert 'temp{host="new"}' in engine.names()


@pytest.mark.parametrize("each", [0, 200], ids=["after", "during"])
def test_churn_does_not_delay_a_silence(each):
    engine = Engine(plan_of())
    run(engine, churn(range(60), each=200))
    events = opened(run(engine, churn(range(60, 80), each, without="n1")))
    assert [event["series"] for event in events if event["cause"] == "silence"] == ['silence{host="n1"}']


@pytest.mark.parametrize("rules", ["rules: [{name: high, match: latency, limits: {max: 0}}]", "", DERIVED])
def test_what_is_shed_depends_neither_on_batches_nor_on_snapshots(rules):
    samples, random = churn(range(10, 90), each=15), np.random.default_rng(0)
    whole, engine, topic = budgeted(rules, MIB), budgeted(rules, MIB), []
    expected, events = whole.process(Samples.of(samples)), []
    cuts = [0, *sorted(random.integers(len(samples), size=15)), len(samples)]
    for start, stop in pairwise(cuts):
        events += engine.process(Samples.of(samples[start:stop]))
        topic += engine.snapshot(0)
        engine = restore(live(topic)).engine
    assert whole.take_skipped()["memory_limit"]
    assert [event.value for event in events] == [event.value for event in expected]
    assert live(engine.snapshot(0, everything=True)) == live(whole.snapshot(0, everything=True))


@pytest.mark.parametrize("rules", ["", DERIVED])
def test_one_batch_cannot_pass_what_is_spare(rules):
    engine = Engine(plan_of(rules))
    engine.process(Samples.of(churn(range(2), each=2000)), MIB)
    assert engine.room.is_cut and engine.has_budget and MIB / 2 < engine.weight < MIB + 10_000


def test_known_series_go_last_and_their_incidents_close():
    engine = Engine(plan_of("rules: [{name: high, match: temp, limits: {max: 0}}]"))
    incidents = {event["incident"] for event in opened(run(engine, churn(range(10))))}
    assert engine.fit(0) == [] and len(engine) == len(STEADY) == len(incidents)
    closed = parsed(engine.fit(-engine.weight // 2))
    assert len(closed) == engine.room.shed_known >= 5
    assert {event["incident"] for event in closed} | set(engine.incident_ids()) == incidents


def test_a_snapshot_that_does_not_fit_opens_with_the_known_series_and_the_rest_is_deleted():
    engine, gathered = (
        Engine(plan_of("rules: [{name: v, match: latency, vector: {name: v, metrics: [latency, b]}}]")),
        Gathered(),
    )
    run(engine, churn(range(10)))
    topic = dict(engine.snapshot(0))
    for key, value in topic.items():
        gathered.put(key, value)
    gathered.fit(0)
    restored = restore(gathered).engine
    assert sorted(restored.names()) == sorted(name for name in engine.names() if name.startswith("temp"))
    assert len(restore(live(topic | dict(restored.snapshot(0)))).engine) == len(STEADY)


def test_new_series_do_not_count_as_known_once_a_restore_has_taken_their_records():
    """Or a partition that is restored beside this one would lose known series to make room for them."""
    engine, gathered = Engine(plan_of("")), Gathered()
    run(engine, churn(range(10)))
    gathered.put_all(*map(list, zip(*engine.snapshot(0), strict=True)))
    before = gathered.known_weight()
    restore(gathered)
    assert gathered.known_weight() < 2 * before < gathered.weight / 5


@pytest.mark.parametrize(
    ("make", "labels"),
    [
        (lambda n: source("latency", host=f"n{n % 3}", request=str(n), code=str(n % 2)), ("request",)),
        (lambda n: source('odd "one"', **{"span[0]": str(n), "trace": str(n)}), ("span[0]", "trace")),
        (lambda n: source(f"job_{n}_seconds"), ("__name__",)),
    ],
)
def test_the_rule_that_it_names_frees_the_memory(make, labels):
    engine = Engine(plan_of())
    run(engine, churn(range(1), each=0) + [Sample(make(n), at(0), 1.0) for n in range(400)])
    [found] = multipliers((series.source for series in engine.table), engine.table.rulebook)
    assert found.labels == labels
    engine.change_plan(plan_of(f"rules: [{found.remedy().partition('`: ')[2]}]"))
    assert len(STEADY) <= len(engine) <= len(STEADY) + 6


def test_a_large_fleet_is_not_blamed_on_a_label():
    fleet = [source("temp", host=f"n{n // 8}", gpu=str(n % 8), UUID=f"GPU-{n}") for n in range(4000)]
    assert multipliers(fleet, Rulebook(plan_of())) == []


@pytest.mark.skipif(not resident(), reason="The system does not say how large a process is.")
def test_an_array_that_grows_or_is_emptied_gives_its_memory_back():
    rows = 32 * MIB // mmap.PAGESIZE
    array = blank((rows,), np.dtype([("page", np.uint8, (mmap.PAGESIZE,))]))
    array["page"] = 7
    before = resident()
    larger = moved(array, rows + 1)
    assert resident() < before + 16 * MIB and larger["page"][:rows].min() == 7
    larger["page"][1:rows] = 0
    give_back(larger, list(range(1, rows)))
    assert resident() < before - 16 * MIB and larger["page"][0].min() == 7
