"""What is known of a replay: which stretches were real faults, which were not, and where the later half begins."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np

from detectors.kernels.compiling import Ints, Records
from schemas.feedback import Feedback
from schemas.limits import TIME_END_MS
from worker.backtest.labels.spans import moments
from worker.backtest.replay.outcome import Outcome
from worker.backtest.scoring.matching import EARLY_STEPS, LATE_STEPS
from worker.backtest.scoring.truth import Truth
from worker.backtest.sources.window import written

SPAN = np.dtype([(name, np.int64) for name in ("case", "series", "start_ms", "end_ms")])
UNKNOWN, HEALTHY = -2, -1
"""In place of a case."""

_Span = tuple[int, int, int]


@dataclass(frozen=True)
class Cases:
    """A case is a real fault or a false alarm. It has a span on each of its series, by the replay's numbers."""

    spans: Records
    is_real: Records
    """By case."""
    counts: Records
    """By case: false for a fault that began before the replay, which explains incidents and cannot be missed."""
    is_complete: Records
    """By series: whether all that is in no case is known to be healthy."""
    later_ms: Ints
    """By series: where the time that is kept back for the test begins."""
    notes: list[str]

    def at(self, series: Ints, time_ms: Ints) -> Ints:
        """The case of each moment, or HEALTHY or UNKNOWN. Where cases overlap, a real one counts."""
        order, firsts, ends = self.within(series, time_ms)
        found, cases = np.where(self.is_complete[series[order]], HEALTHY, UNKNOWN), self.spans["case"]
        for place in np.argsort(self.is_real[cases], kind="stable"):
            found[firsts[place] : ends[place]] = cases[place]
        unsorted: Ints = found[np.argsort(order)]
        return unsorted

    def within(self, series: Ints, time_ms: Ints) -> tuple[Ints, Ints, Ints]:
        """The order of some moments, and in that order the first of each span and the one after its last."""
        order = np.lexsort((time_ms, series))
        ordered, spans = moments(series, time_ms)[order], self.spans
        firsts = ordered.searchsorted(moments(spans["series"], spans["start_ms"]))
        return order, firsts, ordered.searchsorted(moments(spans["series"], spans["end_ms"]), "right")

    def are_real(self, cases: Ints) -> Records:
        return np.append(self.is_real, [False, False])[cases]


def from_truth(outcome: Outcome, truth: Truth, tolerance_ms: int | None) -> Cases:
    """Each series is cut in the middle of its own time, since unrelated files may be years apart."""
    early, late = (
        steps * outcome.steps_ms if tolerance_ms is None else np.full(len(outcome.names), tolerance_ms)
        for steps in (EARLY_STEPS, LATE_STEPS)
    )
    spans = [
        (case, one, each.start_ms - early[one], each.end_ms + late[one])
        for case, each in enumerate(truth.faults)
        for one in each.series
    ]
    counts, seen = np.array([each.counts for each in truth.faults], bool), outcome.findings[0].sample_counts
    middles, is_seen = (seen["first_ms"] + seen["last_ms"]) // 2, seen["samples"] > 0
    later_ms = np.where(is_seen, middles, int(np.median(middles[is_seen])) if is_seen.any() else 0)
    return Cases(np.array(spans, SPAN), np.ones(len(counts), bool), counts, truth.scored, later_ms, [])


def from_feedback(outcome: Outcome, given: Iterable[Feedback]) -> Cases:
    """A judgement covers the replayed incidents that it overlaps, and their children. Nothing else is known."""
    replayed, left_out = _Incidents(outcome), Counter[str]()
    found: list[tuple[int, bool, list[_Span]]] = []
    for feedback in given:
        started_ms = feedback.started_ms or 0
        ended_ms = max(feedback.ended_ms or 0, started_ms)
        if not (feedback.series and 0 < started_ms <= ended_ms < TIME_END_MS):
            left_out["they name no series or time"] += 1
        elif spans := [*replayed.spans(feedback.series, started_ms, ended_ms)]:
            found.append((started_ms, feedback.judgement != "false_alarm", spans))
        else:
            left_out[_why_not_replayed(outcome, feedback.series, started_ms)] += 1
    found.sort()
    middle_ms = min(start_ms for _, start_ms, _ in found[len(found) // 2][2]) if found else 0
    return Cases(
        np.array([(case, *span) for case, (_, _, spans) in enumerate(found) for span in spans], SPAN),
        np.array([is_real for _, is_real, _ in found], bool),
        np.ones(len(found), bool),
        np.zeros(len(outcome.names), bool),
        np.full(len(outcome.names), middle_ms),
        [f"Judgements left out because {why}: {count:,}." for why, count in sorted(left_out.items())],
    )


class _Incidents:
    def __init__(self, outcome: Outcome) -> None:
        self._outcome, findings = outcome, outcome.findings[0]
        self._spans: list[_Span] = findings.incidents[["series", "opened_ms", "closed_ms"]].tolist()
        self._of_series: dict[int, list[int]] = defaultdict(list)
        self._children: dict[int, list[int]] = defaultdict(list)
        for place, (series, _, _) in enumerate(self._spans):
            self._of_series[series].append(place)
        for parent, child in findings.folds.tolist():
            self._children[parent].append(child)

    def spans(self, name: str, started_ms: int, ended_ms: int) -> Iterator[_Span]:
        for place in self._of_series.get(self._outcome.numbers.get(name, -1), ()):
            series, opened_ms, closed_ms = self._spans[place]
            if opened_ms <= ended_ms + LATE_STEPS * self._outcome.steps_ms[series] and started_ms <= closed_ms:
                yield series, min(started_ms, opened_ms), closed_ms
                yield from (self._spans[child] for child in self._children.get(place, ()))


def _why_not_replayed(outcome: Outcome, series: str, started_ms: int) -> str:
    extent, window = outcome.extent, outcome.job.window
    if started_ms < extent.first_ms:
        return f"their input has aged out or was not given (it begins at {written(extent.first_ms)})"
    if not window.from_ms <= started_ms < min(window.to_ms, extent.last_ms + 1):
        return "they are outside the time replayed"
    if series not in outcome.numbers:
        return "the replay has no such series"
    return "the replay opens no such incident (it needs the worker's rules, and history to warm up on)"
