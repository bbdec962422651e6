import os
import pickle

import pytest

from schemas.errors import DriftbandError
from schemas.series import series_name
from tests.worker.files.reading import T, read
from worker.files import FileOptions, find_files, for_rules, read_file
from worker.files.tables import csv_rows
from worker.settings.detection import DetectionSettings

SMI = """timestamp, index, name, temperature.gpu, power.draw [W], clocks_throttle_reasons.active
2026/03/14 09:26:40.000, 0, A100, 61, 250.50 W, 0x0000000000000000
2026/03/14 09:26:40.002, 1, A100, [N/A], [Unknown Error], 0x0000000000000048
"""
DMON = """#Date       Time        gpu    pwr  gtemp  mtemp  pviol  tviol   dram
#YYYYMMDD   HH:MM:SS    Idx      W      C      C      %   bool      %
 20260314   09:26:40      0    250     61      -     12      1     50
"""
DCGMI = """#Entity   TMPTR  POWER    XIDER
ID         C      W
GPU 1     62     251.500  79
GPU 0     61     250.500  N/A

#Entity   TMPTR  POWER    XIDER
ID         C      W
GPU 1     64     N/A      N/A
GPU 0     63     N/A      N/A

dmon was stopped due to receiving a signal.
"""


def selectors(rules, *patterns):
    return for_rules(FileOptions(), [DetectionSettings(rules=str(rules)).plan()], patterns).selectors


@pytest.fixture(scope="module")
def dcgm():
    return selectors("dcgm")


@pytest.fixture
def file(tmp_path):
    return tmp_path / "n1.log"


def field(name, gpu, more=""):
    return f'DCGM_FI_{name}{{Hostname="n1",gpu="{gpu}"{more}}}'


def test_under_the_preset_columns_are_its_fields(file, dcgm):
    found, model = read(file, SMI, selectors=dcgm), ',modelName="A100"'
    assert found.rows == [
        (field("DEV_GPU_TEMP", 0, model), 0, 61),
        (field("DEV_POWER_USAGE", 0, model), 0, 250.5),
        (field("DEV_CLOCKS_EVENT_REASONS", 0, model), 0, 0),
        (field("DEV_CLOCKS_EVENT_REASONS", 1, model), 0.002, 0x48),
    ]
    assert (found.skipped, found.rejected, found.notes) == ({"empty_value": 2}, [], [])


@pytest.mark.parametrize(
    "saved",
    [
        SMI.replace(" W,", ","),
        SMI.replace(" [W]", ""),
        SMI.replace(", ", ";").replace("250.50", "250,50"),
        SMI.replace(", ", "\t").replace("\n", "\r\n").encode("utf-16"),
        "Log of n1\n\n" + SMI.partition("\n")[0].upper() + "\n" + SMI.partition("\n")[2],
        SMI.replace("\n2026/03/14 09:26:40.002", f"\n{SMI.splitlines()[0]}\n2026/03/14 09:26:40.002"),
    ],
    ids=["nounits", "units in the cells", "semicolons", "utf-16", "title and capitals", "header again"],
)
def test_a_log_reads_the_same_however_it_is_saved(file, dcgm, saved):
    found = read(file, saved, selectors=dcgm)
    assert (found.rows, found.rejected) == (read(file, SMI, selectors=dcgm).rows, [])


@pytest.mark.parametrize("name", ["n1", "n1.csv", "n1-2026-03-14.csv", "n1_20260314_0926.log", f"n1.{T}.out"])
def test_the_host_is_the_files_name_without_a_date(tmp_path, dcgm, name):
    assert 'Hostname="n1"' in read(tmp_path / name, SMI, selectors=dcgm).rows[0][0]


def test_other_rules_get_the_names_of_the_columns(file):
    assert (
        read(file, SMI, selectors=selectors("node")).rows[0][0]
        == 'temperature.gpu{file="n1.log",index="0",name="A100"}'
    )


@pytest.mark.parametrize(
    ("rule", "pattern"),
    [
        ("rules: [{name: own, match: temperature.gpu}]", None),
        ("""rules: [{name: own, match: '{__name__=~"temp.*", file="n1.log"}'}]""", None),
        ("""derive: [{record: own, expr: '{__name__="temperature.gpu"} * 2'}]""", None),
        ("rules: [{name: all, match: '{}'}]", 'temperature.gpu{index="0"}'),
    ],
)
def test_a_column_that_a_rule_names_stays_beside_its_field(file, tmp_path, rule, pattern):
    (tmp_path / "rules.yaml").write_text(f"presets: [dcgm]\n{rule}")
    asked = pickle.loads(pickle.dumps(selectors(tmp_path / "rules.yaml", *filter(None, [pattern]))))
    assert [name.partition("{")[0] for name, *_ in read(file, SMI, selectors=asked).rows[:3]] == [
        "DCGM_FI_DEV_GPU_TEMP",
        "temperature.gpu",
        "DCGM_FI_DEV_POWER_USAGE",
    ]


