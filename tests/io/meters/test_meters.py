"""Payloads are made up, in the shapes that each maker's documentation or source gives."""

import json
import re
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from peakwarden.errors import InputError
from peakwarden.io.inbox import Message
from peakwarden.io.meters.formats import LAYOUTS
from peakwarden.io.meters.mqtt import MqttMeters
from peakwarden.io.meters.payload import MAX_PAYLOAD_BYTES
from tests.metering.rig import NOON, Rig, site_with

PULSE = "pulses_per_kwh = 100"
COUNTER = 'format = "tasmota_counter"\npulses_per_kwh = 1000'
ENERGY = 'format = "tasmota_energy"'
SHELLY = 'format = "shelly"'
AMS = 'format = "amsreader"'
GEN1 = 'format = "shelly_gen1"'
DSMR = 'format = "dsmr_reader"'
ESPHOME = 'format = "esphome"\npulses_per_kwh = 100'
GENERIC = 'format = "generic"'
RATE = '\npower = { topic = "m/rate", unit = "pulses/min" }'
TELEGRAM = {
    "timestamp": "2026-03-02T12:00:00Z",
    "electricity_delivered_1": "310.500",
    "electricity_delivered_2": "20.250",
    "electricity_returned_1": "5.000",
    "electricity_returned_2": "1.000",
    "electricity_currently_delivered": "0.000",
    "electricity_currently_returned": "2.500",
}


def table(keys, topic="m"):
    return f'[meters.main]\ntopic = "{topic}"\n{keys}'


def event(component, status):
    return {"src": "m", "method": "NotifyStatus", "params": {"ts": NOON + 0.5, component: status}}


def read(keys, topic, payload, meter_topic="m"):
    reader = MqttMeters(site_with(table(keys, meter_topic)))
    if not isinstance(payload, bytes):
        payload = (payload if isinstance(payload, str) else json.dumps(payload)).encode()
    assert topic in reader.topics
    readings = [
        asdict(reading) for _, reading in reader.on_message(Message(topic, payload, False, 0), NOON)
    ]
    filled = [
        {
            key: round(value, 9) if isinstance(value, float) else value
            for key, value in reading.items()
            if value is not None and key != "time"
        }
        for reading in readings
    ]
    return filled, dict(reader.dropped)


