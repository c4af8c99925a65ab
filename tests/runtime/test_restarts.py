"""Restarts, reloads and software errors."""

import pytest

from hil.factory import MONDAY, make_site
from hil.rig import Rig
from peakwarden.control.controller import Controller
from peakwarden.errors import InputError
from peakwarden.io.store.store import Changes
from peakwarden.runtime.integrations import Integration

EIGHT = MONDAY + 8 * 3600


@pytest.fixture
def rig(tmp_path):
    with Rig(make_site(), tmp_path) as running:
        yield running


def stop_the_heater(rig):
    rig.run_until(lambda: "heater" in rig.factory.held, base_kw=200)


@pytest.mark.parametrize("seconds_before_the_end", [70, 20, 2])
def test_fault_01_a_restart_at_an_intervals_end_keeps_the_energy_of_both(
    rig, seconds_before_the_end
):
    rig.run(15, seconds=-seconds_before_the_end)
    rig.kill()
    rig.run(seconds=30)
    rig.start()
    rig.run(17)
    assert [record.mean_kw for record in rig.intervals] == pytest.approx([75, 75], abs=0.1)
    assert all(record.trusted for record in rig.intervals)


@pytest.mark.parametrize("second", [1, 30, 58])
def test_fault_01_timers_and_allowances_survive_a_kill_in_every_minute(rig, second):
    rig.run(seconds=second, base_kw=200)
    for _ in range(65):
        rig.kill()
        rig.run(seconds=4)
        rig.start()
        rig.run(seconds=56, tick=20)
    assert sum(rig.factory.stop_minutes("heater")) >= 20
    assert rig.broken_rules() == []


@pytest.mark.parametrize("how", ["stop", "kill"])
def test_a_stop_that_was_released_is_not_taken_up_again_before_its_rest(rig, how):
    stop_the_heater(rig)
    rig.run(seconds=10)
    getattr(rig, how)()
    rig.factory.release_all()
    rig.start(was_released=how == "kill")
    assert rig.state["devices"]["heater"]["phase"] == "resting"
    rig.run_until(lambda: "heater" in rig.factory.held)
    (_, released), (stopped_again, _) = rig.factory.stops["heater"]
    assert stopped_again - released >= 4 * 60
    assert rig.store.stops(0)[0].end is not None


def test_a_machine_that_waits_for_a_person_still_does_after_a_power_cut(rig):
    rig.run_until(lambda: "fan" in rig.factory.held, base_kw=345)
    rig.cut_power(3600)
    rig.start()
    assert rig.factory.is_active("devices.fan.lamp_pin") and not rig.factory.held
    rig.run(2)
    assert rig.state["devices"]["fan"]["phase"] == "awaiting_restart"


def test_a_restart_in_monitor_mode_takes_up_no_stop(rig):
    stop_the_heater(rig)
    rig.kill()
    rig.site = rig.site.with_control(mode="monitor")
    rig.start()
    rig.run(10)
    assert rig.factory.stop_minutes("heater") == [0] and not rig.factory.held


def test_a_call_for_later_survives_a_restart_and_leaves_the_running_one(tmp_path):
    with Rig(make_site(), tmp_path) as rig:
        assert rig.command("temporary_limit", {"kw": 90, "minutes": 15})["ok"]
        call = {"kw": 65, "start": "2026-03-02T09:35+01:00", "minutes": 10}
        assert (
            "from 2026-03-02 08:35 until 08:45" in rig.command("temporary_limit", call)["message"]
        )
        tomorrow = {"kw": 60, "start": EIGHT + 86_400, "until": EIGHT + 90_000}
        assert rig.command("temporary_limit", tomorrow)["ok"]
        rig.kill()
        rig.start().run(46, tick=60)
        assert [one.limit_kw for one in rig.intervals] == [90, 100, 65]
        assert rig.intervals[2].mean_kw <= 65 < rig.intervals[1].mean_kw
        assert "still stand" in rig.command("temporary_limit", "null")["message"]
        assert [one["start"] for one in rig.state["planned_limits"]] == [
            "2026-03-03T08:00:00+00:00"
        ]
        assert rig.state["temporary_limit"] is None
        for keys, message in [
            ({"kw": None, "start": EIGHT}, "No limit is planned"),
            ({"kw": 60, "start": EIGHT + 8 * 86_400, "minutes": 5}, "next 7 days"),
            ({**tomorrow, "until": EIGHT + 7200}, "after its start"),
            ({"kw": None, "start": tomorrow["start"]}, "cancelled"),
        ]:
            assert message in rig.command("temporary_limit", keys)["message"]
        assert rig.state["planned_limits"] == []


