"""The whole service against meters that report, but wrongly."""

import re
from contextlib import contextmanager

import pytest

from hil.factory import HEATER_METER, METER_TOPIC, MONDAY, make_site
from hil.meter_models import FIRST_KWH, LIES, METERS, LyingMeter
from hil.rig import Rig


@contextmanager
def metered(model, keys="", more="", hour=8):
    model = METERS[model]._replace(keys=f"{METERS[model].keys}\n{keys}")
    rig = Rig(make_site(model.edit, more=more), None, start=MONDAY + 3600 * hour)
    rig.report = LyingMeter(model, rig.factory)
    with rig:
        yield rig


def meter_alarms(rig):
    return {event.subject for event in rig.service.view.events if "meter_" in event.subject}


def befalling(*lies):
    pairs = [
        (m, lie) for lie in lies for m, one in METERS.items() if one.shows in LIES[lie].strikes
    ]
    return pytest.mark.parametrize(("model", "lie"), pairs)


@befalling("frozen reader", "stuck count")
def test_fault_21_a_reader_that_stands_still_is_named_within_ten_minutes(model, lie):
    with metered(model) as rig:
        rig.run(20, tick=30)
        rig.report.begin(LIES[lie].tell)
        rig.run(10, base_kw=35, tick=30)
        assert set(rig.alarms) == {"meter_stuck:main"}
        assert rig.state["meter_lost"] == (lie == "frozen reader")
        assert lie == "frozen reader" or rig.state["power_kw"] == pytest.approx(90, abs=0.5)
        rig.report.lie = None
        rig.run(17, tick=30)
        assert not rig.alarms and not rig.intervals[1].trusted
        assert rig.state["peak"]["kw"] < 90.5


@befalling("wrong ratio", "tripled power")
def test_fault_22_the_register_rules_over_a_power_that_disagrees(model, lie):
    with metered(model) as rig:
        rig.report.begin(LIES[lie].tell)
        rig.run(31, base_kw=20, tick=15)
        said = re.search(r"a factor of ([\d.]*\d)", rig.alarms["meter_mismatch:main"]["message"])
        assert float(said[1]) == pytest.approx(10 if lie == "wrong ratio" else 1 / 3, rel=0.05)
        assert rig.state["power_kw"] == pytest.approx(75, abs=0.5)
        assert rig.intervals[1].mean_kw == pytest.approx(75, abs=0.1)


@pytest.mark.parametrize("jump_kwh", [-FIRST_KWH, -10, 500])
def test_fault_22_one_jump_of_the_register_is_no_disagreement(jump_kwh):
    with metered("generic") as rig:
        rig.run(4, tick=1)
        rig.report.begin(lambda kwh, kw, _: (kwh + jump_kwh, kw))
        rig.run(11, tick=1)
        assert "meter_mismatch:main" not in meter_alarms(rig)


@pytest.mark.parametrize("model", ["power", "shelly", "dsmr_reader"])
@pytest.mark.parametrize(
    ("hour", "keys", "is_fault"),
    [
        (1, "", True),
        (11, "", False),
        (11, 'exports = "never"', True),
        (1, 'exports = "any_time"', False),
    ],
)
def test_fault_23_export_is_a_fault_only_where_nothing_generates(model, hour, keys, is_fault):
    with metered(model, keys, hour=hour) as rig:
        rig.report.begin(lambda kwh, kw, then: (then[0], -kw))
        rig.run(12, tick=30)
        assert meter_alarms(rig) == ({"meter_reversed:main"} if is_fault else set())
        assert rig.state["power_kw"] == pytest.approx(75 if is_fault else -75, abs=0.5)
        rig.report.begin(lambda kwh, kw, then: (FIRST_KWH + kwh - then[0], kw))
        rig.run(1, tick=30)
        assert not rig.alarms


@befalling("count unit", "power unit")
def test_fault_24_a_change_of_unit_is_named_and_scaled_back(model, lie):
    with metered(model) as rig:
        rig.run(16, tick=30)
        rig.report.begin(LIES[lie].tell)
        rig.run(30, tick=30)
        assert "meter_unit:main" in rig.alarms
        assert rig.state["peak"]["kw"] == pytest.approx(75, abs=0.2)
        if "pulses" not in METERS[model].keys:  # a thousandth of a count is too coarse
            assert rig.intervals[2].mean_kw == pytest.approx(75, abs=4)


def test_fault_24_a_unit_that_was_wrong_from_the_start_is_not_kept_once_it_is_mended():
    with metered("register") as rig:
        rig.factory.kwh += 1_000_000  # large enough for the way back to look like a change
        rig.report.begin(LIES["count unit"].tell)
        rig.run(16, tick=30)
        rig.report.lie = None
        rig.run(30, tick=30)
        assert rig.intervals[2].mean_kw == pytest.approx(75, abs=0.5) and not rig.alarms


