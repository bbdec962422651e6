"""Children, parents and outages, in one partition's outbox and on a clock of the test's own."""

import math
import random
import time

import pytest

from tests.support.events import T0_MS, event, received
from worker.kafka.client.batches import PartitionId
from worker.kafka.consumer.subscription import Assigned
from worker.relay.alerts import alert_of
from worker.relay.firing import Firing
from worker.relay.webhook import Queue
from worker.settings.relay import RelaySettings

WAIT = 20
SETTINGS = RelaySettings(relay_silence_wait=f"{WAIT}s")


class Bench:
    """A topic, a relay that can be restarted from its last commit, and what Alertmanager has been told."""

    def __init__(self, monkeypatch):
        self.now, self.topic, self.bookmark = T0_MS / 1000, [], None
        self.firing, self.pages = {}, []
        monkeypatch.setattr(time, "time", lambda: self.now)
        self.restart()
        self.run(0)

    def restart(self):
        self.outbox = Firing(Assigned(PartitionId("events", 0), range(len(self.topic)), self.bookmark), SETTINGS)
        self.read()

    def write(self, *bodies):
        self.topic += [received(body, offset, self.now) for offset, body in enumerate(bodies, len(self.topic))]

    def read(self):
        for one in self.topic[self.outbox.position :]:
            self.outbox.reach(one.record.offset)
            self.outbox.add(one)
        self.outbox.reach(len(self.topic))

    def run(self, seconds, *bodies, delivers=True):
        self.write(*bodies)
        self.read()
        for second in range(seconds + 1):
            self.now += bool(second)
            for _ in range(2):
                self.bookmark = self.outbox.bookmark() or self.bookmark
                for alert in self.outbox.alerts.values() if delivers else ():
                    self._deliver(alert)

    def _deliver(self, alert):
        alert.owed_from = math.inf
        if alert.resolved:
            self.firing.pop(alert.labels, None)
            return
        if alert.labels not in self.firing:
            self.pages.append(name_of(alert.labels))
        self.firing[alert.labels] = alert_of(alert.labels, alert.event, self.now, self.now)

    def names(self):
        return sorted(map(name_of, self.firing))

    def annotations(self):
        (alert,) = self.firing.values()
        return alert["annotations"]


@pytest.fixture
def bench(monkeypatch):
    return Bench(monkeypatch)


def name_of(labels):
    labels = dict(labels)
    return labels.get("host") or labels.get("rack") or "all"


def silence(host, rack="r2", step="opened", of=5, out=("rack",), **fields):
    labels = {"host": host, "rack": rack, "job": "node"}
    scope = {"labels": {name: labels[name] for name in out}, "hosts": 1, "of": of}
    usual = {"series": f'silence{{host="{host}"}}', "metric": "silence", "cause": "silence", "severity": "critical"}
    return event(step, host, **usual | {"labels": labels, "scope": scope} | fields)


def rack(count, step="opened", name="r2", **fields):
    return [silence(f"{name}-{number}", name, step, **fields) for number in range(count)]


def parent(step="opened", hosts=4, **fields):
    labels = {"rack": "r2", "job": "node"}
    scope = {"labels": {"rack": "r2"}, "hosts": hosts, "of": 20}
    named = {"series": 'silence{rack="r2"}', "incident": "parent"}
    return silence("", step=step, **named | {"labels": labels, "scope": scope, "children": hosts} | fields)


def test_a_child_is_left_out_until_it_is_unfolded(bench):
    bench.run(0, event(), event(host="n2", parent="p"), event(host="n3", parent="p"), event("closed", "n3", parent="p"))
    assert [name_of(labels) for labels in bench.outbox.alerts] == ["n1"]
    bench.run(0, event("updated", parent="p", reason="folded"), event("updated", "n2", reason="unfolded"))
    assert bench.names() == ["n2"]


def test_a_parent_says_what_it_covers_who_is_to_blame_and_what_to_do(bench):
    blamed = [{"metric": "m", "series": f'm{{gpu="{number}"}}', "share": 0.125} for number in range(8)]
    bench.run(0, event(children=8, action="reset-gpu", contributors=blamed))
    annotations = bench.annotations()
    assert (annotations["children"], annotations["action"]) == ("8", "reset-gpu")
    assert annotations["description"].endswith("(covers 8 incidents)\nAction: reset-gpu")
    assert annotations["contributors"].splitlines() == [f'm{{gpu="{number}"}} 12%' for number in range(5)]


def test_a_rack_is_one_alert_with_the_shared_labels_and_the_total(bench):
    for number, body in enumerate([*rack(5), parent(), silence("child", parent="parent")]):
        bench.run(2, body | {"started_ms": T0_MS + 2000 * number})
    bench.run(WAIT, silence("other", "r7", out=()))
    bench.run(WAIT, silence("late"), silence("other", "r7", "closed"))
    assert bench.pages == ["r2", "other"]
    (labels,) = bench.firing
    assert dict(labels).keys() == {"alertname", "app_id", "metric", "rule", "severity", "rack", "job"}
    assert [bench.annotations()[name] for name in ("hosts", "children")] == ["10", "10"]


@pytest.mark.parametrize(
    ("bodies", "names"),
    [
        (rack(2), ["r2-0", "r2-1"]),
        ([silence(f"n{number}", f"r{number}") for number in range(3)], ["n0", "n1", "n2"]),
        ([silence(f"n{number}", started_ms=T0_MS + number * 600_000) for number in range(3)], ["n0", "n1", "n2"]),
        ([silence("n1", incident=f"of partition {number}", of=1) for number in range(4)], ["n1"]),
        ([*rack(4), *rack(3, name="r3"), silence("n1", "r4")], ["n1", "r2", "r3"]),
        ([silence(f"n{number}", f"r{number % 2}", of=1) for number in range(8)], ["all"]),
        ([*rack(3), silence("beside a live one", out=()), silence("n1", "r4", out=())], ["n1", "r2"]),
        ([*rack(9), *(silence(f"n{number}", f"r{3 + number}", of=1) for number in range(3))], ["all"]),
    ],
)
def test_what_is_joined(bench, bodies, names):
    bench.run(WAIT, *bodies)
    assert sorted(bench.pages) == bench.names() == names


