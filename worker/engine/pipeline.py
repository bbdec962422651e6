"""Takes admitted rows through conditioning, groups, detectors and incidents."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors.kernels.compiling import Records
from schemas.events import Event
from worker.engine.incidents.documents import encode
from worker.engine.incidents.events import report
from worker.engine.incidents.rollups import judge_units
from worker.engine.incidents.tracking import TRANSITIONS_PER_ROW, track
from worker.engine.incidents.transitions import TRANSITION
from worker.engine.records import NONE, ROW, Skip, raw_bytes
from worker.engine.samples.conditioning import condition
from worker.engine.table import Series, Table
from worker.engine.verdicts.detector_bank import PEERS, DetectorBank

ROWS_AT_ONCE = 4096
"""Few enough that the rows and their verdicts stay in the processor's cache."""


class Trace(NamedTuple):
    """Some judged samples, for an observer. The arrays are valid only during the call, and slots are reused."""

    series: Mapping[int, Series]
    """By slot."""
    rows: Records
    """Of `records.ROW`. Each series' rows are in order of time."""
    verdicts: Records
    """Of `VERDICT`, after the rule's conditions. `normal` is the level that an open incident waits for, or NaN."""


Observer = Callable[[Trace], None]


def run_pipeline(
    table: Table, rows: Records, tally: Records, records: NDArray[np.int32], observer: Observer | None
) -> list[Event]:
    """Return the events in the order of the rows. `records` has the record of each position in the batch."""
    rows = rows[: condition(table.series.hot, table.links, table.rule_records, rows, tally)]
    return run_lined_up(table, table.groups.line_up(table.series.hot, table.links, rows), tally, records, observer)


def run_lined_up(
    table: Table, rows: Records, tally: Records, records: NDArray[np.int32], observer: Observer | None
) -> list[Event]:
    placed: list[tuple[int, Event]] = []
    history = _History(table, rows) if any(bank.rule.summary for bank in table.banks) else None
    margins = np.full(len(rows) if table.units.by_index else 0, np.nan)
    for bank, order, own in _by_bank(table, rows):
        values = own["value"].copy()
        if width := len(bank.dimensions):
            order, own, values = order[::width], own[::width].copy(), values.reshape(-1, width)
        verdicts = _verdicts(table, bank, own, values, tally)
        transitions = np.empty(TRANSITIONS_PER_ROW * len(own), TRANSITION)
        own_margins = np.full(len(own), np.nan) if len(margins) and bank.detector and bank.folds else margins[:0]
        count = track(table.series.hot, table.series.cold, bank.rule_record, own, verdicts, transitions, own_margins)
        if count:
            causing, latest = transitions["row"][:count], partial(history.as_of, order) if history else None
            causes = _records(records, own["position"][causing])
            events = report(table, bank, transitions[:count], causes, verdicts, latest)
            placed += zip(order[causing].tolist(), events, strict=True)
        if len(own_margins):
            margins[order] = own_margins
        if observer:
            observer(Trace(table.by_slot, own, verdicts))
    for row, document in judge_units(table, rows, margins) if len(margins) else ():
        placed.append((row, encode(document, _records(records, rows["position"][[row]])[0])))
    placed.sort(key=itemgetter(0))
    return [event for _, event in placed]


def _verdicts(table: Table, bank: DetectorBank, rows: Records, values: Records, tally: Records) -> Records:
    if PEERS in bank.states:
        tally["skips"][0, Skip.NO_PEERS] += np.isnan(rows["reference"]).sum()
    state_rows = table.links["row"][rows["slot"]].astype(np.int64)
    for weigher in bank.weighers.values():
        new = weigher.without_choice(state_rows)
        for slot, row in zip(rows["slot"][new], state_rows[new], strict=True):
            weigher.choose(row, table.by_slot[slot].source.metric, table.by_slot[slot].name)
    return bank.judge(rows, state_rows, values)


class _History:
    """The series' values as they were at each row, which the table no longer has once the rows are tracked."""

    def __init__(self, table: Table, rows: Records) -> None:
        self._table, self._rows = table, rows
        self._before = np.where(table.series["judged_ms"][rows["slot"]], table.series["value"][rows["slot"]], np.nan)

    def as_of(self, order: NDArray[np.intp], place: int, slot: int) -> float:
        own = np.flatnonzero(self._rows["slot"] == slot)
        if len(earlier := own[own <= order[place]]):
            return float(self._rows["value"][earlier[-1]])
        return float(self._before[own[0]]) if len(own) else self._table.last_value(slot)


def _by_bank(table: Table, rows: Records) -> Iterator[tuple[DetectorBank, NDArray[np.intp], Records]]:
    """Yield each bank that has rows, with their places and the rows themselves."""
    if len(rows) > 2 * ROWS_AT_ONCE:
        yield from _series_by_series(table, rows)
        return
    if len(table.banks) == 1 and len(rows):
        yield table.banks[0], np.arange(len(rows)), rows
        return
    indexes = table.links["bank"][rows["slot"]]
    order = np.argsort(indexes.astype(np.uint16) if len(table.banks) < 2**16 else indexes, kind="stable")
    gathered, start = raw_bytes(rows).take(order, axis=0).view(ROW).reshape(-1), 0
    for index, count in enumerate(np.bincount(indexes).tolist()):
        if count:
            yield table.banks[index], order[start : start + count], gathered[start : start + count]
            start += count


def _series_by_series(table: Table, rows: Records) -> Iterator[tuple[DetectorBank, NDArray[np.intp], Records]]:
    """Put each series' rows together, so that its state is fetched from memory once for all of them."""
    # Any order of series will do, and numpy sorts 16 bits by counting.
    together = np.argsort(rows["slot"].astype(np.uint16), kind="stable")
    indexes = table.links["bank"][rows["slot"]].take(together)
    for index in np.flatnonzero(np.bincount(indexes)).tolist():
        bank, order = table.banks[index], together[indexes == index]
        step = ROWS_AT_ONCE - ROWS_AT_ONCE % (len(bank.dimensions) or 1)
        for start in range(0, len(order), step):
            some = order[start : start + step]
            yield bank, some, raw_bytes(rows).take(some, axis=0).view(ROW).reshape(-1)


def _records(records: NDArray[np.int32], positions: NDArray[np.int32]) -> list[int]:
    found: list[int] = records[positions].tolist() if len(records) else [NONE] * len(positions)
    return found
