"""Flaws in load files: what is mended and said, and what is refused."""

import json
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peakwarden.errors import InputError
from peakwarden.study.loadfile import Hints, read_load
from peakwarden.study.loadfile.cells import sources
from peakwarden.study.loadfile.cells.numbers import parse_number
from peakwarden.study.loadfile.cells.words import Word, meaning
from peakwarden.study.loadfile.summary import summarise

OSLO = ZoneInfo("Europe/Oslo")


def rows(values, first="2025-01-13 00:00", minutes=60, spelling="%F %R", separator=";"):
    start = datetime.fromisoformat(first)
    return "".join(
        f"{start + timedelta(minutes=n * minutes):{spelling}}{separator}{value}\n"
        for n, value in enumerate(values)
        if value is not None
    )


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "load.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.fixture
def profile(cli, saved):
    def run(content, *options):
        ran = cli("profile", saved(content), "--json", *options)
        assert (ran.status, ran.err) == (0, "")
        return json.loads(ran.out)

    return run


def test_plain_file_keeps_export_and_reactive_power(saved):
    text = "time,kw,kvar\n2025-01-01T00:01:00Z,1.250,3\n2025-01-01T00:02:00Z,-2,4\n"
    load = read_load(saved(text)).load
    assert (load.start, load.step_minutes) == (1735689660, 1)
    assert (load.kw.tolist(), load.kvar.tolist()) == ([1.25, -2], [3, 4])


def test_plain_times_are_starts_even_from_one_past_midnight(profile):
    result = profile("time,kw\n" + rows([1] * 24, "2025-01-13 01:00", separator=","))
    assert result["start"] == "2025-01-13T01:00:00+00:00"


def test_profile_counts_measured_import_in_local_clock_hours(profile):
    text = "Time;kW\n" + rows([8, 8, 40, 40, 40, 40, 0, 8, -100, None, 4, 4], minutes=15)
    result = profile(text, "--timezone", "Asia/Kolkata")
    assert (result["step_minutes"], result["total_kwh"], result["filled_steps"]) == (15, 48, 1)
    assert (result["peak_hour_kw"], result["peak_hour_start"]) == (24, "2025-01-12T18:30:00+00:00")


def test_profile_prints_months_and_notes(cli, saved):
    path = saved("Time;kWh\n" + rows([1, 2, 7, 3], "2025-01-31 22:00"))
    out = " ".join(cli("profile", path, "--timezone", "Europe/Oslo").out.split())
    assert "Highest hour 7.00 kW from 2025-02-01 00:00" in out
    assert "2025-01 3 2.00 2025-01-31 23:00" in out
    assert "local time in Europe/Oslo" in out


TWO_METERS = "Time;Meter id;kWh\n" + rows(["A1;1", "A1;2"]) + rows(["B2;10", "B2;20"])
TWO_COLUMNS = "Time;Mill kW;Kiln kW\n" + rows(["1;10", "2;20"])
TWICE = "Time;kW\n" + rows([1, 2, 3]) + rows([5])
ONE_DAY = "Time;kW\n" + rows([1, 2], "2025-02-01", spelling="%d/%m/%Y %R")
RISING = "Time;kWh\n" + rows(range(10, 20))
GROUPED = "Time\tkW\n" + rows(["1,200", "950"], separator="\t")


