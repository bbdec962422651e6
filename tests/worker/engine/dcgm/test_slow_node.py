"""The `dcgm` preset across the nodes of one job, whose own series lie on different partitions."""

import json
import re
from collections import defaultdict
from contextlib import ExitStack, closing
from pathlib import Path

import pytest

from schemas.formats import encode
from tests.support.app import App
from tests.support.commands import invoke, variables
from tests.worker.engine.dcgm.hosts import CLOCK, MAKES, REASONS, TEMP, UTIL, Host, preset, samples_of
from worker.engine.derived.marks import is_copy, unmarked
from worker.engine.routing import Router
from worker.precompiling import compile_kernels


@pytest.fixture
def make_app(kafka, tmp_path):
    compile_kernels(preset())
    with ExitStack() as stack:
        yield lambda partitions: stack.enter_context(closing(App(kafka, tmp_path, partitions=partitions)))


def job():
    """The node n3 is slow from minute 40 to 70."""
    hosts = [Host(MAKES["air"]._replace(gpus=2, seconds=60), f"n{number}", number) for number in range(6)]
    for number, host in enumerate(hosts):
        host.fields = {field: host.fields[field] for field in (CLOCK, UTIL, REASONS, TEMP)}
        host.pods[:] = f"train-worker-{number}"
    hosts[3].scale(CLOCK, 0.6, ..., 40, 70)
    return hosts


def test_a_slow_node_is_one_page_through_the_rekey_step(make_app):
    app = make_app(partitions=1)
    keyed = f"{app.id}.keyed.{app.topic}"
    app.kafka.send(app.topic, [(None, encode(sample)) for sample in samples_of(*job())])
    with app.thread({"rules": "dcgm"}, rekey=True, rekey_wait="0", rekey_partitions=5) as worker:
        worker.wait_until(lambda: app.kafka.is_caught_up(f"{app.id}.rekey", app.topic), "the rekeying")
        worker.wait_until(lambda: app.kafka.is_caught_up(app.id, keyed), "the detection")

    places = defaultdict(set)
    for message in app.kafka.read(keyed):
        places[message.key()].add(message.partition())
    assert len(set().union(*(places[f"n{number}".encode()] for number in range(6)))) > 1
    events = [json.loads(event) for own in app.events().values() for event in own]
    page = [event for event in events if "parent" not in event]
    assert [event["type"] for event in page] == ["anomaly.opened", "anomaly.closed"]
    assert page[0]["summary"].startswith("The GPUs of n3 run at 60% of the clock of its job's other nodes.")


def test_only_the_few_fields_of_gpus_in_a_job_are_copied():
    router = Router(preset())
    host = Host(MAKES["air"]._replace(seconds=600))
    host.pods[:, 0], host.pods[:, 1], host.pods[:, 2:] = "train-7", "web-5d4f8b9c7-x2k9p", ""
    routes = [route for one, _, _ in host.samples() for route in router.routes(one)]
    copies = [route.source for route in routes if is_copy(unmarked(route.source)[1])]
    assert {(one.metric, dict(one.labels)["gpu"]) for one in copies} == {
        (f"DCGM_FI_{field}", "0") for field in (CLOCK, UTIL, REASONS)
    }
    assert len({route.key for route in routes}) == 2


def test_doctor_names_the_faults_that_it_cannot_see_and_what_would_show_them(make_app):
    app = make_app(partitions=4)
    app.kafka.send(app.topic, [(dict(one.source.labels)["Hostname"], encode(one)) for one in samples_of(*job())[:96]])
    code, output = invoke("doctor", "--rules", "dcgm", env=variables(app.settings()))
    output = " ".join(output.split())
    assert code == 0, output
    ((rules, fields, counters),) = re.findall(r"Not watched: (.*?)\. They lack (.*?)\. .* with -f: (.*?\.csv)", output)
    assert {"hung-job", "pcie-width"} <= set(rules.split(", "))
    assert not {"straggler", "dead-rank", "slow-node"} & set(rules.split(", "))
    assert "DCGM_FI_PROF_PIPE_TENSOR_ACTIVE" in fields and "DCGM_FI_DEV_PCIE_LINK_WIDTH" in fields
    assert Path(counters).is_file() and "cannot see" not in output
    assert "warn The inputs of `dcgm:node_clock_percent` do not meet" in output
