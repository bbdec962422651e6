"""What folding, derived series and roll-ups each cost the worker, and how the cost of a silence grows."""

import time
from collections.abc import Iterator

import numpy as np

from benchmarks import loads
from benchmarks.contenders import Driftband, Progress, show_rates, speed_ratio
from benchmarks.figures import Result, Target
from benchmarks.parts.formats import QUICK_COMMITS, fill, run
from benchmarks.rig import Rig
from schemas.samples import Samples, Source
from worker.engine.engine import Engine
from worker.settings.detection import DetectionSettings

SCRAPES = 400
PLAIN = "None of them"
RULES = {
    PLAIN: "rules: []",
    "`fold` on every series": "defaults: {fold: true}",
    "`rollup` on every series": "defaults: {rollup: true}",
    "`derive`: a ratio for each GPU, and a quantile of all series for each host": """
derive:
  - record: gpu:heat_per_watt
    expr: avg_over_time(DCGM_FI_DEV_GPU_TEMP[1m]) / DCGM_FI_DEV_POWER_USAGE
  - record: host:median
    expr: quantile by (Hostname) (0.5, {__name__=~"DCGM_.*"})
""",
}
FEW, MANY = 3000, 12_000
"""Series of a dead exporter."""


def measure(rig: Rig) -> Iterator[Result]:
    filled, workers = fill(rig, "json", SCRAPES), {}
    for number, (name, text) in enumerate(RULES.items()):
        (path := rig.folder / f"grouping-{number}.yaml").write_text(text)
        workers[name] = Driftband(rig, rules=str(path), commit_interval=QUICK_COMMITS)
    runs: dict[str, list[Progress]] = {name: [] for name in RULES}
    for _ in range(rig.runs):
        for name, worker in workers.items():
            runs[name].append(run(worker, filled))
    show_rates("Rules", runs)
    print()
    for name in list(RULES)[1:]:
        print(f"{name}: {speed_ratio(runs[name], runs[PLAIN]):.0%} of the speed without")
    few, many = (silence_seconds(count) for count in (FEW, MANY))
    print(f"\nA dead exporter on a live host: {few:.1f} s for {FEW:,} series, {many:.1f} s for {MANY:,}")
    target = Target(f"Cost a series of a silence of {MANY:,}, against one of {FEW:,}", "{:.2f}×", 1.5, at_most=True)
    yield target.compare(many / MANY / (few / FEW))


def silence_seconds(count: int) -> float:
    """The engine's CPU time from an exporter's death until it is back."""
    engine = Engine(DetectionSettings.load(detector="none").plan())
    sources = [Source(f"m{n}", (("host", "a"), ("job", "dead" if n < count else "live"))) for n in range(2 * count)]

    def scrape(number: int, first: int) -> int:
        indexes = np.arange(first, len(sources), dtype=np.int32)
        times_ms = np.full(len(indexes), loads.START_MS + number * loads.SCRAPE_MS)
        return len(engine.process(Samples(sources, indexes, times_ms, np.ones(len(indexes)), indexes)))

    for number in range(20):
        scrape(number, 0)
    started = time.process_time()
    events = sum(scrape(number, count if number < 50 else 0) for number in range(20, 52))
    assert events >= 2 * count, "The silence was not found."
    return time.process_time() - started
