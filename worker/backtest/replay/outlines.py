"""A picture of each series in bounded memory, which keeps its spikes.

A series fills a row of buckets, each with the lowest and the highest of some consecutive samples. When the row is
full, neighbours are joined and a bucket takes twice as many. The more series there are, the shorter their rows.
"""

import numpy as np

from detectors.kernels.compiling import Ints, Record, Records, inline, inner, kernel
from worker.engine.records import grown

WIDEST, NARROWEST = 4096, 128
"""A few buckets for each pixel of a chart, and the fewest that still show a shape."""
BUCKETS = 2**20
"""For all series together, until their rows are at the narrowest."""

POINT = np.dtype(
    [
        ("time_ms", np.int64),
        ("value", np.float64),
        ("below", np.float32),  # From the value to the band's edges, so that a narrow band at 1e12 keeps its shape.
        ("above", np.float32),
        ("awaited", np.float32),  # To the level that an open incident waits for, or NaN.
    ]
)
_ROW = np.dtype([("used", np.int64), ("stride", np.int64), ("room", np.int64)])
"""How many buckets are in use, how many samples each takes, and how many more the last one takes."""
_LOW, _HIGH = 0, 1


class Outlines:
    def __init__(self) -> None:
        self._rows = np.zeros(0, _ROW)
        self._buckets = np.zeros((0, WIDEST, 2), POINT)

    def add(self, count: int, series: Ints, rows: Records, verdicts: Records, from_ms: int) -> None:
        """`series` has each row's number, which is below `count`."""
        if count > len(self._rows):
            self._grow(1 << (count - 1).bit_length())
        _draw(self._rows, self._buckets, series, rows, verdicts, from_ms)

    def of(self, series: int) -> Records:
        """Return the series' points in the order of time."""
        if series >= len(self._rows):
            return np.zeros(0, POINT)
        points = self._buckets[series, : self._rows["used"][series]].reshape(-1)
        return np.take(points, np.unique(points["time_ms"], return_index=True)[1])

    def _grow(self, count: int) -> None:
        buckets = np.zeros((count, min(max(BUCKETS // count, NARROWEST), WIDEST), 2), POINT)
        _move(self._rows, self._buckets, buckets)
        self._rows, self._buckets = grown(self._rows, count), buckets


def thinned(points: Records, most: int) -> Records:
    """Keep no more than `most` points: the lowest and the highest of each stretch."""
    if len(points) <= most:
        return points
    stretch = np.arange(len(points)) * (most // 2) // len(points)
    order = np.lexsort((points["value"], stretch))
    firsts = np.flatnonzero(np.diff(stretch, prepend=-1))
    return np.take(points, np.unique([order[firsts], order[np.append(firsts[1:], len(points)) - 1]]))


@kernel
def _draw(states: Records, buckets: Records, series: Ints, rows: Records, verdicts: Records, from_ms: int) -> None:
    for index in range(len(rows)):
        time_ms, verdict, number = rows[index].time_ms, verdicts[index], series[index]
        if time_ms < from_ms or not np.isfinite(verdict.value):
            continue
        state = states[number]
        is_new = state.room == 0
        if is_new:
            if state.used == buckets.shape[1]:
                _halve(state, buckets[number])
            state.stride = max(state.stride, 1)
            state.used, state.room = state.used + 1, state.stride
        state.room -= 1
        low, high = buckets[number, state.used - 1, _LOW], buckets[number, state.used - 1, _HIGH]
        if is_new or verdict.value < low.value:
            _set(low, time_ms, verdict)
        if is_new or verdict.value >= high.value:
            _set(high, time_ms, verdict)


@kernel
def _move(states: Records, old: Records, new: Records) -> None:
    """Only buckets in use are copied, so that the others' pages are never touched and cost no memory."""
    for number in range(len(states)):
        state = states[number]
        while state.used > new.shape[1]:
            _halve(state, old[number])
        for place in range(state.used):
            new[number, place, _LOW] = old[number, place, _LOW]
            new[number, place, _HIGH] = old[number, place, _HIGH]


@inline
def _set(point: Record, time_ms: int, verdict: Record) -> None:
    point.time_ms, point.value = time_ms, verdict.value
    point.below = verdict.lower - verdict.value if verdict.ready else np.nan
    point.above = verdict.upper - verdict.value if verdict.ready else np.nan
    point.awaited = verdict.normal - verdict.value


@inner
def _halve(state: Record, row: Records) -> None:
    for left in range(0, state.used, 2):
        right = min(left + 1, state.used - 1)
        row[left // 2, _LOW] = row[right if row[right, _LOW].value < row[left, _LOW].value else left, _LOW]
        row[left // 2, _HIGH] = row[right if row[right, _HIGH].value >= row[left, _HIGH].value else left, _HIGH]
    state.room += state.stride * (state.used % 2)
    state.used, state.stride = (state.used + 1) // 2, 2 * state.stride
