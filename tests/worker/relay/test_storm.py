"""No alert ends before its incident without a word, and none outlasts it."""

import json
import random
import time
from datetime import datetime

import pytest
from structlog.testing import capture_logs

from tests.support.events import event
from tests.support.workers import WorkerProcess

ALERTS, RESEND_SECONDS, TIMEOUT_SECONDS = 20_000, 5, 25


def seconds_of(text):
    return datetime.fromisoformat(text).timestamp()


class Timeouts:
    """Answers for a receiver, fails one request in twenty, and notes which alerts Alertmanager would let time out."""

    def __init__(self):
        self.ends, self.lapsed, self.least_left = {}, set(), TIMEOUT_SECONDS
        self._chance = random.Random(0)

    def __call__(self, request):
        if self._chance.random() < 0.05:
            return 503
        alerts = json.loads(request.body)
        end = seconds_of(alerts[0]["endsAt"])
        for host in (alert["labels"]["host"] for alert in alerts):
            left = self.ends.get(host, end) - request.at
            self.least_left, self.ends[host] = min(self.least_left, left), end
            if left < 0:
                self.lapsed.add(host)
        return 200


@pytest.mark.slow
def test_no_alert_lapses_in_a_storm_with_failing_requests(events, receiver, tmp_path):
    receiver.answer = timeouts = Timeouts()
    events.publish(*(event(host=f"n{number}") for number in range(ALERTS)))
    settings = {"relay_resend_interval": f"{RESEND_SECONDS}s", "relay_alert_timeout": f"{TIMEOUT_SECONDS}s"}
    settings |= {"bootstrap_servers": events.kafka.bootstrap, "app_id": events.id, "alertmanager_urls": receiver.url}

    def has_lasted(until):
        del receiver.requests[:], receiver.accepted[:]
        return time.time() > until

    with WorkerProcess(tmp_path / "relay.log", "relay", **settings) as relay:
        relay.wait_until(lambda: timeouts.ends, "the first alerts")
        until = time.time() + 2 * TIMEOUT_SECONDS
        relay.wait_until(lambda: has_lasted(until), "two timeouts")
        overdue = {host for host, end in timeouts.ends.copy().items() if end < time.time()}
        print(f"The closest that an alert came to its timeout: {timeouts.least_left:.1f} s")
        assert (len(timeouts.ends), len(timeouts.lapsed | overdue)) == (ALERTS, 0)
        assert relay.metric("relay_lapsed_total") == 0


def test_a_failure_now_and_then_neither_slows_delivery_nor_has_alerts_sent_twice(events, make_receiver):
    alertmanager, hook = make_receiver(), make_receiver()
    alertmanager.answer = lambda request: 503 if len(alertmanager.requests) % 3 == 2 else 200
    hook.answer = lambda request: 503 if len(hook.requests) % 150 == 149 else 200
    events.publish(*(event(host=f"n{number}") for number in range(1500)))
    settings = {"relay_resend_interval": "1000h", "relay_alert_timeout": "2000h"}
    with events.relay(alertmanager_urls=alertmanager.url, webhook_url=hook.url, **settings) as relay:
        relay.wait_until(lambda: len(hook.accepted) == 1500, "the events", 30)
        relay.wait_until(lambda: events.committed("alertmanager") == 1500, "the alerts", 10)
    assert sum(map(len, alertmanager.documents())) == 1500


def test_the_first_delivery_is_logged_at_once(events, receiver):
    with capture_logs() as logged, events.relay(alertmanager_urls=receiver.url) as relay:
        events.wait_until_running(relay)
        events.publish(event())
        relay.wait_until(lambda: events.committed("alertmanager") == 1, "the alert", 10)
    assert [entry["count"] for entry in logged if entry["event"] == "Delivered"] == [1]


def test_an_incident_that_is_given_up_is_logged_and_counted(events, receiver):
    with capture_logs() as logged, events.relay(alertmanager_urls=receiver.url, relay_stale_after="1s") as relay:
        events.wait_until_running(relay)
        events.publish(event())
        relay.wait_until(lambda: relay.metric("relay_lapsed_total", reason="stale") == 1, "the count", 10)
    assert [entry["series"] for entry in logged if entry.get("reason") == "stale"] == [[event()["series"]]]


def test_an_alert_that_timed_out_between_sendings_is_counted(events, receiver):
    events.publish(event())
    receiver.answer = lambda request: (503, {"Retry-After": "1"}, b"") if len(receiver.requests) == 1 else 200
    with events.relay(
        alertmanager_urls=receiver.url, relay_resend_interval="400ms", relay_alert_timeout="800ms"
    ) as relay:
        relay.wait_until(lambda: relay.metric("relay_lapsed_total", reason="late"), "the count", 10)


@pytest.mark.parametrize("skew", [3600, -3600])
def test_a_wrong_clock_neither_delays_a_resolution_nor_keeps_an_alert_from_firing(
    events, make_alertmanager, skew, monkeypatch
):
    alertmanager, clock = make_alertmanager(), time.time
    monkeypatch.setattr(time, "time", lambda: clock() + skew)
    # The worker shares the relay's clock, and so do the samples.
    now = {"timestamp_ms": int(1000 * time.time()), "started_ms": int(1000 * time.time())}
    written = {"timestamp": int(1000 * min(clock() + 3000, time.time()))}
    with events.relay(alertmanager_urls=alertmanager.url) as relay:
        events.publish(event(**now), **written)
        relay.wait_until(alertmanager.firing, "the alert", 15)
        events.publish(event("closed", **now), **written)
        relay.wait_until(lambda: not alertmanager.firing(), "its end", 10)


def test_an_event_topic_that_is_made_anew_is_read_from_its_start(events, make_receiver):
    alertmanager, hook = make_receiver(), make_receiver()
    with events.relay(alertmanager_urls=alertmanager.url, webhook_url=hook.url) as relay:
        events.publish(event(), partition=0)
        relay.wait_until(lambda: alertmanager.accepted and hook.accepted, "the first event")
        events.kafka.remake_topic(events.topic)
        events.publish(event(host="n2"), event("closed", "n2"), event(host="n3"), partition=0)
        relay.wait_until(lambda: len({body["id"] for body in hook.documents()}) == 4, "each event", 30)
        relay.wait_until(lambda: relay.metric("relay_lapsed_total", reason="topic_replaced"), "the count", 30)
