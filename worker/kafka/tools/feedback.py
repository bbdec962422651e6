"""Writes to the feedback topic, and finds the incident that feedback is about."""

from contextlib import suppress

import msgspec

from schemas import events
from schemas.errors import DriftbandError
from schemas.feedback import SCHEMA, TOPIC_CONFIG, Feedback, Judgement
from worker.engine.incidents.documents import IncidentId, incident_of
from worker.kafka.client.topics import Topics
from worker.kafka.client.writer import TopicWriter
from worker.kafka.readers.tail import Tail
from worker.kafka.tools.replays import REPLAY_HEADER

_WHERE_IDS_ARE = "`driftband events --json` shows each event's `incident`, and an alert has it as an annotation."


class FeedbackWriter:
    """Creates the topic if it is missing. Raises DriftbandError."""

    def __init__(self, topics: Topics, name: str) -> None:
        topics.ensure(name, 1, TOPIC_CONFIG)
        self._writer = TopicWriter(topics, name)

    def send(self, feedback: Feedback) -> None:
        """Block until the broker has it."""
        self._writer.write([(feedback.key, feedback.value)])
        self._writer.flush()


class LastEvent(msgspec.Struct):
    type: str
    incident: str
    series: str
    started_ms: int
    timestamp_ms: int
    reason: str = ""
    topic: str = ""

    @property
    def is_open(self) -> bool:
        return self.type != events.CLOSED

    def feedback(self, judgement: Judgement, given_ms: int, by: str, note: str) -> Feedback:
        # Bytes of a command line that are not UTF-8 cannot be written as JSON.
        by, note = (text.encode(errors="replace").decode() for text in (by, note))
        about = self.series, self.topic, self.started_ms, self.timestamp_ms
        return Feedback(SCHEMA, self.incident, judgement, given_ms, *about, by, note)


def last_event(topics: Topics, name: str, given: str) -> LastEvent:
    """Read the anomalies for an incident, given by its id or by one of its events'. Raises DriftbandError."""
    incident, last = incident_of(given), None
    try:
        IncidentId.parse(incident)
    except ValueError:
        raise DriftbandError(f"{given!r} is not an incident's id. {_WHERE_IDS_ARE}") from None
    if not topics.partitions(name):
        raise DriftbandError(f"There is no topic `{name}`. Check --app-id, or start the worker.")
    with Tail(topics, [name], 0) as tail:
        while not tail.has_caught_up:
            for record in tail.poll():
                if incident.encode() in record.value and REPLAY_HEADER[0] not in record.headers:
                    with suppress(msgspec.DecodeError, UnicodeDecodeError):  # Someone else's record.
                        event = msgspec.json.decode(record.value, type=LastEvent)
                        event.topic = record.headers.get("ce_sourcetopic", "")
                        last = event if event.incident == incident else last
    if last is None:
        raise DriftbandError(
            f"Topic `{name}` has no incident `{incident}`. Check the id and --app-id; its events may also have aged "
            f"out. {_WHERE_IDS_ARE}"
        )
    return last