def test_the_forecast_gets_its_history_back(rig, mocker):
    rig.run(10)
    rig.stop()
    remember = mocker.patch.object(Controller, "remember")
    rig.start()
    assert [kw for _, kw in remember.call_args.args[0]] == pytest.approx([75] * 10, abs=1)


def test_steady_running_is_one_transaction_a_minute(rig):
    rig.run(1)
    before = rig.store.transactions
    rig.run(20, base_kw=52, tick=5)
    assert rig.store.transactions - before == 20


@pytest.mark.parametrize("junk", [{"a": 1}, [[1]]])
def test_fault_18_any_unreadable_part_of_the_state_costs_only_an_alarm(rig, junk):
    stop_the_heater(rig)
    for part in rig.store.checkpoint():
        rig.store.save(Changes({part: junk}))
        rig.kill()
        rig.start()
        rig.run(2, tick=60)
        assert rig.state["health"]["decisions"] and "internal" not in rig.alarms, part
    assert "store_damaged" in rig.alarms


def test_a_reload_keeps_the_interval_and_the_running_stop(rig):
    stop_the_heater(rig)
    used_kwh = rig.state["used_kwh"]
    rig.service.reload(make_site(("kw = 100", "kw = 900")))
    rig.step()
    assert rig.state["limit_kw"] == 900
    assert rig.state["used_kwh"] == pytest.approx(used_kwh, abs=0.01)
    rig.run(16)
    assert rig.factory.levels("devices.heater.pin") == [False, True, False]
    assert rig.factory.stop_minutes("heater") == [3]
    assert sum(record.kwh for record in rig.intervals) + rig.state["used_kwh"] == pytest.approx(
        rig.factory.kwh, abs=0.02
    )


def test_fault_12_a_device_that_leaves_the_site_file_is_released_at_once(rig):
    stop_the_heater(rig)
    devices = {key: one for key, one in rig.site.devices.items() if key != "heater"}
    rig.service.reload(rig.site.model_copy(update={"devices": devices}))
    rig.step()
    assert "heater" not in rig.factory.held and "heater" not in rig.state["devices"]
    rig.run(2)
    assert rig.heard(rig.topics.device("heater"))[-1] is None and rig.alarms == {}


def test_a_reload_that_cannot_run_changes_nothing(rig):
    stop_the_heater(rig)
    with pytest.raises(InputError, match=r"devices\.heater\.pin"):
        rig.service.reload(make_site(("pin = 16\n", ""), ("kw = 100", "kw = 900")))
    rig.run(1)
    assert rig.state["limit_kw"] == 100 and "heater" in rig.factory.held


@pytest.mark.parametrize(
    ("edit", "limit_kw", "mode"),
    [
        (("kw = 12", "kw = 13"), 80, "off"),
        (("kw = 100", "kw = 110"), 110, "off"),
        (("min_limit_kw = 50", "min_limit_kw = 90"), 100, "off"),
        (("[control]", '[control]\nmode = "monitor"'), 80, "monitor"),
        (("enabled = true", "enabled = false"), 100, "control"),
    ],
)
def test_an_edit_of_the_site_file_wins_over_an_earlier_command(rig, edit, limit_kw, mode):
    rig.command("limit", 80)
    rig.command("mode", "off")
    rig.stop()
    rig.site = make_site(edit)
    rig.start()
    assert (rig.state["limit_kw"], rig.state["mode"]) == (limit_kw, mode)


def test_fault_12_a_software_error_releases_everything_and_control_resumes(rig, mocker):
    stop_the_heater(rig)
    bug = mocker.patch.object(Controller, "decide", side_effect=ZeroDivisionError)
    rig.run(4)
    assert not rig.factory.held and "internal" in rig.alarms
    assert rig.factory.stop_minutes("heater") == [1]
    mocker.stop(bug)
    rig.run_until(lambda: "heater" in rig.factory.held)


def test_a_software_error_that_stays_ends_the_process(rig, mocker):
    mocker.patch.object(Controller, "decide", side_effect=ZeroDivisionError)
    with pytest.raises(ZeroDivisionError):
        rig.run(7)


def test_an_integration_that_fails_is_an_alarm_and_is_tried_again(tmp_path):
    class Page(Integration):
        name, busy, shown = "page", True, 0

        def configure(self, site, link):
            if self.busy:
                raise OSError("Port 8470 is in use")

        def publish(self, view):
            self.shown += 1

    page = Page()
    with Rig(make_site(), tmp_path, integrations=[page]) as rig:
        stop_the_heater(rig)
        assert rig.alarms["attachment:page"]["message"] == "Port 8470 is in use"
        page.busy = False
        rig.run(1)
        assert page.shown and rig.alarms == {}
