import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.fake_relays import FakeShelly, FakeTasmota
from peakwarden.config.schema.wiring import Relay
from peakwarden.errors import InputError
from peakwarden.io.inbox import Message
from peakwarden.io.outputs.relay_protocol import Report, protocol_for
from tests.io.outputs.rig import TICK, Rig, relay, site_of

FAKES = {"tasmota": FakeTasmota, "shelly": FakeShelly}
each_kind = pytest.mark.parametrize("kind", FAKES)
each_wiring = pytest.mark.parametrize("stop_when", ["on", "off"])


def one_relay(kind="tasmota", stop_when="on", keys=""):
    fake = FAKES[kind]("plug", on=stop_when == "off")
    return Rig(site_of(heater=relay("plug", kind, stop_when) + keys), fake), fake


def test_what_is_sent():
    tasmota = protocol_for(Relay(type="tasmota", topic="t", channel=2, stop_when="off"))
    assert tasmota.stop(120) == [("cmnd/t/TimedPower2", b"120000,OFF")]
    assert tasmota.release() == [("cmnd/t/POWER2", b"ON")]
    order, question = protocol_for(Relay(type="shelly", topic="s", stop_when="on")).stop(120)
    assert order.topic == question.topic == "s/rpc"
    assert json.loads(order.payload) == {
        "id": 1,
        "src": "s/peakwarden/0",
        "method": "Switch.Set",
        "params": {"id": 0, "on": True, "toggle_after": 120},
    }


@each_kind
@each_wiring
def test_a_long_stop_is_renewed_without_a_gap(kind, stop_when):
    rig, fake = one_relay(kind, stop_when)
    runs = fake.on
    rig.hold(10, "heater")
    rig.hold(5)
    assert fake.history == [runs, not runs, runs]
    assert not rig.alarms


@each_kind
@each_wiring
@pytest.mark.parametrize("lost", ["controller", "network"])
def test_fault_19_the_relay_ends_the_stop_by_itself(kind, stop_when, lost):
    rig, fake = one_relay(kind, stop_when)
    runs = fake.on
    rig.decide("heater")
    rig.connected = lost != "network"
    states = rig.run(130, lambda: fake.on, alive=lost != "controller")
    assert (states.index(runs) + 1) * TICK == 120
    assert fake.history == [runs, not runs, runs]


def test_fault_19_no_lease_reaches_far_past_the_longest_stop():
    rig, fake = one_relay(keys=", off_minutes = [1, 1]")
    rig.decide("heater")
    rig.run(59)
    assert 59 + rig.run(130, lambda: fake.on, alive=False).index(False) * TICK <= 90


def test_fault_19_leases_that_run_out_are_staggered():
    fakes = [FakeTasmota(name) for name in "abc"]
    rig = Rig(site_of(**{name: relay(name) for name in "abc"}), *fakes)
    rig.decide(*"abc")
    held = rig.run(130, lambda: sum(fake.on for fake in fakes), alive=False)
    assert [(held.index(count) + 1) * TICK for count in (2, 1, 0)] == [120, 122, 124]


@each_kind
@pytest.mark.parametrize("driving", [True, False])
def test_a_silent_relay_is_known_before_it_is_needed_and_is_taken_back(kind, driving):
    rig, fake = one_relay(kind)
    rig.hold(1, driving=driving)
    fake.fault = "mute"
    rig.hold(1, driving=driving)
    assert rig.outputs.unreachable == {"heater"}
    assert rig.alarms == {"relay:heater": "The relay of heater does not answer"}
    fake.fault = None
    rig.hold(1, driving=driving)
    assert not rig.outputs.unreachable


@each_kind
def test_a_lost_stop_and_a_lost_release_are_repeated_without_an_alarm(kind):
    rig, fake = one_relay(kind)
    for stopped in (["heater"], []):
        rig.connected = False
        rig.decide(*stopped)
        rig.connected = True
        assert fake.on != bool(stopped)
        assert not any(rig.run(6, lambda: rig.alarms))
        assert fake.on == bool(stopped)