@pytest.mark.parametrize("model", [name for name, one in METERS.items() if one.shows != "count"])
def test_fault_25_one_false_power_stops_nothing_and_a_real_step_is_believed(model):
    with metered(model) as rig:
        rig.run(minutes=27, seconds=30, tick=30)
        rig.report.begin(lambda kwh, kw, _: (kwh, 655.35))
        rig.run(seconds=30, tick=30)
        rig.report.lie = None
        rig.run(3, tick=30)
        assert not any(rig.factory.stops.values()) and not rig.alarms
        assert rig.state["peak"]["kw"] == pytest.approx(75, abs=0.2)
        rig.run(1, base_kw=400, tick=30)
        assert rig.state["power_kw"] > 400 and not meter_alarms(rig)


@pytest.mark.parametrize("said_kw", ["0", "12", None])
def test_fault_26_a_wrong_or_dead_sub_meter_does_not_cost_the_limit(said_kw):
    site = make_site(("kw = 12", "kw = 40"), ("share = 0.5", "share = 0.1"), more=HEATER_METER)
    with Rig(site, None) as rig:
        main = rig.report
        rig.report = lambda: main() | {"sub": said_kw or "0"}
        rig.run(15, base_kw=0)
        rig.report = rig.report if said_kw else main
        rig.run(61, base_kw=38)
        assert max(record.mean_kw for record in rig.intervals[2:]) <= 100
        assert meter_alarms(rig) == {"meter_no_response:sub" if said_kw else "meter_lost:sub"}
        assert rig.broken_rules() == []


def test_fault_26_a_machine_that_is_really_idle_raises_no_alarm_and_is_seldom_tried():
    with Rig(make_site(more=HEATER_METER), None) as rig:
        main, rig.factory.standing = rig.report, {"heater"}
        rig.report = lambda: main() | {"sub": "0"}
        rig.run(60, base_kw=120)
        assert not meter_alarms(rig) and 1 <= len(rig.factory.stops["heater"]) <= 3


def test_fault_27_a_value_sent_on_change_stands_while_its_source_is_online():
    with metered("power", 'on_change = true\nstatus_topic = "status"') as rig:
        rig.meter_works = False
        rig.send("status", "online")
        rig.send(METER_TOPIC, "80000")
        rig.run(31)
        assert (rig.state["power_kw"], rig.alarms, rig.intervals[1].trusted) == (80, {}, True)
        rig.link.connected = False
        rig.run(5)
        assert rig.state["meter_lost"]


@pytest.mark.parametrize("restart", [False, True])
def test_fault_35_a_meter_that_is_offline_stays_lost(tmp_path, restart):
    model = METERS["power"]
    site = make_site((model.edit[0], f'{model.keys}\nquiet_at_zero = true\nstatus_topic = "s"'))
    rig = Rig(site, tmp_path)
    rig.report = LyingMeter(model, rig.factory)
    with rig:
        rig.run(5)
        rig.meter_works = False
        rig.send("s", "offline")
        rig.run(1)
        (rig.stop(), rig.start()) if restart else rig.reload(site)
        rig.run(10)
        assert rig.state["meter_lost"] and "offline" in rig.alarms["meter_lost:main"]["message"]


@pytest.mark.parametrize("model", METERS)
def test_an_idle_night_and_real_steps_raise_no_alarm(model):
    with metered(model, hour=2) as rig:
        for minutes, base_kw in ((15, 30), (45, -54.5), (15, 40), (15, -30)):
            rig.run(minutes, base_kw=base_kw, tick=60)
        assert not meter_alarms(rig)


def test_a_frozen_meter_teaches_nothing():
    with metered("generic") as rig:
        rig.run(20, base_kw=55)
        rig.report.begin(LIES["frozen reader"].tell)
        began = rig.clock.wall
        rig.run(12)
        assert not list(rig.store.learned(began + 60, 1e11))
        assert not [key for key in rig.alarms if key.startswith("no_effect")]


@pytest.mark.parametrize("model", ["register", "generic"])
def test_fault_08_an_outage_does_not_become_a_peak_for_a_meter_without_a_clock(tmp_path, model):
    rig = Rig(make_site(METERS[model].edit), tmp_path)
    rig.report = LyingMeter(METERS[model], rig.factory)
    with rig:
        rig.run(20)
        rig.cut_power(1200)
        rig.start()
        rig.run(15)
        assert set(rig.alarms) == {"clock"} and not any(rig.factory.stops.values())
        rig.set_clock_right()
        rig.run(6)
        assert sum(one.kwh for one in rig.intervals) == pytest.approx(75, abs=0.2)
