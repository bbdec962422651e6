"""The rekey step's loop: read unkeyed or batched topics, and write each sample under its series' key.

The group's members share the partitions. Each merges its own in event time, and keeps pace with the others' commits.
"""

import time
from dataclasses import dataclass, field
from itertools import chain

import structlog

from worker.health import Step
from worker.kafka.client.batches import Batch, PartitionId
from worker.kafka.client.offsets import Offsets, Waiting, pause
from worker.kafka.client.topic_ids import TopicIds
from worker.kafka.client.topics import Topics
from worker.kafka.consumer.commit_policy import CommitPolicy
from worker.kafka.consumer.group import Group
from worker.kafka.consumer.reports import Reports
from worker.kafka.rekey.flow import Flow
from worker.kafka.rekey.opening import Opening
from worker.kafka.rekey.pacing import Pace, Pacing
from worker.logs import Every
from worker.reloading import Plans
from worker.settings.service import WorkerSettings

log = structlog.get_logger()

POLL_SECONDS = 0.05
"""Half of the default commit interval, since what the merge holds goes out only in a later turn."""
NEW_PARTITIONS_SECONDS = 5
"""Between two counts. A partition that is added goes unnoticed for so long, at one small request each time."""
STUCK_SECONDS = 60
"""Longer than a group takes to replace a dead member."""
READING = {
    # Small fetches take turns quickly, so that partitions that are level in time need no pausing.
    "max.partition.fetch.bytes": 256 * 1024,
    "queued.min.messages": 30_000,
    # A new partition holds up the others until it is assigned.
    "topic.metadata.refresh.interval.ms": 1000 * NEW_PARTITIONS_SECONDS,
}


def prepare_topics(settings: WorkerSettings, topics: Topics) -> None:
    """Verify the inputs, then create what the step writes. Raises DriftbandError."""
    counts = {topic: topics.require(topic) for topic in settings.input_topics}
    for keyed, inputs in _inputs_by_output(settings).items():
        topics.ensure(keyed, settings.rekey_partitions or max(counts[topic] for topic in inputs))
    topics.ensure(settings.dead_letters_topic)


def _inputs_by_output(settings: WorkerSettings) -> dict[str, list[str]]:
    inputs: dict[str, list[str]] = {}
    for topic in sorted(settings.input_topics):
        inputs.setdefault(settings.keyed_topic(topic), []).append(topic)
    return inputs


@dataclass
class _Share:
    """This member's part in the inputs of one keyed topic."""

    flow: Flow
    inputs: list[str]
    everything: list[PartitionId] = field(default_factory=list)
    assigned: set[PartitionId] = field(default_factory=set)
    starts: dict[PartitionId, int] = field(default_factory=dict)
    """Until they are committed. At an app's first start, other members' partitions are among them."""
    opener: Waiting[None] | None = None
    stands_by: bool = False
    """It counts as ready meanwhile, or a rolling upgrade would never replace the leader."""

    @property
    def opening(self) -> int:
        return 0 if self.stands_by else len(self.assigned) - len(self.flow.offsets)

    @property
    def is_led(self) -> bool:
        return bool(self.flow.offsets) and self.everything[0] not in self.assigned

    @property
    def others(self) -> list[PartitionId]:
        opened = self.flow.offsets
        return [each for each in self.everything if each not in opened] if opened else []


