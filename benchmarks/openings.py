"""The rows at which a series' anomalies begin: by the worker's engine, or by any detector's flags alone."""

import numpy as np
import orjson
from numpy.typing import NDArray

from detectors.kernels.compiling import Floats, Ints
from schemas.events import OPENED
from schemas.plan import Plan
from schemas.samples import Samples, Source
from worker.engine.engine import Engine
from worker.engine.incidents.criteria import QUIET_TO_CLOSE


def openings(flagged: NDArray[np.bool_]) -> Ints:
    """The flagged rows that follow enough quiet ones."""
    rows = np.flatnonzero(flagged)
    return rows[np.diff(rows, prepend=-QUIET_TO_CLOSE - 1) > QUIET_TO_CLOSE]


def detections(seconds: Floats, values: Floats, plan: Plan, metric: str = "series") -> tuple[Ints, Floats]:
    """The row and the score of each opening, and of each fresh excursion within an open incident."""
    times_ms, rows = np.round(1000 * seconds).astype(np.int64), np.flatnonzero(np.isfinite(values)).astype(np.int32)
    engine = Engine(plan)
    samples = Samples([Source(metric)], np.zeros_like(rows), times_ms[rows], values[rows], rows)
    events = [orjson.loads(event.value) for event in engine.process(samples) + engine.finish()]
    told = [event for event in events if event["type"] == OPENED or event.get("reason") == "excursion"]
    found = np.searchsorted(np.maximum.accumulate(times_ms), [event["timestamp_ms"] for event in told])
    return found, np.array([event["score"] for event in told], np.float64)
