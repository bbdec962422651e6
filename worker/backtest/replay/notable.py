"""Which series get a chart."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from detectors.kernels.compiling import Floats, Ints, Records
from worker.backtest.replay.outlines import Outlines
from worker.backtest.replay.series_index import SeriesIndex
from worker.backtest.replay.trial import Findings

CHARTS = 300
"""The charts share one budget in bytes, which leaves each of so many about 500 points."""
_NOISIEST, _HEAVIEST = 20, 50
"""More than the report shows at first, so that each of those rows leads to a chart."""


class Outline(NamedTuple):
    standing: tuple[bool, bool, float, bool]
    """Whether it is labelled, whether it has incidents, their highest score, and whether its regime changed."""
    incidents: int
    name: str
    points: Records
    weight: tuple[float, ...] = ()
    """Of the heaviest page that it stands for, if that is among its part's heaviest."""


def weights(findings: Findings) -> Floats:
    """A row for each incident: whether it paged, its severity, its children, how long it lasted, and its score."""
    incidents = findings.incidents
    children = np.bincount(findings.folds[:, 0], minlength=len(incidents))
    lasted_ms = incidents["closed_ms"] - incidents["opened_ms"]
    return np.column_stack([incidents["has_paged"], incidents["severity"], children, lasted_ms, incidents["score"]])


def heaviest_first(rows: Floats) -> Ints:
    return np.lexsort(-rows.T[::-1])


def _heaviest(findings: Findings) -> dict[int, tuple[float, ...]]:
    """The weight of each of the first pages, by series. A parent has no samples, so a child stands for it."""
    rows, folds, series = weights(findings), findings.folds, findings.incidents["series"]
    found: dict[int, tuple[float, ...]] = {}
    for place in heaviest_first(rows)[:_HEAVIEST].tolist():
        for one in (place, *folds[folds[:, 0] == place, 1][:1]) if rows[place, 0] else ():
            found.setdefault(int(series[one]), tuple(rows[place].tolist()))
    return found


def notable_outlines(outlines: Outlines, findings: Findings, series_index: SeriesIndex) -> list[Outline]:
    count, series = len(series_index.numbers), findings.incidents["series"]
    scores, incidents = np.zeros(count), np.bincount(series, minlength=count).tolist()
    np.maximum.at(scores, series, findings.incidents["score"])
    labelled = {one for _, one in series_index.matches} | {
        one for marks in series_index.marks.values() for one, _, _ in marks
    }
    changed, nothing = set(findings.regimes[:, 0].tolist()), findings.sample_counts[:0]
    heaviest = _heaviest(findings)
    ranked = most_notable(
        Outline(
            (one in labelled, incidents[one] > 0, scores[one].item(), one in changed),
            incidents[one],
            name,
            nothing,
            heaviest.get(one, ()),
        )
        for name, one in series_index.numbers.items()
        if findings.sample_counts["samples"][one]
    )
    return [outline._replace(points=outlines.of(series_index.numbers[outline.name])) for outline in ranked]


def most_notable(outlines: Iterable[Outline]) -> list[Outline]:
    """The heaviest pages and the noisiest few have a place whatever their standing."""
    by_name = sorted(outlines, key=lambda outline: outline.name)
    noisiest = sorted((each for each in by_name if each.incidents), key=lambda each: -each.incidents)[:_NOISIEST]
    heaviest = sorted((each for each in by_name if each.weight), key=lambda each: each.weight, reverse=True)
    kept: dict[str, Outline] = {}
    for outline in noisiest + heaviest[:_HEAVIEST] + sorted(by_name, key=lambda each: each.standing, reverse=True):
        if len(kept) < CHARTS:
            kept.setdefault(outline.name, outline)
    return list(kept.values())