class Rekey:
    def __init__(
        self, settings: WorkerSettings, plans: Plans, topics: Topics, step: Step, ids: TopicIds, group: Group
    ) -> None:
        self._ids = ids
        self._plans, self._plan = plans, plans.current
        self._group = group
        self._reports = Reports(step)
        self._offsets = Offsets(topics)
        self._opening = Opening(self._offsets, ids, group.name, settings.start_from)
        self._pacing = Pacing(topics, group.name, ids, settings.rekey_wait / 1000)
        self._shares = [
            _Share(Flow(keyed, settings, self._plan, group.consumer), inputs)
            for keyed, inputs in _inputs_by_output(settings).items()
        ]
        self._commit_policy = CommitPolicy(settings.commit_interval)
        self._gauges, self._warnings = Every(1), Every(STUCK_SECONDS)
        self._awaited: dict[PartitionId, Pace] = {}
        self._moved = time.monotonic()

    def turn(self) -> None:
        self._follow_plan()
        for share in self._shares:
            if share.is_led and self._pacing.of(share.everything[0]).is_unpaced:
                self._start_again(share)
            if share.opener:
                next(share.opener)
        opening = sum(share.opening for share in self._shares)
        batch = self._group.poll(POLL_SECONDS / 10 if opening or self._pacing.is_urgent else POLL_SECONDS)
        commits = self._commit_policy.is_due(batch)
        self._read(batch)
        # The member that is waited for may itself be waiting for this commit.
        self._pacing.is_urgent = any(share.flow.awaited for share in self._shares)
        if commits or self._pacing.is_urgent or any(share.flow.is_full for share in self._shares):
            with self._commit_policy.committing():
                self.finish()
        self._report(opening)

    def finish(self) -> bool:
        """Commit what the merge has released. What it holds is past the offsets, so the next owner reads it again."""
        pending = [share for share in self._shares if share.flow.needs_commit]
        if not pending:
            return True
        offsets: dict[PartitionId, int] = {}
        reached: dict[PartitionId, int] = {}
        for share in pending:
            offsets |= share.starts | share.flow.offsets
            reached |= share.flow.reached
        records = chain.from_iterable(share.flow.output.records for share in pending)
        if not self._group.commit(offsets, records, topic_ids=self._ids.known, reached=reached):
            return False
        for share in pending:
            share.starts = {}
            self._reports.committed(share.flow.mark_committed())
        return True

    def close(self) -> None:
        for share in self._shares:
            self._clear(share)
        self._pacing.close()
        self._reports.states({"running": 0})
        self._reports.log_summary()

    def take(self, partition_ids: list[PartitionId]) -> None:
        for share in self._shares:
            if new := {each for each in partition_ids if each.topic in share.inputs}:
                share.assigned |= new
                self._open(share)

    def hand_over(self, partition_ids: list[PartitionId]) -> None:
        self.finish()

    def drop(self, partition_ids: list[PartitionId]) -> None:
        """The output mixes a flow's partitions, so those that stay start again from their commits."""
        for share in self._shares:
            if not share.assigned.isdisjoint(partition_ids):
                share.assigned.difference_update(partition_ids)
                self._start_again(share)

    def _read(self, batch: Batch) -> None:
        followed: list[PartitionId] = []
        for share in self._shares:
            others = share.others
            share.flow.read(batch, {each: self._pacing.of(each) for each in others})
            followed += others
        self._pacing.follow(followed)
        for partition_id, messages in batch.records.items():
            self._reports.saw(partition_id, messages[-1])

    def _start_again(self, share: _Share) -> None:
        self._clear(share)
        if share.assigned:
            self._open(share)

    def _follow_plan(self) -> None:
        if (plan := self._plans.current) is not self._plan:
            self._plan = plan
            for share in self._shares:
                share.flow.change_plan(plan)

    def _open(self, share: _Share) -> None:
        if share.opener:
            share.opener.close()
        for partition_id in share.assigned - share.flow.offsets.keys():
            self._group.pause(partition_id)
        share.opener = self._keep_open(share)

    def _clear(self, share: _Share) -> None:
        if share.opener:
            share.opener.close()
        for partition_id in share.flow.offsets:
            self._reports.forget(partition_id)
        share.flow.clear()
        share.opener, share.starts = None, {}

    def _keep_open(self, share: _Share) -> Waiting[None]:
        """Open the partitions that were assigned, and then look out for any that are added."""
        yield from self._count_partitions(share)
        while share.starts and share.flow.offsets:
            yield
        new = share.assigned - share.flow.offsets.keys()
        if share.everything[0] not in share.assigned:
            share.stands_by = True
            yield from self._opening.wait_for_leader(share.everything[0])
        share.stands_by = False
        starts = yield from self._opening.starts(new, share.everything)
        share.starts = {each: start.read_from for each, start in starts.items()}
        for partition_id in sorted(new):
            yield from self._group.read_from(partition_id, starts[partition_id].read_from)
            share.flow.open(partition_id, starts[partition_id].read_from)
            self._reports.started(partition_id, starts[partition_id])
        while True:
            yield from pause(NEW_PARTITIONS_SECONDS)
            yield from self._count_partitions(share)

    def _count_partitions(self, share: _Share) -> Waiting[None]:
        everything = []
        for topic in share.inputs:
            everything += [PartitionId(topic, number) for number in range((yield from self._partitions(topic)))]
        share.everything = everything
        if (count := (yield from self._partitions(share.flow.topic))) != share.flow.partitions:
            self._group.look_up(share.flow.topic)
            share.flow.partitions = count

    def _partitions(self, topic: str) -> Waiting[int]:
        """A broker may not know yet of a topic that was just made."""
        while not (count := (yield from self._offsets.partitions(topic))):
            yield from pause(POLL_SECONDS)
        return count

    def _report(self, opening: int) -> None:
        self._reports.readiness(self._group.membership.has_joined, opening)
        if self._gauges.due():
            offsets = dict(chain.from_iterable(share.flow.offsets.items() for share in self._shares))
            self._reports.states({"running": len(offsets)})
            self._reports.progress(self._group.consumer, offsets)
            self._warn_if_stuck()

    def _warn_if_stuck(self) -> None:
        awaited = {each: self._pacing.of(each) for share in self._shares if (each := share.flow.awaited)}
        if not awaited or awaited != self._awaited:
            self._awaited, self._moved = awaited, time.monotonic()
        elif time.monotonic() > self._moved + STUCK_SECONDS and self._warnings.due():
            log.warning(
                "Rekeying waits for a partition that another process does not move on",
                partitions=list(map(str, awaited)),
                remedy="See that every rekey process of this app is healthy, and has the same DRIFTBAND_INPUT_TOPICS.",
            )
