"""The pages that a person would get for the worker's events."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from worker.relay.outages import Outages, may_join
from worker.relay.received import Received


@dataclass
class Page:
    time_ms: int
    metric: str
    labels: dict[str, str]
    summary: str
    severity: str = "critical"
    """At first."""
    critical_ms: int | None = None
    """When a warning became critical."""
    closed_ms: int | None = None


def pages_of(events: Sequence[Received], wait_ms: int) -> list[Page]:
    """A rack's hosts lie on several partitions, so their silences are joined as by a relay that waits `wait_ms`."""
    events = sorted(events, key=lambda event: event.body.timestamp_ms)
    return sorted([*_incidents(events), *_outages(events, wait_ms)], key=lambda page: page.time_ms)


def _incidents(events: Sequence[Received]) -> Iterator[Page]:
    pages: dict[str, Page] = {}
    for event in events:
        body, page = event.body, pages.get(event.incident_id)
        if page and event.closes:
            page.closed_ms = body.timestamp_ms
        elif page and body.severity != page.severity:
            page.critical_ms = page.critical_ms or body.timestamp_ms
        elif not page and _pages_alone(event):
            pages[event.incident_id] = _page(event, body.timestamp_ms)
            yield pages[event.incident_id]


def _pages_alone(event: Received) -> bool:
    return event.body.severity != "info" and not (event.is_child or event.is_regime or event.closes or may_join(event))


def _outages(events: Sequence[Received], wait_ms: int) -> Iterator[Page]:
    firing: dict[str, Page] = {}
    for time_ms, alerts in _alerts(events, wait_ms):
        by_series = {alert.body.series: alert for alert in alerts}
        for series in firing.keys() - by_series.keys():
            firing.pop(series).closed_ms = time_ms
        for series, alert in by_series.items():
            if series not in firing:
                firing[series] = _page(alert, time_ms)
                yield firing[series]


def _alerts(events: Sequence[Received], wait_ms: int) -> Iterator[tuple[int, list[Received]]]:
    """What the relay's own joining fires whenever that may have changed, on the events' clock."""
    outages = Outages(wait_ms / 1000)
    for event in (*events, None):
        now = event.body.timestamp_ms / 1000 if event else math.inf
        while (due := outages.next_change) < now:
            yield round(due * 1000), outages.alerts(due)
        if event:
            outages.add(event, now)


def _page(event: Received, time_ms: int) -> Page:
    return Page(time_ms, event.body.metric, event.body.labels, event.body.summary, event.body.severity)
