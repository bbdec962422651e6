"""Silence that can be trusted: wrong clocks blind nothing, and what is no dead host opens nothing."""

import numpy as np
import pytest

from schemas.samples import STALE, Sample
from tests.worker.engine.driving import at, replay, scrapes, source, step_of
from tests.worker.engine.folding.test_folding import QUIET, fleet, pages

HOUR = 240


def skewed(series, hours, steps, *hosts):
    return [
        one._replace(timestamp_ms=one.timestamp_ms + hours * 3_600_000)
        if dict(one.source.labels)["host"] in hosts and (one.timestamp_ms - at(0)) // 15_000 in steps
        else one
        for one in scrapes(series)
    ]


@pytest.mark.parametrize("hours", [8, -8, 0.25, -0.25, 9000, -9000])
@pytest.mark.parametrize(
    "steps", [range(1), range(30), range(120, 121), range(120, 123), range(120, 150), range(120, 999)]
)
@pytest.mark.parametrize("hosts", [("n1",), ("n1", "n2", "n3")])
def test_no_wrong_clock_blinds_its_host_or_hides_a_dead_one(hours, steps, hosts):
    series = fleet(5, 220, lambda host: range(170, 220) if host == 4 else ())
    series[source("load", host="n1", rack="r0")][200] = 9
    samples = [one._replace(timestamp_ms=int(one.timestamp_ms)) for one in skewed(series, hours, steps, *hosts)]
    events = replay("defaults: {detector: none, limits: {max: 5}}", samples)[0]
    assert [(page["cause"], page["labels"]["host"]) for page in pages(events)] == [("silence", "n4"), ("limit", "n1")]


@pytest.mark.parametrize("first", [0, 30])
def test_many_series_that_come_once_with_a_wrong_clock_hide_no_dead_host(first):
    samples = scrapes(fleet(4, dead=lambda host: range(80, 160) if host == 2 else ()))
    samples[8 * first : 8 * first] = [Sample(source(f"m{n}", host="lab"), at(first + 8 * HOUR), 1.0) for n in range(60)]
    [page] = pages(replay(QUIET, samples)[0])
    assert page["labels"]["host"] == "n2" and step_of(page) < 90


def test_history_that_comes_a_series_at_a_time_and_a_burst_of_copies_are_no_silence():
    samples = scrapes(fleet(4, 400))
    assert replay(QUIET, sorted(samples, key=lambda one: one.source))[0] == []
    copies = [one for one in samples[:2000] if ("host", "n1") in one.source.labels]
    events, skips = replay(QUIET, samples[:2400] + copies + samples[2400:])
    assert (events, skips["late"]) == ([], len(copies))


@pytest.mark.parametrize(("ending", "count"), [([np.nan] * 60, 0), ([STALE], 0), ([np.nan], 1)])
def test_a_nan_is_a_sign_of_life_and_a_stale_marker_ends_a_series(ending, count):
    own = [Sample(source("odd", host="n0"), at(step), value) for step, value in enumerate([1.0] * 40 + ending)]
    events, skips = replay(QUIET, sorted(scrapes(fleet(4, 100)) + own, key=lambda one: one.timestamp_ms))
    assert (len(events), skips) == (count, {})


def test_a_delta_series_may_have_nothing_to_report():
    assert replay(QUIET, scrapes(fleet(4) | {source("errors", "delta", host="n0"): np.ones(40)}))[0] == []
