"""Joins silences that have one cause, but were found on different partitions of the input, into one alert.

A worker sees only its partitions' hosts, so it folds no further than that. It says in `scope` what else a silence might
belong to, and writes all such events to one partition. What fires is worked out afresh from the silences that are open
or have just closed, so a relay that reads them again comes to the same alerts.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from heapq import heapify, heappop, heappush

from schemas import events
from schemas.samples import Labels
from schemas.series import series_name
from worker.relay.received import Body, Received, Scope

LEAST_HOSTS = 3
"""A small partition makes any label look shared, and two hosts can die together by chance."""
TOGETHER_MS = 2 * 60_000
"""The longest gap between an outage's silences. Each starts at its last sample, and those lie up to a scrape apart."""
MISSED_WITHIN_WAITS = 12
"""With a wait of one scrape, the age by which every partition has missed its hosts. The first does so at about 6."""

_METRIC = "silence"
_Mark = tuple[str, str]
_MOST_OF_A_PARTITION: _Mark = ("", "")


@dataclass(eq=False, slots=True)
class _Silence:
    event: Received
    """Its last while it was open."""
    first_offset: int
    fires_at: float
    """As part of an outage."""
    fires_alone_at: float
    forgotten_at: float = math.inf
    """Finite once it has closed. Until then it still counts, so that the last hosts to return are not left alone."""

    @property
    def is_open(self) -> bool:
        return self.forgotten_at == math.inf

    @property
    def scope(self) -> Scope:
        assert self.event.body.scope
        return self.event.body.scope

    @property
    def labels(self) -> dict[str, str]:
        return self.event.lasting_labels | self.scope.labels

    @property
    def started_ms(self) -> int:
        return self.event.body.started_ms


def may_join(event: Received) -> bool:
    """Any host's silence may. That of a single series may only if its scope points to something wider."""
    scope = event.body.scope
    if scope is None or event.closes or event.is_child:
        return False
    return event.body.metric == _METRIC or bool(_marks(scope))


class Outages:
    """The silences that `may_join`. Times are the caller's, in seconds."""

    def __init__(self, wait_seconds: float) -> None:
        self._wait_seconds = wait_seconds
        self._silences: dict[str, _Silence] = {}
        self._now = -math.inf
        self.next_change = math.inf
        """When `alerts` may next give something else."""

    def add(self, event: Received, now: float) -> None:
        """Take any event. One that is neither of these silences nor a new one changes nothing."""
        known = self._silences.get(event.incident_id)
        if may_join(event):
            if known and known.is_open:
                known.event = event
            else:
                is_new = event.body.type == events.OPENED or event.body.reason == "unfolded"
                waits = (self._wait_seconds, self._wait_alone(event.body)) if is_new else (0, 0)
                self._silences[event.incident_id] = _Silence(event, event.record.offset, now + waits[0], now + waits[1])
        elif known is None:
            return
        elif event.closes and known.fires_at <= now:
            known.forgotten_at = min(known.forgotten_at, now + self._wait_seconds)
        else:
            del self._silences[event.incident_id]
        self.next_change = min(self.next_change, now)

    def expire(self, now: float, stale_after_ms: int) -> list[Received]:
        """Return the last events of the open silences that are given up."""
        stale = [one for one in self._silences.values() if one.event.is_stale(now, stale_after_ms)]
        for silence in stale:
            del self._silences[silence.event.incident_id]
            self.next_change = min(self.next_change, now)
        return [silence.event for silence in stale if silence.is_open]

    def alerts(self, now: float) -> list[Received]:
        """Return an event for each alert that fires: a silence's own, or one that stands for several."""
        self._silences = {incident_id: one for incident_id, one in self._silences.items() if one.forgotten_at > now}
        silences, self._now = self._silences.values(), now
        changes = (
            time for one in silences for time in (one.fires_at, one.fires_alone_at, one.forgotten_at) if time > now
        )
        self.next_change = min(changes, default=math.inf)
        return [
            group[0].event if len(group) == 1 else _joined(group)
            for group in _groups(sorted(silences, key=lambda one: (one.started_ms, one.event.incident_id)))
            if _is_due(group, now)
        ]

    def waiting(self) -> list[int]:
        """The offsets of the events that were still held back at the last call of `alerts`."""
        return [one.first_offset for one in self._silences.values() if one.fires_alone_at > self._now]

    def offsets(self) -> list[int]:
        """Those of the events that the next owner must read again."""
        return [one.event.record.offset for one in self._silences.values()]

    def _wait_alone(self, body: Body) -> float:
        """If it points to something wider, the other partitions get time to find the rest. Its age doubles at most."""
        assert body.scope
        age = (body.timestamp_ms - body.started_ms) / 1000 if _marks(body.scope) else 0
        return max(self._wait_seconds, min(age, MISSED_WITHIN_WAITS * self._wait_seconds - age))


