"""What really happened, from `label` columns and known incidents, as one list."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from detectors.kernels.compiling import Records
from worker.backtest.labels.known import Known
from worker.backtest.replay.outcome import Labelled, Outcome
from worker.backtest.sources.window import written

JOINED_WITHIN = 10
"""Labelled samples that are at most this many samples apart are one incident."""
_SHOWN = 3


class Fault(NamedTuple):
    """A known incident, or a run of labelled samples."""

    name: str
    series: tuple[int, ...]
    start_ms: int
    end_ms: int
    counts: bool
    """False when it began outside the range. It still explains the incidents that open during it."""


class Truth:
    def __init__(self, outcome: Outcome) -> None:
        self._outcome = outcome
        known = outcome.job.known
        self.faults = [each for labelled in outcome.labelled for each in self._joined(labelled)]
        self.faults += [self._known(known[number], series) for number, series in sorted(outcome.matches.items())]
        self.faults.sort(key=lambda fault: (fault.start_ms, fault.series))
        self.unmatched = [each for number, each in enumerate(known) if number not in outcome.matches]
        self.scored: Records = np.full(len(outcome.names), bool(known))
        """For each series, whether an incident that nothing explains is false."""
        self.scored[list(outcome.with_labels)] = True

    def __bool__(self) -> bool:
        return any(fault.counts for fault in self.faults)

    def notes(self) -> list[str]:
        notes = []
        if self.unmatched:
            patterns = list(dict.fromkeys(f"`{known.series}`" for known in self.unmatched))
            listed = ", ".join(patterns[:_SHOWN]) + ", ..." * (len(patterns) > _SHOWN)
            notes.append(
                f"Known incidents that match no series, and are not scored: {len(self.unmatched):,} ({listed})."
            )
        if outside := [fault for fault in self.faults if not fault.counts]:
            notes.append(
                f"Known incidents that begin outside the time replayed, and are not scored: {len(outside):,} "
                f"(the first at {written(outside[0].start_ms)})."
            )
        if self._outcome.with_labels and not self.faults and not self.unmatched:
            notes.append("The `label` column marks nothing, so there are no scores.")
        return notes

    def _joined(self, labelled: Labelled) -> Iterator[Fault]:
        series = tuple(sorted({series for series, _, _ in labelled.marks}))
        gap_ms = JOINED_WITHIN * int(self._outcome.steps_ms[list(series)].max())
        spans: list[list[int]] = []
        for start_ms, end_ms in sorted({mark[1:] for mark in labelled.marks}):
            if spans and start_ms - spans[-1][1] <= gap_ms:
                spans[-1][1] = max(spans[-1][1], end_ms)
            else:
                spans.append([start_ms, end_ms])
        for start_ms, end_ms in spans:
            yield Fault("", series, start_ms, end_ms, labelled.from_ms <= start_ms < self._outcome.job.window.to_ms)

    def _known(self, known: Known, series: set[int]) -> Fault:
        """One that lasts into the input counts, unless it began in a warm-up, where its incident is not reported."""
        window, extent = self._outcome.job.window, self._outcome.extent
        is_in_range = window.from_ms <= known.start_ms < window.to_ms
        counts = is_in_range and known.end_ms >= extent.first_ms and known.start_ms <= extent.last_ms
        return Fault(known.name or known.series, tuple(sorted(series)), known.start_ms, known.end_ms, counts)
