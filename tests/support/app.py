"""One Driftband app on the tests' broker: its input, its workers, and what it should have published."""

import json
import subprocess
import threading

import numpy as np

from schemas.formats import encode
from schemas.samples import Sample, Samples, Source
from schemas.series import series_name
from tests.support.events import T0_MS
from tests.support.workers import DRIFTBAND, WorkerProcess, WorkerThread
from worker.engine.engine import Engine
from worker.settings.detection import DetectionSettings
from worker.settings.service import WorkerSettings

SCRAPE_MS = 15_000
DETECTOR = "macs"
"""It flags several in a hundred samples of noise, so any lost or repeated stretch of input shows in the events."""
QUICK_CLIENT = {"session.timeout.ms": "2000", "transaction.timeout.ms": "4000"}


class App:
    def __init__(self, kafka, folder, partitions=4, series=24):
        self.kafka = kafka
        self.id = kafka.unique("app")
        self.topic = kafka.create_topic(partitions=partitions)
        self.state_topic = f"{self.id}.state.{self.topic}"
        self.sources = [Source("gpu_temp", (("gpu", "0"), ("host", f"n{number}"))) for number in range(series)]
        self.sent = []
        self.client = dict(QUICK_CLIENT)
        self._folder = folder
        self._random = np.random.default_rng(0)
        self._producer = kafka.producer()
        self._scrapes = 0
        self._processes = []
        self._feeder = None
        self._stop_feeding = threading.Event()

    def scrape(self, count=1):
        """Return the next samples, which `expected` then takes as sent."""
        samples = []
        for scrape in range(self._scrapes, self._scrapes + count):
            values = (60 + 15 * (scrape // 700 % 2) + self._random.normal(size=len(self.sources))).round(2).tolist()
            time_ms = T0_MS + scrape * SCRAPE_MS
            samples += [Sample(source, time_ms, value) for source, value in zip(self.sources, values, strict=True)]
        self._scrapes += count
        self.sent += samples
        return samples

    def send(self, scrapes):
        for sample in self.scrape(scrapes):
            self._producer.produce(self.topic, encode(sample), series_name(*sample.source[:2]))
        assert self._producer.flush(120) == 0

    def start_feeding(self):
        def feed():
            while not self._stop_feeding.wait(0.05):
                self.send(3)

        self._stop_feeding.clear()
        self._feeder = threading.Thread(target=feed, daemon=True)
        self._feeder.start()

    def stop_feeding(self):
        self._stop_feeding.set()
        if self._feeder:
            self._feeder.join()

    def settings(self, **changes):
        usual = {"bootstrap_servers": self.kafka.bootstrap, "app_id": self.id, "input_topics": self.topic}
        return {**usual, "commit_interval": "50ms", **changes}

    def thread(self, detection=None, **changes):
        run = {"run": changes.pop("run")} if "run" in changes else {}
        plan = DetectionSettings.load(**{"detector": DETECTOR, **(detection or {})}).plan(changes.get("rekey", False))
        return WorkerThread(WorkerSettings(**self.settings(kafka=self.client, **changes)), plan, **run)

    def process(self, command="run", **changes):
        settings = self.settings(**{"detector": DETECTOR, "kafka": json.dumps(self.client), **changes})
        self._processes.append(WorkerProcess(self._folder / f"worker-{len(self._processes)}.log", command, **settings))
        return self._processes[-1]

    def catch_up(self, worker):
        worker.wait_until(lambda: self.kafka.is_caught_up(self.id, self.topic), "the input to be committed")

    def event_messages(self):
        return self.kafka.read(f"{self.id}.anomalies") + self.kafka.read(f"{self.id}.regimes")

    def events(self):
        return by_series(message.value() for message in self.event_messages())

    def dead_letters(self):
        return [json.loads(message.value()) for message in self.kafka.read(f"{self.id}.dead-letters")]

    def backtest(self):
        """Return the events that the command gives for all that was sent."""
        samples, events = self._folder / "samples.jsonl", self._folder / "events.jsonl"
        samples.write_bytes(b"\n".join(map(encode, self.sent)))
        command = [DRIFTBAND, "backtest", samples, "--events", events, "--detector", DETECTOR]
        done = subprocess.run(command, cwd=self._folder, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return by_series(events.read_bytes().splitlines())

    def expected(self):
        """The same as `backtest`, without the cost of a process."""
        engine = Engine(DetectionSettings.load(detector=DETECTOR).plan())
        return by_series(event.value for event in engine.process(Samples.of(self.sent)))

    def close(self):
        self.stop_feeding()
        for process in self._processes:
            process.kill()


def by_series(values):
    """Group events as Kafka orders them: by key, within each of the two topics. Silences have a partition apart."""
    grouped = {}
    for value in values:
        event = json.loads(value)
        kind = "silence" if "scope" in event else event["type"].partition(".")[0]
        grouped.setdefault((event["series"], kind), []).append(value)
    return grouped
