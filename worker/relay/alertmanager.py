"""Keeps every replica of Alertmanager told of what fires. One replica's answer is enough to move the offsets on."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from urllib.parse import urlsplit

import orjson

from worker.endpoint import Answer, Endpoint, Outcome
from worker.health import Step
from worker.kafka.client.batches import PartitionId
from worker.kafka.client.topic_ids import differs
from worker.kafka.consumer.subscription import Assigned
from worker.logs import Every
from worker.relay.alerts import alert_of
from worker.relay.firing import Alert, Firing
from worker.relay.lapses import Lapses
from worker.relay.outbox import Outbox, Refused
from worker.relay.received import Received, rfc3339
from worker.relay.sender import TASK_SECONDS, Post, Sender
from worker.settings.relay import ALERTMANAGER, RelaySettings

PATH = "/api/v2/alerts"
HEADERS = {"Content-Type": "application/json"}
ALERTS_AT_ONCE = 256
"""A request stays at a few hundred KB, and a fleet's outage still takes few of them."""
AWAY_AFTER_FAILURES = 3
"""A replica that fails this often in a row may have restarted. One that is merely busy must not be sent more."""
OUT_OF_TOUCH_SECONDS = 30 * 60
"""How long alerts are kept firing while Kafka is away. Not for ever, as another relay may have resolved them."""


def endpoints(settings: RelaySettings) -> list[Endpoint]:
    login, timeout = settings.login(ALERTMANAGER), settings.relay_request_timeout
    given = map(urlsplit, settings.alertmanager_urls)
    urls = (url._replace(path=url.path.rstrip("/").removesuffix(PATH) + PATH) for url in given)
    return [Endpoint(url.geturl(), login, timeout) for url in urls]


@dataclass
class _Replica:
    number: int
    endpoint: Endpoint
    sender: Sender[Alert]
    next_due: float = 0
    """No alert is due before this, so until then they need not be gone through."""
    clock_ahead: float = 0
    """What its alerts were last dated by."""


