"""The whole worker on every input format, against the plain one."""

import signal
from collections.abc import Iterator

import numpy as np

from benchmarks import loads
from benchmarks.contenders import Contender, Driftband, Progress, show_rates, speed_ratio, steady
from benchmarks.encoders import ENCODERS, Stencil
from benchmarks.feed import time_of
from benchmarks.figures import Result, Target
from benchmarks.parts.race import PARTITIONS, SERIES
from benchmarks.rig import Rig, unique
from benchmarks.wire import Records, Wire, record
from schemas.formats import Decoder
from schemas.samples import Sample, Source
from worker.engine.routing import Router
from worker.settings.detection import DetectionSettings

WARM_SCRAPES, TIMED_SCRAPES = 70, 250
"""The first cover learning the series and the detector's warm-up. A run is so many more."""
PROTOBUF = ("otlp-proto", "remote-write", "remote-write 2.0")
"""Their runs are three times as long, or they would be over within a commit or two."""
UNTIMED = 0.3
"""The share of a topic that is read once in which the series are learned."""
QUICK_COMMITS = "30ms"
"""A format's run is short, and is timed from one commit to another."""
OUTLASTS_A_TURN = {"session.timeout.ms": "120000", "max.poll.interval.ms": "120000"}
TARGETS = {
    **dict.fromkeys(PROTOBUF, (1, 2)),
    **dict.fromkeys(("influx", "telegraf-json", "vector-json", "otlp-json"), (0.5, 1)),
}
"""What is required, and the aim."""


class Filled:
    """A topic in one format, with the default plan's keys spread evenly, and Gaussian noise on every series."""

    partitions = PARTITIONS

    def __init__(self, rig: Rig, format: str) -> None:
        self.topic, self.series = unique(format.replace(" ", "-")), rig.scaled(SERIES)
        self.records = self.scrapes = 0
        router, homes = Router(DetectionSettings.load().plan()), dict[bytes, int]()
        members: dict[int, list[tuple[bytes, Source]]] = {}
        for source, _, _ in next(loads.scrapes(self.series, 1, dcgm=False)):
            key = router.key(source) or b""
            members.setdefault(homes.setdefault(key, len(homes) % PARTITIONS), []).append((key, source))
        self._batches = {partition: _Batch(format, *zip(*own, strict=True)) for partition, own in members.items()}
        self._random = np.random.default_rng(0)
        rig.topics.ensure(self.topic, PARTITIONS)
        self._wire = Wire(rig.bootstrap, self.topic)
        rig.cleanup.callback(self._wire.close)

    @property
    def samples(self) -> int:
        return self.series * self.scrapes

    def send(self, scrapes: int) -> None:
        for _ in range(scrapes):
            batches = {number: one.filled(time_of(self.scrapes), self._random) for number, one in self._batches.items()}
            self._wire.produce(batches)
            self.records, self.scrapes = self.records + sum(one.count for one in batches.values()), self.scrapes + 1

    def in_samples(self, progress: Progress) -> Progress:
        return progress._replace(records=progress.records * self.samples // self.records)


class _Batch:
    """One partition's part of a scrape. Its records are framed once, unless compression changes their size."""

    def __init__(self, format: str, keys: tuple[bytes, ...], sources: tuple[Source, ...]) -> None:
        self._keys, self._stencil = keys, Stencil(format, sources)
        values = np.random.default_rng(0).normal(60, 2, len(sources)).round(3)
        messages = self._stencil.messages(time_of(1), values)
        read = [Sample(source._replace(kind="unknown"), *rest) for source, *rest in Decoder().decode(messages, int)]
        if read != [Sample(source, time_of(1), value) for source, value in zip(sources, values, strict=True)]:
            raise SystemExit(f"error: The load in `{format}` does not hold the samples that it should.")
        self._count = len(messages)
        if not self._stencil.is_compressed:
            self._stencil.frame(self._framed)

    def filled(self, time_ms: int, random: np.random.Generator) -> Records:
        parts = self._stencil.messages(time_ms, random.normal(60, 2, len(self._keys)).round(3))
        return Records(
            self._count, np.frombuffer(self._framed(parts) if self._stencil.is_compressed else parts[0], np.uint8)
        )

    def _framed(self, messages: list[bytes]) -> bytes:
        return b"".join(map(record, range(len(messages)), self._keys, messages))


class _Worker(Driftband):
    def take_turn(self, feed: Filled, scrapes: int) -> Progress:
        """Work off a backlog. It is frozen before and after, so that each worker has the core to itself."""
        assert self._process
        before = feed.records
        feed.send(scrapes)
        self._process.send_signal(signal.SIGCONT)
        timed = steady(self.catch_up(), after=before)
        self.wait_until(lambda: self.metric("samples_total") >= feed.samples)
        if self.metric("skipped_total"):
            raise SystemExit(f"error: The worker skipped samples of {feed.topic}.")
        self.freeze()
        return feed.in_samples(timed)


def measure(rig: Rig) -> Iterator[Result]:
    feeds = {format: fill(rig, format, WARM_SCRAPES) for format in ENCODERS}
    workers = {format: _Worker(rig, commit_interval=QUICK_COMMITS, kafka=OUTLASTS_A_TURN) for format in feeds}
    for format, worker in workers.items():
        worker.start(feeds[format])
    for worker in workers.values():
        worker.catch_up()
    for worker in workers.values():
        worker.freeze()
    runs: dict[str, list[Progress]] = {format: [] for format in feeds}
    for _ in range(rig.runs):
        for format, worker in workers.items():
            runs[format].append(worker.take_turn(feeds[format], TIMED_SCRAPES * (3 if format in PROTOBUF else 1)))
    print(f"{feeds['json'].series:,} series on {PARTITIONS} partitions\n")
    show_rates("Format", {f"`{format}`": own for format, own in runs.items()})
    for format, limits in TARGETS.items():
        yield Target(f"`{format}` against `json`", "{:.2f}", *limits).compare(speed_ratio(runs[format], runs["json"]))


def fill(rig: Rig, format: str, scrapes: int) -> Filled:
    filled = Filled(rig, format)
    filled.send(scrapes)
    return filled


def run(contender: Contender, filled: Filled) -> Progress:
    timed = steady(contender.start(filled).catch_up(), after=filled.records * UNTIMED)
    contender.stop()
    return filled.in_samples(timed)