def test_each_field_comes_from_its_best_column_and_flags_make_a_mask(file, dcgm):
    found = read(
        file,
        "timestamp, uuid, power.draw [W], power.draw.instant [W], power.draw.average [W], clocks.current.video [MHz], "
        "clocks_event_reasons.hw_slowdown, clocks_event_reasons.sw_power_cap, loss\n"
        f"{T}, GPU-b, [N/A], 1, 2, 900, Active, Active, 0.5\n{T}, GPU-a, [N/A], 3, 4, 900, Not Active, Active,\n",
        selectors=dcgm,
        file_name="n7",
    )
    assert [(name, value) for name, _, value in found.rows] == [
        ('DCGM_FI_DEV_POWER_USAGE{Hostname="n7",UUID="GPU-b",gpu="0"}', 2),
        ('DCGM_FI_DEV_CLOCKS_EVENT_REASONS{Hostname="n7",UUID="GPU-b",gpu="0"}', 0xC),
        ('loss{file="n1.log",uuid="GPU-b"}', 0.5),
        ('DCGM_FI_DEV_POWER_USAGE{Hostname="n7",UUID="GPU-a",gpu="1"}', 4),
        ('DCGM_FI_DEV_CLOCKS_EVENT_REASONS{Hostname="n7",UUID="GPU-a",gpu="1"}', 0x4),
    ]
    assert "clocks.current.video [MHz]" in found.notes[0]


def test_a_table_of_another_origin_is_left_as_it_is(file, dcgm):
    found = read(file, f"# gpu  load by hour\ntime,entity,power,memory.used\n{T},a,1,2\n", selectors=dcgm)
    assert [name.partition("{")[0] for name, *_ in found.rows] == ["power", "memory.used"]


def without_index(*rows):
    return "timestamp, temperature.gpu\n" + "".join(f"{T * 1000 + ms}, {value}\n" for ms, value in rows)


@pytest.mark.parametrize(("gpus", "wait_ms", "gap_ms"), [(2, 1000, 0), (8, 1000, 30), (4, 100, 2), (16, 60_000, 200)])
def test_gpus_without_an_index_are_told_apart_by_their_order(file, monkeypatch, gpus, wait_ms, gap_ms):
    monkeypatch.setattr(csv_rows, "STRETCH_CHARACTERS", 50)
    monkeypatch.setattr(csv_rows, "_CHARACTERS_PER_COLUMN", 1)
    rows = [(step * wait_ms + gpu * gap_ms, gpu) for step in range(9) for gpu in range(gpus)][:-1]
    found = read(file, without_index(*rows))
    assert found.rows == [(f'temperature.gpu{{file="n1.log",index="{gpu}"}}', ms / 1000, gpu) for ms, gpu in rows]
    assert f"its {gpus} GPUs are numbered" in found.notes[0]


@pytest.mark.parametrize("times", [[0], [0, 100, 200, 300], [0, 10, 21, 30, 41], [0, 1000, 2000, 90_000, 91_000]])
def test_one_gpu_stays_one_series(file, times):
    found = read(file, without_index(*((ms, 60) for ms in times)))
    assert [name for name, *_ in found.rows] == ['temperature.gpu{file="n1.log"}'] * len(times)


def test_rows_that_a_users_column_tells_apart_get_no_index(file):
    rows = [f"{T + step}, {card}, 60\n" for step in range(4) for card in ("left", "right")]
    found = read(file, "timestamp, card, temperature.gpu\n" + "".join(rows[:2] + rows[3:]))
    assert (len(found.rows), found.rows[1][0]) == (7, 'temperature.gpu{card="right",file="n1.log"}')


def test_a_round_that_lacks_a_gpu_is_refused_and_shifts_no_other(file):
    rows = [(step * 1000 + gpu, gpu) for step in range(4) for gpu in range(3) if (step, gpu) != (1, 0)]
    found = read(file, without_index(*rows))
    assert found.rejected == [("line 5", "bad_row"), ("line 6", "bad_row")]
    assert all(f'index="{value:.0f}"' in name for name, _, value in found.rows)


