import csv
import json
from datetime import UTC, datetime

import numpy as np
import pytest

from hil.audit import broken_rules
from peakwarden.config.examples import example_site, example_text
from peakwarden.study.example_load import example_load
from peakwarden.study.load import Load
from peakwarden.study.plant import Realism
from peakwarden.study.simulate import simulate
from peakwarden.study.trace import write_trace
from tests.control.sites import MONDAY, site_of
from tests.tariff.sites import demand, site_text, site_with

SITE = example_site("morlunda")
WEEKS = example_load(MONDAY, 8, seed=1)
SHIFT = 7 * 1440 + 6 * 60
HISTORY = Load(MONDAY, 1, WEEKS.kw[:SHIFT])
MORNING = Load(HISTORY.end, 1, WEEKS.kw[SHIFT : SHIFT + 300])


@pytest.fixture
def files(tmp_path):
    site, load = tmp_path / "site.toml", tmp_path / "load.csv"
    site.write_text(example_text("morlunda"), encoding="utf-8")
    rows = (
        f"{datetime.fromtimestamp(MONDAY + 900 * n, UTC).isoformat()},{kw}\n"
        for n, kw in enumerate([60, 70, 95, 90, 100, 85, 80, 90])
    )
    load.write_text("time,kw\n" + "".join(rows))
    return site, load


def test_the_trace_explains_the_summary(cli, files, tmp_path):
    summary = json.loads(cli("simulate", *files, "--json", "--trace", tmp_path / "t.csv").out)
    with (tmp_path / "t.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert (len(rows), rows[0]["time"]) == (120, "2026-01-05T01:00:00+01:00")
    off = np.array([[row[key] == "1" for key in SITE.devices] for row in rows])
    shed_kwh = (off @ [device.kw for device in SITE.devices.values()])[60:].sum() / 60
    assert broken_rules(SITE, MONDAY, off) == []
    assert summary["uncontrolled_peak_kw"] == 203.75
    assert 203.75 - shed_kwh <= summary["peak_kw"] + 1e-3 <= 190.001
    assert summary["limit_held"]


def test_a_limit_that_cannot_be_held_is_said_so_with_status_0(cli, files):
    status, out, _ = cli("simulate", *files, "--limit", 100)
    assert status == 0
    assert "The limit of 100 kW was not held in 2 of 2 intervals" in out


def test_a_load_may_include_the_devices(cli, files):
    summary = json.loads(cli("simulate", *files, "--includes-devices", "--json").out)
    assert (summary["uncontrolled_peak_kw"], summary["stops"]) == (88.75, 0)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--limit", "nan"], "--limit: 'nan' is not a level"),
        (["--thermostat", "kiln_1"], "Did you mean `kiln1`?"),
        (["--forecast-bias", "5"], "must be a share"),
        (["--trace", "/no/such/folder/t.csv"], "its folder does not exist"),
    ],
)
def test_a_bad_option_is_refused(cli, files, options, message):
    status, _, err = cli("simulate", *files, *options)
    assert status == 2
    assert message in err


def test_a_site_without_devices_is_said_to_have_none(cli, files):
    files[0].write_text(site_text())
    status, _, err = cli("simulate", *files, "--thermostat", "kiln")
    assert status == 2
    assert "The site file has no devices" in err


def test_the_trace_never_replaces_an_input(cli, files):
    before = files[1].read_text()
    assert cli("simulate", *files, "--trace", files[1]).status == 2
    assert files[1].read_text() == before


def test_decisions_repeat_and_depend_on_the_past_only():
    site, changed = SITE.with_limit(195), MORNING.kw.copy()
    changed[170:] *= 3
    runs = [simulate(site, Load(MORNING.start, 1, kw[:200])).off for kw in (MORNING.kw, changed)]
    assert runs[0][:171].any()
    assert (runs[0][:171] == runs[1][:171]).all()
    assert (runs[0] != runs[1]).any()


def test_the_milp_holds_a_level_for_less_than_the_trend_rule():
    site = SITE.with_limit(205)
    planned = simulate(site, MORNING, history=HISTORY)
    by_trend = simulate(site.with_control(strategy="trend"), MORNING)
    assert (planned.uncontrolled_overruns > 0, planned.overruns) == (True, 0)
    assert planned.cost < 0.8 * by_trend.cost


def test_a_plant_that_is_not_ideal_is_held_within_the_rules():
    site = SITE.with_limit(175)
    outcome = simulate(site, MORNING, history=HISTORY, realism=Realism.of(site))
    assert (outcome.uncontrolled_overruns > 0, outcome.overruns) == (True, 0)
    assert broken_rules(site, outcome.start, outcome.off) == []


