"""Notices mistakes of set-up that give poor events and no error."""

import time
from collections.abc import Mapping
from itertools import islice

import structlog

from worker.engine.engine import Engine
from worker.kafka.client.batches import PartitionId
from worker.kafka.detect.memory_warnings import MemoryWarnings
from worker.logs import Every
from worker.metrics import Metrics

log = structlog.get_logger()

PROBES = 64
"""Series of one partition that are looked for in the others, at each check."""
REMIND_SECONDS = 600
"""A mistake lasts until someone mends it, and must not drown the log meanwhile."""


class SetupWarnings:
    def __init__(self, metrics: Metrics) -> None:
        self._metrics = metrics
        self._memory_warnings = MemoryWarnings(metrics)
        self._turn = 0
        self._split_until = 0.0
        self._reminders = Every(REMIND_SECONDS)

    def check(self, engines: Mapping[PartitionId, Engine]) -> None:
        """Look at a few series of one partition. Successive calls work through them all."""
        self._metrics.split_series.set(time.monotonic() < self._split_until)
        self._memory_warnings.check(engines.values())
        filled = [partition_id for partition_id, engine in engines.items() if len(engine)]
        if not filled:
            return
        self._turn += 1
        rounds, index = divmod(self._turn, len(filled))
        engine = engines[filled[index]]
        stride = -(-len(engine) // PROBES)
        names = list(islice(engine.names(), rounds % stride, None, stride))
        if not (engine.plan.rules or engine.plan.preset_rules):
            self._check_for_dcgm(names)
        for other in filled[:index] + filled[index + 1 :]:
            held = engines[other].names()
            if split := next((name for name in names if name in held), None):
                self._report_split(split, filled[index], other)

    def _check_for_dcgm(self, names: list[str]) -> None:
        if not any("dcgm_" in name.partition("{")[0].lower() for name in names):
            return
        if self._reminders.due("dcgm"):
            log.warning(
                "DCGM metrics are arriving with no rules, so counters, error codes and jobs are judged as gauges",
                remedy="Set DRIFTBAND_RULES=dcgm.",
            )

    def _report_split(self, name: str, *partition_ids: PartitionId) -> None:
        self._split_until = time.monotonic() + REMIND_SECONDS
        self._metrics.split_series.set(1)
        if self._reminders.due("split"):
            log.warning(
                "A series arrives on more than one partition, so each sees only part of it",
                series=name,
                partitions=sorted(map(str, partition_ids)),
                remedy="Key the topic by series, or set DRIFTBAND_REKEY=true. `driftband doctor` says more.",
            )
