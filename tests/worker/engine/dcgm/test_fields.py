import numpy as np
import pytest

from schemas.formats import Decoder
from schemas.rules.reader import PRESETS
from tests.worker.engine.dcgm.fleet import FAULTS, SCRAPES, Fleet
from tests.worker.engine.driving import START_MS, noise, opened, parsed, plan_of, replay, scrapes, source
from worker.doctor.findings import Grade
from worker.doctor.needs import check_needs
from worker.engine.engine import Engine
from worker.engine.routing import Router
from worker.engine.rules.rulebook import Rulebook
from worker.settings.detection import DetectionSettings

PRESET = "presets: dcgm"
XID_COUNT = "DCGM_EXP_XID_ERRORS_COUNT"


def gpu(field, number=0, **labels):
    return source(f"DCGM_FI_DEV_{field}", Hostname="n1", gpu=str(number), **labels)


@pytest.mark.parametrize("seed", range(3))
def test_the_fleet_gives_one_incident_for_each_fault_and_none_for_the_job(seed):
    fleet, decoder, engine = Fleet(START_MS, seed), Decoder("auto"), Engine(plan_of(PRESET))
    messages = [message for n in range(SCRAPES) for message in fleet.scrape(n) if b"DCGM_" in message]
    events = parsed(engine.process(decoder.decode(messages, lambda _: None)))
    assert [fault for fault in FAULTS if not any(fleet.shows(fault, event) for event in opened(events))] == []
    assert sum("parent" not in event for event in opened(events)) == len(FAULTS)
    assert engine.open_incidents() == 0
    xid = opened(events)[1]
    assert xid["summary"] == "The driver of GPU 5 on node-1 reports XID 79 (hardware): GPU has fallen off the bus"
    assert (xid["severity"], xid["labels"]["pod"]) == ("critical", "trainer-0-2")
    assert "pod" not in xid["series"]


@pytest.mark.parametrize("spelling", ["{}", "{}_gauge", "gpu_{}", "dcgm.{}"])
@pytest.mark.parametrize(
    ("field", "rule", "kind"),
    [
        ("DCGM_FI_DEV_GPU_TEMP", "dcgm-temperature", "gauge"),
        ("DCGM_FI_DEV_XID_ERRORS", "dcgm-xid", "code"),
        ("DCGM_FI_DEV_ECC_DBE_VOL_TOTAL", "dcgm-ecc-uncorrectable", "errors"),
        ("DCGM_FI_DEV_UNCORRECTABLE_REMAPPED_ROWS", "dcgm-memory-damage", "errors"),
        ("DCGM_FI_DEV_CORRECTABLE_REMAPPED_ROWS", "dcgm-memory-wear", "errors"),
        ("DCGM_FI_DEV_ROW_REMAP_FAILURE", "dcgm-remap-failure", "code"),
        ("DCGM_FI_DEV_PCIE_REPLAY_COUNTER", "dcgm-corrected-errors", "counter"),
        ("DCGM_FI_DEV_CLOCK_THROTTLE_REASONS", "dcgm-throttle", "code"),
        ("DCGM_FI_DEV_CLOCKS_EVENT_REASONS", "dcgm-throttle", "code"),
        ("DCGM_FI_DEV_TOTAL_ENERGY_CONSUMPTION", "dcgm-totals", "counter"),
        ("DCGM_FI_DEV_NVLINK_BANDWIDTH_TOTAL", "dcgm-other", "gauge"),
        ("DCGM_FI_PROF_PCIE_TX_BYTES", "dcgm-other", "gauge"),
        ("DCGM_FI_DEV_GPU_TEMP_CELSIUS", "dcgm-temperature", "gauge"),
        ("DCGM_FI_DEV_XID_ERROR", "dcgm-xid", "code"),
        ("DCGM_FI_DEV_ROW_REMAP_FAILED", "dcgm-remap-failure", "code"),
        ("DCGM_FI_DEV_ROW_REMAP_UNCORRECTABLE_TOTAL", "dcgm-memory-damage", "errors"),
        ("DCGM_FI_DEV_ROW_REMAP_CORRECTABLE_TOTAL", "dcgm-memory-wear", "errors"),
        ("DCGM_FI_DEV_PCIE_REPLAY_TOTAL", "dcgm-corrected-errors", "counter"),
        ("DCGM_FI_DEV_NVLINK_RECOVERY_ERROR_TOTAL", "dcgm-nvlink-recovery", "errors"),
        ("DCGM_FI_DEV_SXID_FATAL_ERROR", "dcgm-nvswitch-fatal", "code"),
        ("DCGM_FI_DEV_SRAM_EXCEEDED", "dcgm-memory-unrepairable", "code"),
        ("DCGM_FI_PROF_TENSOR_UTIL_RATIO", "dcgm-activity", "gauge"),
        ("DCGM_FI_PROF_DRAM_ACTIVE", "dcgm-activity", "gauge"),
    ],
)
def test_each_field_gets_its_kind_however_it_is_spelled_or_declared(rulebook, spelling, field, rule, kind):
    choice = rulebook.match(source(spelling.format(field), "counter"))
    assert (choice.name, choice.key.kind) == (rule, kind)


@pytest.fixture(scope="module")
def rulebook():
    return Rulebook(plan_of(PRESET))


