"""What `driftband learn` gains on labelled series, and what its weights cost. See docs/learning.md.

    python -m benchmarks.parts.learning [FOLDER...]

Each folder is a set as `benchmarks.labelled` reads it. It is learned from the first half of each series, and scored on
the second.
"""

import subprocess
import sys
import time
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.figures import header, row
from benchmarks.labelled import Series, Tally, pooled, read_set, tally
from benchmarks.openings import detections
from schemas.learned import FEATURES, VERSION, Learned, Weights
from schemas.plan import Plan
from schemas.samples import Samples, Source
from worker.engine.engine import Engine
from worker.settings.detection import DetectionSettings

SERIES, SCRAPES, REPEATS = 500, 2000, 5


def learned_plan(dataset: list[Series]) -> Plan:
    with TemporaryDirectory() as folder:
        for number, series in enumerate(dataset):
            half = zip(*(column[: len(column) // 2].tolist() for column in series), strict=True)
            lines = [f"{at:.0f},{'' if np.isnan(value) else value},{label:d}" for at, value, label in half]
            Path(folder, f"s{number}.csv").write_text("\n".join(["timestamp,value,label", *lines]))
        out = f"{folder}/learned.json"
        subprocess.run(
            [sys.executable, "-m", "driftband", "learn", folder, "--out", out], capture_output=True, check=True
        )
        return DetectionSettings.load(learned=out).plan()


def second_half(plan: Plan, number: int, series: Series) -> Tally:
    return tally(series, detections(series.times, series.values, plan, f"s{number}")[0], len(series.times) // 2)


def show_gain(folders: list[Path]) -> None:
    header("Set", "Default", "Learned")
    scores = []
    for folder in folders:
        dataset = read_set(folder)
        plans = DetectionSettings.load().plan(), learned_plan(dataset)
        tallies = [pooled(second_half(plan, *numbered) for numbered in enumerate(dataset)) for plan in plans]
        row(folder.resolve().name, *tallies)
        scores.append([one.recall_and_f1()[1] for one in tallies])
    row("Mean F1", *(f"{fmean(column):.3f}" for column in zip(*scores, strict=True)))


def engine_seconds(plan: Plan) -> float:
    sources = [Source("noise", (("n", str(number)),)) for number in range(SERIES)]
    rows = np.arange(SERIES * SCRAPES, dtype=np.int32)
    times_ms, values = 15_000 * (1 + rows.astype(np.int64) // SERIES), np.random.default_rng(0).normal(60, 1, len(rows))
    engine, started = Engine(plan), time.process_time()
    engine.process(Samples(sources, rows % SERIES, times_ms, values, rows))
    return time.process_time() - started


def show_cost() -> None:
    bounds = {"largest_up": 0.0, "largest_down": 0.0, "longest": 0.0}
    weights = Weights(mute_below=0.1, flag_from=None, bias=0.0, weights=(0.0,) * FEATURES, **bounds)
    plain = DetectionSettings.load().plan()
    plans = [
        plain.model_copy(update={"learned": Learned(version=VERSION, metrics={metric: weights})})
        for metric in ("other", "noise")
    ]
    seconds = np.min([[engine_seconds(plan) for plan in (plain, *plans)] for _ in range(REPEATS)], axis=0)
    header("Weights for", "The engine's CPU time, over that with no file")
    row("Another metric", f"{seconds[1] / seconds[0]:.2f}")
    row("Every series", f"{seconds[2] / seconds[0]:.2f}")


if __name__ == "__main__":
    if sys.argv[1:]:
        show_gain([Path(name) for name in sys.argv[1:]])
        print()
    show_cost()
