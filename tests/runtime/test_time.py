"""Clock steps, daylight saving, the sync pulse and the loss of the meter."""

from datetime import datetime

import pytest

from hil.factory import MONDAY, make_site
from hil.rig import Rig

FOLLOWS_PEAKS = ("kw = 100", "kw = 100\nfollow_peak_up_to_kw = 500")
EIGHT = MONDAY + 8 * 3600


@pytest.mark.parametrize("step", [-86_400, -1000, -45, -2, 2, 45, 1000, 86_400 * 400])
def test_fault_08_a_clock_step_changes_the_length_of_no_stop(tmp_path, step):
    with Rig(make_site(), tmp_path) as rig:
        rig.run_until(lambda: "heater" in rig.factory.held, base_kw=70)
        rig.run(seconds=20)
        rig.clock.wall += step
        rig.run(20)
        rig.run(25, base_kw=20)
        shortest, longest = (60 * minutes for minutes in rig.site.devices["heater"].off_minutes)
        assert all(shortest <= end - start <= longest for start, end in rig.factory.stops["heater"])
        assert rig.broken_rules() == [] and rig.alarms == {}
        assert datetime.fromisoformat(rig.state["decided_at"]).second <= 3
        assert all(record.mean_kw < 126 for record in rig.intervals if record.trusted)


@pytest.mark.parametrize("outage_minutes", [3, 200])
def test_fault_08_booting_with_an_old_time_stores_no_false_peak(tmp_path, outage_minutes):
    with Rig(make_site(FOLLOWS_PEAKS), tmp_path) as rig:
        rig.run(20)
        rig.cut_power(outage_minutes * 60)
        rig.start()
        rig.run(20)
        assert "clock" in rig.alarms
        assert [record.trusted for record in rig.intervals].count(True) == 1
        rig.set_clock_right()
        rig.run(35)
        assert rig.alarms == {} and rig.intervals[-1].trusted
        assert rig.state["peak"]["kw"] == pytest.approx(75, abs=0.1)
        stored_kwh = sum(record.kwh for record in rig.intervals)
        assert stored_kwh + rig.state["used_kwh"] == pytest.approx(rig.factory.kwh, abs=0.02)


def test_a_site_without_a_time_server_may_trust_its_clock(tmp_path):
    rig = Rig(make_site(more="[sync]\ntrust_clock = true"), tmp_path)
    rig.clock.synchronized = False
    with rig:
        rig.run(16)
        assert rig.intervals[0].trusted and rig.alarms == {}


@pytest.mark.parametrize(
    ("zone", "start", "starts"),
    [
        ("Europe/Oslo", "2026-10-25T02:00+02:00", ["02:00:00+02:00", "02:00:00+01:00"]),
        ("Europe/Oslo", "2026-03-29T01:00+01:00", ["01:00:00+01:00", "03:00:00+02:00"]),
        ("Asia/Kolkata", "2026-03-02T08:00+05:30", ["08:00:00+05:30", "09:00:00+05:30"]),
    ],
)
def test_fault_07_intervals_follow_the_sites_clock(tmp_path, zone, start, starts):
    site = make_site(("[site]", f'[site]\ntimezone = "{zone}"'), ("minutes = 15", "minutes = 60"))
    with Rig(site, tmp_path, start=int(datetime.fromisoformat(start).timestamp())) as rig:
        rig.run(121, tick=60)
        told = rig.heard(rig.topics.interval)
        assert [interval["start"][11:] for interval in told] == starts
        assert [interval["kwh"] for interval in told] == pytest.approx([75, 75], abs=0.02)


def pulse(rig, source="topic"):
    if source == "topic":
        rig.send("grid/sync", "1")
    else:
        rig.factory.pins.pin(22).drive_low()
        rig.factory.pins.pin(22).drive_high()
    rig.step()
    rig.step()


def run_to(rig, seconds_after_eight):
    rig.run(seconds=EIGHT + seconds_after_eight - rig.factory.time)


@pytest.fixture
def synced(tmp_path):
    with Rig(make_site(more='[sync]\ntopic = "grid/sync"\npin = 22'), tmp_path) as rig:
        yield rig


