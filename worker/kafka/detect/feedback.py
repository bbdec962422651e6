"""Follows the feedback topic beside the worker's loop, which must run whatever becomes of that topic.

Every worker reads all of it, and keeps no offset. An incident's id is never used again, so feedback on one that has
closed does nothing, however often it is read.
"""

import threading
from contextlib import closing
from itertools import islice
from typing import Self

import structlog
from confluent_kafka import OFFSET_BEGINNING, Message

from schemas.errors import DriftbandError, MalformedError
from schemas.feedback import CLOSING, TOPIC_CONFIG, read_feedback
from worker.kafka.client.batches import PartitionId, Poller, offset_of
from worker.kafka.client.topic_ids import TopicIds
from worker.kafka.client.topics import Topics
from worker.logs import Every
from worker.metrics import Metrics

log = structlog.get_logger()

MOST_KEPT = 100_000
"""Of the newest closings, in about 20 MB. Any older one was applied long ago."""
RETRY_SECONDS, REMIND_SECONDS = 2, 3600
"""A topic that is mended is soon read. Feedback is optional, so its lack is seldom logged."""
START_SECONDS = 10
"""At most how long a start waits for the feedback that was given meanwhile."""
POLL_SECONDS = 0.1
"""The most by which a poll delays a closing, or a stop."""
_READING = {
    "enable.partition.eof": True,
    "auto.offset.reset": "earliest",
    "queued.max.messages.kbytes": 1024,
    "topic.metadata.refresh.interval.ms": 5000,
}


class FeedbackReader:
    """Reads in a thread, while it is entered."""

    def __init__(self, topics: Topics, name: str, metrics: Metrics) -> None:
        self.closings: dict[str, str] = {}
        """The first `new_normal` or `resolved` for each incident. It is replaced, never changed."""
        self._topics, self._name, self._metrics = topics, name, metrics
        self._stop, self._has_started = threading.Event(), threading.Event()
        self._warnings = Every(REMIND_SECONDS)
        self._bad_records = Every(60)
        self._thread = threading.Thread(target=self._run, name="feedback", daemon=True)
        for outcome in ("read", "malformed", "applied"):
            metrics.feedback.labels(outcome)

    def __enter__(self) -> Self:
        try:
            self._topics.ensure(self._name, 1, TOPIC_CONFIG)
        except DriftbandError as error:
            self._warn(error)
        self._thread.start()
        self._has_started.wait(START_SECONDS)
        return self

    def __exit__(self, *_: object) -> None:
        self._stop.set()
        self._thread.join(RETRY_SECONDS)  # It may be waiting for a broker that is gone.

    def _run(self) -> None:
        while not self._stop.is_set():
            try:
                self._follow()
            except Exception as error:  # Were the thread to end, no gauge would say that feedback goes unread.
                self._warn(error)
                self._has_started.set()
                self._stop.wait(RETRY_SECONDS)

    def _follow(self) -> None:
        """Read from the start. Returns when the topic is another, or has more partitions."""
        ids, checks = TopicIds(self._topics, [self._name]), Every(RETRY_SECONDS * 5)
        if not (count := self._topics.partitions(self._name)):
            raise DriftbandError(f"Topic `{self._name}` does not exist.")
        unread = {PartitionId(self._name, number) for number in range(count)}
        with closing(self._topics.clients.consumer(_READING)) as consumer:
            consumer.assign([each.at(OFFSET_BEGINNING) for each in unread])
            poller = Poller(consumer)
            while not (self._stop.is_set() or ids.missing or ids.take_replaced()):
                ids.poll()
                batch = poller.poll(POLL_SECONDS)
                for messages in batch.records.values():
                    self._take(messages)
                unread.difference_update(batch.ends)
                if batch.ends and not unread:
                    self._metrics.feedback_unread.set(0)
                    self._has_started.set()
                if checks.due() and self._has_grown(count):
                    return

    def _has_grown(self, count: int) -> bool:
        try:
            return self._topics.partitions(self._name) > count
        except DriftbandError:  # The brokers are away, which the worker's loop reports.
            return False

    def _take(self, messages: list[Message]) -> None:
        fresh: dict[str, str] = {}
        for message in messages:
            try:
                feedback = read_feedback(message.value() or b"")
            except MalformedError as error:
                self._metrics.feedback.labels("malformed").inc()
                if self._bad_records.due():
                    log.warning("Skipped a record of feedback", offset=offset_of(message), cause=str(error)[:300])
                continue
            self._metrics.feedback.labels("read").inc()
            if feedback.judgement in CLOSING and feedback.incident not in self.closings:
                fresh.setdefault(feedback.incident, feedback.judgement)
        if fresh:
            known = self.closings | fresh
            self.closings = dict(islice(known.items(), max(len(known) - MOST_KEPT, 0), None))

    def _warn(self, error: Exception) -> None:
        self._metrics.feedback_unread.set(1)
        if self._warnings.due():
            log.warning(
                "Cannot read feedback, so nobody can close an incident; detection goes on",
                cause=self._topics.clients.settings.redact(str(error)),
                remedy=f"Create topic `{self._name}`, and allow the worker Read on it. No restart is needed.",
            )
