"""Merges the partitions of an unkeyed topic in event time. Pure: the caller supplies the clock.

Each partition is a lane, and keeps its own order. A sample is released once every lane has come as far in event
time. A lane with a backlog is always waited for. A lane at its end is waited for only for a while, since it may just
be idle, or hold a host whose clock is wrong. A lane that another process reads is waited for in the same way.
"""

from collections.abc import Collection, Hashable, Mapping
from types import MappingProxyType
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

Key = TypeVar("Key", bound=Hashable)
Times = NDArray[np.int64]

NEVER = -(2**62)
LOOKAHEAD = 2048
"""A time is wild if most of the samples that follow it, within this many, are earlier."""
WILD_MS = 60_000
"""By how much they must be earlier."""
_PROBES = 5
"""Of those samples are looked at. An odd number has a majority."""
_CATCHING_UP_MS = 2000
"""Of event time in a second. A live lane makes half of that, however wrong its clock is."""
HELD_SAMPLES = 300_000
"""About how many samples all lanes together hold, if the caller stops feeding those that are full."""


class _Lane:
    def __init__(self) -> None:
        self.items: NDArray[Any] = np.empty(0, object)
        self.offsets: Times = np.empty(0, np.int64)
        self.due: Times = np.empty(0, np.int64)
        """When each held sample may go. It never falls, and a wild time takes that of the sample before it."""
        self.newest = NEVER
        self.surely_reached = NEVER
        """Leaves out the last samples, since nothing follows them yet that would show them to be wild."""
        self.behind_since: tuple[float, int] | None = None
        self._recent: Times = np.empty(0, np.int64)

    def add(self, time_ms: Times, offsets: Times, items: NDArray[Any]) -> None:
        unsettled = min(len(self.due), len(self._recent))
        times = np.concatenate((self._recent[len(self._recent) - unsettled :], time_ms))
        trusted = np.where(_is_wild(times), NEVER, times)
        self.due = np.maximum.accumulate(np.concatenate((self.due[: len(self.due) - unsettled], trusted)))
        self.items = np.concatenate((self.items, items)) if len(self.items) else items
        self.offsets = np.concatenate((self.offsets, offsets))
        self._recent = np.concatenate((self._recent, time_ms))[-LOOKAHEAD:]
        self.newest = int(self.due[-1])
        if len(self._recent) == LOOKAHEAD:
            settled = int(self.due[-LOOKAHEAD]) if len(self.due) >= LOOKAHEAD else NEVER
            self.surely_reached = max(settled, min(self.newest, int(np.sort(self._recent)[LOOKAHEAD // 2 - 1])))

    def take(self, horizon: int) -> tuple[Times, NDArray[Any]]:
        """Remove the records whose first sample is due. A record goes whole, because one offset stands for it."""
        count = int(np.searchsorted(self.due, horizon, "right"))
        if count:
            count = int(np.searchsorted(self.offsets, self.offsets[count - 1], "right"))
        taken = self.due[:count], self.items[:count]
        self.due, self.items, self.offsets = self.due[count:], self.items[count:], self.offsets[count:]
        return taken


class Merge(Generic[Key]):
    """`slack_ms` is how far the others may run ahead of a lane at its end before they wait `wait_seconds` for it.

    `lead_ms` is how far they may run ahead of another process's lane. Without a lead, no process could go first.
    """

    def __init__(self, slack_ms: int, wait_seconds: float, lead_ms: int = 0) -> None:
        self.awaited: Key | None = None
        """Another process's lane whose backlog held up the last release."""
        self._lanes: dict[Key, _Lane] = {}
        self._others: dict[Key, _Lane] = {}
        self._slack_ms, self._lead_ms = slack_ms, lead_ms
        self._wait_seconds = wait_seconds

    def open(self, key: Key) -> None:
        self._lanes[key] = _Lane()

    def add(self, key: Key, time_ms: Times, offsets: Times, items: NDArray[Any]) -> None:
        """Take a lane's next samples: the time of each, the offset of its record, and what to release for it."""
        if len(items):
            self._lanes[key].add(time_ms, offsets, items)

    def fullness(self, key: Key) -> float:
        """At 1 or more, the lane is so far ahead that the caller should stop feeding it."""
        return len(self._lanes[key].due) / max(4 * LOOKAHEAD, HELD_SAMPLES // len(self._lanes))

    def first_held(self, key: Key) -> int | None:
        """Return the offset of the lane's first record that has not been released."""
        offsets = self._lanes[key].offsets
        return int(offsets[0]) if len(offsets) else None

    def held(self) -> list[NDArray[Any]]:
        """The items that have not been released, which the caller may change in place."""
        return [lane.items for lane in self._lanes.values() if len(lane.items)]

    def reached(self, key: Key, is_at_end: bool) -> int:
        """The time before which a lane has nothing more to release."""
        lane = self._lanes[key]
        first = int(lane.due[0]) if len(lane.due) else lane.newest
        return max(first if is_at_end else min(first, lane.surely_reached), 0)

    def release(
        self, at_end: Collection[Key], now: float, others: Mapping[Key, int] = MappingProxyType({})
    ) -> NDArray[Any]:
        """Return the items that may go, in order. With every lane at its end and no wait, that is all of them.

        `others` has what the lanes of other processes have `reached`.
        """
        newest = max((lane.newest for lane in self._lanes.values()), default=NEVER)
        horizon = newest
        for key, lane in self._lanes.items():
            is_awaited = self._is_awaited(lane, newest, now)
            if key not in at_end:
                horizon = min(horizon, lane.surely_reached)
            elif is_awaited:
                horizon = min(horizon, lane.newest + self._slack_ms)
        horizon = self._keep_pace(others, at_end, horizon, newest, now)
        taken = [part for lane in self._lanes.values() if len((part := lane.take(horizon))[0])]
        if not taken:
            return np.empty(0, object)
        due, items = (np.concatenate(column) for column in zip(*taken, strict=True))
        merged: NDArray[Any] = items[np.argsort(due, kind="stable")]
        return merged

    def _keep_pace(
        self, others: Mapping[Key, int], at_end: Collection[Key], horizon: int, newest: int, now: float
    ) -> int:
        self._others, self.awaited = {key: self._others.get(key) or _Lane() for key in others}, None
        for key, lane in self._others.items():
            lane.newest = others[key]
            is_awaited = self._is_awaited(lane, newest, now)
            if (is_awaited or key not in at_end) and lane.newest + self._lead_ms < horizon:
                horizon, self.awaited = lane.newest + self._lead_ms, None if key in at_end else key
        return horizon

    def _is_awaited(self, lane: _Lane, newest: int, now: float) -> bool:
        """Whether the lane is behind and its wait has not run out. The wait starts anew while it is catching up."""
        if lane.newest + self._slack_ms >= newest:
            lane.behind_since = None
            return False
        since, reached = lane.behind_since or (now, NEVER)
        is_catching_up = lane.newest - reached > _CATCHING_UP_MS * max(self._wait_seconds, now - since)
        if lane.behind_since is None or is_catching_up:
            lane.behind_since = since, reached = now, lane.newest
        return now - since < self._wait_seconds


def _is_wild(times: Times) -> NDArray[np.bool_]:
    """Judge each time by the next few samples, which finds a lone one, and by a few spread further, for a run."""
    if (np.maximum.accumulate(times) - times).max() <= WILD_MS:
        return np.zeros(len(times), np.bool_)
    index = np.arange(len(times))
    following = np.minimum(len(times) - 1 - index, LOOKAHEAD)
    limit = times - WILD_MS
    near, far = np.zeros((2, len(times)), np.int8)
    for probe in range(1, _PROBES + 1):
        near += times[index + np.minimum(following, probe)] < limit
        far += times[index + (following * probe + _PROBES - 1) // _PROBES] < limit
    wild: NDArray[np.bool_] = np.maximum(near, far) > _PROBES // 2
    return wild
