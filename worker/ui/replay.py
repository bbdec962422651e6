"""Judges some stretches of input again, for the values as the worker saw them: rates, derived series and vectors."""

from collections.abc import Sequence

import numpy as np

from detectors.kernels.compiling import Records
from schemas.plan import Plan
from schemas.rules.model import NO_DETECTOR, RuleOptions
from schemas.samples import Labels, Sample, Samples, Source
from worker.backtest.replay.outlines import POINT, Outlines
from worker.engine.engine import Engine
from worker.engine.pipeline import Trace
from worker.precompiling import compile_kernels
from worker.ui.stretches import Stretch
from worker.ui.subjects import Needs, Subject

MOST_PEERS = 15
"""The other GPUs of a host with sixteen."""
LONGEST_WARM_UP_MS = 10 * 60_000
"""A rate over part of its range is too low, and is left out. A longer range seeks a level, which a part shows too."""
_ROUND_MS = 60_000
"""The first scrape that is read may lack some of its series."""
_SILENT_SERIES = 2
"""How many stand for a silent host."""


class Replay:
    def __init__(self, plan: Plan, stretches: Sequence[Stretch]) -> None:
        self._numbers: dict[str, int] = {}
        self._known: list[tuple[str, Labels]] = []
        """The metric and the identity, by number."""
        self._outlines = Outlines()
        self._edges = [_times(stretch) for stretch in stretches if stretch.batches]
        self._starts_whole = stretches[0].offsets.start == 0
        engine = Engine(plan, self._observe)
        for stretch in stretches:
            for batch in stretch.batches:
                engine.process(batch)
        engine.deriver = None  # Its last round may lack inputs, and a sum of some of them would look like a fault.
        engine.finish()

    @property
    def gap(self) -> tuple[int, int] | None:
        """The times between which nothing was read."""
        return (self._edges[0][1], self._edges[1][0]) if len(self._edges) == 2 else None

    def lacks_history(self, needs: Needs, time_ms: int) -> bool:
        """Whether a derived series' value at this time depends on input from before what was read."""
        is_long = needs.reach_ms > LONGEST_WARM_UP_MS and not self._starts_whole
        return is_long and bool(self._edges) and time_ms - needs.reach_ms < self._edges[0][0]

    def names_for(self, subject: Subject) -> list[str]:
        if subject.metric:
            return [subject.series]
        shared = set(subject.identity)
        own = sorted(name for name, number in self._numbers.items() if shared.issubset(self._known[number][1]))
        return sorted(own, key=self._is_flat)[:_SILENT_SERIES]

    def points(self, name: str, needs: Needs) -> Records:
        """Of `POINT`. A derived series has none where the reading began too late for it."""
        points = self._outlines.of(self._numbers[name]) if name in self._numbers else np.zeros(0, POINT)
        unsettled_ms = _ROUND_MS + min(needs.reach_ms, LONGEST_WARM_UP_MS)
        for number, (first_ms, _) in enumerate(self._edges) if needs.is_derived else ():
            if number or not self._starts_whole:
                start, stop = np.searchsorted(points["time_ms"], [first_ms, first_ms + unsettled_ms])
                points = np.delete(points, slice(start, stop))
        return points

    def peers(self, name: str, needs: Needs) -> list[Records]:
        """Those that are usually nearest to it, which on a host with several kinds of series are of its kind."""
        if not len(own := self.points(name, needs)):
            return []
        metric, shared, level = self._known[self._numbers[name]][0], set(needs.peers), np.median(own["value"])
        others = (
            self.points(other, needs)
            for other, (its_metric, identity) in zip(self._numbers, self._known, strict=True)
            if other != name and its_metric == metric and shared.issubset(identity)
        )
        return sorted(filter(len, others), key=lambda points: abs(np.median(points["value"]) - level))[:MOST_PEERS]

    def _is_flat(self, name: str) -> bool:
        return len(np.unique(self._outlines.of(self._numbers[name])["value"])) <= 1

    def _observe(self, trace: Trace) -> None:
        slots, places = np.unique(trace.rows["slot"], return_inverse=True)
        numbers = np.zeros(len(slots), np.int64)
        for place, series in enumerate(map(trace.series.__getitem__, slots.tolist())):
            if series.name not in self._numbers:
                self._numbers[series.name] = len(self._known)
                self._known.append((series.source.metric, series.identity))
            numbers[place] = self._numbers[series.name]
        self._outlines.add(len(self._known), numbers[places], trace.rows, trace.verdicts, 0)


def load_kernels(plan: Plan) -> None:
    """Takes seconds, which nobody who was paged should have to wait."""
    compile_kernels(plan)
    defaults = RuleOptions(detector=NO_DETECTOR)
    bare = plan.model_copy(update={"defaults": defaults, "preset_rules": (), "rules": (), "derive": ()})
    Replay(bare, [Stretch(range(1), [Samples.of([Sample(Source("sample"), 1, 0.0)])])])


def without_vectors(plan: Plan) -> Plan:
    """Under it, a vector's dimensions are series of their own."""
    rules = tuple(rule.model_copy(update={"vector": None}) for rule in plan.rules)
    return plan.model_copy(update={"rules": rules})


def _times(stretch: Stretch) -> tuple[int, int]:
    return int(stretch.batches[0].time_ms[0]), int(stretch.batches[-1].time_ms[-1])
