"""The entries to the worker and to the rekey step, for a command or for a thread."""

import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import structlog

from schemas.plan import Plan
from worker.bands.sender import Sender, sending_bands
from worker.health import Step, serve_http
from worker.kafka.client.configuration import Clients
from worker.kafka.client.errors import StoppedError
from worker.kafka.client.topic_ids import TopicIds
from worker.kafka.client.topics import Topics
from worker.kafka.consumer.session import Sessions
from worker.kafka.detect import loop as detect
from worker.kafka.detect.changes import Changes
from worker.kafka.detect.feedback import FeedbackReader
from worker.kafka.rekey import loop as rekey
from worker.metrics import Metrics
from worker.precompiling import compile_decoder, compile_kernels
from worker.reloading import Plans
from worker.settings.prometheus import BandsSettings
from worker.settings.service import WorkerSettings
from worker.threads import run_together

log = structlog.get_logger()


def run_worker(
    settings: WorkerSettings,
    plan: Plan | Plans,
    stop: threading.Event,
    metrics: Metrics | None = None,
    bands: BandsSettings | None = None,
) -> None:
    """Detect, and rekey too if the settings say so, until `stop` is set. Raises DriftbandError."""
    plans, metrics = Plans.of(plan), metrics or Metrics()
    steps = [Step(name, metrics, stop) for name in (("detect", "rekey") if settings.rekey else ("detect",))]
    with suppress(StoppedError), sending_bands(bands, settings.app_id, metrics) as sender, serve_http(settings, steps):
        loops: dict[str, Callable[..., None]] = {"detect": partial(_detect, bands=sender), "rekey": _rekey}
        topics = Topics(Clients(settings, stop))
        if settings.rekey:
            rekey.prepare_topics(settings, topics)
        detect.prepare_topics(settings, topics)
        log.info("Starting", app=settings.app_id, topics=list(settings.input_topics), rekey=settings.rekey)
        compile_kernels(plans.current)
        with plans.watching(compile_kernels, metrics):
            run_together([partial(loops[step.name], settings, plans, topics, step) for step in steps], stop)
    log.info("Stopped")


def run_rekey(
    settings: WorkerSettings, plan: Plan | Plans, stop: threading.Event, metrics: Metrics | None = None
) -> None:
    """Only rekey, until `stop` is set. Raises DriftbandError."""
    plans, step = Plans.of(plan), Step("rekey", metrics or Metrics(), stop)
    with suppress(StoppedError), serve_http(settings, [step]):
        topics = Topics(Clients(settings, stop))
        rekey.prepare_topics(settings, topics)
        log.info("Starting", app=settings.app_id, rekey={t: settings.keyed_topic(t) for t in settings.input_topics})
        compile_decoder(plans.current)
        with plans.watching(lambda _: None, step.metrics):
            _rekey(settings, plans, topics, step)
    log.info("Stopped")


def _detect(settings: WorkerSettings, plans: Plans, topics: Topics, step: Step, bands: Sender | None) -> None:
    ids = TopicIds(topics, (*settings.watched_topics, *settings.output_topics))
    sessions = Sessions(topics, step, settings.app_id, settings.instance_id, ids)
    with FeedbackReader(topics, settings.feedback_topic, step.metrics) as feedback:
        changes = Changes(plans, feedback)
        sessions.run(settings.watched_topics, partial(detect.Detect, settings, changes, topics, step, ids, bands))


def _rekey(settings: WorkerSettings, plans: Plans, topics: Topics, step: Step) -> None:
    written = (*map(settings.keyed_topic, settings.input_topics), settings.dead_letters_topic)
    ids = TopicIds(topics, (*settings.input_topics, *written))
    sessions = Sessions(topics, step, settings.rekey_group, settings.instance_id, ids)
    sessions.run(settings.input_topics, partial(rekey.Rekey, settings, plans, topics, step, ids), rekey.READING)
