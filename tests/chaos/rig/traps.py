"""Kafka clients that stop or kill their own process between two steps of a commit, a snapshot or a restore.

They wrap the client library, so the worker has no hooks for them. A trap is a file that names a step and a signal.
"""

import json
import random
import signal
import threading
import time
from pathlib import Path

import confluent_kafka

from schemas.feedback import CLOSING
from schemas.snapshots import MANIFEST_KEY
from worker.kafka.client.transactions import FLUSH_SECONDS

COMMIT_STEPS = ("commit-starting", "offsets-sent", "records-written", "commit-in-flight", "commit-done")
SNAPSHOT_STEPS = ("snapshot-begun", "series-written", "manifest-written")
RESTORE_STEPS = ("restore-starting", "snapshot-read", "replaying")
ARMED, SPRUNG = "trap", "trap.sprung"
"""Files in the worker's directory."""


def manifests_topic(state_topic):
    """Compaction drops old manifests, so each is copied here, in its own transaction. They say when rules changed.

    The closings by feedback go there too, under the offset of the next input record, to show their order among them.
    """
    return state_topic.replace(".state.", ".manifests.")


def _reach(step, before=None, after_seconds=0):
    try:
        wanted, name = Path(ARMED).read_text().split()
        if wanted != step:
            return
        Path(ARMED).rename(f"{ARMED}.taken")
    except FileNotFoundError:
        return
    try:
        if before:
            before()
    finally:
        # A fenced producer raises when it is flushed, and the fault that set the trap still waits for it.
        if after_seconds:
            threading.Timer(after_seconds, _spring, [name]).start()
        else:
            _spring(name)


def _spring(name):
    Path(SPRUNG).touch()
    signal.raise_signal(signal.Signals[name])  # Sent to the process, it could let this thread run on.


def _is_state(partitions):
    return any(".state." in partition.topic for partition in partitions)


class Producer(confluent_kafka.Producer):
    def begin_transaction(self):
        _reach("commit-starting")
        super().begin_transaction()

    def send_offsets_to_transaction(self, *arguments):
        super().send_offsets_to_transaction(*arguments)
        _reach("offsets-sent")

    def produce(self, topic, value, key, partition, **options):
        is_manifest = ".state." in topic and key == MANIFEST_KEY
        if is_manifest:
            _reach("series-written", self._deliver)
        super().produce(topic, value, key, partition, **options)
        if is_manifest:
            super().produce(manifests_topic(topic), value, key, partition)
            _reach("manifest-written", self._deliver)
        elif topic.endswith(".anomalies") and json.loads(value).get("reason") in CLOSING:
            source = dict(options["headers"])
            log = f"{topic.removesuffix('anomalies')}manifests.{source['ce_sourcetopic']}"
            super().produce(log, value, str(int(source["ce_sourceoffset"]) + 1), int(source["ce_sourcepartition"]))
        elif ".state." in topic:
            _reach("snapshot-begun", self._deliver)

    def commit_transaction(self, *arguments):
        _reach("records-written", self._deliver)
        _reach("commit-in-flight", self._deliver, after_seconds=random.uniform(0.0001, 0.005))
        super().commit_transaction(*arguments)
        _reach("commit-done")

    def _deliver(self):
        """In slices that are short enough for a fenced producer, as the worker's own are."""
        deadline = time.monotonic() + 5
        while self.flush(FLUSH_SECONDS) and time.monotonic() < deadline:
            pass


class Consumer(confluent_kafka.Consumer):
    _sought = frozenset()

    def incremental_assign(self, partitions):
        if _is_state(partitions):
            _reach("restore-starting")
        super().incremental_assign(partitions)

    def incremental_unassign(self, partitions):
        super().incremental_unassign(partitions)
        if _is_state(partitions):
            _reach("snapshot-read")

    def seek(self, partition):
        super().seek(partition)
        self._sought |= {partition.partition}

    def consume(self, *arguments):
        messages = super().consume(*arguments)
        if self._sought and (started := self._sought & {message.partition() for message in messages}):
            self._sought -= started
            _reach("replaying")
        return messages
