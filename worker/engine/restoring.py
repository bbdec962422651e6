"""Restores an engine from the records of its state topic."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from schemas.samples import Source
from worker.engine.engine import Engine
from worker.engine.folding.folder import Folder
from worker.engine.reconciling import Published
from worker.engine.snapshot_codec import read_snapshot
from worker.engine.snapshot_codec.gathering import Gathered


class Restored(NamedTuple):
    engine: Engine
    """Under the snapshot's own plan."""
    offset: int
    """The first input record that the snapshot has not seen."""


def restore(records: Mapping[bytes, bytes], sources: Sequence[Source] = ()) -> Restored | None:
    """`records` has the last value of each live key. Raises DriftbandError when they are corrupt or too new.

    `sources` are those that the engine's decoder knows already. The series share their memory.
    """
    if not isinstance(records, Gathered):
        given, records = records, Gathered()
        records.update(given)
    if not (records or records.shed):
        return None
    table, offset = read_snapshot(records, sources)
    engine = Engine(table.plan, table=table, folder=Folder(records))
    table.units.restore(records)
    if engine.deriver:
        engine.deriver.restore(records)
    if records.shed:
        known = sum(records.shed.values())
        engine.room.shed_new, engine.room.shed_known = len(records.shed) - known, known
        engine.withdraw_ended(Published({}, {}))  # Folding must not follow the incidents that went with those series.
    records.restored_known_weight = engine.known_weight
    return Restored(engine, offset)
