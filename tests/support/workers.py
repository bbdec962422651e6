"""Workers under test: as processes, to be killed, or as threads, which start faster."""

import json
import os
import signal
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from tests.support.commands import variables
from tests.support.waiting import wait_until
from tests.support.web import get
from worker.kafka.service import run_worker
from worker.metrics import Metrics

DRIFTBAND = str(Path(sys.executable).with_name("driftband"))


class WorkerProcess:
    """`driftband run`, or another command. Settings are named as their variables, without the prefix."""

    def __init__(self, log, command="run", **settings):
        self.log = log
        environment = {**os.environ, **variables({"http_host": "127.0.0.1", "http_port": 0, **settings})}
        with log.open("wb") as output:
            self.process = subprocess.Popen(
                [DRIFTBAND, command], env=environment, cwd=log.parent, stdout=output, stderr=output
            )

    def logged(self, text=""):
        """Return the log's entries whose message holds the text."""
        entries = (json.loads(line) for line in self.log.read_text().split("\n")[:-1] if line.startswith("{"))
        return [entry for entry in entries if text in entry["event"]]

    def wait_until(self, condition, what, seconds=60):
        def alive_and_true():
            assert self.process.poll() is None, f"The worker exited:\n{self.log.read_text()}"
            return condition()

        return wait_until(alive_and_true, f"{what} (see {self.log})", seconds)

    def get(self, path):
        return get(self.wait_until(lambda: self.logged("Serving"), "the HTTP port")[0]["port"], path)

    def metric(self, name, **labels):
        # The parser is slow, and waits call this often.
        lines = [line for line in self.get("/metrics")[1].splitlines() if line.startswith(f"driftband_{name}")]
        return _total(text_string_to_metric_families("\n".join(lines)), name, labels)

    def send_signal(self, number):
        self.process.send_signal(number)

    def stop(self, number=signal.SIGTERM):
        self.send_signal(number)
        assert self.process.wait(60) == 0, self.log.read_text()

    def kill(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()


class WorkerThread:
    """As a context manager it stops at the end, and raises what the worker raised."""

    def __init__(self, settings, plan, run=run_worker):
        self._stop = threading.Event()
        self._metrics = Metrics()
        pool = ThreadPoolExecutor(1)
        self._result = pool.submit(run, settings, plan, self._stop, self._metrics)
        pool.shutdown(wait=False)

    @property
    def has_ended(self):
        return self._result.done()

    def metric(self, name, **labels):
        return _total(self._metrics.registry.collect(), name, labels)

    def wait_until(self, condition, what, seconds=60):
        def alive_and_true():
            assert not self._result.done(), self._result.result()
            return condition()

        return wait_until(alive_and_true, what, seconds)

    def stop(self):
        self._stop.set()
        self._result.result(60)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.stop()


def _total(families, name, labels):
    samples = (sample for family in families for sample in family.samples if sample.name == f"driftband_{name}")
    return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())
