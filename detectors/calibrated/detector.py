"""The `calibrated` detector's settings.

>>> from detectors import detect
>>> detect([1.0, 2.0, 4.0] * 100 + [90.0], detector="calibrated").flagged.nonzero()[0].tolist()
[300]
"""

from typing import Any, ClassVar

import numpy as np

from detectors.calibrated.kernel import READY, Dial, judge_samples
from detectors.calibrated.model.regimes import is_remembered, spread_of
from detectors.calibrated.model.state import SCRATCH, STATE, to_value
from detectors.calibrated.rates import Rate, period_ms
from detectors.calibrated.weighing import SUSPECT, UNWEIGHED, Weighing
from detectors.detector import Detector
from detectors.inputs.zones import load_zone
from detectors.kernels.compiling import Floats, Ints, Record, Records
from detectors.migrations import Migrations

_PROFILES = ("none", "daily", "weekly")


class Calibrated(Detector):
    name: ClassVar[str] = "calibrated"
    judging_settings: ClassVar[frozenset[str]] = Detector.judging_settings | {"false_alarm_rate"}
    migrations: ClassVar[Migrations] = {"model.grain": "flatline"}

    false_alarm_rate: Rate = 3e-4

    def model_layout(self) -> np.dtype[np.void]:
        return STATE

    def judge_scores(self, models: Records, slots: Ints, times_ms: Ints, scores: Floats, verdicts: Records) -> None:
        rate = self.false_alarm_rate
        dial = Dial(0.0, float(period_ms(rate))) if isinstance(rate, str) else Dial(1 / rate, 0.0)
        zone, spare = load_zone(self.timezone), np.zeros(1, SUSPECT)
        work = np.frombuffer(bytearray(SCRATCH.itemsize), SCRATCH)  # `np.zeros` would walk through every nested field.
        judge_samples(dial, zone, work, models, slots, times_ms, scores, verdicts, self._weighing(), spare)

    def _weighing(self) -> Weighing:
        return UNWEIGHED

    def describe_model(self, model: Record) -> dict[str, Any]:
        if model.age < READY:
            return {"ready": False}
        expected = model.averages.medium
        return {
            "ready": True,
            "expected": float(to_value(model, expected)),
            "lower": float(to_value(model, expected - model.reach_down)),
            "upper": float(to_value(model, expected + model.reach_up)),
            "regime": "changing" if max(model.shift.blocks, model.spread.blocks) > 1 else "steady",
            "regime_mean": float(to_value(model, model.regime.level)),
            "regime_spread": float(spread_of(model.regime) * model.unit),
            "known_regimes": sum(is_remembered(known, model.last_ms) for known in model.known.view(np.recarray)),
            "season": _PROFILES[model.clock.profile],
            "interval_s": round(float(model.interval_ms) / 1000, 3),
        }


class Weighed(Calibrated):
    """The same detector on the same records, with learned weights that may overrule its flags."""

    weighing: Any = UNWEIGHED

    def _weighing(self) -> Weighing:
        weighing: Weighing = self.weighing
        return weighing
