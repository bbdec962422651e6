"""The last minutes of some topics: which series report, under which names, and on which partitions."""

import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from detectors.kernels.compiling import Ints
from schemas.errors import DriftbandError
from schemas.formats import Decoder
from schemas.samples import Samples, Source
from worker.engine.records import grown
from worker.engine.samples.clock import MINUTE_MS
from worker.files.sources import SharedSources
from worker.kafka.client.batches import PartitionId, decode
from worker.kafka.readers.ranges import committed_ranges
from worker.kafka.tools.stored import Store

LOOK_BACK_MS = 15 * MINUTE_MS
"""Prometheus itself takes a series for ended after five minutes."""
KEPT_MS = 2 * MINUTE_MS
"""Enough for a scrape or two, so that the change from one source to the other is over before a worker starts."""
_FIRST_RECORDS, _BLOCK_SAMPLES, _GROWTH = 64, 200_000, 8
"""A read starts small, as a record may hold thousands of samples, and grows to a block of a few MB."""
_WITNESSES = 101
"""The median time of so many samples stands for a place in a partition, so that a wrong clock does not."""


class LastMinutes(NamedTuple):
    partitions: dict[Source, int]
    """Of each source's newest sample. The sources that reported last come last."""
    spread: int
    """How many of them were seen on several partitions."""
    from_ms: int
    samples: Samples
    """All from that time on, in the order of time."""
    ends: dict[PartitionId, int]


class _Sightings:
    """By source: its newest time and the partition of that, and its newest time on any other partition."""

    def __init__(self) -> None:
        self.newest_ms = self.elsewhere_ms = self.partition = np.zeros(0, np.int64)

    def add(self, partition: int, own_ms: Ints) -> None:
        self.newest_ms, self.elsewhere_ms, self.partition = (
            np.pad(column, (0, len(own_ms) - len(column)))
            for column in (self.newest_ms, self.elsewhere_ms, self.partition)
        )
        self.partition[own_ms > self.newest_ms] = partition
        self.elsewhere_ms = np.maximum(self.elsewhere_ms, np.minimum(own_ms, self.newest_ms))
        self.newest_ms = np.maximum(self.newest_ms, own_ms)


def read_tail(store: Store, topics: Sequence[str], format: str) -> LastMinutes:
    """Raises DriftbandError when there is no sample."""
    held = {
        PartitionId(topic, number): offsets
        for topic in topics
        for number, offsets in committed_ranges(store.topics, topic).items()
    }
    reader, sightings = _BackwardReader(store, format), _Sightings()
    for partition_id, offsets in held.items():
        sightings.add(partition_id.partition, reader.read(partition_id, offsets))
    if not reader.kept:
        raise DriftbandError(
            f"`{'`, `'.join(topics)}` has no sample, so the names and partitions of its series are not known. Let "
            "the producers send each series once, and check --format."
        )
    source, time_ms, value = map(np.concatenate, zip(*reader.kept, strict=True))
    # A whole second, as some producers cut their times to one.
    from_ms = max(reader.newest_ms - KEPT_MS, int(time_ms.min())) // 1000 * 1000
    rows = np.flatnonzero(time_ms >= from_ms)
    rows = rows[np.argsort(time_ms[rows], kind="stable")]
    sources, since_ms = reader.shared.sources, reader.newest_ms - LOOK_BACK_MS
    live = [index for index in np.argsort(sightings.newest_ms).tolist() if sightings.newest_ms[index] > since_ms]
    return LastMinutes(
        {sources[index]: int(sightings.partition[index]) for index in live},
        int(np.count_nonzero(sightings.elsewhere_ms > max(since_ms, 0))),
        from_ms,
        Samples(sources, source[rows], time_ms[rows], value[rows], np.arange(len(rows), dtype=np.int32)),
        {partition_id: offsets.stop for partition_id, offsets in held.items()},
    )


class _BackwardReader:
    """Goes by the samples' own times, as producers may stamp their records as they like."""

    def __init__(self, store: Store, format: str) -> None:
        self.shared, self.newest_ms = SharedSources(), 0
        self.kept: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
        self._store, self._decoder = store, Decoder(format, signs_of_life=True)

    def read(self, partition_id: PartitionId, held: range) -> Ints:
        """Return the newest time of each source there, or 0."""
        own_ms, end_ms = np.zeros(0, np.int64), 0
        for source, time_ms, value in self._blocks(partition_id, held):
            end_ms = end_ms or min(int(np.median(time_ms[-_WITNESSES:])), time.time_ns() // 10**6)
            own_ms = grown(own_ms, len(self.shared.sources))
            np.maximum.at(own_ms, source, time_ms)
            if (is_kept := time_ms >= end_ms - KEPT_MS - 1000).any():
                self.kept.append((source[is_kept], time_ms[is_kept], value[is_kept]))
            if np.median(time_ms[:_WITNESSES]) < end_ms - LOOK_BACK_MS:
                break
        self.newest_ms = max(self.newest_ms, end_ms)
        return grown(own_ms, len(self.shared.sources))[: len(self.shared.sources)]

    def _blocks(self, partition_id: PartitionId, held: range) -> Iterator[tuple[np.ndarray, ...]]:
        """From the end backwards. A record may hold one sample or thousands."""
        count = _FIRST_RECORDS
        while held:
            batches = (decode(self._decoder, some) for some in self._store.reader.read(partition_id, held[-count:]))
            pieces = [(self.shared.indexes(one), one.time_ms, one.value) for one in batches if len(one)]
            if pieces:
                yield tuple(map(np.concatenate, zip(*pieces, strict=True)))
            samples = sum(len(source) for source, _, _ in pieces)
            held, count = held[:-count], max(min(_GROWTH * count, _BLOCK_SAMPLES * count // (samples + 1)), 1)
