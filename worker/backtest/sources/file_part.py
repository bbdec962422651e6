"""Files that are replayed together, merged in the order of time."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from schemas.errors import DriftbandError
from schemas.rules.model import MOST_DIMENSIONS, Vector
from schemas.samples import Samples, Source
from schemas.series import series_name
from worker.backtest.labels.marks import marks_in
from worker.backtest.sources.parts import Chunk, PartTally, Stream
from worker.files import FileBatch, FileOptions, read_file
from worker.files.merging import merge_by_time
from worker.files.paths import stem_of


class File(NamedTuple):
    path: Path
    name: str
    """Stands for the file's own name in the series that are named after it."""
    options: FileOptions
    is_training: bool = False
    is_vector: bool = False

    def batches(self) -> Generator[FileBatch, None, None]:
        theirs: list[Source] = []
        ours: list[Source] = []
        rename = None
        for batch in read_file(self.path, self.options):
            if batch.samples.sources and (self.is_vector or self.name != stem_of(self.path)):
                rename = rename or self._renaming(batch)
                if batch.samples.sources is not theirs:
                    theirs, ours = batch.samples.sources, []
                ours += map(rename, theirs[len(ours) :])
                batch.samples = replace(batch.samples, sources=ours)
            yield batch

    def _renaming(self, first: FileBatch) -> Callable[[Source], Source]:
        stem, sources = stem_of(self.path), first.samples.sources
        # Columns such as `temp{gpu="0"}` and `temp{gpu="1"}` are dimensions. Rows with a `host` are a vector each.
        is_one_vector = first.by_series is False or len({source.metric for source in sources}) == 1

        def renamed(source: Source) -> Source:
            metric = self.name if source.metric == stem else source.metric
            if not self.is_vector:
                labels = tuple(("file", self.name) if pair == ("file", stem) else pair for pair in source.labels)
                return Source(metric, labels, source.kind)
            labels = tuple(pair for pair in source.labels if pair != ("file", stem))
            if is_one_vector:
                return Source(series_name(metric, labels), (), source.kind)
            return Source(metric, labels, source.kind)

        return renamed


@dataclass(frozen=True)
class FilePart:
    files: tuple[File, ...]

    @property
    def weight(self) -> int:
        return sum(file.path.stat().st_size for file in self.files)

    def open(self, tally: PartTally) -> Stream:
        is_merged = len(self.files) > 1
        readers = [_when_reached(file, tally) if is_merged else _read(file, tally) for file in self.files]
        begun = [
            (file, first, reader)
            for file, reader in zip(self.files, readers, strict=True)
            if (first := next(reader, None))
        ]
        tested = [int(first.time_ms.min()) for file, first, _ in begun if not file.is_training]
        streams = [chain([first], reader) for _, first, reader in begun]
        return Stream(
            map(Chunk, merge_by_time(streams) if is_merged else chain.from_iterable(streams)),
            is_complete=True,
            from_ms=min(tested, default=0) if len(tested) < len(begun) else 0,
            vector=_vector(begun[0][0], tally) if begun and begun[0][0].is_vector else None,
        )


def first_samples(file: File) -> Samples:
    with closing(file.batches()) as batches:
        return next((batch.samples for batch in batches if len(batch.samples)), Samples.of([]))


def is_pipe(path: Path) -> bool:
    """It can be read only once."""
    return not path.is_file()


def _read(file: File, tally: PartTally, skip: int = 0) -> Generator[Samples, None, None]:
    """Yield the batches that have samples. With `skip`, an earlier reading took that many of the first one."""
    for batch in file.batches():
        samples = batch.samples
        if not skip:
            tally.take(batch)
            tally.marks += marks_in(batch)
            tally.has_labels |= batch.labelled is not None
        elif len(samples):
            samples, skip = samples.select(slice(skip, None)), 0
        if len(samples):
            yield samples


def _when_reached(file: File, tally: PartTally) -> Iterator[Samples]:
    """Give the merge the earliest sample, and close the file until its time comes: a year may be 365 files."""
    with closing(_read(file, tally)) as reader:
        if is_pipe(file.path):
            yield from reader
        if not (first := next(reader, None)):
            return
    first = first.select(np.arange(first.time_ms.argmin() + 1))
    yield first
    yield from _read(file, tally, skip=len(first))


def _vector(file: File, tally: PartTally) -> Vector | None:
    """A column that starts with no value is left out, since a vector waits for all of its dimensions."""
    if is_pipe(file.path):
        raise DriftbandError(f"--vector reads the start of {file.path} twice, which a pipe cannot do. Save it first.")
    first = first_samples(file)
    metrics = tuple(dict.fromkeys(first.sources[index].metric for index in np.unique(first.source).tolist()))
    if len(metrics) > MOST_DIMENSIONS:
        raise DriftbandError(
            f"{file.path} has {len(metrics):,} columns, and a vector has at most {MOST_DIMENSIONS}. Split the file."
        )
    if len(metrics) < 2:
        tally.notes.append(f"{file.path} has one column of values, so it is not read as a vector.")
        return None
    if empty := sorted({source.metric for source in first.sources}.difference(metrics)):
        tally.notes.append(f"{file.path}: {', '.join(empty)} had no value at the start, and stayed out of the vector.")
    return Vector(name=f"{file.name}_vector" if file.name in metrics else file.name, metrics=metrics)
