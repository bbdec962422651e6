"""Faults that no error code reports, and the healthy changes that look like them."""

import numpy as np
import pytest

from tests.worker.engine.dcgm.hosts import (
    CLOCK,
    ECC,
    ENERGY,
    MAKES,
    MINUTES,
    NVLINK,
    ONSET,
    POWER,
    REASONS,
    TEMP,
    TENSOR,
    UTIL,
    WIDTH,
    XID,
    Host,
    events_of,
    minute_of,
    pages_of,
)
from tests.worker.engine.driving import opened, replay, scrapes, source

AIR = MAKES["air"]
each_make = pytest.mark.parametrize("make", MAKES.values(), ids=MAKES)


def straggler(host):
    host.scale(CLOCK, 0.7)


def straggler_whose_peers_wait(host):
    host.set(UTIL, 35, ...)
    host.scale(POWER, 0.5, ...)
    host.set(UTIL, 100)
    host.scale(CLOCK, 0.2)


def straggler_whose_job_ends(host):
    straggler(host)
    host.idle(..., ONSET + 10)
    host.pods[host.where(..., ONSET + 10)] = ""


def straggler_among_pods_of_one_gpu(host):
    host.pods[:] = [f"serve{gpu}" for gpu in range(host.make.gpus)]
    straggler(host)


def clock_dips(host):
    for start in range(ONSET, MINUTES, 5):
        host.scale(CLOCK, 0.5, None, start, start + 0.5)


def slowdown_bit_flickers(host):
    for start in range(ONSET, MINUTES, 5):
        host.set(REASONS, 0x24, None, start, start + 0.5)


def two_gpus_run_hot(host):
    host.fields[TEMP][host.where([2, 3])] += 30


def cooling_fails_slowly(host):
    host.fields[TEMP][:, host.gpu] += (0.5 * (host.minutes - ONSET)).clip(0).round()


def nvlink_traffic_halves(host):
    host.scale(NVLINK, 0.5)


def nvlink_traffic_stops(host):
    host.set(NVLINK, 0)


def pcie_narrows(host):
    host.set(WIDTH, 8)


def collective_hangs(host):
    host.idle(...)
    host.set(UTIL, 100, ...)


def collective_hangs_without_one_rank(host):
    collective_hangs(host)
    host.set(UTIL, 0)


def rank_dies(host):
    host.idle()


def readings_turn_blank(host):
    host.set(TEMP, 2147483634)
    host.set(POWER, 140737488355330)


def readings_freeze(host):
    for field, values in host.fields.items():
        host.set(field, values[host.where()][0])


def gpu_vanishes(host):
    for field in host.fields:
        host.set(field, np.nan)


def lesser_xid_follows(host):
    host.set(XID, 48)
    host.set(XID, 45, None, ONSET + 2)


def data_is_lost_after_an_xid(host):
    host.set(XID, 79)
    for field in host.fields:
        host.set(field, np.nan, None, ONSET + 5)


def memory_is_damaged(host):
    host.set(ECC, 1)


def all_fall_off_the_bus(host):
    host.set(XID, 79, ...)


def health_check_fails(host):
    host.set("DCGM_EXP_GPU_HEALTH_STATUS", 20)


FAULTS = {
    straggler: ("drain-node", 3),
    straggler_whose_peers_wait: ("drain-node", 3),
    straggler_whose_job_ends: ("drain-node", 3),
    straggler_among_pods_of_one_gpu: ("drain-node", 3),
    clock_dips: ("check-cooling", 16),
    slowdown_bit_flickers: ("check-cooling", 16),
    two_gpus_run_hot: ("check-cooling", 6),
    cooling_fails_slowly: ("check-cooling", 55),
    nvlink_traffic_halves: ("check-nvlink", 18),
    nvlink_traffic_stops: ("check-nvlink", 10),
    pcie_narrows: ("reseat-gpu", 3),
    collective_hangs: ("restart-job", 5),
    collective_hangs_without_one_rank: ("restart-job", 5),
    rank_dies: ("restart-job", 6),
    readings_turn_blank: ("reset-gpu", 4),
    readings_freeze: ("reset-gpu", 10),
    gpu_vanishes: (None, 10),
    lesser_xid_follows: ("reset-gpu", 0),
    data_is_lost_after_an_xid: ("reboot-node", 0),
    memory_is_damaged: ("reset-gpu", 0),
    all_fall_off_the_bus: ("reboot-node", 0),
    health_check_fails: ("drain-node", 0),
}
"""The action of each, unless that depends on which sign comes first, and the minutes that it may take."""
OF_MANY_GPUS = (two_gpus_run_hot, collective_hangs, collective_hangs_without_one_rank, all_fall_off_the_bus)


