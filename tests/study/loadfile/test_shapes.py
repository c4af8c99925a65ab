"""One made-up load, written in the shapes that grid companies use, always reads the same."""

from datetime import UTC, datetime, time, timedelta
from itertools import accumulate, groupby
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import openpyxl
import pytest

from peakwarden.study.loadfile import Hints, read_load
from peakwarden.study.loadfile.hints import Unit

ZONE = ZoneInfo("Europe/Berlin")
FIRST_DAYS = {"winter": (2025, 1, 4), "spring": (2025, 3, 29), "autumn": (2025, 10, 25)}


class Step(NamedTuple):
    start: datetime
    end: datetime
    kw: float
    kwh: float
    number: int
    """Within its day, from 1."""

    @property
    def utc(self):
        return self.start.astimezone(UTC)

    @property
    def clock_end(self):
        """The end on the clock that ran at the start."""
        return self.start + timedelta(seconds=self.end.timestamp() - self.start.timestamp())

    @property
    def end_24(self):
        return f"{self.clock_end:%H:%M}".replace("00:00", "24:00")


def made_up(season, minutes, days=3):
    first = datetime(*FIRST_DAYS[season], tzinfo=ZONE)
    edges = range(int(first.timestamp()), int((first + timedelta(days)).timestamp()), minutes * 60)
    kw = np.random.default_rng(1).integers(100, 9000, len(edges)) * 0.04
    kwh = kw * minutes / 60
    steps = []
    for edge, power, energy in zip(edges, kw, kwh, strict=True):
        start, end = (datetime.fromtimestamp(t, ZONE) for t in (edge, edge + minutes * 60))
        number = steps[-1].number + 1 if steps and steps[-1].start.day == start.day else 1
        steps.append(Step(start, end, round(power, 2), round(energy, 2), number))
    return steps


def comma(number):
    return f"{number:.2f}".replace(".", ",")


def per_step(header, row, footer=""):
    return lambda steps: "\n".join([header, *map(row, steps), footer])


def newest_first(header, row):
    return lambda steps: per_step(header, row)(steps[::-1])


def per_day(header, row):
    def write(steps):
        days = (list(day) for _, day in groupby(steps, lambda step: step.start.date()))
        return "\n".join([header, *map(row, days)])

    return write


def registers(header, row):
    def write(steps):
        day = [0, *accumulate(s.kwh * (6 <= s.start.hour < 22) for s in steps)]
        night = [0, *accumulate(s.kwh * (not 6 <= s.start.hour < 22) for s in steps)]
        edges = [steps[0].start, *(step.end for step in steps)]
        readings = zip(edges, day, night, strict=True)
        return "\n".join([header, *(row(t, 7000 + d, 3000 + n) for t, d, n in readings)])

    return write


def sections(steps):
    def block(direction, value):
        return per_step(
            f"\nEnergy {direction} time period,Usage (kilowatt-hours),Reading quality",
            lambda s: f'"{s.start:%F %T} to {s.end:%F %T}","{value(s)}",""',
        )(steps)

    return "Usage report\n" + block("Delivered", lambda s: s.kwh) + block("Received", lambda s: 1)


def clocks(minutes, first=0):
    return [f"{m // 60:02}:{m % 60:02}" for m in range(first, 1440 + first, minutes)]


QUARTER_RANGES = [f"{a}-{b}" for a, b in zip(clocks(15), [*clocks(15)[1:], "00:00"], strict=True)]
GERMAN_MONTHS = {1: "Januar", 3: "März", 10: "Okt."}
FINNISH_MONTHS = {1: "tammikuuta", 3: "maaliskuuta", 10: "lokakuuta"}