def test_the_offset_waits_for_a_silence_that_is_held_back_and_then_for_its_delivery(bench):
    bench.run(WAIT - 1, silence("n1"), event(host="n2"))
    assert (bench.names(), bench.bookmark.offset, bench.outbox.waiting) == (["n2"], 0, 0)
    bench.run(5, delivers=False)
    assert bench.bookmark.offset == 0
    bench.run(0)
    assert (bench.names(), bench.bookmark.offset) == (["n1", "n2"], 2)


def found_after(scrapes, host, **fields):
    return silence(host, timestamp_ms=T0_MS + 1000 * WAIT * scrapes, **fields)


def test_partitions_that_miss_a_racks_hosts_scrapes_apart_give_one_alert(bench):
    bench.run(2 * WAIT, found_after(6, "n1"))
    bench.restart()
    bench.run(3 * WAIT, found_after(8, "n2"))
    bench.run(0, found_after(11, "n3"))
    assert bench.pages == ["r2"]


@pytest.mark.parametrize(("age", "out", "waits"), [(7, ["rack"], 5), (2, ["rack"], 2), (30, ["rack"], 1), (7, [], 1)])
def test_a_lone_host_waits_longer_only_while_its_rack_may_yet_be_missed(bench, age, out, waits):
    bench.run(waits * WAIT - 1, found_after(age, "n1", out=out))
    assert bench.pages == []
    bench.run(1)
    assert bench.pages == ["n1"]


def test_a_series_that_points_to_nothing_wider_does_not_wait(bench):
    bench.run(0, silence("n1", out=(), metric="load"))
    assert bench.names() == ["n1"]


def test_hosts_return_seconds_apart_and_only_the_one_that_stays_dead_fires(bench):
    bench.run(60, *rack(6))
    for body in rack(5, "closed"):
        bench.run(4, body)
    assert (bench.names(), bench.annotations()["hosts"]) == (["r2"], "1")
    bench.run(WAIT)
    assert (bench.pages, bench.names()) == (["r2", "r2-5"], ["r2-5"])


def test_a_child_that_outlives_its_parent_does_not_revive_the_rack(bench):
    bench.run(60, *rack(3), parent(), silence("left", parent="parent"))
    bench.run(1, *rack(3, "closed"), parent("closed"), silence("left", step="updated", reason="unfolded"))
    assert bench.names() == []
    bench.run(WAIT)
    assert bench.pages == ["r2", "left"]


def test_a_rack_that_returned_while_the_relay_was_down_is_resolved(bench):
    bench.run(60, *rack(4))
    bench.run(1, *rack(3, "closed"))
    bench.now += 100
    bench.restart()
    bench.run(0)
    assert bench.names() == ["r2-3"]


def test_an_abandoned_outage_resolves(bench):
    bench.run(WAIT, *rack(3))
    bench.now += 26 * 3600
    bench.outbox.expire()
    bench.run(0)
    assert (bench.pages, bench.names()) == (["r2"], [])


@pytest.mark.parametrize("seed", range(10))
def test_restarts_change_no_page(monkeypatch, seed):
    def story(restarts):
        chance, bench, told, silent = random.Random(seed), Bench(monkeypatch), [], {}
        for step in range(120):
            host = f"r{chance.randrange(2)}-{chance.randrange(5)}"
            if host not in silent:
                body = silent[host] = silence(host, host[:2], incident=f"{step}", started_ms=int(bench.now * 1000))
            elif chance.random() < 0.5:
                body = silent.pop(host) | {"type": "anomaly.closed"}
            else:
                reason, named = chance.choice([("ongoing", silent[host].get("parent")), ("folded", "p")])
                body = silent[host] = silent[host] | {"type": "anomaly.updated", "reason": reason, "parent": named}
            bench.write(body)
            if step in restarts:
                bench.restart()
            bench.run(chance.choice([1, 3, 12]))
            told.append(set(bench.firing))
        return told, bench.bookmark

    told, bookmark = story(restarts=random.Random(seed).sample(range(120), 40))
    assert told == story(restarts=[])[0]
    assert bookmark.note > 0


def queued(topic, start=0, history=0, **settings):
    """What a webhook's outbox that takes over at `start` sends. The topic was `history` long at the first start."""
    outbox = Queue(Assigned(PartitionId("events", 0), range(history), None), RelaySettings(**settings))
    for offset, body in list(enumerate(topic))[start:]:
        outbox.reach(offset)
        outbox.add(received(body, offset, time.time()))
    outbox.reach(len(topic))
    return [one.record.offset for one in outbox.events]


FAMILY = [
    event(),
    event(host="n2", parent="p"),
    event(host="n3", parent="p"),
    event("updated", parent="p", reason="folded"),
    event("updated", parent="p", reason="ongoing"),
    event("updated", "n3", reason="unfolded"),
    event("closed", parent="p"),
    event("closed", "n2", parent="p"),
    event("closed", "n3"),
]


def test_a_webhook_hears_of_no_child_but_of_the_end_of_all_that_it_was_told():
    assert queued(FAMILY) == [0, 3, 5, 6, 8]
    assert queued(FAMILY, start=5) == [5, 6, 7, 8]
    assert queued(FAMILY, history=6) == [5, 8]
    assert queued(FAMILY, webhook_children=True) == list(range(9))
