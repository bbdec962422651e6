"""Whether a transaction that never ends holds up a topic or a group. Only a fault in a broker leaves one."""

import time
from collections.abc import Iterator, Mapping

from schemas.durations import format_duration
from worker.doctor.findings import Finding, failure, warning
from worker.kafka.client.batches import PartitionId
from worker.kafka.client.errors import HANGING, HANGING_SECONDS
from worker.kafka.client.inspection import Inspector

PATIENCE_SECONDS = 5
"""A healthy worker's transaction ends well within this."""


def check_open_transactions(inspector: Inspector, topic: str, partitions: int) -> Iterator[Finding]:
    """For a topic that we write, since its records are dated by when they were written."""
    long_ago_ms = int(1000 * (time.time() - HANGING_SECONDS))
    for partition_id, start in inspector.open_transactions(topic, partitions).items():
        recent = inspector.first_since(partition_id, long_ago_ms)
        if recent is None or recent > start:
            age = format_duration(1000 * HANGING_SECONDS)
            yield failure(
                f"A transaction has been open on {partition_id} for over {age}, from offset {start}.", HANGING
            )


def check_held_offsets(inspector: Inspector, group: str, committed: Mapping[PartitionId, int]) -> Iterator[Finding]:
    """Only a warning: a worker that has just died leaves its transaction open for a while."""
    partition_id = inspector.first_unsettled(group, committed, PATIENCE_SECONDS)
    # A busy worker may be in one transaction after another, but then its offset moves.
    if partition_id and inspector.committed(group, [partition_id]).get(partition_id) == committed[partition_id]:
        text = f"A transaction holds the offset of {partition_id} in `{group}`, so no worker can start that partition."
        yield warning(text, f"Is it the same a minute later? {HANGING}")
