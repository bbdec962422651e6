"""The plan under which the worker judges a topic, from the manifest of its newest snapshot."""

import time

from schemas.errors import DriftbandError
from schemas.plan import Plan
from schemas.snapshots import MANIFEST_KEY, SECTION_MARK, CorruptSnapshotError, read_manifest
from worker.kafka.client.batches import PartitionId
from worker.kafka.client.inspection import Inspector
from worker.kafka.readers.partitions import PartitionReader
from worker.settings.service import ServiceSettings

FRESH_SECONDS = 30
"""How long a change of rules may go unnoticed."""
_FIRST_RECORDS = 8
"""A manifest ends each snapshot, so only the transaction's marker follows it, unless a later one was aborted."""


class StoredPlans:
    def __init__(self, settings: ServiceSettings, inspector: Inspector) -> None:
        self._settings, self._inspector = settings, inspector
        self._known: dict[PartitionId, tuple[float, Plan]] = {}

    def of(self, partition_id: PartitionId, reader: PartitionReader) -> Plan:
        """Blocks. Raises DriftbandError."""
        read_at, plan = self._known.get(partition_id, (0, None))
        if plan is None or time.monotonic() > read_at + FRESH_SECONDS:
            plan = self._read(PartitionId(self._settings.state_topic(partition_id.topic), partition_id[1]), reader)
            self._known[partition_id] = time.monotonic(), plan
        return plan

    def _read(self, state: PartitionId, reader: PartitionReader) -> Plan:
        held = self._inspector.held(state.topic, state.partition + 1)[state]
        records: dict[bytes, bytes] = {}
        stop, count = held.stop, _FIRST_RECORDS
        while stop > held.start:
            start, count = max(stop - count, held.start), 4 * count
            records, stop = _sections(reader, state, range(start, stop)) | records, start
            try:
                if MANIFEST_KEY in records:
                    return Plan.model_validate(read_manifest(records)[0].plan)
            except CorruptSnapshotError:  # The pieces of a large manifest lie further back.
                if stop == held.start:
                    raise
            except ValueError:
                raise DriftbandError("The worker's rules are of another release. Run the UI from that one.") from None
        raise DriftbandError(f"{state} holds no snapshot, so the worker's rules are not known. Start the worker.")


def _sections(reader: PartitionReader, state: PartitionId, offsets: range) -> dict[bytes, bytes]:
    return {
        key: message.value() or b""
        for messages in reader.read(state, offsets, patient=False)
        for message in messages
        if (key := message.key() or b"") == MANIFEST_KEY or key.startswith(SECTION_MARK + b"manifest/")
    }
