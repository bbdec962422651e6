"""The newest records of an input topic, decoded."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from schemas.formats import FORMATS, Decoder
from schemas.samples import Source
from worker.engine.derived.marks import unmarked
from worker.kafka.client.batches import PartitionId, decode, time_of
from worker.kafka.readers.partitions import Messages, PartitionReader

SAMPLES_A_RECORD = 50
"""With batched records, reading stops at this many times as many samples as records were asked for."""
RECORDS_AT_ONCE = 100
"""Few, so that large records do not take the reading far past that."""


@dataclass
class Sampled:
    topic: str
    partitions: int
    records: int = 0
    unkeyed: int = 0
    samples: int = 0
    rejected: Counter[str] = field(default_factory=Counter)
    details: dict[str, str] = field(default_factory=dict)
    """Where and why, for the first rejection of each reason."""
    seen_on: dict[Source, set[int]] = field(default_factory=partial(defaultdict, set))
    delays_ms: list[float] = field(default_factory=list)
    """For each batch, how long before its record was written the last sample is dated."""
    example: bytes | None = None
    """A record that gave samples, or else one that was rejected."""

    def formats(self) -> list[str]:
        """Return the formats that can read the example."""
        return [name for name in FORMATS if name != "auto" and _reads(name, self.example)]


def sample_topic(reader: PartitionReader, held: Mapping[PartitionId, range], format: str, records: int) -> Sampled:
    sampled, decoder = Sampled(next(iter(held)).topic, len(held)), Decoder(format)
    share = max(records // len(held), 1)
    for partition_id, offsets in held.items():
        enough = sampled.samples + share * SAMPLES_A_RECORD
        for batch in reader.read(partition_id, offsets[-share:], patient=False):
            for start in range(0, len(batch), RECORDS_AT_ONCE):
                if sampled.samples < enough:
                    _add(sampled, decoder, partition_id, batch[start : start + RECORDS_AT_ONCE])
            if sampled.samples >= enough:
                break
    return sampled


def sources_of(found: Iterable[Sampled]) -> list[Source]:
    """Each once, without the marks of a rekey step."""
    return list(dict.fromkeys(unmarked(source)[0] for sampled in found for source in sampled.seen_on))


def _add(sampled: Sampled, decoder: Decoder, partition_id: PartitionId, messages: Messages) -> None:
    samples = decode(decoder, messages)
    sampled.records += len(messages)
    sampled.unkeyed += sum(message.key() is None for message in messages)
    sampled.samples += len(samples)
    for index in np.unique(samples.source).tolist():
        sampled.seen_on[samples.sources[index]].add(partition_id.partition)
    for record, reason, detail in samples.rejected:
        sampled.rejected[reason] += 1
        sampled.details.setdefault(reason, f"{partition_id} offset {messages[record].offset()}: {detail}")
        sampled.example = sampled.example or messages[record].value()
    if len(samples):
        last = messages[samples.record[-1]]
        sampled.example = last.value()
        if written_ms := time_of(last):
            sampled.delays_ms.append(written_ms - int(samples.time_ms[-1]))


def _reads(format: str, payload: bytes | None) -> bool:
    samples = Decoder(format).decode([payload], lambda _: 1)
    return len(samples) > 0 and not samples.rejected
