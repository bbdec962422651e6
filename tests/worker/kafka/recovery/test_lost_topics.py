"""Topics that are deleted or made anew, under a running worker or a stopped one."""

import gc
import json
import sys

import pytest

from schemas.errors import DriftbandError
from schemas.snapshots import MANIFEST_KEY
from tests.support.commands import invoke, variables
from tests.support.incidents import assert_each_opens_and_closes_once, by_incident
from tests.support.waiting import wait_until
from tests.worker.kafka.recovery.test_recovery import set_offset, wait_until_running, work_off
from worker.kafka.client.configuration import Clients
from worker.kafka.client.topic_ids import TopicIds
from worker.kafka.client.topics import Topics
from worker.settings.kafka import KafkaSettings

COMPACT = {"cleanup.policy": "compact"}
SERIES = 6


@pytest.fixture
def app(make_app, monkeypatch):
    monkeypatch.setattr("worker.kafka.client.topic_ids.MISSING_SECONDS", 1.5)
    return make_app(partitions=1, series=SERIES)


def remake_input(app):
    app.kafka.remake_topic(app.topic)
    app._producer = app.kafka.producer()


def series_stored(app):
    if not app.kafka.partitions(app.state_topic):
        return 0
    latest = {message.key(): message.value() for message in app.kafka.read(app.state_topic)}
    return sum(key.startswith(b"gpu_temp") and value is not None for key, value in latest.items())


def stop_with(worker, cause):
    wait_until(lambda: worker.has_ended, "the worker to stop", 40)
    with pytest.raises(DriftbandError, match=cause):
        worker.stop()


def test_asking_for_ids_leaks_nothing(kafka):
    names = [kafka.create_topic() for _ in range(4)]
    ids = TopicIds(Topics(Clients(KafkaSettings(bootstrap_servers=kafka.bootstrap))), names)

    def blocks_after(times):
        for _ in range(times):
            ids.refresh()
        gc.collect()
        return sys.getallocatedblocks()

    before = blocks_after(200)
    assert blocks_after(500) - before < 1000
    assert len(set(ids.known.values())) == 4


@pytest.mark.parametrize("mishap", ["remade", "deleted", "remade just before a stop"])
def test_a_lost_state_topic_is_written_again_from_memory(app, mishap):
    work_off(app, 300).stop()
    app.sources.pop()  # So one series has not changed since the last snapshot.
    with work_off(app, 2) as worker:
        if mishap == "deleted":
            app.kafka.delete_topic(app.state_topic)
        else:
            app.kafka.remake_topic(app.state_topic, COMPACT)
        if "stop" not in mishap:
            worker.wait_until(lambda: series_stored(app) == SERIES, "every series", 30)
    with work_off(app, 300) as worker:
        assert worker.metric("offset_gaps_total") == 0
    assert app.events() == app.expected()


def test_a_deleted_state_topic_that_may_not_be_created_stops_the_worker_with_the_remedy(app):
    work_off(app, 10).stop()
    worker = work_off(app, 10, create_topics=False)
    app.kafka.delete_topic(app.state_topic)
    stop_with(worker, f"kafka-topics.sh --create --topic {app.state_topic}")


def test_changes_that_reached_a_new_state_topic_without_their_base_do_not_stop_the_next_start(app):
    work_off(app, 100).stop()
    *kept, _ = [message for message in app.kafka.read(app.state_topic) if message.key().startswith(b"gpu_temp")]
    manifest = app.kafka.read(app.state_topic)[-1]
    app.kafka.remake_topic(app.state_topic, COMPACT)
    app.kafka.send(app.state_topic, [(message.key(), message.value()) for message in kept])
    app.kafka.send(app.state_topic, [(MANIFEST_KEY, manifest.value())], headers=manifest.headers())
    del app.sources[:3]
    for gaps in (1, 0):
        with work_off(app, 10) as worker:
            assert worker.metric("offset_gaps_total", reason="no_snapshot") == gaps
    assert series_stored(app) == 3


