"""What "new normal" and "resolved" do to each kind of incident, whether its fault goes or stays."""

import numpy as np
import pytest

from schemas.samples import Samples
from tests.support.incidents import by_incident, steps_of, still_open
from tests.worker.engine import unruly
from tests.worker.engine.driving import live, noise, opened, parsed, plan_of, run, scrapes, source, step_of
from tests.worker.engine.folding.test_folding import FOLDED, QUIET, fleet, pages
from tests.worker.engine.folding.test_rollups import RULES as ROLLED_UP
from tests.worker.engine.folding.test_rollups import with_a_fault
from worker.engine.engine import Engine
from worker.engine.folding.feedback import close_on_feedback
from worker.engine.restoring import restore

ONE = source("m", host="a")
LIMIT = "defaults: {detector: none, limits: {max: 85}}"
CODE = "defaults: {kind: code}"
LATCHED = "defaults: {kind: code, latch: {repeat_action: replace}}"
ERRORS = "defaults: {kind: errors, latch: true}"


def say(engine, judgement, incidents):
    return parsed(close_on_feedback(engine.table, engine.folder, dict.fromkeys(incidents, judgement)))


def after_feedback(rules, series, step, judgement, choose=lambda events: pages(events)[-1:]):
    """Judge the last page at that step. Returns the closings, and the events after a restore from the snapshot."""
    series = series if isinstance(series, dict) else {ONE: series}
    engine = Engine(plan_of(rules))
    before = run(engine, scrapes({one: values[:step] for one, values in series.items()}))
    stored = dict(engine.snapshot(0))
    chosen = [page["incident"] for page in choose([event for event in before if event["type"] != "regime.changed"])]
    closings = say(engine, judgement, chosen)
    assert chosen and {event["incident"] for event in closings if event["type"] == "anomaly.closed"} >= set(chosen)
    assert not set(chosen) & set(engine.incident_ids()) and say(engine, judgement, chosen) == []
    restored = restore(live(stored | dict(engine.snapshot(1)))).engine
    rest = scrapes({one: values[step:] for one, values in series.items()}, step)
    later = run(restored, rest)
    assert later == run(engine, rest)
    assert not set(chosen) & {event["incident"] for event in later}
    return closings, [event for event in later if event["type"] != "regime.changed"]


def levels(*stretches, spread=1.0):
    """Each is a length and a level."""
    level = np.concatenate([np.full(length, float(value)) for length, value in stretches])
    return level + spread * noise(len(level), 0.0)


def openings(events):
    return [step_of(event) for event in opened(events) if event["severity"] != "info"]


@pytest.mark.parametrize("step", [701, 720, 1000])
@pytest.mark.parametrize("level", [100, 0])
def test_a_new_normal_does_not_page_again_nor_does_the_return_from_it(step, level):
    [closing], later = after_feedback("", levels((700, 60), (700, level), (300, 60)), step, "new_normal")
    assert (closing["reason"], step_of(closing)) == ("new_normal", step - 1)
    assert closing["summary"].startswith("declared the new normal after")
    assert openings(later) == []


def test_a_new_normal_covers_the_other_side_only_if_the_fault_went_there():
    noisier = np.concatenate([noise(700), 60 + 8 * noise(500, 0.0, seed=1)])
    assert openings(after_feedback("", noisier, 745, "new_normal")[1]) == []
    assert openings(after_feedback("", levels((700, 60), (60, 100), (30, 20)), 745, "new_normal")[1]) == [760]


@pytest.mark.parametrize(("step", "worse"), [(710, 730), (710, 1100), (1000, 1010)])
def test_a_worse_fault_pages_after_a_new_normal(step, worse):
    values = levels((700, 60), (worse - 700, 100), (30, 160))
    assert openings(after_feedback("", values, step, "new_normal")[1]) == [worse]


@pytest.mark.parametrize("step", [710, 1000])
def test_a_fault_that_is_not_resolved_pages_again_against_the_old_normal(step):
    [closing], later = after_feedback("", levels((700, 60), (500, 100), (200, 60)), step, "resolved")
    assert closing["reason"] == "resolved"
    assert openings(later) == [step + 10]
    assert (later[-1]["reason"], step_of(later[-1]) >= 1200) == ("recovered", True)


@pytest.mark.parametrize("step", [705, 1000])
@pytest.mark.parametrize("lag", [-3, 0, 4])
def test_a_resolved_fault_stays_closed_though_its_last_samples_come_late(step, lag):
    values = levels((700, 60), (step + lag - 700, 100), (400, 60))
    assert openings(after_feedback("", values, step, "resolved")[1]) == []


@pytest.mark.parametrize(("judgement", "expected"), [("new_normal", []), ("resolved", [1010])])
def test_a_stuck_value(judgement, expected):
    values = np.concatenate([noise(700), np.full(600, 60.25)])
    assert openings(after_feedback("", values, 1000, judgement)[1]) == expected


@pytest.mark.parametrize(("judgement", "expected"), [("new_normal", []), ("resolved", [760])])
def test_a_series_that_has_left_its_peers(judgement, expected):
    load = 20 * np.sin(np.arange(1200) / 50)
    gpus = {source("temp", host="a", gpu=str(n)): load + noise(1200, seed=n) for n in range(6)}
    gpus[source("temp", host="a", gpu="2")][700:] += 25
    closings, later = after_feedback("defaults: {peers: {hold_back: true}}", gpus, 750, judgement)
    assert closings[0]["cause"] == "peers"
    assert openings(later) == pytest.approx(expected, abs=1)


