"""A partition's events on their way out, from a worker or from a command in its place."""

from collections.abc import Iterable, Iterator

from schemas.events import CLOSED, OPENED, Event
from worker.engine.incidents.documents import fingerprint, incident_of
from worker.kafka.client.batches import PartitionId
from worker.kafka.client.output import Record, partition_for
from worker.kafka.readers.published import FINGERPRINTS
from worker.settings.service import ServiceSettings

_SIGNS = {OPENED: 1, CLOSED: -1}


def event_records(
    settings: ServiceSettings, partition_id: PartitionId, caused: Iterable[tuple[Event, int]]
) -> Iterator[Record]:
    """Each event comes with the offset of the input record that caused it."""
    anomalies, regimes, source = settings.anomalies_topic, settings.regimes_topic, settings.event_source
    topic, number = partition_id
    for event, offset in caused:
        headers = event.headers(source, topic, number, offset)
        yield regimes if event.is_regime else anomalies, event.value, event.key, partition_for(event), headers


def fingerprint_after(before: int, events: Iterable[Event]) -> int:
    """Of the open incidents, once these events have opened and closed theirs."""
    changes = (_SIGNS[event.type] * fingerprint(incident_of(event.id)) for event in events if event.type in _SIGNS)
    return sum(changes, before) % FINGERPRINTS
