"""The groups of some expressions: who their inputs are, and where their state is."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from detectors.kernels.compiling import Ints, Records
from schemas.promql.tree import Select
from schemas.samples import Labels, Source
from worker.engine.derived.expressions import Expression
from worker.engine.derived.kernels import records
from worker.engine.derived.kernels.feeding import State
from worker.engine.derived.kernels.records import CELL, INSTRUCTION, LATER, LIVE_GROUP, LIVE_WINDOW, NEVER, Function
from worker.engine.derived.kernels.windows import LEAST_LEAP_MS
from worker.engine.derived.marks import is_copy
from worker.engine.derived.program import Instruction, Member
from worker.engine.derived.saving import Saved, SavedGroup
from worker.engine.records import NONE, blank, grown, raw_bytes
from worker.engine.snapshot_codec.arrays import by_field_name, places_within

FIRST_CELLS = 2
"""Enough for a bare selector: the sample of the last round, and that of the next."""

GroupId = tuple[str, Labels, Labels]


@dataclass(slots=True, eq=False)
class Group:
    expression: Expression
    key: Labels
    marks: Labels
    slot: int
    windows: dict[Member, int] = field(default_factory=dict)
    outputs: list[Source] = field(default_factory=list)
    """What the last instructions of its program give."""

    @property
    def id(self) -> GroupId:
        return group_id(self.expression, self.key, self.marks)


def group_id(expression: Expression, key: Labels, marks: Labels) -> GroupId:
    """A group that only serves others is kept apart from the one whose results are judged."""
    return expression.name, key, marks if is_copy(marks) else ()


class Store:
    def __init__(self, expressions: Sequence[Expression]) -> None:
        self.by_id: dict[GroupId, Group] = {}
        self.by_slot: dict[int, Group] = {}
        self.groups, self.windows = np.zeros(0, LIVE_GROUP), np.zeros(0, LIVE_WINDOW)
        self.cells, self.code = np.zeros(0, CELL), np.zeros(0, INSTRUCTION)
        self.progress = np.zeros(1, records.PROGRESS)
        self.leaves = np.array([_leaf(leaf.select) for one in expressions for leaf in one.leaves], records.LEAF)
        firsts = np.cumsum([0, *(len(one.leaves) for one in expressions)]).tolist()
        self._first_leaves = dict(zip(expressions, firsts, strict=False))
        self._free_groups: list[int] = []
        self._free_windows: list[int] = []
        self._marks: dict[Labels, int] = {(): 0}
        self._window_slots = self._serial = self._code_used = 0

    def __len__(self) -> int:
        return self._window_slots - len(self._free_windows)

    def arrays(self) -> State:
        return self.groups, self.windows, self.leaves, self.cells, self.code

    def add_group(self, expression: Expression, key: Labels, marks: Labels) -> Group:
        group = self._place_group(expression, key, marks)
        stored = NEVER, LATER, NEVER, 0, LEAST_LEAP_MS, 0, 0, 0, 0, 0, 0, 0, False, True
        self.groups[group.slot] = *stored, expression.is_single, expression.depth, self.number(marks), NONE, 0, NONE
        return group

    def number(self, marks: Labels) -> int:
        return self._marks.setdefault(marks, len(self._marks))

    def remark(self, group: Group, marks: Labels) -> None:
        group.marks = marks
        self.groups["marks"][group.slot], self.groups["length"][group.slot] = self.number(marks), NONE

    def add_window(self, group: Group, member: Member) -> int:
        if not self._free_windows:
            self._free_windows.append(self._window_slots)
            self._window_slots += 1
            self.windows = grown(self.windows, self._window_slots)
        slot, state = self._free_windows.pop(), self.groups[group.slot]
        group.windows[member], leaf = slot, self._first_leaves[group.expression] + member[0]
        cells = self._take_cells(FIRST_CELLS)
        self._serial += 1
        stored = NEVER, 0, 0, NEVER, NEVER, NEVER, NEVER, 0, FIRST_CELLS, 0, 0, 0, 0, False
        self.windows[slot] = *stored, False, 0, leaf, state["windows"], cells, self._serial
        state["windows"], state["length"] = slot, NONE
        return slot

    def remove_windows(self, group: Group, members: Iterable[Member]) -> None:
        """The last one takes the group along."""
        gone = [group.windows.pop(member) for member in members]
        self.windows[gone] = 0
        self._free_windows += gone
        slots = [*group.windows.values(), NONE]
        self.windows["next"][slots[:-1]] = slots[1:]
        self.groups["windows"][group.slot], self.groups["length"][group.slot] = slots[0], NONE
        if not group.windows:
            del self.by_id[group.id], self.by_slot[group.slot]
            self._free_groups.append(group.slot)
            self.groups["start_ms"][group.slot] = LATER

    def set_program(self, group: Group, code: list[Instruction]) -> None:
        if self._code_used + len(code) > len(self.code):
            slots = [slot for slot in self.by_slot if self.groups["length"].item(slot) != NONE]
            lengths = self.groups["length"][slots]
            kept = self.code[np.repeat(self.groups["program"][slots], lengths) + places_within(lengths)]
            self.code, self._code_used = grown(kept, 2 * (len(kept) + len(code)) + 1), len(kept)
            self.groups["program"][slots] = lengths.cumsum() - lengths
        self.code[self._code_used : self._code_used + len(code)] = code
        self.groups["program"][group.slot], self.groups["length"][group.slot] = self._code_used, len(code)
        self._code_used += len(code)

    def make_room(self, cells: int) -> None:
        """Gather the rings, without the gaps that those which grew or ended have left."""
        slots = np.flatnonzero(self.windows["capacity"])
        held = self._cells_of(slots)
        self.cells = blank((2 * int(self.windows["capacity"].sum()) + 2 * cells,), CELL)
        self.progress["cells"] = 0
        self._lay_out(slots, held)

    def save(self, expression: Expression, groups: Iterable[Group]) -> Saved:
        ordered = sorted(groups, key=lambda group: group.id)
        listed = [SavedGroup(group.key, group.marks, sorted(group.windows)) for group in ordered]
        slots = [group.windows[member] for group, one in zip(ordered, listed, strict=True) for member in one.members]
        states = by_field_name(self.groups[[group.slot for group in ordered]], records.GROUP)
        windows = by_field_name(self.windows[slots], records.WINDOW)
        return Saved(expression.record, expression.tree, listed, states, windows, self._cells_of(np.array(slots, int)))

    def load(self, expression: Expression, saved: Saved) -> None:
        """None of the groups may be here already."""
        sizes = np.array([len(group.members) for group in saved.groups], int)
        first, slots = self._window_slots, self._window_slots + np.arange(len(saved.windows))
        windows, states = by_field_name(saved.windows, LIVE_WINDOW), by_field_name(saved.states, LIVE_GROUP)
        windows["leaf"] = [self._first_leaves[expression] + one[0] for group in saved.groups for one in group.members]
        windows["serial"], windows["next"] = self._serial + 1 + slots - first, slots + 1
        windows["next"][sizes.cumsum() - 1] = NONE
        states["is_single"], states["depth"], states["length"] = expression.is_single, expression.depth, NONE
        states["marks"] = [self.number(group.marks) for group in saved.groups]
        states["windows"] = first + sizes.cumsum() - sizes
        self.make_room(int(windows["capacity"].sum()))
        self._serial, self._window_slots = self._serial + len(slots), first + len(slots)
        self.windows = grown(self.windows, self._window_slots)
        self.windows[slots] = windows
        self._lay_out(slots, saved.cells)
        places = []
        for (key, marks, members), start in zip(saved.groups, states["windows"].tolist(), strict=True):
            group = self._place_group(expression, key, marks)
            group.windows = {member: slot for slot, member in enumerate(members, start)}
            places.append(group.slot)
        self.groups[places] = states

    def _place_group(self, expression: Expression, key: Labels, marks: Labels) -> Group:
        group = Group(expression, key, marks, self._free_groups.pop() if self._free_groups else len(self.by_slot))
        self.by_id[group.id] = self.by_slot[group.slot] = group
        self.groups = grown(self.groups, group.slot + 1)
        return group

    def _take_cells(self, count: int) -> int:
        if self.progress["cells"].item() + count > len(self.cells):
            self.make_room(records.MOST_CELLS)
        start: int = self.progress["cells"].item()
        self.progress["cells"] = start + count
        return start

    def _cells_of(self, slots: Ints) -> Records:
        """Each window's, from the oldest on."""
        counts = self.windows["count"][slots].astype(int)
        start, head, capacity = (np.repeat(self.windows[name][slots], counts) for name in ("cells", "head", "capacity"))
        taken: Records = raw_bytes(self.cells).take(start + (head + places_within(counts)) % capacity, axis=0)
        return taken.view(CELL).reshape(-1)

    def _lay_out(self, slots: Ints, cells: Records) -> None:
        counts, capacities = (self.windows[name][slots].astype(int) for name in ("count", "capacity"))
        starts = self.progress["cells"].item() + capacities.cumsum() - capacities
        self.windows["cells"][slots], self.windows["head"][slots] = starts, 0
        raw_bytes(self.cells)[np.repeat(starts, counts) + places_within(counts)] = raw_bytes(cells)
        self.progress["cells"] += capacities.sum()


def _leaf(select: Select) -> tuple[int, int, int, int, float]:
    function = Function[select.function.removesuffix("_over_time").upper()]
    slice_ms = max(select.range_ms // records.SLICES, select.offset_ms // records.OFFSET_SLICES)
    return function, select.range_ms, select.offset_ms, slice_ms, select.number
