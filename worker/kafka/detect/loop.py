"""The worker's loop: read, detect, commit."""

import time
from collections.abc import Iterator
from itertools import chain

import structlog

from worker.bands.sender import Sender
from worker.health import Step
from worker.kafka.client.batches import Batch, PartitionId
from worker.kafka.client.offsets import Offsets, Waiting
from worker.kafka.client.output import Record
from worker.kafka.client.topic_ids import LOST, TopicIds, stamped
from worker.kafka.client.topics import Topics
from worker.kafka.consumer.commit_policy import CommitPolicy
from worker.kafka.consumer.group import Group
from worker.kafka.consumer.reports import Reports
from worker.kafka.detect.changes import Changes
from worker.kafka.detect.partition import Partition, State
from worker.kafka.detect.recovery import Recovery
from worker.kafka.detect.setup_warnings import SetupWarnings
from worker.logs import Every
from worker.settings.service import WorkerSettings

log = structlog.get_logger()

SNAPSHOT_SHARE, OVERDUE_SNAPSHOT_SHARE = 0.1, 0.25
"""The most of the loop's time that goes to snapshots when several are due, and when they are long overdue."""
UNSAVED_URGENCY = OVERDUE_SNAPSHOT_SHARE / SNAPSHOT_SHARE
"""State that is only in memory is written as fast as any."""
RESTORING_POLL_SECONDS = 0.005
"""A restore moves on only between polls."""
_REPORTED = (State.RESTORING, State.REPLAYING, State.RUNNING)
"""A partition that reconciles is paused, and counts as restoring."""


def prepare_topics(settings: WorkerSettings, topics: Topics) -> None:
    """Verify the inputs, then create or verify what the worker writes. Raises DriftbandError."""
    for topic in settings.watched_topics:
        topics.require(topic)
    for topic in settings.watched_topics:
        topics.ensure_state(settings.state_topic(topic), topic)
        topics.warn_if_not_replayable(topic, settings.snapshot_interval)
    for topic in settings.output_topics:
        topics.ensure(topic)


