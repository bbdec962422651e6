"""One input partition's life in a worker: restoring, replaying, reconciling, running."""

import time
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import Enum

import structlog
from confluent_kafka import Message

from schemas.events import CLOSED, OPENED, Event
from schemas.plan import Plan
from schemas.samples import Samples
from worker.bands.sender import Sender
from worker.bands.tap import Tap
from worker.engine.engine import Engine
from worker.engine.folding.feedback import close_on_feedback
from worker.engine.reconciling import REPLAY_DIFFERS, STATE_LOST, Published
from worker.intake.remembering import RememberingDecoder
from worker.kafka.client.batches import PartitionId, decode_in_pieces, offset_of
from worker.kafka.client.output import Output, Record, dead_letter
from worker.kafka.detect.budgets import Budgets
from worker.kafka.detect.changes import Changes
from worker.kafka.detect.publishing import event_records, fingerprint_after
from worker.kafka.detect.recovery import Restored
from worker.kafka.detect.snapshot_policy import SnapshotPolicy
from worker.kafka.readers.published import fingerprint_of
from worker.metrics import Metrics
from worker.settings.service import WorkerSettings

log = structlog.get_logger()


class State(Enum):
    RESTORING = "restoring"
    """Paused, while `Recovery` reads its snapshot. There is no `Partition` yet."""
    REPLAYING = "replaying"
    """Reading again what was committed since the snapshot, under the snapshot's rules and with output muted."""
    RECONCILING = "reconciling"
    """Paused, while the published events are read, since the replay may have found other incidents."""
    RUNNING = "running"


