import json
from collections import Counter
from functools import cache
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from schemas.samples import Samples
from tests.worker.engine import unruly
from tests.worker.engine.driving import live, parsed, plan_of
from worker.engine.engine import Engine
from worker.engine.restoring import restore

quick = settings(derandomize=True, deadline=None, max_examples=8, database=None)
cuts = st.lists(st.floats(0, 1), min_size=1, max_size=25)
seeds = st.integers(0, 3)


@cache
def reference(seed):
    plan, samples = plan_of(unruly.RULES, **unruly.SETTINGS), unruly.unruly_samples(seed)
    engine = Engine(plan)
    events = engine.process(Samples.of(samples))
    return plan, samples, events, engine.snapshot(0, everything=True), engine.take_skipped()


def pieces(samples, fractions):
    edges = sorted({0, len(samples), *(int(fraction * len(samples)) for fraction in fractions)})
    return [(start, Samples.of(samples[start:end])) for start, end in pairwise(edges)]


def test_the_stream_reaches_every_cause_reason_and_skip():
    everything = [event for seed in range(4) for event in parsed(reference(seed)[2])]
    skips = sum((reference(seed)[4] for seed in range(4)), Counter())
    assert {event["cause"] for event in everything} >= {"spike", "peers", "limit", "code", "errors", "silence"}
    assert {event.get("reason") for event in everything} >= {"recovered", "no_data", "expired", "code_change"}
    assert {event["metric"] for event in everything} >= {"silence", "link"}
    assert set(skips) >= {"ignored", "series_limit", "replica", "repeated", "late", "ahead", "invalid", "counter_start"}


@quick
@given(seeds, cuts)
def test_events_and_state_do_not_depend_on_batches(seed, fractions):
    plan, samples, events, state, skips = reference(seed)
    engine = Engine(plan)
    seen = [(start + e.record, e.value) for start, batch in pieces(samples, fractions) for e in engine.process(batch)]
    assert seen == [(event.record, event.value) for event in events]
    assert engine.snapshot(0, everything=True) == state
    assert engine.take_skipped() == skips


def test_rows_that_are_judged_series_by_series_give_the_same_events_and_state(monkeypatch):
    plan, samples, events, state, skips = reference(0)
    monkeypatch.setattr("worker.engine.pipeline.ROWS_AT_ONCE", 16)
    engine = Engine(plan, rows=2**17)
    assert engine.process(Samples.of(samples)) == events
    assert engine.snapshot(0, everything=True) == state
    assert engine.take_skipped() == skips


def test_one_sample_at_a_time_equals_one_batch():
    plan, samples, events, state, _ = reference(0)
    engine, whole = Engine(plan), Samples.of(samples)
    seen = [event for row in range(len(whole)) for event in engine.process(whole.select(slice(row, row + 1)))]
    assert seen == events
    assert engine.snapshot(0, everything=True) == state


@quick
@given(seeds, cuts)
def test_events_and_state_do_not_depend_on_where_snapshots_were_taken(seed, fractions):
    plan, samples, events, state, _ = reference(seed)
    engine, topic, seen = Engine(plan), [], []
    for start, batch in pieces(samples, fractions):
        seen += [event.value for event in engine.process(batch)]
        topic += engine.snapshot(start + len(batch))
        engine, offset = restore(live(topic))
        assert offset == start + len(batch)
    assert seen == [event.value for event in events]
    assert live(engine.snapshot(0, everything=True)) == live(state)


@pytest.mark.parametrize("seed", range(4))
def test_every_incident_opens_once_and_closes_once_also_when_the_rules_change(seed):
    plan, samples, *_ = reference(seed)
    plans = [plan_of(rules, detector="macs") for rules in ("", unruly.RULES.replace("[pod]", "[pod, gpu]"))]
    engine, events = Engine(plan), []
    for (_, batch), following in zip(
        pieces(samples, [0.2, 0.4, 0.6, 0.8]), [plans[0], plan, plans[1], plan, plan], strict=True
    ):
        events += engine.process(batch) + engine.change_plan(following).events
        engine = restore(live(engine.snapshot(0))).engine
    events += engine.forget(list(engine.names()))
    steps = {}
    for event in (json.loads(event.value) for event in events if not event.is_regime):
        steps.setdefault((event["incident"], event["series"]), []).append(event["type"])
    assert len({event.id for event in events}) == len(events)
    assert all(one[0] == "anomaly.opened" and one[-1] == "anomaly.closed" for one in steps.values())
    assert all(set(one[1:-1]) <= {"anomaly.updated"} for one in steps.values())
    assert len(engine) == 0
