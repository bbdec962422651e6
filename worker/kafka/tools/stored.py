"""An app's state as Kafka has it, for commands that run beside the workers or in their place."""

import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Self, TypeVar

from confluent_kafka import KafkaException
from confluent_kafka.admin import NewPartitions  # type: ignore[attr-defined]

from schemas.errors import DriftbandError
from schemas.events import Event
from schemas.formats import Decoder
from schemas.snapshots import MANIFEST_KEY
from worker.engine.engine import Engine
from worker.engine.reconciling import REPLAY_DIFFERS, STATE_LOST, Published, Snapshot
from worker.kafka.client import errors
from worker.kafka.client.batches import PartitionId, decode, offset_of
from worker.kafka.client.configuration import Clients
from worker.kafka.client.errors import HANGING
from worker.kafka.client.inspection import DeniedError, Inspector
from worker.kafka.client.offsets import Offsets, Waiting
from worker.kafka.client.output import BY_KEY, Record, dead_letter
from worker.kafka.client.starts import choose_start, start_if_replaced
from worker.kafka.client.topic_ids import stamped
from worker.kafka.client.topics import Topics
from worker.kafka.detect.publishing import event_records
from worker.kafka.readers.partitions import STALLED_SECONDS, PartitionReader
from worker.kafka.readers.published import EventHistory, fingerprint_of
from worker.kafka.readers.state_records import StateRecords, drop_held_after
from worker.kafka.tools.lock import Lock, locked
from worker.settings.service import WorkerSettings

Result = TypeVar("Result")


@dataclass
class Stored:
    """One partition. `engine` has seen every record before `offset`."""

    partition_id: PartitionId
    held: range
    offset: int
    engine: Engine | None = None
    keys: set[bytes] = field(default_factory=set)
    """Those that are live in the state topic."""
    gap: str | None = None
    output: list[Record] = field(default_factory=list)
    """Events and dead letters, which go out with its commit."""


