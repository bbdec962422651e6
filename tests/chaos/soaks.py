"""Long stretches without faults, in which a worker's memory and its state topic must not keep growing."""

import json
import random
import subprocess
from contextlib import contextmanager
from typing import NamedTuple

from schemas.formats import encode, encode_batch
from schemas.samples import Sample, Source
from tests.chaos.rig.deployment import QUICK_COMPACTION, Names
from tests.chaos.rig.feed import SCRAPE_MS, T0_MS
from tests.support.workers import WorkerProcess

MEGABYTE = 10**6
NEW_A_SCRAPE, LIFE_SCRAPES = 250, 4
SCRAPES_AT_ONCE, READINGS = 40, 180
"""So 1,800,000 series come and go. The heap settles only after some 600,000, as the decoders forget names in turn."""
BACKLOG_RECORDS, BACKLOG_PARTITIONS = 1_000_000, 32
BACKLOG_ALLOWANCE = 300 * MEGABYTE


class Finding(NamedTuple):
    what: str
    before: int
    after: int
    allowed: float

    @property
    def has_passed(self):
        return self.after <= self.allowed

    def __str__(self):
        before, after, allowed = (f"{size / MEGABYTE:.3f}" for size in self[1:])
        return f"  {self.what}: {before} MB, then {after} MB; at most {allowed}{'' if self.has_passed else ': FAILED'}"


class _Peaks(NamedTuple):
    memory: int
    idle_memory: int
    kept: int
    live: int
    idle_kept: int


def soak(kafka, folder):
    folder.mkdir()
    return [*churn_and_idle(kafka, folder), backlog(kafka, folder)]


def churn_and_idle(kafka, folder):
    """Two workers side by side. The first third warms up; the peak of the last is held against that of the second."""
    # Statistics pile up in any client that is not polled.
    statistics = json.dumps({"statistics.interval.ms": "50"})
    with _worker(kafka, folder, "churn") as churning, _worker(kafka, folder, "idle", kafka=statistics) as idle:
        idle.work_off(range(SCRAPES_AT_ONCE))
        readings = []
        for number in range(READINGS):
            churning.work_off(range(number * SCRAPES_AT_ONCE, (number + 1) * SCRAPES_AT_ONCE))
            sizes = (*churning.state_bytes(), idle.state_bytes()[0]) if number % 3 == 0 else (0, 0, 0)
            readings.append((_resident_bytes(churning.process), _resident_bytes(idle.process), *sizes))
        written = churning.process.metric("snapshot_bytes_total")
    third = READINGS // 3
    middle, last = (_Peaks(*map(max, zip(*part, strict=True))) for part in (readings[third:-third], readings[-third:]))
    return [
        Finding("churning, memory", middle.memory, last.memory, 1.05 * middle.memory),
        Finding("churning, live state", middle.live, last.live, 1.3 * middle.live),
        # What the cleaner has yet to remove follows the machine's speed, so this is held against all that was written.
        Finding("churning, state topic", middle.kept, last.kept, written / 10),
        Finding("idle, memory", middle.idle_memory, last.idle_memory, 1.005 * middle.idle_memory),
        Finding("idle, state topic", middle.idle_kept, last.idle_kept, middle.idle_kept),
    ]


def backlog(kafka, folder):
    """The client's limits count compressed bytes, and metrics compress well. These records of 1 KB shrink 15 times."""
    topic = kafka.create_topic(partitions=BACKLOG_PARTITIONS)
    settings = {"bootstrap_servers": kafka.bootstrap, "app_id": topic, "input_topics": topic, "detector": "macs"}
    with WorkerProcess(folder / "no-backlog.log", **settings) as process:
        process.wait_until(lambda: process.get("/readyz")[0] == 200, "the worker to be ready")
        at_rest = _resident_bytes(process)
        process.stop()
    producer = kafka.producer(compression_type="zstd", linger_ms=500)
    noise = random.Random(0)
    labels = tuple((f"label_{number:02}", f"{number:030}") for number in range(19))
    for number in range(BACKLOG_RECORDS):
        scrape, series = divmod(number, 10 * BACKLOG_PARTITIONS)
        sample = Sample(Source(f"load_{series}", labels), T0_MS + scrape * SCRAPE_MS, 1)
        record = b'%b,"trace":"%b"}' % (encode(sample)[:-1], noise.randbytes(50).hex().encode())
        producer.produce(topic, record, partition=series % BACKLOG_PARTITIONS)
        if number % 20_000 == 0 or number == BACKLOG_RECORDS - 1:
            assert producer.flush(60) == 0
    sizes = []
    with WorkerProcess(folder / "backlog.log", **settings) as process:

        def is_done():
            sizes.append(_resident_bytes(process))
            return process.metric("records_total") == BACKLOG_RECORDS

        process.wait_until(is_done, "the backlog", seconds=300)
    return Finding("a backlog of 1 GB, memory", at_rest, max(sizes), at_rest + BACKLOG_ALLOWANCE)


class _Soaked(NamedTuple):
    kafka: object
    names: Names
    process: WorkerProcess

    def work_off(self, scrapes):
        wanted = self.process.metric("samples_total", step="detect") + len(scrapes) * NEW_A_SCRAPE * LIFE_SCRAPES
        self.kafka.send(self.names.source, ((None, _scrape(number)) for number in scrapes))
        self.process.wait_until(lambda: self.process.metric("samples_total", step="detect") == wanted, "the input")

    def state_bytes(self):
        """Return what a restore would read, and what it would keep."""
        records = [(message.key(), message.value() or b"") for message in self.kafka.read(self.names.state)]
        return sum(len(key) + len(value) for key, value in records), sum(map(len, dict(records).values()))


@contextmanager
def _worker(broker, folder, stem, **changes):
    names = Names.of(broker.unique(stem))
    broker.create_topic(names.source)
    broker.create_topic(names.state, 1, QUICK_COMPACTION | {"delete.retention.ms": "3000"})
    settings = {"bootstrap_servers": broker.bootstrap, "app_id": names.app, "input_topics": names.source}
    quick = {"detector": "macs", "rekey": True, "snapshot_interval": "1s", "idle_limit": "1m"}
    with WorkerProcess(folder / f"{stem}.log", **settings | quick | changes) as process:
        yield _Soaked(broker, names, process)


def _scrape(number):
    pods = range(number * NEW_A_SCRAPE, (number + LIFE_SCRAPES) * NEW_A_SCRAPE)
    sources = (Source("memory", (("host", f"n{pod // 10}"), ("pod", f"job-{pod}"))) for pod in pods)
    return encode_batch([encode(Sample(source, T0_MS + number * SCRAPE_MS, 1)) for source in sources])


def _resident_bytes(worker):
    return 1024 * int(subprocess.check_output(["ps", "-o", "rss=", "-p", str(worker.process.pid)]))