@pytest.mark.parametrize(
    ("text", "cause", "options", "key", "value"),
    [
        ("Time;Value\n" + rows([1, 2]), "not give the unit", ["--unit", "MWh"], "total_kwh", 3000),
        (
            "Subscribed;50 kW\nTime;Value\n" + rows([1, 2]),
            "not give the unit",
            ["--unit", "kw"],
            "total_kwh",
            3,
        ),
        (TWO_METERS, "'A1', 'B2'", ["--rows", "b2"], "total_kwh", 30),
        (TWO_METERS, "'A1', 'B2'", ["--rows", "A1", "--rows", "B2"], "total_kwh", 33),
        (TWO_COLUMNS, "'Mill kW', 3 'Kiln kW'", ["--column", "kiln"], "total_kwh", 30),
        (TWO_COLUMNS, "'Mill kW'", ["--column", "2", "--column", "3"], "total_kwh", 33),
        (TWICE, "line 5: the same time as line 2", ["--duplicates", "first"], "total_kwh", 6),
        (TWICE, "(5 and 1)", ["--duplicates", "last"], "total_kwh", 10),
        (TWICE, "(5 and 1)", ["--duplicates", "sum"], "total_kwh", 11),
        (
            ONE_DAY,
            "2025-02-01 or 2025-01-02",
            ["--dates", "mdy"],
            "start",
            "2025-01-02T00:00:00+00:00",
        ),
        (RISING, "only rise", ["--values", "register"], "total_kwh", 9),
        (RISING, "only rise", ["--values", "step"], "total_kwh", 145),
        (GROUPED, "line 2: '1,200' can be 1200 or 1.2", ["--decimal", "point"], "total_kwh", 2150),
        (
            "Time;Export kWh\n" + rows([1, 2]),
            "imported",
            ["--column", "Export kWh"],
            "total_kwh",
            3,
        ),
        (
            "Time;Type;kWh\n" + rows(["Export;1"] * 2),
            "imported",
            ["--rows", "Export"],
            "total_kwh",
            2,
        ),
        (
            "Time;kW\n" + rows([1, 2]) + rows([3, 4], "2025-03-13"),
            "line 4: no values for 58.9 days",
            ["--max-gap", "59"],
            "total_kwh",
            10,
        ),
        (
            "Time;kW\n" + rows([1, 2], "2025-10-26 01:00") + rows([3, 4], "2025-10-26 02:00"),
            "clocks went back",
            ["--timezone", "Europe/Oslo"],
            "end",
            "2025-10-26T03:00:00+00:00",
        ),
    ],
)
def test_doubt_names_the_option_that_settles_it(
    cli, saved, profile, text, cause, options, key, value
):
    refusal = cli("profile", saved(text))
    assert refusal.status == 2
    assert cause in refusal.err
    assert options[0] in refusal.err
    assert profile(text, *options)[key] == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "load.csv: the file is empty"),
        ("time,kw\n", "no rows with a time and a value"),
        ("time,kw\n2025-01-01T00:00,1\n", "at least two rows"),
        (b"%PDF-1.7", "this is PDF"),
        (bytes(range(256)), "neither text nor a workbook"),
        (b"PK\x03\x04broken", "not a workbook that can be opened"),
        ("Time;kW\n" + rows(["abc", 2, 3]), "line 2: 'abc' in 'kW' is not a number"),
        ("Time;kW\n" + rows([1, "about 2", 3]), "line 3: 'about 2'"),
        ("Time;kW\n" + rows([1, "inf", 3]), "line 3: 'inf'"),
        ("Time;kW\n" + rows([1, "1e300", 3]), "line 3: '1e300' is too large"),
        ("Time;kW\n" + rows([1, "\x1b[2J", 3]), r"'\x1b[2J'"),
        ("Time;kW\n" + rows(["", "", ""]), "no rows with a time and a value"),
        ("Time;kW\n" + rows([1, 2, 3]) + "2025-13-45 03:00;4\n", "line 5: '2025-13-45 03:00'"),
        ("Time;kW\n2025-13-45 03:00;4\n" + rows([1, 2, 3]), "line 2: '2025-13-45 03:00'"),
        (
            "time,kw\n"
            + rows([1, 2, 3], separator=",")
            + "soon,4\n"
            + rows([5], "2025-01-13 04:00", separator=","),
            "line 5: 'soon'",
        ),
        ("time,kw\n" + rows([1, "2,5"], separator=","), "line 3: more cells than the header's 2"),
        ("Time;kW;Note\n" + rows(["1;", '2;"5 inch', "3;"]), "line 3: a quotation mark"),
        ("Date;kWh\n" + rows([1, 5, 3], minutes=1440, spelling="%F"), "1 day apart"),
        ("Time;kW\n" + rows([1, 2], minutes=120), "hourly or quarter-hourly"),
    ],
)
def test_bad_input_names_the_place_and_the_cause(cli, saved, content, message):
    ran = cli("profile", saved(content))
    assert (ran.status, ran.out) == (2, "")
    assert message in ran.err


def test_limits(cli, saved, monkeypatch):
    path = saved("Time;kW\n" + rows([1, 2, 3]))
    assert "like Europe/Oslo" in cli("profile", path, "--timezone", "oslo").err
    monkeypatch.setattr(sources, "MAX_LINES", 3)
    assert "limit of 3 lines" in cli("profile", path).err
    with path.open("wb") as file:
        file.truncate(sources.MAX_BYTES + 1)
    assert "limit of 500 MB" in cli("profile", path).err