# name: (minutes, writer). A name that ends in "no unit" is read with --unit kwh.
SHAPES = {
    "plain": (15, per_step("time,kw", lambda s: f"{s.start.isoformat()},{s.kw}")),
    "plain, local": (60, per_step("time,kw", lambda s: f"{s.start:%FT%R},{s.kw}")),
    "no header, no unit": (60, per_step("", lambda s: f"{s.start:%F %R};{comma(s.kwh)}")),
    "comment and id, no unit": (
        60,
        per_step(
            "#Created: 2025-12-01 10:00:00\ndate,X_1.cons,", lambda s: f"{s.start:%F %R},{s.kwh},"
        ),
    ),
    "from and to": (
        60,
        per_step(
            "Fra;Til;KWH 60 Forbruk;Kvalitet",
            lambda s: f"{s.start:%d.%m.%Y %R};{s.end:%d.%m.%Y %R};{comma(s.kwh)};Målt",
        ),
    ),
    "unit column": (
        60,
        per_step(
            "MålepunktsID;Fra_dato;Til_dato;Mængde;Måleenhed;Kvalitet;Type",
            lambda s: (
                f"570000000000000001;{s.start:%d-%m-%Y %T};{s.end:%d-%m-%Y %T};"
                f"{comma(s.kwh)};KWH;Målt;Tidsserie"
            ),
        ),
    ),
    "ids before the value": (
        15,
        per_step(
            "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;"
            "Alkuaika;Määrä;Laatu",
            lambda s: (
                f"640000000000000001;8716867000030;PT15M;kWh;BN01;{s.utc:%FT%TZ};{comma(s.kwh)};OK"
            ),
        ),
    ),
    "unit above, ends in watts": (
        30,
        per_step(
            "Identifiant;Date de debut;Date de fin;Unite;Pas\n1;04/01/2025;07/01/2025;W;\n"
            "Horodate;Valeur",
            lambda s: f"{s.end.isoformat()};{s.kw * 1000:.0f}",
        ),
    ),
    "date and two clocks": (
        15,
        per_step(
            "Datum;Zeit von;Zeit bis;AT001 - Verbrauch [kWh];;",
            lambda s: f"{s.start:%d.%m.%Y;%T};{s.end:%T};{comma(s.kwh)};;",
        ),
    ),
    "energy and power": (
        15,
        per_step(
            "Datum;kWh;kW;Status",
            lambda s: f"{s.start:%d.%m.%Y %R};{comma(s.kwh)};{comma(s.kw)};VALID",
        ),
    ),
    "ends on the new clock": (
        15,
        per_step(
            "Messzeitpunkt;Verbrauch (kWh);Qualität;Restnetzbezug (kWh);Eigendeckung (kWh)",
            lambda s: f"{s.end:%d.%m.%Y %R};{comma(s.kwh)};L1;1,5;2,5",
        ),
    ),
    "ends on the old clock": (
        15,
        per_step(
            '"Datum";"Profil +A [kW]";"Status";"Datum";"Profil -A [kW]";"Status";',
            lambda s: (
                f'"{s.start:%d.%m.%Y} {s.end_24}:00";{comma(s.kw)};"OK";'
                f'"{s.start:%d.%m.%Y} {s.end_24}:00";0;"OK";'
            ),
        ),
    ),
    "24:00 and export rows": (
        60,
        per_step(
            "Data; Strefa; Wartość kWh;Rodzaj;",
            lambda s: (
                f"{s.start:%F} {s.end_24};T1;{comma(s.kwh)};pobór;\n"
                f"{s.start:%F} {s.end_24};T1;0,5;oddanie;"
            ),
        ),
    ),
    "midnight of the same date": (
        15,
        per_step(
            "date,Usage_kWh,CO2(tCO2),NSM",
            lambda s: f"{s.start:%d/%m/%Y} {s.clock_end:%R},{s.kwh},0.01,{s.number * 900}",
        ),
    ),
    "ends at minute 59": (
        60,
        per_step(
            "Data;Energia czynna pobrana po bilansowaniu [kWh];Energia czynna oddana [kWh]",
            lambda s: f'"=""{s.start:%F %H}:59""";{comma(s.kwh)};0',
        ),
    ),
    "numbered hours": (
        60,
        per_step(
            "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO",
            lambda s: f"ES0000XX;{s.start:%d/%m/%Y};{s.number};{comma(s.kwh)};0,1;0,2;R",
        ),
    ),
    "hours up to 25:00": (
        60,
        per_step(
            "cups;fecha;hora;consumo_kWh;metodoObtencion",
            lambda s: f"ES0000XX;{s.start:%Y/%m/%d};{s.number:02}:00;{comma(s.kwh)};Real",
        ),
    ),
    "summer flag, watt-hours": (
        60,
        per_step(
            "CUPS;FECHA-HORA;INV / VER;PERIODO TARIFARIO;CONSUMO Wh;GENERACION Wh;",
            lambda s: (
                f"ES0000XX;{s.end:%Y/%m/%d %R};{int(bool(s.end.dst()))};Valle;{s.kwh * 1000:.0f};0;"
            ),
        ),
    ),
    "settlement periods": (
        30,
        per_step(
            "MPAN,Settlement Date,Settlement Period,kWh",
            lambda s: f"1200000000001,{s.start:%d-%b-%y},{s.number},{s.kwh}",
        ),
    ),
    "hour ranges": (
        60,
        per_step(
            "Datum;Timme;Förbrukning (kWh);Temperatur;Pris (öre/kWh)",
            lambda s: f"{s.start:%F;%H}-{s.end:%H};{comma(s.kwh)};-3,5;81,2",
            "Summa;;1234,5;;",
        ),
    ),
    "range in the cell": (
        15,
        per_step(
            "Zeitraum;Bezug [kW];Lieferung [kW]",
            lambda s: f"{s.start:%d.%m.%Y %R} - {s.end:%R};{comma(s.kw)};0",
        ),
    ),
    "date once a day": (
        60,
        per_step(
            "Data\tHora\tConsumo registado, Ativa (kW)\tInjeção registada (kW)",
            lambda s: f"{s.start:%Y/%m/%d}" * (s.number == 1) + f"\t{s.start:%R}\t{s.kw}\t0",
        ),
    ),
    "newest first, typed rows": (
        30,
        newest_first(
            "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
            lambda s: (
                f"10000000001,0001,{s.kw},Active Import Interval (kW),{s.end:%d-%m-%Y %R}\n"
                f"10000000001,0001,0.0,Active Export Interval (kW),{s.end:%d-%m-%Y %R}"
            ),
        ),
    ),
    "value first, costs": (
        30,
        per_step(
            "Consumption (kwh), Estimated Cost Inc. Tax (p), Start, End",
            lambda s: f"{s.kwh}, 4.1, {s.start.isoformat()}, {s.end.isoformat()}",
        ),
    ),
    "month first, last minute": (
        15,
        per_step(
            'Name,A Customer,,,,\nAddress,"1 Road, Town",,,,\n,,,,,\n'
            "TYPE,DATE,START TIME,END TIME,USAGE (kWh),COST",
            lambda s: (
                f"Electric usage,{s.start:%-m/%-d/%y,%-H:%M},"
                f"{s.start + timedelta(minutes=14):%-H:%M},{s.kwh},$0.{s.number:02} "
            ),
        ),
    ),
    "twelve hours, net": (
        15,
        per_step(
            "Meter Number,1\nInterval UOM,Minute(s)\nReading Start,1/4/2025 00:00\n"
            "Reading End,1/6/2025 23:45\nTotal Usage,817.4\nUOM,kWh\n"
            "Meter Number,Date,Start Time,Duration,Consumption,Generation,Net",
            lambda s: (
                f'"01","{s.start:%-m/%-d/%Y}","{s.start:%-I:%M %p}","15","{s.kwh}","1",'
                f'"{s.kwh - 1:.2f}"'
            ),
        ),
    ),
    "revision date": (
        15,
        per_step(
            "ESIID,USAGE_DATE,REVISION_DATE,USAGE_START_TIME,USAGE_END_TIME,USAGE_KWH,"
            "ESTIMATED_ACTUAL,CONSUMPTION_SURPLUSGENERATION",
            lambda s: "\n".join(
                f"'1000001,{s.start:%m/%d/%Y},{s.start + timedelta(1):%m/%d/%Y} 07:40:29,"
                f" {s.start:%R}, {s.end:%R},{value},A,{kind}"
                for value, kind in ((s.kwh, "Consumption"), (0.5, "Surplus Generation"))
            ),
        ),
    ),
    "controlled load, no unit": (
        30,
        per_step(
            "NMI,RegisterCode,RateTypeDescription,StartDate,EndDate,ProfileReadValue,"
            "RegisterReadValue,QualityFlag",
            lambda s: "\n".join(
                f"3000000001,{label},{s.start:%d/%m/%Y %I:%M:%S %p},"
                f"{s.start + timedelta(seconds=1799):%d/%m/%Y %I:%M:%S %p},{value:.2f},0,A"
                for label, value in (
                    ("1#E1,Generalusage", s.kwh - 1),
                    ("1#E2,Controlledload", 1),
                    ("1#B1,Solar", 7),
                )
            ),
        ),
    ),
    "day and night rows": (
        15,
        per_step(
            "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN;Register;Volume;Eenheid",
            lambda s: "\n".join(
                f'{s.start:%d-%m-%Y;%T};{s.end:%d-%m-%Y;%T};="541000000000000001";'
                f"{kind} {'Dag' if 7 <= s.start.hour < 22 else 'Nacht'};{comma(value)};kWh"
                for kind, value in (("Afname", s.kwh), ("Injectie", 0))
            ),
        ),
    ),
    "tariff columns": (
        15,
        per_step(
            "datum_tijd;levering_normaal [kWh];levering_laag [kWh];teruglevering_normaal [kWh]",
            lambda s: (
                f"{s.end:%d-%m-%Y %T %z};"
                + (f"{comma(s.kwh)};;0" if 7 <= s.start.hour < 23 else f";{comma(s.kwh)};")
            ),
        ),
    ),
    "tariff registers": (
        15,
        registers(
            "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,L1 max W",
            lambda t, day, night: f"{t:%F %R},{day:.3f},{night:.3f},12.000,800",
        ),
    ),
    "register by its code": (
        60,
        registers(
            "Zeit;1-0:1.8.0 [kWh];1-0:2.8.0 [kWh]",
            lambda t, day, night: f"{t:%d.%m.%y %R};{comma(day + night)};5",
        ),
    ),
    "blocks of import and export": (60, sections),
    "month names": (
        60,
        per_step(
            "Zeit;Wirkleistung in MW",
            lambda s: (
                f"Sa, {s.start.day}. {GERMAN_MONTHS[s.start.month]} {s.start:%Y %R};"
                f"{s.kw / 1000:.6f}"
            ),
        ),
    ),
    "dots in the clock": (
        60,
        per_step(
            "Aika;Kulutus (kWh)",
            lambda s: (
                f"{s.start.day}. {FINNISH_MONTHS[s.start.month]} {s.start:%Y klo %-H.%M};"
                f"{comma(s.kwh)}"
            ),
        ),
    ),
    "compact times": (15, per_step("t|kW", lambda s: f"{s.start:%Y%m%d%H%M}|{s.kw}")),
    "compact date and clock": (
        15,
        per_step("Date,Time,kW", lambda s: f"{s.start:%Y%m%d,%H%M},{s.kw}"),
    ),
    "unix times": (15, per_step("ts,power_w", lambda s: f"{s.start.timestamp():.0f},{s.kw}e3")),
    "day numbers": (
        15,
        per_step(
            "Time;kW",
            lambda s: f"{(naive(s.start) - datetime(1899, 12, 30)) / timedelta(1):.5f};{s.kw}",
        ),
    ),
    "calendar columns": (
        60,
        per_step("Year,Month,Day,Hour,kWh", lambda s: f"{s.start:%Y,%-m,%-d,%-H},{s.kwh}"),
    ),
    "local and UTC": (
        60,
        per_step("Local time,Time (UTC),kWh", lambda s: f"{s.start:%F %R},{s.utc:%F %R},{s.kwh}"),
    ),
    "units below the header": (
        15,
        per_step(
            "Lastgang\nDatum;Uhrzeit;Wirkbezug;Blindbezug\n;;kW;kvar",
            lambda s: f"{s.start:%d.%m.%Y};{s.end_24};{comma(s.kw)};3,5",
        ),
    ),
    "units in the cells": (
        60,
        per_step("Tid;Värde", lambda s: f"{s.start:%F %R};{comma(s.kwh)} kWh"),
    ),
    "status W": (
        15,
        per_step(
            "OBIS;1-1:1.29.0\nEinheit;kW\nMaximum;360,0\n\nDatum;Von;Bis;Wert;Status",
            lambda s: f"{s.start:%d.%m.%Y;%R};{s.end_24};{comma(s.kw)};W",
        ),
    ),
    "commas in the date": (
        60,
        per_step("Start,kWh", lambda s: f'"{s.start:%a, %b %-d, %Y %-I:%M %p}",{s.kwh}'),
    ),
    "clock before date": (60, per_step("Start,kWh", lambda s: f"{s.start:%R %d/%m/%Y},{s.kwh}")),
    "date and hour range": (
        60,
        per_step("Tid;kWh", lambda s: f"{s.start:%F %H}-{s.end:%H};{s.kwh}"),
    ),
    "whole lines in quotes": (
        60,
        per_step('"Tid;kWh"', lambda s: f'"{s.start:%F %R};{comma(s.kwh)}"'),
    ),
    "ends in UTC": (15, per_step("Zeit;kWh", lambda s: f"{s.end.astimezone(UTC):%FT%RZ};{s.kwh}")),
    "total of the hours too": (
        60,
        per_step("Fecha;Hora;kWh", lambda s: f"{s.start:%F};{s.number};{s.kwh}", "Total;925;999"),
    ),
    "day per row, totals below": (
        60,
        lambda steps: SHAPES["day per row, numbered, total"][1](steps) + "\n;" + ";9999" * 24,
    ),
    "spaces": (60, per_step("Date Time kW", lambda s: f"{s.start:%F  %R}   {s.kw}")),
    "day per row, ranges, no unit": (
        15,
        per_day(
            ";".join(["Giorno", *QUARTER_RANGES]),
            lambda day: f'"{day[0].start:%d/%m/%Y}";' + "".join(f'"{comma(s.kwh)}";' for s in day),
        ),
    ),
    "day per row, ends": (
        30,
        per_day(
            ",".join(["MPAN,Date,Unit", *clocks(30, 30)]),
            lambda day: (
                f"1200000000001,{day[0].start:%d/%m/%Y},kWh," + ",".join(str(s.kwh) for s in day)
            ),
        ),
    ),
    "day per row, numbered, total": (
        60,
        per_day(
            ";".join(["Fecha;Total", *(f"H{n} (kWh)" for n in range(1, 26))]),
            lambda day: f"{day[0].start:%F};999;" + ";".join(comma(s.kwh) for s in day),
        ),
    ),
    "day per row, no header, no unit": (
        60,
        per_day("", lambda day: f"{day[0].start:%F}," + ",".join(str(s.kwh) for s in day)),
    ),
}


