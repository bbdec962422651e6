"""The state of an expression outside any engine, and as records of a snapshot.

An expression is packed as one value, and that is cut into records: `derived/NAME/0`, `derived/NAME/1` and so on.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import compress, count, takewhile
from typing import Any, NamedTuple

import msgspec
import numpy as np

from detectors.kernels.compiling import Records
from detectors.migrations import Migrations, UnknownFieldError, migrate
from schemas.promql.tree import Node
from schemas.samples import Labels
from schemas.snapshots import (
    PIECE_BYTES,
    CorruptSnapshotError,
    Layout,
    NewerSnapshotError,
    describe_layout,
    pack,
    read_layout,
    section_key,
    unpack,
)
from worker.engine.derived.expressions import Expression
from worker.engine.derived.kernels import records
from worker.engine.derived.program import Member
from worker.engine.records import raw_bytes
from worker.engine.snapshot_codec.arrays import by_field_name

SECTION = "derived"


class SavedGroup(NamedTuple):
    key: Labels
    marks: Labels
    members: list[Member]


class Saved(NamedTuple):
    """The windows are in the order of the groups' members, and the cells in that of the windows."""

    record: str
    tree: Node
    groups: list[SavedGroup]
    states: Records
    windows: Records
    cells: Records

    def only(self, chosen: Sequence[bool]) -> "Saved":
        of_windows = np.repeat(np.array(chosen, bool), [len(group.members) for group in self.groups])
        return self._replace(
            groups=list(compress(self.groups, chosen)),
            states=self.states[np.array(chosen, bool)],
            windows=self.windows[of_windows],
            cells=self.cells[np.repeat(of_windows, self.windows["count"])],
        )


class _Header(msgspec.Struct, forbid_unknown_fields=True):
    """Followed by the groups' records, the windows' and the cells'."""

    labels: list[Labels]
    groups: list[tuple[Labels, Labels, list[tuple[int, str, int]]]]
    """Key, marks and members. A member's labels are a place in `labels`."""
    group_layout: Layout
    window_layout: Layout
    cell_layout: Layout


class Sweeps(msgspec.Struct, forbid_unknown_fields=True):
    """For each depth, how many samples are left until the next sweep, and the time of the last."""

    stages: list[tuple[int, int]]


_HEADERS, _SWEEPS = msgspec.json.Decoder(_Header), msgspec.json.Decoder(Sweeps)
_SWEEPS_KEY = section_key(SECTION)


def write_sweeps(sweeps: Sweeps) -> dict[bytes, bytes]:
    return {_SWEEPS_KEY: pack(sweeps)}


def read_sweeps(stored: Mapping[bytes, bytes]) -> Sweeps:
    if _SWEEPS_KEY not in stored:
        raise CorruptSnapshotError(_SWEEPS_KEY, "it is missing, although the rules derive series")
    sweeps: Sweeps = unpack(_SWEEPS_KEY, stored[_SWEEPS_KEY], _SWEEPS)[0]
    return sweeps


def write(name: str, saved: Saved) -> Iterator[tuple[bytes, bytes]]:
    places: dict[Labels, int] = {}
    groups = [
        (key, marks, [(leaf, metric, places.setdefault(labels, len(places))) for leaf, metric, labels in members])
        for key, marks, members in saved.groups
    ]
    arrays = saved.states, saved.windows, saved.cells
    header = _Header(list(places), groups, *(describe_layout(array.dtype) for array in arrays))
    value = pack(header, *(raw_bytes(array).tobytes() for array in arrays))
    for number, start in enumerate(range(0, len(value), PIECE_BYTES)):
        yield section_key(SECTION, f"{name}/{number}"), value[start : start + PIECE_BYTES]


def read(expression: Expression, stored: Mapping[bytes, bytes]) -> Saved | None:
    """Raises DriftbandError."""
    keys = list(takewhile(stored.__contains__, (section_key(SECTION, f"{expression.name}/{n}") for n in count())))
    if not keys:
        return None
    header, data = unpack(keys[0], b"".join(map(stored.__getitem__, keys)), _HEADERS)
    try:
        groups = [
            SavedGroup(key, marks, [(leaf, metric, header.labels[place]) for leaf, metric, place in members])
            for key, marks, members in header.groups
        ]
        inputs = sum(len(group.members) for group in groups)
        states, data = _array(data, len(groups), header.group_layout, records.GROUP, records.GROUP_MIGRATIONS)
        windows, data = _array(data, inputs, header.window_layout, records.WINDOW, records.WINDOW_MIGRATIONS)
        cells, _ = _array(data, int(windows["count"].sum()), header.cell_layout, records.CELL, records.CELL_MIGRATIONS)
    except UnknownFieldError as error:
        raise NewerSnapshotError(str(error)) from None
    except (IndexError, KeyError, TypeError, ValueError) as error:
        raise CorruptSnapshotError(keys[0], f"its header does not describe it ({error!r})") from None
    return Saved(expression.record, expression.tree, groups, states, windows, cells)


def _array(
    data: memoryview, length: int, stored: Layout, known: np.dtype[Any], migrations: Migrations
) -> tuple[Records, memoryview]:
    layout = migrate(read_layout(stored), known, migrations)
    return by_field_name(np.frombuffer(data, layout, length), known), data[length * layout.itemsize :]
