"""A topic as parts: each partition by itself, or, when it is not keyed by series, all of them merged."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from detectors.kernels.compiling import Ints, Records
from schemas.samples import Samples
from worker.backtest.sources.parts import Chunk, PartTally, Stream
from worker.files.sources import SharedSources
from worker.intake import stream_decoder
from worker.kafka.client.configuration import Clients
from worker.kafka.readers.ranges import RangeReader
from worker.kafka.rekey.merge import LOOKAHEAD, Merge
from worker.settings.kafka import KafkaSettings

_MERGED = np.dtype(
    [("source", np.int32), ("partition", np.int32), ("offset", np.int64), ("time_ms", np.int64), ("value", np.float64)]
)
_FIRST_RECORDS, _CHUNK_SAMPLES = 16, 8 * LOOKAHEAD
_DECODED_RECORDS, _JUDGED_SAMPLES = 4000, 2**16
"""Records are decoded fastest while they fit the cache, and samples are judged fastest many at a time."""


@dataclass(frozen=True)
class TopicPart:
    settings: KafkaSettings
    topic: str
    format: str
    ranges: dict[int, range]
    keyed_partitions: int | None = None
    """Set for an unkeyed topic: how many partitions `rekey` would write to."""

    @property
    def weight(self) -> int:
        return sum(map(len, self.ranges.values()))

    def open(self, tally: PartTally) -> Stream:
        return Stream(self._chunks(tally), is_complete=False, partitions=self.keyed_partitions or 1)

    def _chunks(self, tally: PartTally) -> Iterator[Chunk]:
        with RangeReader(Clients(self.settings), self.topic, self.ranges) as reader:
            feed = _Feed(self, reader, tally)
            yield from _merged(feed, list(self.ranges)) if self.keyed_partitions else _as_stored(feed, *self.ranges)
            tally.notes += reader.notes


class _Feed:
    """Decodes a partition's records, about `_CHUNK_SAMPLES` samples at a time however many a record holds."""

    def __init__(self, part: TopicPart, reader: RangeReader, tally: PartTally) -> None:
        self._part, self._reader, self._tally = part, reader, tally
        self._decoder = stream_decoder(part.format)
        self._counts = dict.fromkeys(part.ranges, _FIRST_RECORDS)
        self._done = dict.fromkeys(part.ranges, 0)

    def next(self, partition: int, most: int = _CHUNK_SAMPLES) -> tuple[Samples, Ints] | None:
        """Return samples and the offset of each. The records go at once, so the next ones reuse memory in the cache."""
        records = self._reader.take(partition, min(self._counts[partition], most))
        if not records.messages:
            return None
        samples, count = records.decode(self._decoder), len(records.messages)
        self._counts[partition] = max(min(_CHUNK_SAMPLES * count // (len(samples) + 1), 8 * count), 1)
        self._tally.count(samples, lambda record: f"{self._part.topic}/{partition} offset {records.offset(record)}")
        self._done[partition] = records.offset(-1) - self._part.ranges[partition].start
        self._tally.progress = sum(self._done.values()) / self._part.weight
        return samples, records.offsets()[samples.record]


def _as_stored(feed: _Feed, partition: int) -> Iterator[Chunk]:
    pieces: list[tuple[Samples, Ints]] = []
    while taken := feed.next(partition, _DECODED_RECORDS):
        samples, _ = taken
        is_full = sum(len(offsets) for _, offsets in pieces) >= _JUDGED_SAMPLES
        if is_full or (pieces and pieces[0][0].sources is not samples.sources):
            yield _joined(pieces, partition)
            pieces = []
        if len(samples):
            pieces.append(taken)
    if pieces:
        yield _joined(pieces, partition)


def _joined(pieces: list[tuple[Samples, Ints]], partition: int) -> Chunk:
    """Each piece has the offset of each of its samples."""
    columns = ((samples.source, samples.time_ms, samples.value, offsets) for samples, offsets in pieces)
    source, time_ms, value, offsets = map(np.concatenate, zip(*columns, strict=True))
    samples = Samples(pieces[0][0].sources, source, time_ms, value, np.arange(len(source), dtype=np.int32))
    return Chunk(samples, lambda record: (partition, int(offsets[record])))


def _merged(feed: _Feed, partitions: list[int]) -> Iterator[Chunk]:
    """The partition that holds the others back has the fewest samples waiting, so it is the one to read on."""
    merge, shared = Merge[int](slack_ms=0, wait_seconds=0), SharedSources()
    for partition in partitions:
        merge.open(partition)
    ended: set[int] = set()
    while len(ended) < len(partitions):
        partition = min((each for each in partitions if each not in ended), key=merge.fullness)
        if taken := feed.next(partition):
            rows = _rows(*taken, partition, shared)
            merge.add(partition, rows["time_ms"], rows["offset"], rows)
        else:
            ended.add(partition)
        if len(released := merge.release(ended, now=0)):
            yield _chunk(released, shared)


def _rows(samples: Samples, offsets: Ints, partition: int, shared: SharedSources) -> Records:
    rows = np.empty(len(samples), _MERGED)
    rows["source"], rows["time_ms"], rows["value"] = shared.indexes(samples), samples.time_ms, samples.value
    rows["partition"], rows["offset"] = partition, offsets
    return rows


def _chunk(rows: Records, shared: SharedSources) -> Chunk:
    columns = rows["source"].copy(), rows["time_ms"].copy(), rows["value"].copy()
    samples = Samples(shared.sources, *columns, np.arange(len(rows), dtype=np.int32))
    return Chunk(samples, lambda record: (int(rows["partition"][record]), int(rows["offset"][record])))
