"""A real Prometheus on loopback that scrapes nothing, and takes remote write."""

import json
import subprocess
import time
from urllib.parse import urlencode
from urllib.request import ProxyHandler, Request, build_opener

import cramjam

from deploy.kafka.cluster import free_ports
from schemas.formats.parsing.protobuf import write_request
from tests.support.tools import require_program
from tests.support.waiting import wait_until

KEEPS_HISTORY = ("--storage.tsdb.min-block-duration=1000d", "--storage.tsdb.max-block-duration=1000d")
"""With these it takes samples of any age."""


class PrometheusServer:
    def __init__(self, folder, *flags, prefix=""):
        self._program = require_program("prometheus")
        (self.port,) = free_ports(1)
        self.url = f"http://127.0.0.1:{self.port}{prefix}"
        self.write_url = f"{self.url}/api/v1/write"
        self._folder = folder / f"prometheus-{self.port}"
        self._folder.mkdir()
        (self._folder / "prometheus.yml").write_text("")
        self._flags = [*flags, f"--web.external-url={self.url}", f"--web.listen-address=127.0.0.1:{self.port}"]
        self.start()

    def start(self, *flags):
        """Further flags are for those that the tests' own requests cannot follow, such as TLS."""
        files = ["--config.file=prometheus.yml", "--storage.tsdb.path=data", "--web.enable-remote-write-receiver"]
        log = self._folder / "log"
        with log.open("wb") as output:
            command = [self._program, *files, *self._flags, *flags]
            self._process = subprocess.Popen(command, cwd=self._folder, stdout=output, stderr=output)
        wait_until(lambda: "Server is ready" in log.read_text(), f"Prometheus (see {log})")

    def write(self, samples):
        request, entries = write_request()(), {}
        for source, time_ms, value in samples:
            if source not in entries:
                labels = sorted([("__name__", source.metric), *source.labels])
                entries[source] = request.timeseries.add(labels=[{"name": n, "value": v} for n, v in labels])
            entries[source].samples.add(value=value, timestamp=time_ms)
        self._ask("write", bytes(cramjam.snappy.compress_raw(request.SerializeToString())))

    def query(self, expression, time_ms=None):
        form = {"query": expression, "time": time_ms / 1000 if time_ms else time.time()}
        return json.loads(self._ask("query", urlencode(form).encode()))["data"]["result"]

    def query_each_second(self, expression, start_ms, end_ms):
        form = {"query": expression, "start": start_ms // 1000, "end": end_ms // 1000, "step": 1}
        return json.loads(self._ask("query_range", urlencode(form).encode()))["data"]["result"]

    def version(self):
        return json.loads(self._ask("status/buildinfo", None))["data"]["version"]

    def points(self, selector):
        """Each sample of the day around now, by its time."""
        found = self.query(f"{selector}[1d]", 1000 * time.time() + 3_600_000)
        assert len(found) <= 1, [one["metric"] for one in found]
        return {round(1000 * at): float(value) for one in found for at, value in one["values"]}

    def close(self):
        self._process.kill()
        self._process.wait()

    def _ask(self, route, body):
        with build_opener(ProxyHandler({})).open(Request(f"{self.url}/api/v1/{route}", body), timeout=60) as answer:
            return answer.read()
