"""Plans, samples and a way to run them, for the engine's tests."""

import json
import tempfile
from importlib.resources import files
from pathlib import Path

import jsonschema
import numpy as np

from schemas.samples import Sample, Samples, Source
from worker.engine.engine import Engine
from worker.settings.detection import DetectionSettings

START_MS = 1_767_571_200_000
STEP_MS = 15_000
YEAR_MS = 365 * 86_400_000

_SCHEMA = json.loads(files("schemas").joinpath("event.schema.json").read_text())
_VALIDATOR = jsonschema.Draft202012Validator(_SCHEMA | {"additionalProperties": False})


def plan_of(rules="", **settings):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rules.yaml")
        path.write_text(rules or "rules: []")
        return DetectionSettings.load(rules=str(path), **settings).plan()


def source(metric, kind="unknown", **labels):
    return Source(metric, tuple(sorted(labels.items())), kind)


def at(step):
    return START_MS + round(step * STEP_MS)


def step_of(event, field="timestamp_ms"):
    return (event[field] - START_MS) / STEP_MS


def scrapes(series, first=0):
    """Interleave {source: values} a scrape at a time. A NaN is a sample that was never sent."""
    length = max(map(len, series.values()))
    return [
        Sample(one, at(first + step), float(values[step]))
        for step in range(length)
        for one, values in series.items()
        if step < len(values) and not np.isnan(values[step])
    ]


def noise(length, level=60.0, seed=0):
    return level + np.random.default_rng(seed).normal(size=length)


def parsed(events):
    """Every event that a test sees is held to the schema."""
    documents = [json.loads(event.value) for event in events]
    for document in documents:
        _VALIDATOR.validate(document)
    return documents


def run(engine, samples):
    return parsed(engine.process(Samples.of(samples)))


def replay(rules, samples, **settings):
    """Return the events and the skips of a whole file."""
    engine = Engine(plan_of(rules, **settings))
    return run(engine, samples) + parsed(engine.finish()), engine.take_skipped()


def live(records):
    """What a compacted topic keeps of a snapshot's records."""
    return {key: value for key, value in dict(records).items() if value is not None}


def opened(events):
    return [event for event in events if event["type"] == "anomaly.opened"]


def outline(events):
    return [(event["type"].split(".")[1], step_of(event), event.get("reason")) for event in events]
