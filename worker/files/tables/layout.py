"""What each column of a table is for, judged by its name and its first cells."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

from schemas.errors import DriftbandError
from schemas.formats.parsing.fields import shown
from worker.files.options import FileOptions
from worker.files.tables.dates import is_date
from worker.files.tables.numbers import is_nothing
from worker.files.tables.times import looks_like_time

HEAD_ROWS = 2000
"""The rows from which a layout is guessed: enough for labels and times to repeat, and quick to look through."""
_FEW_ROWS = 100
"""In fewer rows, a label may well differ in each one. In more, such a column is an id."""
TIME_NAMES = ("timestamp", "timestampms", "datetime", "time", "timems", "ts", "epoch", "unixtime", "date", "ds")
_METRIC_NAMES = ("series", "metric", "metricname", "name")
_REMARK_NAMES = {"comment", "comments", "note", "notes", "remark", "remarks", "description", "message"}
_REMARK_NAMES |= {"status", "state", "phase", "pstate"}
_THINGS = "gpu|cpu|device|host|node|rack|rank|port|core|instance|job|pod|uuid"
_NAMES_A_THING = re.compile(rf"(?P<thing>{_THINGS})?(?P<id>id|uuid|index|idx|name)?")


@dataclass
class Column:
    name: str
    head: Sequence[str]
    """The first cells, as text."""
    is_numeric: bool
    is_label: bool = False
    """Known to be one, whatever its cells look like."""

    @property
    def word(self) -> str:
        return plain_word(self.name)


@dataclass
class Layout:
    """Places of columns."""

    time: int
    clock: int | None = None
    """The time of day, where `time` has only the date."""
    metric: int | None = None
    """In a long table, where each row names its series."""
    anomaly: int | None = None
    values: list[int] = field(default_factory=list)
    labels: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def keys(self) -> list[int]:
        """The columns that together tell which series a row is of."""
        return self.labels if self.metric is None else [self.metric, *self.labels]


def plain_word(name: str) -> str:
    """Reduce `Time Stamp (UTC)` to `timestamp`."""
    return re.sub(r"\(.*\)|\[.*\]|[\s_@#-]", "", name).lower()


def find_layout(columns: list[Column], options: FileOptions, file_name: str) -> Layout:
    """Raises DriftbandError for a table with no time or no numbers."""
    layout = _with_time(columns, options, file_name)
    free = [place for place in range(len(columns)) if place not in (layout.time, layout.clock)]
    layout.anomaly = _named(columns, free, ["label"])
    chosen = _chosen_labels(columns, options, file_name)
    value = _named(columns, free, ["value"])
    if value is not None:
        layout.metric = _named(columns, [place for place in free if place not in (chosen or ())], _METRIC_NAMES)
    times = columns[layout.time].head
    rows_share_times = layout.clock is None and len(set(times)) <= 0.75 * len(times)
    for place in free:
        column = columns[place]
        if column.word == "label" or place == layout.metric or _is_padding(column):
            continue
        is_label = place in chosen if chosen is not None else _is_label(column, layout, rows_share_times)
        if place != value and (is_label or column.is_label):
            layout.labels.append(place)
        elif place == value or (column.is_numeric and layout.metric is None and not _is_remark(column)):
            layout.values.append(place)
        else:
            layout.notes.append(
                f"{file_name}: column {shown(column.name)} is left out; --label-columns makes it a label."
            )
    if not layout.values:
        raise DriftbandError(f"{file_name} has no column of numbers among {_listed(columns)}. Name one `value`.")
    return layout


def _chosen_labels(columns: list[Column], options: FileOptions, file_name: str) -> list[int] | None:
    if options.label_columns is None:
        return None
    return [_required(columns, name, "--label-columns", file_name) for name in options.label_columns.split(",") if name]


def _with_time(columns: list[Column], options: FileOptions, file_name: str) -> Layout:
    places = range(len(columns))
    date, clock = _named(columns, places, ["date", "day"]), _named(columns, places, ["time"])
    if options.time_column:
        time = _required(columns, options.time_column, "--time-column", file_name)
    elif date is not None and clock is not None and is_clock(columns[clock].head):
        time = date
    else:
        named = [place for word in TIME_NAMES for place in places if columns[place].word == word]
        dated = [place for place in (*named, *places) if any(map(looks_like_time, columns[place].head[:3]))]
        # A count of bytes can look like an epoch, so an unnamed column must come first or hold real dates.
        found = [p for p in dated if p in named or p == 0 or is_date(columns[p].head[0])]
        if not found and not named:
            raise DriftbandError(f"{file_name} has no time among {_listed(columns)}. Name it with --time-column.")
        time = named[0] if named and columns[named[0]].word == "timestamp" else (found or named)[0]
    return Layout(time, clock if clock is not None and clock != time and is_clock(columns[clock].head) else None)


def is_clock(head: Sequence[str]) -> bool:
    return any(re.match(r"\s*\d\d?:\d\d", cell) and not is_date(cell) for cell in head[:3])


def _is_label(column: Column, layout: Layout, rows_share_times: bool) -> bool:
    distinct = len(set(column.head))
    named = _NAMES_A_THING.fullmatch(column.word)
    # The first rows of a large fleet are each of another host, and then only the name tells a host from a remark.
    is_unique = distinct == len(column.head) and not (named and named["thing"])
    if _is_remark(column):
        return False
    if not column.is_numeric:
        is_remark = is_unique and distinct > 2 and not rows_share_times and layout.metric is None
        return not is_remark and not any(map(_is_dated, column.head[:3]))
    # `gpu` alone may be a load, where `gpu_index` is not.
    is_id = named and (rows_share_times or (named["id"] and 2 * distinct <= len(column.head)))
    if (layout.metric is None and not is_id) or (is_unique and distinct > _FEW_ROWS):
        return False
    return all(re.fullmatch(r"\s*(\d+(\.0)?)?\s*", cell) for cell in column.head)


def _is_dated(cell: str) -> bool:
    return ":" in cell and is_date(cell)


def _is_remark(column: Column) -> bool:
    """Text that changes while the series stays the same. A status that is a number is a series of its own."""
    return column.word in _REMARK_NAMES and (not column.is_numeric or all(map(is_nothing, column.head)))


def _is_padding(column: Column) -> bool:
    """An empty column, or the row numbers that pandas and R write."""
    return not column.name or bool(re.fullmatch(r"Unnamed: \d+|__index_level_\d+__", column.name))


def _named(columns: list[Column], places: Sequence[int], words: Sequence[str]) -> int | None:
    return next((place for word in words for place in places if columns[place].word == word), None)


def _required(columns: list[Column], name: str, flag: str, file_name: str) -> int:
    for place, column in enumerate(columns):
        if column.name.lower() == name.strip().lower():
            return place
    raise DriftbandError(f"{file_name} has no column {shown(name)}. Give {flag} one of {_listed(columns)}.")


def _listed(columns: list[Column]) -> str:
    return ", ".join(shown(column.name) for column in columns[:12]) + (", ..." if len(columns) > 12 else "")
