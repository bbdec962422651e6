"""Scores incidents against the truth. Nothing is adjusted: a sample counts as flagged only if it was."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from detectors.kernels.compiling import Floats, Ints, Records
from worker.backtest.labels.spans import Spans, moments
from worker.backtest.replay.trial import Findings
from worker.backtest.scoring.truth import Truth
from worker.engine.samples.clock import DAY_MS

EARLY_STEPS, LATE_STEPS = 2, 5
"""By how many of its series' samples an incident may open before a known one starts, and after it ends."""


class Matching(NamedTuple):
    delays_ms: Floats
    """For each of the truth's faults, the time from its start to the first opening. NaN when it was missed."""
    is_false: Records
    """For each incident. A parent is false only if all its children are too."""


@dataclass(frozen=True)
class Points:
    """Flagged against labelled, sample by sample. A ratio with nothing to divide by is 0."""

    tp: int
    fp: int
    tn: int
    fn: int
    accuracy: float
    precision: float
    recall: float
    f1: float


@dataclass(frozen=True)
class Scores:
    known: int
    caught: int
    false_incidents: int
    precision: float
    recall: float
    f1: float
    median_time_to_detect_ms: int | None
    longest_time_to_detect_ms: int | None
    false_per_series_day: float
    points: Points
    false_pages: int = 0


def match_incidents(truth: Truth, findings: Findings, steps_ms: Ints, tolerance_ms: int | None) -> Matching:
    incidents, (parents, children) = findings.incidents, findings.folds.T
    pairs = [(n, one, each.start_ms, each.end_ms) for n, each in enumerate(truth.faults) for one in each.series]
    fault, series, start_ms, end_ms = np.array(pairs, np.int64).reshape(-1, 4).T
    earliest = start_ms - (EARLY_STEPS * steps_ms[series] if tolerance_ms is None else tolerance_ms)
    latest = end_ms + (LATE_STEPS * steps_ms[series] if tolerance_ms is None else tolerance_ms)
    openings = np.append(np.sort(moments(incidents["series"], incidents["opened_ms"])), np.inf)
    first = openings[np.searchsorted(openings, moments(series, earliest))]
    is_caught = (first.real == series) & (first.imag <= latest)
    delays_ms = np.full(len(truth.faults), np.nan)
    np.fmin.at(delays_ms, fault[is_caught], np.maximum(first.imag - start_ms, 0)[is_caught])
    explained = Spans(series, earliest, latest).touch(incidents["series"], *[incidents["opened_ms"]] * 2)
    is_false = truth.scored[incidents["series"]] & ~explained
    is_false[parents[~is_false[children]]] = False
    return Matching(delays_ms, is_false)


def score(truth: Truth, matching: Matching, findings: Findings) -> Scores:
    """A second incident during a known one is neither a catch nor false. Nor is a parent, beside its children."""
    counted = matching.delays_ms[[fault.counts for fault in truth.faults]]
    delays_ms = counted[~np.isnan(counted)]
    known, caught, false = len(counted), len(delays_ms), int(np.delete(matching.is_false, findings.folds[:, 0]).sum())
    sample_counts = findings.sample_counts[truth.scored]
    (tn, fp), (fn, tp) = sample_counts["points"].sum(axis=0).tolist()
    return Scores(
        known,
        caught,
        false,
        *precision_recall_f1(caught, false, known - caught),
        int(np.median(delays_ms)) if caught else None,
        int(delays_ms.max()) if caught else None,
        _ratio(false, int(sample_counts["watched_ms"].sum()) / DAY_MS),
        Points(tp, fp, tn, fn, _ratio(tp + tn, tp + fp + tn + fn), *precision_recall_f1(tp, fp, fn)),
        int(matching.is_false[findings.incidents["has_paged"]].sum()),
    )


def precision_recall_f1(right: int, wrong: int, missed: int) -> tuple[float, float, float]:
    return _ratio(right, right + wrong), _ratio(right, right + missed), _ratio(2 * right, 2 * right + wrong + missed)


def _ratio(part: float, whole: float) -> float:
    return part / whole if whole else 0.0
