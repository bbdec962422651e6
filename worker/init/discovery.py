"""Finds the topics that hold metrics. It only reads, and joins no group."""

import re
import time
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from schemas.errors import DriftbandError
from schemas.formats import Decoder
from worker.doctor.permissions import readable_topic
from worker.doctor.sampling import Sampled, sample_topic
from worker.engine.samples.clock import DAY_MS
from worker.kafka.client.batches import PartitionId, decode
from worker.kafka.client.configuration import Clients
from worker.kafka.client.inspection import Inspector
from worker.kafka.client.topics import Topics
from worker.kafka.readers.partitions import PartitionReader
from worker.kafka.readers.ranges import visible_topics
from worker.settings.init import InitSettings

GLANCE_RECORDS, SAMPLED_RECORDS = 50, 20_000
"""Every topic gets the first, and one with metrics the second, as in `doctor`."""

_OWN_TOPIC = r"(anomalies|regimes|dead-letters|feedback|(state|keyed)\..+|keyed)"
_EVENT = re.compile(rb'"type": ?"(anomaly\.(opened|updated|closed)|regime\.changed)"')

Held = Mapping[PartitionId, range]


class MetricTopic(NamedTuple):
    sampled: Sampled
    oldest_ms: int
    newest_ms: int
    samples: int
    """An estimate of all that it holds."""

    @property
    def name(self) -> str:
        return self.sampled.topic


class Discovery(NamedTuple):
    topics: list[MetricTopic]
    passed_over: dict[str, str]
    """The other topics, each with the reason."""


def discover(settings: InitSettings, format: str) -> Discovery:
    """Raises DriftbandError when the broker cannot be reached, or a topic that is named is missing."""
    topics = Topics(Clients(settings))
    for name in settings.named_topics:
        topics.require(name)
    names = settings.named_topics or _others(visible_topics(topics), settings.app_id)
    inspector, found = Inspector(topics), Discovery([], {})
    with PartitionReader(topics.clients, settings.app_id) as reader:
        for name in names:
            if isinstance(seen := _look(inspector, reader, name, format), str):
                found.passed_over[name] = seen
            else:
                found.topics.append(seen)
    return found if settings.named_topics else _without_abandoned(found)


def _others(names: Collection[str], app_id: str) -> list[str]:
    """Neither Kafka's own topics, nor those of any Driftband app."""
    apps = {app_id, *(name.removesuffix(".dead-letters") for name in names if name.endswith(".dead-letters"))}
    own = re.compile(rf"({'|'.join(map(re.escape, apps))})\.{_OWN_TOPIC}")
    return sorted(name for name in names if not name.startswith("_") and not own.fullmatch(name))


def _look(inspector: Inspector, reader: PartitionReader, name: str, format: str) -> MetricTopic | str:
    if (facts := readable_topic(inspector, name)) is None:
        return "may not be read by this user"
    try:
        held = inspector.held(name, facts.partitions)
        fullest = max(held, key=lambda partition_id: len(held[partition_id]))
        glance = sample_topic(reader, {fullest: held[fullest]}, format, GLANCE_RECORDS)
        if reason := _why_not_metrics(glance):
            return reason
        sampled = sample_topic(reader, held, format, SAMPLED_RECORDS)
        oldest = _times(reader, {one: offsets[:GLANCE_RECORDS] for one, offsets in held.items()}, format)
        newest = _times(reader, {one: offsets[-GLANCE_RECORDS:] for one, offsets in held.items()}, format)
    except DriftbandError as error:
        return f"could not be read ({error})"
    samples = sum(map(len, held.values())) * sampled.samples // max(sampled.records, 1)
    return MetricTopic(sampled, min(oldest, default=0), max(newest, default=0), samples)


def _why_not_metrics(glance: Sampled) -> str | None:
    if not glance.records:
        return "empty"
    if not glance.samples or glance.rejected.total() > max(glance.samples, glance.records / 2):
        return "no metrics in a format that Driftband reads"
    return "Driftband's events" if _EVENT.search(glance.example or b"") else None


def _times(reader: PartitionReader, held: Held, format: str) -> list[int]:
    """For each partition, the median time of the samples there."""
    decoder, medians = Decoder(format), []
    for partition_id, offsets in held.items():
        times = [decode(decoder, batch).time_ms for batch in reader.read(partition_id, offsets, patient=False)]
        if any(map(len, times)):
            medians.append(int(np.median(np.concatenate(times))))
    return medians


def _without_abandoned(found: Discovery) -> Discovery:
    """A topic whose clock is ahead must not make the others look old."""
    newest_ms = min(max((topic.newest_ms for topic in found.topics), default=0), time.time_ns() // 10**6)
    old = {one.name: "with no recent sample" for one in found.topics if one.newest_ms < newest_ms - DAY_MS}
    return Discovery([topic for topic in found.topics if topic.name not in old], found.passed_over | old)