@each_make
@pytest.mark.parametrize("plant", FAULTS)
def test_a_fault_is_one_page_that_stays_and_says_what_to_do(make, plant):
    host, (action, minutes) = Host(make), FAULTS[plant]
    plant(host)
    [page] = pages_of(host)
    assert ONSET <= minute_of(page[0]) <= ONSET + minutes
    assert page[0]["action"] == (action or page[0]["action"])
    assert plant in OF_MANY_GPUS or page[0]["labels"]["gpu"] == "2"
    assert page[-1]["type"] != "anomaly.closed"
    assert not any("?" in event["summary"] for event in page)


def job_starts_and_ends(host):
    for span in ((0, 20), (70, MINUTES)):
        host.idle(..., *span)
        host.pods[host.where(..., *span)] = ""


def job_checkpoints(host):
    for start in range(ONSET, MINUTES, 7):
        host.idle(..., start, start + 2)


def ranks_wait_while_one_checkpoints(host):
    for start in range(ONSET, MINUTES, 15):
        host.idle(..., start, start + 3)
        host.set(UTIL, 100, slice(1, None), start, start + 3)


def one_of_several_pods_idles(host):
    host.pods[:] = [f"serve{gpu}" for gpu in range(host.make.gpus)]
    host.idle()


def one_gpu_idles_and_no_label_names_a_job(host):
    host.pods[:] = ""
    host.idle()


def one_gpu_works_alone(host):
    host.idle([0, 1, *range(3, host.make.gpus)], 0)


def job_never_uses_one_gpu(host):
    host.idle(None, 0)


def heavy_pod_is_capped_beside_a_light_one(host):
    host.pods[:, :2] = "light"
    host.scale(POWER, 0.5, [0, 1], 0)
    host.fields[TEMP][:, :2] = (20 + (host.fields[TEMP][:, :2] - 20) / 2).round()
    host.scale(CLOCK, 0.72, slice(2, None))


def one_of_two_pods_runs_slower(host):
    host.pods[:, :2] = "other"
    host.scale(CLOCK, 0.75, [0, 1])


def every_third_scrape_fails(host):
    for values in host.fields.values():
        values[30::3] = 2147483634


def host_is_capped(host):
    host.scale(CLOCK, 0.6, ...)
    host.scale(POWER, 0.55, ...)
    host.set(REASONS, 4, ...)


def day_is_warm(host):
    host.fields[TEMP] += (host.minutes[:, None] / 8).round()


def end_of_a_pipeline_sends_less(host):
    host.scale(NVLINK, 0.5, None, 0)


def job_uses_no_tensor_cores(host):
    host.set(TENSOR, 0, ...)
    host.set(NVLINK, 0, ...)
    host.set(UTIL, 100, ...)


def idle_link_narrows(host):
    host.idle(...)
    host.set(WIDTH, 4)


@each_make
@pytest.mark.parametrize(
    "change",
    [
        job_starts_and_ends,
        job_checkpoints,
        ranks_wait_while_one_checkpoints,
        one_of_several_pods_idles,
        one_gpu_idles_and_no_label_names_a_job,
        one_gpu_works_alone,
        job_never_uses_one_gpu,
        heavy_pod_is_capped_beside_a_light_one,
        one_of_two_pods_runs_slower,
        every_third_scrape_fails,
        host_is_capped,
        day_is_warm,
        end_of_a_pipeline_sends_less,
        job_uses_no_tensor_cores,
        idle_link_narrows,
    ],
)
def test_a_healthy_change_does_not_page(make, change):
    host = Host(make)
    change(host)
    assert [page[0]["summary"] for page in pages_of(host)] == []


@each_make
def test_a_stragglers_page_has_its_peers_figure(make):
    host = Host(make, "n12")
    host.set(CLOCK, 240)
    assert pages_of(host)[0][0]["summary"] == (
        f"GPU 2 on n12 runs at 240 MHz while its peers run at {make.mhz:,}. Drain the node and check its cooling."
    )


