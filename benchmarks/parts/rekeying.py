"""An unkeyed topic through the rekey step and the worker, beside the same samples on a keyed topic."""

from collections.abc import Iterator

from confluent_kafka import TopicPartition

from benchmarks import loads
from benchmarks.contenders import Contender, Driftband, Rekey, Topic, steady
from benchmarks.figures import Result, Target, header, ratio, row, spread
from benchmarks.parts.race import PARTITIONS, SERIES
from benchmarks.rig import Rig, unique
from schemas.formats import encode
from worker.settings.detection import DetectionSettings

SCRAPES = 400
UNTIMED = 0.3
"""The share of a topic in which the series are learned."""
QUICK_COMMITS = "100ms"
"""A run is short, and is timed from one commit to another."""
TARGET = Target("Unkeyed, through rekey in batches and the worker, against keyed, for the same CPU", "{:.2f}", 0.4, 0.7)


def measure(rig: Rig) -> Iterator[Result]:
    series, name = rig.scaled(SERIES), unique("keyed")
    plan, load = DetectionSettings.load().plan(), loads.scrapes(series, SCRAPES, dcgm=False)
    keyed = Topic(name, PARTITIONS, loads.fill(rig.topics, name, PARTITIONS, plan, "json", load))
    unkeyed = _unkeyed(rig, series)
    direct, batches = [], []
    for _ in range(rig.runs):
        direct.append(_cost(Driftband(rig, commit_interval=QUICK_COMMITS), keyed, keyed.records))
        batches.append(_through_rekey(rig, unkeyed, "batches"))
    header("CPU seconds per million", "The rekey step", "The worker")
    row("Keyed", "", spread(direct, "{:.2f}"))
    for layout, runs in (("batches", batches), ("samples", [_through_rekey(rig, unkeyed, "samples")])):
        row(f"Unkeyed, `{layout}`", *(spread(costs, "{:.2f}") for costs in zip(*runs, strict=True)))
    yield TARGET.compare(ratio(direct, map(sum, batches)))


def _unkeyed(rig: Rig, series: int) -> Topic:
    """Each series goes to another partition with each scrape."""
    rig.topics.ensure(name := unique("unkeyed"), PARTITIONS)
    producer = rig.topics.clients.producer({"linger.ms": 100, "queue.buffering.max.messages": 0})
    for number, scrape in enumerate(loads.scrapes(series, SCRAPES, dcgm=False)):
        for index, sample in enumerate(scrape):
            producer.produce(name, encode(sample), partition=(number + index) % PARTITIONS)
        producer.poll(0)
    if producer.flush(300):
        raise SystemExit(f"The broker did not take all of {name}.")
    return Topic(name, PARTITIONS, series * SCRAPES)


def _through_rekey(rig: Rig, unkeyed: Topic, layout: str) -> tuple[float, float]:
    name = unique("rekeyed")
    rekey = Rekey(rig, rekey_topic=name, rekey_layout=layout, commit_interval=QUICK_COMMITS)
    rekeying = _cost(rekey, unkeyed, unkeyed.records)
    consumer = rig.topics.clients.consumer()
    ends = sum(consumer.get_watermark_offsets(TopicPartition(name, number), 30)[1] for number in range(PARTITIONS))
    consumer.close()
    worker = Driftband(rig, commit_interval=QUICK_COMMITS, reorder_window="30s")
    return rekeying, _cost(worker, Topic(name, PARTITIONS, ends), unkeyed.records)


def _cost(contender: Contender, topic: Topic, samples: int) -> float:
    """CPU seconds for a million samples."""
    timed = steady(contender.start(topic).catch_up(), after=topic.records * UNTIMED)
    contender.stop()
    return timed.cpu_per_million * topic.records / samples
