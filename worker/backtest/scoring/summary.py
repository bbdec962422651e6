"""A backtest's figures. `--json` prints these fields, so their names are promised."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from detectors.kernels.compiling import Records
from worker.backtest.labels.spans import Spans
from worker.backtest.replay.outcome import Outcome
from worker.backtest.scoring.matching import Matching, Scores, score
from worker.backtest.scoring.truth import Truth
from worker.engine.rules.rule_record import SEVERITIES

NOISIEST = 10
LISTED = 100
LISTED_PARENTS = LISTED_CHILDREN = 10
"""These bound the lists of a result, so that --json stays small whatever the fleet. --events has every incident."""


@dataclass(frozen=True)
class Input:
    name: str
    from_ms: int
    to_ms: int
    days: float
    series: int
    samples: int
    warm_up_samples: int
    skipped: dict[str, int]
    malformed: int
    first_malformed: list[str]


@dataclass(frozen=True)
class Listed:
    series: str
    timestamp_ms: int
    severity: str
    summary: str
    is_false: bool | None
    """None without labels."""


@dataclass(frozen=True)
class Difference:
    """The incidents of one side during which the other had none open on that series. Lists the highest scores."""

    count: int
    incidents: list[Listed]


@dataclass(frozen=True)
class Family:
    parent: Listed
    child_count: int
    children: list[Listed]
    """The first to open."""


@dataclass(frozen=True)
class Result:
    name: str
    incidents: int
    incidents_per_day: float
    regime_changes: int
    by_severity: dict[str, int]
    by_rule: dict[str, int]
    by_metric: dict[str, int]
    noisiest: dict[str, int]
    scores: Scores | None
    gained: Difference | None
    lost: Difference | None
    false_alarm_rate: float | None
    """In a sweep."""
    pages: int = 0
    """Incidents that were at some time above `info` with no parent."""
    pages_per_day: float = 0.0
    parents: int = 0
    children: int = 0
    families: list[Family] = field(default_factory=list)
    """The parents with most children."""


@dataclass(frozen=True)
class Recommendation:
    budget_per_day: float
    false_alarm_rate: float | None
    """None when no rate keeps to the budget."""
    text: str


@dataclass
class Summary:
    input: Input
    results: list[Result]
    """The main settings first, then those compared."""
    sweep: list[Result]
    notes: list[str]
    recommendation: Recommendation | None = None
    broken_limits: list[str] = field(default_factory=list)
    schema: int = 1


def summarize(name: str, outcome: Outcome, truth: Truth, matchings: list[Matching]) -> Summary:
    results = [_result(outcome, truth, matchings, number) for number in range(len(matchings))]
    return Summary(
        _input(name, outcome),
        [result for result in results if result.false_alarm_rate is None],
        [result for result in results if result.false_alarm_rate is not None],
        list(dict.fromkeys(truth.notes() + outcome.tally.notes)),
    )


def _input(name: str, outcome: Outcome) -> Input:
    extent, tally, window, main = outcome.extent, outcome.tally, outcome.job.window, outcome.findings[0]
    judged = main.sample_counts[main.sample_counts["samples"] > 0]
    from_ms, to_ms = max(window.from_ms, extent.first_ms), min(window.to_ms, extent.last_ms)
    if len(judged):
        from_ms, to_ms = int(judged["first_ms"].min()), int(judged["last_ms"].max())
    counts = len(judged), extent.reported, extent.replayed - extent.reported
    skipped = _largest_first(tally.skipped + main.skipped)
    return Input(name, from_ms, to_ms, outcome.days, *counts, skipped, tally.malformed, tally.examples)


def _result(outcome: Outcome, truth: Truth, matchings: list[Matching], number: int) -> Result:
    candidate, findings = outcome.job.candidates[number], outcome.findings[number]
    incidents, is_compared = findings.incidents, number > 0 and candidate.swept_rate is None
    series, counts = np.unique(incidents["series"][~incidents["is_parent"]], return_counts=True)
    by_series = Counter({outcome.names[one]: count for one, count in zip(series, counts.tolist(), strict=True)})
    severities = np.bincount(incidents["severity"], minlength=len(SEVERITIES)).tolist()
    pages, matching = int(incidents["has_paged"].sum()), matchings[number] if truth else None
    return Result(
        candidate.name,
        len(incidents),
        len(incidents) / (outcome.days or 1),
        len(findings.regimes),
        dict(zip(SEVERITIES, severities, strict=True)),
        _largest_first(findings.by_rule),
        _largest_first(findings.by_metric),
        _largest_first(by_series, NOISIEST),
        score(truth, matching, findings) if matching else None,
        _difference(outcome, number, 0, matching) if is_compared else None,
        _difference(outcome, 0, number, matchings[0] if truth else None) if is_compared else None,
        candidate.swept_rate,
        pages,
        pages / (outcome.days or 1),
        int(incidents["is_parent"].sum()),
        len(np.unique(findings.folds[:, 1])),
        _families(outcome, number, matching),
    )


def _families(outcome: Outcome, number: int, matching: Matching | None) -> list[Family]:
    findings = outcome.findings[number]
    parents = np.flatnonzero(findings.incidents["is_parent"])
    counts = np.bincount(findings.folds[:, 0], minlength=len(findings.incidents))
    families = []
    for parent in parents[np.argsort(-counts[parents], kind="stable")[:LISTED_PARENTS]]:
        children = np.sort(findings.folds[findings.folds[:, 0] == parent, 1])[:LISTED_CHILDREN]
        first, *others = _listed(outcome, number, np.append(parent, children), matching)
        families.append(Family(first, int(counts[parent]), others))
    return families


def _difference(outcome: Outcome, ours: int, theirs: int, matching: Matching | None) -> Difference:
    own, other = outcome.findings[ours].incidents, outcome.findings[theirs].incidents
    alone = np.flatnonzero(~Spans(*_spans(other)).touch(*_spans(own)))
    top = alone[np.argsort(-own["score"][alone], kind="stable")[:LISTED]]
    return Difference(len(alone), _listed(outcome, ours, top, matching))


def _listed(outcome: Outcome, number: int, places: Records, matching: Matching | None) -> list[Listed]:
    own = outcome.findings[number].incidents
    return [
        Listed(
            event["series"],
            event["timestamp_ms"],
            SEVERITIES[own["severity"][index]],
            event["summary"],
            bool(matching.is_false[index]) if matching else None,
        )
        for index, event in zip(places, outcome.openings(number, own[places]), strict=True)
    ]


def _spans(incidents: Records) -> tuple[Records, Records, Records]:
    return incidents["series"], incidents["opened_ms"], incidents["closed_ms"]


def _largest_first(counts: Counter[str], most: int | None = None) -> dict[str, int]:
    return dict(sorted(counts.items(), key=lambda item: (-item[1], item[0]))[:most])
