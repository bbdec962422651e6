"""Driftband and its peers, each a process on one core, and all watched in the same way: from outside."""

import json
import os
import signal
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from typing import NamedTuple, Protocol, Self

from confluent_kafka import KafkaException, TopicPartition
from prometheus_client.parser import text_string_to_metric_families
from prometheus_client.samples import Sample

from benchmarks import peers
from benchmarks.figures import header, ratio, row, spread
from benchmarks.rig import Rig, unique
from deploy.kafka.cluster import HOST, free_ports

PATIENCE_SECONDS = 900
SESSION_SECONDS = 6
QUICK_SESSION = {"session.timeout.ms": str(SESSION_SECONDS * 1000), "heartbeat.interval.ms": "200"}
LONG_SESSION = {"session.timeout.ms": "60000"}
"""Outlasts a freeze."""
BACKLOG_COMMIT_MS = 1000
"""What Driftband stretches its commits to while records queue up. The peers get the same."""


class Input(Protocol):
    topic: str
    partitions: int
    records: int


@dataclass
class Topic:
    """An `Input` that was filled by other means than a feed."""

    topic: str
    partitions: int
    records: int


class Progress(NamedTuple):
    records: int
    seconds: float
    cpu_seconds: float

    def since(self, earlier: "Progress") -> "Progress":
        return Progress(*(now - then for now, then in zip(self, earlier, strict=True)))

    @property
    def rate(self) -> float:
        return self.records / self.seconds

    @property
    def cpu_per_million(self) -> float:
        return self.cpu_seconds / self.records * 1e6


class Contender:
    name: str
    _group_suffix = ""

    def __init__(self, rig: Rig) -> None:
        self.app = ""
        self._rig = rig
        self._home = rig.folder / unique("contender")
        self._home.mkdir()
        self._process: subprocess.Popen[str] | None = None
        rig.cleanup.callback(self.kill)

    def start(self, feed: Input, app: str | None = None) -> Self:
        """Start a new application, or go on with an earlier one."""
        self.app, self._feed = app or unique("app"), feed
        self._rig.topics.ensure(f"{self.app}.anomalies", 4)
        # It never joins the group, and does not wait for an open transaction.
        self._onlooker = self._rig.topics.clients.consumer(
            {"group.id": self.app + self._group_suffix, "isolation.level": "read_uncommitted"}
        )
        self._rig.cleanup.callback(self._onlooker.close)
        self._launch(feed.topic)
        return self

    def stop(self) -> None:
        """End a run, in whatever way leaves the contender readiest for the next."""
        self.kill()

    def kill(self) -> None:
        if self._process:
            self._process.kill()
            self._process.communicate()
            self._process = None

    def freeze(self) -> None:
        """Halt it while a backlog is sent."""
        assert self._process
        self._process.send_signal(signal.SIGSTOP)

    def work_off(self) -> Progress:
        """Wake it, and time it until all is committed."""
        assert self._process
        frozen = self.progress()
        self._process.send_signal(signal.SIGCONT)
        return self.catch_up()[-1].since(frozen)

    def catch_up(self, records: int | None = None) -> list[Progress]:
        """Wait until so many records are committed, by default all. Returns the progress at each commit."""
        commits: list[Progress] = []

        def is_there() -> bool:
            now = self.progress()
            if now.records > (commits[-1].records if commits else 0):
                commits.append(now)
            return now.records >= (records or self._feed.records)

        self.wait_until(is_there)
        return commits

    def progress(self) -> Progress:
        committed = self._committed()
        user, system = self._about("stat").rpartition(")")[2].split()[11:13]
        return Progress(committed, time.perf_counter(), (int(user) + int(system)) / os.sysconf("SC_CLK_TCK"))

    def resident_bytes(self, peak: bool = False) -> int:
        return 1024 * int(self._about("status").partition("VmHWM:" if peak else "VmRSS:")[2].split()[0])

    def wait_until(self, condition: Callable[[], object], every: float = 0.02) -> None:
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not condition():
            if not self._process or self._process.poll() is not None or time.monotonic() > deadline:
                log = (self._home / "log").read_text()[-3000:]
                raise SystemExit(f"error: {self.name} has ended or is stuck. Its log ends:\n{log}")
            time.sleep(every)

    def _launch(self, topic: str) -> None:
        raise NotImplementedError

    def _committed(self) -> int:
        """It is 0 until the broker has set up the group's coordinator."""
        partitions = [TopicPartition(self._feed.topic, number) for number in range(self._feed.partitions)]
        try:
            return sum(max(partition.offset, 0) for partition in self._onlooker.committed(partitions, 60))
        except KafkaException:
            return 0

    def _spawn(self, command: Sequence[str], variables: Mapping[str, str] | None = None) -> None:
        with (self._home / "log").open("a") as log:
            self._process = subprocess.Popen(
                ["taskset", "--cpu-list", str(self._rig.core), *command],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=self._home,
                env={**inherited_variables(), **(variables or {})},
                text=True,
            )

    def _about(self, file: str) -> str:
        assert self._process
        return Path(f"/proc/{self._process.pid}/{file}").read_text()


