"""The parts' results, put together in the order of the parts, so that it does not matter which ended first."""

from array import array
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np
import orjson

from detectors.kernels.compiling import Ints, Records
from worker.backtest.replay.notable import Outline, most_notable
from worker.backtest.replay.part_replay import Extent, Job, Replayed
from worker.backtest.replay.sample_counts import combined, days_watched, steps_ms
from worker.backtest.replay.trial import Findings
from worker.backtest.sources.parts import PartTally


class Labelled(NamedTuple):
    """The marks of one subject: series, start and end."""

    marks: list[tuple[int, int, int]]
    from_ms: int


class Outcome:
    def __init__(self, job: Job, parts: Iterable[Replayed]) -> None:
        self.job, self.tally, self.extent = job, PartTally(), Extent()
        self.numbers: dict[str, int] = {}
        self.metrics: dict[str, str] = {}
        """By the series' name."""
        self.matches: dict[int, set[int]] = {}
        """The series of each known incident that has any."""
        self.labelled: list[Labelled] = []
        self.with_labels: set[int] = set()
        """The series that came with a `label` column."""
        self.outlines: list[Outline] = []
        self.origins: list[array[int]] = []
        """Of each part."""
        found = [(self._add(part), part.findings) for part in parts]
        self.part_numbers = [numbers for numbers, _ in found]
        """For each part, our numbers of its series."""
        self.names = list(self.numbers)
        self.findings = [
            _together([(numbers, findings[candidate]) for numbers, findings in found], len(self.names))
            for candidate in range(len(job.candidates))
        ]
        steps = np.max([steps_ms(findings.sample_counts) for findings in self.findings], axis=0)
        self.steps_ms: Ints = np.where(steps > 0, steps, int(np.median(steps[steps > 0])) if steps.any() else 0)
        """A series with no samples of its own, such as a host's silence, takes the others' usual step."""
        self.days = max(days_watched(findings.sample_counts) for findings in self.findings)

    def events(self) -> Iterator[bytes]:
        """The main settings' events, a line each."""
        for part in range(len(self.origins)):
            with self.job.events_of(0, part).open("rb") as file:
                yield from file

    def openings(self, candidate: int, incidents: Records) -> list[dict[str, Any]]:
        """Read back the event that opened each incident."""
        places, found = incidents[["part", "position"]].tolist(), {}
        for part, wanted in groupby(sorted(places), lambda place: place[0]):
            with self.job.events_of(candidate, part).open("rb") as file:
                for place in wanted:
                    file.seek(place[1])
                    found[place] = orjson.loads(file.readline())
        return [found[place] for place in places]

    def _add(self, part: Replayed) -> Ints:
        numbers = [self.numbers.setdefault(name, len(self.numbers)) for name in part.names]
        self.metrics.update(zip(part.names, part.metrics, strict=True))
        self.tally.add(part.tally)
        self.extent.add(part.extent)
        for known, series in part.matches:
            self.matches.setdefault(known, set()).add(numbers[series])
        for marks in part.marks.values():
            self.labelled.append(Labelled([(numbers[one], start, end) for one, start, end in marks], part.from_ms))
        self.with_labels.update(numbers if part.tally.has_labels else ())
        self.outlines = most_notable(self.outlines + part.outlines)
        self.origins.append(part.origins)
        return np.array(numbers, np.int64)


def _together(parts: list[tuple[Ints, Findings]], count: int) -> Findings:
    before = 0
    for numbers, findings in parts:
        findings.folds += before
        before += len(findings.incidents)
        findings.incidents["series"] = numbers[findings.incidents["series"]]
        findings.regimes[:, 0] = numbers[findings.regimes[:, 0]]
    numbers, all_findings = np.concatenate([numbers for numbers, _ in parts]), [findings for _, findings in parts]
    total = Findings(
        combined(np.concatenate([findings.sample_counts for findings in all_findings]), numbers, count),
        np.concatenate([findings.incidents for findings in all_findings]),
        np.concatenate([findings.folds for findings in all_findings]),
        np.concatenate([findings.regimes for findings in all_findings]),
        Counter(),
        Counter(),
        Counter(),
    )
    for findings in all_findings:
        total.by_rule.update(findings.by_rule)
        total.by_metric.update(findings.by_metric)
        total.skipped.update(findings.skipped)
    return total
