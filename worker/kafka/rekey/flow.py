"""The samples of the assigned partitions that feed one keyed topic: decoded, keyed and merged."""

import time
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass, field

from confluent_kafka import Consumer, Message

from schemas.dead_letters import DeadLetter
from schemas.plan import Plan
from schemas.samples import Samples
from worker.intake import stream_decoder
from worker.kafka.client.batches import Batch, PartitionId, decode_in_pieces, offset_of, wake
from worker.kafka.client.output import Output, dead_letter
from worker.kafka.readers.ranges import Records
from worker.kafka.rekey.layouts import Routes, Rows
from worker.kafka.rekey.merge import Merge
from worker.kafka.rekey.pacing import Pace
from worker.settings.service import WorkerSettings

SLACK_MS = 5000
"""The disorder that the merge may leave rather than wait. The worker's reorder window, 30 s by default, mends it."""
TURN_SAMPLES = 60_000
"""A turn decodes no more once it has so many, and none does while twice as many wait for a commit."""
SOURCE_COPIES = 2
"""The keys and the openings take as much again as the decoder."""


@dataclass
class _Source:
    offset: int
    """The next record to read."""
    released: int
    """Everything before this offset is in the output, or committed."""
    reached_ms: int = 0
    committed: tuple[int, int] | None = None
    """Those two, as of the last commit."""
    end: int | None = None
    is_paused: bool = False
    unread: list[Message] = field(default_factory=list)
    """Polled, and not yet decoded. Records that inflate are worked off over several turns."""
    dead_letters: deque[DeadLetter] = field(default_factory=deque)


