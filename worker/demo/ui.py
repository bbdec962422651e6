"""The UI on the demo's own incidents."""

import threading
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

from worker.settings.service import WorkerSettings
from worker.settings.ui import UiSettings
from worker.ui.service import run_ui


@contextmanager
def serving_ui(worker: WorkerSettings) -> Iterator[str]:
    """Give its address. Start it before the first event, as the built-in broker cannot look up an earlier time."""
    settings, stop = UiSettings.load(app_id=worker.app_id), threading.Event()
    own: dict[str, Any] = {"bootstrap_servers": worker.bootstrap_servers, "kafka": worker.kafka, "http_port": None}
    if "ui_port" not in settings.model_fields_set:
        own["ui_port"] = 0  # A real UI on this machine must not be in the way.
    url = Future[str]()
    with ThreadPoolExecutor(1) as thread:
        ui = thread.submit(run_ui, settings.model_copy(update=own), stop, on_listening=url.set_result)
        try:
            either: list[Future[Any]] = [ui, url]
            wait(either, return_when=FIRST_COMPLETED)
            if ui.done():
                ui.result()
            yield url.result()
        finally:
            stop.set()
    ui.result()