@pytest.mark.parametrize(
    ("kind", "fault", "words"),
    [
        ("tasmota", "old", "Upgrade its Tasmota firmware"),
        ("tasmota", "stuck", "does not stop its load"),
        ("shelly", "stuck", "does not stop its load"),
    ],
)
def test_a_relay_that_will_not_stop_is_left_out_for_an_hour(kind, fault, words):
    rig, fake = one_relay(kind)
    fake.fault = fault
    rig.hold(1, "heater")
    rig.hold(55)
    assert words in rig.alarms["relay:heater"]
    assert rig.outputs.unreachable == {"heater"}
    rig.hold(6)
    assert not rig.alarms


def test_a_relay_that_keeps_its_load_off_raises_an_alarm():
    rig, fake = one_relay()
    rig.hold(1, "heater")
    fake.fault = "stuck"
    rig.hold(1)
    assert "keeps its load off" in rig.alarms["relay:heater"]


def test_a_wrong_shelly_channel_is_named():
    rig = Rig(site_of(heater=relay("plug", "shelly", extra=", channel = 1")), FakeShelly("plug"))
    rig.hold(1)
    assert "Check `channel`" in rig.alarms["relay:heater"]


@each_kind
def test_fault_12_a_relay_found_off_after_a_power_cut_is_switched_back(kind):
    rig, fake = one_relay(kind, "off")
    rig.hold(1)
    fake.set(False)
    rig.hold(1)
    assert fake.on


@pytest.mark.parametrize("load_started", [False, True])
def test_fault_32_a_restarted_relay_gets_a_new_lease_unless_its_load_has_started(load_started):
    rig, fake = one_relay()
    rig.decide("heater")
    rig.outputs.on_message(Message("tele/plug/LWT", b"Offline", False, rig.now))
    assert rig.alarms == {"relay:heater": "The relay of heater is offline"}
    fake.timer = None
    fake.set(not load_started)
    rig.outputs.on_message(Message("tele/plug/LWT", b"Online", False, rig.now))
    rig.run(2)
    assert fake.history == [False, True, False][: 2 + load_started]
    assert bool(fake.timer) != load_started and not rig.alarms
    assert rig.outputs.take_ended() == ({"heater"} if load_started else set())


@each_kind
@pytest.mark.parametrize(("outage_seconds", "lapses"), [(70, False), (150, True)])
def test_fault_31_a_lapsed_lease_is_not_taken_up_again(kind, outage_seconds, lapses):
    rig, fake = one_relay(kind)
    rig.decide("heater")
    rig.connected = False
    rig.run(50)
    rig.decide("heater")
    rig.run(outage_seconds - 50)
    rig.connected = True
    rig.run(45)
    assert fake.history == [False, True, False][: 2 + lapses]
    assert rig.outputs.take_ended() == ({"heater"} if lapses else set())


def test_a_retained_state_confirms_nothing():
    rig = Rig(site_of(heater=relay("plug")))
    rig.decide("heater")
    rig.outputs.on_message(Message("stat/plug/POWER", b"ON", True, rig.now))
    rig.run(21)
    assert rig.outputs.unreachable == {"heater"}


def test_two_channels_of_one_tasmota_are_told_apart():
    first, second = FakeTasmota("duo", outputs=2), FakeTasmota("duo", 2)
    rig = Rig(site_of(a=relay("duo"), b=relay("duo", extra=", channel = 2")), first, second)
    rig.hold(3, "b")
    assert (first.history, second.history, rig.alarms) == ([False], [False, True], {})


_KEYS = ["POWER", "Command", "PowerOnState", "error", "result", "params", "switch:0", "output"]
_JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from(_KEYS), inner),
    max_leaves=5,
)


@each_kind
@given(st.binary() | _JSON.map(lambda value: json.dumps(value).encode()) | st.just(b"[" * 8000))
def test_no_payload_breaks_the_reading(kind, payload):
    protocol = protocol_for(Relay(type=kind, topic="plug", stop_when="on"))
    assert all(isinstance(protocol.read(topic, payload), Report) for topic in protocol.topics)


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ('relay = { type = "shelly", topic = "s" }', "relay.stop_when: is missing. Write"),
        (relay("t", extra=", channel = 0"), "relay.channel: Tasmota counts from 1"),
        (relay("cmnd/kiln/POWER"), 'Write "kiln"'),
        (relay("s/", "shelly"), "stray /"),
    ],
)
def test_a_wrong_relay_table_gets_its_fix(table, words):
    with pytest.raises(InputError) as error:
        site_of(heater=table)
    assert words in str(error.value)
