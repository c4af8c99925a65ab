"""MSCONS, Green Button XML, archives and several files."""

import gzip
import io
import json
import struct
import zipfile
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from peakwarden.errors import InputError
from peakwarden.study.loadfile import Hints, read_load
from peakwarden.study.loadfile.cells import sources
from peakwarden.study.loadfile.hints import Clock, Duplicates

BERLIN = ZoneInfo("Europe/Berlin")
START = datetime(2025, 10, 25, 23, tzinfo=UTC)  # two hours before the clocks go back
KWH = [1.125 + n * 7 % 11 for n in range(16)]
KW = [4 * kwh for kwh in KWH]


@pytest.fixture
def read(tmp_path):
    def run(*contents, **hints):
        paths = [tmp_path / f"file{n}" for n in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_load(paths, Hints(timezone=BERLIN, **hints))

    return run


def said(file):
    return " ".join(file.notes)


def dtm(qualifier, minutes):
    time = (START + timedelta(minutes=minutes)).astimezone(BERLIN)
    return f"DTM+{qualifier}:{time:%Y%m%d%H%M}?{time:%z}"[:-2] + ":303'"


def channel(code, values, unit=":KWH", edges=range(0, 999, 15)):
    return f"LIN+1'PIA+5+{code.replace(':', '?:')}:SRW'" + "".join(
        f"QTY+220:{value}{unit}'{dtm(163, edges[n])}{dtm(164, edges[n + 1])}"
        for n, value in enumerate(values)
    )


def mscons(*bodies):
    messages = (
        f"UNH+1+MSCONS:D:04B:UN:2.4c'DTM+137:202511010800:203'LOC+172+DE{n}'{body}UNT+9+1'"
        for n, body in enumerate(bodies, 1)
    )
    return f"UNB+UNOC:3+1:500+2:500+251101:0800+R?'1++TL'{''.join(messages)}UNZ+1+R'"


IMPORT = channel("1-1:1.29.0", KWH)
VALUES_ONLY = "LIN+1'PIA+5+1-1?:1.29.0*255:SRW'" + "".join(f"QTY+46:{kwh}'" for kwh in KWH)
MESSAGES = {
    "plain": mscons(IMPORT),
    "export first": mscons(channel("1-1:2.29.0", [9] * 16) + IMPORT),
    "decimal comma": "UNA:+,? '\n" + mscons(IMPORT).replace(".125", ",125").replace("0'", "0'\r\n"),
    "other marks": "UNA|^.! ~" + mscons(IMPORT).replace("?+", "P").replace("?:", "C").translate(
        str.maketrans(":+?'", "|^!~")
    ).replace("P0", "+0").replace("1-1C", "1-1:"),
    "lines of 80": "\n".join(mscons(IMPORT)[n : n + 80] for n in range(0, 2000, 80)),
    "power": mscons(channel("1-1:1.5.0", KW, unit="")),
    "step length": mscons(f"{dtm(163, 0)}DTM+672:15:806'{VALUES_ONLY}"),
    "local start": mscons(f"DTM+163:202510260100:203'DTM+672:15:806'{VALUES_ONLY}"),
    "whole period": mscons(dtm(163, 0) + dtm(164, 240) + VALUES_ONLY),
    "clock was set": mscons(channel("1-1:1.10.0", KWH, "", [0, 15, 40, *range(45, 999, 15)])),
    "two tariffs": mscons(
        channel("1-1:1.29.1", KWH[:8] + [0] * 8) + channel("1-1:1.29.2", [0] * 8 + KWH[8:])
    ),
    "a tariff and the whole": mscons(channel("1-1:1.29.1", [1] * 16) + IMPORT),
    "gzip": gzip.compress(mscons(IMPORT).encode()),
    "gas and a total": mscons(
        channel("7-1:3.0.0", [9] * 16), IMPORT + channel("1-1:1.9.0", [99], edges=[0, 1440])
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", MESSAGES)
def test_mscons(read, name):
    load = read(MESSAGES[name]).load
    assert (load.start, load.kw.tolist()) == (START.timestamp(), KW)


def test_mscons_gives_inductive_power_and_drops_unusable_values(read):
    reactive = channel("1-1:5.29.0", [2] * 16, "") + channel("1-1:8.29.0", [7] * 16, ":K3")
    reactive += channel("1-1:3.29.0", [3] * 16, "")
    file = read(mscons(IMPORT.replace("220:8.125", "20:999") + reactive))
    assert (set(file.load.kvar), file.measured.tolist()[:3]) == ({8}, [True, False, True])
    assert "marked as unusable" in said(file)


def test_mscons_with_two_meters_needs_a_choice(read):
    text = mscons(channel("1-1:1.29.0", [9] * 16), IMPORT)
    with pytest.raises(InputError, match=r"'DE1', 'DE2'\. Choose with --rows"):
        read(text)
    assert read(text, rows=("DE2",)).load.kw.tolist() == KW


def test_mscons_that_is_cut_off_says_so(read):
    text = mscons(f"{dtm(163, 0)}DTM+672:15:806'{VALUES_ONLY}")
    file = read(text[: text.index("'UNT") - 2])
    assert (file.load.kw.tolist(), "cut off" in said(file)) == (KW[:-1], True)


def entry(kind, content="", **links):
    tags = "".join(f'<link rel="{rel}" href="{href}"/>' for rel, href in links.items())
    return f"<entry><content><{kind}>{content}</{kind}></content>{tags}</entry>"


def series(number, values, seconds=900, times=True, **kind):
    first = int(START.timestamp())
    periods = (
        f"<timePeriod><duration>{seconds}</duration>"
        f"<start>{first + n * seconds}</start></timePeriod>"
        for n in range(len(values))
    )
    readings = "".join(
        f"<IntervalReading>{period * times}<value>{value:.0f}</value></IntervalReading>"
        for period, value in zip(periods, values, strict=True)
    )
    kind = {"uom": 72, "flowDirection": 1, "intervalLength": seconds} | kind
    address = f"/resource/UsagePoint/1/MeterReading/{number}"
    return [
        entry("MeterReading", self=address, related=f"https://x/resource/ReadingType/{number}"),
        entry(
            "IntervalBlock",
            f"<interval><start>{first}</start></interval>{readings}",
            up=f"{address}/IntervalBlock",
        ),
        entry(
            "ReadingType",
            "".join(f"<{name}>{value}</{name}>" for name, value in kind.items()),
            self=f"/resource/ReadingType/{number}",
        ),
    ]


def feed(*entries):
    return f'\n<?xml version="1.0"?><feed xmlns="http://naesb.org/espi">{"".join(entries)}</feed>'


WH = [1000 * kwh for kwh in KWH]
DELIVERED, RECEIVED = series(1, WH), series(2, [9] * 16, flowDirection=19)
FEEDS = {
    "plain": feed(*DELIVERED),
    "shuffled": feed(*RECEIVED[::2], DELIVERED[1], DELIVERED[0], RECEIVED[1], DELIVERED[2]),
    "no links": feed(*RECEIVED, *DELIVERED).replace("<link", "<other"),
    "power of ten": feed(*series(1, [1000 * wh for wh in WH], powerOfTenMultiplier=-3)),
    "watts": feed(*series(1, [4 * wh for wh in WH], uom=38)),
    "no times": feed(*series(1, WH, times=False)),
    "gas": feed(*series(3, [9] * 16, commodity=7), *DELIVERED),
    "days and hours too": feed(*series(3, [9], 86400), *series(4, [9] * 4, 3600), *DELIVERED),
    "a register too": feed(*series(3, range(9000, 9016), accumulationBehaviour=3), *DELIVERED),
    "unit in the block": feed(
        DELIVERED[1].replace("<interval>", "<interval><unitOfMeasure>WH</unitOfMeasure>")
    ),
    "summary": feed(entry("UsageSummary", "<uom>169</uom><value>9</value>"), *DELIVERED),
}


@pytest.mark.parametrize("name", FEEDS)
def test_green_button(read, name):
    load = read(FEEDS[name]).load
    assert (load.start, load.kw.tolist()) == (START.timestamp(), pytest.approx(KW))


def table(values, first=0, minutes=15, header="time,kw"):
    times = (START + timedelta(minutes=first + n * minutes) for n in range(len(values)))
    return "\n".join(
        [header, *(f"{t.isoformat()},{v}" for t, v in zip(times, values, strict=True))]
    )


def archive(method=zipfile.ZIP_DEFLATED, **members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", method) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return data.getvalue()


def test_an_archive_is_one_load_and_names_what_it_leaves_out(read):
    file = read(
        archive(
            late=table(KW[6:], 90),
            early=mscons(channel("1-1:1.29.0", KWH[:8])),
            days=table([1, 2], minutes=1440),
            sold=table([9] * 16, header="time,export kw"),
            terms="%PDF",
            style='<!DOCTYPE x []><x xmlns="http://naesb.org/espi"/>',
            gas=table(["9,therms"] * 16, header="time,usage,units"),
        )
    )
    assert file.load.kw.tolist() == KW
    assert all(f"Left out '{name}'" in said(file) for name in ("days", "sold", "terms", "gas"))
    assert "Dropped 2 steps" in said(file)


def test_files_with_different_steps(read):
    file = read(table([5, 6], -120, 60), table(KW))
    assert (file.load.kw.tolist(), "held level" in said(file)) == ([5] * 4 + [6] * 4 + KW, True)
    hours = [sum(KWH[n : n + 4]) for n in range(0, 16, 4)]
    assert read(table(hours, minutes=60), table(KW)).load.kw.tolist() == KW


@pytest.mark.parametrize(
    ("hints", "kw"),
    [
        ({"duplicates": Duplicates.SUM}, 3),
        ({"duplicates": Duplicates.FIRST}, 1),
        ({"duplicates": Duplicates.LAST}, 2),
        ({"sheet": "mill"}, 2),
    ],
)
def test_files_that_disagree_name_the_options_that_settle_it(read, hints, kw):
    data = archive(kiln=table([1, 1]), mill=table([2, 2]))
    with pytest.raises(InputError, match=rf"2 kW here and 1 kW in .*kiln.*--{next(iter(hints))}"):
        read(data)
    assert read(data, **hints).load.kw.tolist() == [kw, kw]


def test_files_in_standard_time_that_seem_to_overlap_name_the_option(read):
    first = datetime(2025, 3, 30)
    rows = [f"{first + timedelta(hours=n):%F %R};{n % 5}" for n in range(48)]
    files = ["\n".join(["Zeit;kWh", *part]) for part in (rows[:24], rows[24:])]
    with pytest.raises(InputError, match="add --clock standard"):
        read(*files)
    assert read(*files, clock=Clock.STANDARD).load.kw.tolist() == [n % 5 for n in range(48)]


def understated(data):
    """An archive of one file that states a size of 10 bytes."""
    at = data.index(b"PK\x01\x02") + 24
    return data[:at] + struct.pack("<I", 10) + data[at + 4 :]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ([mscons(IMPORT).replace("MSCONS", "INVOIC")], "'INVOIC'; only MSCONS"),
        ([mscons(IMPORT.replace("8.125", "8.1x"))], "segment 10: '8.1x' is not a number"),
        ([mscons(IMPORT.replace("20251026", "20251326"))], "segment 8: .* is not a date"),
        ([mscons(channel("1-1:2.29.0", KWH))], "no row holds imported"),
        ([mscons("LIN+1'PIA+5+1-1?:1.8.0'QTY+220:5'")], "no load profile"),
        (['<!DOCTYPE feed [<!ENTITY a "1">]><feed><IntervalBlock>&a;'], "DOCTYPE"),
        ([feed(*DELIVERED)[:-30]], "damaged or cut off"),
        ([feed("<a>" * 60)], "more than 50 deep"),
        ([feed(*series(1, WH, uom=169))], "no interval readings of electricity"),
        ([feed(*series(1, WH, powerOfTenMultiplier=999))], "'999' is not a possible"),
        ([feed(DELIVERED[1], DELIVERED[2], RECEIVED[2])], "which ReadingType"),
        (["<html><table>"], "this is HTML"),
        ([archive()], "the archive is empty"),
        ([archive(inner=archive(a=table(KW)))], "an archive within an archive"),
        ([archive(a="words")], "file0, 'a': no rows with a time"),
        ([archive(a=table(KW), b=table([1, "x2", 3], 600))], "file0, 'b', line 3: 'x2'"),
        ([archive(zipfile.ZIP_BZIP2, a=table(KW))], "not packed with deflate"),
        ([understated(archive(a=table(KW)))], "nor a zip archive"),
        ([table(KW), "words"], "file1: no rows with a time"),
        ([table(KW), table(KW, 60 * 1440)], "file1: no file has values .* --max-gap 60"),
        ([gzip.compress(b"time,kw")[:-4]], "a damaged gzip file"),
        (["," * 2_000_001], "a line is longer"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_input_names_the_file_and_the_cause(read, contents, message):
    with pytest.raises(InputError, match=message):
        read(*contents)


def test_the_limits_hold_for_all_files_together_and_unpacked(read, monkeypatch):
    monkeypatch.setattr(sources, "MAX_BYTES", 900)
    for contents in ([archive(a="0" * 901)], [gzip.compress(bytes(901))], [table(KW), table(KW)]):
        with pytest.raises(InputError, match="when unpacked"):
            read(*contents)
    monkeypatch.setattr(sources, "MAX_BYTES", 9000)
    monkeypatch.setattr(sources, "MAX_LINES", 20)
    for content in (archive(a=table(KW), b=table(KW)), MESSAGES["plain"], FEEDS["plain"]):
        with pytest.raises(InputError, match="limit of 20 "):
            read(content)


@pytest.mark.parametrize(
    ("command", "key"),
    [("profile", "peak_hour_kw"), ("plan", "uncontrolled_peak_kw"), ("simulate", "peak_kw")],
)
def test_commands_take_several_files(cli, tmp_path, command, key):
    site, early, late = (tmp_path / name for name in ("site.toml", "a.csv", "b.csv"))
    site.write_text('[site]\nid = "shop"\n[limit]\nkw = 100\n')
    early.write_text(table([10, 10]))
    late.write_text(table([30, 30], 30))
    ran = cli(command, *[site] * (command != "profile"), late, early, "--json")
    assert json.loads(ran.out)[key] == pytest.approx(20)
