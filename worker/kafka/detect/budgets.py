"""Shares a worker's memory among its partitions.

None has a budget until they fill the series' share together. Then each keeps the series that it knows, and gets an
equal part of what is left. A budget changes only in a commit with the partition's snapshot, so a replay keeps to it.
"""

import time
from typing import Protocol
from weakref import WeakSet, WeakValueDictionary

from worker import memory
from worker.engine.snapshot_codec.gathering import Gathered
from worker.logs import Every

SHARE_AGAIN_SECONDS = 15
"""Each time costs a snapshot of every partition."""
MEASURE_SECONDS = 0.2
"""While nothing grows, only what goes changes the figures."""
SHARED, OVERSHOOT = 0.95, 16 << 10
"""Budgets add up to less than the room, and by a series each, or the last to fill would be cut again and again."""
WORTH_RAISING = 1.25
"""A partition that is full has the memory shared out again when it would get this many times its spare."""
RESTORED_BETWEEN = 32 * memory.MIB
"""Sharing out looks at every series, so a restore that does not fit does it only each time it has grown so much."""
LEAST_SPARE = memory.MIB
"""About a hundred series, which are not worth a snapshot."""


class Holder(Protocol):
    @property
    def weight(self) -> int:
        """The bytes that its series are reckoned to take."""

    def known_weight(self) -> int: ...

    def fit(self, spare: int) -> None:
        """Keep within so many bytes of the known weight. Below 0, known series must go."""


class Reader(Holder, Protocol):
    @property
    def idle_sources(self) -> int:
        """The bytes that `forget_sources` would free for good."""

    def forget_sources(self) -> None: ...


class Budgets:
    """Holds its holders weakly: one that is dropped gives up its part."""

    def __init__(self, shares: memory.Shares) -> None:
        self.shares = shares
        self._holders: WeakValueDictionary[int, Holder] = WeakValueDictionary()
        self._readers: WeakSet[Reader] = WeakSet()
        self._shared_at = float("-inf")
        self._measurings = Every(MEASURE_SECONDS)
        self._weight = self._weight_when_shared = self._room = 0

    def add(self, reader: Reader) -> None:
        self._holders[id(reader)] = reader
        self._readers.add(reader)

    def gather(self) -> Gathered:
        """Somewhere to put a snapshot's records. It counts for as long as it is kept."""
        gathered = Gathered(self._trim_if_short)
        self._holders[id(gathered)] = gathered
        return gathered

    def spare(self) -> int:
        """How much all partitions together may still grow by."""
        if self._measurings.due():
            self._measure()
        return max(self._room - self._weight, 0)

    def keep_to_limit(self) -> None:
        """Call this whenever a holder or its decoder has grown. A restore brings series that nothing has admitted."""
        self._measure()
        idle = {reader: reader.idle_sources for reader in self._readers}
        if sum(idle.values()) > self.shares.sources + self.spare() // 4:
            max(idle, key=idle.__getitem__).forget_sources()
        is_restoring = len(self._holders) > len(self._readers)
        is_crowded = self._weight > max(self._room, self._weight_when_shared + RESTORED_BETWEEN)
        if self._weight > self.shares.known_series or (is_restoring and is_crowded):
            self._share_out()

    def note_full(self, holder: Holder, is_cut: bool) -> None:
        """The holder has refused a series: for want of `spare` if it `is_cut`, and else by its own budget."""
        if time.monotonic() >= self._shared_at + SHARE_AGAIN_SECONDS:
            self._shared_at = time.monotonic()
            has = max(holder.weight - holder.known_weight(), LEAST_SPARE)
            if is_cut or self._spares()[id(holder)] > WORTH_RAISING * has:
                self._share_out()

    def _measure(self) -> None:
        headroom = self._trim_if_short()
        self._weight = sum(holder.weight for holder in self._holders.values())
        self._weight_when_shared = min(self._weight_when_shared, self._weight)
        # Weights are estimates, so the process's measured size has the last word.
        self._room = min(self.shares.series, max(self._weight + headroom, self.shares.least_series))

    def _spares(self) -> dict[int, int]:
        known = {key: holder.known_weight() for key, holder in self._holders.items()}
        total = sum(known.values())
        if (excess := total - self.shares.known_series) > 0:
            return {key: -(excess + LEAST_SPARE) * own // total for key, own in known.items()}
        return dict.fromkeys(known, max(int(SHARED * (self._room - total)) // len(known) - OVERSHOOT, 0))

    def _share_out(self) -> None:
        self._shared_at = time.monotonic()
        holders = dict(self._holders)
        for key, spare in self._spares().items():
            holders[key].fit(spare)
        memory.trim()
        self._measure()
        self._weight_when_shared = self._weight

    def _trim_if_short(self) -> int:
        """Returns the headroom."""
        if (headroom := self.shares.headroom()) >= memory.BUFFER_BYTES + self.shares.inflating:
            return headroom
        memory.trim()
        return self.shares.headroom()
