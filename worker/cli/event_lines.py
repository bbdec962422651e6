"""The events of an app's topics, chosen and put into lines."""

import json
import sys
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import typer

from worker.kafka.readers.tail import Tail
from worker.relay.received import Received
from worker.state.selection import Selection
from worker.terminal import moment, printable

_COLOURS = {"info": "cyan", "warning": "yellow", "critical": "red"}


class Filter(NamedTuple):
    """An empty list lets everything through."""

    selection: Selection
    steps: Sequence[str]
    severities: Sequence[str]
    rules: Sequence[str]
    causes: Sequence[str]
    incidents: Sequence[str]

    def passes(self, event: Received) -> bool:
        body = event.body
        incident = body.parent if body.parent in self.incidents else body.incident
        actual = (_step(event), body.severity, body.rule, body.cause, incident)
        has_fields = all(not wanted or value in wanted for wanted, value in zip(self[1:], actual, strict=True))
        return has_fields and self.selection.matches(body.series, body.metric, body.labels)


def chosen_events(tail: Tail, wanted: Filter, follow: bool, if_none: str | None) -> Iterator[Received]:
    """Yield what is there in the order of its time, then the rest as it comes. Say `if_none` if nothing is there."""
    waiting: list[Received] = []
    while True:
        for record in tail.poll():
            try:
                waiting += filter(wanted.passes, [Received.of(record)])
            except ValueError:
                print(f"warning: {record.partition_id} offset {record.offset} is not an event.", file=sys.stderr)
        if tail.has_caught_up:
            if if_none and not waiting:
                print(if_none, file=sys.stderr)
            if_none = None
            yield from _in_order(waiting)
            waiting.clear()
            if not follow:
                return


def nothing_found(since_ms: int | None, is_filtered: bool, follow: bool) -> str:
    wider = ["--since all"] * (since_ms != 0) + ["fewer filters"] * is_filtered
    sentences = [
        "No event matches." if wider else "There is no event yet.",
        f"Try {' or '.join(wider)}." if wider else "",
        "`driftband state list` shows what the worker watches.",
        "Waiting for new ones; Ctrl-C stops." if follow else "",
    ]
    return " ".join(filter(None, sentences))


def as_line(event: Received) -> str:
    body = event.body
    colour = "green" if event.closes else _COLOURS.get(body.severity)
    marks = typer.style(printable(f"{_step(event):7} {body.severity:8}"), fg=colour)
    notes = "".join(f"  ({note})" for note in _notes(event))
    rest = f"{body.cause:8} {'  ' * event.is_child}{body.series}  {body.summary}{notes}"
    return f"{moment(body.timestamp_ms)}Z  {marks} {printable(rest)}"


def as_json(event: Received) -> str:
    """In ASCII, so that it is one line and safe on a terminal whatever was written."""
    return json.dumps(json.loads(event.record.value), separators=(",", ":"))


def _in_order(events: list[Received]) -> list[Received]:
    """By time. Within one moment, a parent's events are followed by its children's."""
    parents = {(event.body.timestamp_ms, event.incident_id): event.body.parent for event in events if event.is_child}
    firsts: dict[tuple[int, str], int] = {}

    def place(event: Received) -> tuple[int, int, bool]:
        time_ms = event.body.timestamp_ms
        parent = parents.get((time_ms, event.incident_id))
        return time_ms, firsts.setdefault((time_ms, parent or event.incident_id), len(firsts)), bool(parent)

    return sorted(events, key=place)


def _notes(event: Received) -> Iterator[str]:
    body = event.body
    if body.action:
        yield f"action: {body.action}"
    if body.children is not None:
        yield f"{body.incident} covers {body.children:,}" if body.children else f"was the parent {body.incident}"
    if body.parent:
        yield f"child of {body.parent}"
    elif body.reason == "unfolded":
        yield "no longer a child"
    if event.is_replay:
        yield "replayed"


def _step(event: Received) -> str:
    return "regime" if event.is_regime else event.body.type.removeprefix("anomaly.")
