"""Backtests of a topic and of Parquet beside the live worker, each on one core, and how a backtest grows."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from benchmarks import loads
from benchmarks.contenders import Driftband, Progress, inherited_variables, show_rates, speed_ratio, steady
from benchmarks.feed import Feed, time_of
from benchmarks.figures import Result, Target, header, row, spread
from benchmarks.rig import Rig

SERIES, PARTITIONS, SCRAPES = 5000, 4, 600
GROWTH = 10
_SCRAPES_IN_A_GROUP = 200


class Run(NamedTuple):
    whole: Progress
    peak_bytes: int


def measure(rig: Rig) -> Iterator[Result]:
    series = rig.scaled(SERIES)
    yield from _beside_the_worker(rig, series)
    yield from _growth(rig, series)


def _beside_the_worker(rig: Rig, series: int) -> Iterator[Result]:
    """No start-up is timed. The worker is timed from its first commit, and a backtest less one of a single scrape."""
    feed, first = Feed(rig, series, PARTITIONS), Feed(rig, series, PARTITIONS)
    feed.send(feed.noise(SCRAPES))
    first.send(first.noise(1))
    sizes = {SCRAPES: feed, 1: first}
    inputs = {
        "Backtest of the topic": {scrapes: f"--topic={each.topic}" for scrapes, each in sizes.items()},
        "Backtest of Parquet": {scrapes: _parquet(rig, series, scrapes) for scrapes in sizes},
    }
    worker = Driftband(rig)
    runs: dict[str, list[Progress]] = {name: [] for name in ("Live worker", *inputs)}
    for _ in range(rig.runs):
        runs["Live worker"].append(steady(worker.start(feed).catch_up()))
        worker.stop()
        for name, sources in inputs.items():
            whole, start = (_backtest(rig, source, series * scrapes).whole for scrapes, source in sources.items())
            runs[name].append(whole.since(start))
    print(f"{feed.records:,} samples of {series:,} series\n")
    show_rates("Contender", runs)
    live, topic, parquet = runs.values()
    yield Target("A topic backtest against the live worker", "{:.2f}×", 1).compare(speed_ratio(topic, live))
    yield Target("A Parquet backtest against the live worker", "{:.2f}×", 3).compare(speed_ratio(parquet, live))


def _growth(rig: Rig, series: int) -> Iterator[Result]:
    """Whole runs, with the report on."""
    files = {scrapes: _parquet(rig, series, scrapes) for scrapes in (SCRAPES, GROWTH * SCRAPES)}
    runs: dict[int, list[Run]] = {scrapes: [] for scrapes in files}
    for _ in range(rig.runs):
        for scrapes, file in files.items():
            runs[scrapes].append(_backtest(rig, file, series * scrapes, "--report=report.html"))
    print()
    header("Samples, with the report", "Seconds", "CPU seconds", "Peak MiB")
    for scrapes, own in runs.items():
        seconds = (spread((getattr(run.whole, name) for run in own), "{:.1f}") for name in ("seconds", "cpu_seconds"))
        row(f"{series * scrapes:,}", *seconds, spread(run.peak_bytes / 2**20 for run in own))
    short, long = (median(run.whole.seconds for run in own) for own in runs.values())
    yield Target(f"Time for {GROWTH} times the samples", "{:.1f}×", 11, at_most=True).compare(long / short)
    short, long = (median(run.peak_bytes for run in own) for own in runs.values())
    yield Target(f"Memory for {GROWTH} times the samples", "{:.2f}×", 1.5, at_most=True).compare(long / short)


def _parquet(rig: Rig, series: int, scrapes: int) -> str:
    """The feed's series and noise as a long table: a row a sample, and a column a label."""
    path, random = rig.folder / f"{scrapes}.parquet", np.random.default_rng(0)
    sources = [sample.source for sample in next(loads.scrapes(series, 1, dcgm=False))]
    names = pa.Table.from_pylist([{"metric": source.metric, **dict(source.labels)} for source in sources])
    schema = names.schema.append(pa.field("timestamp", pa.timestamp("ms"))).append(pa.field("value", pa.float64()))
    with pq.ParquetWriter(path, schema) as writer:
        for first in range(0, scrapes, _SCRAPES_IN_A_GROUP):
            times = np.array([time_of(scrape) for scrape in range(scrapes)[first : first + _SCRAPES_IN_A_GROUP]])
            named = names.take(np.tile(np.arange(series), len(times)))
            values = random.normal(60, 2, len(named)).round(3)
            writer.write_table(pa.table([*named.columns, times.repeat(series), values], schema=schema))
    return str(path)


def _backtest(rig: Rig, source: str, samples: int, *flags: str) -> Run:
    command = [str(Path(sys.executable).with_name("driftband")), "backtest", source, "--events=events.jsonl", *flags]
    variables = inherited_variables() | {"DRIFTBAND_BOOTSTRAP_SERVERS": rig.bootstrap}
    started, before, peak_kib = time.perf_counter(), os.times(), 0
    pinned = ["taskset", "--cpu-list", str(rig.core), *command]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    with subprocess.Popen(pinned, cwd=rig.folder, env=variables, text=True, **pipes) as process:
        # The peak that the kernel reports at the exit would include this process's own, from before the fork.
        while process.poll() is None:
            with suppress(OSError, IndexError):
                peak_kib = int(Path(f"/proc/{process.pid}/status").read_text().partition("VmHWM:")[2].split()[0])
            time.sleep(0.01)
        told = process.communicate()[0]
    if process.returncode or f": {samples:,} samples" not in told:
        raise SystemExit(f"error: The backtest of {source} did not replay {samples:,} samples:\n{told}")
    after = os.times()
    cpu_seconds = after.children_user + after.children_system - before.children_user - before.children_system
    return Run(Progress(samples, time.perf_counter() - started, cpu_seconds), 1024 * peak_kib)
