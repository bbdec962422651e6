"""A part is a share of the input that can be replayed by itself: a partition, or files that belong together."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from schemas.rules.model import Vector
from schemas.samples import Samples, Source
from worker.backtest.labels.marks import Mark
from worker.files.tally import Tally


@dataclass(slots=True)
class PartTally(Tally):
    marks: list[Mark] = field(default_factory=list)
    """The replay takes these away. Each is here before its samples are handed on."""
    has_labels: bool = False
    progress: float = 0.0
    """The share of the part that has been read, or 0 where that is not known."""


class Chunk(NamedTuple):
    samples: Samples
    origin: Callable[[int], tuple[int, int]] | None = None
    """From a sample's `record` to its partition and offset. Files have none."""


class Stream(NamedTuple):
    chunks: Iterator[Chunk]
    is_complete: bool
    """Whether nothing follows the last chunk, as in a file. On a topic, what waits for later samples stays waiting."""
    partitions: int = 1
    """Over how many engines the series are spread by their keys, as `rekey` would spread them."""
    from_ms: int = 0
    """What comes before is for training, and is not reported."""
    vector: Vector | None = None


class Part(Protocol):
    @property
    def weight(self) -> int:
        """Its size in any unit that the other parts share."""

    def open(self, tally: PartTally) -> Stream: ...


@dataclass(frozen=True)
class GivenPart:
    """Samples that the caller has at hand."""

    batches: Iterable[Samples]
    weight: int = 1

    def open(self, tally: PartTally) -> Stream:
        return Stream(map(Chunk, self.batches), is_complete=True)


class PerSource:
    """A whole number for each source, worked out once and then looked up a column at a time."""

    def __init__(self, work_out: Callable[[Source], int]) -> None:
        self._work_out = work_out
        self._sources: list[Source] = []
        self._answers = np.zeros(0, np.int32)

    def of(self, samples: Samples) -> NDArray[np.int32]:
        if samples.sources is not self._sources:
            self._sources, self._answers = samples.sources, self._answers[:0]
        if new := samples.sources[len(self._answers) :]:
            self._answers = np.append(self._answers, np.fromiter(map(self._work_out, new), np.int32))
        return self._answers[samples.source]
