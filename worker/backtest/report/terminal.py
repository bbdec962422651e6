"""A backtest's figures as short tables. All that comes from the input is shown as text."""

import sys
from collections.abc import Iterable, Sequence
from itertools import islice
from typing import TextIO

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from schemas.durations import format_duration
from worker.backtest.scoring.summary import Difference, Input, Listed, Result, Summary
from worker.backtest.sources.window import written
from worker.files.tally import malformed_lines, skipped_lines
from worker.terminal import printable

_SHOWN, _CHILDREN_SHOWN = 5, 3
"""Rows of a table, so that a summary fits a screen. The report and --json have more."""
_PIPED_WIDTH = 200
"""A file has no width, and at 80 columns series' names would be folded."""


def print_summary(summary: Summary, file: TextIO) -> None:
    console = Console(file=file, width=None if file.isatty() else _PIPED_WIDTH, highlight=False)
    read, results = summary.input, summary.results
    counts = f"{read.samples:,} samples of {read.series:,} series, {written(read.from_ms)} to {written(read.to_ms)}"
    warm_up = f", after {read.warm_up_samples:,} samples of warm-up" * bool(read.warm_up_samples)
    console.print(Text.assemble((printable(read.name), "bold"), f": {counts}{warm_up}"), soft_wrap=True)
    columns = [figures(result) for result in results]
    rows = [[name, *(column.get(name, "") for column in columns)] for name in columns[-1]]
    _print_table(console, ["", *(result.name for result in results)], rows)
    for result in results[1:]:
        _print_difference(console, f"Gained by {result.name}", result.gained)
        _print_difference(console, f"Lost by {result.name}", result.lost)
    if len(results) == 1 and not summary.sweep:
        _print_load(console, results[0], read.days)
        _print_families(console, results[0])
    if summary.sweep:
        _print_sweep(console, summary.sweep)
    if summary.recommendation:
        console.print(Text(f"\n{summary.recommendation.text}", "bold"), soft_wrap=True)


def print_notes(notes: Sequence[str]) -> None:
    more = [f"... and {len(notes) - 2 * _SHOWN:,} more notes."] * (len(notes) > 2 * _SHOWN)
    for line in (*notes[: 2 * _SHOWN], *more):
        print(printable(line), file=sys.stderr)


def print_left_out(read: Input) -> None:
    print_notes(skipped_lines(read.skipped) + malformed_lines(read.malformed, read.first_malformed))


def figures(result: Result) -> dict[str, str]:
    shown = {
        "Incidents": f"{result.incidents:,}",
        "Incidents a day": _number(result.incidents_per_day),
        "Pages": f"{result.pages:,}",
        "Pages a day": _number(result.pages_per_day),
        "Critical / warning / info": " / ".join(f"{count:,}" for count in reversed(result.by_severity.values())),
        "Regime changes": f"{result.regime_changes:,}",
    }
    if scores := result.scores:
        points, delays = scores.points, (scores.median_time_to_detect_ms, scores.longest_time_to_detect_ms)
        shown |= {
            "Known incidents caught": f"{scores.caught:,} of {scores.known:,}",
            "False incidents": f"{scores.false_incidents:,}",
            "False pages": f"{scores.false_pages:,}",
            "False per series-day": _number(scores.false_per_series_day),
            "Precision": f"{scores.precision:.3f}",
            "Recall": f"{scores.recall:.3f}",
            "F1": f"{scores.f1:.3f}",
            "Time to detect, median / longest": " / ".join("-" if ms is None else format_duration(ms) for ms in delays),
            "Samples TP / FP": f"{points.tp:,} / {points.fp:,}",
            "Samples FN / TN": f"{points.fn:,} / {points.tn:,}",
            "Samples precision / recall / F1": f"{points.precision:.3f} / {points.recall:.3f} / {points.f1:.3f}",
        }
    if result.gained and result.lost:
        shown |= {"Incidents gained": f"{result.gained.count:,}", "Incidents lost": f"{result.lost.count:,}"}
    return shown


def _print_load(console: Console, result: Result, days: float) -> None:
    for title, counts in ("Rule", result.by_rule), ("Metric", result.by_metric), ("Noisiest series", result.noisiest):
        if title == "Metric" and result.noisiest.keys() <= counts.keys():
            continue  # Series with no labels are their metrics.
        rows = [[name, f"{count:,}", _number(count / (days or 1))] for name, count in islice(counts.items(), _SHOWN)]
        _print_table(console, [title, "Incidents", "A day"], rows)


def _print_difference(console: Console, title: str, difference: Difference | None) -> None:
    if difference:
        rows = list(map(_row, difference.incidents[:_SHOWN]))
        _print_table(console, [f"{title}: {len(rows)} of {difference.count:,}", "Opened", ""], rows, numeric=False)


def _print_families(console: Console, result: Result) -> None:
    families, rows = result.families[:_SHOWN], []
    for family in families:
        rows += [_row(family.parent), *(_row(child, "  ") for child in family.children[:_CHILDREN_SHOWN])]
        if family.child_count > _CHILDREN_SHOWN:
            rows.append([f"  and {family.child_count - _CHILDREN_SHOWN:,} more", "", ""])
    _print_table(console, [f"Parents: {len(families)} of {result.parents:,}", "Opened", ""], rows, numeric=False)


def _row(incident: Listed, indent: str = "") -> list[str]:
    summary = incident.summary + " (false)" * bool(incident.is_false)
    return [indent + incident.series, written(incident.timestamp_ms), summary]


def _print_sweep(console: Console, sweep: list[Result]) -> None:
    columns = [figures(result) for result in sweep]
    wanted = "Incidents", "Incidents a day", "Pages a day", "Precision", "Recall", "F1"
    names = [name for name in wanted if name in columns[0]]
    rows = [[result.name, *map(column.__getitem__, names)] for result, column in zip(sweep, columns, strict=True)]
    _print_table(console, ["False-alarm rate", *names], rows)


def _print_table(console: Console, head: list[str], rows: Iterable[list[str]], numeric: bool = True) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for place, name in enumerate(head):
        table.add_column(Text(printable(name)), justify="right" if place and numeric else "left", overflow="fold")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    if table.rows:
        console.print("", table)


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
