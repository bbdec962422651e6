"""Reads a table from snapshot records, thousands of series at a time."""

from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from operator import itemgetter
from typing import Any

import msgspec
import numpy as np

from detectors.migrations import UnknownFieldError, migrate
from schemas.plan import Plan
from schemas.samples import Source
from schemas.series_records import unpack_series
from schemas.snapshots import (
    CACHE_MARK,
    MANIFEST_KEY,
    SECTION_MARK,
    BankHeader,
    CorruptSnapshotError,
    Manifest,
    NewerSnapshotError,
    read_layout,
    read_manifest,
)
from worker.engine.records import HELD, SERIES, SERIES_MIGRATIONS
from worker.engine.rules.rulebook import VECTOR
from worker.engine.samples.clock import CLOCK, CLOCK_MIGRATIONS
from worker.engine.snapshot_codec.arrays import by_field_name, places_within
from worker.engine.snapshot_codec.gathering import Gathered
from worker.engine.snapshot_codec.manifests import manifest_of
from worker.engine.snapshot_codec.naming import Naming, Stored
from worker.engine.snapshot_codec.tracks import Tracks
from worker.engine.snapshot_codec.writing import digests
from worker.engine.table import Table

READ_AT_ONCE = 4096
"""Bounds the memory that a restore needs beside the state itself."""


def read_snapshot(records: Gathered, sources: Sequence[Source] = ()) -> tuple[Table, int]:
    """Return the table and the input offset, and leave only what is no series'. Raises DriftbandError."""
    if MANIFEST_KEY not in records:
        raise CorruptSnapshotError(MANIFEST_KEY, "it is missing, although there are series")
    manifest, pieces = read_manifest(records)
    keys = sorted(records)  # They were written in this order, and so are quick to sort.
    keys.remove(MANIFEST_KEY)
    sections = {key: records[key] for key in keys[bisect_left(keys, SECTION_MARK) :]}
    del keys[len(keys) - len(sections) :]
    for what, listed, found in (
        ("series", manifest.series, len(keys) + len(records.shed)),
        ("other records", manifest.sections + pieces, sum(not key.startswith(CACHE_MARK) for key in sections)),
    ):
        if found != listed:
            for key in keys:  # A record that is not ours says more than the count.
                unpack_series(key, records[key])
            raise CorruptSnapshotError(MANIFEST_KEY, f"it lists {listed} {what}, and {found} are there")
    try:
        table = _read_table(manifest, keys, records, Naming(sources))
    except UnknownFieldError as error:
        raise NewerSnapshotError(str(error)) from None
    except (KeyError, TypeError, ValueError) as error:
        raise CorruptSnapshotError(MANIFEST_KEY, f"it does not describe the series' records ({error!r})") from None
    table.sections = digests(sections)
    return table, manifest.offset


def _read_table(manifest: Manifest, keys: list[bytes], records: Gathered, naming: Naming) -> Table:
    table = Table(_plan(msgspec.json.encode(manifest.plan)))
    stored_clock = np.array([tuple(manifest.clock.values())], [(name, np.int64) for name in manifest.clock])
    table.clock[:] = by_field_name(stored_clock.view(migrate(stored_clock.dtype, CLOCK, CLOCK_MIGRATIONS)), CLOCK)
    table.reserve(len(keys))
    series_layout = migrate(read_layout(manifest.series_layout), SERIES, SERIES_MIGRATIONS)
    layouts = series_layout, migrate(read_layout(manifest.held_layout), HELD, {})
    for bank_id, stored, expected in _in_turns(manifest, keys, records, naming):
        header = manifest.banks[bank_id]
        table.bank(table.rulebook.merged(header.key)).reserve(expected, is_filled=len(keys) <= READ_AT_ONCE)
        _read_bank(table, header, layouts, stored)
    # The next manifest describes this release's layouts, so records in any other must be rewritten with it.
    table.links["dirty"] &= manifest_of(table, manifest.offset, manifest.sections) != manifest
    # So must the series that an earlier release named otherwise, and the vectors that were shed.
    written = set(map(bytes.decode, keys))
    if records.shed or written != table.by_name.keys():
        table.links["dirty"][[table.by_name[name].slot for name in table.by_name.keys() - written]] = True
        table.removed = written.union(key.decode() for key in records.shed) - table.by_name.keys()
    return table


@lru_cache(maxsize=1)
def _plan(text: bytes) -> Plan:
    """A topic's partitions mostly have one plan, and the presets take long to check."""
    return Plan.model_validate(msgspec.json.decode(text))


def _in_turns(
    manifest: Manifest, keys: list[bytes], records: Gathered, naming: Naming
) -> Iterator[tuple[str, Stored, int]]:
    """Yield a bank's id, some of its series, and a guess at how many it has. Their records are then let go."""
    vectors: list[bytes] = []
    seen: Counter[str] = Counter()
    # Vectors come last, as their dimensions bring them into the table.
    for turn in (keys, vectors):
        for first in range(0, len(turn), READ_AT_ONCE):
            some = turn[first : first + READ_AT_ONCE]
            for bank_id, own in naming.by_bank(some, list(map(records.__getitem__, some))).items():
                if turn is keys and manifest.banks[bank_id].key.role == VECTOR:
                    vectors += own.keys
                    continue
                seen[bank_id] += (count := len(own.keys))
                yield bank_id, own, seen[bank_id] + count * (len(turn) - first - len(some)) // len(some)
                records.release(own.keys)


def _read_bank(table: Table, header: BankHeader, layouts: tuple[np.dtype[Any], np.dtype[Any]], stored: Stored) -> None:
    bank, (series_layout, held_layout) = table.bank(table.rulebook.merged(header.key)), layouts
    if bank.dimensions:
        # A vector whose dimensions were all shed goes with them.
        stored = stored.select([place for place, member in enumerate(stored.members) if member[0] in table.by_name])
    start, tracks = series_layout.itemsize, Tracks(bank, header)
    own = np.frombuffer(bytearray().join(map(itemgetter(slice(start)), stored.arrays)), series_layout)
    states = by_field_name(own, SERIES)
    counts, (block_starts, block_lengths, inflated) = states["held"].astype(np.int64), stored.blocks.T
    ends = start + np.where(block_lengths, block_lengths, tracks.size)
    is_wrong = np.fromiter(map(len, stored.arrays), np.int64) != ends + counts * held_layout.itemsize
    if (is_wrong := is_wrong | ((block_lengths > 0) & ((block_starts != start) | (inflated != tracks.size)))).any():
        raise CorruptSnapshotError(stored.keys[is_wrong.argmax()], "its length is not what the manifest describes")
    if bank.dimensions:
        slots = np.array([table.by_name[member[0]].slot for member in stored.members], np.int64)
        table.series.put(slots, states)
    else:
        slots = table.add_all(bank, stored.members, states)
    tracks.read(stored, start, table.links["row"][slots].tolist())
    if counts.any():
        tails = [arrays[end:] for arrays, end in zip(stored.arrays, ends.tolist(), strict=True)]
        held = np.frombuffer(b"".join(tails), held_layout)
        table.held[slots.repeat(counts), places_within(counts)] = by_field_name(held, HELD)
