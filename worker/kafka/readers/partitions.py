"""Reads a stretch of one partition to its end, outside any group, for the commands that look and then exit."""

import time
from bisect import bisect_left
from collections.abc import Iterator
from typing import Self

from confluent_kafka import Message

from schemas.errors import DriftbandError
from worker.kafka.client.batches import PartitionId, Poller, offset_of, wake
from worker.kafka.client.configuration import Clients
from worker.kafka.client.errors import HANGING

Messages = list[Message]

STALLED_SECONDS = 90
"""Outlasts a transaction that a dead client left open, at the usual timeout of a minute."""


class PartitionReader:
    """Raises DriftbandError."""

    def __init__(self, clients: Clients, group: str) -> None:
        own = {"enable.partition.eof": True, "fetch.wait.max.ms": 20, "auto.offset.reset": "earliest"}
        # The client looks its group up although it never joins, so name one that the user may see.
        self._consumer = clients.consumer({**own, "group.id": group})
        self._poller = Poller(self._consumer)

    def read(self, partition_id: PartitionId, offsets: range, patient: bool = True) -> Iterator[Messages]:
        """Yield the committed records. Unless `patient`, stop short at a transaction that is still open."""
        if not offsets:
            return
        self._consumer.assign([partition_id.at(offsets.start)])
        position, moved_at = offsets.start, time.monotonic()
        while position < offsets.stop:
            if position == offsets.start:
                wake(self._consumer, partition_id)
            batch = self._poller.poll(0.02)
            if messages := batch.records.get(partition_id):
                position = offset_of(messages[-1]) + 1
                if wanted := messages[: bisect_left(messages, offsets.stop, key=offset_of)]:
                    yield wanted
                moved_at = time.monotonic()
            if partition_id in batch.ends:
                position = max(position, batch.ends[partition_id]) if patient else offsets.stop
            if time.monotonic() > moved_at + STALLED_SECONDS:
                raise DriftbandError(
                    f"Reading {partition_id} is stuck at offset {position}. Check the brokers. {HANGING}"
                )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close()
