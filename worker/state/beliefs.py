"""What the engine believes of a series, as JSON values."""

import json
import math
from typing import Any

from worker.engine.incidents.documents import Document, decode
from worker.engine.incidents.events import reminder
from worker.engine.records import Phase, Presence
from worker.engine.table import Series, Table
from worker.kafka.tools.stored import Store, Stored
from worker.state.loading import chosen, partitions, reminders
from worker.state.selection import Selection

CHILDREN_SHOWN = 10
"""Each child's entry repeats its parent's, and an outage has thousands."""
_INCIDENT = ("incident", "series", "severity", "cause", "started_ms", "peak", "score", "summary", "action")


def beliefs(store: Store, selection: Selection) -> list[dict[str, Any]]:
    """In order of name. One partition is in memory at a time."""
    found = []
    for stored, table in partitions(store):
        incidents = {key: json.loads(event.value) for key, event in reminders(stored.engine).items()}
        for belief in (_describe(stored, table, series) for series in chosen(table, selection)):
            own = belief["incident"] and incidents[belief["incident"]["incident"]]
            found.append(belief | {"incident": _with_family(own, incidents)})
    return sorted(found, key=lambda belief: belief["series"])


def _with_family(incident: Document | None, incidents: dict[str, Document]) -> Document | None:
    """Its parent comes with the first few of its children."""
    if incident is None:
        return None
    shown = {name: incident.get(name) for name in _INCIDENT}
    if (parent := incidents.get(incident.get("parent", ""))) is None:
        return shown
    if "named" not in parent:
        parent["named"] = sorted(one["series"] for one in incidents.values() if one.get("parent") == parent["incident"])
    family = {"children": parent["children"], "first_children": parent["named"][:CHILDREN_SHOWN]}
    return shown | {"parent": {name: parent.get(name) for name in _INCIDENT} | family}


def _describe(stored: Stored, table: Table, series: Series) -> dict[str, Any]:
    bank, state = series.bank, table.series[series.slot]
    incident = decode(reminder(table, series)) if state["phase"] == Phase.OPEN else None
    detector, row = bank.detector, table.row(series)
    models = {track: detector.describe(states[row]) for track, states in bank.states.items() if detector}
    return {
        "series": series.name,
        "topic": stored.partition_id.topic,
        "partition": stored.partition_id.partition,
        "rule": bank.matched.name,
        "kind": bank.matched.key.kind,
        "detector": bank.detector_name,
        "vector": series.vector_name,
        "status": _status(state["phase"], state["presence"], [model["ready"] for model in models.values()]),
        "samples": int(state["samples"]),
        "interval_ms": round(float(state["interval_ms"])),
        "last_sample_ms": int(max(state["newest_ms"], state["judged_ms"])) or None,
        "judged_ms": int(state["judged_ms"]) or None,
        "value": _finite(float(state["value"])) if state["judged_ms"] else None,
        "models": {track: {name: _finite(item) for name, item in model.items()} for track, model in models.items()},
        "incident": incident and {name: incident.get(name) for name in _INCIDENT},
    }


def _status(phase: int, presence: int, ready: list[bool]) -> str:
    if presence != Presence.REPORTING:
        return "silent"
    if phase not in (Phase.CLOSED, Phase.ACCEPTED, Phase.RESOLVED):
        return "incident" if phase == Phase.OPEN else "pending"
    return "warming" if ready and not any(ready) else "normal"


def _finite(item: object) -> object:
    return None if isinstance(item, float) and not math.isfinite(item) else item
