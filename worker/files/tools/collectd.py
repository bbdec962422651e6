"""Names the series of collectd's CSV plugin, which writes `host/plugin-instance/type-instance-2026-03-14`."""

import re
from collections.abc import Sequence
from math import isfinite
from pathlib import Path

import numpy as np

from schemas.samples import Source
from worker.files.options import FileOptions
from worker.files.paths import COLLECTD_NAME, stem_of
from worker.files.tables.csv_rows import Rows
from worker.files.tables.numbers import any_quantity
from worker.files.tools.renaming import Alias, Rename, is_asked_for

_SIX_DECIMALS = re.compile(r"[.,]\d{6}\s*$")
_RISES_PER_RESET = 10
"""A counter falls only when its host restarts."""


def collectd_names(path: Path, rows: Rows, options: FileOptions) -> Rename | None:
    """None for another file, and where --file-name names the series. One that a rule asks for keeps its name."""
    name = COLLECTD_NAME.fullmatch(path.name)
    if not name or "epoch" not in map(str.lower, rows.names) or options.file_name:
        return None
    folder = path.absolute().parent
    plugin, _, instance = folder.name.partition("-")
    labels = {"instance": folder.parent.name, plugin: instance, "type" if instance else plugin: name["instance"]}
    first = next(rows.stretches())
    counters = {column.lower() for column, cells in zip(rows.names, first.columns, strict=True) if _is_counter(cells)}

    def aliases(source: Source) -> list[Alias]:
        column = "value" if source.metric == stem_of(path) else source.metric.lower()
        parts = ["collectd", plugin, *{name["type"]} - {plugin}, *{column} - {"value"}]
        ours = Source(
            "_".join(parts) + "_total" * (column in counters),
            tuple(sorted(pair for pair in labels.items() if all(pair))),
            "counter" if column in counters else "gauge",
        )
        return [Alias(source if is_asked_for(source, ours, options) else ours)]

    return aliases


def _is_counter(cells: Sequence[str]) -> bool:
    """collectd writes six decimals in a gauge or a rate. A spreadsheet drops them, but a gauge often falls."""
    numbers = [found[0] for cell in cells if (found := any_quantity(cell)) and isfinite(found[0])]
    if not numbers or any(map(_SIX_DECIMALS.search, cells)) or not all(number.is_integer() for number in numbers):
        return False
    steps = np.diff(numbers)
    return bool(_RISES_PER_RESET * ((steps < 0).sum() - 1) <= (steps > 0).sum())