def assert_reads_as(steps, path, minutes, unit=None):
    file = read_load(path, Hints(timezone=ZONE, unit=unit))
    assert (file.load.start, file.load.step_minutes) == (steps[0].start.timestamp(), minutes)
    np.testing.assert_allclose(file.load.kw, [step.kw for step in steps], atol=1e-6)
    assert file.measured.all()


@pytest.mark.parametrize("season", FIRST_DAYS)
@pytest.mark.parametrize("shape", SHAPES)
def test_text(tmp_path, shape, season):
    minutes, write = SHAPES[shape]
    steps = made_up(season, minutes)
    path = tmp_path / "export.csv"
    path.write_text(write(steps), encoding="utf-8")
    assert_reads_as(steps, path, minutes, Unit.KWH if shape.endswith("no unit") else None)


@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
@pytest.mark.parametrize(
    ("shape", "encoding"),
    [
        *(
            ("unit column", name)
            for name in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850")
        ),
        ("24:00 and export rows", "cp1250"),
        ("month names", "mac-roman"),
    ],
)
def test_encodings(tmp_path, shape, encoding, line_end):
    steps = made_up("spring", 60)
    path = tmp_path / "export.csv"
    path.write_bytes(SHAPES[shape][1](steps).replace("\n", line_end).encode(encoding))
    assert_reads_as(steps, path, 60)


