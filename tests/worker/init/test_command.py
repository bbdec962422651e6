import json
import os
import pty
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from dotenv import dotenv_values

from schemas.formats import encode
from schemas.samples import Sample, Source
from tests.support.commands import invoke
from tests.support.workers import DRIFTBAND, WorkerProcess
from tests.worker.engine.dcgm.fleet import SCRAPE_MS, XID, Fleet
from worker.init import discovery, recent_past

NOW_MS = int(time.time()) * 1000


class Cluster:
    """The part of the tests' broker that one test has made, and `init` on it."""

    def __init__(self, kafka):
        self.kafka, self.prefix = kafka, kafka.unique("init")
        self.app_id = f"{self.prefix}-app"

    def topic(self, name, records=(), partitions=1):
        topic = self.kafka.create_topic(f"{self.prefix}-{name}", partitions)
        self.kafka.send(topic, records)
        return topic

    def fleet(self, name, key_of, scrapes=XID.scrapes.stop):
        fleet = Fleet(NOW_MS - scrapes * SCRAPE_MS)
        messages = [message for scrape in range(scrapes) for message in fleet.scrape(scrape)]
        return self.topic(name, [(key_of(json.loads(one)["labels"]), one) for one in messages], partitions=3)

    def init(self, *arguments, code=0):
        status, printed = invoke(
            "init", "--bootstrap-servers", self.kafka.bootstrap, "--app-id", self.app_id, *arguments
        )
        assert status == code, printed
        return printed

    def contents(self):
        topics = [name for name in self.kafka.admin.list_topics(timeout=30).topics if name.startswith(self.prefix)]
        groups = [one.group_id for one in self.kafka.admin.list_consumer_groups().result().valid]
        return {name: self.kafka.end_offsets(name) for name in topics}, [one for one in groups if self.prefix in one]


@pytest.fixture
def cluster(kafka, tmp_path, monkeypatch):
    made, listed = Cluster(kafka), discovery.visible_topics
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("worker.cli.commands.init.prepare_to_replay", lambda: None)
    monkeypatch.setattr(recent_past, "cores", lambda: 1)
    monkeypatch.setattr(discovery, "visible_topics", lambda topics: [n for n in listed(topics) if made.prefix in n])
    return made


def written():
    return {name.removeprefix("DRIFTBAND_"): value for name, value in dotenv_values(".env").items()}


def gauges(values, metric="queue", end_ms=NOW_MS):
    """`values` has a row for each scrape and a column for each host. A NaN is not sent."""
    return [
        (
            None,
            encode(
                Sample(Source(metric, (("host", f'h"#{host}\n'),)), end_ms + (scrape - len(values)) * 15_000, value)
            ),
        )
        for scrape, row in enumerate(values.tolist())
        for host, value in enumerate(row)
        if value == value
    ]


def noise(scrapes):
    return 10 + np.random.default_rng(0).normal(size=(scrapes, 3))


def test_an_unkeyed_gpu_topic_is_found_among_others_and_its_fault_is_shown(cluster):
    topic = cluster.fleet("gpus", lambda _: None)
    cluster.topic("orders", [(None, b'{"order": 7}')] * 3)
    cluster.topic("unused")
    cluster.topic("old", gauges(noise(5), end_ms=NOW_MS - 3 * 86_400_000))
    cluster.topic("replayed", [(None, b'{"series": "a", "value": 1, "type": "anomaly.opened"}')])
    cluster.topic("other.dead-letters")
    cluster.topic("other.keyed.gpus", gauges(noise(5)))
    before = cluster.contents()
    printed = cluster.init()
    assert f"{topic}: prometheus-json; 3 partitions, no keys; dcgm-exporter" in printed
    for reason, name in ("reads", "orders"), ("empty", "unused"), ("no recent sample", "old"), ("events", "replayed"):
        assert f"{reason}: {cluster.prefix}-{name}\n" in printed
    assert "GPU 5 on node-1 reports XID 79" in printed and " a day" not in printed
    assert "cooling" in printed.partition("  Watched: ")[2].partition("\n")[0]
    assert printed.count("Not watched: ") == 1 and "dcgm-counters.csv" in printed and "Warning" not in printed
    assert printed.endswith(f"named {cluster.app_id}.*\n  driftband run\n") and "  still open  " in printed
    where = {"BOOTSTRAP_SERVERS": cluster.kafka.bootstrap, "APP_ID": cluster.app_id}
    assert written() == where | {"INPUT_TOPICS": topic, "RULES": "rules.yaml", "REKEY": "true"}
    assert "\npresets: [dcgm]\n" in Path("rules.yaml").read_text()
    assert cluster.contents() == before


