"""Writes an app's state to a file."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

from schemas.errors import DriftbandError
from schemas.exports import Part, write_export
from worker.engine.table import Table
from worker.kafka.client.batches import time_of
from worker.kafka.tools.stored import Store, Stored
from worker.state.loading import partitions

LAST_RECORDS = 100
"""Enough to reach back past transactions' markers."""


def export(store: Store, path: Path) -> str:
    """The file appears whole, or not at all."""
    counts: list[int] = []

    def parts() -> Iterator[Part]:
        for stored, table in partitions(store):
            assert stored.engine is not None
            records = {key: value for key, value in stored.engine.snapshot(stored.offset, everything=True) if value}
            topic = stored.partition_id.topic
            counts.append(len(stored.engine))
            time_ms = _time_reached(store, stored, table)
            yield Part(*stored.partition_id, store.topics.require(topic), topic_id(store, topic), time_ms, records)

    try:
        with tempfile.TemporaryDirectory(dir=path.parent) as folder:
            with (draft := Path(folder) / "export").open("wb") as file:
                write_export(file, parts())
                file.flush()
                os.fsync(file.fileno())
            if not any(counts):
                raise DriftbandError(
                    f"App `{store.settings.app_id}` has no series yet, so nothing was written. Check --app-id, or "
                    "wait for the worker's first commit."
                )
            draft.replace(path)
    except OSError as error:
        raise DriftbandError(f"Cannot write {path}: {error.strerror}. Check the folder and its permissions.") from None
    return f"Exported {sum(counts):,} series to {path}."


def topic_id(store: Store, topic: str) -> str:
    facts = store.inspector.topic(topic)
    return f"{store.inspector.cluster()[0]}/{topic}/{facts.id if facts else ''}"


def _time_reached(store: Store, stored: Stored, table: Table) -> int:
    batches = store.reader.read(stored.partition_id, range(stored.held.start, stored.offset)[-LAST_RECORDS:])
    times = [time_of(messages[-1]) for messages in batches]
    return (times[-1] if times else None) or int(table.clock["now_ms"][0])
