"""The alerts of one partition: those that fire, and those that lately resolved.

The bookmark's note is the offset of the oldest event that still matters. Open incidents are updated hourly, so the
next owner learns what is open from about an hour of the topic.
"""

import math
import time
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import chain

from schemas.samples import Labels
from worker.kafka.consumer.subscription import Assigned, Bookmark
from worker.relay.alerts import labels_of
from worker.relay.outages import Outages, may_join
from worker.relay.outbox import Outbox
from worker.relay.received import Received
from worker.settings.relay import RelaySettings

_OUTAGE = ""
"""Stands for an incident where `Outages` gives the alert."""
_REPLAY_STEP_SECONDS = 0.25
"""How often at most outages are worked out along the history. At each event, a burst would cost its square."""


@dataclass(eq=False, slots=True)
class Alert:
    """What the replicas should be told of one set of labels. It is replaced when that changes."""

    labels: Labels
    event: Received
    resolved: float | None
    owed_from: float
    """The offset of the first event that it owes a delivery, or infinity once a replica has answered."""
    due: dict[int, float] = field(default_factory=dict)
    """When each replica is next to be sent it. One that is not listed, at once."""
    made_at: float = field(default_factory=time.monotonic)
    told_at: float = math.inf
    """When a replica last took it as firing."""
    encoded: tuple[float, bytes] | None = None
    """Its JSON up to its end time, and the difference of clocks by which that was dated."""


class Firing(Outbox):
    def __init__(self, assigned: Assigned, settings: RelaySettings) -> None:
        super().__init__(assigned, (assigned.bookmark and assigned.bookmark.note) or 0, assigned.held.stop)
        self.alerts: dict[Labels, Alert] = {}
        self.has_news = False
        """Whether an alert has been made. Whoever sends them clears it."""
        self.topic_id = assigned.topic_id
        self._settings = settings
        self._stale: list[Received] = []
        self._added = {**settings.relay_labels, "app_id": settings.app_id}
        self._open: dict[str, tuple[Labels, Received]] = {}
        """By incident, in the order of their last events."""
        self._sharing: dict[Labels, dict[str, Received]] = defaultdict(dict)
        """Incidents can share an alert: each partition of the input reports a silent host."""
        self._outages = Outages(settings.relay_silence_wait / 1000)
        self._outage_alerts: dict[Labels, Received] = {}
        self._is_first_start = assigned.bookmark is None
        self._committed_at = self._replayed_to = -math.inf
        """The time of the last event before the bookmark, and how far outages have been gone through since."""
        self._delivered: Bookmark | None = None
        self._next: Bookmark | None = None

    def __len__(self) -> int:
        return len(self._sharing)

    @property
    def waiting(self) -> int:
        return sum(alert.owed_from < math.inf for alert in self.alerts.values())

    def add(self, event: Received) -> None:
        labels, is_news = labels_of(event, self._added), event.record.offset >= self.news_from
        if event.incident_id in self._open:
            # If the severity has risen, this is what resolves the alert of the lower one.
            self._restate(self._forget(event.incident_id), event, is_news)
        now = time.time() if self.is_running else min(time.time(), event.record.written)
        if not is_news:
            self._committed_at = now
        elif not self.is_running:
            self._replay_outages(now)
        self._outages.add(event, now)
        if event.is_child or may_join(event):
            return
        if not event.closes:
            self._open[event.incident_id] = labels, event
            self._sharing[labels][event.incident_id] = event
        self._restate(labels, event, is_news)

    def firing(self) -> list[Received]:
        return [alert.event for alert in self.alerts.values() if not alert.resolved]

    def take_stale(self) -> list[Received]:
        """Return the last events of the incidents that were given up since the last call."""
        stale, self._stale = self._stale, []
        return stale

    def expire(self) -> None:
        now, settings = time.time(), self._settings
        stale = [event for _, event in self._open.values() if event.is_stale(now, settings.relay_stale_after)]
        for event in stale:
            self._restate(self._forget(event.incident_id), event, self.is_running)
        stale += self._outages.expire(now, settings.relay_stale_after)
        # Before a first start nothing has fired. A regime change is meant to end by itself.
        if self.is_running or not self._is_first_start:
            self._stale += (event for event in stale if not event.is_regime)
        self._follow_outages(now)
        # By then it has timed out in a replica that could not be told.
        long_ago = now - settings.relay_alert_timeout / 1000
        for alert in list(self.alerts.values()):
            if alert.resolved and alert.resolved < long_ago and alert.owed_from == math.inf:
                del self.alerts[alert.labels]

    def bookmark(self) -> Bookmark | None:
        """An offset and its note must be of one moment, so the pair waits until all before it is delivered."""
        if self.is_running:
            self._follow_outages(time.time())
        if self._next is None and self.is_running:
            oldest = next((event.record.offset for _, event in self._open.values()), self.position)
            self._next = Bookmark(self.position, min([oldest, *self._outages.offsets()]))
        if self._next is not None and self._is_delivered(self._next):
            self._delivered, self._next = self._next, None
        return self._delivered

    def _is_delivered(self, mark: Bookmark) -> bool:
        owed = chain(self._outages.waiting(), (alert.owed_from for alert in reversed(self.alerts.values())))
        return mark == self._delivered or all(offset >= mark.offset for offset in owed)

    def _end_history(self) -> None:
        if not self._is_first_start:
            self._replay_outages(time.time())
        self.expire()

    def _replay_outages(self, until: float) -> None:
        """Go through what the last owner may have fired since its commit, so that what no longer holds is resolved."""
        while (moment := max(self._outages.next_change, self._replayed_to + _REPLAY_STEP_SECONDS)) <= until:
            self._replayed_to = max(moment, self._committed_at)
            self._follow_outages(self._replayed_to)

    def _follow_outages(self, now: float) -> None:
        if now < self._outages.next_change:
            return
        before = self._outage_alerts
        self._outage_alerts = {labels_of(event, self._added): event for event in self._outages.alerts(now)}
        for labels, event in (before | self._outage_alerts).items():
            if labels not in self._outage_alerts:
                self._unshare(labels, _OUTAGE)
            elif before.get(labels) != event:
                self._sharing[labels][_OUTAGE] = event
            else:
                continue
            self._restate(labels, event, may_have_fired=True)
            # Time or any of several events may be the cause, so every bookmark waits for it.
            self.alerts[labels].owed_from = 0

    def _forget(self, incident_id: str) -> Labels:
        labels, _ = self._open.pop(incident_id)
        self._unshare(labels, incident_id)
        return labels

    def _unshare(self, labels: Labels, incident_id: str) -> None:
        del self._sharing[labels][incident_id]
        if not self._sharing[labels]:
            del self._sharing[labels]

    def _restate(self, labels: Labels, cause: Received, may_have_fired: bool) -> None:
        before = self.alerts.pop(labels, None)
        owed_from = min(cause.record.offset, before.owed_from if before else math.inf)
        self.has_news = True
        if labels in self._sharing:
            newest = next(reversed(self._sharing[labels].values()))
            self.alerts[labels] = Alert(labels, newest, None, owed_from, told_at=before.told_at if before else math.inf)
        elif may_have_fired:
            self.alerts[labels] = Alert(labels, cause, time.time(), owed_from)