@pytest.mark.parametrize(
    ("rules", "stretches", "judgement", "expected"),
    [
        (LIMIT, [(50, 87), (50, 88), (5, 80), (50, 87)], "new_normal", []),
        (LIMIT, [(50, 87), (50, 99)], "new_normal", [70]),
        (LIMIT, [(50, 87), (20, 0), (50, 87)], "new_normal", [90]),
        (LIMIT, [(100, 87)], "resolved", [40]),
        (LIMIT, [(13, 87), (100, 0)], "resolved", []),
        (CODE, [(100, 79)], "new_normal", []),
        (CODE, [(50, 79), (50, 48)], "new_normal", [70]),
        (CODE, [(100, 79)], "resolved", [40]),
        ("defaults: {kind: code, mask: 15}", [(30, 6), (30, 2), (30, 10)], "new_normal", [80]),
        (LATCHED, [(100, 79)], "new_normal", []),
        (LATCHED, [(100, 79)], "resolved", []),
        (LATCHED, [(30, 79), (2, 0), (30, 79)], "resolved", [52]),
        (ERRORS, [(12, 1), (5, 2), (50, 3), (10, 4)], "new_normal", [87]),
        (ERRORS, [(100, 1)], "resolved", []),
        (ERRORS, [(12, 1), (50, 2)], "resolved", [32]),
    ],
)
def test_limits_codes_and_errors(rules, stretches, judgement, expected):
    [closing], later = after_feedback(rules, levels((20, 0), *stretches, spread=0), 30, judgement)
    assert (closing["reason"], openings(later)) == (judgement, expected)


@pytest.mark.parametrize(("judgement", "action"), [("resolved", "replace"), ("new_normal", None)])
def test_a_latched_fault_that_returns_is_a_repeat_only_if_it_was_resolved(judgement, action):
    values = levels((20, 0), (20, 79), (20, 0), (5, 79), spread=0)
    [page] = opened(after_feedback(LATCHED, values, 30, judgement)[1])
    assert page.get("action") == action


@pytest.mark.parametrize("dead", [{9}, set(range(8, 16))], ids=["a host", "a rack"])
@pytest.mark.parametrize(("judgement", "pages_again"), [("new_normal", 0), ("resolved", 1)])
def test_silent_hosts(dead, judgement, pages_again):
    series = fleet(dead=lambda host: range(50, 160) if host in dead else ())
    closings, later = after_feedback(QUIET, series, 80, judgement)
    assert {event["reason"] for event in closings} == {judgement}
    assert len(closings) == len(dead) + (len(dead) > 1)
    assert [step_of(page) >= 84 for page in pages(later)] == [True] * pages_again


@pytest.mark.parametrize("judgement", ["new_normal", "resolved"])
def test_a_silent_series_that_returns_is_watched_again(judgement):
    series = fleet(4, 200)
    series[source("fan", host="n1", rack="r0")][[*range(50, 82), *range(150, 200)]] = np.nan
    [page] = pages(after_feedback(QUIET, series, 80, judgement)[1])
    assert (page["metric"], step_of(page) > 150) == ("fan", True)


def folded():
    return {source(metric, host="a"): levels((20, 0), (80, 9), spread=0) for metric in ("xid", "ecc")}


def test_a_parent_takes_its_children_along():
    closings, later = after_feedback(FOLDED, folded(), 30, "new_normal")
    assert [(event["metric"], event["reason"]) for event in closings][-1] == ("health", "new_normal")
    assert (len(closings), later) == (3, [])


@pytest.mark.parametrize(("metrics", "closed"), [({"xid"}, {"xid"}), ({"xid", "ecc"}, {"xid", "ecc", "health"})])
def test_a_parent_stays_until_its_last_child_is_closed(metrics, closed):
    def children(events):
        return [event for event in opened(events) if event["metric"] in metrics]

    closings, _ = after_feedback(FOLDED, folded(), 30, "resolved", children)
    assert {event["metric"] for event in closings if event.get("reason") == "resolved"} == closed


@pytest.mark.parametrize("step", [701, 705, 850])
@pytest.mark.parametrize(("judgement", "pages_again"), [("new_normal", 0), ("resolved", 1)])
def test_a_roll_up(step, judgement, pages_again):
    closings, later = after_feedback(ROLLED_UP, with_a_fault(slice(700, 900)), step, judgement)
    assert (closings[-1]["metric"], closings[-1]["reason"]) == ("rollup", judgement)
    assert len(pages(later)) == pages_again


@pytest.mark.parametrize("seed", range(3))
def test_each_incident_closes_once_whatever_is_said_of_it_and_when(seed):
    rng, samples = np.random.default_rng(seed), unruly.unruly_samples(seed)
    engine, events, said = Engine(plan_of(unruly.RULES, **unruly.SETTINGS)), [], {}
    for start in range(0, len(samples), 150):
        events += engine.process(Samples.of(samples[start : start + 150]))
        said |= {one: rng.choice(["new_normal", "resolved"]) for one in engine.incident_ids() if rng.random() < 0.1}
        events += close_on_feedback(engine.table, engine.folder, said)
        assert not said.keys() & set(engine.incident_ids())
    incidents = by_incident(event.value for event in events)
    assert still_open(incidents) == set(engine.incident_ids())
    for steps in map(steps_of, incidents.values()):
        assert steps[0] == "opened" and set(steps[1:-1]) <= {"updated"}
    assert len(said) > 30 and {incidents[one][-1]["reason"] for one in said} == {"new_normal", "resolved"}
