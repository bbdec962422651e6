"""Membership of a consumer group, and commits that succeed only while it lasts."""

import time
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from types import MappingProxyType
from typing import Protocol

from confluent_kafka import KafkaException, TopicPartition

from worker.health import Step
from worker.kafka.client.batches import Batch, PartitionId, Poller, wake
from worker.kafka.client.configuration import Clients, Properties
from worker.kafka.client.errors import RejoinError
from worker.kafka.client.offsets import Waiting, commit_metadata
from worker.kafka.client.output import Record
from worker.kafka.client.transactions import Transactions
from worker.kafka.consumer.membership import Membership, protocol_properties
from worker.kafka.consumer.rebalances import Rebalances

REFUSED_SECONDS = 30
"""A rebalance refuses commits for a moment. After this long, something else is wrong."""


class Owner(Protocol):
    """Is told of partitions from inside `Group.poll`, and so must be quick."""

    def take(self, partition_ids: list[PartitionId]) -> None:
        """The partitions are assigned, and paused."""

    def hand_over(self, partition_ids: list[PartitionId]) -> None:
        """The partitions are about to go. This is the last chance to commit them."""

    def drop(self, partition_ids: list[PartitionId]) -> None:
        """The partitions are gone, and nothing of them may be committed."""


class Group:
    def __init__(
        self,
        clients: Clients,
        name: str,
        topics: Sequence[str],
        transactions: Transactions,
        step: Step,
        reading: Properties = MappingProxyType({}),
    ) -> None:
        self.name = name
        properties = {"group.id": name, "enable.partition.eof": True, **protocol_properties(clients)}
        self.consumer = clients.member(topics, {**properties, **clients.small_fetches(), **reading})
        self.has_committed = False
        self.membership = Membership(clients, self.consumer)
        self._topics = topics
        self._poller = Poller(self.consumer, one_topic=len(topics) == 1)
        self._transactions = transactions
        self._step = step
        self._owned: set[PartitionId] = set()
        self._member_id = ""
        self._refused_since: float | None = None
        self._rebalances = Rebalances(self.consumer, step)

    def join(self, owner: Owner) -> None:
        acts = (partial(act, owner) for act in (self._assign, self._revoke, self._lose))
        self._rebalances.subscribe(self._topics, *acts)

    def poll(self, seconds: float) -> Batch:
        batch = self._poller.poll(seconds)
        self._rebalances.raise_failure()
        self._transactions.poll()
        return batch

    def pause(self, partition_id: PartitionId) -> None:
        self.consumer.pause([partition_id.at(0)])

    def read_from(self, partition_id: PartitionId, offset: int) -> Waiting[None]:
        """Start a paused partition. The client refuses to seek until it has set the partition up."""
        deadline = time.monotonic() + REFUSED_SECONDS
        while True:
            try:
                self.consumer.seek(partition_id.at(offset))
                break
            except KafkaException as error:
                if time.monotonic() > deadline:
                    raise RejoinError(f"Cannot seek in {partition_id}: {error.args[0].str()}") from None
            yield
        self.consumer.resume([partition_id.at(offset)])
        wake(self.consumer, partition_id)

    def commit(
        self,
        offsets: Mapping[PartitionId, int],
        records: Iterable[Record],
        incidents: Mapping[PartitionId, int] = MappingProxyType({}),
        topic_ids: Mapping[str, str] = MappingProxyType({}),
        reached: Mapping[PartitionId, int] = MappingProxyType({}),
    ) -> bool:
        """Commit in one transaction. After False nothing was written, and what is still owned may be tried again.

        `incidents` has the fingerprint of each partition's open incidents, `topic_ids` the id of each input, and
        `reached` the event time that each partition has come to.
        """
        started = time.monotonic()
        membership = self.consumer.consumer_group_metadata()
        positions = [
            TopicPartition(
                *each, offset, commit_metadata(incidents.get(each), topic_ids.get(each.topic, ""), reached.get(each))
            )
            for each, offset in offsets.items()
        ]
        # The broker checks who commits, not what. A member that was expelled and has joined again would pass.
        if self._is_same_member() and self._transactions.commit(positions, membership, records):
            self._refused_since, self.has_committed = None, True
            self._step.metrics.commit_seconds.labels(self._step.name).observe(time.monotonic() - started)
            return True
        self._step.metrics.refused_commits.labels(self._step.name).inc()
        self._refused_since = self._refused_since or started
        if started > self._refused_since + REFUSED_SECONDS:
            raise RejoinError(f"The group has refused commits for {REFUSED_SECONDS} s")
        return False

    def look_up(self, topic: str) -> None:
        """Call this before writing to a topic that was made anew."""
        self._transactions.look_up(topic)

    def close(self) -> None:
        """Leave, without committing."""
        self._rebalances.leave()

    def _is_same_member(self) -> bool:
        return bool(self._member_id) and self.consumer.memberid() == self._member_id

    def _assign(self, owner: Owner, partition_ids: list[PartitionId]) -> None:
        if self._owned and not self._is_same_member():
            raise RejoinError("This member was expelled from the group")
        self._member_id = self.consumer.memberid()
        self.membership.assigned()
        # The offset only keeps the client from looking one up, which could land after the seek in `read_from`.
        partitions = [partition_id.at(0) for partition_id in partition_ids]
        self.consumer.incremental_assign(partitions)
        self.consumer.pause(partitions)
        self._owned.update(partition_ids)
        owner.take(partition_ids)

    def _revoke(self, owner: Owner, partition_ids: list[PartitionId]) -> None:
        owner.hand_over(partition_ids)
        self._release(owner, partition_ids)

    def _lose(self, owner: Owner, partition_ids: list[PartitionId]) -> None:
        self.membership.lost()
        self._release(owner, partition_ids)

    def _release(self, owner: Owner, partition_ids: list[PartitionId]) -> None:
        self._owned.difference_update(partition_ids)
        self._refused_since = None
        owner.drop(partition_ids)
