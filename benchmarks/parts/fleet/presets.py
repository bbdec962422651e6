"""The presets `dcgm` and `node` with a roll-up of each host, on their exporters' own labels, beside the bare loop."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from operator import add

from benchmarks import loads
from benchmarks.contenders import Bare, Driftband, Progress, Topic, show_rates, speed_ratio, steady
from benchmarks.figures import Result, Target
from benchmarks.parts.fleet import node_load
from benchmarks.parts.race import PARTITIONS, SERIES
from benchmarks.rig import Rig, unique
from schemas.samples import Sample
from worker.settings.detection import DetectionSettings

RULES = "{presets: [dcgm, node], defaults: {rollup: true}}"
WARM_SCRAPES, TIMED_SCRAPES = 70, 450
"""The first cover learning the series and the detector's warm-up."""
OUTLASTS_THE_RUNS = {"session.timeout.ms": "600000", "max.poll.interval.ms": "600000"}


def measure(rig: Rig) -> Iterator[Result]:
    (rules := rig.folder / "presets.yaml").write_text(RULES)
    name, plan = unique("presets"), DetectionSettings.load(rules=str(rules)).plan()
    hosts = max(rig.scaled(SERIES) // len(next(scrapes(1, 1))), PARTITIONS)
    load = scrapes(hosts, WARM_SCRAPES + TIMED_SCRAPES)
    fill = partial(loads.fill, rig.topics, name, PARTITIONS, plan, "prometheus-json")
    topic = Topic(name, PARTITIONS, warm := fill(islice(load, WARM_SCRAPES)))
    workers = [Driftband(rig, rules=rules, kafka=OUTLASTS_THE_RUNS) for _ in range(rig.runs)]
    for worker in workers:
        worker.start(topic).catch_up()
        worker.freeze()
    topic.records += fill(load)
    ours, bare = list[Progress](), list[Progress]()
    for worker in workers:
        ours.append(worker.work_off())
        worker.stop()
        bare.append(steady((loop := Bare(rig)).start(topic).catch_up(), after=warm))
        loop.stop()
    print(f"Runs of {topic.records - warm:,} samples of {hosts} hosts\n")
    show_rates("`dcgm,node`", {"Driftband": ours, "Bare loop": bare})
    yield Target("`dcgm,node`, against the bare loop", "{:.2f}", 0.6, 1).compare(speed_ratio(ours, bare))


def scrapes(hosts: int, count: int) -> Iterator[list[Sample]]:
    gpus = loads.scrapes(hosts * loads.GPUS_PER_HOST * len(loads.DCGM_FIELDS), count, dcgm=True)
    return map(add, gpus, node_load.scrapes(hosts, count))
