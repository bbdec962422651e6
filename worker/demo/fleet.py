"""The story's A100s, as dcgm-exporter, Prometheus and prometheus-kafka-adapter report them. The story repeats."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import orjson

from worker.demo.story import ALL, CRASHING, DEAD, FALL, GPUS, HUNG, MINUTES, OUTAGE, RACKS, SICK, Job, schedule

MINUTE_MS = 60_000
TEMPERATURE, XID, REQUESTS = "DCGM_FI_DEV_GPU_TEMP", "DCGM_FI_DEV_XID_ERRORS", "api_requests_per_second"

_IDLE_WATTS, _IDLE_MHZ, _FULL_MHZ = 55, 210, 1410
_LOADING_MINUTES, _CHECKPOINT_MINUTES = 2, 2
_WARMING_MINUTES = 0.7
_USUAL_REQUESTS = 840

# The course of a real GPU, at some shares of the 70 hours from its loss of cooling to its XID 79: GPU 3 of ggpu129 in
# January 2026, in Bidollahkhani, Nordsiek and Kunkel's GWDG GPU Node Telemetry Dataset (doi:10.5281/zenodo.19052367).
_COURSE = (0, 0.04, 0.3, 0.5, 0.68, 0.72, 1)
_SICK_DEGREES = (48, 78, 79, 84, 84, 90, 95)
_SICK_PAUSED_DEGREES = 60.0
_SICK_MHZ = (1410, 1230, 850, 240, 225, 150, 105)
_SICK_WATTS = (260, 238, 203, 150, 150, 150, 133)
_PEERS_LOAD = (1, 1, 0.92, 0.43, 0.41, 0.39, 0.22)
"""They wait for it."""

_Reading = tuple[str, dict[str, str], float]


class _Gpu(NamedTuple):
    utilisation: float
    watts: float
    mhz: float
    tensor: float
    degrees: float | None = None
    """Unless it follows from the power."""


class Fleet:
    def __init__(self, start_ms: int, scrape_ms: int = MINUTE_MS, seed: int = 0) -> None:
        self.start_ms, self.scrape_ms = start_ms, scrape_ms
        self._random = np.random.default_rng(seed)
        self._jobs: dict[tuple[str, int], list[Job]] = {(host, gpu): [] for host in RACKS for gpu in ALL}
        for job in schedule(self._random):
            for gpu in job.gpus:
                self._jobs[job.host, gpu].append(job)
        self._inlets = {place: self._random.uniform(19, 25) for place in self._jobs}
        self._degrees_a_watt = {place: self._random.uniform(0.09, 0.11) for place in self._jobs}
        self._degrees = {place: self._settled(place, _IDLE_WATTS) for place in self._jobs}
        self._warming = -math.expm1(-scrape_ms / MINUTE_MS / _WARMING_MINUTES)
        self._fallen = _Gpu(100, _SICK_WATTS[-1], _SICK_MHZ[-1], 0, _SICK_DEGREES[-1])

    def time_ms(self, scrape: int) -> int:
        return self.start_ms + scrape * self.scrape_ms

    def scrapes_in(self, minutes: int) -> int:
        return minutes * MINUTE_MS // self.scrape_ms

    def scrape(self, scrape: int) -> list[bytes]:
        """Return one scrape's messages. Call it for each in turn."""
        time = datetime.fromtimestamp(self.time_ms(scrape) // 1000, UTC).strftime("%Y-%m-%dT%H:%M:%SZ")
        return [
            orjson.dumps(
                {"labels": {"__name__": name, **labels}, "name": name, "timestamp": time, "value": f"{value:g}"}
            )
            for name, labels, value in self._readings(scrape * self.scrape_ms / MINUTE_MS % MINUTES)
        ]

    def _readings(self, minute: float) -> Iterator[_Reading]:
        requests = self._requests(minute)
        yield REQUESTS, OUTAGE.labels, round(requests)
        for host, rack in RACKS.items():
            target = {"job": "dcgm-exporter", "instance": f"{host}:9400", "rack": rack}
            is_up = not DEAD.strikes(minute, rack=rack)
            yield "up", target, is_up
            for gpu in range(GPUS * is_up):
                labels = {"Hostname": host, "gpu": str(gpu), "UUID": f"GPU-{host[-2:]}{gpu}", "modelName": "A100"}
                yield from self._fields((host, gpu), labels | target, minute, requests)

    def _requests(self, minute: float) -> float:
        if OUTAGE.strikes(minute, **OUTAGE.labels):
            return 0
        return _USUAL_REQUESTS * (1 + 0.15 * math.sin(2 * math.pi * minute / MINUTES)) * self._random.normal(1, 0.03)

    def _fields(
        self, place: tuple[str, int], labels: dict[str, str], minute: float, requests: float
    ) -> Iterator[_Reading]:
        job = next((job for job in self._jobs[place] if job.start <= minute < job.stop), None)
        has_fallen = minute >= FALL and SICK.strikes(minute, **labels)
        gpu = self._fallen if has_fallen else self._gpu(job, labels, minute, requests)
        if job:
            labels = labels | {"namespace": "ml", "pod": job.pod}
        settled = gpu.degrees or self._settled(place, gpu.watts)
        self._degrees[place] += (settled - self._degrees[place]) * self._warming
        # The exporter repeats the last readings of a GPU that has fallen, and the last XID of any.
        yield TEMPERATURE, labels, round(settled if has_fallen else self._random.normal(self._degrees[place], 0.5))
        yield "DCGM_FI_DEV_POWER_USAGE", labels, round(gpu.watts, 1)
        yield "DCGM_FI_DEV_GPU_UTIL", labels, round(gpu.utilisation)
        yield "DCGM_FI_DEV_SM_CLOCK", labels, 15 * round(gpu.mhz / 15)
        yield "DCGM_FI_PROF_PIPE_TENSOR_ACTIVE", labels, round(gpu.tensor, 3)
        has_crashed = minute >= CRASHING.stop and place == (CRASHING.host, CRASHING.gpus[0])
        yield XID, labels, 79 if has_fallen else 31 * has_crashed

    def _gpu(self, job: Job | None, labels: dict[str, str], minute: float, requests: float) -> _Gpu:
        if job is None:
            return _Gpu(0, self._random.normal(_IDLE_WATTS, 1), _IDLE_MHZ, 0)
        if HUNG.strikes(minute, **labels):  # Its ranks spin on a collective that never ends.
            return _Gpu(100, self._random.normal(90, 2), _FULL_MHZ, 0)
        if _pauses(job, minute):
            degrees = _SICK_PAUSED_DEGREES if SICK.strikes(minute, **labels) else None
            return _Gpu(0, self._random.normal(_IDLE_WATTS + 12, 2), _FULL_MHZ, 0, degrees)
        if job.is_serving:
            return self._working(job, 0.7 * requests / _USUAL_REQUESTS)
        if minute < SICK.start or job.host != SICK.labels["Hostname"]:
            return self._working(job, 1)
        degrees, mhz, watts, load = (
            float(np.interp((minute - SICK.start) / (FALL - SICK.start), _COURSE, course))
            for course in (_SICK_DEGREES, _SICK_MHZ, _SICK_WATTS, _PEERS_LOAD)
        )
        if not SICK.strikes(minute, **labels):
            return self._working(job, load)
        watts, mhz = (self._random.normal(1, 0.03, 2) * (watts, mhz)).tolist()
        return self._working(job, 1)._replace(watts=watts, mhz=min(mhz, _FULL_MHZ), degrees=degrees)

    def _working(self, job: Job, load: float) -> _Gpu:
        utilisation, power, tensor = (load * self._random.normal(1, (0.025, 0.05, 0.1))).tolist()
        watts = _IDLE_WATTS + (job.watts - _IDLE_WATTS) * power + self._random.normal()
        capped_mhz = 3 * max(watts - 380, 0)  # Near its limit of 400 W, it gives up some clock.
        return _Gpu(min(96 * utilisation, 100), min(watts, 405), _FULL_MHZ - capped_mhz, 0.4 * tensor)

    def _settled(self, place: tuple[str, int], watts: float) -> float:
        return self._inlets[place] + self._degrees_a_watt[place] * watts


def _pauses(job: Job, minute: float) -> bool:
    """Whether the job is loading its data, or writing a checkpoint."""
    age = minute - job.start
    return age < _LOADING_MINUTES or bool(job.checkpoint_every and age % job.checkpoint_every < _CHECKPOINT_MINUTES)
