"""Edits, restarts, relays and wrong dates must not part the state from what is really there."""

from itertools import pairwise

import pytest

from hil.factory import HEATER_ON_RELAY, make_site, site_text
from hil.fake_relays import FakeTasmota
from hil.rig import MemoryLink, Rig
from peakwarden.config.file import parse_site
from peakwarden.control.forecast.forecaster import Forecaster
from peakwarden.io.store import store as store_module
from peakwarden.io.store.store import Store

SWAPPED = (("devices.heater", "devices.x"), ("devices.kiln", "devices.heater"), ("s.x", "s.kiln"))
RENAMED = (("devices.heater", "devices.radiator"), ("meters.main", "meters.grid"))


def change(rig, site, restart):
    if restart:
        rig.kill()
        rig.site = site
        rig.start()
    else:
        rig.reload(site)


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("edits", [SWAPPED, RENAMED])
def test_fault_28_new_ids_change_no_stop_and_lose_no_energy(tmp_path, edits, restart):
    def play(folder, sites):
        with Rig(make_site(), folder) as rig:
            for site in sites:
                rig.run(minutes=4, seconds=15, base_kw=66)
                change(rig, site, restart)
            return rig.factory.stops, [(one.kwh, one.estimated_kwh) for one in rig.intervals]

    for name in "ab":
        (tmp_path / name).mkdir()
    stops, energy = play(tmp_path / "a", [make_site(*edits), make_site()] * 4)
    assert (stops, energy) == play(tmp_path / "b", [make_site()] * 8)
    assert len(stops["heater"]) > 2


def test_fault_28_an_output_that_leaves_and_returns_gets_its_time_to_run():
    text = site_text()
    without = text[: text.index("[devices.heater]")] + text[text.index("[devices.kiln]") :]
    with Rig(make_site(), None) as rig:
        rig.run_until(lambda: "heater" in rig.factory.held, base_kw=200)
        rig.run(3)
        rig.reload(parse_site(without))
        rig.run(1)
        rig.reload(make_site(("devices.heater", "devices.again")))
        rig.run(15)
        (_, released), (stopped, _), *_ = rig.factory.stops["heater"]
        assert stopped - released >= 4 * 60


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize(("first", "then", "peak_kw"), [(15, 60, 65), (60, 15, 95), (60, 30, 75)])
def test_fault_29_peaks_and_energy_follow_the_new_interval(tmp_path, first, then, peak_kw, restart):
    def site(minutes):
        return make_site(("interval_minutes = 15", f"interval_minutes = {minutes}"))

    with Rig(site(first), tmp_path) as rig:
        for minutes, base_kw in ((15, 0), (15, 40), (80, 0)):
            rig.run(minutes, base_kw=base_kw, tick=60)
        change(rig, site(then), restart)
        rig.run(1)
        assert rig.state["used_kwh"] == pytest.approx(55 * (51 % then) / 60, abs=0.05)
        assert rig.state["peak"]["kw"] == pytest.approx(peak_kw, abs=0.1)
        rig.run(15)
        assert sum(one.kwh for one in rig.intervals) == pytest.approx(120, abs=0.05)
        assert rig.command("strike_peak", {"interval_start": rig.state["peak"]["interval_start"]})[
            "ok"
        ]
        assert rig.state["peak"]["kw"] == pytest.approx(55, abs=0.1)


@pytest.fixture
def on_relay():
    rig = Rig(make_site(HEATER_ON_RELAY), None)
    rig.factory.relays["heater"] = FakeTasmota("heater")
    with rig:
        yield rig


def test_fault_30_off_mode_ends_its_own_stop_and_leaves_a_persons(on_relay):
    rig, relay = on_relay, on_relay.factory.relays["heater"]
    rig.run_until(lambda: relay.on, base_kw=200, tick=5)
    assert rig.command("mode", "off")["ok"]
    rig.run(6, base_kw=0, tick=5)
    relay.set(True)
    rig.run(5, tick=5)
    rig.stop()
    rig.step()
    assert relay.history == [False, True, False, True]


def test_fault_31_a_load_whose_lease_lapsed_gets_its_time_to_run(on_relay):
    rig = on_relay
    rig.run_until(lambda: "heater" in rig.factory.held, base_kw=200, tick=5)
    rig.link.connected = False
    rig.run(seconds=130, tick=5)
    rig.link.connected = True
    rig.run(12, tick=5)
    (began, lapsed), (stopped, _), *_ = rig.factory.stops["heater"]
    assert lapsed - began <= 120 and stopped - lapsed >= 4 * 60