class Driftband(Contender):
    """`driftband run`, with its default settings except those given."""

    _command = "run"

    def __init__(self, rig: Rig, detector: str = "calibrated", **settings: object) -> None:
        super().__init__(rig)
        self.name = f"Driftband, {detector}"
        (self._port,) = free_ports(1)
        own = {"bootstrap_servers": rig.bootstrap, "detector": detector, "http_host": HOST, "http_port": self._port}
        self._settings = own | {"log_level": "warning"} | settings

    @property
    def state_topic(self) -> str:
        return f"{self.app}.state.{self._feed.topic}"

    def metrics(self) -> dict[str, list[Sample]]:
        """By name, without the prefix. Empty while the worker does not answer."""
        try:
            with urllib.request.urlopen(f"http://{HOST}:{self._port}/metrics", timeout=30) as answer:
                families = text_string_to_metric_families(answer.read().decode())
        except (OSError, HTTPException):
            return {}
        samples: dict[str, list[Sample]] = {}
        for sample in (sample for family in families for sample in family.samples):
            samples.setdefault(sample.name.removeprefix("driftband_"), []).append(sample)
        return samples

    def metric(self, name: str, **labels: str) -> float:
        """The sum of a metric's samples that have these labels."""
        return sum(sample.value for sample in self.metrics().get(name, ()) if labels.items() <= sample.labels.items())

    def wait_for_partitions(self, count: int) -> None:
        self.wait_until(lambda: self.metric("partitions", state="running") == count, every=0.2)

    def terminate(self) -> None:
        """Have it stop in good order, with a snapshot of every partition."""
        assert self._process
        self._process.terminate()

    def wait_for_exit(self) -> None:
        assert self._process
        self._process.wait(PATIENCE_SECONDS)
        self.kill()

    def shut_down(self) -> None:
        self.terminate()
        self.wait_for_exit()

    def _launch(self, topic: str) -> None:
        settings = self._settings | {"app_id": self.app, "input_topics": topic}
        texts = {name: json.dumps(value) if isinstance(value, dict) else str(value) for name, value in settings.items()}
        variables = {f"DRIFTBAND_{name.upper()}": text for name, text in texts.items()}
        self._spawn([str(Path(sys.executable).with_name("driftband")), self._command], variables)


class Rekey(Driftband):
    _command, _group_suffix = "rekey", ".rekey"


class Streams(Contender):
    """Its JVM outlasts `stop`, and so stays warm."""

    name = "Kafka Streams"

    def __init__(self, rig: Rig, commit_ms: int = BACKLOG_COMMIT_MS, properties: Mapping[str, str] | None = None):
        super().__init__(rig)
        own = {"bootstrap.servers": rig.bootstrap, "commit.interval.ms": commit_ms, "state.dir": "state"}
        self._properties = {**own, **(properties or {})}

    @property
    def state_topic(self) -> str:
        return f"{self.app}-macs-changelog"

    def stop(self) -> None:
        assert self._process and self._process.stdout
        print(file=self._process.stdin, flush=True)
        self._process.stdout.readline()

    def _launch(self, topic: str) -> None:
        if not self._process:
            self._spawn(peers.streams_command())
        assert self._process
        properties = (f"{name}={value}" for name, value in {**self._properties, "application.id": self.app}.items())
        print(topic, *properties, file=self._process.stdin, flush=True)


class Quix(Contender):
    name = "Quix Streams"

    def _launch(self, topic: str) -> None:
        self._spawn([*peers.quix_command(), self._rig.bootstrap, self.app, topic, str(BACKLOG_COMMIT_MS / 1000)])


class Bare(Contender):
    name = "Bare loop"

    def _launch(self, topic: str) -> None:
        command = [sys.executable, "-m", "benchmarks.bare", self._rig.bootstrap, self.app, topic]
        self._spawn(command, {"PYTHONPATH": str(Path(__file__).parent.parent)})


def inherited_variables() -> dict[str, str]:
    """The environment without the user's settings, which would change what is measured."""
    return {name: value for name, value in os.environ.items() if not name.startswith("DRIFTBAND_")}


def steady(commits: list[Progress], after: float = 0) -> Progress:
    """From the first commit past `after` records to the last but one, as the last may have waited for its turn."""
    timed = [commit for commit in commits if commit.records > after]
    if len(timed) < 2:
        raise SystemExit("error: A run was too short to be timed. Raise --scale.")
    return timed[-2 if len(timed) > 2 else -1].since(timed[0])


def show_rates(title: str, runs: Mapping[str, list[Progress]]) -> None:
    header(title, "Samples/s", "CPU seconds per million")
    for name, own in runs.items():
        row(name, spread(run.rate for run in own), spread((run.cpu_per_million for run in own), "{:.2f}"))


def speed_ratio(runs: list[Progress], baselines: list[Progress]) -> float:
    return ratio((run.rate for run in runs), (run.rate for run in baselines))