def test_an_hour_that_rises_to_its_end_is_held_by_a_coarse_meter():
    site, hour, start = SITE.with_limit(230), [200.0, 230, 250, 260], MONDAY + 5 * 3600
    outcome = simulate(
        site,
        Load(start, 15, np.array(hour * 10)),
        history=Load(start - 3 * 86_400, 15, np.array(hour * 72)),
        includes_devices=True,
        realism=Realism.of(site),
        seed=2,
    )
    assert (outcome.uncontrolled_overruns, outcome.overruns) == (10, 0)


def test_a_start_in_mid_interval_counts_the_unseen_part():
    outcome = simulate(SITE, Load(MONDAY + 30 * 60, 1, np.full(30, 85.0)))
    assert outcome.shed_kwh == pytest.approx(11, abs=2)


def with_limit_keys(site, **keys):
    return site.model_copy(update={"limit": site.limit.model_copy(update=keys)})


def test_a_battery_moves_energy_and_is_paid_for_what_it_gives(tmp_path):
    battery = {"kind": "battery", "kw": 40, "kwh": 20, "efficiency": 0.8, "cost": {"per_kwh": 10}}
    site = site_of({"store": battery}, interval_minutes=15)
    outcome = simulate(site, Load(MONDAY, 15, np.array([60.0, 120, 60, 60])))
    given = outcome.devices["store"]
    assert (outcome.uncontrolled_peak_kw, outcome.overruns, outcome.stops) == (120, 0, 0)
    assert 5 <= given.kwh < 6.5
    assert given.cost == pytest.approx(10 * given.kwh, abs=0.01)
    assert outcome.shed_kwh == pytest.approx(0, abs=1e-6)
    lost_kwh = (outcome.site_kw - outcome.uncontrolled_kw).sum() / 60
    assert outcome.battery_loss_kwh == pytest.approx(lost_kwh, abs=0.05)
    write_trace(tmp_path / "t.csv", outcome)
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))
    assert {row["store"] for row in rows} == {"0"}
    lowest = min(float(row["store.charge_percent"]) for row in rows)
    assert lowest == pytest.approx(100 - 5 * given.kwh, abs=3)


def test_a_cap_is_paid_for_what_it_withholds():
    boiler = {"kind": "adjustable", "kw": 60, "steps_kw": [0, 30, 60], "cost": {"per_kwh": 4}}
    site = site_of({"boiler": boiler}, interval_minutes=15)
    outcome = simulate(site, Load(MONDAY, 15, np.array([20.0, 60, 20])))
    withheld = outcome.devices["boiler"]
    assert (outcome.uncontrolled_peak_kw, outcome.overruns, outcome.manual_minutes) == (120, 0, 0)
    assert 5 <= withheld.kwh == pytest.approx(outcome.shed_kwh, abs=1e-3)
    assert outcome.cost == pytest.approx(4 * withheld.kwh)


def test_a_rolling_interval_catches_a_peak_that_fixed_ones_split():
    load = Load(MONDAY, 5, np.array([40.0] * 5 + [100] * 2 + [40] * 5))
    site = site_of({"a": {"kw": 30, "off_minutes": [1, 15], "on_minutes": 1}}, 100, 15)
    assert simulate(site, load).uncontrolled_peak_kw == 90
    outcome = simulate(with_limit_keys(site, rolling_minutes=5), load)
    assert (outcome.uncontrolled_peak_kw, outcome.uncontrolled_overruns) == (110, 2)
    assert outcome.peak_kw <= 100


def test_an_automatic_limit_is_reported_where_it_stood(cli, files, tmp_path):
    ran = cli("simulate", *files, "--limit", "auto", "--json", "--trace", tmp_path / "t.csv")
    summary = json.loads(ran.out)
    last = list(csv.DictReader((tmp_path / "t.csv").read_text().splitlines()))[-1]
    assert summary["limit_is_auto"]
    assert summary["limit_kw"] == float(last["site.limit_kw"]) == 190  # the subscription
    assert summary["months"]["2026-01"]["uncontrolled_peak_kw"] == 203.75


def test_a_limit_in_kva_leaves_room_for_the_reactive_power():
    text = demand(unit='"kVA"') + "[devices.a]\nkw = 30\noff_minutes = [1, 15]\non_minutes = 1"
    load = Load(MONDAY, 15, np.full(2, 60.0), np.full(2, 60.0))
    outcome = simulate(site_with(text, kw=100, minutes=15), load)
    assert [interval.limit_kw for interval in outcome.intervals] == [80, 80]
    assert (outcome.uncontrolled_overruns, outcome.overruns) == (2, 0)
