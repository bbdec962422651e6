"""An event as an Alertmanager alert. The labels are its identity, so whatever can change is an annotation."""

from collections.abc import Mapping
from typing import Any

from schemas.samples import Labels
from schemas.series import labels_beside
from worker.relay.received import Contributor, Received, rfc3339

_WORDS = ("summary", "series", "incident", "cause", "direction", "detector", "reason", "action")
_NUMBERS = ("value", "expected", "lower", "upper", "peak", "score", "children")
_CONTRIBUTORS = 5
"""As many as can be read in a notification."""


def labels_of(event: Received, added: Mapping[str, str]) -> Labels:
    body = event.body
    own = {
        "alertname": "DriftbandRegimeChange" if event.is_regime else "DriftbandAnomaly",
        "metric": body.metric,
        "rule": body.rule,
        "severity": body.severity,
        **added,
    }
    # Alertmanager drops empty labels, so they must not tell alerts apart here either.
    return tuple(sorted((name, value) for name, value in labels_beside(own, event.lasting_labels).items() if value))


def alert_of(labels: Labels, event: Received, now: float, ends: float, ui_url: str | None = None) -> dict[str, Any]:
    """Times are held to the wall clock, by which Alertmanager resolves. An end before the start would be refused."""
    starts = min(event.body.started_ms / 1000, event.record.written, now, ends)
    return {
        "labels": dict(labels),
        "annotations": _annotations(event),
        "startsAt": rfc3339(starts),
        "endsAt": rfc3339(ends),
        **({"generatorURL": event.link(ui_url)} if ui_url else {}),
    }


def _annotations(event: Received) -> dict[str, str]:
    body = event.body
    own = {name: text for name in _WORDS if (text := getattr(body, name))}
    own |= {name: f"{number:.10g}" for name in _NUMBERS if (number := getattr(body, name)) is not None}
    own["description"] = f"{body.series}: {body.summary}"
    if body.children:
        own["description"] += f" (covers {body.children:,} incident{'s' * (body.children != 1)})"
    if body.action:  # Many templates show only the summary and the description.
        own["description"] += f"\nAction: {body.action}"
    if body.scope:
        own["hosts"] = str(body.scope.hosts)
    if body.contributors:
        own["contributors"] = "\n".join(map(_blame, body.contributors[:_CONTRIBUTORS]))
    context = {f"label_{name}": value for name, value in body.labels.items() if name in body.context_labels}
    return labels_beside(own, context) | labels_beside({}, body.annotations)


def _blame(contributor: Contributor) -> str:
    name = contributor.series or contributor.metric
    return name if contributor.share is None else f"{name} {contributor.share:.0%}"
