"""Finds the series of each of a decoder's sources, or why it has none."""

from collections.abc import Callable

import numpy as np

from schemas.samples import Source
from schemas.series import series_name
from worker.engine.derived.marks import is_copy, unmarked
from worker.engine.records import NONE, Skip
from worker.engine.samples.admission import REFUSED, ROUTE, UNSEEN
from worker.engine.shedding import Room
from worker.engine.table import Series, Table


class SourceSlots:
    """A cache for one table, so that `admit` stops only at a source that it has not seen. No snapshot has it."""

    def __init__(self, table: Table, room: Room) -> None:
        self.routes = np.zeros(0, ROUTE)
        """By the source's index."""
        self._table, self._room = table, room
        self._sources: list[Source] = []
        self._unrouted: dict[Source, Series] = {}
        """Series from before the present list of sources, as after a restore."""
        self._met = 0
        """How many of the sources have been looked for among those."""

    def use(self, sources: list[Source]) -> None:
        """Call this before each batch."""
        if sources is not self._sources:
            self._sources, self.routes = sources, np.zeros(0, ROUTE)
            self._table.links["source"] = NONE
            held = self._table.by_slot.values()
            self._unrouted, self._met = {series.source: series for series in held if not series.bank.dimensions}, 0
        if len(self.routes) < len(sources):
            routes, self.routes = self.routes, np.zeros(len(sources) * 5 // 4, ROUTE)
            self.routes["slot"] = UNSEEN
            self.routes[: len(routes)] = routes
        if self._unrouted:
            self._route_known()

    def series(self, index: int) -> Series:
        return self._table.by_slot[self.routes["slot"][index]]

    def identify(self, index: int, flush: Callable[[], None]) -> Series | None:
        """Route a source, and return its series if that is new. `flush` judges the rows that wait."""
        table = self._table
        source, marks = unmarked(self._sources[index])  # Marks come this far once the last expression is removed.
        matched = table.rulebook.match(source)
        if matched.options.ignore or is_copy(marks):
            self._refuse(index, Skip.IGNORED)
            return None
        identity = matched.identity(source.labels)
        name = series_name(source.metric, identity)
        series = table.by_name.get(name)
        if series.bank.dimensions if series else not table.can_hold(matched, name, identity):
            self._refuse(index, Skip.RESERVED_NAME)
        elif series:
            self.routes[index] = (series.slot, series.bank.matched.replica(source.labels))
        elif len(table.by_name) >= table.plan.max_series:
            self._refuse(index, Skip.SERIES_LIMIT)
        elif not self._room.admits(table):
            self._refuse(index, Skip.MEMORY_LIMIT)
        else:
            host = matched.host(source.labels)
            if table.units.is_narrowed_by(matched, identity, host):
                flush()
            series = table.add(matched, source, identity, host)
            self.routes[index] = (series.slot, matched.replica(source.labels))
            table.links["source"][series.slot] = index
            return series
        return None

    def relabel(self, index: int, flush: Callable[[Series], None]) -> None:
        """Give a series' events the labels of this source. `flush` judges its rows that wait, under the old ones."""
        series = self.series(index)
        if series.source.labels != (labels := unmarked(self._sources[index])[0].labels):
            flush(series)
            self._unrouted.pop(series.source, None)
            series.source, series.subject = series.source._replace(labels=labels), None
        self._table.links["source"][series.slot] = index

    def forget(self, gone: list[Series]) -> None:
        """These have left the table."""
        for series in gone:
            self._unrouted.pop(series.source, None)
        slots = self.routes["slot"]
        slots[np.isin(slots, [series.slot for series in gone])] = UNSEEN
        self.forget_refusals()

    def forget_refusals(self) -> None:
        """What was refused may fit now."""
        slots = self.routes["slot"]
        slots[slots < REFUSED - Skip.IGNORED] = UNSEEN

    def _refuse(self, index: int, reason: Skip) -> None:
        self.routes[index] = (REFUSED - reason, 0)

    def _route_known(self) -> None:
        """Spare `admit` two stops for each series that the table already has."""
        indexes, slots, replicas = [], [], []
        for index, source in enumerate(self._sources[self._met :], self._met):
            if series := self._unrouted.pop(source, None):
                indexes.append(index)
                slots.append(series.slot)
                replicas.append(series.bank.matched.replica(source.labels))
                if series.source is not source:
                    series.share(source)
        if indexes:
            self.routes["slot"][indexes], self.routes["replica"][indexes] = slots, replicas
            self._table.links["source"][slots] = indexes
        self._met, self._unrouted = len(self._sources), self._unrouted or {}  # An emptied dict keeps its memory.