@pytest.mark.parametrize(
    ("field", "values"),
    [
        ("XID_ERRORS", [0, 13, 31, 43, 45]),
        ("XID_ERRORS", [0, 2147483634, 9223372036854775794]),
        ("ECC_DBE_VOL_TOTAL", [0, 9223372036854775794, 0]),
        ("GPU_TEMP", [2147483632] * 20),
        ("GPU_UTIL", [*[0] * 300, 4294967295, *[100] * 300]),
        ("CORRECTABLE_REMAPPED_ROWS", [3] * 20),
        ("PCIE_REPLAY_COUNTER", np.arange(100) // 40),
        ("CLOCK_THROTTLE_REASONS", [1, *[4] * 20, 0x20, 0, 0, 0, 0]),
    ],
)
def test_noise_does_not_page(field, values):
    assert replay(PRESET, scrapes({gpu(field): values}))[0] == []


@pytest.mark.parametrize(
    ("field", "values", "summary"),
    [
        ("XID_ERRORS", [999], "code 999"),
        ("CORRECTABLE_REMAPPED_ROWS", [3, 4], "4 rows or pages"),
        ("ROW_REMAP_FAILURE", [1], "row remapping has failed"),
        ("PCIE_REPLAY_COUNTER", np.arange(20) // 2 * 100, "above the limit of 0.1"),
        ("CLOCK_THROTTLE_REASONS", [0x4C] * 6, "GPU 0 on n1: hardware slowdown, hardware thermal slowdown"),
        ("GPU_TEMP", [93] * 6, "is at 93 °C"),
        ("GET_GPU_RECOVERY_ACTION", [0, 2], "asks for a reboot"),
        ("NVSWITCH_FATAL_ERRORS", [0, 20034], "fatal error, code 20034"),
        ("THRESHOLD_SRM", [0, 1], "more errors than can be repaired"),
        ("MEMORY_UNREPAIRABLE_FLAG", [0, 1], "more errors than can be repaired"),
        ("THERMAL_VIOLATION", np.arange(20) * 1e9, "thermal slowdowns"),
    ],
)
def test_a_fault_is_named(field, values, summary):
    page, _ = replay(PRESET, scrapes({gpu(field): values}))[0]
    assert summary in page["summary"]
    assert page["action"]


def test_each_of_the_catalogues_109_xids_has_a_name_a_severity_and_an_action(rulebook):
    codes = rulebook.match(gpu("XID_ERRORS")).options.codes
    assert len(codes) == 109
    assert all(code.name.startswith((f"XID {xid}: ", f"XID {xid} (")) for xid, code in codes.items())
    assert all(code.severity and code.action for code in codes.values())
    assert {codes[xid].severity for xid in (46, 62, 109, 110, 136, 140, 143, 155, 156, 158)} == {"critical"}
    harmless = {xid for xid, code in codes.items() if code.severity == "info"}
    assert harmless >= {37, 38, 44, 63, 66, 67, 92, 93, 106, 107, 121, 137, 141, 152, 153, 157, 160, 161}
    counted = {xid for xid in codes if rulebook.match(source(XID_COUNT, xid=str(xid))).name == "dcgm-xid-count"}
    assert counted == codes.keys() - harmless


def test_the_counters_file_has_all_that_the_preset_needs_and_nothing_that_it_does_not_use(rulebook):
    lines = PRESETS["dcgm"].with_name("dcgm-counters.csv").read_text().splitlines()
    rows = [line.split(", ") for line in lines if line and not line.startswith("#")]
    assert {(len(row), row[1]) for row in rows} == {(3, "gauge"), (3, "counter")}
    sources = [source(row[0], Hostname="n1", gpu="0", pod="train-0", xid="79") for row in rows]
    assert [finding.grade for finding in check_needs(sources, rulebook.plan)] == [Grade.OK]
    router = Router(rulebook.plan)
    assert [one for one in sources if not (rulebook.match(one).options.action or any(router.groups(one)))] == []


@pytest.mark.parametrize(
    ("loaded", "hot"),
    [
        ([33, 33, 70, 33, 33, 33, 33, 33], []),
        ([33, 33, 33, 33, 76, 80, 78, 73], []),
        ([82, 66, 68, 78, 80, 66, 70, 67], []),
        ([66, 66, 68, 84, 70, 66, 70, 67], ["3"]),
    ],
    ids=["one busy", "half busy", "uneven cooling", "one hot"],
)
def test_only_a_gpu_that_is_hot_by_itself_pages(loaded, hot):
    levels = [np.repeat([33, level], [300, 100]) for level in loaded]
    series = {gpu("GPU_TEMP", n): np.round(level + 0.4 * noise(400, 0, n)) for n, level in enumerate(levels)}
    events = opened(replay(PRESET, scrapes(series))[0])
    assert [event["labels"]["gpu"] for event in events if "parent" not in event] == hot


def test_a_users_rule_extends_the_presets():
    rules = """
    presets: dcgm
    rules: [{name: mine, match: DCGM_FI_DEV_XID_ERRORS, codes: {13: {severity: info}}, labels: {team: hw}}]
    """
    events = opened(replay(rules, scrapes({gpu("XID_ERRORS", pod="p"): [13, 79]}))[0])
    assert [(event["rule"], event["severity"]) for event in events] == [("mine", "info"), ("mine", "critical")]
    assert events[0]["series"] == 'DCGM_FI_DEV_XID_ERRORS{Hostname="n1",gpu="0"}'
    assert events[0]["labels"]["team"] == "hw"


def test_derived_series_that_catch_up_after_a_change_of_pod_make_no_other_series_silent():
    fleet, decoder = Fleet(START_MS), Decoder("auto")
    engine = Engine(DetectionSettings.load(rules="dcgm").plan(rekeyed=True))
    messages = [
        message for n in range(330) for message in fleet.scrape(n) if b"node-1" in message or b"tokens" in message
    ]
    events = parsed(engine.process(decoder.decode(messages, lambda _: None)))
    assert [event["series"] for event in events if event["cause"] == "silence"] == []
