"""Replays one part under every candidate, in one pass."""

from array import array
from collections.abc import Callable, Hashable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from detectors.kernels.compiling import Records
from schemas.limits import TIME_END_MS
from schemas.plan import Plan
from schemas.rules.model import Rule, Vector
from schemas.samples import Samples, Source
from worker.backtest.labels.known import Known
from worker.backtest.labels.marks import Mark
from worker.backtest.labels.patterns import Patterns
from worker.backtest.replay.candidates import Candidate
from worker.backtest.replay.notable import Outline, notable_outlines
from worker.backtest.replay.series_index import SeriesIndex
from worker.backtest.replay.trial import Findings, Trial
from worker.backtest.sources.parts import Part, PartTally, PerSource
from worker.backtest.sources.window import Window


@dataclass(frozen=True)
class Job:
    candidates: Sequence[Candidate]
    scratch: Path
    window: Window = field(default_factory=Window)
    series: Sequence[str] = ()
    """Names or selectors, of which a series must match one. None at all lets every series in."""
    known: Sequence[Known] = ()
    draws: bool = False
    notes_suspects: bool = False
    """Whether the main settings' suspects are written down, to learn from."""

    def events_of(self, candidate: int, part: int) -> Path:
        return self.scratch / f"{candidate}-{part}.jsonl"

    def suspects_of(self, part: int) -> Path:
        return self.scratch / f"{part}.suspects"


@dataclass(slots=True)
class Extent:
    """How much was read, and how much of that was asked for."""

    read: int = 0
    chosen: int = 0
    """Samples of the series asked for."""
    replayed: int = 0
    """Those among them that are in the range or its warm-up."""
    reported: int = 0
    first_ms: int = TIME_END_MS
    last_ms: int = 0

    def add(self, other: "Extent") -> None:
        self.read += other.read
        self.chosen += other.chosen
        self.replayed += other.replayed
        self.reported += other.reported
        self.first_ms, self.last_ms = min(self.first_ms, other.first_ms), max(self.last_ms, other.last_ms)


@dataclass(slots=True)
class Replayed:
    names: list[str]
    metrics: list[str]
    findings: list[Findings]
    """Of each candidate."""
    tally: PartTally
    extent: Extent
    from_ms: int
    matches: set[tuple[int, int]]
    marks: dict[Hashable, list[tuple[int, int, int]]]
    outlines: list[Outline]
    origins: "array[int]"


class _Filter:
    """Lets through the series and the times that were asked for."""

    def __init__(self, job: Job, series_index: SeriesIndex, from_ms: int) -> None:
        self.extent = Extent()
        self._job, self._series_index, self._from_ms = job, series_index, from_ms
        self._patterns = Patterns(job.series)
        self._chosen = PerSource(self._meet)

    def take_marks(self, marks: list[Mark]) -> None:
        """Empties the list."""
        while marks:
            if self._chooses((mark := marks.pop()).source):
                self._series_index.add_mark(mark)

    def apply(self, samples: Samples) -> Samples:
        read, window = samples.count(), self._job.window
        if self._job.series or self._job.known:
            samples = _where(samples, self._chosen.of(samples) > 0)
        times = _where(samples, ~np.isnan(samples.value)).time_ms
        replayed = times[(times >= window.start_ms) & (times < window.to_ms)]
        counts = read, len(times), len(replayed), int(np.count_nonzero(replayed >= self._from_ms))
        self.extent.add(Extent(*counts, int(times.min(initial=TIME_END_MS)), int(times.max(initial=0))))
        return _where(samples, (samples.time_ms >= window.start_ms) & (samples.time_ms < window.to_ms))

    def _chooses(self, source: Source) -> bool:
        return not self._job.series or bool(self._patterns.matched_by(source))

    def _meet(self, source: Source) -> bool:
        if is_chosen := self._chooses(source):
            self._series_index.meet(source)
        return is_chosen


def replay(job: Job, part: Part, number: int, on_progress: Callable[[float, int], None]) -> Replayed:
    """`on_progress` is told the share of the part that is done, and how many samples have been read."""
    tally = PartTally()
    stream = part.open(tally)
    from_ms = max(job.window.from_ms, stream.from_ms)
    plans = [_with_vector(candidate.plan, stream.vector) for candidate in job.candidates]
    series_index = SeriesIndex(plans, job.known)
    wanted = _Filter(job, series_index, from_ms)
    with ExitStack() as files:
        trials: list[Trial] = []
        for index, plan in enumerate(plans):
            scratch = files.enter_context(job.events_of(index, number).open("wb"))
            draws, notes = job.draws and not index, job.notes_suspects and not index
            suspects = files.enter_context(job.suspects_of(number).open("wb")) if notes else None
            trials.append(Trial(plan, stream.partitions, series_index, scratch, number, from_ms, draws, suspects))
        for chunk in stream.chunks:
            wanted.take_marks(tally.marks)
            chunk = chunk._replace(samples=wanted.apply(chunk.samples))
            for trial in trials:
                trial.process(chunk)
            on_progress(tally.progress, wanted.extent.read)
        for trial in trials if stream.is_complete else ():
            trial.finish()
    on_progress(1, wanted.extent.read)
    findings, main = [trial.findings() for trial in trials], trials[0]
    outlines = notable_outlines(main.outlines, findings[0], series_index) if main.outlines else []
    return Replayed(
        list(series_index.numbers),
        series_index.metrics,
        findings,
        tally,
        wanted.extent,
        from_ms,
        series_index.matches,
        series_index.marks,
        outlines,
        main.origins,
    )


def _where(samples: Samples, kept: Records) -> Samples:
    return samples if kept.all() else samples.select(kept)


def _with_vector(plan: Plan, vector: Vector | None) -> Plan:
    """The vector's rule takes the place of all others, any of which could hold back a dimension."""
    if vector is None:
        return plan
    rule = Rule.model_validate({"name": "vector", "match": "{}", "vector": vector, "silence": False, "peers": None})
    return plan.model_copy(update={"preset_rules": (), "rules": (rule,)})