@pytest.mark.parametrize("plant", [collective_hangs, rank_dies])
def test_a_jobs_fault_ends_with_the_job(plant):
    host = Host(AIR)
    plant(host)
    host.idle(..., 70)
    host.pods[host.where(..., 70)] = ""
    [page] = pages_of(host)
    assert (page[-1]["type"], page[0]["labels"]["pod"]) == ("anomaly.closed", "n1-job")
    assert 70 <= minute_of(page[-1]) <= 80


@pytest.mark.parametrize("sign", ["code 0", "no code", "another GPU"])
def test_an_xid_ends_with_a_reboot_and_is_a_repeat_if_that_gpu_has_it_again(sign):
    host = Host(AIR)
    host.set(XID, 79)
    host.set(XID, 0 if sign == "code 0" else np.nan, None, 60, 80)
    for field in host.fields:
        host.set(field, np.nan, ..., 50, 60)
    host.fields[ENERGY][host.where(..., 60)] -= 1e12
    host.pods[host.where(..., 60)] = ""
    host.uuids[host.where(None, 60)] = "second" if sign == "another GPU" else "first"
    _, end, again = [one for one in events_of(host) if one.get("kind") == "code" and one["type"] != "anomaly.updated"]
    assert (minute_of(end), minute_of(again)) == (60, 80)
    is_repeat = again["summary"].startswith("Repeat 1") and again["action"] == "inspect-hardware"
    assert is_repeat == (sign != "another GPU")


@pytest.mark.parametrize(("reasons", "is_slow"), [(0, True), (4, False)], ids=["slow", "capped"])
@each_make
def test_a_node_that_is_slower_than_the_rest_of_its_job_pages_unless_it_is_capped(make, reasons, is_slow):
    hosts = [Host(make._replace(seconds=60), f"n{number}", number) for number in range(3)]
    for number, host in enumerate(hosts):
        host.pods[:] = "4711" if make.pod_label == "hpc_job" else f"train-worker-{number}"
    hosts[1].scale(CLOCK, 0.7, ...)
    hosts[1].set(REASONS, reasons, ...)
    found = [page[0]["summary"].partition("%")[0] for page in pages_of(*hosts)]
    assert found == ["The GPUs of n1 run at 70"] * is_slow


@pytest.mark.parametrize(
    ("dead", "labels"), [([1], {"instance": "n1:9400"}), (range(4), {"rack": "r0"}), (range(8), {})]
)
def test_exporters_that_prometheus_cannot_reach_are_one_page(dead, labels):
    series = {
        source("up", job="dcgm-exporter", instance=f"n{n}:9400", rack=f"r{n // 4}"): [1] * 20 + [n not in dead] * 30
        for n in range(8)
    }
    [page] = [event for event in opened(replay("presets: dcgm", scrapes(series))[0]) if "parent" not in event]
    assert labels.items() <= page["labels"].items()
    assert (page["severity"], page["action"]) == ("critical", "check-node") and minute_of(page) < 9


def test_a_dead_rack_is_one_page_though_derived_series_do_not_name_their_rack():
    series = {
        source(f"DCGM_FI_{field}", Hostname=f"n{n}", gpu=str(gpu), rack=f"r{n // 2}"): [value] * (50 if n > 1 else 20)
        for n in range(6)
        for gpu in range(2)
        for field, value in ((TEMP, 40), (UTIL, 0))
    }
    [page] = [event for event in opened(replay("presets: dcgm", scrapes(series))[0]) if "parent" not in event]
    assert page["summary"] == 'no sample from 2 hosts with rack="r0"'


def test_the_page_of_a_hot_gpu_asks_for_a_reboot_once_it_has_fallen_off_the_bus():
    host = Host(MAKES["small, by Telegraf"])
    host.set(TEMP, 95)
    host.set(XID, 79, None, 70)
    [page] = pages_of(host)
    before = [event for event in page if minute_of(event) < 70][-1]
    assert (before["severity"], before["action"], page[-1]["action"]) == ("critical", "check-cooling", "reboot-node")
    assert "XID 79" in page[-1]["summary"]


def test_the_slowdowns_of_a_new_job_are_not_hidden_by_the_count_of_the_last():
    host = Host(MAKES["air"])
    host.pods[host.where(..., ONSET - 10)] = "the-next-job"
    for minute in range(ONSET, ONSET + 20, 5):
        host.set(REASONS, 0x20, None, minute, minute + 0.5)
    [page] = pages_of(host)
    assert "has slowed down 4 times" in page[0]["summary"] and minute_of(page[0]) < ONSET + 20
    assert page[0]["labels"]["pod"] == "the-next-job"
