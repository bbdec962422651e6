"""Keeps the incidents up to date with the anomalies topic and the feedback topic."""

import time

import structlog

from schemas.errors import DriftbandError, MalformedError
from schemas.feedback import read_feedback
from worker.health import Step
from worker.kafka.client.inspection import DeniedError, Inspector
from worker.kafka.client.topics import Topics
from worker.kafka.consumer.subscription import Record
from worker.kafka.readers.tail import Tail
from worker.logs import Every
from worker.relay.received import Received
from worker.settings.ui import UiSettings
from worker.ui.incidents import Incidents

log = structlog.get_logger()

CHECK_SECONDS = 5
"""As often as the list refreshes, so that it soon says when it is out of date."""
_READING = "the recent events to be read"

_Shape = list[tuple[str, int]]
"""Each topic's id and number of partitions."""


class Follower:
    """`follow` and `watch` each take a thread until the step is stopped. Raises DriftbandError."""

    def __init__(self, settings: UiSettings, topics: Topics, incidents: Incidents, step: Step) -> None:
        self._settings, self._topics, self._incidents, self._step = settings, topics, incidents, step
        self._names = settings.anomalies_topic, settings.feedback_topic
        self._warnings = Every(60)
        self._shape = self._look()
        self._open()

    def follow(self) -> None:
        expiries = Every(10)
        while not self._step.stop.is_set():
            if self._shape != self._followed:
                log.info("A topic was made anew or has gained partitions; reading the events again")
                replaced = self._tail
                self._open()
                replaced.__exit__()
            for record in self._tail.poll():
                self._take(record)
            if self._tail.has_caught_up:
                self._step.waiting_for = None
            if expiries.due():
                self._incidents.expire(time.time() - self._settings.ui_history / 1000)
            self._step.beat()

    def watch(self) -> None:
        """A consumer alone cannot tell an outage from a quiet topic, and an empty list must mean that all is well."""
        while not self._step.stop.wait(CHECK_SECONDS):
            try:
                self._shape = self._look()
                self._step.note("topics", None)
            except DriftbandError as error:
                self._step.note("topics", f"cannot read its topics: {error}")
            self._topics.admin.poll(0)

    def close(self) -> None:
        self._tail.__exit__()

    def _open(self) -> None:
        self._followed, self._step.waiting_for = self._shape, _READING
        self._tail = Tail(self._topics, self._names, round(time.time() * 1000) - self._settings.ui_history)
        self._incidents.clear()

    def _look(self) -> _Shape:
        shape = []
        for name in () if self._topics.is_builtin else self._names:
            try:
                facts = Inspector(self._topics).topic(name)
            except DeniedError:
                raise DriftbandError(f"This user lacks Read on `{name}`. Run `driftband doctor ui`.") from None
            if facts is None:
                raise DriftbandError(f"Topic `{name}` is missing. Start the worker, which makes it.")
            shape.append((facts.id, facts.partitions))
        return shape

    def _take(self, record: Record) -> None:
        try:
            if record.partition_id.topic == self._settings.feedback_topic:
                self._incidents.add_feedback(read_feedback(record.value))
            else:
                self._incidents.add(Received.of(record))
        except (ValueError, MalformedError) as error:
            if self._warnings.due():
                where = {"partition": str(record.partition_id), "offset": record.offset}
                log.warning("A record is left out, as it cannot be read", **where, cause=str(error)[:300])
