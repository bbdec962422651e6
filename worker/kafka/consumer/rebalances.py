"""The callbacks by which a consumer learns of its partitions."""

from collections.abc import Callable, Sequence
from functools import partial

import structlog
from confluent_kafka import Consumer, KafkaException, TopicPartition

from worker.health import Step
from worker.kafka.client.batches import PartitionId

log = structlog.get_logger()

Act = Callable[[list[PartitionId]], None]


class Rebalances:
    """Logs and counts each. After an act has failed, or the consumer has begun to leave, no other is called."""

    def __init__(self, consumer: Consumer, step: Step) -> None:
        self._consumer, self._step = consumer, step
        self._failure: Exception | None = None
        self._is_leaving = False

    def subscribe(self, topics: Sequence[str], assigned: Act, revoked: Act, lost: Act) -> None:
        self._consumer.subscribe(
            list(topics),
            on_assign=partial(self._on_rebalance, "assigned", assigned),
            on_revoke=partial(self._on_rebalance, "revoked", revoked),
            on_lost=partial(self._on_rebalance, "lost", lost),
        )

    def raise_failure(self) -> None:
        """Call this after each poll."""
        if self._failure:
            raise self._failure

    def leave(self) -> None:
        """Close the consumer."""
        self._is_leaving = True
        try:
            self._consumer.close()
        except KafkaException as error:
            log.debug("Could not leave the group", cause=error.args[0].str())

    def _on_rebalance(self, kind: str, act: Act, _: Consumer, partitions: list[TopicPartition]) -> None:
        if self._is_leaving or self._failure:
            return
        partition_ids = sorted(PartitionId(each.topic, each.partition) for each in partitions)
        if partition_ids:
            log.info(f"Partitions {kind}", step=self._step.name, partitions=list(map(str, partition_ids)))
            self._step.metrics.rebalances.labels(self._step.name, kind).inc()
        try:
            act(partition_ids)
        except Exception as error:
            # Raised from here it would not stop the rebalance, and records would go on flowing.
            self._failure = error
