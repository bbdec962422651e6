import json
import os
import re
import signal
import subprocess
from urllib.request import Request, urlopen

import pytest

from tests.support.waiting import wait_until
from tests.support.workers import DRIFTBAND
from worker.demo.fleet import Fleet


def driftband(folder, *arguments, **settings):
    done = subprocess.run(
        [DRIFTBAND, *arguments], cwd=folder, env=os.environ | settings, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout


def comparison_in(output):
    rows = output.split("Static alerts")[1].split("\n\n")[0].splitlines()[1:]
    return [re.split(" {2,}", row[7:].strip()) for row in rows]


def assert_one_page_for_each_fault(output):
    rows = comparison_in(output)
    assert [row[1].split(",")[0] for row in rows] == ["1 page", "warned 5h47m before", *["1 page"] * 3, "no page"], (
        output
    )
    assert [row[2].split(",")[0] for row in rows[2:4]] == ["missed", "1 page"]


def test_the_demo_tells_its_story_on_the_builtin_broker_and_leaves_a_report(tmp_path):
    output = driftband(tmp_path, "demo", "--seconds", "3")
    assert "built-in" in output
    assert_one_page_for_each_fault(output)
    assert re.search(r"warning +node-02 +\(critical from \d\d:\d\d, still open\)\s+GPU 3 on node-02 is", output)
    assert re.search(r"critical +node-04 +\(over at \d\d:\d\d\)\s+4 GPUs on node-04 look busy", output)
    assert "critical  rack r3" in output
    assert f"Report: {tmp_path / 'driftband-demo.html'}" in output
    assert "DCGM_FI_DEV_GPU_TEMP" in (tmp_path / "driftband-demo.html").read_text()


def test_on_real_kafka_each_fault_is_one_page_and_no_topic_is_left(tmp_path, kafka):
    output = driftband(tmp_path, "demo", "--seconds", "0", DRIFTBAND_BOOTSTRAP_SERVERS=kafka.bootstrap)
    assert f"Kafka at {kafka.bootstrap}" in output
    assert_one_page_for_each_fault(output)
    prefix = output.split("with topics ")[1].split("*")[0]
    assert [name for name in kafka.admin.list_topics(timeout=30).topics if name.startswith(prefix)] == []


def test_simulate_writes_the_fleets_past_at_once(tmp_path, kafka):
    topic = kafka.unique("fleet")
    driftband(tmp_path, "simulate", "--topic", topic, "--scrapes", "3", "--bootstrap-servers", kafka.bootstrap)
    assert len(kafka.read(topic)) == 3 * len(Fleet(0).scrape(0))


@pytest.mark.slow
def test_the_demo_leaves_the_ui_open_and_a_button_closes_an_incident(tmp_path):
    log = tmp_path / "log"
    with (
        log.open("w") as output,
        subprocess.Popen([DRIFTBAND, "demo", "--ui", "--seconds", "0"], cwd=tmp_path, stdout=output) as demo,
    ):
        try:
            url = wait_until(lambda: re.search(r"UI: +(\S+)", log.read_text()), "the UI", 240)[1] + "api/incidents"
            page = wait_until(lambda: json.load(urlopen(url))["rows"], "an open page")[0]
            assert json.load(urlopen(f"{url}/{page['id']}/charts?patient"))["charts"][0]["samples"] > 20
            json_type = {"Content-Type": "application/json"}
            urlopen(Request(f"{url}/{page['id']}/feedback", b'{"judgement": "resolved"}', json_type)).close()
            wait_until(lambda: json.load(urlopen(f"{url}/{page['id']}"))["closed"], "the incident to close")
        finally:
            demo.send_signal(signal.SIGINT)
    assert demo.returncode == 0
