"""Runs the relay. Each destination has its own loop and consumer group, so that neither waits for the other."""

import threading
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress

import structlog

from schemas.errors import DriftbandError
from worker.health import Step, serve_http
from worker.kafka.client.configuration import Clients
from worker.kafka.client.errors import StoppedError
from worker.kafka.client.topics import Topics
from worker.metrics import Metrics
from worker.relay.alertmanager import Alertmanager
from worker.relay.loop import Relay
from worker.relay.outbox import Destination
from worker.relay.webhook import Webhook
from worker.settings.relay import ALERTMANAGER, WEBHOOK, RelaySettings
from worker.threads import run_together

log = structlog.get_logger()

DESTINATIONS: dict[str, Callable[[RelaySettings, Step], Destination]] = {ALERTMANAGER: Alertmanager, WEBHOOK: Webhook}


def run_relay(settings: RelaySettings, stop: threading.Event, metrics: Metrics | None = None) -> None:
    """Deliver until `stop` is set. Raises DriftbandError."""
    metrics = metrics or Metrics()
    steps = {name: Step(f"relay-{name}", metrics, stop) for name in settings.urls()}
    if not steps:
        raise DriftbandError(
            "The relay has nowhere to deliver. Set DRIFTBAND_ALERTMANAGER_URLS or DRIFTBAND_WEBHOOK_URL."
        )
    with suppress(StoppedError), ExitStack() as stack:
        destinations = {name: stack.enter_context(closing(DESTINATIONS[name](settings, steps[name]))) for name in steps}
        stack.enter_context(serve_http(settings, list(steps.values())))
        topics = Topics(Clients(settings, stop))
        for topic in settings.event_topics:
            topics.ensure(topic)
        log.info("Starting", app=settings.app_id, topics=list(settings.event_topics), to=list(steps))
        relays = [
            Relay(settings, topics, steps[name], settings.relay_group(name), destinations[name]) for name in steps
        ]
        run_together([relay.run for relay in relays], stop)
    log.info("Stopped")
