"""The lists of incidents, and one incident's facts, as the pages' scripts get them."""

import heapq
import re
from collections.abc import Iterable
from typing import Any

import msgspec

from schemas.series import labels_in
from worker.ui.incidents import Incident, Incidents, by_weight

_TERM = re.compile(r'([^\s{},=!"]+)\s*(!?=)\s*("(?:[^"\\]|\\.)*"|[^\s{},]*)|"([^"]*)"|([^\s{},"]+)')
_FIELDS = ("metric", "rule", "severity", "cause", "action")
"""These can be asked for as labels can, as on an alert."""


class Filter:
    """Terms that must all hold: `host=n1`, `rule!=noisy`, `"some words"` or a word. A series' name is one too."""

    def __init__(self, text: str) -> None:
        self._words: list[str] = []
        self._labels: list[tuple[str, str, bool]] = []
        for name, operator, value, phrase, word in _TERM.findall(text):
            if name:
                self._labels.append((name, dict(labels_in(f"{{x={value}")).get("x", value), operator == "="))
            else:
                self._words.append((phrase or word).lower())

    def __bool__(self) -> bool:
        return bool(self._words or self._labels)

    def matches(self, incident: Incident) -> bool:
        body = incident.last
        for name, value, is_wanted in self._labels:
            is_field = name in _FIELDS and getattr(body, name) == value
            if (is_field or body.labels.get(name, "") == value) != is_wanted:
                return False
        return all(word in incident.words for word in self._words)


def pages(incidents: Incidents, wanted: Filter, is_open: bool, with_info: bool, most: int) -> dict[str, Any]:
    """Those without a parent. One is listed if it or any of its children matches."""
    tops = [one for one in incidents.all() if (with_info or one.rank) and not incidents.parent_of(one)]
    if wanted:
        tops = [one for one in tops if wanted.matches(one) or any(map(wanted.matches, incidents.children_of(one)))]
    chosen = [one for one in tops if one.is_open == is_open]
    still_open = len(chosen) if is_open else len(tops) - len(chosen)
    return _rows(incidents, chosen, most) | {"open": still_open, "closed": len(tops) - still_open}


def children(incidents: Incidents, parent: Incident, wanted: Filter, most: int) -> dict[str, Any]:
    """Those that match, or all when none does."""
    every = incidents.children_of(parent)
    return _rows(incidents, list(filter(wanted.matches, every)) or every, most)


def facts(incidents: Incidents, incident: Incident) -> dict[str, Any]:
    parent = incidents.parent_of(incident)
    return _row(incidents, incident) | {
        "event": msgspec.to_builtins(incident.last),
        "parent": parent and _row(incidents, parent),
        "contributors": msgspec.to_builtins(incident.contributors),
        "steps": [step._replace(origin=None)._asdict() for step in incident.steps],
        "feedback": msgspec.to_builtins(incidents.feedback_on(incident.id)),
    }


def _rows(incidents: Incidents, chosen: list[Incident], most: int) -> dict[str, Any]:
    first: Iterable[Incident] = heapq.nsmallest(most, chosen, key=by_weight)
    return {"total": len(chosen), "rows": [_row(incidents, one) for one in first]}


def _row(incidents: Incidents, incident: Incident) -> dict[str, Any]:
    body, said = incident.last, incidents.feedback_on(incident.id)
    # A closing's summary tells how it ended, and a list should tell what was wrong.
    telling = incident.steps[-1 if incident.is_open or len(incident.steps) == 1 else -2]
    return {
        "id": incident.id,
        "series": body.series,
        "summary": telling.summary,
        "severity": body.severity,
        "action": body.action,
        "started": body.started_ms,
        "closed": None if incident.is_open else body.timestamp_ms,
        "reason": body.reason,
        "children": len(incidents.children_of(incident)),
        "judgement": said[-1].judgement if said else None,
    }
