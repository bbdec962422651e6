"""A consumer group that reads events at least once, and commits how far they were delivered."""

import re
import time
from collections.abc import Mapping, Sequence
from functools import partial
from typing import NamedTuple, Protocol

import structlog
from confluent_kafka import KafkaError, KafkaException, Message, TopicPartition

from worker.health import Step
from worker.kafka.client import errors
from worker.kafka.client.batches import PartitionId, Poller, offset_of, time_of
from worker.kafka.client.configuration import Clients
from worker.kafka.client.errors import RejoinError
from worker.kafka.client.offsets import REQUEST_SECONDS, topic_in, with_topic
from worker.kafka.client.topic_ids import TopicIds, differs
from worker.kafka.consumer.membership import Membership, protocol_properties
from worker.kafka.consumer.rebalances import Rebalances
from worker.kafka.consumer.reports import Reports

log = structlog.get_logger()

_NOTE = "driftband relay "
"""A commit's metadata is this and a number. Tools that reset offsets leave it out."""


class Record(NamedTuple):
    partition_id: PartitionId
    offset: int
    written: float
    """When, in epoch seconds."""
    headers: dict[str, str]
    value: bytes

    @classmethod
    def of(cls, partition_id: PartitionId, message: Message) -> "Record":
        milliseconds = time_of(message)
        headers = {name: _text(value) for name, value in dict(message.headers() or ()).items()}
        written = time.time() if milliseconds is None else milliseconds / 1000
        return cls(partition_id, offset_of(message), written, headers, message.value() or b"")


class Bookmark(NamedTuple):
    offset: int
    """Every record before it has been dealt with."""
    note: int | None
    """Another offset, which the next owner needs to take up the work."""


class Assigned(NamedTuple):
    partition_id: PartitionId
    held: range
    """The offsets that can be read now."""
    bookmark: Bookmark | None
    topic_id: str = ""
    is_replaced: bool = False
    """Whether the topic was made anew since the bookmark, or since this process began to read it."""


class Subscriber(Protocol):
    """Is told of partitions from inside `Subscription.poll`."""

    def take(self, assigned: list[Assigned]) -> Mapping[PartitionId, int]:
        """Return the offset from which to read each. Called at every rebalance, also with none."""

    def drop(self, partition_ids: list[PartitionId], are_lost: bool) -> None:
        """Lost partitions were not asked for by the group: this member was out of touch with it."""


class Subscription:
    """`poll` raises DriftbandError for what the user must mend, and RejoinError when it must be made anew."""

    def __init__(
        self, clients: Clients, group: str, topics: Sequence[str], ids: TopicIds, step: Step, reports: Reports
    ) -> None:
        own = {"group.id": group, "enable.partition.eof": True, "on_commit": self._on_commit}
        self._consumer = clients.member(topics, {**own, **protocol_properties(clients)})
        self._topics, self._ids = topics, ids
        self.membership = Membership(clients, self._consumer)
        self._poller = Poller(self._consumer)
        self._group = group
        self._step = step
        self._reports = reports
        self._committed: dict[PartitionId, Bookmark] = {}
        self._paused: set[PartitionId] = set()
        self._rebalances = Rebalances(self._consumer, step)

    def join(self, subscriber: Subscriber) -> None:
        revoked, lost = (partial(self._release, subscriber, are_lost) for are_lost in (False, True))
        self._rebalances.subscribe(self._topics, partial(self._assign, subscriber), revoked, lost)

    def poll(self, seconds: float) -> tuple[list[Record], dict[PartitionId, int]]:
        """Return records, and the offsets at which partitions were found to end."""
        batch = self._poller.poll(seconds)
        self._rebalances.raise_failure()
        for partition_id, messages in batch.records.items():
            self._reports.saw(partition_id, messages[-1])
        return [
            Record.of(partition_id, one) for partition_id, messages in batch.records.items() for one in messages
        ], batch.ends

    def commit(self, bookmarks: Mapping[PartitionId, Bookmark]) -> None:
        """Send those that have changed, without waiting. After a failure, the next call sends them all."""
        changed = {
            partition_id: mark for partition_id, mark in bookmarks.items() if self._committed.get(partition_id) != mark
        }
        if changed:
            self._committed.update(changed)
            offsets = [
                TopicPartition(*partition_id, mark.offset, with_topic(f"{_NOTE}{mark.note}", self._id(partition_id)))
                for partition_id, mark in changed.items()
            ]
            self._consumer.commit(offsets=offsets, asynchronous=True)

    def pause_only(self, partition_ids: set[PartitionId]) -> None:
        if partition_ids != self._paused:
            self._consumer.pause([partition_id.at(0) for partition_id in partition_ids - self._paused])
            self._consumer.resume([partition_id.at(0) for partition_id in self._paused - partition_ids])
            self._paused = partition_ids

    def report_lag(self, offsets: Mapping[PartitionId, int]) -> None:
        self._reports.progress(self._consumer, offsets)

    def close(self) -> None:
        """Leave once the commits under way are answered. The subscriber is not told."""
        self._rebalances.leave()

    def _assign(self, subscriber: Subscriber, partition_ids: list[PartitionId]) -> None:
        try:
            found = (
                self._consumer.committed([partition_id.at(0) for partition_id in partition_ids], REQUEST_SECONDS)
                if partition_ids
                else []
            )
            # After the offsets, as their last owner may have met a new topic before this process has.
            self._ids.refresh()
            self._ids.require_same()
            assigned = [self._look_up(partition) for partition in found]
        except KafkaException as error:
            errors.raise_if_denied(error.args[0], f"read the offsets of group `{self._group}`")
            raise RejoinError(f"Cannot read the group's offsets: {error.args[0].str()}") from None
        self._consumer.incremental_assign(
            [partition_id.at(offset) for partition_id, offset in subscriber.take(assigned).items()]
        )
        self.membership.assigned()

    def _look_up(self, partition: TopicPartition) -> Assigned:
        if partition.error:
            raise KafkaException(partition.error)
        partition_id = PartitionId(partition.topic, partition.partition)
        ends = self._consumer.get_watermark_offsets(partition_id.at(0), REQUEST_SECONDS)
        if ends is None:
            raise RejoinError(f"Kafka did not give the offsets of {partition_id} in time")
        note = re.match(rf"{_NOTE}(\d+)", partition.metadata or "")
        bookmark = Bookmark(partition.offset, int(note[1]) if note else None) if partition.offset >= 0 else None
        topic_id = self._id(partition_id)
        is_new = (
            self._ids.was_replaced(partition_id.topic)
            if bookmark is None
            else differs(topic_in(partition.metadata or ""), topic_id)
        )
        return Assigned(partition_id, range(*ends), bookmark, topic_id, is_new)

    def _id(self, partition_id: PartitionId) -> str:
        return self._ids.known.get(partition_id.topic, "")

    def _release(self, subscriber: Subscriber, are_lost: bool, partition_ids: list[PartitionId]) -> None:
        if are_lost:
            self.membership.lost()
        # A pause would outlast the assignment.
        self.pause_only(self._paused.difference(partition_ids))
        subscriber.drop(partition_ids, are_lost)
        for partition_id in partition_ids:
            self._committed.pop(partition_id, None)

    def _on_commit(self, error: KafkaError | None, partitions: list[TopicPartition]) -> None:
        if error := error or next((each.error for each in partitions if each.error), None):
            self._committed.clear()
            self._step.metrics.refused_commits.labels(self._step.name).inc()
            log.debug("A commit failed; retrying", step=self._step.name, cause=error.str())


def _text(value: bytes | str | None) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else value or ""
