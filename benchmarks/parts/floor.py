"""The worker beside a bare consume-and-parse loop, at 5,000 series."""

from collections.abc import Iterator

from benchmarks.contenders import Bare, Contender, Driftband, Progress, show_rates, speed_ratio, steady
from benchmarks.feed import Feed
from benchmarks.figures import Result, Target
from benchmarks.parts.race import PARTITIONS, SERIES, SNAPSHOT_RECORDS
from benchmarks.rig import Rig

SCRAPES = 600


def measure(rig: Rig) -> Iterator[Result]:
    feed = Feed(rig, rig.scaled(SERIES), PARTITIONS)
    feed.send(feed.noise(SCRAPES))
    bare, ours = Bare(rig), [Driftband(rig, name, snapshot_records=SNAPSHOT_RECORDS) for name in ("macs", "calibrated")]
    runs: dict[Contender, list[Progress]] = {contender: [] for contender in (bare, *ours)}
    for _ in range(rig.runs):
        for contender, own in runs.items():
            own.append(steady(contender.start(feed).catch_up()))
            contender.stop()
    print(f"{feed.records:,} samples of {feed.series:,} series on {PARTITIONS} partitions\n")
    show_rates("Contender", {contender.name: own for contender, own in runs.items()})
    for one in ours:
        target = Target(f"{one.name}, against the bare loop", "{:.0%}", 0.5, 0.75)
        yield target.compare(speed_ratio(runs[one], runs[bare]))
