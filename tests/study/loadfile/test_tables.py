"""Tables with more in them than the load: totals, blocks, second tables and odd clock changes."""

from datetime import datetime, timedelta
from itertools import accumulate, permutations
from zoneinfo import ZoneInfo

import pytest

from peakwarden.errors import InputError
from peakwarden.study.loadfile import Hints, read_load
from peakwarden.study.loadfile.hints import Clock

BERLIN, LONDON = ZoneInfo("Europe/Berlin"), ZoneInfo("Europe/London")
KWH = [3 + n * 7 % 11 for n in range(48)]


def timed(values, minutes=60, first="2025-01-13", spelling="{0:%F %R};{1:%F %R};{2}"):
    start, step = datetime.fromisoformat(first), timedelta(minutes=minutes)
    return [
        spelling.format(start + n * step, start + (n + 1) * step, v) for n, v in enumerate(values)
    ]


def started(values, minutes=60, first="2025-01-13"):
    return timed(values, minutes, first, "{0:%F %R};{2}")


@pytest.fixture
def read(tmp_path):
    def run(lines, **hints):
        path = tmp_path / "load.csv"
        path.write_text("\n".join(lines), encoding="utf-8")
        return read_load(path, Hints(**{"timezone": BERLIN} | hints))

    return run


def said(file):
    return " ".join(file.notes)


@pytest.mark.parametrize(
    "names", ["Strom (Normal Tariff);Strom (Low Tariff)", "Verbrauch HT;NT", "Hall;Night"]
)
def test_tariff_columns_are_added_up_whatever_they_are_called(read, names):
    cells = (f"{kwh};0" if 7 <= n % 24 < 21 else f"0;{kwh}" for n, kwh in enumerate(KWH))
    assert read(["Unit;kWh", "", f"Time;{names}", *started(cells)]).load.kw.tolist() == KWH


def test_every_column_that_may_hold_energy_is_named(read):
    file = read(
        ["Time;Import kWh;Annex;Capacitive kvarh;Price", *started(f"{k};2;3;4" for k in KWH)]
    )
    assert "Not used: 'Annex', 'Capacitive kvarh'." in said(file)


def test_a_register_code_over_both_readings_and_rises(read):
    cells = (f"{total};{kwh}" for total, kwh in zip(accumulate(KWH), KWH, strict=True))
    file = read(["Zeit;Stand 1.8.0 kWh;Verbrauch 1.8.0 kWh", *started(cells)])
    assert file.load.kw.tolist() == KWH


@pytest.mark.parametrize(("before", "hours"), [(False, -1), (True, 0)])
def test_a_register_shows_which_end_the_times_are(read, before, hours):
    readings = list(accumulate(KWH, initial=500))[0 if before else 1 :]
    cells = [f"{k};{r + 0.4 * (r % 5 == 0)}" for k, r in zip(KWH, readings, strict=False)]
    file = read(["Time;Usage kWh;Counter", *started(cells)])
    assert file.load.start == datetime(2025, 1, 13, tzinfo=BERLIN).timestamp() + hours * 3600
    assert "the register 'Counter' shows it" in said(file)


@pytest.mark.parametrize(
    ("header", "spelling"),
    [
        ("From;To;kWh", "{0:%F %R};{1:%F %R};{2}"),
        ("Date;From;To;kWh", "{0:%F;%R};{1:%R};{2}"),
        ("Period;kWh", "{0:%F %R}\xa0to {1:%F %R};{2}"),
    ],
)
@pytest.mark.parametrize("order", [1, -1])
def test_totals_of_days_are_left_out(read, header, spelling, order):
    parts = [timed([200, 190], 1440, spelling=spelling), timed(KWH, spelling=spelling)][::order]
    file = read([header, *parts[0], *parts[1]])
    assert (file.load.kw.tolist(), "2 rows of totals" in said(file)) == (KWH, True)


def test_totals_that_only_a_type_tells_apart_name_the_option(read):
    lines = [
        "Time;Type;kWh",
        *started(["Settled;200"] * 2, 720),
        *started(f"Hourly;{k}" for k in KWH),
    ]
    with pytest.raises(InputError, match="--rows 'Hourly'"):
        read(lines)
    assert read(lines, rows=("Hourly",)).load.kw.tolist() == KWH


def test_totals_of_hours_among_quarters_are_left_out(read):
    file = read(["From;To;kWh", *timed([30] * 12), *timed(KWH, 15)])
    assert (file.load.kw / 4).tolist() == KWH


@pytest.mark.parametrize("gap", [";", ";;"])
@pytest.mark.parametrize("order", [1, -1])
def test_of_two_tables_side_by_side_only_the_steps_are_the_load(read, gap, order):
    days = ["Wh;;", "From;To;Value", *timed([200, 190], 1440), *[";;"] * 46]
    steps = ["kWh;;", "From;To;Value", *timed(KWH)]
    lines = [gap.join(pair[::order]) for pair in zip(days, steps, strict=True)]
    assert read(lines).load.kw.tolist() == KWH
    with pytest.raises(InputError, match="1 day apart"):
        read(lines, columns=(str(3 if order > 0 else 5 + len(gap)),))