@pytest.mark.parametrize(("keys", "topic", "payload", "expected"), [
    (PULSE, "m", {"boot": "7f3a", "pulses": 250, "uptime_ms": 61000},
     {"total_kwh": 2.5, "boot": "7f3a", "uptime_seconds": 61}),
    (PULSE, "m", b'\xef\xbb\xbf {"pulses": "250", "uptime_ms": null}\r\n', {"total_kwh": 2.5}),
    (PULSE + "\nscale = 40", "m", {"pulses": 250}, {"total_kwh": 100}),
    (COUNTER, "m", {"Time": "1970-01-01T00:01:00", "COUNTER": {"C1": 500}}, {"total_kwh": 0.5}),
    (COUNTER + "\nchannel = 2", "m", {"StatusSNS": {"COUNTER": {"C1": 1, "C2": 7000}}},
     {"total_kwh": 7}),
    (ENERGY, "m", {"ENERGY": {"Total": 81.5, "Period": 9, "Power": 3200}},
     {"total_kwh": 81.5, "power_kw": 3.2}),
    (ENERGY, "m", {"ENERGY": {"Total": 81.5, "Power": [1000, 2000, 500]}},
     {"total_kwh": 81.5, "power_kw": 3.5}),
    (ENERGY + "\nchannel = 2", "m", {"ENERGY": {"Total": [80, 1.5], "Power": [1000, 2000]}},
     {"total_kwh": 1.5, "power_kw": 2}),
    (ENERGY + "\nchannel = 1", "m", {"ENERGY": {"Total": 81.5, "Power": [1000, 2000]}},
     {"power_kw": 1}),
    (ENERGY + "\nchannel = 2", "m", {"ENERGY": {"Total": 81.5, "Power": [1000, 2000]}},
     {"power_kw": 2}),
    (ENERGY + "\nchannel = 1", "m", {"ENERGY": {"Total": 81.5, "Power": 1000}},
     {"total_kwh": 81.5, "power_kw": 1}),
    (ESPHOME, "m", "250", {"total_kwh": 2.5}),
    (ESPHOME + RATE, "m/rate", "250.00", {"power_kw": 150}),
    ('format = "esphome"\nunit = "W"', "m", "1500.0", {"power_kw": 1.5}),
    (SHELLY, "m/status/em:0", {"id": 0, "total_act_power": -2400.0, "n_current": None},
     {"power_kw": -2.4}),
    (SHELLY, "m/status/emdata:0", {"total_act": 9500.0, "total_act_ret": 500},
     {"total_kwh": 9.5, "export_kwh": 0.5}),
    (SHELLY, "m/events/rpc", event("emdata:0", {"total_act": 9500}),
     {"total_kwh": 9.5, "meter_time": NOON + 0.5}),
    (SHELLY + '\ncomponent = "em1:1"', "m/events/rpc", event("em1:1", {"act_power": 830}),
     {"power_kw": 0.83, "meter_time": NOON + 0.5}),
    (SHELLY + '\ncomponent = "em1:1"', "m/status/em1data:1",
     {"total_act_energy": 5000, "total_act_ret_energy": 0}, {"total_kwh": 5, "export_kwh": 0}),
    # 3 kWh in and 1 kWh out: `aenergy` holds both, and the net is 2.
    (SHELLY + '\ncomponent = "switch:0"', "m/status/switch:0",
     {"apower": 90, "aenergy": {"total": 4000}, "ret_aenergy": {"total": 1000}},
     {"total_kwh": 4, "export_kwh": 2, "power_kw": 0.09}),
    (AMS, "m", {"t": NOON + 10, "data": {"P": 41000, "PO": 0, "tPI": 703.25, "rtc": NOON}},
     {"total_kwh": 703.25, "power_kw": 41, "meter_time": NOON}),
    (AMS, "m/list1", {"P": 0, "PO": 2000, "rt_h": 0.1}, {"power_kw": -2}),
    (AMS, "m/list3", {"data": {"tPI": 5, "tPO": 1, "rtc": 0}}, {"total_kwh": 5, "export_kwh": 1}),
    # 70 kW, cut to 16 bits.
    (AMS, "m", {"data": {"P": 4464, "PO": 0, "P1": 25e3, "P2": 25e3, "P3": 20e3, "tPI": 0}},
     {"power_kw": 70}),
    (AMS, "m/list4", {"P": 0, "PO": 3464, "P1": 1000, "P2": 0, "P3": 0,
                      "PO1": 0, "PO2": 35e3, "PO3": 35e3}, {"power_kw": -69}),
    # The reader's multiplier leaves the phases as they are.
    (AMS, "m", {"data": {"P": 120e3, "P1": 1000, "P2": 1000, "P3": 1000}}, {"power_kw": 120}),
    (AMS, "m/power", {"P": 41000, "PO": 0, "Q": 9, "t": "2026-03-02T12:00:00Z"}, {"power_kw": 41}),
    (AMS, "m/energy", {"tPI": 703.25, "tPO": 0, "rtc": "2026-03-02T12:00:00Z"},
     {"total_kwh": 703.25, "export_kwh": 0, "meter_time": NOON}),
    (GEN1, "m/online", "false", {"online": False}),
    (GEN1 + '\nstatus_topic = "m/online"', "m/online", "true", {"online": True}),
    (AMS, "m/meter/import/active", "41000", {"power_kw": 41}),
    (AMS, "m/meter/import/active/accumulated", "703.250", {"total_kwh": 703.25}),
    (DSMR, "m", TELEGRAM,
     {"total_kwh": 330.75, "export_kwh": 6, "power_kw": -2.5, "meter_time": NOON}),
    (DSMR, "m", {"electricity_delivered_1": "3.0", "electricity_currently_delivered": "14.250"},
     {"power_kw": 14.25}),
    (GENERIC + '\nunit = "kwh"\npath = "energy"\npower = { path = "power", unit = "W" }', "m",
     {"state": "ON", "power": None, "energy": 96.5}, {"total_kwh": 96.5}),
    (GENERIC + '\nunit = "W"\npath = "$.phases[1].p"\nscale = -2', "m",
     {"phases": [{"p": 1}, {"p": 500}]}, {"power_kw": -1}),
    (GENERIC + '\nunit = "Wh"\npath = "obis.1.8.0"', "m", {"obis": {"1.8.0": 500}},
     {"total_kwh": 0.5}),
    (GENERIC + '\nunit = "Wh"\npath = "obis.1.8.0.value"', "m", {"obis": {"1.8.0": {"value": 500}}},
     {"total_kwh": 0.5}),
    (PULSE + '\nstatus_topic = "m/LWT"', "m/LWT", "Offline", {"online": False}),
    (PULSE + '\nstatus_topic = "m/up"', "m/up", {"state": "online"}, {"online": True}),
])  # fmt: skip
def test_a_format_is_read(keys, topic, payload, expected):
    assert read(keys, topic, payload) == ([expected], {})


