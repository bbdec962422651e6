"""Which series an incident's page draws, and which of the input's sources it takes to judge those again."""

import re
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from schemas.plan import Plan
from schemas.samples import Labels, Source
from schemas.series import labels_in, series_name
from worker.engine.derived.expressions import expressions_of
from worker.engine.derived.marks import unmarked
from worker.engine.incidents.events import HOST_METRIC
from worker.engine.routing import Router
from worker.engine.rules.rulebook import Rulebook
from worker.ui.incidents import Incident, Incidents, by_weight

MOST_CHARTS = 4
"""They share one reading of the input, and its time."""
_PLAIN = re.compile(r"[A-Za-z0-9_.:-]+")
"""No text format escapes these."""


class Subject(NamedTuple):
    series: str
    metric: str
    """Empty for a silent host, which stands for any of its series."""
    labels: Labels
    """With its context, as far as that is known."""
    role: str = ""
    """Why it is drawn, unless it is the incident's own series."""
    incident: Incident | None = None

    @property
    def identity(self) -> Labels:
        return labels_in(self.series.removeprefix(self.metric or HOST_METRIC))


def subjects_of(incidents: Incidents, incident: Incident) -> list[Subject]:
    distinct: dict[str, Subject] = {}
    for subject in islice(_candidates(incidents, incident), 4 * MOST_CHARTS):
        distinct.setdefault(subject.series, subject)
    return list(distinct.values())[:MOST_CHARTS]


def _candidates(incidents: Incidents, incident: Incident) -> Iterator[Subject]:
    is_parent = incident.last.children is not None
    children = {one.last.series: one for one in sorted(incidents.children_of(incident), key=by_weight, reverse=True)}
    own = _own(incident)
    if not is_parent:
        yield own
    for blamed in incident.contributors:
        series = blamed.series or series_name(blamed.metric, own.identity)
        role = "contributor" if blamed.share is None else f"contributor, {blamed.share:.0%}"
        labels = labels_in(series.removeprefix(blamed.metric))
        yield Subject(series, blamed.metric, labels, role, children.get(series))
    for child in sorted(children.values(), key=lambda one: (-one.rank, one.last.started_ms, one.id)):
        yield _own(child)._replace(role="child")


def _own(incident: Incident) -> Subject:
    body = incident.last
    is_host = body.metric == HOST_METRIC and body.cause == "silence"
    return Subject(body.series, "" if is_host else body.metric, incident.labels, incident=incident)


class Needs:
    """The sources behind one subject and its peers."""

    def __init__(self, plan: Plan, router: Router, subject: Subject) -> None:
        identity = subject.identity
        matched = Rulebook(plan).match(Source(subject.metric, subject.labels))
        host = matched.host(identity)
        group = matched.peer_group(identity, host)
        self._router, self._record = router, subject.metric
        self.peers: Labels = group if group is not None else (host,) if host else identity
        """The labels that its peers share. Without a rule on peers, they are the same metric on its host."""
        self._metrics = {subject.metric, *_dimensions(plan, subject.metric)}
        routings = [one.routing() for one in expressions_of(plan) if one.record == subject.metric]
        leaves = [leaf for _, own in routings for leaf in own]
        self.is_derived = bool(routings)
        self.reach_ms = max((leaf.select.range_ms + leaf.select.offset_ms for leaf in leaves), default=0)
        """How much input a derived series needs before its first true value."""
        self._shared = {pair for pair in self.peers if all(pair[0] in kept for kept, _ in routings)}
        made_up = {relabel.target for leaf in leaves for relabel, _ in leaf.relabels}
        texts = (
            _PLAIN.findall(value)
            for name, value in sorted(self._shared, key=lambda pair: pair != host)
            if name not in made_up
        )
        self.texts = [max(runs, key=len).encode() for runs in texts if runs]
        """A record in a text format that lacks one of these holds none of the sources."""

    def includes(self, source: Source) -> bool:
        source = unmarked(source)[0]
        if self.is_derived:
            groups = self._router.groups(source)
            return any(one.record == self._record and self._shared.issubset(key) for one, key in groups)
        return (not self._record or source.metric in self._metrics) and self._shared.issubset(source.labels)


def _dimensions(plan: Plan, metric: str) -> Sequence[str]:
    vectors = (options.vector for options in (plan.defaults, *plan.preset_rules, *plan.rules))
    return [member for vector in vectors if vector and vector.name == metric for member in vector.metrics]