def test_tables_side_by_side_may_continue_one_another(read):
    halves = zip(started(KWH[:24]), started(KWH[24:], first="2025-01-14"), strict=True)
    assert read(["Time;kWh;Time;kWh", *map(";".join, halves)]).load.kw.tolist() == KWH


def block(values, header="Time;Usage kWh"):
    return [header, *started(values)]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("order", list(permutations(range(3))))
def test_import_is_found_among_net_and_export_blocks(read, order, sign):
    export = [20 * (9 < n % 24 < 17) for n in range(48)]
    series = [KWH, [sign * e for e in export], [k - e for k, e in zip(KWH, export, strict=True)]]
    assert read([line for n in order for line in block(series[n])]).load.kw.tolist() == KWH


def test_blocks_that_nothing_tells_apart_need_a_choice(read):
    lines = block([5] * 48) + block(KWH)
    with pytest.raises(InputError, match="--rows 'block 1'"):
        read(lines)
    assert read(lines, rows=("block 2",)).load.kw.tolist() == KWH
    assert (read(lines, rows=("block 1", "block 2")).load.kw - 5).tolist() == KWH


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("header", "value"),
    [("Zeit;Verbrauch kWh", "-"), ("Zeit;Einspeisung kWh", 9), ("Zeit;Blindenergie kvarh", 9)],
)
def test_details_and_header_come_again(read, header, value, order):
    parts = [block(KWH, "Zeit;Verbrauch kWh"), block([value] * 48, header)][::order]
    file = read([line for part in parts for line in ("Exportiert ab;Nr.", "Linie 1;77", *part)])
    assert file.load.kw.tolist() == KWH
    assert (file.load.kvar is not None) == ("kvarh" in header)


def test_a_code_in_the_details_marks_a_block_as_export(read):
    def part(code, values):
        rows = timed(values, spelling="{0:%F;%R};{2}")
        return [f"Channel 1-1:{code};2025-01-13;", "Date;Time;Usage kWh", *rows]

    assert read(part("1.9.0", KWH) + part("2.9.0", [9] * 48)).load.kw.tolist() == KWH


def test_days_are_never_put_on_the_times_of_the_table_beside_them(read):
    days = [*started([200, 190], 1440), *[";"] * 46]
    lines = map(";".join, zip(days, started([""] * 48), strict=True))
    with pytest.raises(InputError, match="1 day apart"):
        read(["Day;kWh;Time;kWh", *lines])


def test_a_first_row_without_a_time_is_not_taken_for_a_header(read):
    file = read(["Time;Usage;Note", "soon;1.5 kWh;", *started(f"{k} kWh;" for k in KWH)])
    assert "line 2: 'soon 1.5 kWh'" in said(file)


def test_a_later_header_may_name_another_unit(read):
    later = started([1000 * kwh for kwh in KWH[24:]], first="2025-01-14")
    assert read([*block(KWH[:24]), "Time;Usage Wh", *later]).load.kw.tolist() == KWH


@pytest.mark.parametrize(
    ("day", "hours"),
    [
        ("2025-03-30", [0, 1, 2, *range(4, 24)]),
        ("2025-10-26", [0, 1, 2, 3, *range(3, 24)]),
        ("2025-10-26", [0, 1, *range(1, 24)]),
    ],
)
def test_a_mislabelled_hour_at_a_clock_change_is_counted_in_order(read, day, hours):
    labels = [f"{day} {hour:02}:{minute}" for hour in hours for minute in ("00", "30")]
    file = read(["Time;kW", *(f"{label};{n * 7 % 11 + 1}" for n, label in enumerate(labels))])
    assert file.load.kw.tolist() == [n * 7 % 11 + 1 for n in range(len(labels))]
    assert file.load.start == datetime.fromisoformat(day).replace(tzinfo=BERLIN).timestamp()


def test_even_days_across_the_autumn_change_are_standard_time(read):
    values = ",".join(map(str, KWH))
    lines = ["Date,Unit," + ",".join(f"HH{n}" for n in range(1, 49))]
    lines += [f"2025-10-{day},kW,{values}" for day in (25, 26, 27)]
    file = read(lines, timezone=LONDON)
    assert (file.load.kw.tolist(), "--clock local" in said(file)) == (KWH * 3, True)
    local = read(lines, timezone=LONDON, clock=Clock.LOCAL)
    assert (file.load.start - local.load.start, (~local.measured).sum()) == (3600, 2)


def test_standard_time_can_be_asked_for(read):
    file = read(["Time;kW", *started(KWH, first="2025-07-01")], clock=Clock.STANDARD)
    assert file.load.start == datetime.fromisoformat("2025-07-01T00:00+01:00").timestamp()


def test_nem12_without_its_first_record_and_with_a_padded_length(read):
    lines = ["200,NMI1,E1,E1,E1,N1,M1,kWh,05,", f"300,20250401,{'1,' * 288}A,,,,"]
    assert read(lines).load.kw.tolist() == [12] * 288
    with pytest.raises(InputError, match="more than its 48 values"):
        read([lines[0].replace("05", "30"), lines[1]])


