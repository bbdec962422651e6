"""Numbers as spreadsheets and dashboards write them: `1.234,5`, `1 234.5`, `63 °C`, `N/A`."""

import math
import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from schemas.errors import DriftbandError
from schemas.formats.parsing.fields import Refusal, shown
from worker.files.tables import units
from worker.files.tables.units import Unit

_NOTHING = {"", "-", "–", "—", "null", "none", "nil", "undefined", "na", "n/a", "#n/a", "[n/a]", "<na>", "\\n"}
_NOTHING |= {"no data", "not supported", "[not supported]", "[not found]", "[insufficient permissions]"}
_NOTHING |= {"[unknown error]", "[gpu is lost]", "[gpu requires reset]", "err!"}  # What nvidia-smi says of a dead GPU.
_WORDS = {"true": 1.0, "false": 0.0, "nan": math.nan, "#div/0!": math.nan, "#num!": math.nan}
_WORDS |= {sign + word: math.inf for sign in ("", "+", "-") for word in ("inf", "infinity", "∞")}
_SAME_CHARACTER = str.maketrans("−\u00a0\u202f\u2009’", "-   '") | {
    wide: wide - 0xFEE0 for wide in range(0xFF0B, 0xFF1A)
}
_NUMBER = re.compile(
    r"(?P<sign>[-+]?)[$€£]?(?P<digits>(?>(?:[.,' ]?[0-9]++)+)[.,]?+)(?>(?P<exponent>[eE][-+]?[0-9]++)?)"
    r"(?P<gap> ?)(?P<unit>(?:[^\W\d_]|[%°€$£])[^0-9]{0,20})?"
)
_DIGITS = {
    ".": re.compile(r"(?:[0-9]*|[1-9][0-9]{0,2}(?:(?:,[0-9]{2})*(?:[,' ][0-9]{3})+))(?:\.[0-9]*)?"),
    ",": re.compile(r"(?:[0-9]*|[1-9][0-9]{0,2}(?:[.' ][0-9]{3})+)(?:,[0-9]*)?"),
}
"""By decimal mark, the digits that are a number under it."""
_WITHOUT_GROUPING = {".": str.maketrans("", "", ",' "), ",": str.maketrans(",", ".", ".' ")}


class Values(NamedTuple):
    """One column of a stretch of rows."""

    numbers: NDArray[np.float64]
    """NaN where a cell is empty or unreadable."""
    empty: NDArray[np.bool_]
    faults: dict[int, Refusal]


class DecimalMark:
    """A file's decimal mark, settled by the first cells that can be read in one way only."""

    def __init__(self, given: str | None, delimiter: str, file_name: str) -> None:
        self.mark = given
        self._delimiter = delimiter
        self._file_name = file_name

    def settle(self, cells: Iterable[str]) -> None:
        """Raises DriftbandError when every cell that has a mark can be read in both ways."""
        votes = dict.fromkeys(_DIGITS, 0)
        doubtful = None
        for cell in () if self.mark else cells:
            if ("." in cell or "," in cell) and (number := _number_in(cell)):
                fitting = [mark for mark, digits in _DIGITS.items() if digits.fullmatch(number["digits"])]
                if len(fitting) == 1:
                    votes[fitting[0]] += 1
                    if votes[fitting[0]] > 20:
                        break
                elif fitting:
                    doubtful = doubtful or cell
        if any(votes.values()):
            self.mark = max(votes, key=votes.__getitem__)
        elif doubtful:
            self.mark = self._usual_mark(doubtful)

    def _usual_mark(self, cell: str) -> str:
        usual = "," if self._delimiter == ";" else "."
        if usual not in cell:
            raise DriftbandError(
                f"{self._file_name}: {shown(cell)} can be a fraction or a number of thousands. Name the file's "
                "decimal mark with `--decimal .` or `--decimal ,`."
            )
        return usual


class NumberColumn:
    def __init__(self, name: str, decimal: DecimalMark) -> None:
        self._name = name
        self._decimal = decimal
        self._unit: Unit | None = None

    def read(self, cells: Sequence[str]) -> Values:
        self._decimal.settle(cells)
        if self._unit is None or self._unit.factor == 1:
            try:
                values = self._read_clean(cells)
            except ValueError:
                pass
            else:
                self._unit = self._unit or (None if values.empty.all() else Unit(""))
                return values
        return self._read_each(cells)

    def _read_clean(self, cells: Sequence[str]) -> Values:
        if self._decimal.mark == ",":
            cells = [cell.replace(".", "?").replace(",", ".") for cell in cells]
        empty = np.zeros(len(cells), np.bool_)
        if "" in cells:
            empty = np.array([not cell for cell in cells])
            cells = [cell or "nan" for cell in cells]
        return Values(np.fromiter(map(float, cells), np.float64, len(cells)), empty, {})

    def _read_each(self, cells: Sequence[str]) -> Values:
        values = Values(np.full(len(cells), np.nan), np.zeros(len(cells), np.bool_), {})
        read = {cell: quantity(cell, self._decimal.mark or ".") for cell in dict.fromkeys(cells)}
        self._unit = self._unit or _common_unit(
            [found[1] for found in read.values() if found and math.isfinite(found[0])]
        )
        for row, cell in enumerate(cells):
            if found := read[cell]:
                number, unit = found
                own = self._unit or unit
                if unit.base == own.base or not unit.base or not own.base:
                    values.numbers[row] = number if unit == own else number * unit.factor / own.factor
                    continue
            if is_nothing(cell):
                values.empty[row] = True
            else:
                detail = f"{shown(cell)} in column {shown(self._name)} is not a number like the column's others"
                values.faults[row] = Refusal("bad_value", detail)
        return values


def quantity(cell: str, mark: str) -> tuple[float, Unit] | None:
    """Read a cell as a number and its unit."""
    if (word := _WORDS.get(cell.strip().lower())) is not None:
        return word, Unit("")
    number = _number_in(cell)
    if not number or not _DIGITS[mark].fullmatch(number["digits"]):
        return None
    digits = number["digits"].translate(_WITHOUT_GROUPING[mark])
    return float(f"{number['sign']}{digits}{number['exponent'] or ''}"), units.unit_of(number["unit"] or "")


def any_quantity(cell: str) -> tuple[float, Unit] | None:
    """Read a cell under whichever decimal mark fits it."""
    return quantity(cell, ".") or quantity(cell, ",")


def is_nothing(cell: str) -> bool:
    return cell.strip().lower() in _NOTHING


def are_numbers(cells: Sequence[str]) -> bool:
    """Whether most of a column's filled cells are numbers, under either decimal mark."""
    filled = [cell for cell in cells if not is_nothing(cell)]
    filled = filled[:: len(filled) // 25 + 1]
    return 2 * sum(bool(any_quantity(cell)) for cell in filled) >= len(filled)


def _number_in(cell: str) -> re.Match[str] | None:
    text = cell.translate(_SAME_CHARACTER).strip().removeprefix("'")
    if text.endswith("-") or (text.startswith("(") and text.endswith(")")):  # How accountants write a negative.
        text = "-" + text[:-1].removeprefix("(")
    number = _NUMBER.fullmatch(text)
    # Without a space before it only a known unit counts, or the id `3fa` would be a number.
    if number and number["unit"] and not number["gap"] and number["unit"].split()[0] not in units.KNOWN:
        return None
    return number


def _common_unit(found: list[Unit]) -> Unit | None:
    """A column in one unit keeps it. One that mixes prefixes is brought to the unit without a prefix."""
    if len(set(found)) == 1 and found[0].base:
        return found[0]
    return Unit(next((unit.base for unit in found if unit.base), "")) if found else None
