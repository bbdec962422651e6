"""What the relay's loop asks of a destination, and of its work on one partition."""

from abc import ABC, abstractmethod
from typing import Protocol

from worker.kafka.client.batches import PartitionId
from worker.kafka.consumer.subscription import Assigned, Bookmark
from worker.relay.received import Received

Refused = tuple[Received, str]
"""An event that will never be taken, and why."""


class Outbox(ABC):
    """What one partition owes. It first reads up to `history_end` to learn what is open, sending nothing."""

    def __init__(self, assigned: Assigned, read_from: int, history_end: int) -> None:
        self.position = max(read_from, assigned.held.start)
        """The next offset to read."""
        self.news_from = assigned.bookmark.offset if assigned.bookmark else assigned.held.stop
        """The records before it were dealt with, or written before the first start."""
        self.history_end = history_end
        self.is_running = False

    def reach(self, offset: int) -> None:
        """Note that no record before `offset` is still to come."""
        self.position = max(self.position, offset)
        if not self.is_running and self.position >= self.history_end:
            self._end_history()
            self.is_running = True

    @property
    def is_full(self) -> bool:
        return False

    @property
    @abstractmethod
    def waiting(self) -> int:
        """How many deliveries are owed."""

    @abstractmethod
    def add(self, event: Received) -> None: ...

    @abstractmethod
    def bookmark(self) -> Bookmark | None:
        """Return what may be committed now."""

    @abstractmethod
    def _end_history(self) -> None: ...


class Destination(Protocol):
    def take(self, assigned: list[Assigned]) -> dict[PartitionId, Outbox]:
        """Called at every rebalance, also with no partitions."""

    def drop(self, partition_ids: list[PartitionId], are_lost: bool) -> None: ...

    def collect(self, seconds: float = 0) -> list[Refused]:
        """Take in the answers that have come, or that come within this time."""

    def send(self) -> None:
        """Start the requests that are due, without waiting."""

    def close(self) -> None: ...
