"""The incidents that the UI knows, gathered from the anomalies topic and the feedback topic."""

from collections import defaultdict
from dataclasses import dataclass, field
from typing import NamedTuple

from schemas import events
from schemas.feedback import Feedback
from schemas.samples import Labels
from worker.kafka.client.batches import PartitionId
from worker.relay.received import Body, Contributor, Received

MOST_CLOSED = 50_000
"""At about 3 KB each. Open incidents are never let go for want of room."""
MOST_STEPS = 24
"""Of one incident's events, and of what was said of it."""
_ROUTINE = ("ongoing", "children")
"""Of a run of updates with these reasons, only the newest is kept."""


class Origin(NamedTuple):
    """The input record at which the worker decided."""

    partition_id: PartitionId
    offset: int


class KeptEvent(NamedTuple):
    type: str
    reason: str
    time_ms: int
    severity: str
    summary: str
    value: float | None
    expected: float | None
    lower: float | None
    upper: float | None
    origin: Origin | None


@dataclass(eq=False, slots=True)
class Incident:
    id: str
    last: Body
    written: float = 0
    steps: list[KeptEvent] = field(default_factory=list)
    contributors: list[Contributor] = field(default_factory=list)
    """The newest that an event has named."""
    words: str = ""
    """What the filter searches, in lower case."""

    @property
    def is_open(self) -> bool:
        return self.last.type != events.CLOSED

    @property
    def rank(self) -> int:
        return self.last.rank

    @property
    def labels(self) -> Labels:
        return tuple(sorted(self.last.labels.items()))

    def take(self, event: Received) -> None:
        body = self.last = event.body
        self.written, self.contributors = event.record.written, body.contributors or self.contributors
        told = body.series, body.summary, body.severity, body.rule, body.cause, body.action, body.reason
        self.words = " ".join((*told, *body.labels.values())).lower()
        figures = body.value, body.expected, body.lower, body.upper
        step = KeptEvent(
            body.type, body.reason, body.timestamp_ms, body.severity, body.summary, *figures, _origin(event)
        )
        # A new list, as a request's thread may be reading the old one.
        first, later = self.steps[:1], self.steps[1:]
        if later and step.reason in _ROUTINE and later[-1].reason in _ROUTINE:
            later.pop()
        self.steps = [*first, *later[2 - MOST_STEPS :], step]


class Incidents:
    """One thread adds and expires. Others may read meanwhile, since each reading is one step under Python's lock."""

    def __init__(self) -> None:
        self.clear()

    def clear(self) -> None:
        self._open: dict[str, Incident] = {}
        self._closed: dict[str, Incident] = {}
        """In the order in which they were read."""
        self._children: dict[str, dict[str, Incident]] = defaultdict(dict)
        self._feedback: dict[str, list[Feedback]] = {}

    def add(self, event: Received) -> None:
        if event.is_replay or event.body.type not in (events.OPENED, events.UPDATED, events.CLOSED):
            return
        incident = self.get(event.incident_id) or Incident(event.incident_id, event.body)
        if incident.last.parent != event.body.parent:
            self._leave_parent(incident)
        incident.take(event)
        into, out_of = (self._open, self._closed) if incident.is_open else (self._closed, self._open)
        into[incident.id] = incident
        out_of.pop(incident.id, None)
        if event.body.parent:
            self._children[event.body.parent][incident.id] = incident

    def add_feedback(self, feedback: Feedback) -> None:
        self._feedback[feedback.incident] = [*self.feedback_on(feedback.incident)[1 - MOST_STEPS :], feedback]

    def expire(self, before: float) -> None:
        """Forget those with no event since this time, in epoch seconds, and the oldest of too many closed ones."""
        crowded = list(self._closed.values())[:-MOST_CLOSED]
        for incident in crowded + [one for one in self.all() if one.written < before]:
            self._leave_parent(incident)
            (self._open if incident.is_open else self._closed).pop(incident.id, None)
        for incident_id, said in list(self._feedback.items()):
            if said[-1].given_ms < before * 1000 and not self.get(incident_id):
                del self._feedback[incident_id]

    def get(self, incident_id: str) -> Incident | None:
        return self._open.get(incident_id) or self._closed.get(incident_id)

    def all(self) -> list[Incident]:
        return list((self._open | self._closed).values())

    def parent_of(self, incident: Incident) -> Incident | None:
        return self.get(parent) if (parent := incident.last.parent) else None

    def children_of(self, incident: Incident) -> list[Incident]:
        return list(self._children.get(incident.id, {}).values())

    def feedback_on(self, incident_id: str) -> list[Feedback]:
        return self._feedback.get(incident_id, [])

    def _leave_parent(self, incident: Incident) -> None:
        if (parent := incident.last.parent) and parent in self._children:
            self._children[parent].pop(incident.id, None)
            if not self._children[parent]:
                del self._children[parent]


def by_weight(incident: Incident) -> tuple[bool, int, int, str]:
    """Open ones first, the gravest and then the newest. Closed ones by when they closed."""
    if incident.is_open:
        return False, -incident.rank, -incident.last.started_ms, incident.id
    return True, 0, -incident.last.timestamp_ms, incident.id


def _origin(event: Received) -> Origin | None:
    headers = event.record.headers
    try:
        partition_id = PartitionId(headers["ce_sourcetopic"], int(headers["ce_sourcepartition"]))
        return Origin(partition_id, int(headers["ce_sourceoffset"]))
    except (KeyError, ValueError):
        return None
