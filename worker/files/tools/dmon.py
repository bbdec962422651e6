"""Splits the aligned columns that `nvidia-smi dmon` and `dcgmi dmon` print."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from schemas.errors import DriftbandError
from schemas.formats.parsing.fields import Refusal
from worker.files.options import FileOptions
from worker.files.streams import open_text
from worker.files.tables.csv_rows import HEADER_WITHIN_LINES, STRETCH_CHARACTERS, Rows, Stretch
from worker.files.tables.numbers import are_numbers
from worker.files.tables.times import looks_like_time
from worker.files.tools.gpu_columns import tool_of

_HEADER = re.compile(r"(?P<prefix>[^#]*)# *(?P<names>(?:date +)?(?:time +)?(?:gpu|entity)(?: +[^\s,;|]+)+)\s*", re.I)


class _Header(NamedTuple):
    names: list[str]
    prefix: list[str]
    """The words that another program put before each line: a time from `ts`, or a host from `pdsh`."""

    @property
    def prefix_column(self) -> str | None:
        if len(self.prefix) == 1 and self.prefix[0].endswith(":") and not looks_like_time(self.prefix[0][:-1]):
            return "host"
        return "timestamp" if self.prefix and "time" not in map(str.lower, self.names) else None


def dmon_rows(path: Path, options: FileOptions) -> Rows | None:
    """None for any other text."""
    with open_text(path, options.encoding) as text:
        headers = enumerate(map(_header_in, islice(text, HEADER_WITHIN_LINES)), 1)
        line, header = next(((line, header) for line, header in headers if header), (0, None))
    if header is None:
        return None
    if "pid" in header.names:
        raise DriftbandError(f"{path} is from `nvidia-smi pmon`, which lists processes. Log `nvidia-smi dmon -o DT`.")
    names = [header.prefix_column, *header.names] if header.prefix_column else header.names
    return Rows(names, " ", lambda: _stretches(path, options, header, line))


def _header_in(line: str) -> _Header | None:
    found = None if "\t" in line else _HEADER.fullmatch(" ".join(line.split()))
    if not found:
        return None
    names = found["names"].split()
    return _Header(names, found["prefix"].split()) if tool_of(names) else None


def _stretches(path: Path, options: FileOptions, header: _Header, start: int) -> Iterator[Stretch]:
    width = len(header.names) + bool(header.prefix_column)
    refusal = Refusal("bad_row", f"the line does not have the header's {len(header.names)} cells")
    with open_text(path, options.encoding) as text:
        line = 1
        while lines := text.readlines(STRETCH_CHARACTERS):
            for number, one in enumerate(lines, line):
                if "#" in one and (other := _header_in(one)) and other.names != header.names:
                    raise other_header(path, number)
            rows = {number: cells for number, one in enumerate(lines, line) if (cells := _cells(one, header))}
            # Above the first header is a title, or the rows of a log whose start was cut off.
            rows = {n: cells for n, cells in rows.items() if n > start or (len(cells) == width and are_numbers(cells))}
            faults = {row: refusal for row, cells in enumerate(rows.values()) if len(cells) != width}
            whole = [cells if len(cells) == width else [""] * width for cells in rows.values()]
            if rows:
                yield Stretch(list(zip(*whole, strict=True)), list(rows), faults)
            line += len(lines)


def _cells(line: str, header: _Header) -> list[str]:
    """Empty for a line that holds no readings."""
    words = line.split()
    prefix, cells = words[: len(header.prefix)], words[len(header.prefix) :]
    if not cells or cells[0].startswith("#") or cells[0].lower() in ("id", "dmon"):
        return []
    if header.names[0].lower() == "entity":
        cells[:2] = [" ".join(cells[:2])]
    return [" ".join(prefix).strip("[]:,"), *cells] if header.prefix_column else cells


def other_header(path: Path, line: int) -> DriftbandError:
    return DriftbandError(f"{path} line {line} starts a log with other columns. Split the file there.")
