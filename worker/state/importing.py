"""Gives an app the state of an export."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from schemas.errors import DriftbandError
from schemas.exports import Part
from worker.engine.moving import move_series
from worker.engine.restoring import Restored, restore
from worker.kafka.rekey import loop as rekey
from worker.kafka.tools.stored import Store, Stored
from worker.state.exporting import topic_id
from worker.state.placement import Placement
from worker.state.repartitioning import install, rearrange
from worker.state.replacing import load_to_replace, reconcile_incidents

OVERLAP_MS = 60_000
"""On another topic, reading starts this much early. Samples that the state has seen are skipped."""


def import_parts(store: Store, parts: list[Part], placement: Placement, may_replace: bool) -> list[str]:
    """Returns what was done."""
    by_topic = _by_watched_topic(parts, store.settings.watched_topics)
    if store.settings.rekey:
        rekey.prepare_topics(store.settings, store.topics)
    notes, changed = [], []
    with store.stopped() as lock:
        for topic, own in by_topic.items():
            before = load_to_replace(store, topic, may_replace)
            after = [replace(stored, engine=None) for stored in before]
            notes += _take_up(store, after, own, placement)
            reconcile_incidents(store, before, after)
            store.prepare(topic)
            changed += after
        store.commit(lock, changed)
    return notes


def _by_watched_topic(parts: list[Part], watched: Sequence[str]) -> dict[str, list[Part]]:
    exported = defaultdict(list)
    for part in parts:
        exported[part.topic].append(part)
    if len(exported) == len(watched) == 1:
        return {watched[0]: parts}
    if not exported or not exported.keys() <= set(watched):
        raise DriftbandError(
            f"The file has state for {', '.join(exported) or 'no topic'}, but this app reads {', '.join(watched)}. To "
            "change a topic's name, export and import with it alone in DRIFTBAND_INPUT_TOPICS."
        )
    return exported


def _take_up(store: Store, partitions: list[Stored], parts: list[Part], placement: Placement) -> list[str]:
    topic, count = partitions[0].partition_id.topic, len(partitions)
    restored = {part.partition: found for part in parts if (found := restore(part.records))}
    if parts[0].topic_id == topic_id(store, topic):
        _resume_by_offset(store, partitions, restored)
        where = "from where it was last read"
    else:
        _resume_by_time(store, partitions, parts)
        engines = {number: found.engine for number, found in restored.items()}
        install(store, partitions, move_series(engines, lambda _, number: number % count, partitions=count))
        where = "from the time that the export had reached"
    series = sum(len(stored.engine) for stored in partitions if stored.engine is not None)
    notes = [f"Imported {series:,} series. `{topic}` will be read {where}."]
    return notes if parts[0].partitions == count else notes + rearrange(store, partitions, placement)


def _resume_by_offset(store: Store, partitions: list[Stored], restored: dict[int, Restored]) -> None:
    """What this app has committed since the export is replayed with output muted, as in a recovery."""
    for number, (engine, offset) in restored.items():
        stored = partitions[number]
        committed, stored.engine, stored.offset = stored.offset, engine, max(offset, stored.held.start)
        store.advance(stored, committed, muted=True)


def _resume_by_time(store: Store, partitions: list[Stored], parts: list[Part]) -> None:
    times = {part.partition: part.time_ms for part in parts if len(part.records) > 1}
    earliest = min(times.values(), default=0)
    for stored in partitions:
        time_ms = (
            times.get(stored.partition_id.partition, earliest) if parts[0].partitions == len(partitions) else earliest
        )
        offset = store.inspector.first_since(stored.partition_id, time_ms - OVERLAP_MS)
        stored.offset = stored.held.stop if offset is None else offset
