"""What subscribers have been told, read back from the anomalies topic.

This is needed only when a commit does not show that a replay found the incidents that were published.
"""

from collections import defaultdict
from collections.abc import Iterable
from contextlib import closing, suppress
from typing import NamedTuple

import orjson
import structlog
from confluent_kafka import Message

from schemas import events
from schemas.errors import DriftbandError
from worker.engine.incidents.documents import IncidentId, fingerprint, incident_of
from worker.engine.reconciling import Published, Seen
from worker.kafka.client.batches import PartitionId, offset_of, time_of
from worker.kafka.client.configuration import Clients
from worker.kafka.client.offsets import Offsets, Waiting
from worker.kafka.client.starts import Commit, Start, choose_start, start_if_replaced
from worker.kafka.readers.slices import SliceReader
from worker.kafka.readers.state_records import Taken
from worker.settings.service import WorkerSettings

log = structlog.get_logger()

FINGERPRINTS = 2**64
CLOCK_SLACK_MS = 5000
"""How far a producer's clock may be ahead of a worker's."""


class _Written(NamedTuple):
    offset: int
    """Of the input record that caused the event."""
    stamp_ms: int
    source: PartitionId
    value: bytes


def fingerprint_of(incidents: Iterable[str]) -> int:
    return sum(map(fingerprint, incidents)) % FINGERPRINTS


class EventHistory:
    """One reading serves all the partitions that are in recovery together."""

    def __init__(self, clients: Clients, settings: WorkerSettings, offsets: Offsets) -> None:
        self._clients, self._settings, self._offsets = clients, settings, offsets
        self._source = settings.event_source.encode()
        self.forget()

    def forget(self) -> None:
        self._positions: dict[int, int] = {}
        self._open: dict[str, _Written] = {}
        self._closed_ms: dict[str, int] = {}
        self._last: dict[PartitionId, dict[int | None, _Written]] = defaultdict(dict)
        """For each partition of the input, its last event on each partition of the anomalies."""
        self._is_reading = self._is_denied = False

    def start(
        self, partition_id: PartitionId, topic_id: str, commit: Commit | None, snapshot: Taken | None, start_from: str
    ) -> Waiting[Start]:
        """Where a partition starts. Without a commit of ours, the events tell how far it had come."""
        held = yield from self._offsets.held(partition_id)
        if replaced := start_if_replaced(commit, snapshot.input_id if snapshot else "", topic_id, held):
            return replaced
        published = 0
        if not (commit and commit.is_ours) and (yield from self._catch_up()):
            published = yield from self._published_until(partition_id, snapshot)
            held = yield from self._offsets.held(partition_id)
        return choose_start(commit, snapshot.offset if snapshot else None, held, start_from, published)

    def published(self, partition_id: PartitionId) -> Waiting[Published | None]:
        """Ask once the partition's offset is stable. None when this user may not read the topic."""
        if not (yield from self._catch_up()):
            return None
        seen = {
            incident: Seen(last.value, last.offset if last.source == partition_id else None)
            for incident, last in self._open.items()
        }
        return Published(seen, self._closed_ms)

    def _published_until(self, partition_id: PartitionId, snapshot: Taken | None) -> Waiting[int]:
        """An event may be of an earlier topic with the input's name, and its offset then means nothing."""
        for last in sorted(self._last[partition_id].values(), reverse=True):
            if snapshot and snapshot.input_id:
                is_of_this_topic = last.stamp_ms >= snapshot.stamp_ms
            else:
                # A record that is younger than its event is another record.
                younger = yield from self._offsets.first_since(partition_id, last.stamp_ms + CLOCK_SLACK_MS)
                is_of_this_topic = not 0 <= younger <= last.offset
            if is_of_this_topic:
                return last.offset + 1
        return 0

    def _catch_up(self) -> Waiting[bool]:
        topic, unread = self._settings.anomalies_topic, {}
        try:
            for number in range((yield from self._offsets.partitions(topic))):
                unread[number] = yield from self._offsets.held(PartitionId(topic, number))
            while self._is_reading:
                yield
            starts = {number: max(held.start, self._positions.get(number, 0)) for number, held in unread.items()}
            stretches = {PartitionId(topic, n): range(starts[n], held.stop) for n, held in unread.items()}
            if any(stretches.values()) and not self._is_denied:
                yield from self._read(stretches)
        except DriftbandError as error:
            self._is_denied = True
            log.warning(
                "Cannot read what was published, so an incident may stay open for good, or close twice",
                cause=str(error),
                remedy=f"Allow the worker Read on topic `{topic}`.",
            )
        return not self._is_denied

    def _read(self, stretches: dict[PartitionId, range]) -> Waiting[None]:
        self._is_reading = True
        try:
            with closing(SliceReader(self._clients)) as reader, closing(reader.read(stretches, self._take)) as reading:
                for _ in reading:
                    reader.poll()
                    yield
        finally:
            self._is_reading = False
        for (_, number), offsets in stretches.items():
            self._positions[number] = max(self._positions.get(number, 0), offsets.stop)

    def _take(self, messages: list[Message]) -> None:
        for message in messages:
            with suppress(KeyError, TypeError, ValueError, AttributeError):  # Someone else's record.
                self._note(message)
        self._positions[messages[-1].partition() or 0] = offset_of(messages[-1]) + 1

    def _note(self, message: Message) -> None:
        headers = {name: value for name, value in dict(message.headers() or ()).items() if isinstance(value, bytes)}
        if headers["ce_source"] != self._source:
            return
        source = PartitionId(headers["ce_sourcetopic"].decode(), int(headers["ce_sourcepartition"]))
        written = _Written(int(headers["ce_sourceoffset"]), time_of(message) or 0, source, message.value() or b"")
        incident = incident_of(headers["ce_id"].decode())
        subject, opened_ms = IncidentId.parse(incident)
        if headers["ce_type"].decode() == events.CLOSED:
            self._open.pop(incident, None)
            closed_ms = max(orjson.loads(written.value)["timestamp_ms"], opened_ms)
            self._closed_ms[subject] = max(self._closed_ms.get(subject, closed_ms), closed_ms)
        else:
            self._open[incident] = written
        self._last[source][message.partition()] = written
