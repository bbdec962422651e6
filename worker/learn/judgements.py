"""Reads what people have said of incidents from the feedback topic."""

from typing import NamedTuple

from schemas.errors import DriftbandError, MalformedError
from schemas.feedback import Feedback, read_feedback
from worker.kafka.client.batches import PartitionId
from worker.kafka.client.configuration import Clients
from worker.kafka.client.topics import Topics
from worker.kafka.readers.partitions import PartitionReader
from worker.kafka.readers.ranges import committed_ranges, visible_topics
from worker.settings.service import ServiceSettings


class Judgements(NamedTuple):
    newest: list[Feedback]
    """One for each incident."""
    topics: list[str]
    """The input topics that they name, and that still exist."""
    notes: list[str]


def read_judgements(settings: ServiceSettings) -> Judgements:
    """Raises DriftbandError. No Kafka client outlives the call, since processes are forked next."""
    topics, name = Topics(Clients(settings)), settings.feedback_topic
    if name not in (visible := visible_topics(topics)):
        raise DriftbandError(
            f"There is no topic `{name}`, or it may not be read. Check --app-id, or name an input with its truth."
        )
    newest: dict[str, Feedback] = {}
    malformed = 0
    with PartitionReader(topics.clients, settings.app_id) as reader:
        for number, offsets in committed_ranges(topics, name).items():
            for message in (one for some in reader.read(PartitionId(name, number), offsets) for one in some):
                try:
                    feedback = read_feedback(message.value() or b"")
                except MalformedError:
                    malformed += 1
                    continue
                if feedback.given_ms >= newest.get(feedback.incident, feedback).given_ms:
                    newest[feedback.incident] = feedback
    if not newest:
        raise DriftbandError(f"Too little feedback: `{name}` has none yet. Judge some incidents, and run this again.")
    inputs = sorted({feedback.topic for feedback in newest.values()} & visible.keys())
    notes = [f"Records of `{name}` that are not feedback: {malformed:,}."] * bool(malformed)
    return Judgements([*newest.values()], inputs, notes)
