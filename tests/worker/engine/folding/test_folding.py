import json

import numpy as np
import pytest

from schemas.samples import Samples
from tests.support.incidents import assert_each_opens_and_closes_once, by_incident
from tests.worker.engine.driving import at, live, opened, parsed, plan_of, replay, run, scrapes, source, step_of
from worker.engine.engine import Engine
from worker.engine.incidents.documents import IncidentId
from worker.engine.moving import move_series
from worker.engine.reconciling import REPLAY_DIFFERS, Published, Seen, Snapshot
from worker.engine.restoring import restore

QUIET = "defaults: {detector: none}"
FOLDED = """
defaults: {detector: none, limits: {max: 5}, severity: warning, fold: {name: health}, labels: {team: hw}}
rules: [{name: grave, match: xid, severity: critical}]
"""


def fleet(hosts=32, length=160, dead=lambda host: ()):
    """In racks of eight. `dead` gives the steps at which a host sends nothing."""
    steps = np.arange(length)
    return {
        source(metric, host=f"n{host}", rack=f"r{host // 8}"): np.where(np.isin(steps, dead(host)), np.nan, 1)
        for host in range(hosts)
        for metric in ("load", "fan")
    }


def pages(events):
    """The first event at which each incident reached someone."""
    loud = (event for event in reversed(events) if event["type"] != "anomaly.closed" and event["severity"] != "info")
    return list({event["incident"]: event for event in loud if "parent" not in event}.values())[::-1]


def closing_of(page, events):
    return next(e for e in events if e["incident"] == page["incident"] and e["type"] == "anomaly.closed")


def assert_whole(events):
    """Each incident opens and closes once, and names only a parent that is open."""
    assert_each_opens_and_closes_once(by_incident(map(json.dumps, events)))
    known = set()
    for event in events:
        known.add(event["incident"])
        assert event.get("parent", event["incident"]) in known
        known -= {event["incident"]} if event["type"] == "anomaly.closed" else set()


def test_a_dead_host_has_the_labels_that_its_series_share():
    [page] = pages(replay(QUIET, scrapes(fleet(dead=lambda host: range(50, 100) if host == 9 else ())))[0])
    assert (page["series"], page["labels"]) == ('silence{host="n9"}', {"host": "n9", "rack": "r1"})
    assert page["scope"] == {"labels": {}, "hosts": 1, "of": 32}


@pytest.mark.parametrize("stagger", [0, 1, 3])
def test_a_dead_rack_is_one_page_and_each_host_is_its_child(stagger):
    def dead(host):
        return range(50 + host % 2 * stagger, 100 + host % 8) if host // 8 == 2 else ()

    events = replay(QUIET, scrapes(fleet(dead=dead)))[0]
    [page] = pages(events)
    assert (page["labels"], page["children"], page["severity"]) == ({"rack": "r2"}, 8, "critical")
    assert page["scope"] == {"labels": {"rack": "r2"}, "hosts": 8, "of": 32}
    assert page["summary"] == 'no sample from 8 hosts with rack="r2"'
    assert [event["parent"] for event in opened(events)[1:]] == [page["incident"]] * 8
    assert step_of(page) <= 62 and step_of(closing_of(page, events)) == 107
    assert_whole(events)


def test_a_dead_scraper_is_one_prompt_page():
    [page] = pages(replay(QUIET, scrapes(fleet(200, 80, lambda host: range(40, 80) if host else ())))[0])
    assert (page["labels"], page["children"]) == ({}, 199)
    assert step_of(page) <= 56


def test_two_unrelated_hosts_are_two_pages():
    events = replay(QUIET, scrapes(fleet(dead=lambda host: range(50, 100) if host in (1, 2) else ())))[0]
    assert [page["labels"]["host"] for page in pages(events)] == ["n1", "n2"]


