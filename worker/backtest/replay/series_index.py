"""Numbers a part's series, alike for all candidates, and ties labels and known incidents to them."""

from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

from detectors.kernels.compiling import Ints
from schemas.plan import Plan
from schemas.samples import Source
from schemas.series import series_name
from worker.backtest.labels.known import Known
from worker.backtest.labels.marks import Mark
from worker.backtest.labels.patterns import Patterns
from worker.backtest.labels.spans import Spans
from worker.engine.incidents.events import HOST_METRIC
from worker.engine.rules.rulebook import MEMBER, Rulebook


class SeriesIndex:
    """Labels are tied to the input, not to what was judged, so that a rule which ignores a series misses them."""

    def __init__(self, plans: Sequence[Plan], known: Sequence[Known]) -> None:
        self.numbers: dict[str, int] = {}
        self.metrics: list[str] = []
        """By number."""
        self.matches: set[tuple[int, int]] = set()
        """Pairs of a known incident and a series."""
        self.marks: dict[Hashable, list[tuple[int, int, int]]] = {}
        """By subject: series, start and end."""
        self._rulebooks = list(map(Rulebook, plans))
        self._known, self._patterns = known, Patterns([each.series for each in known])
        self._marked: dict[Source, set[int]] = {}
        self._labelled: list[tuple[int, int, int]] = []
        self._spans: Spans | None = None

    def number_of(self, name: str, source: Source) -> int:
        if name not in self.numbers:
            self.numbers[name] = len(self.numbers)
            self.metrics.append(source.metric)
            self._match(self._patterns.matched_by(source), {self.numbers[name]})
        return self.numbers[name]

    def meet(self, source: Source) -> None:
        """Also meets the host's own series, which otherwise would exist only where its silence was noticed."""
        if found := self._patterns.matched_by(source):
            self._match(found, self._series_of(source))
        if self._known and (host := self._rulebooks[0].match(source).host(source.labels)):
            self.number_of(series_name(HOST_METRIC, (host,)), Source(HOST_METRIC, (host,)))

    def add_mark(self, mark: Mark) -> None:
        if mark.source not in self._marked:
            self._marked[mark.source] = self._series_of(mark.source)
        spans = [(series, mark.start_ms, mark.end_ms) for series in sorted(self._marked[mark.source])]
        self.marks.setdefault(mark.subject, []).extend(spans)
        self._labelled += spans
        self._spans = None

    def labelled(self, series: Ints, time_ms: Ints) -> NDArray[np.bool_]:
        if not self._labelled:
            return np.zeros(len(series), np.bool_)
        self._spans = self._spans or Spans(*np.array(self._labelled).T)
        return self._spans.touch(series, time_ms, time_ms)

    def _match(self, found: set[int], series: set[int]) -> None:
        for known, one in {(known, one) for known in found for one in series} - self.matches:
            self.matches.add((known, one))
            self._labelled.append((one, self._known[known].start_ms, self._known[known].end_ms))
            self._spans = None

    def _series_of(self, source: Source) -> set[int]:
        """What the source feeds under any candidate: a series, and perhaps a vector and a roll-up."""
        fed: list[Source] = []
        for rulebook in self._rulebooks:
            matched = rulebook.match(source)
            identity, vector = matched.identity(source.labels), matched.options.vector
            fed.append(Source(source.metric, identity))
            if vector and matched.key.role == MEMBER:
                fed.append(Source(vector.name, identity))
            rollup = matched.options.rollup
            unit = matched.unit(rollup, identity, matched.host(source.labels))
            if rollup and unit is not None and not matched.options.ignore:
                fed.append(Source(rollup.name, unit))
        return {self.number_of(series_name(each.metric, each.labels), each) for each in fed}
