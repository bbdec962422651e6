"""Loads partitions' snapshots from the state topic, a slice at a time, so that other partitions keep running."""

from typing import NamedTuple

from schemas.errors import DriftbandError
from schemas.snapshots import MANIFEST_KEY
from worker.engine.engine import Engine
from worker.engine.reconciling import Snapshot
from worker.intake.remembering import RememberingDecoder
from worker.kafka.client.batches import PartitionId
from worker.kafka.client.configuration import Clients
from worker.kafka.client.offsets import Offsets, Waiting
from worker.kafka.client.starts import Start
from worker.kafka.client.topic_ids import TopicIds
from worker.kafka.detect.budgets import Budgets
from worker.kafka.readers.published import EventHistory
from worker.kafka.readers.slices import SliceReader
from worker.kafka.readers.state_records import StateRecords, drop_held_after
from worker.settings.service import WorkerSettings

SCANS_AT_ONCE = 4
"""A scan holds a copy of its partition's state. One that has stalled does not count, and so holds up no other."""


class Restored(NamedTuple):
    engine: Engine | None
    """None when the partition has no snapshot."""
    start: Start
    snapshot: Snapshot
    incidents: int | None
    """The fingerprint of the incidents that were open at the last commit, if it is known."""
    leftovers: list[bytes]
    """The keys of a snapshot that was given up. They must be deleted with the next."""
    decoder: RememberingDecoder | None
    """With what the last owner's had learned, where the snapshot has that."""


class Recovery:
    def __init__(
        self, clients: Clients, settings: WorkerSettings, offsets: Offsets, ids: TopicIds, state_ids: TopicIds
    ) -> None:
        self._ids, self._state_ids = ids, state_ids
        self.history = EventHistory(clients, settings, offsets)
        self.budgets = Budgets(settings.memory)
        self._reader = SliceReader(clients)
        self._settings = settings
        self._offsets = offsets

    def restore(self, partition_id: PartitionId) -> Waiting[Restored]:
        """Call `poll` between its turns, and close it to give up. Raises DriftbandError for an unreadable snapshot."""
        state = PartitionId(self._settings.state_topic(partition_id.topic), partition_id.partition)
        yield from self._state_ids.current(state.topic)
        while True:
            # The order matters. Once the offset is stable, the last owner's snapshots are all below the end.
            commit = yield from self._offsets.committed(self._settings.app_id, partition_id)
            written = yield from self._offsets.held(state)
            records = yield from self._read(state, written)
            records.recall_decoder()
            try:
                engine, taken = records.restore(self._state_ids.known[state.topic]) or (None, None)
                break
            except DriftbandError as error:
                # If it has grown, the partition has a new owner already, and we read half of its snapshot.
                if (yield from self._offsets.end(state)) == written.stop:
                    raise DriftbandError(f"Cannot restore from {state}. {error}") from None
        leftovers = sorted(records.latest.all_keys() - {MANIFEST_KEY}) if engine is None else []
        # Asked last, as the last owner may have met a new input before this worker has.
        yield from self._ids.current(partition_id.topic)
        topic_id = self._ids.known[partition_id.topic]
        start = yield from self.history.start(partition_id, topic_id, commit, taken, self._settings.start_from)
        if engine is not None:
            drop_held_after(start.gap, engine)
        snapshot = Snapshot(taken.offset if taken else 0, set(engine.incident_ids() if engine is not None else ()))
        decoder = None if engine is None else records.decoder
        return Restored(engine, start, snapshot, commit.incidents if commit else None, leftovers, decoder)

    def poll(self) -> None:
        self._reader.poll()

    def close(self) -> None:
        self._reader.close()

    def _read(self, state: PartitionId, written: range) -> Waiting[StateRecords]:
        records = StateRecords(self.budgets.gather(), self.budgets.keep_to_limit)
        if written:
            while self._reader.moving >= SCANS_AT_ONCE:
                yield
            yield from self._reader.read({state: written}, records.take)
        return records
