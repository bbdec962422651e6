"""What a person says of an incident, as it is written to the feedback topic. `feedback.schema.json` describes it."""

from typing import Annotated, Final, Literal

import msgspec

from schemas.errors import MalformedError

SCHEMA: Final = 1
LONGEST_INCIDENT: Final = 200
"""Several times any id. A worker keeps the ids in memory."""

Judgement = Literal["real", "false_alarm", "new_normal", "resolved"]
CLOSING: Final[tuple[Judgement, ...]] = ("new_normal", "resolved")
"""These close the incident, and are the closing event's `reason`."""
TOPIC_CONFIG: Final = {"retention.ms": "-1"}
"""Feedback is small, and `learn` wants all of it."""


class Feedback(msgspec.Struct, frozen=True, omit_defaults=True):
    schema: int
    incident: Annotated[str, msgspec.Meta(min_length=1, max_length=LONGEST_INCIDENT)]
    judgement: Judgement
    given_ms: int
    series: str = ""
    """This and the next three repeat the incident's events, which may have aged out by the time of learning."""
    topic: str = ""
    """The input topic that the worker read the series from."""
    started_ms: int | None = None
    ended_ms: int | None = None
    """The time of the incident's newest event."""
    by: str = ""
    note: str = ""

    @property
    def key(self) -> bytes:
        """Keeps what is said of one incident in order."""
        return self.incident.encode()

    @property
    def value(self) -> bytes:
        return msgspec.json.encode(self)


def read_feedback(value: bytes) -> Feedback:
    """Raises MalformedError."""
    try:
        feedback = msgspec.json.decode(value, type=Feedback)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise MalformedError(f"The record is not feedback: {error}") from None
    if feedback.schema != SCHEMA:
        raise MalformedError(f"The feedback has schema {feedback.schema}, and this release reads schema {SCHEMA}.")
    return feedback