class Partition:
    """`engine` has seen every record before `offset`. What it made of those since the last commit is in `output`."""

    def __init__(
        self,
        partition_id: PartitionId,
        restored: Restored,
        changes: Changes,
        settings: WorkerSettings,
        metrics: Metrics,
        since: float,
        budgets: Budgets,
        bands: Sender | None,
    ) -> None:
        self.partition_id = partition_id
        self.state = State.REPLAYING
        self.engine = Engine(changes.plan) if restored.engine is None else restored.engine
        self.offset = restored.start.read_from
        self.output = Output()
        self.incidents = 0
        """The fingerprint of those that are open, once it runs."""
        self.snapshots = SnapshotPolicy(settings, restored.start.read_from)
        if self.engine.table.removed:
            self.snapshots.owe()
        self._budgets = budgets
        self._size = 0, (0, 0)
        """Its weight and what its decoder remembered, when the budgets were last told."""
        self._start, self._snapshot, self._published = restored.start, restored.snapshot, restored.incidents
        self._changes = changes
        self._plan: Plan | None = None
        self._closings: Mapping[str, str] | None = None
        """This and the plan are those that it last followed."""
        self._settings = settings
        self._metrics = metrics
        self._assigned_at = since
        self._decoder = restored.decoder or RememberingDecoder(self.engine.plan.format)
        self._committed = restored.start.output_from
        self._has_snapshot = restored.engine is not None
        self._bands = bands
        self._tap: Tap | None = None
        budgets.add(self)
        metrics.memory_limit.set(budgets.shares.limit)
        metrics.series_room.set(budgets.shares.series)
        self.reach(self.offset)

    @property
    def weight(self) -> int:
        return self.engine.weight

    def known_weight(self) -> int:
        return self.engine.known_weight()

    def fit(self, spare: int) -> None:
        events = self.engine.fit(spare)
        self.snapshots.owe()
        if self.state is State.RUNNING:  # Before then, the fingerprint shows that incidents went, and they are closed.
            self._publish(events)

    @property
    def needs_commit(self) -> bool:
        has_output = bool(self.output.events or self.output.records or self.snapshots.is_owed)
        return self.state is State.RUNNING and (self.offset != self._committed or has_output)

    @property
    def snapshot_urgency(self) -> float:
        return self.snapshots.urgency(self.offset) if self.state is State.RUNNING else 0

    def read(self, messages: list[Message], between: Callable[[], None]) -> None:
        """Records that inflate can take minutes, so `between` is called between pieces of them. It may commit."""
        if offset_of(messages[0]) < self.offset:
            messages = messages[bisect_left(messages, self.offset, key=offset_of) :]
        if self.state is State.REPLAYING:
            muted = bisect_left(messages, self._start.output_from, key=offset_of)
            self._replay(messages[:muted], between)
            if messages := messages[muted:]:
                self.reach(self._start.output_from)
        if messages and self.state is State.RUNNING:
            for some, samples in self._in_pieces(messages, between):
                self._process(some, samples)

    def reach(self, offset: int) -> None:
        """Note that no record before `offset` is still to come."""
        if self.state is State.REPLAYING and offset >= self._start.output_from:
            self._end_replay()
        if self.state is not State.RECONCILING:
            self.offset = max(self.offset, offset)

    def reconcile(self, published: Published | None) -> None:
        """Go by what subscribers have been told, if that can be known, and run."""
        if published:
            before = self.engine.incident_ids()
            reason = STATE_LOST if self._start.gap or not self._has_snapshot else REPLAY_DIFFERS
            events = self.engine.reconcile(published, self._snapshot, reason)
            self._publish(events)
            if events or before != self.engine.incident_ids():
                counts = Counter(event.type for event in events)
                told = {"closed": counts[CLOSED], "opened": counts[OPENED], "reason": reason}
                log.warning("The incidents differed from those published", partition=str(self.partition_id), **told)
        self.incidents = fingerprint_of(self.engine.incident_ids())
        self._run(needs_snapshot=True)

    def follow_feedback(self) -> bool:
        """Close the incidents that a person has closed, and say if there were any. The next commit has a snapshot."""
        closings = self._changes.closings
        if self.state is not State.RUNNING or closings is self._closings:
            return False
        self._closings = closings
        named = [incident for incident in self.engine.incident_ids() if incident in closings] if closings else []
        if named:
            self._publish(close_on_feedback(self.engine.table, self.engine.folder, closings))
            self.snapshots.owe()
            self._metrics.feedback.labels("applied").inc(len(named))
        for incident in named:
            log.info("Closing an incident on feedback", incident=incident, judgement=closings[incident])
        return bool(named)

    def follow_plan(self) -> bool:
        """Take up the plan if it is another, and say so. It goes out with the next commit's snapshot."""
        plan = self._changes.plan
        if self.state is not State.RUNNING or plan is self._plan:
            return False
        self._plan = plan
        if plan == self.engine.plan:
            return False
        change = self.engine.change_plan(plan, self.offset)
        self._decoder = RememberingDecoder(plan.format)
        self._publish(change.events)
        self._lift_budget()
        self.snapshots.owe()
        log.info(
            "The rules have changed", partition=str(self.partition_id), notes=change.notes, closed=len(change.events)
        )
        return True

    def records(self) -> Iterator[Record]:
        """Yield what the next commit writes. Headers are made only now: held for every event, they slow the loop.

        So is the snapshot, which would double the partition's memory. The engine counts it as written, so the
        partition must be dropped if the commit fails after this.
        """
        caused = zip(self.output.events, self.output.causes, strict=True)
        yield from event_records(self._settings, self.partition_id, caused)
        yield from self.output.records
        if self.snapshots.is_owed:
            yield from self._snapshot_records()

    def mark_committed(self) -> Output:
        if self._tap:
            self._tap.mark_committed()
        if self.snapshots.is_owed:
            self.snapshots.mark_taken(self.offset)
        written, self.output, self._committed = self.output, Output(), self.offset
        return written

    def _snapshot_records(self) -> Iterator[Record]:
        topic, size = self._settings.state_topic(self.partition_id.topic), 0
        learned = self._decoder.sections(len(self.engine))
        for key, value in self.engine.snapshot_records(self.offset, self.snapshots.owes_everything, learned):
            size += len(key) + len(value or b"")
            yield topic, value, key, self.partition_id.partition, None
        self._metrics.snapshot_bytes.inc(size)

    def _in_pieces(
        self, messages: list[Message], between: Callable[[], None]
    ) -> Iterator[tuple[list[Message], Samples]]:
        for some, samples in decode_in_pieces(self._decoder, messages):
            yield some, samples
            if some[-1] is not messages[-1]:
                between()

    def _replay(self, messages: list[Message], between: Callable[[], None]) -> None:
        if messages:
            for _, samples in self._in_pieces(messages, between):
                self.engine.process(samples, self._budgets.spare())
                self._keep_to_limit(self.engine.take_skipped())
            self._metrics.replayed.inc(len(messages))
            self.reach(offset_of(messages[-1]) + 1)

    def _end_replay(self) -> None:
        self.offset = max(self._start.output_from, self._start.skip_to)
        self.incidents = fingerprint_of(self.engine.incident_ids())
        if self.incidents == self._published:
            self._run(needs_snapshot=bool(self._start.gap))
        else:
            self.state = State.RECONCILING

    def _run(self, needs_snapshot: bool) -> None:
        self.state = State.RUNNING
        if self._bands:  # Only now, as the bands of a replay were sent before.
            self._tap = self._bands.tap(self.engine)
        self.follow_feedback()
        if self.follow_plan() or self.engine.has_budget or needs_snapshot:
            self._lift_budget()
            # It goes out with the first commit, so that a later replay starts from here and under these rules.
            self.snapshots.owe()
            if not len(self.engine):  # Made now, it is little more than a manifest.
                self.output.records += self._snapshot_records()
                self.snapshots.mark_taken(self.offset)
        seconds = time.monotonic() - self._assigned_at
        self._metrics.restore_seconds.observe(seconds)
        log.info(
            "Partition is running",
            partition=str(self.partition_id),
            offset=self.offset,
            series=len(self.engine),
            replayed=self._start.output_from - self._start.read_from,
            seconds=round(seconds, 2),
        )

    def _lift_budget(self) -> None:
        """It was for another worker's memory, or for other rules."""
        if self.engine.has_budget:
            self.engine.fit(None)

    def _process(self, messages: list[Message], samples: Samples) -> None:
        events = self.engine.process(samples, self._budgets.spare())
        self.offset = offset_of(messages[-1]) + 1
        if events:
            self._publish(events, messages)
        for rejection in samples.rejected:
            self.output.add_dead_letter(
                self._settings.dead_letters_topic, dead_letter(self.partition_id, rejection, messages)
            )
        self.output.read += len(messages)
        self.output.samples += samples.count()
        self.output.skipped.update(samples.skipped)
        self.output.skipped.update(skipped := self.engine.take_skipped())
        self._keep_to_limit(skipped)

    def _keep_to_limit(self, skipped: Counter[str]) -> None:
        room = self.engine.room
        is_cut, room.is_cut = room.is_cut, False
        if is_cut:
            self.snapshots.owe()
        if is_cut or (self.engine.has_budget and skipped["memory_limit"] + skipped["series_limit"]):
            self._budgets.note_full(self, is_cut)
        if (size := (self.weight, self._decoder.remembered())) != self._size:
            self._size = size
            self._budgets.keep_to_limit()

    @property
    def idle_sources(self) -> int:
        """The bytes that the decoder holds for sources that are no series. A label that the rules drop makes many."""
        count, size = self._decoder.remembered()
        used = len(self.engine) + (self.engine.deriver.windows if self.engine.deriver else 0)
        return size * max(count - used, 0) // max(count, 1)

    def forget_sources(self) -> None:
        self._decoder.forget()
        self.engine.process(self._decoder.decode([], lambda _: None))  # It holds the old list until it sees another.

    def _publish(self, events: list[Event], messages: Sequence[Message] = ()) -> None:
        last = max(self.offset - 1, 0)
        self.output.events += events
        self.incidents = fingerprint_after(self.incidents, events)
        self.output.causes += [last if event.record < 0 else messages[event.record].offset() or 0 for event in events]
