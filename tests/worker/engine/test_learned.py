import json

import numpy as np
import pytest

from schemas.learned import FEATURES, Learned
from schemas.samples import Samples
from tests.worker.engine import unruly
from tests.worker.engine.driving import live, noise, opened, parsed, plan_of, run, scrapes, source, step_of
from tests.worker.learn.fleet import FIXTURE, values_of
from worker.engine.engine import Engine
from worker.engine.restoring import restore

UTIL = source("util", host="n1")


def weights(bias, bound=1e30, **others):
    bounds = {"largest_up": bound, "largest_down": bound, "longest": 64.0}
    return {"mute_below": 0.1, "flag_from": 0.5, "bias": bias, "weights": [0.0] * FEATURES} | bounds | others


MUTES, FLAGS = weights(-100.0), weights(100.0)


def with_weights(plan, metrics, peers=()):
    return plan.model_copy(update={"learned": Learned(version=1, metrics=metrics, peers=dict(peers))})


def openings(series, metrics, rules="", peers=()):
    return opened(run(Engine(with_weights(plan_of(rules), metrics, peers)), scrapes(series)))


def dipping(depth=20, length=2, seed=0):
    values = noise(1500, seed=seed)
    values[1200 : 1200 + length] -= depth
    return values


def test_a_file_of_version_1_goes_on_meaning_the_same():
    events = opened(run(Engine(plan_of(learned=str(FIXTURE))), scrapes({UTIL: values_of(9)})))
    assert [step_of(event) for event in events] == [1433, 2435, 3435, 5435, 6154, 6433, 7433]


def test_other_metrics_keep_the_default_and_a_series_has_its_offset():
    series = {one: dipping() for one in (UTIL, source("util", host="n2"), source("power", host="n1"))}
    metrics = {"util": MUTES | {"offsets": {'util{host="n2"}': 99.0}}}
    assert [event["series"] for event in openings(series, metrics)] == ['util{host="n2"}', 'power{host="n1"}']


def test_a_raised_flag_opens_a_warning_and_still_heeds_the_rule():
    events = openings({UTIL: noise(1500)}, {"util": FLAGS})
    assert events and {event["severity"] for event in events} <= {"warning", "info"}
    assert not openings({UTIL: noise(1500)}, {"util": FLAGS}, "defaults: {min_deviation: 10}")
    assert not openings({UTIL: noise(1500)}, {"util": FLAGS | {"flag_from": None}})


def test_limits_codes_and_errors_are_never_muted():
    rules = """
    rules:
      - {name: util, match: util, limits: {min: 50}}
      - {name: xid, match: xid, kind: code}
      - {name: ecc, match: ecc, kind: errors}
    """
    after = (np.arange(1500) >= 1200).astype(float)
    series = {UTIL: dipping(), source("xid"): 79 * after, source("ecc"): after}
    events = openings(series, dict.fromkeys(("util", "xid", "ecc"), MUTES), rules)
    assert [event["cause"] for event in events] == ["limit", "code", "errors"]
    assert events == opened(run(Engine(plan_of(rules)), scrapes(series)))


@pytest.mark.parametrize(
    ("values", "step"),
    [
        (dipping(), None),
        (dipping(depth=55), 1200),
        (dipping(depth=-20), 1200),
        (dipping(length=300), 1209),
        (np.r_[noise(1200), [60.5] * 300], 1214),
    ],
    ids=["alike", "larger", "the other way", "longer", "stuck"],
)
def test_only_what_is_like_the_false_alarms_is_muted(values, step):
    events = openings({UTIL: values}, {"util": weights(-100.0, largest_down=25.0, largest_up=5.0, longest=9.0)})
    assert [step_of(event) for event in events[:1]] == ([step] if step else [])


def test_a_series_has_other_weights_against_its_peers():
    series = {source("util", host="n1", gpu=str(gpu)): dipping(20 * (gpu == 0), seed=gpu) for gpu in range(4)}
    rules, muted = "defaults: {peers: {}}", {"util": MUTES}
    assert [event["cause"] for event in openings(series, muted, rules)] == ["peers"]
    assert [event["cause"] for event in openings(series, {}, rules, muted)] == ["spike"]
    assert not openings(series, muted, rules, muted)


def test_a_series_that_takes_anothers_place_does_not_take_its_weights():
    engine = Engine(with_weights(plan_of(), {"util": MUTES}))
    run(engine, scrapes({UTIL: noise(5)}))
    engine.forget(engine.names())
    assert opened(run(engine, scrapes({source("power"): dipping()}, first=5)))


def test_new_weights_keep_the_state_and_the_open_incidents_and_apply_at_once():
    other = source("util", host="n2")
    samples = scrapes({UTIL: dipping(length=300), other: np.roll(dipping(), 200)})
    engine = Engine(plan_of())
    run(engine, samples[:2500])
    incidents, before = engine.incident_ids(), dict(engine.snapshot(0, everything=True))
    change = engine.change_plan(with_weights(engine.plan, {"util": MUTES}))
    after = dict(engine.snapshot(0, everything=True))
    assert len(incidents) == 1 and engine.incident_ids() == incidents and change == ([], [])
    assert [key for key in before if before[key] != after[key]] == [b"__manifest__"]
    assert not opened(run(engine, samples[2500:])) and engine.incident_ids() == incidents


@pytest.mark.heavy
def test_batches_and_restores_change_no_byte():
    samples, plain = unruly.unruly_samples(0), plan_of(unruly.RULES, **unruly.SETTINGS)
    fitted = json.loads(FIXTURE.read_text())["metrics"]["util"] | {"flag_from": 0.02, "mute_below": 0.5}
    metrics = dict.fromkeys({sample.source.metric for sample in samples} | {"link"}, fitted)
    plan = with_weights(plain, metrics, metrics)
    whole, engine, events = Engine(plan).process(Samples.of(samples)), Engine(plan), []
    for start in range(0, len(samples), size := len(samples) // 7):
        events += engine.process(Samples.of(samples[start : start + size]))
        engine = restore(live(engine.snapshot(0, everything=True))).engine
    assert engine.plan == plan and [event.value for event in events] == [event.value for event in whole]
    assert parsed(whole) != parsed(Engine(plain).process(Samples.of(samples)))