def _is_due(group: list[_Silence], now: float) -> bool:
    is_outage = _hosts(group) >= LEAST_HOSTS
    return any(one.is_open and (one.fires_at if is_outage else one.fires_alone_at) <= now for one in group)


def _marks(scope: Scope) -> list[_Mark]:
    return [*scope.labels.items(), *([_MOST_OF_A_PARTITION] if 2 * scope.hosts > scope.of else [])]


def _groups(silences: list[_Silence]) -> list[list[_Silence]]:
    """Take silences in the order of their starts.

    An outage covers all that has its labels and began with it, also a narrower outage, and a host whose own partition
    saw too little to suspect one.
    """
    groups: dict[Labels | str, list[_Silence]] = defaultdict(list)
    left = {one: one.labels.items() for one in silences}
    for labels, run in sorted(((_shared(run), run) for run in _outages(silences)), key=lambda pair: len(pair[0])):
        first, last, wanted = run[0].started_ms - TOGETHER_MS, run[-1].started_ms + TOGETHER_MS, set(labels)
        covered = [one for one, own in left.items() if wanted <= own and first <= one.started_ms <= last]
        if _hosts(covered) >= LEAST_HOSTS:
            groups[labels] += covered  # Outages with the same labels would be one alert in any case.
            for one in covered:
                del left[one]
    for one in left:
        groups[one.event.body.series if one.scope.hosts == 1 else one.event.incident_id].append(one)
    return list(groups.values())


def _outages(silences: list[_Silence]) -> Iterator[list[_Silence]]:
    """Yield the runs of enough hosts. A silence goes to the one that has most."""
    candidates = [(-_hosts(run), mark, number, run) for number, (mark, run) in enumerate(_runs(silences))]
    heapify(candidates)
    taken: set[_Silence] = set()
    while candidates and -candidates[0][0] >= LEAST_HOSTS:
        _, mark, number, run = heappop(candidates)
        left = [one for one in run if one not in taken]
        if len(left) < len(run):
            heappush(candidates, (-_hosts(left), mark, number, left))
        else:
            taken.update(run)
            yield run


def _runs(silences: list[_Silence]) -> Iterator[tuple[_Mark, list[_Silence]]]:
    """Yield the silences that have a mark in common and began at about the same time."""
    runs: dict[_Mark, list[_Silence]] = {}
    for one in silences:
        for mark in _marks(one.scope):
            if mark in runs and one.started_ms - runs[mark][-1].started_ms > TOGETHER_MS:
                yield mark, runs.pop(mark)
            runs.setdefault(mark, []).append(one)
    yield from runs.items()


def _hosts(silences: Collection[_Silence]) -> int:
    """A host whose series lie on several partitions is reported by each, under one name."""
    alone = {one.event.body.series for one in silences if one.scope.hosts == 1}
    return len(alone) + sum(one.scope.hosts for one in silences if one.scope.hosts > 1)


def _shared(silences: Iterable[_Silence]) -> Labels:
    return tuple(_common(one.labels for one in silences).items())


def _common(mappings: Iterable[dict[str, str]]) -> dict[str, str]:
    first, *others = mappings
    return dict(sorted(set(first.items()).intersection(*(other.items() for other in others))))


def _joined(group: list[_Silence]) -> Received:
    """Those that have just closed keep the alert's labels as they were, but are not counted."""
    still, bodies = [one for one in group if one.is_open], [one.event.body for one in group]
    first, labels, hosts = still[0].event, _shared(group), _hosts(still)
    words = _common({"metric": body.metric, "rule": body.rule, "action": body.action} for body in bodies)
    metric = words.pop("metric", _METRIC)
    what = "host" if all(body.metric == _METRIC for body in bodies) else "source"
    body = Body(
        id=first.body.id,
        type=first.body.type,
        series=series_name(metric, labels),
        metric=metric,
        labels=dict(labels),
        timestamp_ms=first.body.timestamp_ms,
        started_ms=min(body.started_ms for body in bodies),
        severity=max(bodies, key=lambda body: body.rank).severity,
        annotations=_common(body.annotations for body in bodies),
        rule=words.get("rule", ""),
        action=words.get("action", ""),
        summary=f"no sample from {hosts:,} {what}{'s' * (hosts != 1)}",
        cause=first.body.cause,
        children=sum(one.event.body.children or 1 for one in still),
        scope=Scope(hosts=hosts),
    )
    return Received(first.record, body)
