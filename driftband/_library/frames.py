"""The times of a pandas Series or DataFrame. pandas is imported only by those who have handed us one."""

import sys
from typing import TYPE_CHECKING, Any, NamedTuple, TypeGuard

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors.stream import ASSUMED_STEP_MS
from schemas.formats.parsing.times import NO_TIME, epoch_column

if TYPE_CHECKING:
    import pandas as pd

_FIRST_EPOCH = 10**9
"""The year 2001 in seconds. A smaller index numbers the rows."""
_TIME_NAMES = ("timestamp", "datetime", "time", "ts", "epoch", "date")


class Timed(NamedTuple):
    frame: "pd.DataFrame"
    """Without a column that held the times."""
    times: "pd.DatetimeIndex | None"
    """Of each row. None where the rows are only numbered."""

    @property
    def time_ms(self) -> NDArray[np.int64]:
        """NO_TIME where a row has none."""
        if self.times is None:
            return np.arange(len(self.frame), dtype=np.int64) * ASSUMED_STEP_MS
        in_utc = self.times.tz_convert(None) if self.times.tz else self.times
        return np.where(self.times.isna(), NO_TIME, in_utc.to_numpy().astype("datetime64[ms]").astype(np.int64))

    def as_given(self, time_ms: Any) -> Any:
        """Write times in the input's zone, or as the positions of rows where it has none. NaN is no time."""
        import pandas as pd

        known = np.asarray(time_ms, np.float64)
        if self.times is None:
            return pd.Series(known // ASSUMED_STEP_MS).astype("Int64").array
        return _from_ms(known).tz_convert(self.times.tz)


def is_pandas(values: object) -> "TypeGuard[pd.Series[Any] | pd.DataFrame]":
    pandas = sys.modules.get("pandas")
    return pandas is not None and isinstance(values, pandas.Series | pandas.DataFrame)


def timed(values: "pd.Series[Any] | pd.DataFrame", timestamps: ArrayLike | None) -> Timed:
    """The times are `timestamps`, or the index, or a level of it, or a column. Raises ValueError."""
    import pandas as pd

    frame = (
        values.to_frame("value" if values.name is None else values.name) if isinstance(values, pd.Series) else values
    )
    if isinstance(frame.index, pd.MultiIndex):
        frame = frame.reset_index(allow_duplicates=True)
    dated: list[Any] = [name for name, kind in frame.dtypes.items() if pd.api.types.is_datetime64_any_dtype(kind)]
    if timestamps is not None:
        times = _as_times(pd.Index(timestamps), least=0)  # type: ignore[arg-type]
        if times is None or len(times) != len(frame):
            raise ValueError(f"There are {len(frame)} rows. Give `timestamps` a time for each.")
    elif dated and not isinstance(frame.index, pd.DatetimeIndex):
        if len(dated) > 1:
            raise ValueError(f"The columns {dated} all hold times. Make one the index, with `set_index`.")
        times = pd.DatetimeIndex(frame[dated[0]])
    else:
        times = _as_times(frame.index, least=_FIRST_EPOCH)
        named = [name for name in frame.columns if str(name).strip().lower() in _TIME_NAMES]
        if times is None and named and frame.shape[1] > 1:  # As `read_csv` leaves them.
            dated = named[:1]
            times = _as_times(pd.Index(frame[named[0]]), least=0)
    return Timed(frame.drop(columns=dated), times)


def numbers_of(column: "pd.Series[Any]") -> NDArray[np.float64] | None:
    """None for a column of anything else. Categories are never numbers."""
    import pandas as pd

    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind not in ("floating", "integer", "mixed-integer-float", "decimal", "boolean", "empty"):
        return None
    return np.asarray(column.to_numpy(np.float64, na_value=np.nan), np.float64)


def _as_times(index: "pd.Index[Any]", least: int) -> "pd.DatetimeIndex | None":
    import pandas as pd

    if isinstance(index, pd.DatetimeIndex):
        return index
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.TimedeltaIndex):
        return pd.DatetimeIndex(pd.Timestamp(0) + index)
    if pd.api.types.is_numeric_dtype(index) or index.empty:
        if index.empty or not index.min() >= least:
            return None
        is_whole = index.dtype.kind != "f" and not index.hasnans
        time_ms = epoch_column(np.asarray(index, np.int64) if is_whole else np.asarray(index, np.float64))
        return _from_ms(np.where(time_ms == NO_TIME, np.nan, time_ms))
    try:
        return pd.DatetimeIndex(pd.to_datetime(index, format="ISO8601", utc=True))
    except (TypeError, ValueError):
        raise ValueError(
            f"The times start with {index[0]!r}, and are not all in ISO 8601. Convert them with `pd.to_datetime`, or "
            "drop an index of other things with `reset_index(drop=True)`."
        ) from None


def _from_ms(time_ms: NDArray[np.float64]) -> "pd.DatetimeIndex":
    import pandas as pd

    return pd.DatetimeIndex(time_ms.astype("datetime64[ms]"), tz="UTC")
