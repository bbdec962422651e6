"""Backtests as much of the topics' past as a person will wait for."""

import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from worker.backtest.inputs import prepare
from worker.backtest.pool import cores
from worker.backtest.replay.candidates import Candidate
from worker.backtest.replay.incident_log import STILL_OPEN
from worker.backtest.replay.outcome import Outcome
from worker.backtest.replay.part_replay import Job
from worker.backtest.request import Request
from worker.backtest.scoring.assessment import assess
from worker.backtest.scoring.summary import Summary
from worker.backtest.sources.parts import Part
from worker.backtest.sources.window import Window
from worker.engine.rules.rule_record import SEVERITIES
from worker.engine.samples.clock import DAY_MS, MINUTE_MS
from worker.init.discovery import MetricTopic
from worker.settings.backtest import BacktestSettings
from worker.settings.detection import DetectionSettings

MOST_SAMPLES = 10_000_000
"""Few enough to wait for, though the search for a quieting rule reads them again."""
SHORTEST_MS, LONGEST_MS = 30 * MINUTE_MS, 7 * DAY_MS
"""In less, a detector has hardly warmed up."""


class Page(NamedTuple):
    severity: str
    """The highest that it reached."""
    opening: dict[str, Any]
    source: dict[str, Any]
    """The opening of the incident on a series that it began with: its own, unless it is a parent."""
    is_open: bool
    """At the end of what was read."""


def recent_start(topics: Sequence[MetricTopic]) -> int:
    """Return 0 when all that the topics hold is little enough."""
    samples_a_ms = sum(topic.samples / max(topic.newest_ms - topic.oldest_ms, 1) for topic in topics)
    length_ms = min(max(MOST_SAMPLES / max(samples_a_ms, 1e-9), SHORTEST_MS), LONGEST_MS)
    start_ms = int(min(max(topic.newest_ms for topic in topics), time.time() * 1000) - length_ms) // 1000 * 1000
    return start_ms if start_ms > min(topic.oldest_ms for topic in topics) else 0


class RecentPast:
    """The detectors start cold, as those of a new worker do. Raises DriftbandError."""

    def __init__(
        self, kafka: BacktestSettings, detection: DetectionSettings, topics: Sequence[MetricTopic], start_ms: int
    ) -> None:
        self._window = Window(start_ms, start_ms)
        names = [topic.name for topic in topics if topic.newest_ms >= start_ms] or [topics[0].name]
        inputs = [prepare(Request(topic=name, window=self._window, kafka=kafka, detection=detection)) for name in names]
        self._name, self._parts = ", ".join(names), list[Part](part for one in inputs for part in one.parts)
        self.candidate = inputs[0].candidates[0]

    def replay(self, candidates: Sequence[Candidate]) -> tuple[Summary, list[Page]]:
        """The pages are the first candidate's, in the order of time."""
        with tempfile.TemporaryDirectory(prefix="driftband-") as scratch:
            assessment = assess(self._name, Job(candidates, Path(scratch), self._window), self._parts, cores())
            return assessment.summary, _pages(assessment.outcome)


def _pages(outcome: Outcome) -> list[Page]:
    incidents, folds = outcome.findings[0].incidents, outcome.findings[0].folds
    paged = np.flatnonzero(incidents["has_paged"])
    paged = paged[np.argsort(incidents["opened_ms"][paged], kind="stable")]
    gravest_last = np.lexsort((-folds[:, 1], incidents["severity"][folds[:, 1]]))
    children = dict(folds[gravest_last].tolist())
    sources = np.array([children.get(page, page) for page in paged.tolist()], np.intp)
    severities = [SEVERITIES[severity] for severity in incidents["severity"][paged]]
    openings = (outcome.openings(0, incidents[chosen]) for chosen in (paged, sources))
    return list(map(Page, severities, *openings, (incidents["closed_ms"][paged] == STILL_OPEN).tolist()))
