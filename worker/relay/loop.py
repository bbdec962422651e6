"""One destination's loop: read, take in answers, commit what was delivered, send."""

from collections.abc import Mapping

import structlog

from schemas.dead_letters import DeadLetter
from worker.health import Step
from worker.kafka.client.batches import PartitionId
from worker.kafka.client.errors import RejoinError
from worker.kafka.client.output import Output
from worker.kafka.client.topic_ids import TopicIds
from worker.kafka.client.topics import Topics
from worker.kafka.client.writer import TopicWriter
from worker.kafka.consumer.rejoins import Rejoins
from worker.kafka.consumer.reports import Reports
from worker.kafka.consumer.subscription import Assigned, Bookmark, Record, Subscription
from worker.logs import Every
from worker.relay.outbox import Destination, Outbox
from worker.relay.received import TYPES, Received
from worker.settings.relay import RelaySettings

log = structlog.get_logger()

POLL_SECONDS = 0.1
"""Answers are taken in between polls, so this is the most that one waits."""
LAST_ANSWER_SECONDS = 2
"""How long a stop or a handover waits for a request under way, which the next owner would otherwise repeat."""


class Relay:
    def __init__(self, settings: RelaySettings, topics: Topics, step: Step, group: str, destination: Destination):
        self._settings = settings
        self._topics = topics
        self._step = step
        self._group = group
        self._destination = destination
        self._reports = Reports(step)
        self._dead_letters = TopicWriter(topics, settings.dead_letters_topic)
        self._ids = TopicIds(topics, settings.event_topics)
        self._rejoins = Rejoins(settings, step)
        self._subscription = self._subscribe()
        self._outboxes: dict[PartitionId, Outbox] = {}
        self._output = Output()
        self._gauges = Every(1)

    def run(self) -> None:
        """Block until the step is stopped. Raises DriftbandError."""
        try:
            while not self._step.stop.is_set():
                try:
                    self._turn()
                except RejoinError as error:
                    self._rejoin(error)
            self._commit(LAST_ANSWER_SECONDS)
        finally:
            self._subscription.close()

    def take(self, assigned: list[Assigned]) -> Mapping[PartitionId, int]:
        outboxes = self._destination.take(list(map(self._within_topic, assigned)))
        self._outboxes.update(outboxes)
        for outbox in outboxes.values():
            outbox.reach(outbox.position)
        return {partition_id: outbox.position for partition_id, outbox in outboxes.items()}

    def drop(self, partition_ids: list[PartitionId], are_lost: bool) -> None:
        if not are_lost:
            self._commit(LAST_ANSWER_SECONDS)
        self._destination.drop(partition_ids, are_lost)
        for partition_id in partition_ids:
            self._outboxes.pop(partition_id, None)
            self._reports.forget(partition_id)

    def _subscribe(self) -> Subscription:
        clients, topics = self._topics.clients, self._settings.event_topics
        subscription = Subscription(clients, self._group, topics, self._ids, self._step, self._reports)
        subscription.join(self)
        return subscription

    def _rejoin(self, error: RejoinError) -> None:
        self._rejoins.note(error)
        self.drop(list(self._outboxes), are_lost=True)
        self._destination.collect()
        self._destination.send()
        self._subscription.close()
        self._subscription = self._subscribe()
        self._step.beat()

    def _turn(self) -> None:
        self._ids.require_same()
        self._step.note_missing("topics", self._ids.missing)
        records, ends = self._subscription.poll(POLL_SECONDS)
        for record in records:
            if (outbox := self._outboxes.get(record.partition_id)) is not None and record.offset >= outbox.position:
                outbox.reach(record.offset)
                self._read(record, outbox)
                outbox.reach(record.offset + 1)
        for partition_id in ends.keys() & self._outboxes.keys():
            self._outboxes[partition_id].reach(ends[partition_id])
        self._commit()
        self._destination.send()
        self._subscription.pause_only(
            {partition_id for partition_id, outbox in self._outboxes.items() if outbox.is_full}
        )
        self._report()
        self._rejoins.turned(has_committed=False)
        self._topics.admin.poll(0)
        self._step.beat()

    def _read(self, record: Record, outbox: Outbox) -> None:
        is_news = record.offset >= outbox.news_from
        self._output.read += is_news
        try:
            event = Received.of(record)
        except ValueError as error:
            if is_news:
                self._give_up(record, "not_an_event", f"The relay cannot read it as an event: {error}")
            return
        if event.is_replay or event.body.type not in TYPES:
            self._output.skipped["replay" if event.is_replay else "unknown_type"] += is_news
        else:
            outbox.add(event)

    def _give_up(self, record: Record, reason: str, detail: str) -> None:
        self._output.dead_letters.append(DeadLetter(reason, detail, *record.partition_id, record.offset, record.value))

    def _commit(self, patience: float = 0) -> None:
        for event, detail in self._destination.collect(patience):
            self._give_up(event.record, "refused", f"Refused for good, in {self._step.name}: {detail}")
        output, self._output = self._output, Output()
        self._dead_letters.write((letter.key, letter.value) for letter in output.dead_letters)
        self._dead_letters.flush()
        self._subscription.commit(
            {partition_id: mark for partition_id, outbox in self._outboxes.items() if (mark := outbox.bookmark())}
        )
        self._reports.committed(output)

    def _within_topic(self, assigned: Assigned) -> Assigned:
        held, bookmark = assigned.held, assigned.bookmark
        if assigned.is_replaced or (bookmark and bookmark.offset > held.stop):
            reason, text = "input_replaced", "The event topic was made anew; reading it from its start"
            bookmark = Bookmark(held.start, held.start)
        elif bookmark and bookmark.offset < held.start:
            reason, text = "input_aged_out", "Events were deleted before they were delivered. Raise their retention"
        else:
            return assigned
        log.warning(text, step=self._step.name, partition=str(assigned.partition_id))
        self._step.metrics.offset_gaps.labels(self._step.name, reason).inc()
        return assigned._replace(bookmark=bookmark)

    def _report(self) -> None:
        restoring = sum(not outbox.is_running for outbox in self._outboxes.values())
        self._reports.readiness(self._subscription.membership.has_joined, restoring)
        if self._gauges.due():
            self._reports.states({"restoring": restoring, "running": len(self._outboxes) - restoring})
            self._subscription.report_lag(
                {partition_id: outbox.position for partition_id, outbox in self._outboxes.items()}
            )
            waiting = sum(outbox.waiting for outbox in self._outboxes.values() if outbox.is_running)
            self._step.metrics.relay_waiting.labels(self._step.name).set(waiting)
