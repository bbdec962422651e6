"""Incidents that are known to have happened, and the file that lists them."""

import csv
import io
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import orjson
import yaml

from schemas.errors import DriftbandError
from schemas.formats.parsing.fields import Refusal
from schemas.text import read_text
from worker.backtest.labels.patterns import check_pattern
from worker.files import FileOptions
from worker.files.tables.csv_rows import DELIMITERS
from worker.files.tables.layout import plain_word
from worker.files.tables.numbers import is_nothing
from worker.files.tables.times import one_time

_FORM = "Each needs `series` (a name or a selector) and `start`, and may have `end` and `name`."
_SAME_KEY = {"selector": "series", "starttime": "start", "endtime": "end"}
_Rows = Iterator[tuple[str, Any]]


class Known(NamedTuple):
    series: str
    """A series' name, or a selector. An incident on any series that matches counts as finding it."""
    start_ms: int
    end_ms: int
    name: str = ""


def read_known(path: Path, options: FileOptions | None = None) -> list[Known]:
    """Read CSV, JSON Lines, or a list in JSON or YAML. Times are read as a table's are. Raises DriftbandError."""
    text, suffix = read_text(path), path.suffix.lower()
    if suffix in (".jsonl", ".ndjson"):
        rows = _json_lines(text, path)
    else:
        rows = _listed(text, path) if suffix in (".json", ".yaml", ".yml") else _table(text, path)
    entries = [(where, _fields(row)) for where, row in rows]
    times = [str(fields[key]) for _, fields in entries for key in ("start", "end") if key in fields]
    read_time = partial(one_time, options=options or FileOptions(), others=times.copy)
    known = [_known(where, fields, read_time) for where, fields in entries]
    if not known:
        raise DriftbandError(f"{path} lists no incident. {_FORM}")
    return known


def _table(text: str, path: Path) -> _Rows:
    lines = io.StringIO(text).readlines()
    start, delimiter = _header_place(lines)
    reader = csv.reader(lines[start:], delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(start + reader.line_num, row) for row in reader if any(map(str.strip, row))]
    except csv.Error as error:
        raise DriftbandError(f"{path} line {start + reader.line_num}: {error}. {_FORM}") from None
    names = list(map(_key, rows[0][1])) if rows else []
    at = names.index("series") if "series" in names else 0
    for line, row in rows[1:]:
        if row[0].startswith("#") or list(map(_key, row)) == names:
            continue
        # A selector's commas are seldom quoted in a file that was written by hand.
        while at + 1 < len(row) and "{" in row[at] and not row[at].rstrip().endswith("}"):
            row[at : at + 2] = [row[at] + delimiter + row[at + 1]]
        yield f"{path} line {line}", dict(zip(names, map(str.strip, row), strict=False))


def _header_place(lines: list[str]) -> tuple[int, str]:
    """The header's line, from 0, and the delimiter. A title may stand above it."""
    for number, line in enumerate(lines):
        for delimiter in DELIMITERS:
            if {"series", "start"} <= {_key(cell.strip().strip('"')) for cell in line.split(delimiter)}:
                return number, delimiter
    return 0, ","


def _key(name: object) -> str:
    word = plain_word(str(name))
    return _SAME_KEY.get(word, word)


def _json_lines(text: str, path: Path) -> _Rows:
    for number, line in enumerate(text.split("\n"), 1):
        try:
            if line.strip():
                yield f"{path} line {number}", orjson.loads(line)
        except orjson.JSONDecodeError as error:
            raise DriftbandError(f"{path} line {number} is not JSON: {error.msg}. {_FORM}") from None


def _listed(text: str, path: Path) -> _Rows:
    try:
        entries = orjson.loads(text) if path.suffix.lower() == ".json" else yaml.load(text, yaml.BaseLoader)
    except (yaml.YAMLError, orjson.JSONDecodeError, RecursionError) as error:
        raise DriftbandError(f"Cannot read {path}: {' '.join(str(error).split())}") from None
    if not isinstance(entries, list):
        raise DriftbandError(f"{path} must be a list of incidents. {_FORM}")
    return ((f"{path} entry {number}", entry) for number, entry in enumerate(entries, 1))


def _fields(row: Any) -> dict[str, Any]:
    pairs = row.items() if isinstance(row, Mapping) else ()
    return {_key(key): value for key, value in pairs if value is not None and value != ""}


def _known(where: str, fields: dict[str, Any], read_time: Callable[[str, str], int]) -> Known:
    series, start, end = fields.get("series"), fields.get("start"), str(fields.get("end", ""))
    if not isinstance(series, str) or start is None:
        raise DriftbandError(f"{where} is not an incident. {_FORM}")
    try:
        start_ms = read_time(str(start), where)
        end_ms = start_ms if is_nothing(end) else read_time(end, where)
        if end_ms < start_ms:
            raise ValueError("the incident ends before it starts")
        return Known(check_pattern(series.strip()), start_ms, end_ms, str(fields.get("name") or ""))
    except Refusal as refusal:
        raise DriftbandError(f"{where}: the timestamp {str(refusal).removeprefix('the timestamp ')}.") from None
    except ValueError as error:
        raise DriftbandError(f"{where}: {error}.") from None