@pytest.mark.parametrize(
    ("text", "told"),
    [
        (without_index(*((size * 1000, 1) for size in range(2, 8) for _ in range(size))), "Add `index` to --query-gpu"),
        ("timestamp, temperature.gpu\n" + "3/14/2026 9:26, 1\n" * 6 + "3/14/2026 9:27, 1\n" * 6, "Add `index`"),
        ("temperature.gpu, power.draw [W]\n61, 250 W\n", "Add `timestamp,index`"),
        ("index, temperature.gpu\n0, 61\n", "--file-interval"),
        (SMI + "timestamp, index, name, utilization.gpu [%], power.draw [W], fan.speed [%]\n", "line 4 starts a log"),
        (DCGMI + "#Entity   GPUTL  POWER    XIDER\n", "line 12 starts a log"),
        ("# gpu   pid  type  sm  mem  enc  dec  command\n", "pmon"),
    ],
)
def test_a_log_that_cannot_be_read_says_what_to_add(file, text, told):
    with pytest.raises(DriftbandError, match=told):
        read(file, text)


@pytest.mark.parametrize("delimiter", [None, ", ", ";", "\t"])
def test_dmon_is_read_in_the_presets_units(file, dcgm, delimiter):
    text = "\n".join(delimiter.join(line.split()) for line in (DMON * 2).splitlines()) if delimiter else DMON * 2
    found = read(file, text, selectors=dcgm)
    once = [
        ("DEV_POWER_USAGE", 250),
        ("DEV_GPU_TEMP", 61),
        ("DEV_CLOCKS_EVENT_REASONS", 0x24),
        ("PROF_DRAM_ACTIVE", 0.5),
    ]
    assert (found.rows, found.rejected) == ([(field(name, 0), 0, value) for name, value in once] * 2, [])


def test_rows_above_the_first_header_are_read_and_a_title_is_not(file):
    found = read(file, f"Log of n1\n{DMON.splitlines()[2]}\n" + DMON.replace(" ", "\u00a0"))
    assert (found.rows, found.rejected) == (read(file, DMON).rows * 2, [])


def test_a_line_that_was_cut_off_is_not_read(file):
    assert read(file, DMON + " 20260314   09:26:41      0    25").rejected == [("line 4", "bad_row")]


def test_dmon_without_dates_ends_on_the_day_it_was_written(file):
    file.write_text("#Time       gpu  gtemp\n#HH:MM:SS   Idx      C\n 23:59:59  0  61\n 00:00:01  0  62\n")
    midnight = T - 34_000 - 3600
    os.utime(file, (0, midnight + 5))
    assert [time + T - midnight for _, time, _ in read(file, file_timezone="Europe/Berlin").rows] == [-1, 1]
    assert [time for _, time, _ in read(file, file_start="2026-03-13").rows] == [-34_001, -33_999]


def test_rounds_without_times_end_when_the_file_was_written(file, dcgm):
    file.write_text(DCGMI)
    os.utime(file, (0, T))
    found = read(file, selectors=dcgm)
    assert [row for row in found.rows if "POWER" not in row[0]] == [
        (field("DEV_GPU_TEMP", 1), -1, 62),
        (field("DEV_XID_ERRORS", 1), -1, 79),
        (field("DEV_GPU_TEMP", 0), -1, 61),
        (field("DEV_GPU_TEMP", 1), 0, 64),
        (field("DEV_GPU_TEMP", 0), 0, 63),
    ]
    assert ("every 1s (--file-interval)" in found.notes[0], found.rejected) == (True, [])
    told = read(file, selectors=dcgm, file_interval="30s", file_start="14.03.2026 09:26:40")
    assert ({time for _, time, _ in told.rows}, told.notes) == ({0, 30}, [])


@pytest.mark.parametrize("prefix", [f"{T}", "2026-03-14T10:26:40+0100", "[2026-03-14 09:26:40]"])
def test_a_time_before_each_line_is_used(file, prefix):
    found = read(file, "".join(f"{prefix} {line}\n" for line in DCGMI.splitlines()))
    assert ([time for _, time, _ in found.rows], found.rejected) == ([0] * 7, [])


def test_a_host_before_each_line_is_used(file, dcgm):
    lines = ["# gpu  gtemp", "# Idx      C", "    0     61", "    0     62"]
    text = "".join(f"{host}: {line}\n" for line in lines for host in ("n1", "n2"))
    assert read(file, text, selectors=dcgm, file_start=str(T)).rows == [
        (f'DCGM_FI_DEV_GPU_TEMP{{Hostname="{host}",gpu="0"}}', time, 61 + time)
        for time in (0, 1)
        for host in ("n1", "n2")
    ]


def test_a_folder_gives_the_tools_logs_and_no_others(tmp_path):
    for name, text in {"a.log": SMI, "b.txt": DMON, "c.out": DCGMI, "d.log": "started\n", "e.txt": "a,b\n"}.items():
        (tmp_path / name).write_text(text)
    files = find_files([tmp_path])
    first = [next(read_file(file, FileOptions())).samples.sources[0] for file in files]
    assert [series_name(source.metric, ()) for source in first] == ["temperature.gpu", "pwr", "TMPTR"]
