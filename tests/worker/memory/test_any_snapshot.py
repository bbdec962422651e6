"""No name, value or number of rules spoils a snapshot."""

import json
from base64 import b64decode
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest

from schemas.samples import Sample, Samples, Source
from schemas.series import series_name
from tests.worker.engine.driving import at, live, plan_of, run, source
from worker.engine.engine import Engine
from worker.engine.restoring import restore

METRICS = [
    "m",
    "n",
    "v",
    "silence",
    "__manifest__",
    "rollup",
    "a_total",
    "ÿ",
    "m\0",
    "m{",
    'm{x="1"}',
    'v{x="1"}',
    '{"m"}',
]
METRICS += ['silence{host="1"}', '{"m{x=\\"1\\"}"}']
ALL = '{__name__=~".+"}'
LABELS = ["x", "host", "y", "a b", 'x="1",y', "prometheus_replica"]
TEXTS = ["1", "2", '1",y="2', "\\", "\n", "}", "-s", "😀"]
VALUES = [0.0, -0.0, 1.0, 3.0, 79.0, -1.0, 1e300, -1e300, 5e-324, np.nan]
OPTIONS = [
    {"vector": {"name": "v", "metrics": ["m", "n"]}},
    {"vector": {"name": "__manifest__", "metrics": ["m", 'm{x="1"}']}},
    {"vector": {"name": 'v{x="1"}', "metrics": ["n", "ÿ"]}},
    {"kind": "code"},
    {"kind": "code", "mask": 3},
    {"kind": "errors"},
    {"limits": {"max": 2}, "fold": {}},
    {"limits": {"min": 1}, "rollup": {}},
    {"limits": {"max": 2}, "drop_labels": ["x", "host"]},
    {"peers": {"by": ["x"]}, "reorder_window": "30s"},
    {"keep_labels": ["y"], "silence": {"after": "1m"}},
]


def pick(random, choices, count=None):
    chosen = [choices[index] for index in random.permutation(len(choices))[: 1 if count is None else count]]
    return chosen[0] if count is None else chosen


def any_plan(random):
    matches = [ALL, '{__name__=~"m.*"}', '{x="1"}', '{host="1"}', "n", "__manifest__"]
    rules = [
        {"name": f"{pick(random, ['r', 'None', chr(39)])}{number}", "match": pick(random, matches), **options}
        for number, options in enumerate(pick(random, OPTIONS, 3))
    ]
    for rule in rules:
        rule["match"] = ALL if "vector" in rule else rule["match"]
    return plan_of(json.dumps({"rules": rules}), idle_limit="10m")


def any_samples(random):
    """Series fall silent and come back, and the time leaps both ways."""
    sources = [source("m", x="1"), source('m{x="1"}'), source("n", x="1")]
    for _ in range(20):
        labels = {
            name: pick(random, TEXTS[: pick(random, [2, 8])]) for name in pick(random, LABELS, random.integers(3))
        }
        sources.append(Source(pick(random, METRICS), tuple(sorted(labels.items()))))
    samples, is_quiet, step = [], np.zeros(len(sources), bool), 0
    for _ in range(120):
        is_quiet ^= random.random(len(sources)) < np.where(is_quiet, 0.08, 0.03)
        step += pick(random, [-40, 40, 10_000, -10_000]) if random.random() < 0.03 else 1
        samples += [
            Sample(one, at(step), pick(random, VALUES))
            for one, quiet in zip(sources, is_quiet, strict=True)
            if not quiet
        ]
    return samples


@pytest.mark.parametrize("seed", range(12))
def test_whatever_goes_in_a_restore_gives_the_same_further_events(seed):
    random = np.random.default_rng(seed)
    plans, samples = [any_plan(random), any_plan(random)], any_samples(random)
    whole, engine, topic, expected, events = Engine(plans[0]), Engine(plans[0]), {}, [], []
    for half, part in enumerate((samples[: len(samples) // 2], samples[len(samples) // 2 :])):
        if half:
            expected += whole.change_plan(plans[1]).events
            events += engine.change_plan(plans[1]).events
        expected += whole.process(Samples.of(part))
        cuts = [0, *sorted(random.integers(len(part), size=3)), len(part)]
        for start, stop in pairwise(cuts):
            events += engine.process(Samples.of(part[start:stop]))
            topic = live(topic | dict(engine.snapshot(0)))
            engine = restore(topic).engine
    assert expected and [event.value for event in events] == [event.value for event in expected]
    ids = Counter(event.id for event in events if json.loads(event.value)["cause"] == "silence")
    assert [key for key, count in ids.items() if count > 1] == []


def test_no_two_series_have_one_name():
    labels = [(), *(((name, text),) for name in LABELS for text in TEXTS), (("x", "1"), ("y", "2"))]
    names = [series_name(metric, own) for metric in METRICS for own in labels]
    assert len(set(names)) == len(names)


@pytest.mark.parametrize(
    "case", json.loads(Path(__file__).with_name("collided.json").read_text()), ids=lambda c: c["id"]
)
def test_a_snapshot_of_the_first_release_with_names_that_collided_opens(case):
    topic = {key.encode(): b64decode(value) for key, value in case["records"].items()}
    engine = restore(topic).engine
    assert sorted(engine.names()) == case["names"]
    assert {int(engine.table.series["samples"][one.slot]) for one in engine.table if not one.bank.dimensions} == {4}
    topic = live(topic | dict(engine.snapshot(0)))
    assert sorted(restore(topic).engine.names()) == case["names"]


def test_thousands_of_rules_fit_in_records_that_any_broker_takes():
    rules = [{"name": f"r{number}", "match": f"m{number}"} for number in range(400)]
    engine = Engine(plan_of(json.dumps({"rules": rules})))
    run(engine, [Sample(source(f"m{number}"), at(0), 1.0) for number in range(400)])
    topic = dict(engine.snapshot(7))
    assert max(map(len, topic.values())) < 300_000
    engine, offset = restore(topic)
    assert (len(engine), len(engine.plan.rules), offset) == (400, 400, 7)
    engine.change_plan(plan_of())
    topic = live(topic | dict(engine.snapshot(8)))
    assert len(topic) == 401 and len(restore(topic).engine) == 400


def test_a_code_of_minus_zero_gives_the_same_bytes_in_any_batch():
    values = [79.0, *[0.0] * 30, 79.0, *[-0.0] * 30]
    samples = [Sample(source("xid"), at(step), value) for step, value in enumerate(values)]
    whole, single = (Engine(plan_of("rules: [{name: x, match: xid, kind: code}]")) for _ in range(2))
    events = [event.value for sample in samples for event in single.process(Samples.of([sample]))]
    assert len(events) >= 4 and [event.value for event in whole.process(Samples.of(samples))] == events
