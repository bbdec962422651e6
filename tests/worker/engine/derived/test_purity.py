"""Derived samples and their state depend on the order of the input, and on nothing else."""

import numpy as np
import pytest

from schemas.errors import DriftbandError
from schemas.samples import Sample, Samples
from schemas.snapshots import SECTION_MARK
from tests.worker.engine.derived.deriving import rules_of
from tests.worker.engine.driving import at, live, plan_of, scrapes, source
from worker.engine.derived.deriver import Deriver
from worker.engine.engine import Engine
from worker.engine.restoring import restore

RULES = rules_of(
    "defaults: {detector: macs, reorder_window: 20s}",
    ratio='sum by (host) (rate(hits_total{code="500"}[1m])) / sum by (host) (rate(hits_total[1m]))',
    lag="temp / on (host) group_left quantile by (host) (0.5, temp)",
    slow="avg_over_time(temp[1h]) - temp offset 10m",
    hot="lag > 1",
    fleet="count(hot) + max(max_over_time(ratio[2m]))",
)


def unruly(seed, length=500):
    """Churn, losses, copies, disorder, replicas, values that are none, a host that ends, and wrong clocks."""
    random, samples = np.random.default_rng(seed), []
    for step in range(length):
        for number, host in enumerate("abc"[: 3 if step < 60 else 2]):
            time_ms = at(step) + 4000 * number + 8 * 3_600_000 * (host == "b" and 200 <= step < 203)
            sources = [source("temp", host=host, gpu=gpu, pod=str(step // 90)) for gpu in "012"]
            sources += [source("hits_total", host=host, code=code) for code in ("200", "500")[: 1 + (step > 50)]]
            sources += [source("temp", host=host, gpu="3", prometheus_replica=one) for one in "xy"[step > 300 :]]
            for one in sources:
                value = step * 10 + random.integers(9) if one.metric != "temp" else random.normal(60, 3)
                samples += [Sample(one, time_ms, float(value))] * random.choice([0, 1, 2], p=[0.03, 0.94, 0.03])
    order = np.argsort(
        np.arange(len(samples)) + random.exponential(30, len(samples)) * (random.random(len(samples)) < 0.05)
    )
    return [samples[index] for index in order]


def cuts(random, length):
    edges = [0, *sorted(random.integers(length, size=25).tolist()), length]
    return list(map(slice, edges, edges[1:]))


@pytest.mark.parametrize(("seed", "limit"), [(0, 1000), (1, 1000), (2, 25)])
def test_batches_and_restores_change_no_derived_sample(seed, limit):
    plan, random = plan_of(RULES, idle_limit="20m", max_series=limit), np.random.default_rng(seed)
    samples, whole = unruly(seed), Deriver(plan)
    expected, found, deriver = list(whole.process(Samples.of(samples))), [], Deriver(plan)
    shared = Samples.of(samples)
    for number, cut in enumerate(cuts(random, len(samples))):
        found += deriver.process(shared.select(cut) if number % 4 else Samples.of(samples[cut]))
        if number % 3 == 0:
            stored, deriver = deriver.sections(), Deriver(plan)
            deriver.restore(stored)
    assert len(expected) > len(samples) + 1000
    assert found == expected
    assert deriver.sections() == whole.sections()
    assert list(deriver.finish()) == list(whole.finish())


def test_an_engine_that_is_restored_from_its_changes_gives_the_same_events():
    plan, samples, topic, found = plan_of(RULES, idle_limit="20m"), unruly(3), {}, []
    expected, engine = [event.value for event in Engine(plan).process(Samples.of(samples))], Engine(plan)
    for cut in cuts(np.random.default_rng(3), len(samples)):
        found += [event.value for event in engine.process(Samples.of(samples[cut]))]
        topic = live(topic | dict(engine.snapshot(cut.stop)))
        engine = restore(topic).engine
    assert any(b'"metric":"ratio"' in event for event in expected)
    assert found == expected


def last(deriver, samples):
    return {one.metric: value for one, _, value in deriver.process(Samples.of(samples))}


def test_an_unchanged_expression_keeps_its_window_under_new_rules():
    engine = Engine(plan_of(rules_of(kept="count_over_time(x[5m])", changed="count_over_time(x[5m])", gone="x")))
    engine.process(Samples.of(scrapes({source("x"): [1] * 10})))
    stored = dict(engine.snapshot(0))
    engine.change_plan(plan_of(rules_of(changed="count_over_time(x[6m])", kept="count_over_time( x[300s] )")))
    assert last(engine.deriver, scrapes({source("x"): [1]}, 10)) == {"x": 1, "kept": 11, "changed": 1}
    engine.change_plan(plan_of())
    assert not [key for key, value in (stored | dict(engine.snapshot(0))).items() if value and key[:1] == SECTION_MARK]


def test_a_reset_of_the_derived_series_keeps_the_windows():
    engine = Engine(plan_of(rules_of(r="count_over_time(x[5m])")))
    engine.process(Samples.of(scrapes({source("x"): [1] * 10})))
    engine.forget(["r", "x"])
    deriver = restore(live(engine.snapshot(0))).engine.deriver
    assert last(deriver, scrapes({source("x"): [1]}, 10))["r"] == 11


def stored_bytes(deriver):
    return sum(map(len, deriver.sections().values()))


def test_a_long_window_has_bounded_state_and_stays_close():
    deriver = Deriver(plan_of(rules_of(mean="avg_over_time(x[6h])", slope="deriv(x[6h])", speed="rate(x[6h])")))
    found = last(deriver, [Sample(source("x"), at(0) + 1000 * second, second) for second in range(50_000)])
    assert stored_bytes(deriver) < 3 * 8000
    assert (found["slope"], found["speed"]) == pytest.approx((1, 1))
    assert found["mean"] == pytest.approx(49_999 - 10_800, abs=21_600 / 64 / 2)


def test_inputs_that_ended_and_groups_that_are_idle_are_forgotten():
    deriver = Deriver(plan_of(rules_of(r="sum by (host) (x)"), idle_limit="1h"))
    deriver.process(Samples.of(scrapes({source("x", host=h, pod=p): [1] * 5 for h, p in ("aa", "bb", "bc")})))
    before = b"".join(deriver.sections().values())
    deriver.process(Samples.of(scrapes({source("x", host="b", pod="b"): [1] * 13_000}, 5)))
    for label in (b'["host","a"]', b'["pod","c"]'):
        assert label in before
        assert label not in b"".join(deriver.sections().values())


def test_a_large_state_is_cut_into_small_records_and_a_damaged_one_is_refused():
    plan = plan_of(rules_of(r="sum(sum_over_time(x[15m]))"))
    deriver, again = Deriver(plan), Deriver(plan)
    deriver.process(Samples.of(scrapes({source("x", n=str(n)): [1] * 60 for n in range(400)})))
    stored = deriver.sections()
    assert stored_bytes(deriver) > 1_000_000 > 3 * max(map(len, stored.values()))
    again.restore(stored)
    assert again.sections() == stored
    del stored[max(stored)]
    with pytest.raises(DriftbandError, match="corrupt"):
        Deriver(plan).restore(stored)


def test_inputs_past_the_series_limit_are_counted():
    engine = Engine(plan_of(rules_of("rules: [{name: x, match: x, ignore: true}]", r="sum(x)"), max_series=2))
    engine.process(Samples.of(scrapes({source("x", n=n): [1] * 5 for n in "abc"})))
    assert engine.take_skipped()["series_limit"] == 5
