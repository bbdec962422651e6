"""Splits CSV text into columns: finds the delimiter and the header, and passes over titles and blank rows."""

import csv
import re
from collections.abc import Callable, Iterator, Sequence
from itertools import islice, repeat
from typing import IO, NamedTuple

from schemas.errors import DriftbandError
from schemas.formats.parsing.fields import Refusal, shown
from worker.files.options import FileOptions
from worker.files.tables.layout import HEAD_ROWS, TIME_NAMES, Column, plain_word
from worker.files.tables.numbers import are_numbers
from worker.files.tables.times import looks_like_time

DELIMITERS = ",;\t|"
HEADER_WITHIN_LINES = 100
"""Room for the preamble that an export may put above its table."""
STRETCH_CHARACTERS = 2**17
"""Each cell becomes a Python string many times its size, so a stretch is kept small."""
_CHARACTERS_PER_COLUMN = 2**12
"""Python runs for each column of a stretch, so a wide table still gets hundreds of rows."""
_LINES_IN_A_CELL = 100
"""A quote that is never closed must not swallow the rest of the file."""
_OVERLONG = Refusal("bad_row", "the row has more cells than the header; quote a cell that holds the delimiter")


class Header(NamedTuple):
    names: list[str]
    delimiter: str
    lines: int
    """How many lines come before the data."""


class Stretch(NamedTuple):
    columns: list[Sequence[str]]
    lines: Sequence[int]
    faults: dict[int, Refusal]
    """The rows that cannot be used, whatever their cells say."""

    def select(self, rows: Sequence[int]) -> "Stretch":
        faults = {new: self.faults[old] for new, old in enumerate(rows) if old in self.faults}
        columns: list[Sequence[str]] = [[cells[row] for row in rows] for cells in self.columns]
        return Stretch(columns, [self.lines[row] for row in rows], faults)


class Rows(NamedTuple):
    """A table of text, which can be read more than once."""

    names: list[str]
    delimiter: str
    stretches: Callable[[], Iterator[Stretch]]
    labels: Sequence[str] = ()
    """The columns that are known to tell series apart."""
    notes: Sequence[str] = ()


def find_header(text: IO[str], options: FileOptions, file_name: str, is_known: Callable[[list[str]], object]) -> Header:
    """`is_known` tells a header that needs no time. Raises DriftbandError when the text starts with no table."""
    lines = list(islice(text, HEADER_WITHIN_LINES))
    if not any(map(str.strip, lines)):
        raise DriftbandError(f"{file_name} is empty. It needs a header such as `timestamp,value`, and rows.")
    declared = re.fullmatch(r'"?sep=(.)"?\s*', lines[0])
    delimiters = options.delimiter or (declared[1] if declared else DELIMITERS)
    words = {plain_word(options.time_column)} if options.time_column else set(TIME_NAMES)
    tables = {delimiter: _filled_rows(lines, delimiter) for delimiter in delimiters}

    def is_header(cells: list[str]) -> bool:
        return any(plain_word(cell) in words for cell in cells) or bool(is_known(cells))

    found = [header for d, rows in tables.items() if (header := _named_header(rows, d, is_header))]
    found = found or [header for d, rows in tables.items() if (header := _header_above_times(rows, d))]
    if not found:
        raise DriftbandError(
            f"{file_name} has no header with a time column and another; it starts with {shown(lines[0].strip())}. "
            "Add one such as `timestamp,value`, or use --time-column or --delimiter."
        )
    return max(found, key=lambda header: header.delimiter != ",")


def stretches(text: IO[str], header: Header) -> Iterator[Stretch]:
    """Read the rows of a text that stands at its start."""
    line = 1 + sum(1 for _ in islice(text, header.lines))
    while lines := text.readlines(max(STRETCH_CHARACTERS, _CHARACTERS_PER_COLUMN * len(header.names))):
        stretch = _split_plainly(lines, line, header) or _split_carefully(_to_end_of_cell(lines, text), line, header)
        line += len(lines)
        if stretch.lines:
            yield stretch


