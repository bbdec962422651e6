"""A time range of Prometheus, read a page at a time. Each page is as long as the server and our memory allow."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from schemas.errors import DriftbandError
from schemas.samples import Samples
from schemas.selectors import Selector
from worker.backtest.sources.parts import Chunk, PartTally, Stream
from worker.backtest.sources.prometheus_api import Prometheus, TooLargeError, as_promql
from worker.backtest.sources.prometheus_pages import PageReader
from worker.backtest.sources.window import Window, written
from worker.engine.samples.clock import DAY_MS, HOUR_MS, MINUTE_MS
from worker.files.tally import EXAMPLES
from worker.settings.prometheus import PrometheusSettings
from worker.terminal import printable

PAGE_SAMPLES, MOST_PAGE_SAMPLES = 500_000, 5_000_000
"""The most is a tenth of what Prometheus allows by default."""
SAMPLES_A_SERIES = 60
"""A large fleet gets larger pages, or they would be mostly labels."""
SHORTEST_MS, FIRST_MS, LONGEST_MS = 1000, 2 * MINUTE_MS, DAY_MS
BLIND_MS = HOUR_MS
"""The longest page while nothing is known of how many samples there are."""
PAGES_UNTIL_LONGER = 32
"""After so many that were answered, a length that was refused is tried again."""


class PageLength:
    def __init__(self) -> None:
        self.ms = FIRST_MS
        self._fitting_ms = BLIND_MS
        self._patience = 0

    def answered(self, length_ms: int, samples: Samples) -> None:
        if len(samples):
            series = np.count_nonzero(np.bincount(samples.source))
            wanted = min(max(PAGE_SAMPLES, SAMPLES_A_SERIES * int(series)), MOST_PAGE_SAMPLES)
            self._fitting_ms = min(max(length_ms * wanted // len(samples), SHORTEST_MS), LONGEST_MS)
        self._patience = max(self._patience - 1, 0)
        self.ms = min(self.ms if self._patience else 2 * self.ms, self._fitting_ms)

    def refused(self, length_ms: int) -> None:
        self.ms, self._patience = max(length_ms // 2, SHORTEST_MS), PAGES_UNTIL_LONGER


class History:
    """Its methods block, and raise DriftbandError."""

    def __init__(self, server: Prometheus, selectors: Sequence[Selector], tally: PartTally) -> None:
        self._server, self._tally = server, tally
        self._queries = [*dict.fromkeys(map(as_promql, selectors))]
        self._reader, self._length = PageReader(), PageLength()

    def look_at_end(self, start_ms: int, end_ms: int) -> None:
        """Learn how dense the samples are. Pages that grew long before the retention begins would be huge after it."""
        start_ms = max(start_ms, end_ms - FIRST_MS)
        with suppress(TooLargeError):
            self._length.answered(end_ms - start_ms, self._page(PageReader(), start_ms, end_ms))

    def pages(self, start_ms: int, end_ms: int) -> Iterator[Samples]:
        """Yield the pages that have samples, in the order of time. The end is left out."""
        position_ms = start_ms
        while position_ms < end_ms:
            length_ms = min(self._length.ms, end_ms - position_ms)
            try:
                samples = self._page(self._reader, position_ms, position_ms + length_ms)
            except TooLargeError as error:
                if length_ms <= SHORTEST_MS:
                    raise DriftbandError(
                        f"{self._server} refuses even one second of these series: {error}. Narrow --series, or give "
                        "it several times: each is asked for by itself."
                    ) from None
                self._length.refused(length_ms)
                continue
            self._length.answered(length_ms, samples)
            position_ms += length_ms
            self._tally.count(samples, lambda _: str(self._server))
            self._tally.progress = (position_ms - start_ms) / (end_ms - start_ms)
            if len(samples):
                yield samples

    def _page(self, reader: PageReader, start_ms: int, end_ms: int) -> Samples:
        results = [self._server.raw_samples(query, start_ms, end_ms) for query in self._queries]
        for warning in (warning for result in results for warning in result.warnings):
            note = f"{self._server} warns, so samples may be missing: {printable(warning)}"
            if note not in self._tally.notes and len(self._tally.notes) < EXAMPLES:
                self._tally.notes.append(note)
        try:
            return reader.read((series for result in results for series in result.series), start_ms, end_ms)
        except ValueError:
            raise self._server.not_an_answer() from None


@dataclass(frozen=True)
class PrometheusPart:
    url: str
    settings: PrometheusSettings
    selectors: Sequence[Selector]
    window: Window
    weight: int = 1

    def open(self, tally: PartTally) -> Stream:
        return Stream(self._chunks(tally), is_complete=True)

    def _chunks(self, tally: PartTally) -> Iterator[Chunk]:
        server, (start_ms, from_ms, to_ms) = Prometheus(self.url, self.settings), self.window
        history = History(server, self.selectors, tally)
        history.look_at_end(start_ms, to_ms)
        pages = history.pages(start_ms, to_ms)
        if (first := next(pages, None)) is None:
            asked = " or ".join(map(as_promql, self.selectors))
            lines = [f"{server} has no sample of {asked} {self.window}. Check --series, and its retention."]
            raise DriftbandError("\n".join([*lines, *tally.notes, *tally.examples]))
        if (first_ms := int(first.time_ms[0])) > start_ms + HOUR_MS:
            lost = "range" if first_ms > from_ms else "warm-up"
            tally.notes.append(f"{server} lacks part of the {lost}: these series begin at {written(first_ms)}.")
        yield Chunk(first)
        del first
        yield from map(Chunk, pages)
