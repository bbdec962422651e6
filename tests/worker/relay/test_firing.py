import math
import random
import time

import pytest

from tests.support.events import event, received
from worker.kafka.client.batches import PartitionId
from worker.kafka.consumer.subscription import Assigned, Bookmark
from worker.relay.firing import Firing
from worker.settings.relay import RelaySettings

SETTINGS = RelaySettings()


def outbox_of(topic, bookmark=None, age=0):
    outbox = Firing(Assigned(PartitionId("events", 0), range(len(topic)), bookmark), SETTINGS)
    read(outbox, topic, age)
    return outbox


def read(outbox, topic, age=0):
    for offset in range(outbox.position, len(topic)):
        outbox.reach(offset)
        outbox.add(received(topic[offset], offset, time.time() - age))
    outbox.reach(len(topic))


def alerts(outbox, resolved=False):
    chosen = (dict(alert.labels) for alert in outbox.alerts.values() if bool(alert.resolved) == resolved)
    return {(labels["host"], labels["severity"]) for labels in chosen}


def test_an_alert_that_two_incidents_share_fires_until_both_close():
    topic = [event(incident="a"), event(incident="b"), event("closed", incident="b")]
    outbox = outbox_of(topic, Bookmark(0, 0))
    assert alerts(outbox) == {("n1", "warning")}
    read(outbox, [*topic, event("closed", incident="a")])
    assert (alerts(outbox), alerts(outbox, resolved=True)) == (set(), {("n1", "warning")})


def test_an_incident_that_is_long_unheard_of_resolves(monkeypatch):
    outbox = outbox_of([event(), event("regime", host="n2", severity="info")])
    now = time.time()
    for hours, firing in ((0, {"n1", "n2"}), (1, {"n1"}), (26, set())):
        monkeypatch.setattr(time, "time", lambda hours=hours: now + hours * 3600)
        outbox.expire()
        assert {host for host, _ in alerts(outbox)} == firing
    assert len(alerts(outbox, resolved=True)) == 2


def test_a_first_start_says_nothing_of_an_abandoned_incident():
    assert not outbox_of([event()], age=26 * 3600).alerts


def test_after_a_reset_of_the_offsets_the_whole_topic_is_read():
    assert alerts(outbox_of([event(), event(host="n2")], Bookmark(2, None))) == {("n1", "warning"), ("n2", "warning")}


@pytest.mark.parametrize("seed", range(20))
def test_whenever_the_relay_dies_the_next_one_leaves_exactly_the_open_incidents_firing(seed):
    chance, topic, severities, told = random.Random(seed), [], {}, set()
    outbox = outbox_of(topic)
    bookmark = outbox.bookmark()

    def deliver(share):
        for alert in outbox.alerts.values():
            if chance.random() < share:
                labels, alert.owed_from = dict(alert.labels), math.inf
                (told.discard if alert.resolved else told.add)((labels["host"], labels["severity"]))

    for _ in range(200):
        host = f"n{chance.randrange(5)}"
        if host in severities and chance.random() < 0.4:
            topic.append(event("closed", host, severity=severities.pop(host)))
        else:
            step = "updated" if host in severities else "opened"
            severities[host] = chance.choice([severities.get(host, "warning"), "critical"])
            topic.append(event(step, host, severity=severities[host]))
        if chance.random() < 0.1:
            outbox = outbox_of(topic, bookmark)
        read(outbox, topic)
        deliver(0.4)
        bookmark = outbox.bookmark() or bookmark
    deliver(1)
    assert told == set(severities.items())
    assert bookmark.note > 100
