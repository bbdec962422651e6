"""Has chosen series start learning afresh."""

from collections.abc import Callable

from worker.kafka.tools.stored import Store
from worker.state.loading import chosen, partitions
from worker.state.selection import Selection


def reset(store: Store, selection: Selection, confirm: Callable[[list[str]], object]) -> str:
    """`confirm` gets the names, and raises to change nothing."""
    store.require_state()
    with store.stopped() as lock:
        changed, names, closed = [], [], 0
        for stored, table in partitions(store):
            if stored.engine is not None and (own := [series.name for series in chosen(table, selection)]):
                closings = stored.engine.forget(own)
                store.publish(stored, closings)
                closed += len(closings)
                changed.append(stored)
                names += own
        if not names:
            raise selection.nothing_found()
        confirm(sorted(names))
        store.commit(lock, changed)
    return f"Reset {len(names):,} series. Incidents closed: {closed:,}."