def test_a_host_that_stays_dead_when_its_rack_returns_pages_by_itself():
    series = fleet(dead=lambda host: range(50, 150 if host == 20 else 100) if host // 8 == 2 else ())
    events = replay(QUIET, scrapes(series))[0]
    rack, host = pages(events)
    assert (host["labels"]["host"], host["reason"], host["scope"]["labels"]) == ("n20", "unfolded", {})
    assert 110 <= step_of(host) == step_of(closing_of(rack, events)) <= 115
    assert_whole(events)


def test_a_rack_that_stays_dead_when_the_scrape_returns_is_one_page():
    series = fleet(dead=lambda host: range(50, 150 if host // 8 == 2 else 100) if host else ())
    events = replay(QUIET, scrapes(series))[0]
    assert [(page["labels"], page["children"]) for page in pages(events)] == [({}, 31), ({"rack": "r2"}, 8)]
    assert_whole(events)


@pytest.mark.parametrize(("hosts", "labels"), [([1], {"host": "n1", "job": "disks"}), ([1, 2, 3], {"job": "disks"})])
def test_a_dead_exporter_on_live_hosts_is_one_page(hosts, labels):
    gone = np.where(np.isin(np.arange(160), range(50, 100)), np.nan, 1)
    disks = {source(f"disk_{n}", host=f"n{host}", job="disks"): gone for n in range(20) for host in hosts}
    events = replay(QUIET, scrapes(fleet(4) | disks))[0]
    assert [page["labels"] for page in pages(events)] == [labels]
    assert_whole(events)


def faults(**spans):
    """{metric_gpu: steps} on host a, beside a healthy host."""
    series = {source("temp", host="b", gpu="0"): np.zeros(100)}
    for name, span in spans.items():
        metric, gpu = name.split("_")
        series[source(metric, host="a", gpu=gpu)] = 9.0 * np.isin(np.arange(100), span)
    return scrapes(series)


def test_incidents_of_a_host_are_one_page_that_lasts_as_long_as_any():
    events = replay(FOLDED, faults(temp_0=range(10, 30), xid_1=range(20, 60)))[0]
    [page] = pages(events)
    assert (page["series"], page["labels"]) == ('health{host="a"}', {"gpu": "0", "host": "a", "team": "hw"})
    assert (page["context_labels"], page["summary"]) == (["gpu"], 'temp{gpu="0",host="a"}: 9 is above the limit of 5')
    told = [(e.get("reason"), e["severity"], e["children"]) for e in events if e["incident"] == page["incident"]]
    assert told == [
        (None, "warning", 1),
        ("severity", "critical", 2),
        ("children", "critical", 1),
        ("recovered", "critical", 0),
    ]
    assert closing_of(page, events)["labels"] == {"host": "a", "team": "hw"}
    assert_whole(events)


def test_an_info_incident_opens_no_parent():
    rules = "defaults: {detector: none, limits: {max: 5}, severity: info, fold: true}"
    assert [event["metric"] for event in replay(rules, faults(temp_0=[10]))[0]] == ["temp", "temp"]


def test_a_rule_may_fold_by_other_labels():
    rules = "defaults: {detector: none, limits: {max: 5}, fold: {by: gpu}}"
    events = replay(rules, faults(temp_0=[10], xid_0=[10], temp_1=[10]))[0]
    assert sorted(page["series"] for page in pages(events)) == ['incidents{gpu="0"}', 'incidents{gpu="1"}']


def test_a_change_of_rules_folds_and_unfolds_what_is_open():
    plain, samples = FOLDED.replace("{name: health}", "false"), faults(temp_0=range(10, 60), xid_1=range(10, 60))
    engine = Engine(plan_of(plain))
    events = run(engine, samples[:90])
    events += (folded := parsed(engine.change_plan(plan_of(FOLDED)).events))
    events += (unfolded := parsed(engine.change_plan(plan_of(plain)).events))
    assert [event.get("reason") for event in folded] == [None, "folded", "folded"]
    assert [event.get("reason") for event in unfolded] == ["unfolded", "unfolded", "rule_change"]
    assert_whole(events + run(engine, samples[90:]))


@pytest.mark.parametrize("between", ["false", "{name: other}"])
def test_parents_that_open_at_one_time_for_one_child_have_ids_of_their_own(between):
    samples, engine = faults(temp_0=range(10, 60)), Engine(plan_of(FOLDED))
    events = run(engine, samples[:22])
    for rules in (FOLDED.replace("{name: health}", between), FOLDED) * 2:
        events += parsed(engine.change_plan(plan_of(rules)).events)
    times = [event["timestamp_ms"] for event in opened(events) if "children" in event]
    assert times[-1] == times[-2]
    assert_whole(events + run(engine, samples[22:]))


def eventful():
    series = fleet(dead=lambda host: range(50, 130 if host == 20 else 80) if host // 8 == 2 else ())
    for number, (one, values) in enumerate(series.items()):
        values[number * 2 : number * 2 + 30] *= 9 if ("rack", "r0") in one.labels else 1
    return scrapes(series)


@pytest.mark.parametrize("size", [97, 1500])
def test_folding_does_not_depend_on_batches_or_snapshots(size):
    samples, engine, records, events = eventful(), Engine(plan_of(FOLDED)), {}, []
    expected = [event.value for event in Engine(plan_of(FOLDED)).process(Samples.of(samples))]
    for start in range(0, len(samples), size):
        events += engine.process(Samples.of(samples[start : start + size]))
        records = live(records | dict(engine.snapshot(0)))
        engine = restore(records).engine
    assert [event.value for event in events] == expected
    assert all(event.is_gathered == (b'"silence"' in event.value) for event in events)


def until(samples, step):
    return [one for one in samples if one.timestamp_ms < at(step)], [
        one for one in samples if one.timestamp_ms >= at(step)
    ]


def published(events):
    grouped = by_incident(map(json.dumps, events))
    last = {incident: own[-1] for incident, own in grouped.items()}
    closed = sorted((event["timestamp_ms"], key) for key, event in last.items() if event["type"] == "anomaly.closed")
    still = {
        key: Seen(json.dumps(event).encode(), 0) for key, event in last.items() if event["type"] != "anomaly.closed"
    }
    return Published(still, {IncidentId.parse(key).subject: time_ms for time_ms, key in closed})


@pytest.mark.parametrize("step", [20, 45, 70, 85, 110])
@pytest.mark.parametrize("replayed", [slice(None), slice(None, -900), slice(500, None), slice(0)])
def test_parents_and_children_close_once_whatever_a_replay_finds(step, replayed):
    before, after = until(eventful(), step)
    events, engine = run(Engine(plan_of(FOLDED)), before), Engine(plan_of(FOLDED))
    run(engine, before[replayed])
    told = parsed(engine.reconcile(published(events), Snapshot(0, set()), REPLAY_DIFFERS))
    assert set(engine.incident_ids()) == published(events + told).open.keys()
    assert_whole(events + told + run(engine, after))
    assert replayed != slice(None) or not [event for event in told if event["type"] != "anomaly.updated"]


def test_an_outage_goes_on_in_each_partition_that_its_hosts_move_to():
    before, after = until(eventful(), 70)
    engine = Engine(plan_of(FOLDED))
    events = run(engine, before)

    def home(labels):
        return int(dict(labels)["host"][1:]) % 2

    moved = move_series({0: engine}, lambda series, _: home(series.identity))
    events += parsed(moved.events)
    for number, engine in moved.engines.items():
        events += run(engine, [one for one in after if home(one.source.labels) == number])
    assert_whole(events)
    assert [page["labels"].get("host") for page in pages(events) if page["cause"] == "silence"] == [None, "n20", None]


def targets(port, dead):
    """Prometheus' own series go on when a target is dead. Without a port, `instance` is the host's name."""
    series = {}
    for host in range(12):
        target, alive = {"instance": f"n{host}{port}", "rack": f"r{host // 4}"}, [1] * 30 + [host not in dead] * 30
        for metric in ("load", "fan"):
            series[source(metric, host=f"n{host}", **target)] = np.where(alive, 1, np.nan)
        series |= {source(metric, **target): alive for metric in ("up", "scrape_samples_scraped")}
    return scrapes(series)


@pytest.mark.parametrize("port", ["", ":9100"])
@pytest.mark.parametrize("derive", ["[]", "[{record: failed, expr: up == 0}]"])
def test_failed_scrapes_keep_neither_a_host_nor_its_rack_alive(port, derive):
    events = replay(f"{QUIET}\nderive: {derive}", targets(port, dead=range(4)))[0]
    [page] = pages(events)
    assert page["summary"] == 'no sample from 4 hosts with rack="r0"'
    assert {event["type"] for event in events} == {"anomaly.opened"}


@pytest.mark.parametrize(("dead", "hosts"), [([1], "1 host"), (range(4), "4 hosts")])
def test_a_host_with_two_names_is_one_host(dead, hosts):
    rules = f"""{QUIET}
derive: [{{record: beat, expr: up == 1}}]
rules: [{{name: beat, match: beat, silence: true}}]
"""
    [page] = pages(replay(rules, targets(":9100", dead))[0])
    assert page["summary"].startswith(f"no sample from {hosts} with")
    assert (page["scope"]["hosts"], page["scope"]["of"]) == (len(dead), 12)


def test_hosts_behind_one_gateway_stay_apart():
    series = fleet(dead=lambda host: range(50, 100) if host in (1, 2) else ())
    relayed = {source(one.metric, **dict(one.labels), instance="gateway"): values for one, values in series.items()}
    assert [page["scope"]["of"] for page in pages(replay(QUIET, scrapes(relayed))[0])] == [32, 32]


@pytest.mark.parametrize(
    ("severity", "action", "takes_over"),
    [("critical", "reboot-node", True), ("critical", "check-power", False), ("warning", "reboot-node", False)],
)
def test_a_page_says_what_its_gravest_cause_needs(severity, action, takes_over):
    rules = f"""
defaults: {{detector: none, limits: {{max: 5}}, fold: true}}
rules:
  - {{name: hot, match: temp, severity: critical, action: check-cooling, summary: hot}}
  - {{name: lost, match: xid, severity: {severity}, action: {action}, summary: lost}}
"""
    events = replay(rules, faults(temp_0=range(10, 90), xid_0=range(30, 50)))[0]
    [page] = pages(events)
    told = [(event["action"], event["summary"]) for event in events if event["incident"] == page["incident"]]
    both = (action, "lost (and 1 more)") if takes_over else ("check-cooling", "hot (and 1 more)")
    assert told[:3] == [("check-cooling", "hot"), both, ("check-cooling", "hot")]
