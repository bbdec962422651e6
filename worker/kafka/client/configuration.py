"""The one configuration that every Kafka client is made from."""

import logging
import threading
import time
import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import structlog
from confluent_kafka import Consumer, KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient

from schemas.errors import DriftbandError
from worker.kafka.client import errors
from worker.logs import Every
from worker.memory import LARGEST_FETCH
from worker.settings.kafka import KafkaSettings
from worker.settings.service import WorkerSettings

log = structlog.get_logger()
Client = TypeVar("Client")
Properties = Mapping[str, Any]

_COMMON = {
    "allow.auto.create.topics": False,
    "socket.keepalive.enable": True,
    # Both are below the defaults, so that a broker that is back and a new partition are found soon.
    "reconnect.backoff.max.ms": 2000,
    "topic.metadata.refresh.interval.ms": 30_000,
}
_PRODUCER = {"enable.idempotence": True, "partitioner": "murmur2_random", "compression.type": "lz4"}
_CONSUMER = {
    "isolation.level": "read_committed",
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "auto.offset.reset": "error",
    "group.protocol": "classic",
    # The default, a second, leaves the consumer idle each time its prefetch queue fills.
    "fetch.queue.backoff.ms": 10,
    # A partition that is added or resumed waits for the fetch in flight.
    "fetch.wait.max.ms": 100,
}
PREFETCHED_RECORDS = 120_000
"""The queue must outlast a snapshot. Once it is full the client favours the lowest partitions, and the others wait."""
PREFETCHED_KILOBYTES = 32 << 10
"""Bounds the queue when records are large. It may take this much from the heap of each broker's thread in turn."""


def static_id(given: str, topics: Sequence[str]) -> str:
    return f"{given}-{zlib.crc32(','.join(sorted(topics)).encode()):08x}"


class Clients:
    """Makes clients that share an address, credentials and a log. A client's messages arrive only when it is polled.

    The user's properties override `defaults`. Those that must not be overridden were refused with the settings.
    """

    def __init__(self, settings: KafkaSettings, stop: threading.Event | None = None) -> None:
        self.settings = settings
        self._stop = stop or threading.Event()
        self._connected = False
        self._errors: dict[int, KafkaError] = {}
        self._repeats = Every(10)

    def connect(self) -> AdminClient:
        """Block until a broker answers. Raises DriftbandError with the cause, at once if the login is refused."""
        admin = self._create(AdminClient, {})
        deadline = time.monotonic() + self.settings.connect_timeout / 1000
        patience = 0.25
        while not self._answers(admin, patience):
            admin.poll(0)
            if self._stop.is_set():
                raise errors.StoppedError
            if errors.is_login_refused(self._errors.values()) or time.monotonic() > deadline:
                raise errors.unreachable(self.settings, self._errors.values())
            patience = min(patience + 0.25, 3)
        self._connected = True
        return admin

    def producer(self, defaults: Properties | None = None) -> Producer:
        return self._create(Producer, {**_PRODUCER, **(defaults or {})})

    def consumer(self, defaults: Properties | None = None) -> Consumer:
        return self._create(Consumer, {**_CONSUMER, "group.id": self.settings.app_id, **(defaults or {})})

    def member(self, topics: Sequence[str], defaults: Properties) -> Consumer:
        """A consumer that will subscribe to these topics.

        Under the classic protocol, a static member that returns with other topics is given its old partitions and no
        others (KAFKA-12759). So the topics are part of its id.
        """
        given = self.settings.kafka
        if "group.instance.id" not in given or given.get("group.protocol", "classic").lower() != "classic":
            return self.consumer(defaults)
        instance = {"group.instance.id": static_id(given["group.instance.id"], topics)}
        return self._create(Consumer, {**_CONSUMER, **defaults}, instance)

    def small_fetches(self) -> Properties:
        """A fetch is decompressed whole, so the default of 50 MB lets a backlog take a gigabyte of memory.

        The client refuses a limit below its largest message.
        """
        largest = self.settings.kafka.get("message.max.bytes", "")
        fetch = self.settings.memory.fetch if isinstance(self.settings, WorkerSettings) else LARGEST_FETCH
        size = max(fetch, int(largest) if largest.isdecimal() else 0)
        queue = {"queued.min.messages": PREFETCHED_RECORDS, "queued.max.messages.kbytes": PREFETCHED_KILOBYTES}
        return {"fetch.max.bytes": size, "message.max.bytes": size, **queue}

    def _create(
        self, kind: Callable[[dict[str, Any]], Client], defaults: Properties, fixed: Properties | None = None
    ) -> Client:
        own = {
            "bootstrap.servers": self.settings.bootstrap_servers,
            "client.id": self.settings.app_id,
            "error_cb": self._on_error,
            "logger": self,
        }
        try:
            return kind({**_COMMON, **own, **defaults, **self.settings.kafka, **(fixed or {})})
        except KafkaException as error:
            raise errors.bad_property(self.settings, error.args[0]) from None
        except (TypeError, ValueError) as error:
            cause = self.settings.redact(str(error))
            raise DriftbandError(f"A DRIFTBAND_KAFKA__ variable is wrong: {cause}. Remove it.") from None

    @staticmethod
    def _answers(admin: AdminClient, patience: float) -> bool:
        try:
            admin.list_topics(timeout=patience)
        except KafkaException:
            return False
        return True

    def _on_error(self, error: KafkaError) -> None:
        self._errors[error.code()] = error
        if self._connected and self._repeats.due(error.code()):
            log.warning("Kafka connection failed; retrying", cause=self.settings.redact(error.str()))

    def log(self, level: int, template: str, facility: str, client: str, text: str) -> None:
        """Take a line of the client library's log, as a `logging.Logger` would."""
        if facility in ("CONFWARN", "FAIL", "ERROR"):
            # One configuration serves producers and consumers, so each is given some of the other's properties.
            # Failures reach `_on_error` too.
            return
        # A new cluster refuses a producer's id until it has a coordinator, and the client asks again.
        is_passing = facility == "GETPID" and ("Coordinator load in progress" in text or "Not coordinator" in text)
        wanted = self._connected and level >= logging.WARNING and not is_passing and self._repeats.due(facility)
        if wanted or "debug" in self.settings.kafka:
            log.info("Kafka client says", facility=facility, client=client, text=self.settings.redact(text))
