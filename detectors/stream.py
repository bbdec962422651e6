"""The detectors from Python, on one series: whole, or a piece at a time."""

from datetime import UTC, datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors.kernels.compiling import Floats, Ints
from detectors.registry import DEFAULT, create
from detectors.verdicts import VERDICT

Verdicts = np.recarray[tuple[int], np.dtype[np.void]]

ASSUMED_STEP_MS = 60_000  # Between samples that come without times.
_LATEST_SECOND = 1e11  # The year 5138. A larger number is in a smaller unit.


class Stream:
    """One series, judged a piece at a time. The verdicts do not depend on how it is cut.

    >>> stream = Stream("macs", confidence=0.95)
    >>> bool(stream.update([1.0, 2.0] * 100).flagged.any()), stream.update(9.0).flagged.tolist()
    (False, [True])
    """

    def __init__(self, detector: str = DEFAULT, **settings: Any) -> None:
        """Raises ValueError for an unknown detector or a wrong setting."""
        self._detector = create(detector, settings)
        self._shape_is_open = "dimensions" not in settings
        self._states = np.zeros(1, self._detector.layout())
        self._rows = 0
        self._last_ms = np.iinfo(np.int64).min
        self._timed: bool | None = None

    def update(self, values: ArrayLike, timestamps: ArrayLike | None = None) -> Verdicts:
        """Return a verdict for each value, or for each row of a vector series.

        Timestamps are `datetime64` or epoch seconds; without them, samples are a minute apart. A
        sample that is not finite, or not later than those before it, is skipped: it is neither ready nor flagged.
        Raises ValueError, and then has learned nothing.
        """
        rows = self._as_rows(values)
        verdicts = np.zeros(len(rows), VERDICT)
        if len(rows):
            times_ms = self._as_times(timestamps, len(rows))
            self._fix_shape(rows.shape[1], timed=timestamps is not None)
            usable = self._usable(rows, times_ms)
            slots = np.zeros(usable.sum(), np.int64)
            verdicts["value"] = rows[:, 0] if rows.shape[1] == 1 else np.nan
            verdicts[usable] = self._detector.judge(self._states, slots, times_ms[usable], rows[usable])
            self._rows += len(rows)
        for field in ("expected", "lower", "upper"):
            verdicts[field][~verdicts["ready"]] = np.nan
        return verdicts.view(np.recarray)

    def describe(self) -> dict[str, Any]:
        """What has been learned so far: warm-up, band and regime."""
        return self._detector.describe(self._states[0])

    def _as_rows(self, values: ArrayLike) -> Floats:
        try:
            if np.iscomplexobj(values):
                raise TypeError("they are complex")
            rows = np.ma.filled(np.ma.asarray(values, np.float64), np.nan)
        except (TypeError, ValueError, OverflowError) as error:
            raise ValueError(f"Values must be real numbers, in a list or an array: {error}.") from None
        if rows.ndim > 2:
            raise ValueError(f"Values have the shape {rows.shape}. Give (samples,) or (samples, dimensions).")
        dimensions = self._detector.dimensions
        if rows.ndim < 2:
            rows = rows.reshape(1, -1) if dimensions > 1 and rows.size == dimensions else rows.reshape(-1, 1)
        if len(rows) and rows.shape[1] != dimensions and not self._shape_is_open:
            raise ValueError(f"This series has {dimensions} dimension(s), but these values have {rows.shape[1]}.")
        return rows

    def _as_times(self, timestamps: ArrayLike | None, count: int) -> Ints:
        if self._timed == (timestamps is None):
            raise ValueError("Give timestamps with every piece of a series, or with none.")
        if timestamps is None:
            return (self._rows + np.arange(count)) * ASSUMED_STEP_MS
        times_ms = _milliseconds(np.atleast_1d(np.asarray(timestamps)))
        if times_ms.shape != (count,):
            raise ValueError(f"There are {count} samples, but the timestamps have the shape {times_ms.shape}.")
        return times_ms

    def _fix_shape(self, dimensions: int, *, timed: bool) -> None:
        """The first piece settles whether the series is a vector, and whether it has timestamps."""
        if dimensions != self._detector.dimensions:
            self._detector = create(
                self._detector.name, self._detector.model_dump(mode="json") | {"dimensions": dimensions}
            )
            self._states = np.zeros(1, self._detector.layout())
        self._shape_is_open, self._timed = False, timed

    def _usable(self, rows: Floats, times_ms: Ints) -> NDArray[np.bool_]:
        finite = np.isfinite(rows).all(axis=1)
        latest = np.maximum.accumulate(np.append(self._last_ms, np.where(finite, times_ms, self._last_ms)))
        self._last_ms = int(latest[-1])
        usable: NDArray[np.bool_] = finite & (times_ms > latest[:-1])
        return usable


def detect(
    values: ArrayLike, timestamps: ArrayLike | None = None, *, detector: str = DEFAULT, **settings: Any
) -> Verdicts:
    """Judge a whole series, each sample against its past only. See `Stream.update`."""
    return Stream(detector, **settings).update(values, timestamps)


def _milliseconds(times: NDArray[Any]) -> Ints:
    """NaT becomes the least integer, so its sample is skipped."""
    if times.dtype.kind in "iuf":
        if not (np.abs(times) < _LATEST_SECOND).all():
            raise ValueError(
                "Timestamps must be finite epoch seconds. For milliseconds, pass `times.astype('datetime64[ms]')`."
            )
        return np.round(times.astype(np.float64) * 1000).astype(np.int64)
    if times.dtype.kind == "O":  # Datetimes with a zone, which numpy does not take.
        times = np.array([_without_zone(time) for time in times.ravel()], object).reshape(times.shape)
    try:
        return times.astype("datetime64[ms]").astype(np.int64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"Timestamps must be datetimes or epoch seconds: {error}.") from None


def _without_zone(time: object) -> object:
    if isinstance(time, datetime) and time.tzinfo:
        return time.astimezone(UTC).replace(tzinfo=None)
    if isinstance(time, int | float):
        raise ValueError("Timestamps must be all datetimes or all epoch seconds, with none missing.")
    return time