class Flow:
    def __init__(self, keyed_topic: str, settings: WorkerSettings, plan: Plan, consumer: Consumer) -> None:
        self.topic = keyed_topic
        self.partitions = 0
        """Of the keyed topic. Set it before a source is opened."""
        self._settings = settings
        self._consumer = consumer
        self._decoder = stream_decoder(plan.format)
        self._routes = Routes(keyed_topic, plan)
        self._shares = settings.memory
        self.clear()

    @property
    def offsets(self) -> dict[PartitionId, int]:
        return {partition_id: source.released for partition_id, source in self._sources.items()}

    @property
    def reached(self) -> dict[PartitionId, int]:
        return {partition_id: source.reached_ms for partition_id, source in self._sources.items()}

    @property
    def awaited(self) -> PartitionId | None:
        """Another member's partition, whose backlog holds this one's samples back."""
        return self._merge.awaited

    @property
    def needs_commit(self) -> bool:
        return any((source.released, source.reached_ms) != source.committed for source in self._sources.values())

    def open(self, partition_id: PartitionId, offset: int) -> None:
        self._sources[partition_id] = _Source(offset, offset)
        self._merge.open(partition_id)

    def clear(self) -> None:
        """Forget the sources, and all that was not committed."""
        self.output, self._waiting = Output(), 0
        self._merge = Merge[PartitionId](SLACK_MS, self._settings.rekey_wait / 1000, self._settings.rekey_lead)
        self._sources: dict[PartitionId, _Source] = {}

    def change_plan(self, plan: Plan) -> None:
        """Samples that are held keep their keys."""
        self._decoder = stream_decoder(plan.format)
        self._routes.change_plan(plan)

    def read(self, batch: Batch, others: Mapping[PartitionId, Pace]) -> None:
        """`others` has every partition of the inputs that is not open here."""
        allowed = min(TURN_SAMPLES, 2 * TURN_SAMPLES - self._waiting)
        for partition_id, source in sorted(self._sources.items(), key=lambda pair: self._merge.fullness(pair[0])):
            if messages := batch.records.get(partition_id):
                if source.unread:
                    self._pause(partition_id, source)
                source.unread += messages
            if allowed > 0 and (self._merge.fullness(partition_id) < 1 or not source.is_paused):
                allowed -= self._decode(partition_id, source, allowed)
            source.end = batch.ends.get(partition_id, source.end)
            if source.end is not None and not source.unread:
                source.offset = max(source.offset, source.end)
        at_end = {each for each, source in self._sources.items() if self._is_at_end(each, source)}
        at_end.update(each for each, pace in others.items() if pace.is_at_end)
        reached = {each: pace.reached_ms for each, pace in others.items()}
        self._write(self._merge.release(at_end, time.monotonic(), reached))
        for partition_id, source in self._sources.items():
            source.reached_ms = self._merge.reached(partition_id, partition_id in at_end)
            self._follow_release(partition_id, source)

    @property
    def is_full(self) -> bool:
        """Whether it decodes no more until it has been committed."""
        return self._waiting >= 2 * TURN_SAMPLES

    def mark_committed(self) -> Output:
        for source in self._sources.values():
            source.committed = source.released, source.reached_ms
        written, self.output, self._waiting = self.output, Output(), 0
        return written

    def _write(self, rows: Rows) -> None:
        if len(rows):
            is_batched = self._settings.rekey_layout == "batches"
            self.output.records += (
                self._routes.batched(rows, self.partitions) if is_batched else self._routes.each(rows)
            )
            self._waiting += len(rows)

    def _decode(self, partition_id: PartitionId, source: _Source, allowed: int) -> int:
        """Returns how many samples that gave."""
        count = 0
        for messages, samples in decode_in_pieces(self._decoder, source.unread):
            self._add(partition_id, source, messages, samples)
            source.unread, count = source.unread[len(messages) :], count + len(samples)
            # Beside the detectors, it gives way as soon as the process is short of memory.
            size = SOURCE_COPIES * self._decoder.remembered()[1]
            if size > self._shares.series // 2 or (size > self._shares.sources and self._shares.headroom() < 0):
                self._decoder.forget()
            if count >= allowed:
                break
        return count

    def _add(self, partition_id: PartitionId, source: _Source, messages: list[Message], samples: Samples) -> None:
        source.offset = offset_of(messages[-1]) + 1
        source.dead_letters += (dead_letter(partition_id, rejection, messages) for rejection in samples.rejected)
        self.output.read += len(messages)
        self.output.samples += samples.count()
        self.output.skipped.update(samples.skipped)
        rows, places, ignored = self._routes.rows(samples, self._merge.held())
        if ignored:
            self.output.skipped["ignored"] += ignored
        self._merge.add(partition_id, rows["time_ms"], Records(messages).offsets()[places], rows)

    def _is_at_end(self, partition_id: PartitionId, source: _Source) -> bool:
        """A busy partition never reports its end, so also ask how far it went at the last fetch."""
        if source.unread:
            return False
        if source.offset == source.end:
            return True
        _, end = self._consumer.get_watermark_offsets(partition_id.at(0), cached=True)
        # The position is past a transaction's marker.
        return 0 <= end <= max(source.offset, self._consumer.position([partition_id.at(0)])[0].offset)

    def _follow_release(self, partition_id: PartitionId, source: _Source) -> None:
        held = self._merge.first_held(partition_id)
        source.released = source.offset if held is None else held
        # A dead letter waits for its offset, or a restart would write it again.
        while source.dead_letters and source.dead_letters[0].offset < source.released:
            self.output.add_dead_letter(self._settings.dead_letters_topic, source.dead_letters.popleft())
        # Pausing throws away what was prefetched, so a lane is half drained before it is resumed.
        if source.is_paused and not source.unread and self._merge.fullness(partition_id) < 0.5:
            source.is_paused = False
            self._consumer.resume([partition_id.at(0)])
            wake(self._consumer, partition_id)
        elif self._merge.fullness(partition_id) >= 1:
            self._pause(partition_id, source)

    def _pause(self, partition_id: PartitionId, source: _Source) -> None:
        if not source.is_paused:
            source.is_paused = True
            self._consumer.pause([partition_id.at(0)])
