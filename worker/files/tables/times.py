"""A table's time column, read into milliseconds."""

import re
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, timedelta
from itertools import chain
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from schemas.errors import DriftbandError
from schemas.formats.parsing.fields import Refusal, shown
from schemas.formats.parsing.times import EPOCH, MILLISECOND, NO_TIME, as_time, epoch_column, in_range
from worker.files.options import FileOptions
from worker.files.tables.dates import is_date, order_shown_by, parse_date
from worker.files.tables.numbers import any_quantity

_SERIAL_DAY = re.compile(r"[3-6]\d{4}[.,]\d{5,}")
"""A spreadsheet's count of days, from 1982 to 2091, with the time of day as a long fraction."""
_NAIVE_EPOCH = EPOCH.replace(tzinfo=None)
_SERIAL_ZERO = datetime(1899, 12, 30)
_ROUNDED_EPOCH = re.compile(r"\d[.,]\d{1,5}E\+(?:09|12|15|18)")
_EPOCH_TODAY = re.compile(r"[12]\d{9}(?:\d{3}){0,3}(?:[.,]\d+)?")


class Times(NamedTuple):
    time_ms: NDArray[np.int64]
    """NO_TIME where there is a fault."""
    faults: dict[int, Refusal]


class TimeColumn:
    """`every_cell` goes through the whole column, and is called only to tell day from month."""

    def __init__(
        self, file_name: str, options: FileOptions, head: Sequence[str], every_cell: Callable[[], Iterable[str]]
    ) -> None:
        self._file_name = file_name
        self._zone = ZoneInfo(options.file_timezone) if options.file_timezone else None
        self._order = options.date_order
        self._every_cell = every_cell
        self._repeated: dict[str, int] = {}
        self._last_ms = 0
        first = [cell.strip() for cell in head[:50]]
        self._is_serial = any(map(_SERIAL_DAY.fullmatch, first))
        self._is_dates = 2 * sum(map(is_date, first)) > len(first)
        if len(first) > 1 and all(map(_ROUNDED_EPOCH.fullmatch, first)) and len(set(first)) < len(first):
            raise DriftbandError(
                f"{file_name}: a spreadsheet has rounded the times to {shown(first[0])}. Format the column as whole "
                "numbers, and save the original data again."
            )

    def read(self, cells: Sequence[str]) -> Times:
        if not self._is_dates and not self._is_serial and (time_ms := _clean_epochs(cells)) is not None:
            return Times(time_ms, {})
        known: dict[str, int] = {}
        refusals: dict[str, Refusal] = {}
        for cell in dict.fromkeys(cells):
            try:
                known[cell] = self._time(cell.strip().removeprefix("'"))
            except Refusal as refusal:
                known[cell], refusals[cell] = NO_TIME, refusal
        faults = {row: refusals[cell] for row, cell in enumerate(cells) if cell in refusals} if refusals else {}
        time_ms = np.fromiter(map(known.__getitem__, cells), np.int64, len(cells))
        if self._repeated:
            self._place_repeated_hour(cells, time_ms)
        self._last_ms = int(time_ms[-1])
        return Times(time_ms, faults)

    def _place_repeated_hour(self, cells: Sequence[str], time_ms: NDArray[np.int64]) -> None:
        """When clocks go back, a local time has two meanings. Take the one nearer to the row before."""
        for row, cell in enumerate(cells):
            if later_ms := self._repeated.get(cell.strip()):
                before_ms = time_ms[row - 1] if row else self._last_ms
                if abs(later_ms - before_ms) <= abs(time_ms[row] - before_ms):
                    time_ms[row] = later_ms

    def _time(self, text: str) -> int:
        if not self._is_dates and (number := any_quantity(text)) and not number[1].base:
            if self._is_serial and 0 < number[0] < 1e6:
                days = float(text.replace(",", ".")) if _SERIAL_DAY.fullmatch(text) else number[0]
                return self._instant(_SERIAL_ZERO + timedelta(seconds=round(days * 86_400)), text)
            return as_time(text if text.isdigit() else number[0]) or 0
        try:
            return self._instant(self._moment(text), text)
        except ValueError:
            if _EPOCH_TODAY.fullmatch(text):
                return as_time(text.replace(",", ".")) or 0
            detail = f"{shown(text)} is not a time; write one as 2026-03-14T09:26:40Z, with the zone as an offset"
            raise Refusal("bad_timestamp", detail) from None

    def _moment(self, text: str) -> datetime:
        if text[4:5] == "-" and text[13:14] in (":", ""):
            try:
                return datetime.fromisoformat(text)
            except ValueError:
                pass
        return parse_date(text, self._date_order)

    def _instant(self, moment: datetime, text: str) -> int:
        if moment.tzinfo or not self._zone:
            return in_range((moment - (EPOCH if moment.tzinfo else _NAIVE_EPOCH)) // MILLISECOND, text)
        first_ms, second_ms = ((moment.replace(tzinfo=self._zone, fold=fold) - EPOCH) // MILLISECOND for fold in (0, 1))
        if first_ms < second_ms:
            self._repeated[text] = in_range(second_ms, text)
        return in_range(first_ms, text)

    def _date_order(self, text: str) -> str:
        if self._order is None:
            if not is_date(text):
                raise ValueError(text)
            self._order = next(filter(None, map(order_shown_by, _distinct_days(self._every_cell()))), None)
        if self._order is None and "." not in text:  # Only those who put the day first write dates with dots.
            raise DriftbandError(
                f"{self._file_name}: {shown(text.strip())} can have the day or the month first, and no date in the "
                "file tells which. Add --date-order dmy or --date-order mdy."
            )
        self._order = self._order or "dmy"
        return self._order


def one_time(text: str, where: str, options: FileOptions, others: Callable[[], Iterable[str]] = tuple) -> int:
    """Read a time as a cell is read. `others` may tell its day from its month. Raises Refusal, or DriftbandError."""
    times = TimeColumn(where, options, [text], lambda: chain([text], others())).read([text])
    for refusal in times.faults.values():
        raise refusal
    return int(times.time_ms[0])


def looks_like_time(cell: str) -> bool:
    return bool(_EPOCH_TODAY.fullmatch(cell.strip())) or is_date(cell)


def _clean_epochs(cells: Sequence[str]) -> NDArray[np.int64] | None:
    for kind in (int, float):
        try:
            numbers = np.fromiter(map(kind, cells), kind, len(cells))
        except (ValueError, OverflowError):
            continue
        time_ms = epoch_column(numbers)
        return None if (time_ms == NO_TIME).any() or (kind is float and numbers.max() > 2**53) else time_ms
    return None


def _distinct_days(cells: Iterable[str]) -> Iterable[str]:
    last = None
    for cell in cells:
        if (day := cell.strip()[:8]) != last:
            last = day
            yield cell
