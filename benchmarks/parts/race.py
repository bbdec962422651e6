"""Samples a second against Kafka Streams. First, both must flag the same samples."""

from collections.abc import Iterator

import numpy as np
import orjson

import detectors
from benchmarks.contenders import Contender, Driftband, Progress, Quix, Streams, show_rates, speed_ratio, steady
from benchmarks.feed import LEAST, MOST, Feed, scrape_at
from benchmarks.figures import Result, Target
from benchmarks.rig import Rig
from worker.kafka.client.batches import PartitionId, Poller

SERIES, SCRAPES, PARTITIONS = 5000, 800, 4
QUIX_SHARE = 0.1
"""Of the topic. Its work for a sample is the same throughout, and all of it would take minutes."""
SNAPSHOT_RECORDS = 250_000
"""An eighth of the default, so that snapshots fall within a run."""
CHECKED_SERIES, CHECKED_SCRAPES = 100, 1500

Flags = set[tuple[bytes, int]]
"""Each is a series and a scrape."""


def measure(rig: Rig) -> Iterator[Result]:
    ours, streams = worker(rig, "calibrated"), Streams(rig)
    runs = race(rig, [ours], [streams])
    yield Target("`json`, against Kafka Streams", "{:.2f}×", 2, 4).compare(speed_ratio(runs[ours], runs[streams]))


def worker(rig: Rig, detector: str) -> Driftband:
    return Driftband(rig, detector, snapshot_records=SNAPSHOT_RECORDS)


def race(rig: Rig, ours: list[Driftband], peers: list[Contender]) -> dict[Contender, list[Progress]]:
    _check_flags(rig, peers, worker(rig, "macs"))
    feed = Feed(rig, rig.scaled(SERIES), PARTITIONS)
    feed.send(feed.noise(SCRAPES))
    for peer in peers:
        if isinstance(peer, Streams):
            _run(peer, feed)  # Warms the JVM.
    runs: dict[Contender, list[Progress]] = {contender: [] for contender in (*ours, *peers)}
    for _ in range(rig.runs):
        for contender, own in runs.items():
            own.append(_run(contender, feed))
    print(f"{feed.records:,} samples of {feed.series:,} series on {PARTITIONS} partitions\n")
    show_rates("Contender", {contender.name: own for contender, own in runs.items()})
    return runs


def _run(contender: Contender, feed: Feed) -> Progress:
    records = round(feed.records * QUIX_SHARE) if isinstance(contender, Quix) else feed.records
    commits = contender.start(feed).catch_up(records)
    contender.stop()
    return steady(commits)


def _check_flags(rig: Rig, peers: list[Contender], ours: Driftband) -> None:
    """The level steps and the noise grows, so that all three weightings and the vote come into play."""
    feed = Feed(rig, CHECKED_SERIES, PARTITIONS)
    values = np.array(list(feed.noise(CHECKED_SCRAPES)))
    values[600:] += 12
    values[900:1100] = 72 + 4 * (values[900:1100] - 72)
    values = values.clip(LEAST, MOST).round(3)
    feed.send(values)
    expected = {
        (key, int(scrape))
        for key, column in zip(feed.keys, values.T, strict=True)
        for scrape in detectors.detect(column, detector="macs").flagged.nonzero()[0]
    }
    for peer in peers:
        if different := _published(rig, peer, feed) ^ expected:
            raise SystemExit(f"error: {peer.name} and `macs` differ on {len(different)} samples: {min(different)}, …")
    opened = _published(rig, ours, feed)
    if not opened or opened - expected:
        raise SystemExit("error: The worker's incidents did not open on the samples that `macs` flags.")
    print(f"Each peer flags the same {len(expected):,} of {values.size:,} samples as `macs`, ", end="")
    print(f"and each of the worker's {len(opened):,} incidents opens on one of them.")


def _published(rig: Rig, contender: Contender, feed: Feed) -> Flags:
    """Run to the end, and return a peer's flags or the samples at which Driftband opened an incident."""
    contender.start(feed).catch_up()
    contender.stop()
    topic = f"{contender.app}.anomalies"
    unread = {PartitionId(topic, number) for number in range(rig.topics.partitions(topic))}
    consumer = rig.topics.clients.consumer({"enable.partition.eof": True})
    consumer.assign([partition_id.at(0) for partition_id in unread])
    poller, flags = Poller(consumer), set()
    while unread:
        batch = poller.poll(0.1)
        unread -= batch.ends.keys()
        for message in (message for messages in batch.records.values() for message in messages):
            event = orjson.loads(message.value())
            if event.get("type", "anomaly.opened") == "anomaly.opened":
                flags.add((message.key(), scrape_at(event["timestamp_ms"])))
    consumer.close()
    return flags
