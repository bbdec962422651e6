"""The UI's list and a chart in Chromium, while 10,000 incidents are open."""

import shutil
import statistics
import time
from collections.abc import Iterator

from playwright.sync_api import Browser, sync_playwright

from benchmarks import loads
from benchmarks.contenders import Driftband, Topic
from benchmarks.figures import Result, Target, header, row, spread
from benchmarks.rig import Rig, unique
from deploy.kafka.cluster import HOST, free_ports
from schemas.samples import Sample
from worker.settings.detection import DetectionSettings

SERIES, PARTITIONS = 10_000, 8
HEALTHY_SCRAPES, FAULTY_SCRAPES = 400, 20
PAGES_A_RUN = 3
LIST = Target("Seconds to load the list of 10,000 open pages", "{:.2f}", 1.25, 1, at_most=True)
CHART = Target("Seconds to load an incident's page with its chart", "{:.2f}", 1.25, 1, at_most=True)
"""The requirement is "about a second"."""


class Ui(Driftband):
    _command = "ui"

    def __init__(self, rig: Rig) -> None:
        (port,) = free_ports(1)
        super().__init__(rig, ui_port=port)
        self.name, self.url = "The UI", f"http://{HOST}:{port}/"


def measure(rig: Rig) -> Iterator[Result]:
    if not (chromium := shutil.which("chromium") or shutil.which("google-chrome")):
        print("Left out, as Chromium is not on the PATH.")
        return
    name, plan = unique("faulty"), DetectionSettings.load().plan()
    records = loads.fill(rig.topics, name, PARTITIONS, plan, "json", _scrapes(rig.scaled(SERIES)))
    topic = Topic(name, PARTITIONS, records)
    worker = Driftband(rig).start(topic)
    worker.catch_up()
    worker.shut_down()
    ui = Ui(rig).start(topic, worker.app)
    ui.wait_until(ui.metrics, every=0.2)
    with sync_playwright() as playwright:
        yield from _browse(playwright.chromium.launch(executable_path=chromium), ui, PAGES_A_RUN * rig.runs)


def _browse(browser: Browser, ui: Ui, count: int) -> Iterator[Result]:
    api = browser.new_page().request
    ui.wait_until(lambda: not api.get(f"{ui.url}api/incidents").json()["trouble"], 0.2)
    listed = api.get(f"{ui.url}api/incidents?rows=2000").json()
    paths = [f"incidents/{one['id']}" for one in listed["rows"][:: len(listed["rows"]) // count][:count]]
    shown = [api.get(f"{ui.url}api/{path}/charts").json()["charts"][0]["samples"] for path in paths[:3]]
    header(f"{listed['open']:,} open pages", "Seconds", "The UI's CPU seconds")
    loaded = {
        "A style sheet, for the browser's own time": [_load(browser, ui, "ui.css", "pre") for _ in range(count)],
        "The list": [_load(browser, ui, "", ".row") for _ in range(count)],
        "The list, filtered": [_load(browser, ui, f"?q=gpu={gpu % 8}+gpu_temp", ".row") for gpu in range(count)],
        "An incident, to its first chart": [_load(browser, ui, path, "canvas") for path in paths],
    }
    for what, runs in loaded.items():
        row(what, *(spread(figures, "{:.2f}") for figures in zip(*runs, strict=True)))
    before = ui.progress()
    whole = [api.get(f"{ui.url}api/{path}/charts?patient").json()["charts"][0]["samples"] for path in paths]
    taken = ui.progress().since(before)
    row(f"A whole chart's data, {spread(whole)} samples", *(f"{total / count:.2f}" for total in taken[1:]))
    print(f"\nA first chart has {spread(shown)} samples. The UI holds {ui.resident_bytes() >> 20} MiB.")
    _, lists, _, charts = (statistics.median(seconds for seconds, _ in runs) for runs in loaded.values())
    yield from (LIST.compare(lists), CHART.compare(charts))


def _load(browser: Browser, ui: Ui, path: str, awaited: str) -> tuple[float, float]:
    """With nothing cached, until the element is there. The CPU time is of all that the page then asks for, too."""
    page = browser.new_page()
    before, began = ui.progress(), time.perf_counter()
    page.goto(ui.url + path, wait_until="commit")
    page.wait_for_function("awaited => document.querySelector(awaited)", arg=awaited)
    seconds = time.perf_counter() - began
    page.wait_for_load_state("networkidle")
    page.close()
    return seconds, ui.progress().since(before).cpu_seconds


def _scrapes(series: int) -> Iterator[list[Sample]]:
    """Every series leaps by 30 standard deviations near the end."""
    for number, scrape in enumerate(loads.scrapes(series, HEALTHY_SCRAPES + FAULTY_SCRAPES, dcgm=False)):
        yield scrape if number < HEALTHY_SCRAPES else [one._replace(value=one.value + 60) for one in scrape]