def test_an_input_that_was_made_anew_and_filled_past_the_old_offsets_is_read_from_its_start(app):
    work_off(app, 300).stop()
    remake_input(app)
    with work_off(app, 400) as worker:
        pass
    assert worker.metric("records_total") == 400 * SERIES
    assert worker.metric("offset_gaps_total", reason="input_replaced") == 1
    assert app.events() == app.expected()


@pytest.mark.parametrize("first", ["the worker", "a state command"])
def test_samples_that_a_snapshot_held_back_open_no_incident_twice(make_app, crash, first):
    app, detection = make_app(partitions=1), {"reorder_window": "2m"}
    work_off(app, 300, detection=detection).stop()
    crash(work_off(app, 40, detection=detection))
    remake_input(app)
    if first == "a state command":
        code, output = invoke("state", "reset", 'gpu_temp{host="n0"}', "--yes", env=variables(app.settings()))
        assert code == 0, output
    work_off(app, 40, detection=detection).stop()
    ids = [json.loads(message.value())["id"] for message in app.kafka.read(f"{app.id}.anomalies")]
    assert len(ids) == len(set(ids)) > 0


def test_a_state_command_knows_an_input_that_was_made_anew(app):
    work_off(app, 100).stop()
    remake_input(app)
    app.send(150)
    code, output = invoke("state", "reset", 'gpu_temp{host="n0"}', "--yes", env=variables(app.settings()))
    assert code == 0, output
    with work_off(app, 1) as worker:
        pass
    assert worker.metric("records_total") == 151 * SERIES


def test_the_old_inputs_events_do_not_mute_the_new_one_when_its_offsets_are_lost(app, crash):
    work_off(app, 400).stop()
    remake_input(app)
    work_off(app, 10).stop()
    crash(work_off(app, 100))
    set_offset(app, 0)
    work_off(app, 400).stop()
    assert app.events() == app.expected()


@pytest.mark.parametrize("rekey", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_running_worker_follows_an_input_that_is_made_anew(app, rekey, tmp_path):
    group = f"{app.id}.rekey" if rekey else app.id
    settings = {"rekey": rekey, "start_from": "latest"}
    with app.thread(**settings) as worker:
        wait_until_running(worker)
        worker.wait_until(lambda: not rekey or worker.metric("partitions", step="rekey"), "the rekey step")
        app.send(300)
        worker.wait_until(lambda: worker.metric("samples_total", step="detect") == 300 * SERIES, "the old input")
        remake_input(app)
        app.send(100)
        worker.wait_until(lambda: app.kafka.is_caught_up(group, app.topic), "the new input")
        worker.wait_until(lambda: worker.metric("samples_total", step="detect") == 400 * SERIES, "its samples")
        assert worker.metric("offset_gaps_total", reason="input_replaced") == 1
    (tmp_path / "nothing.yaml").write_text("defaults: {ignore: true}")
    with app.thread(detection={"rules": str(tmp_path / "nothing.yaml")}, **settings) as worker:
        wait_until_running(worker)
    assert_each_opens_and_closes_once(by_incident(each.value() for each in app.kafka.read(f"{app.id}.anomalies")))


@pytest.mark.parametrize("lost", ["input", pytest.param("anomalies", marks=pytest.mark.slow)])
def test_a_deleted_input_or_event_topic_stops_the_worker_and_the_next_start_works(app, lost):
    worker = work_off(app, 300)
    name = app.topic if lost == "input" else f"{app.id}.anomalies"
    app.kafka.delete_topic(name)
    if lost == "anomalies":
        app.send(100)
    stop_with(worker, f"`{name}` was deleted")
    app.kafka.create_topic(name)
    app._producer = app.kafka.producer()
    work_off(app, 100).stop()
    assert app.kafka.read(f"{app.id}.anomalies")
