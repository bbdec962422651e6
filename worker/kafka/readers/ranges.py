"""Reads fixed ranges of a topic's committed records. It joins no group and commits nothing."""

import time
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np
from confluent_kafka import IsolationLevel, KafkaException, Message, TopicPartition
from confluent_kafka.admin import OffsetSpec  # type: ignore[attr-defined]
from numpy.typing import NDArray

from schemas.durations import format_duration
from schemas.errors import DriftbandError
from schemas.formats import Decoder
from schemas.samples import Samples
from worker.kafka.client import errors
from worker.kafka.client.batches import BATCH_RECORDS, PartitionId, Poller, decode, offset_of
from worker.kafka.client.configuration import Clients
from worker.kafka.client.offsets import list_offsets
from worker.kafka.client.topics import Topics

_POLL_SECONDS = 0.02
"""A poll that is not filled waits this out, as the last one of each range does."""
_POLL_BYTES = 1 << 19
"""So few records are still in the processor's cache when they are decoded."""
_PATIENCE = 4
"""Connect timeouts without a record, after which the brokers count as gone."""
_BUFFERED_RECORDS, _BUFFERED_BYTES = 300_000, 200_000_000
"""Bounds the memory of what is read ahead, whether records are small or large."""
_READING = {"enable.partition.eof": True, "queued.min.messages": 50_000, "queued.max.messages.kbytes": 32_768}


class Records(NamedTuple):
    """Consecutive records of one partition."""

    messages: list[Message]

    def decode(self, decoder: Decoder) -> Samples:
        return decode(decoder, self.messages)

    def offset(self, record: int) -> int:
        return offset_of(self.messages[record])

    def offsets(self) -> NDArray[np.int64]:
        # Only transactions and compaction leave gaps.
        if self.messages and self.offset(-1) - self.offset(0) == len(self.messages) - 1:
            return np.arange(self.offset(0), self.offset(-1) + 1)
        return np.fromiter(map(Message.offset, self.messages), np.int64, len(self.messages))

    def has_keys(self) -> bool:
        return any(map(Message.key, self.messages))


def visible_topics(topics: Topics) -> dict[str, int]:
    """Return the partition count of each topic that this user may see. Asking for one by name could be denied."""
    try:
        listed = topics.admin.list_topics(timeout=topics.clients.settings.connect_timeout / 1000).topics
    except KafkaException as error:
        raise errors.failed(error.args[0], "list topics") from None
    return {name: len(topic.partitions) for name, topic in listed.items()}


def committed_ranges(topics: Topics, topic: str) -> dict[int, range]:
    """Return each partition's offsets, up to its first open transaction. Raises DriftbandError."""
    count = topics.require(topic)
    firsts = _offsets(topics, topic, count, OffsetSpec.earliest())  # type: ignore[no-untyped-call]
    ends = _offsets(topics, topic, count, OffsetSpec.latest())  # type: ignore[no-untyped-call]
    return {number: range(firsts[number], ends[number]) for number in range(count)}


def offsets_at(topics: Topics, topic: str, count: int, time_ms: int) -> dict[int, int]:
    """Return each partition's first offset whose Kafka timestamp is not earlier, or -1 where it has none."""
    return _offsets(topics, topic, count, OffsetSpec.for_timestamp(time_ms))


def _offsets(topics: Topics, topic: str, count: int, which: OffsetSpec) -> dict[int, int]:
    wanted = {PartitionId(topic, number): which for number in range(count)}
    found = list_offsets(topics, wanted, IsolationLevel.READ_COMMITTED)
    return {partition_id.partition: offset for partition_id, offset in found.items()}


@dataclass(slots=True)
class _Cursor:
    left: range
    """The offsets still to fetch."""
    buffer: list[Message] = field(default_factory=list)
    is_paused: bool = False