def columns_of(rows: Rows, first: Stretch) -> list[Column]:
    has_units = len(first.lines) > 1 and not any(map(str.isdigit, "".join(cells[0] for cells in first.columns)))
    heads = zip(rows.names, (cells[has_units:HEAD_ROWS] for cells in first.columns), strict=True)
    return [Column(name, head, are_numbers(head), name in rows.labels) for name, head in heads]


def _filled_rows(lines: list[str], delimiter: str) -> list[tuple[int, list[str]]]:
    rows = ((number, [cell.strip() for cell in _cells(line, delimiter)]) for number, line in enumerate(lines, 1))
    return [(number, cells) for number, cells in rows if sum(map(bool, cells)) > 1]


def _named_header(
    rows: list[tuple[int, list[str]]], delimiter: str, is_header: Callable[[list[str]], bool]
) -> Header | None:
    """The last row before the data that names a time, since a title may have the word `date` in it too."""
    header = None
    for number, cells in rows:
        if is_header(cells[:50]) and not any(map(looks_like_time, cells[:50])):
            header = Header([cells[0].removeprefix("#").strip(), *cells[1:]], delimiter, number)
        elif header and any(character.isdigit() for character in "".join(cells)):
            break
    return header


def _header_above_times(rows: list[tuple[int, list[str]]], delimiter: str) -> Header | None:
    for place, (number, cells) in enumerate(rows):
        if all(any(map(looks_like_time, row[:50])) for _, row in rows[place : place + 2]):
            if place:
                return Header(rows[place - 1][1], delimiter, rows[place - 1][0])
            return Header(["timestamp", "value"], delimiter, number - 1) if len(cells) == 2 else None
    return None


def _split_plainly(lines: list[str], first_line: int, header: Header) -> Stretch | None:
    """Most files have no quotes and no odd rows, and can be split far faster than the csv module would."""
    text, width = "".join(lines), len(header.names)
    if '"' in text or "#" in text or set(map(str.count, lines, repeat(header.delimiter))) != {width - 1}:
        return None
    cells = text.removesuffix("\n").replace("\n", header.delimiter).split(header.delimiter)
    columns: list[Sequence[str]] = [cells[place::width] for place in range(width)]
    if "" in columns[0] or header.names[0] in columns[0]:
        return None
    return Stretch(columns, range(first_line, first_line + len(lines)), {})


def _to_end_of_cell(lines: list[str], text: IO[str]) -> list[str]:
    """Add the lines that a quoted cell at the end of `lines` runs on to."""
    quotes = sum(map(str.count, lines, repeat('"')))
    for _ in range(_LINES_IN_A_CELL):
        if quotes % 2 == 0 or not (line := text.readline()):
            break
        lines.append(line)
        quotes += line.count('"')
    return lines


def _split_carefully(lines: list[str], first_line: int, header: Header) -> Stretch:
    width = len(header.names)
    rows: list[list[str]] = []
    numbers, faults = [], {}
    for offset, cells in _rows(lines, header.delimiter):
        if not "".join(cells).strip() or cells[0].startswith("# ") or (cells[0].startswith("#") and len(cells) < width):
            continue
        if cells[0].strip() == header.names[0] and [cell.strip() for cell in cells] == header.names:
            continue
        if len(cells) != width:
            if "".join(cells[width:]).strip():
                faults[len(rows)] = _OVERLONG
            cells = (cells + [""] * width)[:width]
        rows.append(cells)
        numbers.append(first_line + offset)
    return Stretch(list(zip(*rows, strict=True)), numbers, faults)


def _rows(lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with its first line. A quote that never closes costs one row, not all that follow."""
    start = 0
    while start < len(lines):
        reader = csv.reader(islice(lines, start, None), delimiter=delimiter, skipinitialspace=True, strict=True)
        done = 0
        try:
            for cells in reader:
                yield start + done, cells
                done = reader.line_num
            return
        except csv.Error:
            yield start + done, _cells(lines[start + done], delimiter)
            start += done + 1


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line.rstrip("\n")], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