def workbook(path, sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def naive(moment):
    return moment.replace(tzinfo=None)


WORKBOOKS = {
    "typed times": lambda steps: {
        "Notes": [["Exported", datetime(2025, 12, 1)], ["Meter", 735999]],
        "Data": [
            [],
            ["", "Load"],
            ["", "Time", "kW"],
            *(["", naive(s.start), s.kw] for s in steps),
        ],
    },
    "date and time apart": lambda steps: {
        "Data": [
            ["Datum", "Zeit", "kWh"],
            *([s.start.date(), time(s.start.hour, s.start.minute), s.kwh] for s in steps),
            ["Summe", None, "=SUM(C2:C9)"],
        ]
    },
    "a sheet for each part": lambda steps: {
        name: [["Time", "kW"], *([naive(s.start), comma(s.kw)] for s in part)]
        for name, part in (("First", steps[:50]), ("Second", steps[50:]))
    },
    "export on its own sheet": lambda steps: {
        name: [["Time", "kW"], *([naive(s.start), s.kw * share] for s in steps)]
        for name, share in (("Produktion", 0.5), ("Förbrukning", 1))
    },
    "a total for each day": lambda steps: {
        "Data": [
            ["Von", "Bis", "kWh"],
            *([naive(s.start), naive(s.start) + timedelta(1), 999] for s in steps if s.number == 1),
            *([naive(s.start), naive(s.end), s.kwh] for s in steps),
        ]
    },
    "day per row": lambda steps: {
        "Data": [
            ["Unit", "kW"],
            ["Date", *(time(*divmod(minute, 60)) for minute in range(0, 1440, 15))],
            *([day, *(s.kw for s in row)] for day, row in groupby(steps, lambda s: s.start.date())),
        ]
    },
}


@pytest.mark.parametrize("season", FIRST_DAYS)
@pytest.mark.parametrize("shape", WORKBOOKS)
def test_workbook(tmp_path, shape, season):
    steps = made_up(season, 15)
    assert_reads_as(steps, workbook(tmp_path / "export.xlsx", WORKBOOKS[shape](steps)), 15)


def test_rival_sheets_need_a_choice(tmp_path, cli):
    steps = made_up("winter", 60)
    path = workbook(
        tmp_path / "export.xlsx",
        {
            name: [["Time", f"{name} kW"], *([naive(s.start), kw] for s in steps)]
            for name, kw in (("Mill", 1.234), ("Office", 2))
        },
    )
    assert "'Mill', 'Office'. Choose one with --sheet" in cli("profile", path).err
    assert "it has 'Mill', 'Office'" in cli("profile", path, "--sheet", "Kiln").err
    assert set(read_load(path, Hints(sheet="mill")).load.kw) == {1.234}


def test_nem12_adds_import_channels_in_market_time(tmp_path):
    def channel(suffix, unit, value):
        days = (f"300,2025100{day},{f'{value},' * 48}A,,,20251010000000," for day in (4, 5))
        return [f"200,NMI0000001,E1E2B1Q1,{suffix},{suffix},N1,M1,{unit},30,", *days]

    records = [
        "100,NEM12,202510100000,FROM,TO",
        *channel("B1", "kWh", 9),
        *channel("E1", "kWh", 2),
        "400,1,48,A,,",
        *channel("E2", "Wh", 500),
        *channel("Q1", "kVArh", 1),
        *channel("K1", "kVArh", 7),
        "900",
    ]
    path = tmp_path / "nem12.csv"
    path.write_text("\n".join(records))
    load = read_load(path, Hints(timezone=ZoneInfo("Australia/Sydney"))).load
    assert load.start == datetime.fromisoformat("2025-10-04T00:00+10:00").timestamp()
    assert (load.kw.tolist(), load.kvar.tolist()) == ([5] * 96, [2] * 96)
