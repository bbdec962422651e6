"""Moves each series' state to the partition that its samples now go to."""

from collections.abc import Mapping

import numpy as np

from schemas.errors import DriftbandError
from schemas.formats import Decoder
from schemas.plan import Plan
from schemas.samples import Source
from schemas.series import series_name
from worker.engine.derived.marks import is_copy, unmarked
from worker.engine.engine import Engine
from worker.engine.moving import Moved, move_series
from worker.engine.routing import Router
from worker.engine.rules.rulebook import Rulebook
from worker.engine.table import Series
from worker.kafka.client.batches import decode, offset_of
from worker.kafka.client.partitioner import partition_of
from worker.kafka.tools.stored import Store, Stored
from worker.state.inputs import ExpressionInputs
from worker.state.placement import Placement
from worker.state.sightings import Sightings

LOOK_BACK_RECORDS = 100_000
"""Of each partition, beside what is unread."""

_HOW = {
    Placement.RECORDS: "where their newest samples are",
    Placement.REKEY: "where the rekey step puts them",
    Placement.SERIES: "where Java's partitioner puts their names",
}


def repartition(store: Store, placement: Placement) -> list[str]:
    """Returns what was done."""
    store.require_state()
    with store.stopped() as lock:
        by_topic = {topic: list(map(store.load, store.partition_ids(topic))) for topic in store.settings.watched_topics}
        notes = [note for partitions in by_topic.values() for note in rearrange(store, partitions, placement)]
        for topic in by_topic:
            store.prepare(topic)
        if changed := [one for partitions in by_topic.values() for one in partitions if one.engine is not None]:
            store.commit(lock, changed)
    return notes


def rearrange(store: Store, partitions: list[Stored], placement: Placement) -> list[str]:
    """Change the partitions of one topic, in memory."""
    topic, engines = partitions[0].partition_id.topic, _engines(partitions)
    if placement is Placement.KEEP or not any(map(len, engines.values())):
        return [f"No series of `{topic}` was moved."]
    plan = max(engines.values(), key=len).plan
    inputs = ExpressionInputs(plan, placement, len(partitions))
    seen = _look(store, partitions, plan, inputs)
    owners = {name: number for number, engine in engines.items() for name in engine.names()}
    strays = {name: one for name, one in seen.items() if owners.get(name, one.partition) != one.partition}
    if placement is Placement.RECORDS:
        _require_evidence(partitions, strays)
        homes = {name: one.partition for name, one in seen.items()}
    else:
        sources = {series.name: series.source for series in _not_derived(engines)}
        homes = _computed(sources | {name: one.source for name, one in seen.items()}, plan, placement, len(partitions))
        _require_agreement(strays, homes, placement)
    _read_what_was_left_behind(store, partitions, seen, homes, inputs)
    moved = move_series(engines, lambda series, number: homes.get(series.name, number), inputs.arrivals)
    install(store, partitions, moved)
    notes = [f"Moved {moved.series:,} of {len(owners):,} series of `{topic}` to {_HOW[placement]}."]
    if placement is Placement.RECORDS and (unheard := _unheard(engines, seen, strays)):
        notes.append(f"{unheard:,} series have not reported since then, and stay. Run this again once they have.")
    return notes


def install(store: Store, partitions: list[Stored], moved: Moved) -> None:
    plan = next(iter(moved.engines.values())).plan
    for stored in partitions:
        stored.engine = moved.engines.get(stored.partition_id.partition, Engine(plan))
    # After the events of every partition, one of which may open what these close.
    store.publish(partitions[-1], moved.events)


def _require_evidence(partitions: list[Stored], strays: Mapping[str, Sightings]) -> None:
    if not strays and not all(stored.held for stored in partitions):
        raise DriftbandError(
            f"No series has changed partition in `{partitions[0].partition_id.topic}` yet, so its records do not "
            "show where they will go. Nothing was changed. Let the producers send every series once, or choose a "
            "--placement."
        )


def _require_agreement(strays: Mapping[str, Sightings], homes: Mapping[str, int], placement: Placement) -> None:
    for name, sightings in strays.items():
        if sightings.partition != homes[name]:
            raise DriftbandError(
                f"{name!r} now arrives on partition {sightings.partition}, but --placement {placement} gives "
                f"{homes[name]}. Nothing was changed. Use --placement records."
            )


def _engines(partitions: list[Stored]) -> dict[int, Engine]:
    return {stored.partition_id.partition: stored.engine for stored in partitions if stored.engine is not None}


def _not_derived(engines: Mapping[int, Engine]) -> list[Series]:
    return [series for engine in engines.values() for series in engine.table if not series.bank.matched.key.is_derived]


def _look(store: Store, partitions: list[Stored], plan: Plan, inputs: ExpressionInputs) -> dict[str, Sightings]:
    rulebook, decoder = Rulebook(plan), Decoder(plan.format)
    by_source: dict[Source, list[Sightings]] = {}
    seen: dict[str, Sightings] = {}

    def sightings_of(given: Source) -> list[Sightings]:
        if given not in by_source:
            source, marks = unmarked(given)
            matched = rulebook.match(source)
            name = series_name(source.metric, matched.identity(source.labels))
            own = None if matched.options.ignore or is_copy(marks) else seen.setdefault(name, Sightings(source))
            by_source[given] = [one for one in (own, inputs.sightings_of(given)) if one]
        return by_source[given]

    for stored in partitions:
        number, held = stored.partition_id.partition, stored.held
        first = max(held.start, min(stored.offset, held.stop - LOOK_BACK_RECORDS))
        for messages in store.reader.read(stored.partition_id, range(first, held.stop), patient=False):
            samples = decode(decoder, messages)
            last_of_each = len(samples) - 1 - np.unique(samples.source[::-1], return_index=True)[1]
            for row in sorted(last_of_each.tolist()):
                for sightings in sightings_of(samples.sources[samples.source[row]]):
                    sightings.add(int(samples.time_ms[row]), number, offset_of(messages[samples.record[row]]))
    return seen


def _computed(sources: Mapping[str, Source], plan: Plan, placement: Placement, count: int) -> dict[str, int]:
    router = Router(plan)

    def key(source: Source) -> bytes:
        return (placement is Placement.REKEY and router.key(source)) or series_name(*source[:2]).encode()

    return {name: partition_of(key(source), count) for name, source in sources.items()}


def _read_what_was_left_behind(
    store: Store,
    partitions: list[Stored],
    seen: Mapping[str, Sightings],
    homes: Mapping[str, int],
    inputs: ExpressionInputs,
) -> None:
    """A series must see the samples that are unread on its old partition before it moves. They may give events."""
    for stored in partitions:
        number = stored.partition_id.partition
        left = (one.last_offsets.get(number, -1) for name, one in seen.items() if homes[name] != number)
        if stored.engine is not None:
            store.advance(stored, max([*left, inputs.last_left_on(number)]) + 1, muted=False)


def _unheard(engines: Mapping[int, Engine], seen: Mapping[str, Sightings], strays: Mapping[str, Sightings]) -> int:
    since_ms = min((one.newest_ms for one in strays.values()), default=0)
    names = {series.name for series in _not_derived(engines) if not series.bank.dimensions}
    return sum(name not in seen or seen[name].newest_ms < since_ms for name in names)