@pytest.mark.parametrize(("source", "late"), [("topic", 50), ("pin", -20), ("topic", 300)])
def test_the_limit_is_held_in_the_grid_companys_intervals(synced, source, late):
    synced.factory.base_kw, kwh = 52, []
    for number in range(1, 6):
        run_to(synced, number * 900 + late)
        pulse(synced, source)
        kwh.append(synced.factory.kwh)
    synced.run(1)
    assert synced.state["health"]["sync_offset_seconds"] == late
    assert datetime.fromisoformat(synced.state["interval_start"]).timestamp() == EIGHT + 4500 + late
    assert synced.intervals[-1].kwh == pytest.approx(kwh[-1] - kwh[-2], abs=0.02)
    assert synced.intervals[-1].trusted and synced.intervals[-1].mean_kw <= 100
    assert synced.broken_rules() == []


def test_stray_and_retained_pulses_move_nothing_and_the_clock_is_the_fallback(synced):
    run_to(synced, 20)
    pulse(synced)
    for seconds in (400, 900 + 60):
        run_to(synced, seconds)
        pulse(synced)
    run_to(synced, 1800 + 25)
    synced.send("grid/sync", "1", retain=True)
    synced.step()
    synced.kill()
    synced.start()
    assert synced.state["health"]["sync_offset_seconds"] == 20
    synced.run(48, tick=60)
    assert synced.state["health"]["sync_offset_seconds"] == 0 and "sync" in synced.alarms


@pytest.mark.parametrize(
    ("name", "keys"), [("temporary_limit", {"kw": 80}), ("keep_running", {"device": "kiln"})]
)
def test_a_commands_answer_gives_its_end_by_the_wall_clock(synced, name, keys):
    run_to(synced, 90)
    pulse(synced)
    assert synced.command(name, keys | {"minutes": 30})["message"].endswith("until 08:31")


def test_a_chattering_sync_topic_cannot_hold_the_clock_back(synced):
    for _ in range(40):
        pulse(synced)
        synced.run(seconds=2)
    assert synced.state["health"]["sync_offset_seconds"] == 0


def test_pulses_keep_the_interval_in_place_when_the_clock_steps(synced):
    pulse(synced)
    synced.run(5)
    synced.clock.wall += 100
    synced.run(11)
    assert synced.intervals[0].trusted and synced.intervals[0].mean_kw == pytest.approx(75, abs=0.1)


def test_a_stalled_loop_makes_one_late_decision_and_no_burst(tmp_path):
    with Rig(make_site(), tmp_path) as rig:
        rig.advance(200)
        rig.run(seconds=59, tick=1)
        assert (rig.state["health"]["decisions"], rig.state["health"]["late_decisions"]) == (2, 1)


def test_fault_02_and_06_a_gap_is_spread_marked_and_raises_no_target(tmp_path):
    with Rig(make_site(FOLLOWS_PEAKS), tmp_path) as rig:
        rig.command("mode", "off")
        rig.run(15)
        rig.meter_works = False
        rig.run(120, base_kw=145, tick=60)
        rig.meter_works = True
        rig.run(3, base_kw=20)
        gap = rig.intervals[1:9]
        assert [record.mean_kw for record in gap] == pytest.approx([200] * 8, abs=1)
        assert all(record.estimated_kwh > 45 for record in gap)
        rig.stop()
        rig.start()
        assert rig.state["limit_kw"] == 100 and rig.state["peak"]["kw"] < 76


@pytest.mark.parametrize(("policy", "sheds"), [("forecast", 1), ("hold", 1), ("release", 0)])
def test_fault_03_without_the_meter_the_policy_applies_and_all_else_goes_on(
    tmp_path, policy, sheds
):
    site = make_site(("[control]", f'[control]\nmeter_loss = "{policy}"'))
    with Rig(site, tmp_path) as rig:
        rig.run(30, base_kw=53, tick=60)
        rig.meter_works = False
        rig.run(15, tick=60)
        rig.send("plant/meter", rig.factory.reading(), retain=True)
        before = sum(map(len, rig.factory.stops.values()))
        rig.run(30, tick=30)
        assert "meter_lost:main" in rig.alarms and rig.state["power_kw"] is None
        assert (sum(map(len, rig.factory.stops.values())) > before) == sheds
        assert rig.command("limit", 99)["ok"] and rig.broken_rules() == []
