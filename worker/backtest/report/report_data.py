"""What the report's page shows. Each list has a budget in bytes, and is filled with what matters most."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np
import orjson

from detectors.kernels.compiling import Records
from worker.backtest.replay.incident_log import STILL_OPEN
from worker.backtest.replay.notable import heaviest_first, weights
from worker.backtest.report.chart_data import chart_of
from worker.backtest.report.terminal import figures
from worker.backtest.scoring.assessment import Assessment
from worker.backtest.scoring.summary import Difference, Result
from worker.backtest.scoring.truth import Fault
from worker.files.tally import malformed_lines, skipped_lines

_SERIES_BYTES, _INCIDENT_BYTES, _KNOWN_BYTES, _DIFFERENCE_BYTES = 2_400_000, 1_900_000, 400_000, 200_000
_CHART_BYTES = 4_200_000
"""With the four above and the page's own code, this keeps a report under 10 MB."""
_BYTES_A_POINT = 28
"""A first guess. Charts that do not fit are drawn again with fewer points."""
_MOST_INCIDENTS = 15_000
"""About as many as their budget holds, so that the events of the rest are not read back."""
_TIMELINE_BINS = 10_000
"""Far more than a screen has bars, so that there is detail to zoom in on."""
_LONGEST_TEXT, _MOST_LISTED = 500, 10
"""These bound the parts that have no budget, and keep one long name from using up a list's."""


def report_data(assessment: Assessment) -> dict[str, Any]:
    summary, outcome = assessment.summary, assessment.outcome
    main = summary.results[0]
    series, malformed = _series(assessment), malformed_lines(summary.input.malformed, summary.input.first_malformed)
    listed, incidents = {row["number"] for row in series}, outcome.findings[0].incidents
    return {
        "input": replace(summary.input, first_malformed=[]),
        "notes": [_cut(note) for note in (*summary.notes[:_MOST_LISTED], *malformed)],
        "skipped": skipped_lines(summary.input.skipped),
        "brokenLimits": summary.broken_limits,
        "recommendation": summary.recommendation,
        "results": list(map(_result, summary.results)),
        "sweep": list(map(_result, summary.sweep)),
        "load": {"rule": _top(main.by_rule), "metric": _top(main.by_metric), "series": _top(main.noisiest)},
        "troubled": len(np.unique(incidents["series"][~incidents["is_parent"]])),
        "timeline": _timeline(incidents, summary.input.from_ms, summary.input.to_ms),
        "series": series,
        "incidents": _within(_INCIDENT_BYTES, _incidents(assessment, listed)),
        "known": _within(_KNOWN_BYTES, _known(assessment, listed)),
        "differences": _within(_DIFFERENCE_BYTES, _differences(summary.results[1:])),
        "differenceCount": sum(side.count for each in summary.results for side in (each.gained, each.lost) if side),
        "charts": _charts(assessment, listed),
    }


def _within(budget: int, rows: Iterable[Any]) -> list[Any]:
    kept = []
    for row in rows:
        text = orjson.dumps(row)
        budget -= len(text) + len("u003c") * text.count(b"<") + 1
        if budget < 0:
            break
        kept.append(row)
    return kept


def _cut(text: str) -> str:
    return text if len(text) <= _LONGEST_TEXT else f"{text[:_LONGEST_TEXT]}…"


def _top(counts: dict[str, int]) -> list[tuple[str, int]]:
    return [(_cut(name), count) for name, count in islice(counts.items(), _MOST_LISTED)]


def _result(result: Result) -> dict[str, Any]:
    return {
        "name": result.name,
        "rate": result.false_alarm_rate,
        "incidents": result.incidents,
        "perDay": result.incidents_per_day,
        "pages": result.pages,
        "pagesPerDay": result.pages_per_day,
        "children": result.children,
        "severities": result.by_severity,
        "regimes": result.regime_changes,
        "scores": result.scores,
        "figures": figures(result),
    }


