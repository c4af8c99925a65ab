"""Tasmota's refusals, and the settings that end a stop whose timer is lost."""

import json

import pytest

from hil.fake_relays import FakeTasmota
from peakwarden.config.schema.wiring import Relay
from peakwarden.io.outputs.relay_protocol import Report, protocol_for
from tests.io.outputs.rig import Rig, relay, site_of


def read(result, stop_when="on", channel=1):
    protocol = protocol_for(Relay(type="tasmota", topic="t", channel=channel, stop_when=stop_when))
    return protocol.read("stat/t/RESULT", json.dumps(result).encode())


def test_a_wrong_tasmota_channel_is_named_and_spares_the_right_one():
    rig = Rig(site_of(a=relay("t"), b=relay("t", extra=", channel = 3")), FakeTasmota("t"))
    rig.hold(1, "b", "a")
    assert rig.outputs.unreachable == {"b"}
    assert "has no output 3. Check `channel`" in rig.alarms["relay:b"]


def test_only_a_refusal_of_this_channels_orders_counts():
    assert "Check `channel`" in read({"Command": "Error"}).refusal
    assert read({"Command": "Error", "Input": "POWER12 ON"}) == Report()
    assert read({"Command": "Unknown", "Input": "RULE1"}) == Report()


@pytest.mark.parametrize(("rules", "channel", "releases"), [
    ("ON Power1#Boot DO Power1 OFF ENDON", 1, True),
    ("on power1#boot=1 do power 0 endon", 1, True),
    ("ON Time#Minute DO Var1 1 ENDON ON Power1#Boot DO Backlog Power1 0; Power2 0 BREAK", 2, True),
    ("ON Power1#Boot DO Power0 OFF ENDON", 2, True),
    ("ON Power1#Boot DO Power1 ON ENDON", 1, False),
    ("ON Power1#Boot DO Backlog Power1 OFF; Power1 ON ENDON", 1, False),
    ("ON Power1#Boot=0 DO Power1 OFF ENDON", 1, False),
    ("ON Power1#Boot=1 DO Power2 OFF ENDON", 2, False),
    ("ON Power1#Boot DO Power OFF ENDON", 2, False),
    ("ON System#Boot DO Power1 OFF ENDON", 1, False),
    ("ON Power1#Boot DO Power1 OFF", 1, False),
])  # fmt: skip
def test_fault_32_a_boot_rule_must_release_this_channel(rules, channel, releases):
    for result in ({"Rule2": {"State": "ON", "Rules": rules}}, {"Rule2": "ON", "Rules": rules}):
        assert bool(read(result, channel=channel).releases_at_boot) == releases


@pytest.mark.parametrize(
    ("stop_when", "rule", "pulse_time", "returns"),
    [
        ("on", None, 0, False),
        ("off", None, 0, False),
        ("on", "OFF", 0, True),
        ("off", "ON", 0, True),
        ("on", None, 280, True),
    ],
)
def test_fault_32_the_documented_settings_end_a_stop_after_a_restart(
    stop_when, rule, pulse_time, returns
):
    runs = stop_when == "off"
    fake = FakeTasmota("t", on=runs)
    fake.power_up, fake.pulse_time = runs, pulse_time
    if rule:
        fake.add_boot_rule(rule)
    rig = Rig(site_of(heater=relay("t", stop_when=stop_when)), fake)
    rig.hold(5, "heater")
    assert fake.history == [runs, not runs]
    fake.restart(rig.now)
    rig.run(200, alive=False)
    assert (fake.on == runs) == returns
