"""Which releases of Kafka the brokers run, as far as the requests that they take give that away.

No request asks a broker for its release, and the client shows what a broker takes only in its debug log.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from enum import Enum

from confluent_kafka import KafkaException

from worker.kafka.client.configuration import Clients
from worker.settings.kafka import KafkaSettings

_LISTED = re.compile(r"(\S+): +ApiKey \S+ \((\d+)\) Versions (\d+)\.\.(\d+)")
_FETCH, _DESCRIBE_LOG_DIRS = 1, 35


class Release(Enum):
    BEFORE_4 = "before 4.0"
    """4.0 gave up Fetch before version 4."""
    UP_TO_4_2 = "4.0 to 4.2"
    FROM_4_3 = "4.3 or later"
    """4.3 added version 5 of DescribeLogDirs."""


class _Listening(Clients):
    def __init__(self, settings: KafkaSettings) -> None:
        super().__init__(settings.model_copy(update={"kafka": settings.kafka | {"debug": "feature", "log_level": "7"}}))
        self.lines: list[str] = []

    def log(self, level: int, template: str, facility: str, client: str, text: str) -> None:
        self.lines.append(text)


def releases(settings: KafkaSettings) -> set[Release]:
    """Of the brokers that a new client happens to talk to. Blocks."""
    clients = _Listening(settings)
    producer = clients.producer({"enable.idempotence": False})  # A user who may not write is refused a producer id.
    with suppress(KafkaException):
        producer.list_topics(timeout=settings.connect_timeout / 1000)
    producer.poll(0)
    return releases_in(clients.lines)


def releases_in(lines: Iterable[str]) -> set[Release]:
    brokers: dict[str, dict[int, range]] = defaultdict(dict)
    for listed in filter(None, map(_LISTED.search, lines)):
        brokers[listed[1]][int(listed[2])] = range(int(listed[3]), int(listed[4]) + 1)
    return {_release(taken) for taken in brokers.values() if {_FETCH, _DESCRIBE_LOG_DIRS} <= taken.keys()}


def _release(taken: dict[int, range]) -> Release:
    if taken[_DESCRIBE_LOG_DIRS].stop > 5:
        return Release.FROM_4_3
    return Release.BEFORE_4 if taken[_FETCH].start < 4 else Release.UP_TO_4_2
