"""Runs the UI: one loop follows the topics, while the web server's threads answer."""

import logging
import socket
import threading
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any
from urllib.parse import urlsplit

import structlog
from flask import Flask
from waitress import wasyncore
from waitress.server import create_server

from schemas.errors import DriftbandError
from schemas.feedback import Feedback
from worker.health import Step, serve_http
from worker.kafka.client.configuration import Clients
from worker.kafka.client.errors import StoppedError
from worker.kafka.client.topics import Topics
from worker.kafka.tools.feedback import FeedbackWriter
from worker.metrics import Metrics
from worker.settings.ui import UiSettings
from worker.threads import run_together
from worker.ui.app import create_app
from worker.ui.charts import Charts
from worker.ui.following import Follower
from worker.ui.incidents import Incidents

log = structlog.get_logger()

THREADS = 8
"""Well above `CHARTS_AT_ONCE`, as a chart holds its thread for seconds."""


def run_ui(
    settings: UiSettings,
    stop: threading.Event,
    metrics: Metrics | None = None,
    on_listening: Callable[[str], None] = lambda _: None,
) -> None:
    """Serve until `stop` is set. `on_listening` is told the address. Raises DriftbandError."""
    settings.check_access()
    step, incidents = Step("ui", metrics or Metrics(), stop), Incidents()
    with suppress(StoppedError), _listen(settings) as listener, serve_http(settings, [step]):
        topics = Topics(Clients(settings, stop))
        topics.ensure(settings.anomalies_topic)
        send, charts = _Sender(topics, settings.feedback_topic), Charts(settings, topics)
        app = create_app(settings, incidents, charts, send, lambda: _trouble(step))
        with closing(Follower(settings, topics, incidents, step)) as follower, _serving(app, listener, settings):
            host, port = listener.getsockname()[:2]
            url = f"http://{f'[{host}]' if ':' in host else host}:{port}/"
            log.info("The UI is listening", url=url, app=settings.app_id)
            on_listening(url)
            run_together([follower.follow, follower.watch, partial(_warm_up, incidents, charts, stop)], stop)
    log.info("Stopped")


def _trouble(step: Step) -> str | None:
    if step.troubles:
        return "The events cannot be read from Kafka, so what is shown may be out of date."
    return "The UI is still reading the recent events." if step.waiting_for else None


def _warm_up(incidents: Incidents, charts: Charts, stop: threading.Event) -> None:
    """Only an event says which input there is, and so where the rules are."""
    pause = 0.2
    while not stop.wait(pause):
        if origin := next(filter(None, (one.steps[-1].origin for one in reversed(incidents.all()))), None):
            pause = 60
            if charts.prepare(origin):
                stop.wait()


class _Sender:
    """A writer that has failed stays so, and takes one thread at a time."""

    def __init__(self, topics: Topics, name: str) -> None:
        self._topics, self._name, self._lock = topics, name, threading.Lock()
        self._writer: FeedbackWriter | None = FeedbackWriter(topics, name)

    def __call__(self, feedback: Feedback) -> None:
        with self._lock:
            writer, self._writer = self._writer or FeedbackWriter(self._topics, self._name), None
            writer.send(feedback)
            self._writer = writer


def _listen(settings: UiSettings) -> socket.socket:
    family = socket.AF_INET6 if ":" in settings.ui_host else socket.AF_INET
    try:
        return socket.create_server((settings.ui_host, settings.ui_port), family=family)
    except OSError as error:
        raise DriftbandError(
            f"Cannot listen on {settings.ui_host}:{settings.ui_port}: {error.strerror}. "
            "Change DRIFTBAND_UI_PORT (0 takes any free port) or DRIFTBAND_UI_HOST."
        ) from None


@contextmanager
def _serving(app: Flask, listener: socket.socket, settings: UiSettings) -> Iterator[None]:
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # It warns of each request that has to wait.
    channels: dict[int, Any] = {}
    options: dict[str, Any] = {
        "url_prefix": urlsplit(settings.ui_url or "").path,
        "max_request_body_size": 2**16,
        "ident": "driftband",
    }
    server = create_server(app, channels, sockets=[listener], threads=THREADS, **options)
    ended = threading.Event()

    def serve() -> None:
        while not ended.is_set():
            wasyncore.loop(0.2, use_poll=True, map=channels, count=1)

    thread = threading.Thread(target=serve, name="ui", daemon=True)
    thread.start()
    try:
        yield
    finally:
        ended.set()
        thread.join()
        server.task_dispatcher.shutdown()
        wasyncore.close_all(channels)