class Detect:
    """The partitions that this worker owns, from joining the group until leaving it."""

    def __init__(
        self,
        settings: WorkerSettings,
        changes: Changes,
        topics: Topics,
        step: Step,
        ids: TopicIds,
        bands: Sender | None,
        group: Group,
    ) -> None:
        self._ids, self._bands = ids, bands
        self._inputs = {settings.state_topic(topic): topic for topic in settings.watched_topics}
        self._state_ids = TopicIds(topics, self._inputs)
        self._unsaved: set[PartitionId] = set()
        """Those whose snapshots went with their state topic."""
        self._settings = settings
        self._changes = changes
        self._topics = topics
        self._group = group
        self._step = step
        self._reports = Reports(step)
        self._recovery = Recovery(topics.clients, settings, Offsets(topics), ids, self._state_ids)
        self._setup_warnings = SetupWarnings(self._step.metrics)
        self._restoring: dict[PartitionId, Waiting[None]] = {}
        self._partitions: dict[PartitionId, Partition] = {}
        self._commit_policy = CommitPolicy(settings.commit_interval)
        self._next_snapshot = 0.0
        self._gauges = Every(1)

    def turn(self) -> None:
        batch = self._group.poll(RESTORING_POLL_SECONDS if self._restoring else self._commit_policy.poll_seconds)
        commits = self._commit_policy.is_due(batch)
        for partition_id, partition in self._partitions.items():
            if messages := batch.records.get(partition_id):
                partition.read(messages, self._between_pieces)
                self._reports.saw(partition_id, messages[-1])
            if partition_id in batch.ends:
                partition.reach(batch.ends[partition_id])
        self._state_ids.poll()
        self._follow_state_topics()
        self._set_aside_to_reconcile()
        self._advance_restores()
        if commits:
            with self._commit_policy.committing():
                self._commit_in_turn()
        self._follow_changes()
        self._report()

    def finish(self) -> bool:
        self._state_ids.refresh()
        for name in self._state_ids.missing:
            self._topics.remake_state(name, self._inputs[name])
            self._state_ids.refresh()
        self._follow_state_topics()
        return self._commit_with_snapshots(list(self._partitions))

    def close(self) -> None:
        self.drop([*self._restoring, *self._partitions])
        self._recovery.close()
        self._reports.states({state.value: 0 for state in _REPORTED})
        self._reports.log_summary()

    def take(self, partition_ids: list[PartitionId]) -> None:
        self._restoring.update({partition_id: self._restore(partition_id) for partition_id in partition_ids})

    def hand_over(self, partition_ids: list[PartitionId]) -> None:
        self._commit_with_snapshots(partition_ids)

    def drop(self, partition_ids: list[PartitionId]) -> None:
        for partition_id in partition_ids:
            self._partitions.pop(partition_id, None)
            self._unsaved.discard(partition_id)
            self._reports.forget(partition_id)
            self._step.metrics.series.remove(*partition_id)
            self._step.metrics.open_incidents.remove(*partition_id)
            if restore := self._restoring.pop(partition_id, None):
                restore.close()

    def _restore(self, partition_id: PartitionId) -> Waiting[None]:
        since = time.monotonic()
        self._topics.ensure_state(self._settings.state_topic(partition_id.topic), *partition_id)
        restored = yield from self._recovery.restore(partition_id)
        self._reports.started(partition_id, restored.start)
        metrics, budgets = self._step.metrics, self._recovery.budgets
        partition = Partition(
            partition_id, restored, self._changes, self._settings, metrics, since, budgets, self._bands
        )
        state = self._settings.state_topic(partition_id.topic)
        partition.output.records[:0] = [(state, None, key, partition_id.partition, None) for key in restored.leftovers]
        yield from self._start(partition)

    def _start(self, partition: Partition) -> Waiting[None]:
        if partition.state is State.RECONCILING:
            partition.reconcile((yield from self._recovery.history.published(partition.partition_id)))
        yield from self._group.read_from(partition.partition_id, partition.offset)
        self._partitions[partition.partition_id] = partition

    def _between_pieces(self) -> None:
        self._step.beat()
        if self._commit_policy.is_due(Batch(is_full=True)):
            with self._commit_policy.committing():
                self._commit()

    def _follow_changes(self) -> None:
        """Commit at once, whatever the interval. A new plan rewrites every series, so one partition takes it a turn."""
        settled = [each for each in self._partitions.values() if not each.snapshots.is_owed]
        if sum(each.follow_feedback() for each in settled) or any(each.follow_plan() for each in settled):
            self._commit()

    def _follow_state_topics(self) -> None:
        """Memory has all that a lost state topic had, so write it again."""
        for name in self._state_ids.gone:
            self._topics.remake_state(name, self._inputs[name])
            self._state_ids.refresh()
        self._step.note_missing("state", self._state_ids.missing)
        for name in self._state_ids.take_replaced():
            log.warning("The state topic was made anew; writing every series again", topic=name)
            self._topics.remake_state(name, self._inputs[name])
            self._group.look_up(name)
            self._unsaved.update(each for each in self._partitions if each.topic == self._inputs[name])
            restoring = [each for each in self._restoring if each.topic == self._inputs[name]]
            self.drop(restoring)
            self.take(restoring)

    def _urgency(self, partition: Partition) -> float:
        if self._settings.state_topic(partition.partition_id.topic) in self._state_ids.missing:
            return 0
        is_unsaved = partition.partition_id in self._unsaved and partition.state is State.RUNNING
        return max(partition.snapshot_urgency, UNSAVED_URGENCY * is_unsaved)

    def _set_aside_to_reconcile(self) -> None:
        for partition_id in [key for key, each in self._partitions.items() if each.state is State.RECONCILING]:
            self._group.pause(partition_id)
            self._restoring[partition_id] = self._start(self._partitions.pop(partition_id))

    def _advance_restores(self) -> None:
        self._recovery.poll()
        for partition_id, restore in list(self._restoring.items()):
            next(restore, None)
            if partition_id in self._partitions:
                del self._restoring[partition_id]
                # Building an engine is the slow part, so the running partitions get a turn after each.
                break

    def _commit_in_turn(self) -> None:
        """Commit, with the snapshot of the partition that has waited longest if any is due."""
        started = time.monotonic()
        neediest = max(self._partitions.values(), key=self._urgency, default=None)
        if neediest and self._urgency(neediest) >= 1 and started >= self._next_snapshot:
            share = min(SNAPSHOT_SHARE * self._urgency(neediest), OVERDUE_SNAPSHOT_SHARE)
            # Changes alone must not go to a topic that was made anew a moment ago.
            self._state_ids.refresh()
            self._follow_state_topics()
            self._commit_with_snapshot(neediest)
            self._next_snapshot = started + (time.monotonic() - started) / share
        else:
            self._commit()

    def _commit_with_snapshots(self, partition_ids: list[PartitionId]) -> bool:
        """Commit everything. A snapshot to a transaction, so that none comes near the transaction timeout."""
        leaving = [self._partitions[partition_id] for partition_id in partition_ids if partition_id in self._partitions]
        return self._commit() and all(self._commit_with_snapshot(each) for each in leaving if self._urgency(each))

    def _commit_with_snapshot(self, partition: Partition) -> bool:
        if not self._urgency(partition):
            return self._commit()
        with self._step.metrics.snapshot_seconds.time():
            partition.snapshots.owe(everything=partition.partition_id in self._unsaved)
            self._unsaved.discard(partition.partition_id)
            return self._commit()

    def _commit(self) -> bool:
        """When the group refuses, the output stays with its partitions, and goes if they do."""
        pending = [partition for partition in self._partitions.values() if partition.needs_commit]
        later = [partition for partition in pending if partition.snapshots.is_owed][1:]  # A snapshot to a transaction.
        groups = [[each for each in pending if each not in later], *([each] for each in later)]
        return all(map(self._commit_together, filter(None, groups)))

    def _commit_together(self, pending: list[Partition]) -> bool:
        offsets = {partition.partition_id: partition.offset for partition in pending}
        incidents = {partition.partition_id: partition.incidents for partition in pending}
        if not self._group.commit(
            offsets, chain.from_iterable(map(self._records, pending)), incidents, self._ids.known
        ):
            return False
        for partition in pending:
            self._reports.committed(partition.mark_committed())
        return True

    def _records(self, partition: Partition) -> Iterator[Record]:
        topic = partition.partition_id.topic
        # Changes that wait for a commit were made against the topic that is gone, and must not pass for whole.
        is_unsaved = partition.partition_id in self._unsaved
        state_id = LOST if is_unsaved else self._state_ids.known[self._settings.state_topic(topic)]
        return stamped(partition.records(), self._ids.known[topic], state_id)

    def _report(self) -> None:
        states = [State.RESTORING] * len(self._restoring) + [each.state for each in self._partitions.values()]
        self._reports.readiness(self._group.membership.has_joined, len(states) - states.count(State.RUNNING))
        if not self._gauges.due():
            return
        if states.count(State.RUNNING) == len(states):
            self._recovery.history.forget()
        engines = {partition_id: partition.engine for partition_id, partition in self._partitions.items()}
        for partition_id, engine in engines.items():
            self._step.metrics.series.labels(*partition_id).set(len(engine))
            self._step.metrics.open_incidents.labels(*partition_id).set(engine.open_incidents())
        self._reports.states({state.value: states.count(state) for state in _REPORTED})
        self._reports.progress(
            self._group.consumer, {partition_id: each.offset for partition_id, each in self._partitions.items()}
        )
        self._setup_warnings.check(engines)
