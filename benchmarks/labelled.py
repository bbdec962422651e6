"""Incident F1 of `calibrated` and of a Random Cut Forest on labelled series. See docs/calibrated.md.

    python -m benchmarks.labelled FOLDER... [--cut-off SCORE]

A folder is one set of `timestamp,<columns>,label` CSV files, also gzipped, in epoch seconds. Each column is a series,
with the labels of its file. Files named `X.train.csv` are left out.
"""

import argparse
import sys
from collections.abc import Iterable
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from benchmarks.figures import header, row
from benchmarks.forest import forest_scores
from benchmarks.openings import detections, openings
from benchmarks.paper import labelled_files, read_rows
from detectors.calibrated.detector import Calibrated
from detectors.calibrated.rates import Rate
from detectors.kernels.compiling import Floats, Ints
from worker.backtest.scoring.matching import EARLY_STEPS, LATE_STEPS, precision_recall_f1
from worker.settings.detection import DetectionSettings

RATES = (Calibrated().false_alarm_rate, 1e-3)
CUT_OFFS = np.arange(10, 41) / 10
SAME_EVENT = 10
"""Labelled samples at most this far apart are one event."""
UNSCORED_SHARE, MOST_UNSCORED = 0.15, 750


class Series(NamedTuple):
    times: Floats
    values: Floats
    labelled: NDArray[np.bool_]

    @property
    def first_scored(self) -> int:
        return min(int(UNSCORED_SHARE * len(self.values)), MOST_UNSCORED)


class Tally(NamedTuple):
    events: int
    caught: int
    false: int
    samples: int

    def __str__(self) -> str:
        recall, f1 = self.recall_and_f1()
        return f"{f1:.2f}, {recall:.0%}, {1e4 * self.false / self.samples:.1f}"

    def recall_and_f1(self) -> tuple[float, float]:
        return precision_recall_f1(self.caught, self.false, self.events - self.caught)[1:]


def read_set(folder: Path) -> list[Series]:
    tables = [read_rows(path) for path in labelled_files(folder, "*")]
    if not tables:
        raise ValueError(f"{folder} has no CSV files.")
    return [Series(rows[:, 0], column, rows[:, -1] == 1) for rows in tables for column in rows[:, 1:-1].T]


def tally(series: Series, opened: Ints, scored_from: int | None = None) -> Tally:
    """A second opening during an event is neither a catch nor false."""
    scored_from = scored_from or series.first_scored
    opened, labelled = opened[opened >= scored_from], np.flatnonzero(series.labelled)
    starts = labelled[np.diff(labelled, prepend=-np.inf) > SAME_EVENT]
    ends = labelled[np.diff(labelled, append=np.inf) > SAME_EVENT]
    during = (opened[:, None] >= starts - EARLY_STEPS) & (opened[:, None] <= ends + LATE_STEPS)
    caught, false = during.any(axis=0)[starts >= scored_from], ~during.any(axis=1)
    return Tally(len(caught), int(caught.sum()), int(false.sum()), len(series.values) - scored_from)


def pooled(tallies: Iterable[Tally]) -> Tally:
    return Tally(*map(sum, zip(*tallies, strict=True)))


def of_calibrated(dataset: list[Series], rate: Rate) -> Tally:
    plan = DetectionSettings.load(false_alarm_rate=rate).plan()
    return pooled(tally(one, detections(one.times, one.values, plan)[0]) for one in dataset)


def of_forest(dataset: list[Series], cut_offs: Iterable[float]) -> list[Tally]:
    scored = [(one, forest_scores(one.values)) for one in dataset]
    return [pooled(tally(one, openings(scores >= cut_off)) for one, scores in scored) for cut_off in cut_offs]


def mean_f1(tallies: Iterable[Tally]) -> float:
    return fmean(f1 for _, f1 in map(Tally.recall_and_f1, tallies))


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", type=Path, nargs="+", metavar="FOLDER")
    parser.add_argument("--cut-off", type=float, help="also show the forest at this score, beside its best one")
    options = parser.parse_args(arguments)
    try:
        datasets = [read_set(folder) for folder in options.folders]
    except ValueError as error:
        sys.exit(str(error))

    def show(title: str, tallies: Iterable[Tally]) -> None:
        row(title, *(cells := list(tallies)), f"{mean_f1(cells):.3f}")

    print("Each cell has incident F1, recall, and false incidents per 10,000 samples.\n")
    header("Detector", *(folder.resolve().name for folder in options.folders), "Mean F1")
    for rate in RATES:
        show(f"`calibrated` at {rate}", (of_calibrated(dataset, rate) for dataset in datasets))
    given = [] if options.cut_off is None else [options.cut_off]
    cut_offs = [*given, *CUT_OFFS]
    forest = dict(zip(cut_offs, zip(*(of_forest(dataset, cut_offs) for dataset in datasets), strict=True), strict=True))
    for cut_off in given:
        show(f"Forest at {cut_off:g}", forest[cut_off])
    best = max(forest, key=lambda cut_off: mean_f1(forest[cut_off]))
    show(f"Forest at {best:g}, its best here", forest[best])


if __name__ == "__main__":
    main()