@pytest.mark.parametrize(("label", "rekey"), [("Hostname", "false"), ("UUID", "true")])
def test_rekeying_is_on_only_when_keys_split_a_host(cluster, label, rekey):
    cluster.fleet("gpus", lambda labels: labels.get(label, "none"), scrapes=3)
    cluster.init()
    assert written()["REKEY"] == rekey


@pytest.mark.slow
def test_inputs_of_one_expression_on_two_topics_are_merged(cluster):
    for name in ("MemAvailable", "MemTotal"):
        cluster.topic(name, gauges(noise(3), f"node_memory_{name}_bytes"))
    assert "Presets: node." in cluster.init()
    assert (written()["REKEY"], written()["REKEY_TOPIC"]) == ("true", f"{cluster.app_id}.keyed")


@pytest.mark.parametrize(("fault", "rule"), [(500, "for: 5m"), (np.nan, "after: 15m")], ids=["spikes", "silences"])
def test_the_rule_for_the_noisiest_source_does_what_is_said_once_uncommented(cluster, fault, rule):
    values = noise(2400)
    for number, start in enumerate(range(400, 2400, 530)):
        values[start : start + (3 if fault == fault else 20), 0] = fault * 3**number
    values[2300:, 1] += 100
    topic = cluster.topic("queues", gauges(values))
    printed = cluster.init()
    assert "Presets: none fits" in printed and "from 5 pages to 1." in printed and rule in printed
    head, _, suggested = Path("rules.yaml").read_text().partition("# rules:")
    Path("rules.yaml").write_text(head + "rules:" + suggested.replace("\n# ", "\n"))
    assert json.loads(invoke("backtest", "--topic", topic, "--json", "--jobs", 1)[1])["results"][0]["pages"] == 1


def test_pages_a_day_are_given_once_a_day_is_backtested(cluster):
    values = noise(2 * 5760 + 1)[:, :1]
    values[-20:] += 100
    cluster.topic("queues", gauges(values))
    assert "Pages: 1 in 2d, which is 0.5 a day." in cluster.init()


def test_only_the_recent_part_of_a_large_topic_is_backtested(cluster, monkeypatch):
    monkeypatch.setattr(recent_past, "MOST_SAMPLES", 1500)
    cluster.topic("queues", gauges(noise(2000), "go_goroutines"))
    printed = cluster.init()
    assert 1400 < int(printed.partition(" samples over")[0].split()[-1].replace(",", "")) < 1600
    assert "Nothing would have paged" in printed and "Presets: none fits" in printed


def test_files_are_overwritten_only_when_asked_and_other_settings_are_kept(cluster):
    topic = cluster.topic("queues", gauges(noise(3)))
    own = "# Ours\r\nexport DRIFTBAND_KAFKA__CLIENT_ID='a # b'\r\ndriftband_rekey=true\r\nOTHER=1\r\n".encode("utf-16")
    Path(".env").write_bytes(own)
    assert "add --force" in cluster.init(code=1)
    assert Path(".env").read_bytes() == own and not Path("rules.yaml").exists()
    cluster.init("--force")
    assert written().items() >= {"KAFKA__CLIENT_ID": "a # b", "OTHER": "1", "INPUT_TOPICS": topic}.items()
    first = Path(".env").read_text()
    assert "# Ours" in first and "driftband_rekey" not in first
    cluster.init("--force")
    assert Path(".env").read_text() == first


@pytest.mark.heavy
def test_a_terminal_is_asked_before_a_file_is_overwritten(tmp_path):
    (tmp_path / "rules.yaml").write_text("mine")
    keyboard, terminal = pty.openpty()
    os.write(keyboard, b"n\n")
    done = subprocess.run(
        [DRIFTBAND, "init", "--bootstrap-servers", "127.0.0.1:1"],
        cwd=tmp_path,
        stdin=terminal,
        capture_output=True,
        text=True,
    )
    os.close(keyboard)
    os.close(terminal)
    assert done.returncode == 1 and "Overwrite rules.yaml?" in done.stdout
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_without_metrics_it_says_what_to_do_and_writes_nothing(cluster, tmp_path):
    cluster.topic("logs", [(None, b"GET /index.html 200")])
    printed = cluster.init(code=1)
    assert "holds metrics" in printed and f"{cluster.prefix}-logs" in printed and "driftband simulate" in printed
    assert f"{cluster.prefix}-absent" in cluster.init("--input-topics", f"{cluster.prefix}-absent", code=1)
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_the_next_command_publishes_the_page(cluster, tmp_path):
    cluster.fleet("gpus", lambda _: None)
    cluster.init()
    with WorkerProcess(tmp_path / "worker.log") as worker:
        anomalies = f"{cluster.app_id}.anomalies"
        worker.wait_until(
            lambda: any(b"XID 79" in one.value() for one in cluster.kafka.read(anomalies)), "the page", 120
        )
