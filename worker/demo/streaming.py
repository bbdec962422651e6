"""Sends the fleet's story through a broker and the real worker."""

import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

from schemas.errors import DriftbandError
from schemas.plan import Plan
from schemas.samples import Samples
from worker.engine.routing import Spreader
from worker.kafka.client.configuration import Clients
from worker.kafka.client.partitioner import partition_of
from worker.kafka.client.topics import Topics
from worker.kafka.client.writer import TopicWriter
from worker.kafka.readers.tail import Tail
from worker.kafka.service import run_worker
from worker.metrics import Metrics
from worker.relay.received import Received
from worker.settings.service import WorkerSettings

PARTITIONS = 4
PATIENCE_SECONDS = 60
"""How long the worker may make no progress."""
_KEYS = {partition_of(key, PARTITIONS): key for key in (b"%d" % number for number in range(16 * PARTITIONS))}
"""One for each partition."""


def stream_events(
    stack: ExitStack, settings: WorkerSettings, plan: Plan, scrapes: Sequence[list[bytes]], records: int, seconds: float
) -> Iterator[Received]:
    """Send the scrapes over `seconds`, and yield events as they arrive. Raises DriftbandError.

    They make so many keyed `records`. The worker runs until the stack is closed.
    """
    topics, metrics = Topics(Clients(settings)), Metrics()
    outputs = [settings.anomalies_topic, settings.regimes_topic]
    writer = TopicWriter(topics, settings.input_topics[0], PARTITIONS)
    for name in outputs:
        topics.ensure(name)
    with Tail(topics, outputs, None) as tail:
        worker = stack.enter_context(_running(settings, plan, metrics))
        seen: list[Received] = []

        def read_on() -> list[Received]:
            seen.extend(new := list(map(Received.of, tail.poll())))
            return new

        for _ in _turns(writer, scrapes, records, seconds, metrics, worker):
            yield from read_on()
        deadline = time.monotonic() + PATIENCE_SECONDS
        while len(seen) < _published(metrics) and time.monotonic() < deadline:
            yield from read_on()


@contextmanager
def _running(settings: WorkerSettings, plan: Plan, metrics: Metrics) -> Iterator[Future[None]]:
    stop = threading.Event()
    with ThreadPoolExecutor(1) as thread:
        worker = thread.submit(run_worker, settings, plan, stop, metrics)
        try:
            yield worker
        finally:
            stop.set()
    worker.result()


def keyed_records(plan: Plan, samples: Samples) -> int:
    """The rekey step leaves out what the rules ignore, and copies what an expression needs elsewhere."""
    return len(Spreader(plan).spread(samples)[0])


def _turns(
    writer: TopicWriter,
    scrapes: Sequence[list[bytes]],
    records: int,
    seconds: float,
    metrics: Metrics,
    worker: Future[None],
) -> Iterator[None]:
    writer.write(_spread(scrapes[0]))
    yield from _until_judged(metrics, worker, 1)
    start = time.monotonic()
    for number, messages in enumerate(scrapes[1:]):
        while time.monotonic() < start + seconds * number / len(scrapes):
            yield
        writer.write(_spread(messages))
    writer.flush()
    yield from _until_judged(metrics, worker, records)
    yield  # The worker counts its events just after its samples.


def _spread(messages: list[bytes]) -> Iterator[tuple[bytes, bytes]]:
    """Give each partition a piece of the scrape, or the rekey step would wait for those that have none."""
    return ((_KEYS[PARTITIONS * place // len(messages)], message) for place, message in enumerate(messages))


def _published(metrics: Metrics) -> float:
    return sum(sample.value for family in metrics.events.collect() for sample in family.samples)


def _until_judged(metrics: Metrics, worker: Future[None], wanted: int) -> Iterator[None]:
    seen, since = 0.0, time.monotonic()
    while seen < wanted:
        if worker.done():
            worker.result()
        if time.monotonic() - since > PATIENCE_SECONDS:
            raise DriftbandError("The worker has stopped making progress. DRIFTBAND_LOG_LEVEL=info shows why.")
        yield
        judged = metrics.registry.get_sample_value("driftband_records_total", {"step": "detect"}) or 0
        if judged > seen:
            seen, since = judged, time.monotonic()
