"""Compares what the workers committed with a replay that has no faults, no snapshots and no group."""

import json
from bisect import bisect_left
from collections import Counter, defaultdict
from itertools import groupby
from typing import NamedTuple

from schemas.formats import Decoder
from schemas.plan import Plan
from schemas.snapshots import CACHE_MARK, MANIFEST_KEY, unpack_manifest
from tests.support.incidents import by_incident, opens_and_closes_once, steps_of
from worker.engine.engine import Engine
from worker.engine.folding.feedback import close_on_feedback


class Tally(NamedTuple):
    expected: int
    lost: int
    repeated: int
    different: int

    @property
    def is_exact(self):
        return self.expected > 0 and not (self.lost or self.repeated or self.different)

    def __str__(self):
        return f"{self.expected:,} expected: {self.lost} lost, {self.repeated} repeated, {self.different} different"


def compare(expected, found):
    """Both are lists of pairs of identity and content. What nobody expected counts as different."""
    wanted, got = (Counter(identity for identity, _ in pairs) for pairs in (expected, found))
    right = set(expected)
    repeated = sum(max(got[identity] - count, 0) for identity, count in wanted.items())
    return Tally(len(expected), (wanted - got).total(), repeated, sum(pair not in right for pair in found))


def compare_events(expected, found):
    """Both are lists of values. A series whose events are the right ones in another order counts as different.

    Subscribers tell events apart by their ids, so one that the replay gives twice counts as repeated too.
    """
    sides = [[(json.loads(value)["id"], value) for value in values] for values in (expected, found)]
    tally, shared_ids = compare(*sides), len(expected) - len(dict(sides[0]))
    wanted, got = _in_order(expected), _in_order(found)
    shuffled = sum(values != got[key] and sorted(values) == sorted(got[key]) for key, values in wanted.items())
    return tally._replace(repeated=tally.repeated + shared_ids, different=tally.different + shuffled)


def _in_order(values):
    ordered = defaultdict(list)
    for value in values:
        event = json.loads(value)
        # Several partitions can have a parent of one name, and silences go to a partition of their own.
        subject = event["incident"] if "children" in event else event["series"]
        ordered[subject, "scope" in event, event["type"].partition(".")[0]].append(value)
    return ordered


class Replay:
    """One partition of the keyed topic through one engine. Of the log it takes only when a person's change came."""

    def __init__(self, messages, log, said):
        self.events = []
        self.rule_changes = self.closings = 0
        self._messages = messages
        self._decoder = Decoder("json")
        self._engine = None
        for key, records in groupby(log, lambda record: record.key()):
            values = [record.value() for record in records]
            if key != MANIFEST_KEY:
                self._close({json.loads(value)["incident"] for value in values}, said, int(key))
                continue
            for manifest in map(unpack_manifest, values):
                self._adopt(Plan.model_validate(manifest.plan), manifest.clock["plan_offset"])
        self._read_until(float("inf"))
        self.state = {key: value for key, value in self._engine.snapshot(manifest.offset, everything=True) if value}

    def _adopt(self, plan, offset):
        if self._engine is None:
            self._engine = Engine(plan)
        elif plan != self._engine.plan:
            self._read_until(offset)
            self.events += [event.value for event in self._engine.change_plan(plan, offset).events]
            self.rule_changes += 1

    def _close(self, closed, said, offset):
        self._read_until(offset)
        words = {incident: word for incident, word in said.items() if incident in closed}
        self.events += [event.value for event in close_on_feedback(self._engine.table, self._engine.folder, words)]
        self.closings += len(words)

    def _read_until(self, offset):
        count = bisect_left(self._messages, offset, key=lambda message: message.offset())
        values, self._messages = [message.value() for message in self._messages[:count]], self._messages[count:]
        self.events += [event.value for event in self._engine.process(self._decoder.decode(values, lambda _: None))]


class Verdict(NamedTuple):
    tallies: dict
    rule_changes: int = 0
    snapshots: int = 0
    compacted: int = 0
    """Snapshots whose manifest the log cleaner has removed."""
    closings: int = 0
    """Incidents that feedback named and closed."""

    @property
    def is_exact(self):
        return all(tally.is_exact for tally in self.tallies.values())


def check(kafka, names, feed, said):
    keyed, state, manifests = (_by_partition(kafka.read(name)) for name in (names.keyed, names.state, names.manifests))
    replays = {number: Replay(keyed[number], manifests[number], said) for number in manifests}
    samples = Decoder("json").decode([each.value() for part in keyed.values() for each in part], lambda _: None)
    events = [message.value() for kind in ("anomalies", "regimes") for message in kafka.read(f"{names.app}.{kind}")]
    letters = [json.loads(message.value())["payload"] for message in kafka.read(f"{names.app}.dead-letters")]
    stored = {(number, each.key()): each.value() for number, part in state.items() for each in part}
    tallies = {
        "keyed samples": compare(*([(each[:2], each.value) for each in side] for side in (feed.samples, samples))),
        "dead letters": compare(*([(payload, None) for payload in side] for side in (feed.broken, letters))),
        "events": compare_events([value for replay in replays.values() for value in replay.events], events),
        "state records": compare(
            [((number, key), value) for number, replay in replays.items() for key, value in replay.state.items()],
            [
                (place, value)
                for place, value in stored.items()
                if value is not None and not place[1].startswith(CACHE_MARK)
            ],
        ),
    }
    written, kept = (
        sum(each.key() == MANIFEST_KEY for part in of.values() for each in part) for of in (manifests, state)
    )
    changes, closings = (sum(getattr(each, name) for each in replays.values()) for name in ("rule_changes", "closings"))
    return Verdict(tallies, changes, written, written - kept, closings)


def tally_incidents(incidents):
    """One that lacks its opening or its closing is lost, and one whose events are in another order is different."""
    wrong = [steps_of(events) for events in incidents.values() if not opens_and_closes_once(events)]
    counts = [(steps.count("opened"), steps.count("closed")) for steps in wrong]
    lost = sum(min(pair) == 0 for pair in counts)
    repeated = sum(max(pair) > 1 and min(pair) > 0 for pair in counts)
    return Tally(len(incidents), lost, repeated, len(wrong) - lost - repeated)


def published_incidents(kafka, names):
    return by_incident(message.value() for message in kafka.read(f"{names.app}.anomalies"))


def _by_partition(messages):
    grouped = defaultdict(list)
    for message in messages:
        grouped[message.partition()].append(message)
    return grouped
