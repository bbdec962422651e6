"""The demo's text. Times are in UTC, as in the report and the UI."""

from collections.abc import Sequence
from datetime import UTC, datetime

from rich.console import Group, RenderableType
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from schemas.durations import format_duration
from worker.demo.fleet import MINUTE_MS
from worker.demo.outcome import Outcome
from worker.demo.pages import Page
from worker.demo.story import FALL, FAULTS, GPUS, MINUTES, RACKS, SICK
from worker.demo.thresholds import THRESHOLDS

_COLOURS = {"warning": "yellow", "critical": "bold red"}


def introduction(records: int) -> str:
    return (
        f"A simulated fleet of {len(RACKS) * GPUS} GPUs, on {len(RACKS)} hosts in {len(set(RACKS.values()))} racks, "
        f"sends {MINUTES // 60} hours of metrics ({records:,} records) through Kafka to the real worker, "
        f"with the `dcgm` preset. Jobs start, checkpoint, crash and end, and {len(FAULTS)} things go wrong."
    )


def timeline(pages: Sequence[Page], is_running: bool = False) -> RenderableType:
    table = Table.grid(padding=(0, 2))
    for page in pages:
        told = Text.assemble((_place(page), "bold"), (f"  {_course(page)}\n", "dim"), page.summary)
        table.add_row(_clock(page.time_ms), Text(page.severity, _COLOURS[page.severity]), told)
    heading = Text.assemble(("\nDriftband's pages", "bold"), ("  (times are UTC)", "dim"))
    return Group(heading, table, *[Spinner("dots", "The worker is watching")] * is_running)


def comparison(start_ms: int, ours: Outcome, static: Outcome) -> RenderableType:
    table = Table("What happened", "Driftband", "Static alerts", box=None, padding=(0, 2, 0, 0), pad_edge=False)
    for fault, *sides in zip(FAULTS, ours.pages, static.pages, strict=True):
        began_ms = start_ms + fault.start * MINUTE_MS
        table.add_row(f"{_clock(began_ms)}  {fault.name}", *(_verdict(pages, began_ms) for pages in sides))
        if fault is SICK:
            fall_ms = start_ms + FALL * MINUTE_MS
            table.add_row(f"{_clock(fall_ms)}  That GPU falls off the bus", *(_lead(pages, fall_ms) for pages in sides))
    table.add_row("       Jobs on healthy GPUs", *(_needless(side.others) for side in (ours, static)))
    rules = "; ".join(threshold.words for threshold in THRESHOLDS)
    note = f"The static alerts, run on the same samples: {rules}. Those that fire together count as one page."
    return Group("", table, "", Text(note, "dim"))


def _place(page: Page) -> str:
    if host := page.labels.get("Hostname") or page.labels.get("instance"):
        return host
    return f"rack {page.labels['rack']}" if "rack" in page.labels else page.metric


def _course(page: Page) -> str:
    worse = f"critical from {_clock(page.critical_ms)}, " if page.critical_ms else ""
    return f"({worse}{f'over at {_clock(page.closed_ms)}' if page.closed_ms else 'still open'})"


def _verdict(pages: Sequence[Page], began_ms: int) -> Text:
    if not pages:
        return Text("missed", "red")
    delay_ms = pages[0].time_ms - began_ms
    return Text(f"{_count(pages)}, {f'after {format_duration(delay_ms)}' if delay_ms else 'at once'}")


def _lead(pages: Sequence[Page], fall_ms: int) -> str:
    is_early = pages and pages[0].time_ms < fall_ms
    return f"warned {format_duration(fall_ms - pages[0].time_ms)} before" if is_early else "no warning"


def _needless(pages: Sequence[Page]) -> Text:
    if not pages:
        return Text("no page")
    return Text(f"{_count(pages)}: {pages[0].summary}{', …' * (len(pages) > 1)}", "red")


def _count(pages: Sequence[Page]) -> str:
    return f"{len(pages):,} page{'s' * (len(pages) != 1)}"


def _clock(time_ms: int) -> str:
    return datetime.fromtimestamp(time_ms / 1000, UTC).strftime("%H:%M")
