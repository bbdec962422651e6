"""Turns a table's columns, once read, into samples. CSV and Parquet share it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from schemas.formats.parsing.fields import Refusal
from schemas.formats.parsing.times import NO_TIME
from schemas.samples import Rejection, Samples
from worker.files.batch import FileBatch
from worker.files.options import FileOptions
from worker.files.paths import stem_of
from worker.files.tables.layout import Column, find_layout
from worker.files.tables.naming import Naming
from worker.files.tables.numbers import Values, any_quantity, is_nothing
from worker.files.tables.times import Times

_NO_SOURCE = -1
_NORMAL_WORDS = {"no", "n", "f", "normal", "ok", "nan"}


class Table:
    """A group is the rows that agree in the layout's `keys`. Groups are numbered in the order they are added."""

    def __init__(self, path: Path, columns: list[Column], options: FileOptions, unit: str, called: str = "") -> None:
        """`called` names a table that is no file."""
        self.layout = find_layout(columns, options, called or str(path))
        self.groups = 0
        self._path = path
        self._unit = unit
        self._naming = Naming(columns, self.layout, stem_of(path))
        self._sources = np.zeros((0, len(self.layout.values)), np.int32)
        self._refused: dict[int, Refusal] = {}
        self._notes = self.layout.notes

    def add_groups(self, keys: Iterable[Sequence[Any]]) -> None:
        added = []
        for key in keys:
            try:
                added.append(self._naming.indexes(key))
            except Refusal as refusal:
                self._refused[self.groups] = refusal
                added.append([_NO_SOURCE] * len(self.layout.values))
            self.groups += 1
        if added:
            self._sources = np.concatenate([self._sources, np.array(added, np.int32)])

    def batch(
        self,
        positions: Sequence[int],
        group: NDArray[np.int32],
        times: Times,
        values: list[Values],
        anomalous: NDArray[np.bool_] | None,
    ) -> FileBatch:
        source = self._sources.take(group, axis=0)
        is_named = source[:, 0] != _NO_SOURCE
        is_readable = is_named & (times.time_ms != NO_TIME)
        numbers = np.stack([column.numbers for column in values], axis=1)
        is_sample = np.isfinite(numbers) & is_readable[:, None]
        record, time_ms = np.arange(len(group), dtype=np.int32), times.time_ms
        if len(values) > 1:
            record, time_ms = record.repeat(len(values)), time_ms.repeat(len(values))
        columns = source.ravel(), time_ms, numbers.ravel(), record
        samples = Samples(self._naming.catalog.sources, *columns)
        if not is_sample.all():
            samples = samples.select(is_sample.ravel())
            samples.skipped = _skips(values, is_readable)
            faults = {row: fault for column in reversed(values) for row, fault in column.faults.items()}
            faults |= {row: self._refused[group[row]] for row in np.flatnonzero(~is_named).tolist()} | times.faults
            samples.rejected = [Rejection(row, faults[row].reason, str(faults[row])) for row in sorted(faults)]
        labelled = None if anomalous is None else anomalous[samples.record]
        notes, self._notes = self._notes, []
        return FileBatch(
            self._path, samples, positions, self._unit, labelled, notes, None if self.layout.keys else False
        )


def anomaly_marks(cells: Sequence[str]) -> NDArray[np.bool_]:
    """Read a `label` column, in which anything but zero, nothing or a word for "normal" marks an anomaly."""
    marks = {cell: _marks_anomaly(cell) for cell in set(cells)}
    return np.fromiter(map(marks.__getitem__, cells), np.bool_, len(cells))


def _marks_anomaly(cell: str) -> bool:
    if is_nothing(cell) or cell.strip().lower() in _NORMAL_WORDS:
        return False
    number = any_quantity(cell)
    return number is None or number[0] != 0


def _skips(values: list[Values], is_readable: NDArray[np.bool_]) -> Counter[str]:
    skipped: Counter[str] = Counter()
    for column in values:
        not_finite = ~np.isfinite(column.numbers) & ~column.empty & is_readable
        not_finite[list(column.faults)] = False
        skipped.update(empty_value=int((column.empty & is_readable).sum()), not_finite=int(not_finite.sum()))
    return +skipped
