import re
import time
from contextlib import closing

import pytest
from confluent_kafka import Consumer, TopicPartition

from deploy.kafka.cluster import free_ports
from schemas.formats import encode
from schemas.samples import Sample, Source
from tests.support.commands import invoke, variables
from tests.support.receiver import Receiver
from worker.doctor import transactions

RULES = """
rules:
  - {name: heat, match: gpu_temp}
  - {name: noise, match: fan, ignore: true}
  - {name: misspelt, match: gpu_tmep}
"""


def sample(metric="gpu_temp", time_ms=1_773_480_400_000, **labels):
    return encode(Sample(Source(metric, tuple(sorted(labels.items()))), time_ms, 1.0))


@pytest.fixture
def doctor(kafka):
    def run(topic, *arguments, **settings):
        usual = {"bootstrap_servers": kafka.bootstrap, "input_topics": topic, "app_id": f"{topic}-app"}
        return invoke("doctor", *arguments, env=variables(usual | settings))

    return run


def test_a_sound_deployment_passes_with_its_rules_counted_and_nothing_changed(kafka, doctor, tmp_path):
    topic = kafka.create_topic(partitions=2)
    kafka.send(topic, [(host, sample(metric, host=host)) for host in "abc" for metric in ("gpu_temp", "fan")] * 2)
    kafka.send(topic, [("d", sample("load"))])
    (tmp_path / "rules.yaml").write_text(RULES)
    code, output = doctor(topic, "--rules", tmp_path / "rules.yaml")
    assert code == 0, output
    for text in ("13 samples, as json", "`heat`: 3 series", "`noise`: 3 series, 3 ignored", "`default`: 1 series"):
        assert text in output
    assert re.findall("warn  (.*)", output) == ["Rule `misspelt` matches no sampled series."]
    assert [name for name in kafka.admin.list_topics(timeout=30).topics if name.startswith(topic)] == [topic]
    assert f"{topic}-app" not in [group.group_id for group in kafka.admin.list_consumer_groups().result().valid]


def test_a_rule_of_the_users_that_lacks_an_input_is_warned_of(kafka, doctor, tmp_path):
    topic = kafka.create_topic()
    kafka.send(topic, [("a", sample())])
    (tmp_path / "rules.yaml").write_text("rules: [{name: heat, match: gpu_temp, needs: {the fan: fan, it: gpu_temp}}]")
    output = doctor(topic, "--rules", tmp_path / "rules.yaml")[1]
    assert re.search("warn  Rule `heat` cannot see.*\n *Have the exporter add the fan,", output), output


def test_each_fault_of_the_topics_and_the_input_has_its_remedy(kafka, doctor):
    topic = kafka.create_topic(partitions=2, config={"retention.ms": "600000"})
    kafka.create_topic(f"{topic}-app.state.{topic}")
    kafka.create_topic(f"{topic}-app.anomalies", config={"cleanup.policy": "compact"})
    for partition in (0, 1):
        record = sample("DCGM_FI_DEV_GPU_TEMP", 4_000_000_000_000, gpu="\x1b[2J")
        kafka.send(topic, [(None, record), (None, b"{")], partition=partition)
    code, output = doctor(topic, input_topics=f"{topic},{topic}-typo", create_topics=False)
    assert code == 1
    for finding, remedy in (
        ("FAIL.*-typo` does not exist", "Correct DRIFTBAND_INPUT_TOPICS"),
        ("warn.*for only 10m", "retention.ms=3600000"),
        ("FAIL.*has 1 partitions, but", "driftband state repartition"),
        ("FAIL.*cleanup.policy=delete", "cleanup.policy=compact"),
        ("warn.*anomalies` is compacted", "cleanup.policy=delete"),
        ("FAIL.*regimes` is missing, and DRIFTBAND_CREATE_TOPICS is off", "create the topic"),
        ("warn  2 of 4 records would be dead-lettered", "Mend the producer"),
        ("warn  Samples are dated", "clock"),
        (r"FAIL  1 of 1 series arrive on more than one partition.*\\x1b", "DRIFTBAND_REKEY=true"),
        ("warn  DCGM", "DRIFTBAND_RULES=dcgm"),
    ):
        assert re.search(f"{finding}.*\n.*{remedy}", output), output
    assert "more than one partition" not in doctor(topic, "--rekey")[1]