@pytest.mark.parametrize("topic", ["m/status/em1data:1", "m/status/em1:1"])
def test_a_shelly_status_topic_names_its_component(topic):
    assert read(SHELLY, "m/status/em1:1", {"act_power": 500}, topic) == ([{"power_kw": 0.5}], {})


@pytest.mark.parametrize(("keys", "energy", "total_kwh"), [
    ("", {"Total": [681.772, 113.992, 567.783], "Today": 2.4, "Power": 275}, 681.772),
    ("", {"Total": [600, 100, 500], "Power": [90, 90, 95]}, 600),
    ("\nchannel = 1", {"Total": [600, 100, 500], "Power": 275}, 600),
    ("\nchannel = 2", {"Total": [600, 100, 500], "Power": [90, 90, 95]}, None),
    # Tariffs that were turned on later than the total began.
    ("", {"Total": [600, 10, 50], "Today": 2.4, "Power": [90, 90, 95]}, 600),
    ("", {"Total": [600, 10, 50], "Power": 275}, 600),
    # Phases.
    ("", {"Total": [600, 10, 50], "Power": [90, 90, 95]}, 660),
    ("", {"Total": [300, 0, 300], "Today": [1, 0, 1], "Power": [90, 0, 90]}, 600),
    ("", {"Total": [200, -300, 50], "Power": [90, -900, 95]}, -50),
])  # fmt: skip
def test_fault_24_tasmota_tariffs_are_told_from_phases(keys, energy, total_kwh):
    (reading,), _ = read(ENERGY + keys, "m", {"ENERGY": energy})
    assert reading.get("total_kwh") == total_kwh