@pytest.mark.parametrize(
    ("text", "kw", "note"),
    [
        ("Time;kW\n" + rows([2, "n/a", 4]), [2, 3, 4], "Filled 1 gap"),
        ("Time;kW\n" + rows(["", 2, 4, "-"]), [2, 4], "Left out 2 rows without a value"),
        ("Time;kW\n" + rows([1, 2, 3]) * 2, [1, 2, 3], "Dropped 3 rows"),
        ("Time;kW\n" + rows([1, 2]) + "Time;kW\nTotal;3\n", [1, 2], "Skipped 2 rows"),
        ("Time;kW\n" + rows([3, 2, 1], minutes=-60), [1, 2, 3], "newest row comes first"),
        ("Time;Usage kW\n" + rows([-1, -2]), [1, 2], "minus sign"),
        ("Time;kW\n" + rows(["1.200,5", "1 300", "7"]), [1200.5, 1300, 7], "decimal comma"),
        ("Time;kW\n" + rows(["1 kW", "2000 W"]), [1, 2], "in kW and W"),
        ("Time;L1 kW;L2 kW;L3 kW\n" + rows(["1;2;3"] * 2), [6, 6], "Added up"),
        ("Time;HT kW;NT kW;Total kW\n" + rows(["1;2;3"] * 2), [3, 3], "'Total kW'"),
        ("Time;kWh\n" + rows([1, 2], "2025-01-13 07:00"), [1, 2], "add --stamps end"),
        ("Time;Note;kW\n" + rows([";1", "gas oven on;2", "export order;3"]), [1, 2, 3], "in kW"),
        ("Time;Way;kW\n" + rows(["Import;1", "Export;2", "Import;3"]), [1, -2, 3], "are export"),
        ("Time;Import kW;Solar kW\n" + rows(["1;5", "2;5"]), [1, 2], "Not used: 'Solar kW'"),
        ("Time;kW\n" + rows([1] * 200 + [99999]), [1] * 200 + [99999], "Check the 99,999 kW"),
        (
            "Time;kW\n" + rows([1, 3, 5, 7], minutes=0.5, spelling="%F %T"),
            [2, 6],
            "averaged over steps of 1 minute",
        ),
        (
            "Time;kWh\n" + rows([4] * 8) + rows([2] * 40, "2025-01-13 08:00", 15),
            [4] * 32 + [8] * 40,
            "step changes",
        ),
        (
            "Time;kWh\n"
            + rows([4] * 8, "2025-01-13 01:00")
            + rows([2] * 64, "2025-01-13 08:15", 15),
            [4] * 32 + [8] * 64,
            "the end of each step",
        ),
        ("Time;kWh\n" + rows([9000, 9002, None, 9008, 9009]), [2, 3, 3, 1], "spread evenly"),
        (
            "Time;Meter reading kWh\n" + rows([*range(900, 920, 2), 0, *range(922, 930, 2)]),
            [2] * 14,
            "register fell",
        ),
        (
            "Time;Meter reading kWh\n" + rows([*range(900, 920, 2), *range(0, 10, 2)]),
            [2] * 14,
            "register fell",
        ),
        ("Time;kWh\n" + rows([50] * 40 + [90] + [50] * 7), [50] * 40 + [90] + [50] * 7, "in kWh"),
    ],
)
def test_what_is_mended_is_said(saved, text, kw, note):
    file = read_load(saved(text))
    assert file.load.kw.tolist() == pytest.approx(kw)
    assert note in " ".join(file.notes)


def test_uneven_samples_are_averaged_by_time(saved):
    samples = {"00:00": 6, "00:24": 12, "00:54": 0, "01:00": 3, "01:13": 3, "01:30": 9, "01:47": 9}
    text = "Time;kW\n" + "".join(f"2025-01-13 08:{time};{kw}\n" for time, kw in samples.items())
    assert read_load(saved(text)).load.kw.tolist() == pytest.approx([8.4, 6], abs=0.7)


def test_a_stray_byte_does_not_change_the_encoding(saved):
    text = "Tid;Förbrukning (kWh);Återmatning (kWh);Notering\n" + rows(["1;5;", "2;5;?"])
    file = read_load(saved(text.encode().replace(b"?", b"\xe9\x00")))
    assert (file.load.kw.tolist(), file.notes[0][:13]) == ([1, 2], "Text in UTF-8")


