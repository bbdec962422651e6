"""The events of a parent, which are made of its children's."""

from collections.abc import Iterable

from schemas import events
from schemas.rules.model import NO_DETECTOR
from schemas.series import series_name
from worker.engine.folding.families import Family, Member
from worker.engine.incidents.documents import Document, event_id, fingerprint, follow_up
from worker.engine.rules.rule_record import SEVERITIES

_FIGURES = ("value", "expected", "lower", "upper", "direction", "cause")
_IF_ANY = ("action", "repeats", "annotations", "contributors")


def opening(family: Family, lasting: dict[str, str], time_ms: int) -> Document:
    """`lasting` has the labels that the parent keeps for good, beside the family's."""
    lead, labels = family.members[family.lead], dict(sorted((dict(family.labels) | lasting).items()))
    name = series_name(family.metric, family.labels)
    # Two partitions can have a parent of one name at one time, but never of one child. And as rules change, a child
    # can have several parents at one time, but never two of one kind and name without an event of its own between.
    origin = f"{lead.last['id']} {family.kind} {name}"
    incident = f"{fingerprint(origin):016x}-p{time_ms}"
    first: Document = {
        "schema": events.SCHEMA,
        "series": name,
        "metric": family.metric,
        "labels": labels if family.kind == "outage" else dict(sorted((lead.last["labels"] | labels).items())),
        "context_labels": [] if family.kind == "outage" else sorted(lead.last["labels"].keys() - labels.keys()),
        "detector": lead.last["detector"] if lead.is_hidden else NO_DETECTOR,
        "rule": lead.last["rule"],
        "id": event_id(incident, events.OPENED, time_ms),
        "type": events.OPENED,
        "incident": incident,
        "timestamp_ms": time_ms,
        "started_ms": min(time_ms, *(one.last["started_ms"] for one in family.members.values() if one.holds)),
        "score": 0.0,
        "severity": SEVERITIES[0],
    }
    return _restated(family, first, family.members.values())


def update(family: Family, changed: list[Member], time_ms: int) -> Document | None:
    """`changed` has the members that have just joined or had an event. None when there is no news."""
    assert family.parent
    before, now = family.parent, _restated(family, family.parent, changed)
    reasons = {one.last.get("reason") for one in changed if one.holds}
    if any(one.is_hidden and one.last.get("reason") in (None, "excursion") for one in changed):
        reason = "excursion"
    elif now["severity"] != before["severity"]:
        reason = "severity"
    elif any(now.get(name) != before.get(name) for name in ("children", "labels", "action")):
        reason = "children"
    elif reasons - {None}:
        reason = "ongoing"
    else:
        return None
    return _following(family, now, events.UPDATED, reason, time_ms)


def closing(family: Family, summary: str, time_ms: int) -> Document:
    assert family.parent
    return follow_up(family.parent, events.CLOSED, family.end_reason, time_ms) | {"summary": summary, "children": 0}


def _following(family: Family, last: Document, kind: str, reason: str, time_ms: int) -> Document:
    lead = family.members[family.lead].last
    peak = {"peak": lead.get("peak", lead["value"]), "peak_ms": lead.get("peak_ms", lead["timestamp_ms"])}
    flagged_ms = max(last.get("last_flagged_ms") or 0, lead.get("last_flagged_ms") or lead["timestamp_ms"])
    return follow_up(last, kind, reason, time_ms) | peak | {"last_flagged_ms": flagged_ms}


def _restated(family: Family, last: Document, changed: Iterable[Member]) -> Document:
    lead, context = family.members[family.lead], set(last.get("context_labels", ()))
    labels = last["labels"]
    for member in changed if context else ():
        if member.holds:
            labels = {
                name: value
                for name, value in labels.items()
                if name not in context or member.last["labels"].get(name) == value
            }
    children = len(family.members) - bool(family.trigger)
    restated = {name: item for name, item in last.items() if name not in ("action", "repeats", "annotations")} | {
        "labels": labels,
        "context_labels": sorted(context & labels.keys()),
        **{name: lead.last[name] for name in _FIGURES},
        "score": max(last["score"], lead.last["score"]),
        "severity": max(last["severity"], lead.severity, key=SEVERITIES.index),
        "summary": _summary(family, lead, children),
        "children": children,
        **({"scope": family.scope} if family.scope else {}),
        **{name: lead.last[name] for name in _IF_ANY if name in lead.last},
    }
    return {name: item for name, item in restated.items() if item != []}


def _summary(family: Family, lead: Member, children: int) -> str:
    if family.kind == "outage":
        hosts = min(children, family.scope["hosts"]) if family.scope else children  # A host may be two silences.
        what = f"{hosts:,} host{'s' * (hosts != 1)}" if lead.is_of_a_host else f"{children:,} series"
        where = series_name("", family.labels)[1:-1]
        return f"no sample from {what}{where and ' with '}{where}"
    if lead.is_hidden:
        return lead.headline
    headline = lead.headline if lead.is_worded else f"{lead.last['series']}: {lead.headline}"
    return headline if children == 1 else f"{headline} (and {children - 1:,} more)"
