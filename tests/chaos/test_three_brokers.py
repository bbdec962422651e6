"""A little of `make chaos`, and requests that go unanswered. They share a module, and so one start of the brokers."""

import threading
from contextlib import ExitStack, closing, contextmanager, suppress

import pytest
from confluent_kafka import Consumer, TopicPartition

from schemas.errors import DriftbandError
from tests.chaos.faults import Fault
from tests.chaos.rig.deployment import STUCK_SECONDS
from tests.chaos.run import Run
from tests.support.waiting import wait_until
from tests.support.workers import WorkerProcess
from worker.health import Step
from worker.kafka.client import offsets
from worker.kafka.client.batches import PartitionId
from worker.kafka.client.configuration import Clients
from worker.kafka.client.errors import RejoinError
from worker.kafka.client.topics import Topics
from worker.kafka.client.transactions import Transactions
from worker.kafka.readers.ranges import committed_ranges
from worker.kafka.tools.stored import wait_for
from worker.metrics import Metrics
from worker.settings.kafka import KafkaSettings

LANES = {
    "classic": [
        [Fault("kill", "a", 0, "manifest-written"), Fault("change rules", "b", 1), Fault("lose answers", "c", 0.2)],
        [Fault("freeze", "c", 1, "commit-starting"), Fault("kill", "b", 0, "snapshot-read"), Fault("reload", "a", 1)],
    ],
    "consumer": [
        [Fault("kill group coordinator", "a", 0), Fault("reload", "c", 0, "manifest-written")],
        [Fault("kill", "a", 0, "commit-in-flight"), Fault("scale up", "a", 0)],
        [Fault("freeze", "b", 0, "series-written"), Fault("cut connections", "c", 0.2)],
    ],
}


@pytest.mark.parametrize("protocol", LANES)
def test_events_and_state_equal_a_replay_without_faults(brokers, tmp_path, protocol):
    run = Run(protocol, 0, [LANES[protocol]]).perform(brokers, tmp_path)
    assert run.has_passed, run.failure()
    assert run.verdict.closings and run.verdict.rule_changes, run.report()


def test_a_commit_that_is_left_waiting_does_not_end_with_some_of_its_records(brokers):
    topic = brokers.kafka.create_topic()
    clients = Clients(KafkaSettings(bootstrap_servers=brokers.proxied, kafka={"client.id": "stalled"}))
    step = Step("detect", Metrics(), threading.Event())
    transactions = Transactions(clients, topic, step)
    transactions.start()

    def records(network):
        yield topic, b"delivered", None, 0, None
        wait_until(lambda: not transactions._producer.flush(0.1), "the first record")
        network.enter_context(brokers.proxy.stall("stalled"))
        step.stop.set()
        yield topic, b"held up", None, 0, None

    with closing(clients.consumer({"group.id": topic})) as consumer, ExitStack() as network:
        with pytest.raises(RejoinError, match="did not commit in time"):
            transactions.commit([TopicPartition(topic, 0, 1)], consumer.consumer_group_metadata(), records(network))
        transactions.close()
    wait_until(lambda: "transaction" not in [each.name for each in threading.enumerate()], "the commit to end")
    Transactions(clients, topic, Step("detect", Metrics(), threading.Event())).start()
    assert brokers.kafka.read(topic) == []
    assert brokers.kafka.committed(topic, topic) == {}


@contextmanager
def dead_leader(brokers, topic):
    """For some seconds, the other brokers still name it as the leader."""
    wait_until(brokers.are_in_sync, "the brokers to be in sync")
    node = brokers.nodes[brokers.kafka.admin.list_topics(topic, timeout=30).topics[topic].partitions[0].leader]
    node.kill()
    try:
        yield
    finally:
        node.start()
        node.wait_until_ready()


def test_a_dead_leader_does_not_make_a_partition_look_empty(brokers, monkeypatch):
    monkeypatch.setattr(offsets, "REQUEST_SECONDS", 1)
    topic = brokers.kafka.create_topic()
    brokers.kafka.send(topic, [(None, b"{}")] * 3)
    topics = Topics(Clients(KafkaSettings(bootstrap_servers=brokers.kafka.bootstrap, connect_timeout="1s")))
    assert committed_ranges(topics, topic) == {0: range(3)}
    asker = offsets.Offsets(topics)
    with dead_leader(brokers, topic):
        of_worker = asker.end(PartitionId(topic, 0))
        next(of_worker)
        with suppress(DriftbandError):  # A backtest may give up, but must not report an empty topic.
            assert committed_ranges(topics, topic) == {0: range(3)}
        assert wait_for(of_worker) == 3


@pytest.mark.slow
def test_a_member_that_misses_a_revoke_does_not_hold_up_the_group_for_long(brokers, tmp_path):
    """Under KIP-848, the answer to one heartbeat is all that tells it."""
    topic = brokers.kafka.create_topic(partitions=2)
    client = '{"client.id": "deaf", "group.protocol": "consumer"}'
    settings = {"bootstrap_servers": brokers.proxied, "app_id": topic, "input_topics": topic, "kafka": client}
    worker = WorkerProcess(tmp_path / "log", detector="percentile", **settings)
    newcomer = Consumer({**brokers.kafka.config, "group.id": topic, "group.protocol": "consumer"})
    with worker, closing(newcomer):
        worker.wait_until(lambda: worker.metric("partitions", state="running") == 2, "both partitions")
        # Once it knows the coordinator, it joins before the worker's next heartbeat.
        newcomer.list_topics(topic, timeout=30)
        newcomer.committed([TopicPartition(topic, 0)], 30)
        brokers.proxy.abandon("deaf")
        newcomer.subscribe([topic])
        wait_until(lambda: newcomer.poll(0.1) or newcomer.assignment(), "a partition", seconds=STUCK_SECONDS)