def test_fault_31_a_release_that_is_lost_delays_the_time_to_run(on_relay):
    rig = on_relay
    rig.run_until(lambda: "heater" in rig.factory.held, base_kw=200, tick=5)
    rig.run(minutes=2, seconds=35, tick=5)
    rig.link.connected, rig.meter_works = False, False
    assert rig.service.runtime.decision.devices["heater"].held
    rig.service.runtime.overrides.keep_running["heater"] = rig.clock.wall + 60
    rig.run(3, tick=5)
    rig.link.connected, rig.meter_works = True, True
    rig.run(12, tick=5)
    (began, lapsed), (stopped, _), *_ = rig.factory.stops["heater"]
    assert lapsed - began > 4 * 60 and stopped - lapsed >= 4 * 60


def test_fault_31_a_lease_that_outlasts_a_power_cut_delays_the_time_to_run(tmp_path):
    rig = Rig(make_site(HEATER_ON_RELAY), tmp_path)
    rig.factory.relays["heater"] = FakeTasmota("heater")
    with rig:
        rig.run_until(lambda: "heater" in rig.factory.held, base_kw=200, tick=5)
        rig.run(1, tick=5)
        rig.cut_power(10)
        link = MemoryLink()
        link.connected, rig._new_link = False, lambda: link  # the broker comes up later
        rig.start(was_released=True).run(2, tick=5)
        rig.link.connected = True
        rig.run(12, tick=5)
    (_, lapsed), (stopped, _), *_ = rig.factory.stops["heater"]
    assert stopped - lapsed >= 4 * 60


def test_staggered_restarts_keep_every_rule_to_the_second():
    with Rig(
        make_site(
            ("stagger_seconds = 0", "stagger_seconds = 5"),
            ("[3, 6]", "[2, 5]"),
            ("on_minutes = 4", "on_minutes = 5"),
        ),
        None,
    ) as rig:
        for base_kw in (75, 62, 200):
            rig.run(15, base_kw=base_kw, tick=1)
    heater, kiln = rig.factory.stops["heater"], rig.factory.stops["kiln"]
    for stops in (heater, kiln):
        assert all(120 <= end - start <= 300 for start, end in stops[:-1])
        assert all(after[0] - stop[1] >= 300 for stop, after in pairwise(stops))
    assert 0 < min(abs(a[1] - b[1]) for a in heater[:-1] for b in kiln[:-1]) <= 5


@pytest.mark.parametrize("how", ["step", "restart", "reboot"])
def test_fault_36_a_year_ahead_prunes_no_peak_and_no_history(tmp_path, monkeypatch, how):
    def set_clock(time):
        if how != "step":
            rig.stop()
        if how == "reboot":
            rig.reboot(time)
        rig.clock.wall, rig.clock.synchronized = time, True
        rig.step() if how == "step" else rig.start()

    monkeypatch.setattr(store_module, "LEARNED_MINUTES", 200)
    with Rig(make_site(more="[storage]\nretention_days = 35"), tmp_path) as rig:
        rig.run(15, base_kw=40, tick=60)
        rig.run(50, base_kw=0, tick=60)
        peak, first_minute = rig.state["peak"], next(rig.store.minutes(0))
        set_clock(rig.factory.time + 366 * 86_400)
        rig.run(45, tick=60)
        set_clock(rig.factory.time)
        rig.run(41, tick=60)
        assert rig.store.interval(int(rig.factory.time) - 960).trusted
        assert rig.state["peak"] == peak and peak["kw"] > 90
        assert len(rig.service.runtime.controller.forecaster.history.rows()) >= 65
    with Store(tmp_path) as store:
        assert next(store.minutes(0)) == first_minute


def test_neither_a_command_nor_a_reload_reads_the_history_or_refits_the_forecast(mocker):
    with Rig(make_site(), None) as rig:
        rig.run(31, base_kw=52)
        spies = [mocker.spy(Store, "learned"), mocker.spy(Forecaster, "__init__")]
        spies.append(mocker.spy(Store, "quarter_kwh"))
        rebuild = mocker.spy(type(rig.service.runtime.peaks), "rebuild")
        peak = rig.state["peak"]
        assert rig.command("limit", "90")["ok"] and rig.state["limit_kw"] == 90
        rig.reload(make_site(("kw = 100", "kw = 110")))
        assert (rig.state["limit_kw"], rig.state["peak"]) == (110, peak)
        assert not any(spy.called for spy in (*spies, rebuild))
