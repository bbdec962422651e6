"""Posts each event to a URL as a CloudEvent in binary mode, in the order of its partition.

A first start passes over the incidents that have closed. The bookmark's note is the offset at which that start found
the partition to end, so that a restart passes over the same ones and no others.
"""

import re
import time
from collections import deque
from functools import partial
from itertools import chain, filterfalse, islice, zip_longest
from urllib.parse import quote

from schemas.events import OPENED
from worker.endpoint import Answer, Endpoint, Outcome
from worker.health import Step
from worker.kafka.client.batches import PartitionId
from worker.kafka.consumer.subscription import Assigned, Bookmark
from worker.relay.outbox import Outbox, Refused
from worker.relay.received import Received, rfc3339
from worker.relay.sender import TASK_SECONDS, Post, Sender
from worker.settings.relay import WEBHOOK, RelaySettings

EVENTS_AT_ONCE = 200
"""About what a nearby receiver takes in TASK_SECONDS, one request at a time."""
QUEUE_LIMIT = 5000
"""A few MB a partition. While a receiver is down, the rest waits in Kafka."""
_UNESCAPED = "".join(character for character in map(chr, range(0x21, 0x7F)) if character not in '"%')
"""What the HTTP binding of CloudEvents does not percent-encode in a header."""


def endpoints(settings: RelaySettings) -> list[Endpoint]:
    return [Endpoint(url, settings.login(WEBHOOK), settings.relay_request_timeout) for url in settings.urls()[WEBHOOK]]


def headers_of(event: Received, source: str, ui_url: str | None = None) -> dict[str, str]:
    body = event.body
    attributes = {"specversion": "1.0", "id": body.id, "source": source, "type": body.type}
    attributes["time"] = rfc3339(body.timestamp_ms / 1000)
    attributes |= {name[3:]: text for name, text in event.record.headers.items() if re.fullmatch("ce_[a-z0-9]+", name)}
    attributes |= {"link": event.link(ui_url)} if ui_url else {}
    headers = {f"ce-{name}": quote(text, _UNESCAPED) for name, text in attributes.items()}
    return {"Content-Type": "application/json", **headers}


class Queue(Outbox):
    def __init__(self, assigned: Assigned, settings: RelaySettings) -> None:
        bookmark = assigned.bookmark or Bookmark(0, assigned.held.stop)
        super().__init__(assigned, bookmark.offset, min(bookmark.note or 0, assigned.held.stop))
        self.events: deque[Received] = deque()
        self._stale_after = settings.relay_stale_after
        self._open: dict[str, list[Received]] = {}
        """The first and the last event of each incident that is open in the history."""
        self._with_children = settings.webhook_children
        self._untold: set[str] = set()
        """Open children of which the receiver is known to have heard nothing."""

    @property
    def is_full(self) -> bool:
        return len(self.events) >= QUEUE_LIMIT

    @property
    def waiting(self) -> int:
        return len(self.events)

    def add(self, event: Received) -> None:
        if self.is_running:
            self._pass_on(event)
        elif event.closes:
            self._open.pop(event.incident_id, None)
        else:
            self._open[event.incident_id] = [*self._open.get(event.incident_id, [])[:1], event]

    def bookmark(self) -> Bookmark | None:
        offset = self.events[0].record.offset if self.events else self.position
        return Bookmark(offset, self.history_end) if self.is_running else None

    def _end_history(self) -> None:
        current = (events for events in self._open.values() if not events[-1].is_stale(time.time(), self._stale_after))
        told: list[Received] = []
        for events in current:
            if self._is_left_out(events[-1]):
                self._untold.add(events[-1].incident_id)
            else:
                told += filterfalse(self._is_left_out, events)
        self.events.extend(sorted(told, key=lambda event: event.record.offset))
        self._open.clear()

    def _is_left_out(self, event: Received) -> bool:
        return event.is_child and not self._with_children

    def _pass_on(self, event: Received) -> None:
        """A closing is left out only when this outbox left out the opening: an earlier owner may have sent that."""
        if event.closes:
            is_due = event.incident_id not in self._untold
            self._untold.discard(event.incident_id)
        elif self._is_left_out(event):
            if event.body.type == OPENED:
                self._untold.add(event.incident_id)
            is_due = event.body.reason == "folded" and event.incident_id not in self._untold
        else:
            is_due = True
            self._untold.discard(event.incident_id)
        if is_due:
            self.events.append(event)


class Webhook:
    def __init__(self, settings: RelaySettings, step: Step) -> None:
        self._settings = settings
        self._sender = Sender[Received](endpoints(settings)[0], 0, step)
        self._outboxes: dict[PartitionId, Queue] = {}

    def take(self, assigned: list[Assigned]) -> dict[PartitionId, Outbox]:
        outboxes = {each.partition_id: Queue(each, self._settings) for each in assigned}
        self._outboxes.update(outboxes)
        return dict(outboxes)

    def drop(self, partition_ids: list[PartitionId], are_lost: bool) -> None:
        self._outboxes = {key: outbox for key, outbox in self._outboxes.items() if key not in partition_ids}

    def collect(self, seconds: float = 0) -> list[Refused]:
        refusals = []
        for event, answer in self._sender.collect(seconds):
            outbox = self._outboxes.get(event.record.partition_id)
            if answer.outcome is not Outcome.FAILED and outbox and outbox.events and outbox.events[0] is event:
                outbox.events.popleft()
                if answer.outcome is Outcome.REFUSED:
                    refusals.append((event, answer.detail))
        return refusals

    def send(self) -> None:
        if self._sender.is_free:
            # Partitions take turns, and the one that has waited longest goes first.
            queues = [outbox.events for outbox in self._outboxes.values() if outbox.events]
            queues.sort(key=lambda events: events[0].record.written)
            if events := list(islice(filter(None, chain.from_iterable(zip_longest(*queues))), EVENTS_AT_ONCE)):
                self._sender.send(partial(self._deliver, events))

    def close(self) -> None:
        self._sender.close()

    def _deliver(self, events: list[Received], post: Post) -> list[tuple[Received, Answer]]:
        answers, deadline = [], time.monotonic() + TASK_SECONDS
        for event in events:
            if event.record.partition_id in self._outboxes:
                headers = headers_of(event, f"/driftband/{self._settings.app_id}", self._settings.ui_url)
                answer = post(event.record.value, headers)
                answers.append((event, answer))
                if answer.outcome is Outcome.FAILED or time.monotonic() > deadline:
                    break
        return answers
