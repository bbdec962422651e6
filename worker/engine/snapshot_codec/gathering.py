"""A snapshot's records on their way from the state topic into an engine."""

from collections.abc import Callable, Collection, Iterable
from typing import cast

from schemas.series_records import first_number, inflated_size
from schemas.snapshots import MANIFEST_KEY, SECTION_MARK
from worker.engine.shedding import KNOWN_SAMPLES
from worker.engine.table import OBJECT_BYTES


class Gathered(dict[bytes, bytes]):
    """The last value of each live key. A restore takes the series' out, so that no state is in memory twice."""

    def __init__(self, on_release: Callable[[], object] = lambda: None) -> None:
        self.weight = 0
        """About what the engine's will be."""
        self.shed: dict[bytes, bool] = {}
        """The keys of series for which there was no room, and whether each was known."""
        self.restored_known_weight: Callable[[], int] | None = None
        """The engine's own, once it has the series. Their records, which told whether they are known, are gone."""
        self._released: list[bytes] = []
        self._on_release = on_release

    def all_keys(self) -> set[bytes]:
        """Those that are live in the topic, whatever has become of their values."""
        return {*self, *self.shed, *self._released}

    def put(self, key: bytes, value: bytes | None) -> None:
        self.shed.pop(key, None)
        if key in self:
            self.weight -= _weight(key, self.pop(key))
        if value is not None:
            self[key] = value
            self.weight += _weight(key, value)

    def put_all(self, keys: list[bytes], values: list[bytes | None]) -> None:
        """As `put` for each in turn."""
        latest = dict(zip(keys, values, strict=True))
        if self.shed or None in latest.values():
            for key, value in latest.items():
                self.put(key, value)
            return
        live = cast(dict[bytes, bytes], latest)
        again = self.keys() & live.keys()
        self.weight += _weights(live, live.values()) - _weights(again, map(self.__getitem__, again))
        self.update(live)

    def known_weight(self) -> int:
        if self.restored_known_weight:
            return self.restored_known_weight()
        return self.weight - sum(weight for samples, weight, _ in self._series() if samples < KNOWN_SAMPLES)

    def fit(self, spare: int) -> None:
        """Shed the series with the fewest samples, until the weight is within `spare` of the known ones'."""
        most = self.known_weight() + spare
        for samples, _, key in sorted(self._series()) if self.weight > most else ():
            self.put(key, None)
            self.shed[key] = samples >= KNOWN_SAMPLES
            if self.weight <= most:
                break

    def release(self, keys: list[bytes]) -> None:
        """These are in the engine now, so their weight stays."""
        for key in keys:
            del self[key]
        self._released += keys
        self._on_release()

    def _series(self) -> list[tuple[int, int, bytes]]:
        """Every release's record of a series begins with its count of samples. The manifest has yet to come."""
        return [
            (samples, _weight(key, value), key)
            for key, value in self.items()
            if key != MANIFEST_KEY and not key.startswith(SECTION_MARK) and (samples := first_number(value)) is not None
        ]


def _weight(key: bytes, value: bytes) -> int:
    return len(key) + inflated_size(value) + OBJECT_BYTES


def _weights(keys: Collection[bytes], values: Iterable[bytes]) -> int:
    return sum(map(len, keys)) + sum(map(inflated_size, values)) + OBJECT_BYTES * len(keys)