class Alertmanager:
    def __init__(self, settings: RelaySettings, step: Step) -> None:
        self._settings = settings
        self._step = step
        self._replicas = [_Replica(n, one, Sender(one, n, step)) for n, one in enumerate(endpoints(settings))]
        self._interval, self._timeout = settings.relay_resend_interval / 1000, settings.relay_alert_timeout / 1000
        self._outboxes: dict[PartitionId, Firing] = {}
        self._lapses = Lapses(step.metrics)
        self._lost_until = math.inf
        self._sweeps = Every(1)

    def take(self, assigned: list[Assigned]) -> dict[PartitionId, Outbox]:
        if self._lost_until < math.inf:
            ids = {each.partition_id.topic: each.topic_id for each in assigned}
            replaced = [
                outbox for key, outbox in self._outboxes.items() if differs(outbox.topic_id, ids.get(key.topic, ""))
            ]
            self._forget_lost("topic_replaced", replaced)
        outboxes = {each.partition_id: Firing(each, self._settings) for each in assigned}
        self._outboxes.update(outboxes)
        return dict(outboxes)

    def drop(self, partition_ids: list[PartitionId], are_lost: bool) -> None:
        if are_lost:
            self._lost_until = min(self._lost_until, time.monotonic() + OUT_OF_TOUCH_SECONDS)
        else:
            self._outboxes = {key: outbox for key, outbox in self._outboxes.items() if key not in partition_ids}

    def collect(self, seconds: float = 0) -> list[Refused]:
        refusals = []
        for replica in self._replicas:
            if answers := replica.sender.collect(seconds):
                refusals += self._take_answers(replica.number, answers)
                has_jumped = replica.clock_ahead != replica.endpoint.clock_ahead
                if has_jumped or replica.sender.failures >= AWAY_AFTER_FAILURES:
                    replica.clock_ahead = replica.endpoint.clock_ahead
                    self._tell_everything_again(replica.number)
        return refusals

    def send(self) -> None:
        if self._sweeps.due():
            self._sweep()
        for outbox in self._outboxes.values():
            if outbox.is_running and outbox.has_news:
                outbox.has_news = False
                for replica in self._replicas:
                    replica.next_due = 0
        for replica in self._replicas:
            if replica.sender.is_free and time.monotonic() >= replica.next_due and (alerts := self._due(replica)):
                replica.sender.send(partial(self._deliver, alerts, replica.endpoint))

    def close(self) -> None:
        for replica in self._replicas:
            replica.sender.close()

    def _alerts(self) -> Iterator[Alert]:
        return (alert for outbox in self._outboxes.values() if outbox.is_running for alert in outbox.alerts.values())

    def _due(self, replica: _Replica) -> list[Alert]:
        """Those that have waited longest come first. News has a start of one interval, so it starves no resending."""
        now, number = time.monotonic(), replica.number
        due = [alert for alert in self._alerts() if alert.due.get(number, 0) <= now]
        if not due:
            replica.next_due = min((alert.due[number] for alert in self._alerts()), default=math.inf)
        return sorted(due, key=lambda alert: alert.due.get(number) or alert.made_at - self._interval)

    def _take_answers(self, number: int, answers: list[tuple[Alert, Answer]]) -> list[Refused]:
        now, refusals, late = time.monotonic(), [], []
        # On a multiple of the interval, so that all alerts are sent again together.
        again = (now // self._interval + 1) * self._interval
        for alert, answer in answers:
            if answer.outcome is Outcome.FAILED:
                break
            if answer.outcome is Outcome.REFUSED:
                if math.inf not in alert.due.values():
                    refusals.append((alert.event, answer.detail))
                alert.due[number] = math.inf
            else:
                alert.due[number] = again
                if not alert.resolved:
                    late += [alert.event] * (now > alert.told_at + self._timeout)
                    alert.told_at = now
            alert.owed_from = math.inf
        self._lapses.report("late", late)
        return refusals

    def _tell_everything_again(self, number: int) -> None:
        """Alertmanager keeps alerts only in memory. Those that are overdue keep their place in the line."""
        now = time.monotonic()
        for alert in self._alerts():
            if now < alert.due.get(number, 0) < math.inf:
                alert.due[number] = now

    def _sweep(self) -> None:
        if time.monotonic() > self._lost_until:
            self._forget_lost("out_of_touch", list(self._outboxes.values()))
        running = [outbox for outbox in self._outboxes.values() if outbox.is_running]
        for outbox in running:
            outbox.expire()
        self._lapses.report("stale", [event for outbox in running for event in outbox.take_stale()])
        self._step.metrics.relay_firing.set(sum(map(len, running)))

    def _forget_lost(self, reason: str, for_good: list[Firing]) -> None:
        """Partitions are lost all at once. Their next owners take up the alerts, but for those of these outboxes."""
        self._lapses.report(reason, [event for outbox in for_good for event in outbox.firing()])
        self._outboxes, self._lost_until = {}, math.inf

    def _deliver(self, alerts: list[Alert], endpoint: Endpoint, post: Post) -> list[tuple[Alert, Answer]]:
        def tell(some: list[Alert]) -> Answer:
            return post(self._body(some, endpoint.clock_ahead), HEADERS)

        answers, deadline = [], time.monotonic() + TASK_SECONDS
        for first in range(0, len(alerts), ALERTS_AT_ONCE):
            batch = alerts[first : first + ALERTS_AT_ONCE]
            answer = tell(batch)
            if answer.outcome is Outcome.REFUSED and (empty := tell([])).outcome is not Outcome.DELIVERED:
                # It takes nothing at all, as when plain HTTP is sent to a TLS port, so no alert is to blame.
                answer = empty._replace(outcome=Outcome.FAILED)
            answers += _single_out(batch, answer, tell)
            if answers[-1][1].outcome is Outcome.FAILED or time.monotonic() > deadline:
                break
        return answers

    def _body(self, alerts: list[Alert], clock_ahead: float) -> bytes:
        """An alert fires by the later of the two clocks and resolves by the earlier, so either may be wrong."""
        now, behind = time.time(), min(clock_ahead, 0)
        timeout = now + self._timeout + max(clock_ahead, 0)
        until = b',"endsAt":"%s"}' % rfc3339(timeout).encode()
        ui_url = self._settings.ui_url
        parts = [
            orjson.dumps(
                alert_of(alert.labels, alert.event, now + behind, _end_of(alert.event, alert.resolved + behind), ui_url)
            )
            if alert.resolved
            else _without_end(alert, now, behind, ui_url) + until
            for alert in alerts
        ]
        return b"[%s]" % b",".join(parts)


def _without_end(alert: Alert, now: float, behind: float, ui_url: str | None) -> bytes:
    """Only the end changes from one sending to the next, and to encode the rest each time is most of a storm's work."""
    encoded = alert.encoded
    if encoded is None or encoded[0] != behind:
        fields = alert_of(alert.labels, alert.event, now + behind, now + behind, ui_url)
        del fields["endsAt"]
        encoded = alert.encoded = behind, orjson.dumps(fields)[:-1]
    return encoded[1]


def _end_of(event: Received, resolved: float) -> float:
    """A closing is dated by the samples, which owe nothing to the relay's clock."""
    return min(resolved, event.body.timestamp_ms / 1000, event.record.written) if event.closes else resolved


def _single_out(
    alerts: list[Alert], answer: Answer, tell: Callable[[list[Alert]], Answer]
) -> list[tuple[Alert, Answer]]:
    """A refusal does not say which alert it is for, so halve the batch until that is clear."""
    if answer.outcome is not Outcome.REFUSED or len(alerts) == 1:
        return [(alert, answer) for alert in alerts]
    answers: list[tuple[Alert, Answer]] = []
    for half in (alerts[: len(alerts) // 2], alerts[len(alerts) // 2 :]):
        if not answers or answers[-1][1].outcome is not Outcome.FAILED:
            answers += _single_out(half, tell(half), tell)
    return answers