def test_a_transaction_that_never_ends_is_told_from_one_that_has_just_begun(kafka, doctor, monkeypatch):
    monkeypatch.setattr(transactions, "PATIENCE_SECONDS", 2)
    topic = kafka.create_topic(partitions=2)
    kafka.send(topic, [(None, sample())], partition=1)
    events = kafka.create_topic(f"{topic}-app.anomalies", partitions=2)
    producer = kafka.producer(transactional_id=topic, transaction_timeout_ms=120_000)
    producer.init_transactions(30)
    with closing(Consumer({**kafka.config, "group.id": f"{topic}-app"})) as outsider:
        membership = outsider.consumer_group_metadata()
    producer.begin_transaction()
    producer.send_offsets_to_transaction([TopicPartition(topic, 0, 0), TopicPartition(topic, 1, 0)], membership, 30)
    producer.commit_transaction(30)

    producer.begin_transaction()
    producer.send_offsets_to_transaction([TopicPartition(topic, 1, 1)], membership, 30)
    producer.produce(events, b"just written", partition=0)
    producer.produce(events, b"written an hour ago", partition=1, timestamp=int(1000 * (time.time() - 3600)))
    assert producer.flush(30) == 0
    code, output = doctor(topic)
    producer.abort_transaction(30)

    assert code == 1
    assert "unread records 1" in output
    assert re.findall("(FAIL|warn)  (.*)\n.*hanging transaction", output) == [
        ("FAIL", f"A transaction has been open on {events}/1 for over 16m, from offset 0."),
        (
            "warn",
            f"A transaction holds the offset of {topic}/1 in `{topic}-app`, so no worker can start that partition.",
        ),
    ]
    kafka.read(events)
    code, output = doctor(topic)
    assert (code, "A transaction" in output) == (0, False), output


def test_peers_on_different_partitions_fail_and_the_right_format_is_named(kafka, doctor, tmp_path):
    topic = kafka.create_topic(partitions=2)
    for gpu in (0, 1):
        kafka.send(topic, [(str(gpu), sample(host="a", gpu=str(gpu)))], partition=gpu)
    (tmp_path / "rules.yaml").write_text("rules: [{name: heat, match: gpu_temp, peers: {by: [host]}}]")
    assert "FAIL  1 groups of peers" in doctor(topic, rules=tmp_path / "rules.yaml")[1]
    assert "Set DRIFTBAND_FORMAT=json, which reads them" in doctor(topic, "--format", "influx")[1]


def test_the_relays_destinations_are_checked_without_paging(doctor, kafka):
    with closing(Receiver()) as receiver:
        receiver.answer = lambda request: 401 if request.path.startswith("/locked") else 200
        urls = {"alertmanager_urls": f"{receiver.url},{receiver.url}/locked", "webhook_url": f"{receiver.url}/secret"}
        code, output = doctor(kafka.unique(), "relay", **urls)
    assert (code, [request.body for request in receiver.requests]) == (1, [b"[]", b"[]"])
    assert re.findall("FAIL  .*: (HTTP.*)", output) == ["HTTP 401"]
    assert "secret" not in output


def test_the_feedback_topic_is_a_need_of_the_ui_and_only_a_wish_of_the_worker(kafka, doctor):
    topic = kafka.create_topic()
    assert "sees no state topic" in doctor(topic, "ui")[1]
    kafka.create_topic(f"{topic}-app.state.{topic}", config={"cleanup.policy": "compact"})
    for name in ("anomalies", "regimes", "dead-letters"):
        kafka.create_topic(f"{topic}-app.{name}")
    for command, exit_code, grade in (("run", 0, "warn"), ("ui", 1, "FAIL")):
        code, output = doctor(topic, command, create_topics=False)
        assert code == exit_code and f"{grade}  `{topic}-app.feedback` is missing" in output, output
    kafka.create_topic(f"{topic}-app.feedback", config={"retention.ms": "86400000"})
    code, output = doctor(topic, "ui")
    assert code == 0 and f"Read on topic `{topic}`" in output and "feedback` keeps records for only 1d" in output
    code, output = doctor(topic, "ui", ui_host="0.0.0.0")
    assert code == 1 and "DRIFTBAND_UI_TOKEN_FILE" in output


def test_a_broker_that_is_not_there_is_a_failure_with_a_remedy():
    settings = {"bootstrap_servers": f"127.0.0.1:{free_ports(1)[0]}", "input_topics": "a", "connect_timeout": "100ms"}
    code, output = invoke("doctor", env=variables(settings))
    assert code == 1
    assert re.search("FAIL  Cannot reach Kafka.*DRIFTBAND_BOOTSTRAP_SERVERS", output)
