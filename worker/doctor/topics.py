"""Whether the topics are there, with the settings that recovery and delivery depend on."""

from collections.abc import Iterator, Sequence

from schemas.durations import format_duration
from worker.doctor.cluster import check_members
from worker.doctor.findings import Finding, Grade, failure, ok, warning
from worker.doctor.transactions import check_held_offsets, check_open_transactions
from worker.kafka.client.inspection import DeniedError, Inspector, TopicFacts
from worker.kafka.client.topics import SHORTEST_RETENTION_MS
from worker.settings.kafka import KafkaSettings
from worker.settings.service import WorkerSettings

SHORTEST_EVENT_RETENTION_MS = 6 * 3_600_000
"""Well over the hour between an open incident's updates, from which the relay learns what is open."""
SHORTEST_FEEDBACK_RETENTION_MS = 30 * 86_400_000
"""A team judges a few pages a day, and Kafka's default of a week keeps too few."""
BATCH_BYTES = 1_000_000
"""The client's `batch.size`. It counts bytes before compression, and a topic's limit those after."""
COMPRESSION = 4
"""More than can be counted on."""


class TopicChecks:
    """A topic that this user may not see is passed over: that is a finding about permissions."""

    def __init__(self, inspector: Inspector, settings: KafkaSettings) -> None:
        self._inspector = inspector
        self._settings = settings
        self._brokers = inspector.cluster()[1]

    def present(self, name: str, is_ours: bool = True) -> Iterator[Finding]:
        try:
            facts = self._inspector.topic(name)
        except DeniedError:
            return
        if facts is None:
            remedy = "Correct DRIFTBAND_INPUT_TOPICS, or create the topic."
            yield self._missing(name) if is_ours else failure(f"`{name}` does not exist.", remedy)
        elif facts.leaderless:
            yield failure(f"{facts.leaderless} partitions of `{name}` have no leader.", "Bring their brokers back.")
        else:
            if is_ours and facts.replicas == 1 < self._brokers:
                remedy = "Add replicas with kafka-reassign-partitions.sh, and set DRIFTBAND_REPLICATION_FACTOR."
                yield warning(f"`{name}` has one replica, so it is lost with its broker.", remedy)
            else:
                yield ok(f"`{name}`: partitions {facts.partitions}, replicas {facts.replicas}")
            if is_ours:
                yield from self._takes_writes(name, facts)
                yield from check_open_transactions(self._inspector, name, facts.partitions)

    def watched(self, name: str, settings: WorkerSettings) -> Iterator[Finding]:
        """The topic that the detectors read, and its state topic."""
        needed = max(SHORTEST_RETENTION_MS, 4 * settings.snapshot_interval)
        yield from self._kept(name, needed, "a recovery may miss samples")
        state = settings.state_topic(name)
        yield from self.present(state)
        source, facts = self._facts(name), self._facts(state)
        if source and facts and facts.partitions < source.partitions:
            text = f"`{state}` has {facts.partitions} partitions, but `{name}` has {source.partitions}."
            yield failure(text, "Stop the workers, and run `driftband state repartition`.")
        if (policy := self._config(state).get("cleanup.policy", "compact")) != "compact":
            text = f"`{state}` has cleanup.policy={policy}, so Kafka would delete learned state."
            yield failure(text, _alter(state, "cleanup.policy=compact"))

    def events(self, name: str) -> Iterator[Finding]:
        yield from self.present(name)
        yield from self._kept(name, SHORTEST_EVENT_RETENTION_MS, "subscribers may miss events")

    def feedback(self, name: str, is_needed: bool) -> Iterator[Finding]:
        """A worker runs without it."""
        for finding in self.present(name):
            yield finding if is_needed or finding.grade is Grade.OK else finding._replace(grade=Grade.WARNING)
        yield from self._kept(name, SHORTEST_FEEDBACK_RETENTION_MS, "`driftband learn` will have little to learn from")

    def progress(self, group: str, names: Sequence[str]) -> Iterator[Finding]:
        try:
            found = self._inspector.group(group)
        except DeniedError:
            return
        held = {
            place: offsets
            for name in names
            if (facts := self._facts(name))
            for place, offsets in self._inspector.held(name, facts.partitions).items()
        }
        committed = self._inspector.committed(group, held)
        held = {place: held[place] for place in committed}
        unread = sum(len(range(max(committed[place], offsets.start), offsets.stop)) for place, offsets in held.items())
        yield ok(
            f"Group `{group}`: members {len(found.members)}, "
            + (f"unread records {unread:,}" if held else "no offsets yet")
        )
        if lost := [str(place) for place, offsets in held.items() if committed[place] < offsets.start]:
            text = f"Records of {', '.join(lost)} were deleted before `{group}` read them."
            yield warning(text, "Raise the topic's retention. The group goes on from the oldest record.")
        yield from check_members(group, found, names, self._settings.kafka.get("group.instance.id"))
        yield from check_held_offsets(self._inspector, group, committed)

    def _takes_writes(self, name: str, facts: TopicFacts) -> Iterator[Finding]:
        config = self._config(name)
        if (in_sync := int(config.get("min.insync.replicas", 2))) < 2 <= facts.replicas:
            text = f"`{name}` has min.insync.replicas={in_sync}, so a commit can be lost with one broker."
            yield warning(text, _alter(name, "min.insync.replicas=2") + " Have three replicas." * (facts.replicas < 3))
        given = self._settings.kafka.get("batch.size", "")
        batch = int(given) if given.isdecimal() else BATCH_BYTES
        if (limit := int(config.get("max.message.bytes", batch))) < batch:
            text = f"`{name}` has max.message.bytes={limit}, so a batch of up to {batch:,} bytes may stop the worker."
            remedy = _alter(name, f"max.message.bytes={batch}") + " Or lower DRIFTBAND_KAFKA__BATCH_SIZE."
            yield (failure if COMPRESSION * limit < batch else warning)(text, remedy)

    def _missing(self, name: str) -> Finding:
        cause = self._inspector.why_not_creatable(name) if self._settings.create_topics else None
        if self._settings.create_topics and not cause:
            return ok(f"`{name}` will be created at the first start")
        text = f"`{name}` is missing, and {cause or 'DRIFTBAND_CREATE_TOPICS is off'}."
        return failure(text, "Mend that, or create the topic. A state topic is compacted, with its input's partitions.")

    def _kept(self, name: str, needed_ms: int, otherwise: str) -> Iterator[Finding]:
        config = self._config(name)
        if "compact" in config.get("cleanup.policy", ""):
            yield warning(f"`{name}` is compacted, so {otherwise}.", _alter(name, "cleanup.policy=delete"))
        if 0 <= (retention := int(config.get("retention.ms", -1))) < needed_ms:
            text = f"`{name}` keeps records for only {format_duration(retention)}, so {otherwise}."
            yield warning(text, _alter(name, f"retention.ms={needed_ms}"))
        elif config:
            limits = [format_duration(retention)] if retention >= 0 else []
            limits += [f"{size:,} bytes a partition"] if (size := int(config.get("retention.bytes", -1))) >= 0 else []
            yield ok(f"`{name}`: retention {' or '.join(limits) or 'unlimited'}")

    def _facts(self, name: str) -> TopicFacts | None:
        try:
            return self._inspector.topic(name)
        except DeniedError:
            return None

    def _config(self, name: str) -> dict[str, str]:
        return self._inspector.config(name) or {}


def _alter(topic: str, change: str) -> str:
    return f"Run `kafka-configs.sh --alter --topic {topic} --add-config {change}`."
