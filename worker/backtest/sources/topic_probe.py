"""Looks at a topic before the long work: which offsets to read, whether it is keyed, and what retention has taken."""

from collections import Counter
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from schemas.errors import DriftbandError
from schemas.formats import Decoder
from schemas.samples import Samples
from worker.backtest.sources.window import Window, written
from worker.engine.samples.clock import HOUR_MS
from worker.kafka.client.topics import Topics
from worker.kafka.readers.ranges import RangeReader, committed_ranges, offsets_at

_LOOK_SAMPLES, _LOOK_STEP = 2000, 50
"""A look is at so many samples of each partition, taken so many records at a time, as one may hold thousands."""
_CLOCK_SKEW_MS = HOUR_MS
"""How far the clock that stamps a record may be behind the one that timed its samples."""
_REPEATS = 3
"""Once series have come this often on average, each to one partition only, the topic is taken to be keyed."""


class TopicProbe(NamedTuple):
    ranges: dict[int, range]
    is_unkeyed: bool
    notes: list[str]


class _Look(NamedTuple):
    """The first samples in a range."""

    batches: list[Samples]
    has_keys: bool

    def times(self) -> np.ndarray:
        return np.concatenate([samples.time_ms for samples in self.batches])


def probe_topic(topics: Topics, topic: str, window: Window, format: str) -> TopicProbe:
    """Raises DriftbandError for a topic that is missing or empty."""
    held = committed_ranges(topics, topic)
    if not any(held.values()):
        cause = "Retention has deleted its records" if any(each.start for each in held.values()) else "Check its name"
        raise DriftbandError(f"Topic `{topic}` is empty: it has no committed record. {cause}.")
    oldest = _look(topics, topic, held, format)
    ranges = _from_start_of(window, topics, topic, held, format) if window.start_ms else held
    if not any(ranges.values()):
        raise DriftbandError(
            f"The range is empty: `{topic}` has no record since {written(window.start_ms)}. Set --from earlier."
        )
    return TopicProbe(ranges, _is_unkeyed(oldest), _retention_notes(topic, window, held, oldest))


def _look(topics: Topics, topic: str, ranges: Mapping[int, range], format: str) -> dict[int, _Look]:
    """Leaves out the partitions that show no sample."""
    looks, decoder = {}, Decoder(format)
    ranges = {number: offsets[:_LOOK_SAMPLES] for number, offsets in ranges.items()}
    with RangeReader(topics.clients, topic, ranges) as reader:
        for number in ranges:
            batches: list[Samples] = []
            has_keys = False
            while sum(map(len, batches)) < _LOOK_SAMPLES and (records := reader.take(number, _LOOK_STEP)).messages:
                batches.append(records.decode(decoder))
                has_keys |= records.has_keys()
            reader.drop(number)
            if any(batches):
                looks[number] = _Look(batches, has_keys)
    return looks


def _from_start_of(window: Window, topics: Topics, topic: str, held: dict[int, range], format: str) -> dict[int, range]:
    """A record is written after its sample was taken, so one that is stamped earlier than the window can be skipped.

    Producers may stamp records as they like, though. So where the last ones skipped belie it, nothing is skipped.
    """
    found = offsets_at(topics, topic, len(held), max(window.start_ms - _CLOCK_SKEW_MS, 0))
    starts = {n: offsets.stop if found[n] < 0 else min(found[n], offsets.stop) for n, offsets in held.items()}
    skipped = {number: range(offsets.start, starts[number])[-_LOOK_STEP:] for number, offsets in held.items()}
    for number, look in _look(topics, topic, skipped, format).items():
        if np.median(look.times()) >= window.start_ms - _CLOCK_SKEW_MS:
            starts[number] = held[number].start
    return {number: range(starts[number], offsets.stop) for number, offsets in held.items()}


def _is_unkeyed(looks: Mapping[int, _Look]) -> bool:
    """Whether series are spread over partitions. In a large fleet a look may be too short to show it."""
    seen = [Counter(sample.source for samples in look.batches for sample in samples) for look in looks.values()]
    partitions = Counter(source for counts in seen for source in counts)
    if len(looks) < 2 or max(partitions.values()) > 1:
        return len(looks) > 1
    is_settled = all(counts.total() >= _REPEATS * len(counts) for counts in seen)
    return not is_settled and not any(look.has_keys for look in looks.values())


def _retention_notes(topic: str, window: Window, held: dict[int, range], oldest: Mapping[int, _Look]) -> list[str]:
    cut = [number for number, offsets in held.items() if offsets.start]
    starts = {number: int(oldest[number].times()[:_LOOK_STEP].min()) for number in cut if number in oldest}
    notes = []
    if emptied := [str(number) for number in cut if not held[number]]:
        notes.append(f"Retention has deleted all records of `{topic}` partition {', '.join(emptied)}.")
    if (whole_from_ms := max(starts.values(), default=0)) > window.start_ms:
        lost = "range" if whole_from_ms > window.from_ms else "warm-up"
        notes.append(
            f"Retention has deleted part of the {lost}: `{topic}` is whole only from {written(whole_from_ms)}. "
            "Series warm up from there, so the first events may differ from the live worker's."
        )
    return notes
