"""Gives each series of a bank the weights that were learned for its metric."""

import math
from collections.abc import Mapping

import numpy as np

from detectors.calibrated import Calibrated
from detectors.calibrated.detector import Weighed
from detectors.calibrated.weighing import CHOICE, SUSPECT, WEIGHTS, Weighing
from detectors.detector import Detector
from detectors.kernels.compiling import Ints, Records
from schemas.learned import Weights
from worker.engine.records import grown


class Weigher:
    """For one track. It holds nothing that the plan and the series' names do not give, so no snapshot has it."""

    def __init__(self, detector: Calibrated, by_metric: Mapping[str, Weights]) -> None:
        self.suspects: Records | None = None
        """Set this to an array, and each call leaves its suspects here."""
        self._detector, self._by_metric = Weighed(**dict(detector)), by_metric
        self._choices, self._weights = np.zeros(0, CHOICE), np.zeros(0, WEIGHTS)
        self._places: dict[str, int] = {}

    def without_choice(self, rows: Ints) -> Ints:
        """The places among `rows` of the first sample of each series whose weights are yet to be chosen."""
        self._choices = grown(self._choices, int(rows.max(initial=0)) + 1)
        places = np.flatnonzero(~self._choices["is_made"][rows])
        return places[np.unique(rows[places], return_index=True)[1]] if len(places) else places

    def choose(self, row: int, metric: str, name: str) -> None:
        weights = self._by_metric.get(metric)
        if weights and metric not in self._places:
            self._weights = np.append(self._weights, _record(weights))
            self._places[metric] = len(self._weights)
        self._choices[row] = self._places.get(metric, 0), True, weights.offsets.get(name, 0.0) if weights else 0.0

    def forget(self, row: int) -> None:
        self._choices[row : row + 1] = 0

    def detector(self, samples: int) -> Detector:
        """For one call with at most so many samples, of series whose weights are chosen."""
        suspects = np.zeros(0 if self.suspects is None else samples, SUSPECT)
        if self.suspects is not None:
            self.suspects = suspects
        return self._detector.model_copy(update={"weighing": Weighing(self._choices, self._weights, suspects)})


def _log_odds(chance: float | None) -> float:
    return math.inf if chance is None else math.log(chance / (1 - chance))


def _record(own: Weights) -> Records:
    levels = _log_odds(own.mute_below), _log_odds(own.flag_from)
    return np.array([(own.bias, *levels, own.largest_up, own.largest_down, own.longest, own.weights)], WEIGHTS)