class Store:
    """Connects when it is made. Every method blocks, and raises DriftbandError."""

    def __init__(self, settings: WorkerSettings) -> None:
        self.settings = settings
        self.topics = Topics(Clients(settings))
        self.inspector = Inspector(self.topics)
        self.reader = PartitionReader(self.topics.clients, settings.app_id)
        self._offsets = Offsets(self.topics)
        self._history: EventHistory | None = None
        """While the workers are kept off. A command that only looks can do with what a replay finds."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.reader.__exit__(*error)

    def require_state(self) -> None:
        for name in map(self.settings.state_topic, self.settings.watched_topics):
            if not self.topics.partitions(name):
                raise DriftbandError(
                    f"There is no state topic `{name}`. Give the worker's DRIFTBAND_APP_ID, DRIFTBAND_INPUT_TOPICS and "
                    "DRIFTBAND_REKEY."
                )

    def partition_ids(self, topic: str | None = None) -> list[PartitionId]:
        names = [topic] if topic else self.settings.watched_topics
        return [PartitionId(name, number) for name in names for number in range(self.topics.require(name))]

    def load(self, partition_id: PartitionId, may_be_corrupt: bool = False) -> Stored:
        """Restore the snapshot, and replay what was committed after it."""
        commit = wait_for(self._offsets.committed(self.settings.app_id, partition_id))
        records = self._snapshot_records(partition_id)
        try:
            engine, taken = records.restore(self._id(self.settings.state_topic(partition_id.topic))) or (None, None)
        except DriftbandError as error:
            if not may_be_corrupt:
                raise DriftbandError(f"Cannot read the state of {partition_id}. {error}") from None
            engine, taken = None, None
        held = wait_for(self._offsets.held(partition_id))
        topic_id, snapshot = self._id(partition_id.topic), taken.offset if taken else None
        if self._history:
            start = wait_for(self._history.start(partition_id, topic_id, commit, taken, "earliest"))
        else:
            replaced = start_if_replaced(commit, taken.input_id if taken else "", topic_id, held)
            start = replaced or choose_start(commit, snapshot, held, "earliest")
        if engine is not None:
            drop_held_after(start.gap, engine)
        stored = Stored(partition_id, held, start.read_from, engine, records.latest.all_keys(), start.gap)
        sure = Snapshot(snapshot or 0, set(engine.incident_ids() if engine is not None else ()))
        self.advance(stored, start.output_from, muted=True)
        stored.offset = max(stored.offset, start.skip_to)
        is_as_published = engine is None or (commit and commit.incidents == fingerprint_of(engine.incident_ids()))
        if engine is not None and not is_as_published and (published := self.published(partition_id)):
            self.publish(stored, engine.reconcile(published, sure, STATE_LOST if start.gap else REPLAY_DIFFERS))
        return stored

    def published(self, partition_id: PartitionId) -> Published | None:
        """What subscribers were told. None unless the workers are kept off, and this user may read it."""
        return wait_for(self._history.published(partition_id)) if self._history else None

    def advance(self, stored: Stored, offset: int, muted: bool) -> None:
        """Have the engine read on, up to an offset."""
        if stored.engine is not None:
            decoder = Decoder(stored.engine.plan.format, signs_of_life=True)
            for messages in self.reader.read(stored.partition_id, range(stored.offset, offset)):
                samples = decode(decoder, messages)
                events = stored.engine.process(samples)
                if muted:
                    continue
                self._add(stored, ((event, offset_of(messages[event.record])) for event in events))
                for rejection in samples.rejected:
                    letter = dead_letter(stored.partition_id, rejection, messages)
                    stored.output.append((self.settings.dead_letters_topic, letter.value, letter.key, BY_KEY, None))
        stored.offset = max(stored.offset, offset)

    def publish(self, stored: Stored, events: Iterable[Event]) -> None:
        """Have events go out with the partition's commit."""
        self._add(stored, ((event, max(stored.offset - 1, 0)) for event in events))

    @contextmanager
    def stopped(self) -> Iterator[Lock]:
        """Refuse while any worker runs, and keep them from starting meanwhile."""
        group = self.settings.app_id
        try:
            members = self.inspector.group(group).members
        except DeniedError:
            raise DriftbandError(
                f"This user lacks Read on group `{group}`. `driftband doctor` checks the rest."
            ) from None
        if members:
            raise DriftbandError(
                f"Group `{group}` has workers, on {', '.join(sorted(set(members)))}. Stop them first. One that was "
                "killed, or has a group.instance.id, stays in the group until its session times out."
            )
        with locked(self.settings, set(self.partition_ids())) as lock:
            if self.topics.partitions(self.settings.anomalies_topic):
                self._history = EventHistory(self.topics.clients, self.settings, self._offsets)
            yield lock

    def commit(self, lock: Lock, partitions: list[Stored]) -> None:
        """Write whole snapshots, their offsets and their events, in one transaction."""
        for stored in partitions:
            snapshot = stored.engine.snapshot(stored.offset, everything=True) if stored.engine is not None else []
            gone = [(key, None) for key in sorted(stored.keys.difference(key for key, _ in snapshot))]
            topic, number = self.settings.state_topic(stored.partition_id.topic), stored.partition_id.partition
            stored.output += [(topic, value, key, number, None) for key, value in (*gone, *snapshot)]
        inputs = {stored.partition_id.topic for stored in partitions}
        ids = {topic: (self._id(topic), self._id(self.settings.state_topic(topic))) for topic in inputs}
        records = (record for each in partitions for record in stamped(each.output, *ids[each.partition_id.topic]))
        offsets = {stored.partition_id: stored.offset for stored in partitions if stored.output}
        lock.commit(offsets, records, {topic: own for topic, (own, _) in ids.items()})

    def prepare(self, topic: str) -> None:
        """Create what a commit writes to, and give the state topic as many partitions as its input."""
        settings, name, needed = self.settings, self.settings.state_topic(topic), self.topics.require(topic)
        if 0 < self.topics.partitions(name) < needed:
            try:
                self.topics.admin.create_partitions([NewPartitions(name, needed)])[name].result()
            except KafkaException as error:
                raise errors.failed(error.args[0], f"add partitions to `{name}`, which takes Alter") from None
            wait_for(None for _ in iter(lambda: self.topics.partitions(name) >= needed, True))
        self.topics.ensure_state(name, topic)
        for written in settings.output_topics:
            self.topics.ensure(written)

    def _id(self, topic: str) -> str:
        facts = None if self.topics.is_builtin else self.inspector.topic(topic)
        return facts.id if facts else ""

    def _snapshot_records(self, partition_id: PartitionId) -> StateRecords:
        records = StateRecords()
        state = PartitionId(self.settings.state_topic(partition_id.topic), partition_id.partition)
        if state.partition >= self.topics.partitions(state.topic):
            return records
        position, is_whole = 0, True
        # A manifest ends each snapshot. Without one, a running worker's snapshot straddles the end: read on.
        while (end := wait_for(self._offsets.end(state))) > position and not (position and is_whole):
            for messages in self.reader.read(state, range(position, end)):
                records.take(messages)
                is_whole = messages[-1].key() == MANIFEST_KEY
            position = end
        return records

    def _add(self, stored: Stored, caused: Iterable[tuple[Event, int]]) -> None:
        stored.output += event_records(self.settings, stored.partition_id, caused)


def wait_for(waiting: Waiting[Result]) -> Result:
    deadline = time.monotonic() + STALLED_SECONDS
    while time.monotonic() < deadline:
        try:
            next(waiting)
        except StopIteration as done:
            return done.value  # type: ignore[no-any-return]
        time.sleep(0.002)
    raise DriftbandError(f"Kafka did not answer in time. Check the brokers. {HANGING}")
