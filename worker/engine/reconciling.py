"""Brings a partition's incidents into line with what subscribers were told, which is the authority.

A replay finds other incidents than were published when the detector has changed or some input is gone.
"""

from collections import defaultdict
from collections.abc import Mapping, Set
from typing import NamedTuple

import orjson

from schemas import events
from schemas.events import Event
from worker.engine.folding.folder import Folder
from worker.engine.folding.handover import Handover
from worker.engine.folding.membership import SILENCE
from worker.engine.incidents import silence
from worker.engine.incidents.documents import Document, IncidentId, encode, follow_up
from worker.engine.incidents.events import HOST_METRIC, open_incidents, report_step
from worker.engine.incidents.transitions import Reason, Step
from worker.engine.records import NONE, Phase
from worker.engine.rules.rule_record import SEVERITIES
from worker.engine.table import Series, Table

STATE_LOST, REPLAY_DIFFERS = "state_lost", "replay_differs"
_SUMMARIES = {
    STATE_LOST: "closed at a restart, as state or input was lost; a fault that lasts will open again",
    REPLAY_DIFFERS: "closed at a restart, as the worker no longer finds it in the same input",
}


class Seen(NamedTuple):
    """An incident that subscribers take for open."""

    value: bytes
    """Its last event."""
    offset: int | None
    """Of the record that caused that event. None when another partition published it."""

    @property
    def last(self) -> Document:
        document: Document = orjson.loads(self.value)
        return document


class Published(NamedTuple):
    open: Mapping[str, Seen]
    """By the incident's id, for all partitions."""
    closed_ms: Mapping[str, int]
    """By `IncidentId.subject`: when the last incident ended."""


class Snapshot(NamedTuple):
    """What is sure to have been published."""

    offset: int
    incidents: Set[str]


def reconcile(table: Table, folder: Folder, published: Published, snapshot: Snapshot, reason: str) -> list[Event]:
    """Afterwards the open incidents are those that subscribers know of, once they have read what is returned."""
    held, now_ms = open_incidents(table), int(table.clock["now_ms"][0])
    # What the snapshot has and the topic lacks has aged out of it.
    known = {
        incident: last
        for incident, last in folder.published().items()
        if incident in snapshot.incidents and not has_ended(incident, published)
    }
    orphans = defaultdict(list)
    for incident, seen in sorted(published.open.items()):
        if incident in held or incident in snapshot.incidents or _is_ours(table, seen, snapshot):
            last = known[incident] = seen.last
            if incident not in held and "children" not in last:
                orphans[IncidentId.parse(incident).subject].append(last)
    unpublished = {}
    for incident, series in held.items():
        if incident in published.open:
            _carry_on(table, series, known[incident])
        elif alike := orphans[IncidentId.parse(incident).subject]:
            _carry_on(table, series, alike.pop())
        elif has_ended(incident, published):
            silence.withdraw(table, series)
        elif incident not in snapshot.incidents:
            unpublished[incident] = _opening(table, series)
    closings = [follow_up(last, events.CLOSED, reason, now_ms) for left in orphans.values() for last in left]
    for closing in closings:
        _retire_id(table, closing)
    handover = Handover(known, reason)
    return [
        *(encode(closing | {"summary": _SUMMARIES[reason]}) for closing in closings),
        *folder.restart(table, handover, unpublished),
        *handover.close_the_rest(now_ms),
        *folder.fold(table, list(unpublished.values())),
    ]


def has_ended(incident: str, published: Published) -> bool:
    """Whether subscribers saw it close, or saw another incident of its series close since it opened."""
    subject, opened_ms = IncidentId.parse(incident)
    return incident not in published.open and published.closed_ms.get(subject, opened_ms - 1) >= opened_ms


def _is_ours(table: Table, seen: Seen, snapshot: Snapshot) -> bool:
    """An incident from before the snapshot may have moved to another partition, with its series."""
    if seen.offset is None:
        return False
    last = seen.last
    is_of_a_host = last["metric"] == HOST_METRIC and not table.by_host.keys().isdisjoint(last["labels"].values())
    return seen.offset >= snapshot.offset or last["series"] in table.by_name or is_of_a_host


def _retire_id(table: Table, closing: Document) -> None:
    """The next input may come to the very time at which a silence opened. It then opens a millisecond later."""
    if closing["cause"] != SILENCE:
        return
    named = [table.by_name[closing["series"]]] if closing["series"] in table.by_name else []
    for series in named or (one for value in closing["labels"].values() for one in table.by_host.get(value, ())):
        if table.series["phase"][series.slot] == Phase.CLOSED:
            table.changing(series)["opened_ms"] = IncidentId.parse(closing["incident"]).opened_ms


def _opening(table: Table, series: Series) -> Event:
    return report_step(table, series, Step.OPENED, Reason.NONE, int(table.series["opened_ms"][series.slot]), NONE)[0]


def _carry_on(table: Table, series: Series, last: Document) -> None:
    state = table.changing(series)
    state["opened_ms"], state["started_ms"] = IncidentId.parse(last["incident"]).opened_ms, last["started_ms"]
    state["reported_ms"], state["severity"] = last["timestamp_ms"], SEVERITIES.index(last["severity"])
