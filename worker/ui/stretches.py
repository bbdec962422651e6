"""Reads an incident's samples from its input partition, outward from the opening, for as long as there is time.

Kafka cannot pick out a series, so the cost is that of all the partition's records. Records are found by offset, since
a record's Kafka timestamp need not be its sample's.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from schemas.formats.envelope import inflated_size
from schemas.samples import Samples
from worker.backtest.sources.parts import PerSource
from worker.intake import stream_decoder
from worker.kafka.client.batches import PartitionId, decode, decode_in_pieces, offset_of
from worker.kafka.readers.partitions import Messages, PartitionReader
from worker.ui.subjects import Needs

LEAD_SAMPLES = 320
"""An hour to show at a 15-second scrape, and enough before it for the detector to warm up on."""
TRAIL_SAMPLES = 80
"""After a closing."""
FIRST_BYTES = 2 << 20
"""Of records before the opening and after it, which are read however little time there is."""
MOST_SAMPLES = 1_000_000
"""About so many are kept at most. They take 24 MB, and a second to judge."""
_PROBED_RECORDS = 8
"""Enough to tell the usual size of a record, or the time, and cheap even if each holds thousands of samples."""


@dataclass
class Stretch:
    """The wanted samples among consecutive records."""

    offsets: range
    batches: list[Samples] = field(default_factory=list)

    def samples_before(self, time_ms: int) -> int:
        """Of the source that has most."""
        sources = [batch.source[batch.time_ms < time_ms] for batch in self.batches]
        return int(np.bincount(np.concatenate([np.zeros(0, np.int32), *sources])).max(initial=0))


@dataclass
class Surroundings:
    stretches: list[Stretch]
    """One, or two with unread records between them."""
    is_cut: bool
    """Whether more time would have read more."""
    end_ms: int
    """The partition's time where the reading ended, which a silent series cannot tell. 0 if it is not known."""


class StretchReader:
    """Blocks, and raises DriftbandError."""

    def __init__(self, reader: PartitionReader, partition_id: PartitionId, format: str, needs: Sequence[Needs]) -> None:
        self._reader, self._partition_id = reader, partition_id
        self._decoder = stream_decoder(format)
        self._texts = list(dict.fromkeys(tuple(one.texts) for one in needs))
        self._wanted = PerSource(lambda source: any(one.includes(source) for one in needs))
        self._newest: Messages = []
        self._records, self._samples, self._seconds = 0, 0, 0.0

    def around(self, held: range, opening: int, closing: int | None, onset_ms: int, seconds: float) -> Surroundings:
        """Take turns at the lead-up, at what followed the opening, and at the end, until they are whole."""
        deadline, opening = time.monotonic() + seconds, min(max(opening + 1, held.start), held.stop)
        least = count = self._records_in(FIRST_BYTES, range(max(opening - _PROBED_RECORDS, held.start), held.stop))
        first = self._read(range(max(opening - count, held.start), opening))
        stride = max(len(first.offsets) // max(first.samples_before(2**62), 1), 1)
        end = held.stop if closing is None else max(min(closing + TRAIL_SAMPLES * stride, held.stop), opening)
        last = Stretch(range(end, end))
        while True:
            if unread := range(first.offsets.stop, last.offsets.start):
                first = _joined(first, self._read(unread[: count if len(unread) <= count else count // 2]))
            if unread := range(first.offsets.stop, last.offsets.start):
                last = _joined(self._read(unread[-max(count // 2, 1) :]), last)
            missing = LEAD_SAMPLES - first.samples_before(onset_ms)
            earlier = range(held.start, first.offsets.start) if missing > 0 else range(0)
            has_gap = first.offsets.stop < last.offsets.start
            affordable = (deadline - time.monotonic()) * self._records / max(self._seconds, 1e-6)
            affordable = min(affordable, (MOST_SAMPLES - self._samples) * self._records / max(self._samples, 1))
            count = int(min(8 * count, affordable / max(bool(earlier) + has_gap, 1)))
            if not (earlier or has_gap) or count <= least // 4:
                stretches = [first, last] if has_gap else [_joined(first, last)]
                return Surroundings(stretches, bool(earlier) or has_gap, self._time_of(self._newest))
            if earlier:
                first = _joined(self._read(earlier[-min(count, max(missing * stride * 9 // 8, least)) :]), first)

    def _records_in(self, size: int, offsets: range) -> int:
        """A record may hold one sample or thousands, and may be compressed."""
        probed = next(self._reader.read(self._partition_id, offsets, patient=False), [])[:_PROBED_RECORDS]
        return max(
            size * len(probed) // (sum(inflated_size(one.value() or b"") for one in probed) + 1), _PROBED_RECORDS
        )

    def _read(self, offsets: range) -> Stretch:
        stretch, began = Stretch(offsets), time.monotonic()
        for messages in self._reader.read(self._partition_id, offsets, patient=False):
            if not self._newest or offset_of(messages[-1]) > offset_of(self._newest[-1]):
                self._newest = messages[-_PROBED_RECORDS:]
            for _, samples in decode_in_pieces(self._decoder, self._likely(messages)):
                if len(wanted := samples.select(self._wanted.of(samples) > 0)):
                    stretch.batches.append(wanted)
        self._records, self._seconds = self._records + len(offsets), self._seconds + time.monotonic() - began
        self._samples += sum(map(len, stretch.batches))
        return stretch

    def _time_of(self, messages: Messages) -> int:
        times = decode(self._decoder, messages).time_ms
        return int(np.median(times)) if len(times) else 0

    def _likely(self, messages: Messages) -> Messages:
        """To look for a label's value in a record is many times cheaper than to decode it. Binary ones all pass."""
        if not all(self._texts):
            return messages
        values = [message.value() or b"" for message in messages]
        kept = set() if all(map(bytes.isascii, values)) else {at for at, one in enumerate(values) if not one.isascii()}
        for texts in self._texts:
            places: Sequence[int] = range(len(values))
            for text in texts:
                places = [at for at in places if values[at].find(text) >= 0]
            kept.update(places)
        return [messages[at] for at in sorted(kept)]


def _joined(early: Stretch, late: Stretch) -> Stretch:
    return Stretch(range(early.offsets.start, late.offsets.stop), early.batches + late.batches)
