"""Keeps the workers off an app's partitions while a command changes their state.

The command becomes the only member of the app's group. A worker that starts meanwhile gets no partition until the
command has left, and the command's commit is fenced as a worker's is.
"""

import threading
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress

from schemas.errors import DriftbandError
from worker.health import Step
from worker.kafka.client.batches import PartitionId
from worker.kafka.client.configuration import Clients
from worker.kafka.client.errors import RejoinError
from worker.kafka.client.output import Record
from worker.kafka.client.transactions import TIMEOUT_MS, TimeoutRefusedError, Transactions
from worker.kafka.consumer.group import Group
from worker.metrics import Metrics
from worker.settings.service import WorkerSettings

JOIN_SECONDS = 60
"""Far longer than an empty group takes to assign its partitions."""
TIMEOUTS_MS = (300_000, 60_000)
"""One transaction holds every partition's state, so a command asks for these before it makes do with a worker's."""
_INTERRUPTED = "A worker has started, so nothing was changed. Stop every worker, and run the command again."


class Lock:
    def __init__(self, group: Group) -> None:
        self._group = group
        self._owned: set[PartitionId] = set()

    def acquire(self, partition_ids: set[PartitionId]) -> None:
        self._group.join(self)
        deadline = time.monotonic() + JOIN_SECONDS
        while not self._owned >= partition_ids:
            self._group.poll(0.05)
            if time.monotonic() > deadline:
                raise DriftbandError(_INTERRUPTED)

    def commit(
        self, offsets: Mapping[PartitionId, int], records: Iterable[Record], topic_ids: Mapping[str, str]
    ) -> None:
        if not self._group.commit(offsets, records, topic_ids=topic_ids):
            raise DriftbandError(_INTERRUPTED)

    def take(self, partition_ids: list[PartitionId]) -> None:
        self._owned.update(partition_ids)

    def hand_over(self, partition_ids: list[PartitionId]) -> None:
        """Nothing is pending while the group is polled."""

    def drop(self, partition_ids: list[PartitionId]) -> None:
        self._owned.difference_update(partition_ids)


@contextmanager
def locked(settings: WorkerSettings, partition_ids: set[PartitionId]) -> Iterator[Lock]:
    """Raises DriftbandError."""
    # A static member would keep its partitions after it has gone.
    properties = {name: value for name, value in settings.kafka.items() if name != "group.instance.id"}
    settings = settings.model_copy(update={"kafka": properties})
    step = Step("state", Metrics(), threading.Event())
    try:
        with ExitStack() as stack:
            clients, transactions = _start_transactions(settings, step)
            stack.callback(transactions.close)
            group = Group(clients, settings.app_id, settings.watched_topics, transactions, step)
            stack.callback(group.close)
            lock = Lock(group)
            lock.acquire(partition_ids)
            yield lock
    except RejoinError as error:
        raise DriftbandError(
            f"{settings.redact(str(error))}. The change was made whole or not at all: see `driftband state list`."
        ) from None


def _start_transactions(settings: WorkerSettings, step: Step) -> tuple[Clients, Transactions]:
    """With the longest timeout that the broker allows."""

    def start(timeout_ms: int | str) -> tuple[Clients, Transactions]:
        unhurried = {"max.poll.interval.ms": "3600000", "transaction.timeout.ms": str(timeout_ms)}
        clients = Clients(settings.model_copy(update={"kafka": settings.kafka | unhurried}))
        # With one id for every run, the next settles the transaction that a killed one left open.
        transactions = Transactions(clients, f"{settings.app_id}-state-command", step)
        transactions.start()
        return clients, transactions

    for timeout_ms in TIMEOUTS_MS:
        with suppress(TimeoutRefusedError):
            return start(timeout_ms)
    return start(settings.kafka.get("transaction.timeout.ms", TIMEOUT_MS))