class RangeReader:
    """What `take` returns depends on what it is asked, and never on how the fetches fell."""

    def __init__(self, clients: Clients, topic: str, ranges: Mapping[int, range]) -> None:
        self.notes: list[str] = []
        self._topic, self._patience_ms = topic, _PATIENCE * clients.settings.connect_timeout
        self._cursors = {number: _Cursor(offsets) for number, offsets in ranges.items()}
        self._consumer = clients.consumer(_READING)
        self._poller = Poller(self._consumer, one_topic=True, batch_bytes=_POLL_BYTES)
        self._assign()

    def take(self, partition: int, count: int = BATCH_RECORDS) -> Records:
        """Block until `count` records are there, or the range ends. Raises DriftbandError if the brokers go away."""
        cursor, since = self._cursors[partition], time.monotonic()
        while cursor.left and len(cursor.buffer) < count:
            self._set_paused(partition, False)
            before = cursor.left
            self._fetch(partition)
            if cursor.left != before:
                since = time.monotonic()
            elif time.monotonic() > since + self._patience_ms / 1000:
                raise DriftbandError(
                    f"No record of {PartitionId(self._topic, partition)} came for "
                    f"{format_duration(self._patience_ms)}, at offset {cursor.left.start}. "
                    "Check the brokers, or raise DRIFTBAND_CONNECT_TIMEOUT."
                )
        taken, cursor.buffer = cursor.buffer, cursor.buffer[count:]
        del taken[count:]
        return Records(taken)

    def drop(self, partition: int) -> None:
        """Fetch no more of a partition."""
        self._cursors[partition] = _Cursor(range(0), is_paused=self._cursors[partition].is_paused)
        self._set_paused(partition, True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._consumer.close()

    def _assign(self) -> None:
        self._consumer.assign(
            [TopicPartition(self._topic, n, c.left.start) for n, c in self._cursors.items() if c.left]
        )
        self._assigned = {number for number, cursor in self._cursors.items() if cursor.left}

    def _fetch(self, wanted: int) -> None:
        try:
            batch = self._poller.poll(_POLL_SECONDS)
        except errors.RejoinError as error:
            self._skip_deleted(error)
            return
        for (_, number), messages in batch.records.items():
            cursor = self._cursors[number]
            cursor.left = range(offset_of(messages[-1]) + 1, cursor.left.stop)
            del messages[bisect_left(messages, cursor.left.stop, key=offset_of) :]
            cursor.buffer += messages
            if not cursor.left or (number != wanted and self._is_full(cursor)):
                self._set_paused(number, True)
        for (_, number), end in batch.ends.items():
            cursor = self._cursors[number]
            cursor.left = range(max(cursor.left.start, end), cursor.left.stop)

    def _is_full(self, cursor: _Cursor) -> bool:
        record_bytes = len(cursor.buffer[-1]) if cursor.buffer else 0
        most = min(_BUFFERED_RECORDS, _BUFFERED_BYTES // max(record_bytes, 1))
        return len(cursor.buffer) * len(self._cursors) > most

    def _set_paused(self, partition: int, is_paused: bool) -> None:
        cursor = self._cursors[partition]
        if cursor.is_paused != is_paused and partition in self._assigned:
            cursor.is_paused = is_paused
            (self._consumer.pause if is_paused else self._consumer.resume)([TopicPartition(self._topic, partition)])

    def _skip_deleted(self, error: errors.RejoinError) -> None:
        """Retention goes on while we read, and takes the very records at which a backtest starts."""
        noted = len(self.notes)
        for number, cursor in self._cursors.items():
            partition_id = PartitionId(self._topic, number)
            try:
                first, _ = self._consumer.get_watermark_offsets(partition_id.at(0), self._patience_ms / 1000)
            except KafkaException as refusal:
                raise errors.failed(refusal.args[0], f"read the offsets of {partition_id}") from None
            if cursor.left and first > cursor.left.start:
                self.notes.append(
                    f"Offsets {cursor.left.start} to {first - 1} of {partition_id} were deleted during the run."
                )
                cursor.left = range(first, cursor.left.stop)
        if len(self.notes) == noted:
            raise DriftbandError(f"Cannot go on reading `{self._topic}`: {error}. Run the backtest again.")
        self._assign()