def run_tasmota(rig, kw_by_minute, total=float, kwh=52_000.0):
    """The mean kW of each quarter-hour as it is booked, and every alarm on the way."""
    alarms = set()
    for step in range(6 * len(kw_by_minute)):
        now, kw = NOON + 10 * step, kw_by_minute[step // 6] + step % 2 / 100
        rig.send(now, {"ENERGY": {"Total": total(round(kwh, 3)), "Power": 1000 * kw}}, "m")
        rig.cycle(now)
        alarms |= {*rig.alarms(now)}
        kwh += kw / 360
        if step % 100 == 99:
            rig.restart()
    rows = list(rig.intervals.values())
    return [4 * row.kwh for row in rows], alarms | {"suspect" for row in rows if row.suspect}


def test_fault_24_an_update_that_adds_tariffs_does_not_double_the_load():
    def total(kwh):
        return kwh if kwh < 52_020 else [kwh, 12_000, round(kwh - 12_000, 3)]

    booked, alarms = run_tasmota(Rig(table(ENERGY), minutes=15), [80] * 47, total)
    assert (booked, alarms) == (pytest.approx([80] * 3, abs=0.1), set())


@pytest.mark.parametrize(("kwh", "within_kw"), [(5, 0.1), (52_000, 0.1), (1_500_000, 1)])
def test_a_tasmota_total_that_falls_with_export_is_no_reset(kwh, within_kw):
    def float32(kwh):
        return round(float(np.float32(kwh)), 3)

    load = [kw for kw in (40, -120, -3, 90, -60, 70) for _ in range(15)] + [70] * 2
    booked, alarms = run_tasmota(Rig(table(ENERGY), minutes=15), load, float32, kwh)
    assert (booked, alarms) == (pytest.approx([40, 0, 0, 90, 0, 70], abs=within_kw), set())


def test_a_tasmota_total_that_is_reset_during_export_counts_on():
    resets = iter([0] * 120 + [52_000] * 999)
    load = [kw for kw in (40, -60, -60, 90) for _ in range(15)] + [90] * 2
    booked, _ = run_tasmota(Rig(table(ENERGY), minutes=15), load, lambda kwh: kwh - next(resets))
    assert booked == pytest.approx([40, 0, 0, 90], abs=0.3)


def gen1_round(reader, prefix, channels, now):
    values = {"power": "2000.5", "total": "9000.0", "total_returned": "500.0", "energy": "77"}
    messages = [
        (f"{prefix}/emeter/{n}/{k}", v.encode()) for n in channels for k, v in values.items()
    ]
    results = [one for message in messages for _, one in reader.explain(*message, False, now)]
    return [one for one in results if one]


@pytest.mark.parametrize(
    ("prefix", "end", "sent", "added"),
    [
        ("shellies/shellyem3-A4", "", 3, 3),
        ("shellies/shellyem-B9", "", 2, 2),
        ("shellies/shellyem-B9", "/emeter/1", 2, 1),
        ("shellies/hall", "/emeter/0/power", 3, 1),
    ],
)
def test_a_shelly_gen1_gives_the_sum_of_its_channels_once_a_round(prefix, end, sent, added):
    reader = MqttMeters(site_with(table(GEN1, prefix + end)))
    for now in (NOON, NOON + 30):
        power, count = gen1_round(reader, prefix, range(sent), now)
        read = (power.power_kw, count.total_kwh, count.export_kwh)
        assert read == pytest.approx((2.0005 * added, 9 * added, 0.5 * added))


def test_a_shelly_gen1_round_that_lacks_a_phase_is_left_out_and_named():
    reader = MqttMeters(site_with(table(GEN1)))
    assert gen1_round(reader, "m", [1, 2], NOON) == []
    refusal, _, power, count = gen1_round(reader, "m", [0, 1, 2], NOON + 30)
    assert "nothing came on m/emeter/0/power" in str(refusal)
    assert (round(power.power_kw), count.total_kwh) == (6, 27)


def test_an_ams_register_of_zero_is_unknown():
    assert read(AMS, "m/energy", {"tPI": 0, "tPO": 0}) == ([], {})
    assert read(AMS, "m/meter/import/active/accumulated", "0.000") == ([], {"no_value": 1})


def test_other_news_on_a_shared_topic_is_not_counted_as_junk():
    assert read(SHELLY, "m/events/rpc", event("wifi", {"rssi": -60})) == ([], {})


def test_two_meters_share_one_topic():
    second = table(COUNTER + "\nchannel = 2").replace("main", "second")
    reader = MqttMeters(site_with(f"{table(COUNTER)}\n{second}"))
    readings = reader.on_message(
        Message("m", b'{"COUNTER": {"C1": 1000, "C2": 2000}}', False, 0), NOON
    )
    assert [(name, one.total_kwh) for name, one in readings] == [("main", 1), ("second", 2)]


JUNK = {
    "not_json": [b"\xff\xfe\x00", b'{"pulses": 1', b'{"pulses": 1}{}'],
    "no_value": [b"", b"250", b"[]", b"{}", b'{"pulses": null}', b'"pulses"'],
    "bad_number": [
        *(b'{"pulses": %s}' % value for value in b"NaN Infinity -5 true [1] {} 1e999".split()),
        *(b'{"pulses": "%s"}' % value for value in b"nan inf 1_0 0x10 1,5".split()),
        b'{"pulses": %s}' % (b"9" * 9000),
        b'{"pulses": 1, "boot": []}',
    ],
    "too_deep": [b"[" * 9000, b'{"a":' * 17 + b"1" + b"}" * 17],
    "too_large": [b'{"pulses": 1}' + b" " * MAX_PAYLOAD_BYTES],
}


@pytest.mark.parametrize("reason", JUNK)
def test_fault_17_junk_is_dropped_and_counted(reason):
    for payload in JUNK[reason]:
        assert read(PULSE, "m", payload) == ([], {reason: 1}), payload[:40]


@pytest.mark.parametrize("payload", ["nan", "None", "inf", "-1"])
def test_fault_17_an_unknown_state_is_no_reading(payload):
    assert read(ESPHOME, "m", payload) == ([], {"bad_number": 1})


def test_brackets_in_text_and_long_lists_are_not_nesting():
    payload = {"pulses": 100, "note": '\\"' + "[" * 99, "list": [[1]] * 99}
    assert read(PULSE, "m", payload) == ([{"total_kwh": 1}], {})


NUMBERS = st.floats() | st.integers(-5, 3000) | st.sampled_from([NOON, 10**15, 10**40, "7", None])
MESSAGES = st.dictionaries(
    st.sampled_from(["pulses", "uptime_ms", "boot", "P", "PO", "tPI", "tPO", "rtc"]),
    NUMBERS | st.text(max_size=3),
    min_size=3,
)


@settings(max_examples=60)
@given(st.lists(st.tuples(st.sampled_from([0, 0.01, 5, 60, 4000]), MESSAGES), max_size=20))
def test_fault_17_no_run_of_messages_breaks_the_ledger(messages):
    rig, now = Rig(table(PULSE) + "\n" + table(AMS).replace("main", "second")), NOON
    for seconds, message in messages:
        now += seconds
        rig.send(now, message, "m")
        account = rig.cycle(now)
        assert 0 <= account.estimated_kwh <= account.used_kwh < 1e5
    rig.restart()


@pytest.mark.parametrize(("keys", "key", "fix"), [
    ("", "pulses_per_kwh", "imp/kWh"),
    ('format = "tasmota_counter"', "pulses_per_kwh", "imp/kWh"),
    (GENERIC + '\nunit = "pulses"', "pulses_per_kwh", "imp/kWh"),
    (SHELLY + "\n" + PULSE, "pulses_per_kwh", "`scale`"),
    (ESPHOME + '\nunit = "kWh"', "pulses_per_kwh", "Remove it"),
    (GENERIC, "unit", '"kWh"'),
    (GENERIC + '\nunit = "kW/h"', "unit", "kWh"),
    (GENERIC + '\nunit = "mW"', "unit", "`scale`"),
    (GENERIC + '\nunit = "kWh"\npower = { path = "p", unit = "Wh" }', "power.unit", "kW"),
    (GENERIC + '\nunit = "kWh"\npower = { unit = "W" }', "power", "`topic` or `path`"),
    (GENERIC + '\nunit = "kWh"\nscale = -1', "scale", "subtract = true"),
    (GENERIC + '\nunit = "kWh"\nscale = 0', "scale", "Leave it out"),
    (GENERIC + '\nunit = "kWh"\npath = "a..b"', "path", "data.phases"),
    (PULSE + '\npath = "a"', "path", '"generic"'),
    (SHELLY + '\ncomponent = "em"', "component", '"em:0"'),
    ('format = "tasmota"', "format", "tasmota_energy"),
    (PULSE + '\ndevice = "kiln"\nsubtract = true', "subtract", "Remove it"),
    (PULSE + '\nstatus_topic = "m"', "status_topic", "online"),
])  # fmt: skip
def test_a_mistake_in_the_site_file_gets_its_key_and_fix(keys, key, fix):
    with pytest.raises(InputError) as error:
        site_with(table(keys))
    assert f"meters.main.{key}:" in str(error.value)
    assert fix in str(error.value)


def test_the_examples_in_the_manual_load():
    docs = Path(__file__).parents[3] / "docs"
    text = (docs / "meters.md").read_text()
    examples = re.findall(r"```toml\n(.*?)```", text, re.DOTALL)
    sites = [site_with(f"[devices.fan]\nkw = 5\n{example}") for example in examples]
    formats = {meter.format for site in sites for meter in site.meters.values()}
    assert formats == {*LAYOUTS, "modbus", "s0"}
    assert all(MqttMeters(site).topics for site in sites if site.with_meters_on("mqtt").meters)


def test_an_ams_power_that_wraps_without_phases_raises_an_alarm():
    rig = Rig(table(AMS))
    for step in range(60):
        now, watts = NOON + 10 * step, 70_000 + step % 5 * 100
        rig.send(now, {"P": watts % 2**16, "PO": 0}, "m/power")
        rig.send(now, {"tPI": 703 + step * 70 / 360, "tPO": 0}, "m/energy")
    assert {*rig.alarms(now)} == {"meter_mismatch:main"}
