"""What a partition of the state topic holds, and whether it can be trusted."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import structlog
from confluent_kafka import Message

from schemas.snapshots import MANIFEST_KEY, CorruptSnapshotError
from worker.engine.engine import Engine
from worker.engine.restoring import restore
from worker.engine.snapshot_codec.gathering import Gathered
from worker.intake.remembering import RememberingDecoder
from worker.kafka.client.batches import time_of
from worker.kafka.client.topic_ids import INPUT_ID, STATE_ID, differs, stamps_of

log = structlog.get_logger()

_WITHOUT_REPLAY = ("input_replaced", "input_aged_out", "replay_aged_out")
"""The gaps after which the input that follows the snapshot cannot be read again."""


class Taken(NamedTuple):
    """Where and when a snapshot was taken."""

    offset: int
    input_id: str
    """Empty when it is not known."""
    stamp_ms: int


class StateRecords:
    def __init__(self, latest: Gathered | None = None, on_growth: Callable[[], None] = lambda: None) -> None:
        self.latest = Gathered() if latest is None else latest
        self._on_growth = on_growth
        self._stamps: Mapping[str, str] = {}
        self._stamp_ms = 0
        self.decoder: RememberingDecoder | None = None

    def recall_decoder(self) -> None:
        """Call this before `restore`, so that the series share its sources. Where memory is short, there is none."""
        self.decoder = None if self.latest.shed else RememberingDecoder.recall(self.latest)

    def take(self, messages: list[Message]) -> None:
        keys = [key or b"" for key in map(Message.key, messages)]
        self.latest.put_all(keys, list(map(Message.value, messages)))
        if MANIFEST_KEY in keys:
            manifest = messages[-1 - keys[::-1].index(MANIFEST_KEY)]
            self._stamps, self._stamp_ms = stamps_of(manifest), time_of(manifest) or 0
        self._on_growth()

    def restore(self, state_id: str) -> tuple[Engine, Taken] | None:
        """None also for changes whose base went with an earlier topic of this name. Raises DriftbandError."""
        try:
            restored = restore(self.latest, self.decoder.sources if self.decoder else ())
        except CorruptSnapshotError as error:
            if not differs(self._stamps.get(STATE_ID, ""), state_id):
                raise
            log.warning("The state topic was made anew under a snapshot, so that is given up", cause=str(error))
            return None
        if restored is None:
            return None
        return restored.engine, Taken(restored.offset, self._stamps.get(INPUT_ID, ""), self._stamp_ms)


def drop_held_after(gap: str | None, engine: Engine) -> None:
    """The samples in the reorder window may have been judged since, and would open their incidents once more."""
    for series in engine.table if gap in _WITHOUT_REPLAY else ():
        if engine.table.series["held"][series.slot]:
            engine.table.changing(series)["held"] = 0