def test_long_gap_is_filled_from_other_weeks_and_is_not_counted(saved):
    week = [10 + 100 * (day < 5 and 8 <= hour < 16) for day in range(7) for hour in range(24)]
    text = "Time;kW\n" + rows(week + [None] * 168 + week)
    file = read_load(saved(text))
    assert file.load.kw.tolist() == week * 3
    assert file.measured.tolist() == [True] * 168 + [False] * 168 + [True] * 168
    assert summarise(file).whole.total_kwh == 2 * sum(week)


def test_standard_time_all_year_is_recognised(saved):
    file = read_load(saved("Time;kW\n" + rows([1, 2] * 24, "2025-03-30")), Hints(timezone=OSLO))
    assert (file.load.kw.tolist(), file.measured.all()) == ([1, 2] * 24, True)
    assert file.load.start == datetime.fromisoformat("2025-03-30T00:00+01:00").timestamp()
    assert "standard time (UTC+01:00)" in " ".join(file.notes)


@pytest.mark.parametrize("placeholder", [0, ""])
def test_placeholder_for_the_skipped_hour_is_dropped(saved, placeholder):
    text = "Time;kW\n" + rows([1, 2, placeholder, 3, 4], "2025-03-30")
    assert read_load(saved(text), Hints(timezone=OSLO)).load.kw.tolist() == [1, 2, 3, 4]


def test_overlapping_downloads_across_the_autumn_change(saved):
    night = rows([1, 2], "2025-10-26 01:00") + rows([3, 4], "2025-10-26 02:00")
    load = read_load(saved("Time;kW\n" + night * 2), Hints(timezone=OSLO)).load
    assert load.kw.tolist() == [1, 2, 3, 4]


def test_reactive_rows_and_columns(saved):
    by_row = "Time;Kind;Value;Unit\n" + "".join(
        rows([f"{kind};{value};{unit}"] * 2, minutes=30)
        for kind, value, unit in (("PA", 8000, "W"), ("PRI", 3000, "VAr"), ("PRC", 9, "VAr"))
    )
    by_column = "Time;Value;Unit;Value;Unit\n" + rows(["4;kWh;1,5;kvarh"] * 2, minutes=30)
    for text in (by_row, by_column):
        load = read_load(saved(text)).load
        assert (load.kw.tolist(), load.kvar.tolist()) == ([8, 8], [3, 3])


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,234", (1234, 1.234)),
        ("0,234", (np.inf, 0.234)),
        ("1'234.5", (1234.5, np.inf)),
        ("\u22121,5", (np.inf, -1.5)),
        ("(2)", (-2, -2)),
        ("2-", (-2, -2)),
        (".5E1", (5, np.inf)),
        ("1,23,4", (np.inf, np.inf)),
        ("1_000", (np.inf, np.inf)),
    ],
)
def test_numbers(text, values):
    assert parse_number(text) == values


@pytest.mark.parametrize(
    ("header", "unit", "reactive"),
    [
        ("Zużycie w kWh", "kwh", False),
        ("Effekt (kWh/h)", "kw", False),
        ("UsageKWH", "kwh", False),
        ("P [W]", "w", False),
        ("Потребление, кВт·ч", "kwh", False),
        ("Q (MVArh)", "mwh", True),
        ("Varsinainen kVA", None, False),
        ("Energy (k Wh)", "kwh", False),
        ("Energy kW h", "kwh", False),
        ("kW/h", "kwh", False),
        ("Flow", None, False),
    ],
)
def test_units(header, unit, reactive):
    assert (meaning(header).unit, meaning(header).has(Word.REACTIVE)) == (unit, reactive)


CELLS = [
    "",
    "0",
    "1,5",
    "-3",
    "24:00",
    "2025-03-30",
    "2025-10-26 02:00",
    "1/2/25",
    "kWh",
    "Export",
    '"',
]


@settings(max_examples=150)
@given(
    st.lists(st.tuples(st.integers(0, 6), st.integers(0, 3), st.sampled_from(CELLS)), max_size=9)
)
def test_damaged_files_give_a_load_or_a_message(tmp_path_factory, changes):
    text = "Date;Time;Kind;kWh\n" + rows(["Import;2,5"] * 6, "2025-10-25 22:00", spelling="%F;%R")
    table = [line.split(";") for line in text.splitlines()]
    for row, column, cell in changes:
        table[row][column] = cell
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text("\n".join(map(";".join, table)))
    try:
        file = read_load(path, Hints(timezone=OSLO))
    except InputError as error:
        assert str(error).startswith(str(path))
    else:
        assert np.isfinite(file.load.kw).all()
        assert summarise(file).whole.total_kwh >= 0
