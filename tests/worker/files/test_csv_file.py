import gzip
import random

import pytest

from schemas.errors import DriftbandError
from tests.worker.files.reading import T, read
from worker.files.tables import csv_rows

CLEAN = "timestamp,site,value\n2026-03-14 09:26:40,Zürich,1234.5\n2026-03-14 09:26:55,Zürich,-0.25\n"
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
SAVED = {
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "gzip": gzip.compress(CLEAN.encode("utf-16")),
    "windows": CLEAN.replace("\n", "\r\n"),
    "no last line end": CLEAN.strip(),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "thousands": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "quoted thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "declared delimiter": "sep=|\n" + CLEAN.replace(",", "|"),
    "letter case": CLEAN.replace("timestamp", "TimeStamp").replace("value", "VALUE"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "title": "GPU export,,\nDate,2026-03-15\n\n" + CLEAN,
    "spaces": CLEAN.replace(",", " , "),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "newest first": HEADER + ROWS[1] + ROWS[0],
    "two files joined": HEADER + ROWS[0] + HEADER + ROWS[1],
    "comments": "# " + HEADER + ROWS[0] + "# restarted\n" + ROWS[1],
    "row numbers": "," + HEADER + "0," + ROWS[0] + "1," + ROWS[1],
    "date and time apart": CLEAN.replace("timestamp", "Date,Time").replace(" ", ","),
    "unknown time header": CLEAN.replace("timestamp", "Zeitpunkt"),
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "a.csv"


@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_table_is_the_same_however_it_was_saved(file, content):
    found = read(file, content)
    assert (found.rows, found.rejected) == ([('a{site="Zürich"}', 0, 1234.5), ('a{site="Zürich"}', 15, -0.25)], [])


@pytest.mark.parametrize(
    ("name", "series"), [("a.csv.gz", "a"), ("a.train.csv.gz", "a.train"), ("v1.2.CSV", "v1.2"), ("x", "x")]
)
def test_one_value_column_is_named_after_the_file(tmp_path, name, series):
    assert read(tmp_path / name, f"timestamp,value\n{T},1\n").rows == [(series, 0, 1)]


def test_a_guessed_code_page_is_noted(file):
    assert "Windows-1252; --encoding" in read(file, SAVED["cp1252"]).notes[0]
    assert read(file, CLEAN).notes == read(file, SAVED["utf-16 with tabs"]).notes == []


def test_a_wide_table_has_a_series_a_column_and_its_label_is_none_of_them(file):
    found = read(file, f"timestamp,temp,Label,power\n{T},1,0,2\n{T + 1},,1,4\n")
    assert found.rows == [('temp{file="a"}', 0, 1), ('power{file="a"}', 0, 2), ('power{file="a"}', 1, 4)]
    assert (found.labelled, found.skipped) == ([False, False, True], {"empty_value": 1})


def test_a_long_table_names_its_series_in_each_row(file):
    rows = f'{T},temp,3,,1\n{T},"power{{a=""x,y""}}",4,,2\n{T},up,,"{{""b"":1}}",3\n'
    found = read(file, "time,metric,gpu,labels,value\n" + rows)
    assert found.rows == [('temp{gpu="3"}', 0, 1), ('power{a="x,y",gpu="4"}', 0, 2), ('up{b="1"}', 0, 3)]


def test_a_grafana_export_works_as_it_is(file):
    header = '\ufeff"Time","{__name__=""temp"", gpu=""0""}","used{gpu=""0""}","GPU","GPU"\r\n'
    found = read(
        file, header + "2026-03-14 09:26:40,63 °C,512 MiB,5%,950\r\n2026-03-14 09:26:55,,1.5 GiB,undefined,1.2 K"
    )
    assert found.rows == [
        ('temp{gpu="0"}', 0, 63),
        ('used{gpu="0"}', 0, 2**29),
        ('GPU{column="3",file="a"}', 0, 5),
        ('GPU{column="4",file="a"}', 0, 950),
        ('used{gpu="0"}', 15, 1.5 * 2**30),
        ('GPU{column="4",file="a"}', 15, 1200),
    ]


def test_a_column_keeps_its_unit_when_a_later_stretch_has_another_prefix(file, monkeypatch):
    monkeypatch.setattr(csv_rows, "STRETCH_CHARACTERS", 1)
    monkeypatch.setattr(csv_rows, "_CHARACTERS_PER_COLUMN", 1)
    found = read(file, f"time,value\n{T},512 MiB\n{T + 1},2 GiB\n{T + 2},3 W\n")
    assert (found.rows, found.rejected) == ([("a", 0, 512), ("a", 1, 2048)], [("line 4", "bad_value")])


def test_an_nvidia_smi_log_has_a_series_for_each_gpu(file):
    rows = [
        f"2026/03/14 09:26:4{second}.00{gpu}, {gpu}, P{second}, 7{gpu}.5 W\n" for second in (0, 1) for gpu in (0, 1)
    ]
    found = read(file, "timestamp, index, pstate, power.draw [W]\n" + "".join(rows))
    assert [series for series, _, _ in found.rows] == [
        f'power.draw [W]{{file="a",index="{gpu}"}}' for gpu in (0, 1, 0, 1)
    ]
    left_out, advice = found.notes
    assert "'pstate' is left out" in left_out
    assert "--rules dcgm" in advice


def test_an_accent_written_as_two_characters_is_the_same_label(file):
    found = read(file, f"time,host,value\n{T},z\u00fcrich,1\n{T + 1},zu\u0308rich,1\n")
    assert {series for series, _, _ in found.rows} == {'a{host="z\u00fcrich"}'}


def test_a_row_of_units_does_not_change_what_the_columns_are(file):
    found = read(file, f"time,series,gpu,value\ns,,id,W\n{T},power,0,1\n{T},power,1,2\n")
    assert (found.rows, len(found.rejected)) == ([('power{gpu="0"}', 0, 1), ('power{gpu="1"}', 0, 2)], 1)


def test_a_host_is_a_label_even_where_every_row_has_another(file):
    found = read(file, "time,Hostname,trace,value\n" + "".join(f"{T + row},n{row},t{row},1\n" for row in range(3)))
    assert found.rows == [(f'a{{Hostname="n{row}"}}', row, 1) for row in range(3)]


def test_label_columns_settle_what_names_a_series(file):
    found = read(file, f"time,slot,host,value\n{T},7,n1,1\n", label_columns="Slot")
    assert found.rows == [('a{slot="7"}', 0, 1)]


def test_bad_rows_are_named_by_line_and_cost_only_themselves(file):
    rows = [
        f'{T},1,"two\nlines"',
        "soon,2,",
        f"{T + 1},broken,",
        f"{T + 2},3,5,x",
        f'{T + 3},NaN,"open',
        f"{T + 4},4,",
        f"{T + 5},N/A",
    ]
    found = read(file, "timestamp,value,comment\n" + "\n".join(rows))
    assert (found.rows, found.places) == ([("a", 0, 1), ("a", 4, 4)], [2, 8])
    assert found.rejected == [("line 4", "bad_timestamp"), ("line 5", "bad_value"), ("line 6", "bad_row")]
    assert found.skipped == {"not_finite": 1, "empty_value": 1}


@pytest.mark.parametrize(
    ("content", "flag", "options", "rows"),
    [
        (f"time;value\n{T};1.234\n", "--decimal", {"decimal": ","}, [("a", 0, 1234)]),
        (f'time,value\n{T},"1,234"\n', "--decimal", {"decimal": "."}, [("a", 0, 1234)]),
        ("time,value\n03/04/2026 09:26:40,1\n", "--date-order", {"date_order": "mdy"}, [("a", -864_000, 1)]),
        (f"time,Москва\n{T},1\n".encode("cp1251"), "--encoding", {"encoding": "cp1251"}, [('Москва{file="a"}', 0, 1)]),
        ("step,value\n1,2\n", "--time-column", {"time_column": "step"}, [("a", 1 - T, 2)]),
        (f"time value\n{T} 2\n", "--delimiter", {"delimiter": " "}, [("a", 0, 2)]),
    ],
)
def test_an_ambiguous_file_names_the_flag_that_settles_it(file, content, flag, options, rows):
    with pytest.raises(DriftbandError, match=flag):
        read(file, content)
    assert read(file, **options).rows == rows


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (f"timestamp,host\n{T},n1\n", "no column of numbers"),
        (gzip.compress(CLEAN.encode())[:-12], "unfinished gzip"),
        (b"PK\x03\x04", "spreadsheet"),
        ("timestamp,value\n1.77348E+09,1\n1.77348E+09,2\n", "rounded the times"),
    ],
)
def test_an_unreadable_file_is_refused_with_its_cause(file, content, cause):
    with pytest.raises(DriftbandError, match=cause):
        read(file, content)


def test_a_damaged_table_gives_samples_or_one_message(file):
    rng, outcomes = random.Random(3), set()
    pieces = [
        b'"',
        b",",
        b";",
        b"\n",
        b"\0",
        b"\xff",
        b"9" * 400,
        b"/",
        b":",
        b"-",
        b"e9",
        b"{",
        b"nan",
        b"",
        b"\xc2\xb2",
    ]
    for _ in range(300):
        content = rng.choice(list(SAVED.values()))
        data = bytearray(content if isinstance(content, bytes) else content.encode())
        for _ in range(rng.randint(1, 4)):
            place = rng.randrange(len(data))
            data[place : place + rng.choice([0, 1, 5])] = rng.choice(pieces)
        try:
            outcomes.add("rejected" if read(file, bytes(data)).rejected else "read")
        except DriftbandError:
            outcomes.add("refused")
    assert outcomes == {"read", "rejected", "refused"}
