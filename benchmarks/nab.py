"""The score of `calibrated` on the Numenta Anomaly Benchmark (Lavin and Ahmad, 2015), in its standard profile.

    python -m benchmarks.nab FOLDER

FOLDER is a copy of github.com/numenta/NAB, with `data/` and `labels/combined_windows.json`.
"""

import argparse
import json
import math
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.figures import header, row
from benchmarks.labelled import RATES, Series
from benchmarks.openings import detections
from detectors.calibrated.rates import Rate
from worker.settings.detection import DetectionSettings

FALSE_COST = 0.11
"""The profile's weight of a false detection. A catch and a miss each weigh 1."""
FAR = 3.0
"""In window lengths after a window: from here on a false detection costs in full."""


class Detection(NamedTuple):
    score: float
    window: tuple[int, int] | None
    """The number of its series and the first row of its window. None for a false one."""
    gain: float


def read_corpus(folder: Path) -> Iterator[Series]:
    for name, windows in sorted(json.loads((folder / "labels" / "combined_windows.json").read_text()).items()):
        cells = np.loadtxt(folder / "data" / name, str, delimiter=",", skiprows=1)
        times, labelled = cells[:, 0].astype("datetime64[s]"), np.zeros(len(cells), bool)
        for start, end in windows:
            labelled |= (np.datetime64(start) <= times) & (times <= np.datetime64(end))
        yield Series(times.astype(np.float64), cells[:, 1].astype(np.float64), labelled)


def windows_of(series: Series) -> list[tuple[int, int]]:
    """The first row of each, and the row after its last."""
    edges = np.flatnonzero(np.diff(series.labelled, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def weigh(number: int, series: Series, place: int, score: float) -> Detection:
    """An early catch earns more than a late one, and a false detection costs less just after a window."""
    earlier = [window for window in windows_of(series) if window[0] <= place]
    if not earlier:
        return Detection(score, None, -FALSE_COST)
    start, end = earlier[-1]
    if place < end:
        return Detection(score, (number, start), 1 + _taper((place - end) / (end - start)) / _taper(-1))
    return Detection(score, None, FALSE_COST * _taper((place + 1 - end) / max(end - 1 - start, 1)))


def _taper(position: float) -> float:
    return -math.tanh(2.5 * position) if position <= FAR else -1.0


def score_of(found: list[Detection], windows: int, cut_off: float) -> float:
    """0 for no detection at all, and 100 for one at the start of each window."""
    best: dict[tuple[int, int], float] = {}
    kept = [one for one in found if one.score >= cut_off]
    for one in kept:
        if one.window:
            best[one.window] = max(one.gain, best.get(one.window, 0.0))
    return 50 * (sum(best.values()) + sum(one.gain for one in kept if not one.window)) / windows


def detect_all(corpus: list[Series], rate: Rate) -> Iterator[Detection]:
    plan = DetectionSettings.load(false_alarm_rate=rate).plan()
    for number, series in enumerate(corpus):
        places, scores = detections(series.times, series.values, plan)
        scored = places >= series.first_scored
        for place, score in zip(places[scored].tolist(), scores[scored].tolist(), strict=True):
            yield weigh(number, series, place, score)


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, metavar="FOLDER")
    folder = parser.parse_args(arguments).folder
    try:
        corpus = list(read_corpus(folder))
    except (OSError, ValueError) as error:
        sys.exit(f"{folder} is no copy of NAB: {error}")
    if not (windows := sum(len(windows_of(series)) for series in corpus)):
        sys.exit(f"{folder} has no labelled window.")
    header("`false_alarm_rate`", "Every detection", "At the best cut-off on `score`")
    for rate in RATES:
        found = list(detect_all(corpus, rate))
        best = max(score_of(found, windows, cut_off) for cut_off in {math.inf, *(one.score for one in found)})
        row(f"{rate:g}", f"{score_of(found, windows, 0):.1f}", f"{best:.1f}")


if __name__ == "__main__":
    main()
