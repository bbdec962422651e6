"""The demo from start to end."""

import secrets
import time
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from threading import Event

from rich.console import Console
from rich.live import Live

from schemas.formats import Decoder
from schemas.plan import Plan
from schemas.samples import Samples
from worker.backtest import write_report
from worker.demo import screen
from worker.demo.compiling import compiling
from worker.demo.fleet import MINUTE_MS, Fleet
from worker.demo.outcome import outcome_of
from worker.demo.pages import Page, pages_of
from worker.demo.story import MINUTES
from worker.demo.streaming import keyed_records, stream_events
from worker.demo.thresholds import static_pages
from worker.demo.ui import serving_ui
from worker.kafka.client.configuration import Clients
from worker.kafka.client.topics import Topics
from worker.kafka.tools.builtin import builtin_broker
from worker.kafka.tools.cleanup import delete_topics
from worker.logs import configure_logs
from worker.relay.received import Received
from worker.settings.detection import DetectionSettings
from worker.settings.service import WorkerSettings

WIDEST = 110
"""Columns of text, beyond which a line is hard to read."""


def show_demo(
    report: Path, seconds: float, detector: str | None, until_stopped: Callable[[], Event] | None = None
) -> None:
    """With `until_stopped`, the UI is left open at the end, until the flag that it then returns is set."""
    console = Console(highlight=False, markup=False, emoji=False)
    console.width = min(console.width, WIDEST) if console.is_terminal else WIDEST
    plan = DetectionSettings.load(rules="dcgm", detector=detector, format="auto").plan(rekeyed=True)
    fleet = Fleet((int(time.time()) // 60 - MINUTES) * MINUTE_MS)
    scrapes, samples = _prepare(console, plan, fleet)
    with ExitStack() as stack:
        settings = _settings(console, stack)
        stack.callback(delete_topics, Topics(Clients(settings)), f"{settings.app_id}.")
        url = stack.enter_context(serving_ui(settings)) if until_stopped else None
        written = stack.enter_context(ThreadPoolExecutor(1)).submit(write_report, report, [samples], plan, "Demo fleet")
        events = stream_events(stack, settings, plan, scrapes, keyed_records(plan, samples), seconds)
        outcomes = (
            outcome_of(fleet.start_ms, pages) for pages in (_watch(console, fleet, events), static_pages(samples))
        )
        console.print(screen.comparison(fleet.start_ms, *outcomes))
        written.result()
        console.print(f"\nReport: {report.resolve()}", soft_wrap=True)
        if until_stopped:
            stop = until_stopped()
            console.print(f"UI:     {url}\nThe worker still runs, so try the buttons. Ctrl-C ends the demo.")
            stop.wait()
        else:
            console.print("Next:   driftband demo --ui, to open these pages in a browser")


def _prepare(console: Console, plan: Plan, fleet: Fleet) -> tuple[list[list[bytes]], Samples]:
    with compiling(plan) as compiled, console.status("Compiling the detectors, which only the first run does"):
        scrapes = [fleet.scrape(number) for number in range(fleet.scrapes_in(MINUTES))]
        samples = Decoder(plan.format).decode([message for scrape in scrapes for message in scrape], lambda _: None)
        console.print(screen.introduction(len(samples)))
        list(compiled)
    return scrapes, samples


def _settings(console: Console, stack: ExitStack) -> WorkerSettings:
    """Names of its own keep the demo apart from any worker on the same broker."""
    app = f"driftband-demo-{secrets.token_hex(3)}"
    own = {"app_id": app, "input_topics": f"{app}.metrics", "rekey_topic": f"{app}.keyed", "start_from": "earliest"}
    settings = WorkerSettings.load(rekey=True, rekey_wait="5s", **own)
    configure_logs(settings.log_level if "log_level" in settings.model_fields_set else "error")
    if "bootstrap_servers" in settings.model_fields_set:
        where = f"Kafka at {settings.bootstrap_servers}, with topics {app}.* that are deleted at the end."
        console.print(f"Broker: {where}", style="dim", soft_wrap=True)
        return settings
    console.print("Broker: librdkafka's built-in one. Set DRIFTBAND_BOOTSTRAP_SERVERS to use real Kafka.", style="dim")
    return settings.model_copy(update={"bootstrap_servers": stack.enter_context(builtin_broker()), "kafka": {}})


def _watch(console: Console, fleet: Fleet, events: Iterable[Received]) -> list[Page]:
    """A terminal shows the pages as they come. They are drawn anew each time, since partitions do not keep step."""
    seen: list[Received] = []
    pages: list[Page] = []
    with Live(screen.timeline(pages, is_running=True), console=console, transient=True) as live:
        for event in events:
            seen.append(event)
            pages = pages_of(seen, fleet.scrape_ms)
            live.update(screen.timeline(pages, is_running=True))
    console.print(screen.timeline(pages))
    return pages