def _timeline(incidents: Records, from_ms: int, to_ms: int) -> list[list[int]]:
    """Rows of time, severity and count, fine enough for the page to zoom in on."""
    width_ms = max((to_ms - from_ms) // _TIMELINE_BINS, 1)
    times = (
        incidents["opened_ms"] if len(incidents) <= _TIMELINE_BINS else incidents["opened_ms"] // width_ms * width_ms
    )
    cells, counts = np.unique(np.maximum(times, from_ms) * 4 + incidents["severity"], return_counts=True)
    rows: list[list[int]] = np.column_stack([cells // 4, cells % 4, counts]).tolist()
    return rows


def _counted(assessment: Assessment) -> Iterator[tuple[Fault, float]]:
    pairs = zip(assessment.truth.faults, assessment.matching.delays_ms.tolist(), strict=True)
    return (pair for pair in pairs if pair[0].counts)


def _series(assessment: Assessment) -> list[dict[str, Any]]:
    """Those with a chart come first, and the quiet ones last. A count of zero is left out."""
    outcome, main = assessment.outcome, assessment.outcome.findings[0]
    count, incidents = len(outcome.names), main.incidents
    columns = {
        "samples": main.sample_counts["samples"],
        "incidents": np.bincount(incidents["series"], minlength=count),
        "false": np.bincount(
            incidents["series"][assessment.matching.is_false & bool(assessment.truth)], minlength=count
        ),
        "regimes": np.bincount(main.regimes[:, 0], minlength=count),
        "score": np.zeros(count),
        "known": np.zeros(count, int),
        "missed": np.zeros(count, int),
    }
    np.maximum.at(columns["score"], incidents["series"], incidents["score"].astype(float).round(1))
    for fault, delay_ms in _counted(assessment):
        columns["known"][list(fault.series)] += 1
        columns["missed"][list(fault.series)] += np.isnan(delay_ms)
    has_chart = np.isin(np.arange(count), [outcome.numbers[outline.name] for outline in outcome.outlines])
    order = np.lexsort((-columns["regimes"], -columns["score"], -columns["missed"], ~has_chart))
    rows = (
        {"number": number, "name": _cut(outcome.names[number])}
        | {name: column[number].item() for name, column in columns.items() if column[number]}
        for number in order[(columns["samples"] + columns["incidents"])[order] > 0].tolist()
    )
    return _within(_SERIES_BYTES, rows)


def _incidents(assessment: Assessment, listed: set[int]) -> Iterator[list[Any]]:
    """Rows of series, opened, closed, severity, score, cause, rule, summary, whether it is false and whether it paged,
    the rows of its parents, and how many children it has. Pages come first, as a child is shown under one.
    """
    incidents, folds = assessment.outcome.findings[0].incidents, assessment.outcome.findings[0].folds
    children = np.bincount(folds[:, 0], minlength=len(incidents))
    order = heaviest_first(weights(assessment.outcome.findings[0]))
    order = order[np.isin(incidents["series"][order], list(listed))][:_MOST_INCIDENTS]
    rows, parents = {place: row for row, place in enumerate(order.tolist())}, defaultdict(list)
    for parent, child in folds[np.isin(folds, order).all(axis=1)].tolist():
        parents[child].append(rows[parent])
    for place, event in zip(rows, assessment.outcome.openings(0, incidents[order]), strict=True):
        incident = incidents[place]
        series, opened_ms, closed_ms, severity, score = incident[
            ["series", "opened_ms", "closed_ms", "severity", "score"]
        ].item()
        told = event["cause"], event["rule"], _cut(event["summary"])
        yield [
            series,
            opened_ms,
            None if closed_ms == STILL_OPEN else closed_ms,
            severity,
            round(score, 1),
            *told,
            int(assessment.matching.is_false[place]),
            int(incident["has_paged"]),
            parents[place],
            int(children[place]),
        ]


def _known(assessment: Assessment, listed: set[int]) -> Iterator[dict[str, Any]]:
    """The missed ones first."""
    for fault, delay_ms in sorted(_counted(assessment), key=lambda pair: not np.isnan(pair[1])):
        shown = list(islice(filter(listed.__contains__, fault.series), _MOST_LISTED))
        name = fault.name or assessment.outcome.names[(shown or fault.series)[0]]
        yield {
            "name": _cut(name),
            "series": shown,
            "start": fault.start_ms,
            "end": fault.end_ms,
            "delay": delay_ms,
        }


def _differences(results: list[Result]) -> Iterator[dict[str, Any]]:
    for result in results:
        sides: dict[str, Difference | None] = {"gained": result.gained, "lost": result.lost}
        for side, difference in sides.items():
            for each in difference.incidents if difference else ():
                told = {"name": _cut(each.series), "summary": _cut(each.summary), "false": each.is_false}
                yield {"by": result.name, "side": side, "opened": each.timestamp_ms, "severity": each.severity, **told}


def _charts(assessment: Assessment, listed: set[int]) -> list[dict[str, Any]]:
    """All charts have the same number of points, which is lowered until they fit."""
    outcome, main = assessment.outcome, assessment.outcome.findings[0]
    drawn = {outcome.numbers[each.name]: each.points for each in outcome.outlines if len(each.points)}
    labels = defaultdict(list)
    for fault in assessment.truth.faults:
        for series in drawn.keys() & fault.series:
            labels[series].append((fault.start_ms, fault.end_ms))
    wanted = [series for series in drawn if series in listed]
    most = _CHART_BYTES // _BYTES_A_POINT // max(len(wanted), 1)
    while True:
        charts = _within(_CHART_BYTES, (chart_of(one, drawn[one], main, labels[one], most) for one in wanted))
        if len(charts) == len(wanted) or most < 100:
            return charts
        most = most * 2 // 3
