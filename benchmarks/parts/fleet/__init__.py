"""100,000 series on 32 partitions: a backlog beside the bare loop, live input, memory, and then the presets."""

import time
from collections.abc import Iterator
from statistics import median

from benchmarks.contenders import LONG_SESSION, Bare, Driftband, Progress, show_rates, speed_ratio
from benchmarks.feed import Feed
from benchmarks.figures import Result, Target
from benchmarks.parts.fleet import latency, presets
from benchmarks.rig import Rig

SERIES, PARTITIONS = 100_000, 32
WARM_SCRAPES, TIMED_SCRAPES = 70, 20
"""The first cover learning the series and the detector's warm-up. A run is so many more."""
KB_A_SERIES = 11
"""Also caps the peak in the first scrapes, a backlog that is larger than the whole worker."""
LIMITS = "defaults: {limits: {min: 20, max: 90}}"
LIVE_SCRAPES, LIVE_SECONDS = 2, 3
"""Series with only limits are weighed after a backlog, a snapshot of each, and so many scrapes this far apart."""


def measure(rig: Rig) -> Iterator[Result]:
    for part in (_calibrated, _limits_only, presets.measure):
        yield from part(rig)
        rig.clear()


def _calibrated(rig: Rig) -> Iterator[Result]:
    empty = empty_worker_bytes(rig)
    feed = Feed(rig, rig.scaled(SERIES), PARTITIONS)
    feed.send(feed.noise(WARM_SCRAPES))
    # Every partition's snapshot falls due soon after the last run, and so while latency is measured.
    due = (WARM_SCRAPES + rig.runs * TIMED_SCRAPES + 5) * feed.series // PARTITIONS
    worker, bare = Driftband(rig, snapshot_records=due, kafka=LONG_SESSION), Bare(rig)
    runs: dict[Bare | Driftband, list[Progress]] = {bare: [], worker: []}
    for contender in runs:
        contender.start(feed).catch_up()
    backlog = f"Peak memory in a backlog of {feed.size / 2**20:,.0f} MiB"
    cap = empty + 1000 * KB_A_SERIES * feed.series
    yield Target(backlog, "{:,.0f} MiB", cap / 2**20, at_most=True).compare(worker.resident_bytes(True) / 2**20)
    for _ in range(rig.runs):
        bare.freeze()
        worker.freeze()
        feed.send(feed.noise(TIMED_SCRAPES))
        for contender, own in runs.items():
            own.append(contender.work_off())
    bare.stop()
    print(f"Runs of {TIMED_SCRAPES * feed.series:,} samples of {feed.series:,} series on {PARTITIONS} partitions\n")
    show_rates("Contender", {contender.name: own for contender, own in runs.items()})
    target = Target(f"Against the bare loop, {feed.series:,} series", "{:.0%}", 0.5, 0.75)
    yield target.compare(speed_ratio(runs[worker], runs[bare]))
    yield latency.measure(rig, worker, feed, median(run.rate for run in runs[worker]) / 2)
    resident, peak = worker.resident_bytes(), worker.resident_bytes(peak=True)
    print(f"Resident: {resident / 2**20:,.0f} MiB, at most {peak / 2**20:,.0f}, and {empty / 2**20:,.0f} when empty")
    target = Target("Resident memory a series, with `calibrated`", "{:.1f} KB", KB_A_SERIES, 6, at_most=True)
    yield target.compare((resident - empty) / feed.series / 1000)


def _limits_only(rig: Rig) -> Iterator[Result]:
    (rules := rig.folder / "limits.yaml").write_text(LIMITS)
    empty = empty_worker_bytes(rig, "none", rules=rules)
    feed = Feed(rig, rig.scaled(SERIES), PARTITIONS)
    feed.send(feed.noise(TIMED_SCRAPES))
    worker = Driftband(rig, "none", rules=rules, snapshot_interval="1s").start(feed)
    worker.catch_up()
    worker.wait_until(lambda: worker.metric("snapshot_seconds_count") >= PARTITIONS, every=0.2)
    for values in feed.noise(LIVE_SCRAPES):
        time.sleep(LIVE_SECONDS)
        feed.send([values])
        worker.catch_up()
    time.sleep(LIVE_SECONDS)
    resident, peak = worker.resident_bytes(), worker.resident_bytes(peak=True)
    print(f"With only limits: {resident / 2**20:,.0f} MiB, at most {peak / 2**20:,.0f}, and {empty / 2**20:,.0f}\n")
    target = Target("Resident memory a series, with only limits", "{:.2f} KB", 1.5, 0.5, at_most=True)
    yield target.compare((resident - empty) / feed.series / 1000)


def empty_worker_bytes(rig: Rig, detector: str = "calibrated", **settings: object) -> int:
    """The memory of a worker that has one series in each partition."""
    feed = Feed(rig, 10 * PARTITIONS, PARTITIONS)
    feed.probe()
    for _ in range(2):  # The first may have to compile, which leaves it larger.
        worker = Driftband(rig, detector, **settings).start(feed)
        worker.catch_up()
        resident = worker.resident_bytes()
        worker.stop()
    return resident