def test_a_single_tariff_beside_its_high_and_low_parts_is_not_counted_twice(read):
    cells = (f"{kwh};{kwh * (n % 24 > 6)};{kwh * (n % 24 <= 6)}" for n, kwh in enumerate(KWH))
    header = "Zeit;Einheitstarif kWh;Hochtarif kWh;Niedertarif kWh"
    assert read([header, *started(cells)]).load.kw.tolist() == KWH


def test_a_phase_as_large_as_the_other_two_is_still_a_part(read):
    cells = (f"{kwh / 2};{kwh / 4};{kwh / 4}" for kwh in KWH)
    assert read(["Time;L1 kWh;L2 kWh;L3 kWh", *started(cells)]).load.kw.tolist() == KWH


def test_substitute_values_in_their_own_column_count(read):
    cells = (f";{kwh}" if 9 < n < 14 else f"{kwh};" for n, kwh in enumerate(KWH))
    assert read(["Zeit;Menge (kWh);Ersatzwert", *started(cells)]).load.kw.tolist() == KWH


@pytest.mark.parametrize("as_rows", [False, True])
def test_ae_is_export_beside_ai(read, as_rows):
    lines = ["Time;AE kWh;AI kWh;RI kvarh;RE kvarh", *started(f"1;{kwh};2;7" for kwh in KWH)]
    if as_rows:
        series = {"AE;kWh": [1] * 48, "AI;kWh": KWH, "RI;kvarh": [2] * 48, "RE;kvarh": [7] * 48}
        lines = ["Time;Type;Unit;Value"]
        lines += [line for k, own in series.items() for line in started(f"{k};{v}" for v in own)]
    load = read(lines).load
    assert (load.kw.tolist(), set(load.kvar)) == (KWH, {2})


def test_a_column_is_named_even_if_its_header_seems_to_mean_something_else(read):
    cells = (f"{kwh};{kwh / 2};{kwh / 3:.2f};{kwh + 1}" for kwh in KWH)
    file = read(["Time;Import kWh;Battery charge (kWh);Eigenverbrauch;kVAh", *started(cells)])
    assert "Not used: 'Battery charge (kWh)', 'Eigenverbrauch', 'kVAh'" in said(file)


@pytest.mark.parametrize("stamp", ["2025-01-{} 00:00", "2025-01-{}", "2025-01-{} 23:59"])
def test_day_totals_without_an_end_are_known_by_their_sum_or_their_date(read, stamp):
    steps, lines = started(KWH, first="2025-01-13 01:00"), ["Time;kWh"]
    for day, hours in ((13, slice(24)), (14, slice(24, 48))):
        lines += [f"{stamp.format(day)};{sum(KWH[hours])}", *steps[hours]]
    load = read(lines).load
    assert load.kw.tolist() == KWH
    assert load.start == datetime(2025, 1, 13, tzinfo=BERLIN).timestamp()


def test_month_totals_below_the_steps_are_not_steps_at_midnight(read):
    file = read(["Time;kWh", *started(KWH), "", "Month;kWh", "2024-12-01;9000", "2025-01-01;9100"])
    assert file.load.kw.tolist() == KWH and "2 rows of totals" in said(file)


def test_an_empty_block_does_not_take_the_repeated_autumn_hour(read):
    day = [f"2025-10-26 {hour:02}:00" for hour in (0, 1, 2, *range(2, 24))]
    lines = ["Time;kWh", *(f"{time};-" for time in day), "", "Time;kWh"]
    lines += [f"{time};{kwh}" for time, kwh in zip(day, KWH, strict=False)]
    assert read(lines).load.kw.tolist() == KWH[:25]


def test_import_is_found_beside_a_net_block_alone(read):
    net = [kwh - 20 * (n % 24 == 12) for n, kwh in enumerate(KWH)]
    assert read(["Time;kWh", *started(net), "Time;kWh", *started(KWH)]).load.kw.tolist() == KWH


def test_british_days_in_summer_alone_name_the_option_for_gmt(read):
    values = ",".join(map(str, KWH))
    lines = ["Date," + ",".join(f"kWh_{n}" for n in range(1, 49)), f"2025-07-14,{values}"]
    lines.append(f"2025-07-15,{values}")
    local = read(lines, timezone=LONDON)
    assert "add --clock standard" in said(local)
    assert read(lines, timezone=LONDON, clock=Clock.STANDARD).load.start == local.load.start + 3600


def test_very_many_rows_without_a_time_are_refused_at_the_first(read, monkeypatch):
    monkeypatch.setattr("peakwarden.study.loadfile.values.quantities._MAX_UNTIMED_ROWS", 3)
    with pytest.raises(InputError, match="line 50: this row and more than 3 others"):
        read(["Time;kWh", *started(KWH), *["a;b"] * 4])


def test_tables_side_by_side_with_a_spreadsheets_day_numbers(read):
    days = [f"{45670 + n};{99 + n}" for n in range(2)] + [";"] * 46
    lines = [f"{day};;{45670 + n / 24:.6f};{KWH[n]},000" for n, day in enumerate(days)]
    assert read(["Von;kWh;;Von;kWh", *lines]).load.kw.tolist() == KWH
