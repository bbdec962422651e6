"""Tells the operator that series are being shed, and which labels multiply them."""

import time
from collections import Counter
from collections.abc import Collection
from itertools import chain, islice

import structlog

from worker.engine.engine import Engine
from worker.engine.multiplying import Multiplier, multipliers
from worker.logs import Every
from worker.metrics import Metrics

log = structlog.get_logger()

LOOKED_AT = 10_000
"""Series, which take a tenth of a second."""
LOOK_SECONDS, REMIND_SECONDS = 60, 600
"""A look holds up the loop, and a full worker stays full until someone acts."""
NAMED = 3
"""Keeps the metric's own labels from multiplying."""
LONGEST_NAME = 200
"""Of a metric or a label on `/metrics`, as both come from a record."""


class MemoryWarnings:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._looks, self._reminders = Every(LOOK_SECONDS), Every(REMIND_SECONDS)
        self._named_until = 0.0

    def check(self, engines: Collection[Engine]) -> None:
        self._metrics.series_bytes.set(sum(engine.weight for engine in engines))
        shed: Counter[str] = Counter()
        for room in (engine.room for engine in engines):
            shed.update(new=room.shed_new, known=room.shed_known)
            room.shed_new = room.shed_known = 0
        for kind, count in (+shed).items():
            self._metrics.shed_series.labels(kind).inc(count)
        if shed["known"]:
            remedy = "Raise DRIFTBAND_MEMORY_LIMIT, or add workers."
            log.error(
                "Known series did not fit in memory, and their state is lost", series=shed["known"], remedy=remedy
            )
        is_full = any(
            engine.has_budget and (+shed or engine.room.refused or engine.room.lacks_windows) for engine in engines
        )
        if is_full and self._looks.due():
            self._name(_look(engines))
        elif time.monotonic() > self._named_until:
            self._metrics.multiplying.clear()

    def _name(self, found: list[Multiplier]) -> None:
        self._metrics.multiplying.clear()
        self._named_until = time.monotonic() + REMIND_SECONDS
        for one in found[:NAMED]:
            for label in one.labels[:NAMED]:
                self._metrics.multiplying.labels(one.metric[:LONGEST_NAME], label[:LONGEST_NAME]).set(one.series)
            if self._reminders.due((one.metric, one.labels)):
                about = {"metric": one.metric, "label": ", ".join(one.labels), "remedy": one.remedy()}
                log.warning("Memory is full, so new series are shed. A label multiplies them", **about)
        if not found and self._reminders.due():
            remedy = "Raise DRIFTBAND_MEMORY_LIMIT, add workers, or `ignore` metrics in the rules."
            log.warning("Memory is full, so new series are shed. No one label multiplies them", remedy=remedy)


def _look(engines: Collection[Engine]) -> list[Multiplier]:
    """A stride through the heaviest partition would part the series that a label has multiplied, so take its newest."""
    heaviest = max(engines, key=lambda engine: engine.weight)
    newest = (series.source for series in islice(reversed(heaviest.table.by_name.values()), LOOKED_AT))
    refused = list(islice(chain.from_iterable(engine.room.refused for engine in engines), LOOKED_AT))
    for engine in engines:
        engine.room.refused.clear()
        engine.room.lacks_windows = False
    return multipliers(chain(newest, refused), heaviest.table.rulebook)
