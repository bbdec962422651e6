"""An app's stored partitions, and the series and incidents in them."""

from collections.abc import Iterator

import structlog

from schemas.events import Event
from worker.engine.engine import Engine
from worker.engine.table import Series, Table
from worker.kafka.client.starts import GAPS
from worker.kafka.tools.stored import Store, Stored
from worker.state.selection import Selection

log = structlog.get_logger()


def partitions(store: Store) -> Iterator[tuple[Stored, Table]]:
    store.require_state()
    for stored in map(store.load, store.partition_ids()):
        # A running worker may take a snapshot between our two looks, which is no rewind.
        if stored.gap and stored.gap != "offsets_rewound":
            log.warning(GAPS[stored.gap], partition=str(stored.partition_id))
        if stored.engine is not None:
            yield stored, stored.engine.table


def chosen(table: Table, selection: Selection) -> list[Series]:
    return [one for one in table if selection.matches(one.name, one.source.metric, dict(one.source.labels))]


def reminders(engine: Engine | None) -> dict[str, Event]:
    """Return an update of each open incident, by the incident's id."""
    return engine.reminders() if engine is not None else {}
