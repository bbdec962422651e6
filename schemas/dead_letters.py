"""A record that could not be used, as it is written to the dead-letter topic."""

import base64
from typing import NamedTuple

import orjson

SCHEMA = 1
PAYLOAD_LIMIT = 128 * 1024
"""Escaped at its worst, six bytes for one, a payload of this size still fits Kafka's default limit on a record."""
DETAIL_LIMIT = 2000
"""Characters. A detail may quote the input, and must leave the payload its room."""


class DeadLetter(NamedTuple):
    reason: str
    """A short fixed word, also the label of the metric."""
    detail: str
    topic: str
    partition: int
    offset: int
    payload: bytes

    @property
    def key(self) -> bytes:
        """Keeps the letters of one source partition in order."""
        return f"{self.topic}/{self.partition}".encode()

    @property
    def value(self) -> bytes:
        encoding, payload = _as_text(self.payload[:PAYLOAD_LIMIT])
        return orjson.dumps(
            {
                "schema": SCHEMA,
                "reason": self.reason,
                "detail": self.detail[:DETAIL_LIMIT].encode(errors="backslashreplace").decode(),
                "topic": self.topic,
                "partition": self.partition,
                "offset": self.offset,
                "size": len(self.payload),
                "truncated": len(self.payload) > PAYLOAD_LIMIT,
                "encoding": encoding,
                "payload": payload,
            }
        )


def _as_text(payload: bytes) -> tuple[str, str]:
    try:
        return "utf-8", payload.decode()
    except UnicodeDecodeError:
        return "base64", base64.b64encode(payload).decode()
