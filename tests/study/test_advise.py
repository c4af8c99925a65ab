import json
import re
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest

from peakwarden.config.examples import example_site
from peakwarden.io.store.store import Changes, Store
from peakwarden.model.records import StopRecord
from peakwarden.study.advise.example import example_year
from peakwarden.study.advise.hardness import Hardness, sheddable_kw
from peakwarden.study.advise.premises import Premises
from peakwarden.study.advise.record import recorded_shares
from peakwarden.study.advise.search import advise, margin_share
from peakwarden.study.advise.words import Words
from peakwarden.study.load import Load
from peakwarden.study.loadfile import LoadFile
from peakwarden.study.plant import Realism
from peakwarden.study.report.page import render
from peakwarden.study.simulate import simulate
from tests.tariff.sites import at, demand, site_text, site_with, write_load

NAME = "Kiln </text><script>$x^2$ 窯"
DEVICES = f"""
[devices.kiln]
name = "{NAME}"
kw = 20
running_share = 1
off_minutes = [1, 5]
on_minutes = 5
min_run = {{ share = 0.5, window_minutes = 60 }}
[devices.heater]
kw = 4
off_minutes = [1, 5]
on_minutes = 5
"""
SUBSCRIPTION = '[tariff]\ncurrency = "SEK"\n' + demand("year", 400, excess_price=800)
START = at("2026-01-30")


def quarter_hours(days=2, peaks=((40, 100), (41, 96), (96 + 44, 97))):
    kw = np.full(days * 96, 40.0)
    for index, value in peaks:
        kw[index] = value
    return kw


def premises_of(text, kw=None, kvar=None, limit="", **keys):
    kw = quarter_hours() if kw is None else kw
    file = LoadFile(Load(START, 15, kw, kvar), np.ones(len(kw), dtype=bool), ("Made <up>.",))
    return Premises(site_with(text, limit, kw=90, minutes=15), file, **keys)


def findings(advice, cost=None):
    return " ".join(Words(advice, cost).findings())


@pytest.fixture(scope="module")
def progress():
    return []


@pytest.fixture(scope="module")
def advice(progress):
    return advise(premises_of(SUBSCRIPTION + DEVICES), progress.append)


def test_a_whole_replay_on_a_realistic_plant_bears_out_the_advice(advice):
    site, limit_kw = advice.premises.site, advice.recommended.limit_kw
    assert advice.best.limit_kw < advice.lowest_kw <= limit_kw < 99
    outcome = simulate(
        site.with_limit(limit_kw),
        advice.premises.file.load,
        includes_devices=True,
        realism=Realism.of(site),
    )
    assert outcome.overruns == 0
    assert outcome.stops / 2 <= advice.recommended.stops <= 2 * outcome.stops


def test_the_saving_is_split_between_the_contract_and_control(advice):
    limit_kw = advice.recommended.limit_kw
    assert (advice.advised.contract.common_kw, advice.uncontrolled.limit_kw) == (limit_kw, 100)
    assert advice.yearly(advice.control_saving()) == pytest.approx((100 - limit_kw) * 400, abs=3)
    assert advice.yearly(advice.saving(advice.uncontrolled)) == pytest.approx(4000, abs=3)
    assert advice.device_shares["kiln"] > 0.7
    assert sum(advice.device_shares.values()) == pytest.approx(1)


def test_the_payback_counts_the_saving_from_control_alone(advice):
    cost = 3 * (100 - advice.recommended.limit_kw) * 400
    assert f"pays back {cost:,.0f} SEK in 3 years" in findings(advice, cost)


@pytest.mark.parametrize(("starts", "said"), [(1, "once"), (1.04, "once"), (1.5, "1.5 times")])
def test_one_start_a_day_is_not_a_plural(advice, monkeypatch, starts, said):
    devices = advice.advised.devices
    for key, usage in devices.items():
        monkeypatch.setitem(devices, key, usage._replace(starts_a_day=starts))
    assert f"restarted most: {said} on an average working day" in findings(advice)


def test_one_replayed_hour_is_not_a_plural(advice):
    assert "ran through 1 hour," in render(Words(replace(advice, replayed_hours=1.2)), "load.csv")


def test_the_stops_and_their_minutes_keep_the_rules(advice):
    for level in advice.levels:
        for usage in level.devices.values():
            assert usage.stops <= usage.off_minutes <= 5 * usage.stops
            assert usage.starts_a_day <= usage.most_starts_a_day <= usage.stops


def test_a_level_too_low_is_shown_with_its_overruns(advice):
    assert advice.levels[-1].overruns > 0
    assert advice.weaker.peak_kw >= advice.recommended.peak_kw


def test_the_terminal_shows_each_level_and_each_device(advice, cli, tmp_path, monkeypatch):
    monkeypatch.setattr("peakwarden.cli.study.advise.advise", lambda *_: advice)
    (site := tmp_path / "site.toml").write_text(site_text())
    ran = cli("advise", site, write_load(tmp_path / "load.csv", START, 15, quarter_hours()))
    rows, level = [line.split() for line in ran.out.splitlines()], advice.recommended
    assert ["Subscribe", f"{level.limit_kw:g}", "kW."] in rows
    assert ["Advised", *[f"{level.limit_kw:g}"] * 2, "0", str(level.stops)] in [r[:5] for r in rows]
    assert ["heater", str(level.devices["heater"].stops)] in [row[:2] for row in rows]


def test_progress_only_rises(advice, progress):
    assert progress == sorted(progress)
    assert 0 < progress[0] < progress[-1] == 1


def test_the_report_stands_alone_and_keeps_names_as_text(advice):
    class Page(HTMLParser):
        tags, text = (), ""

        def handle_starttag(self, tag, attributes):
            self.tags += (tag,)

        def handle_data(self, data):
            self.text += data

    page, html = Page(), render(Words(advice), "<b>.csv")
    page.feed(html)
    assert page.tags.count("svg") == 4
    assert not {"script", "link", "img", "up"} & set(page.tags)
    assert not re.search(r"""(href|src)="[^#]|url\([^#]|@import""", html)
    assert page.text.count(NAME[:20]) == 3 + findings(advice).count(NAME)
    assert re.search("<h1>(.*)</h1>", html)[1] == f"Subscribe {advice.recommended.limit_kw:g} kW"


def test_without_devices_the_advice_is_the_cheapest_subscription_and_a_battery():
    advice = advise(premises_of(SUBSCRIPTION))
    assert (advice.recommended.limit_kw, advice.advised.contract.common_kw) == (100, 100)
    assert advice.control_saving() == 0
    assert "lists no device" in render(Words(advice), "load.csv")
    # Of 10 kW, 80 % is counted on, less a margin of 30 %.
    assert advice.batteries[10, 20].limit_kw == 95


def test_a_cheap_excess_makes_it_pay_to_subscribe_below_the_highest_month():
    tariff = demand("month", 40, excess_price=60)
    kw = quarter_hours(2 + 28 + 31, [(40, 100), (96 * 10, 80), (96 * 40, 70)])
    assert advise(premises_of(tariff, kw)).advised.contract.common_kw == 70


def test_each_subscription_with_a_level_of_its_own_gets_one():
    saturday = demand("year", 9, when='{ days = "sat" }', excess_price=20, subscribed=50)
    advice = advise(premises_of(SUBSCRIPTION + saturday))
    assert Words(advice).headline == "Subscribe 100 kW and 97 kW (subscription 1)"


def test_stops_that_cost_more_than_they_save_are_not_advised():
    device = "[devices.saw]\nkw = 6\nrunning_share = 1\ncost = { start = 1e7 }"
    advice = advise(premises_of(demand("year", 1e5) + device, quarter_hours(1, [(40, 100)])))
    assert (advice.recommended.limit_kw, advice.safe_kw < 100) == (100, True)
    assert "does not pay" in findings(advice)


CAP = '[devices.boiler]\nkind = "adjustable"\nkw = 30\nrunning_share = 1\ncost = { per_kwh = 1 }\n'


def test_a_monthly_tariff_is_advised_to_use_auto_and_not_to_cut_under_a_ratchet():
    kw = quarter_hours(3, [(40, 100), (96 * 2 + 40, 70)])
    advice = advise(premises_of(demand("month", 100) + CAP, kw))
    january, february = advice.auto.months
    assert Words(advice).headline == 'Set the limit to "auto"'
    assert advice.best.limit_kw == 70 < january.limit_kw < 85
    assert february.limit_kw == pytest.approx(january.limit_kw - 30)
    assert advice.best.bill.total < advice.advised.bill.total
    assert "Each month's peak" in render(Words(advice), "load.csv")
    advice = advise(premises_of(demand("month", 100, ratchet="{ share = 0.9 }") + CAP, kw))
    assert advice.auto.months[1].limit_kw == 70
    assert "The ratchet sets" in findings(advice)


def test_the_level_rises_to_the_top_of_a_step():
    steps = "[{ up_to = 93, fee = 1e4 }, { fee = 9e4 }]"
    tariff = f'[[tariff.demand]]\nperiod = "year"\nsteps = {steps}\n'
    advice = advise(premises_of(tariff + CAP, quarter_hours(1, [(40, 100)])))
    assert advice.safe_kw < advice.recommended.limit_kw == 93


def test_a_level_counts_weights_and_reactive_power():
    weights = '{ share = 0.5, when = { days = "fri" } }'
    assert premises_of(demand(weights=weights)).peak_kw == 97
    premises = premises_of(demand(unit='"kVA"'), kvar=np.full(192, 75.0))
    assert (premises.peak_kw, premises.unit, premises.limits_kw(85)[0]) == (125, "kVA", 40)


def test_rolling_intervals_are_advised_on_and_reported():
    kw = quarter_hours(1, [(41, 100), (42, 100)])
    file = LoadFile(Load(START, 15, kw), np.ones(96, dtype=bool), ())
    site = site_with(SUBSCRIPTION + CAP, "rolling_minutes = 15", kw=90, minutes=30)
    advice = advise(Premises(site, file))
    assert advice.best.limit_kw == 70 < advice.recommended.limit_kw < 90
    assert "Highest rolling half-hour" in render(Words(advice), "load.csv")


def test_hours_without_a_demand_charge_are_not_replayed():
    premises = premises_of(demand(when='{ days = "sat" }') + DEVICES)
    assert premises.peak_kw == 97
    assert list(Hardness(premises).stretches(90, 1.0)) == [range(136, 141)]


def test_a_replay_begins_where_a_battery_begins_to_be_drained():
    kw = quarter_hours(1, [(index, 80 + index / 10) for index in range(30, 60)])
    premises = premises_of('[devices.b]\nkind = "battery"\nkw = 20\nkwh = 50', kw)
    assert next(Hardness(premises).stretches(80, 1.0)) == range(26, 60)


def test_a_long_plateau_ranks_above_a_higher_spike():
    kw = np.full(72, 100.0)
    kw[5], kw[30], kw[50:56] = 230, 225, 220
    file = LoadFile(Load(START, 60, kw), kw > 0, ())
    hardness = Hardness(Premises(example_site("morlunda"), file))
    stretches = hardness.stretches(200, 1.0, highest_first=True)
    assert [next(stretches).stop > hour for hour in (5, 50)] == [True, True]


@pytest.mark.parametrize(
    ("text", "kw"),
    [
        (
            "[devices.a]\nkw = 12\noff_minutes = [5, 5]\nmax_starts_per_hour = 2",
            12 * (5 + 55 / 6) / 60,
        ),
        ('[devices.a]\nkind = "battery"\nkw = 50\nkwh = 20\nreserve_percent = 25', 15),
        ('[devices.a]\nkind = "adjustable"\nkw = 20\nmin_kw = 4\nrunning_share = 0.5', 6),
        (
            "[devices]\na = { kw = 9, off_minutes = [1, 60] }\nb = { kw = 7 }\n"
            '[[groups]]\ndevices = ["a", "b"]',
            9,
        ),
    ],
    ids=["starts", "battery", "cap", "group"],
)
def test_what_can_be_shed_in_an_hour_keeps_each_rule(text, kw):
    assert sheddable_kw(site_with(text), 60) == pytest.approx(kw)


def test_the_devices_are_never_assumed_to_draw_more_than_the_meter_shows():
    premises = premises_of(SUBSCRIPTION + "[devices.furnace]\nkw = 400", asked_share=0.8)
    assert premises.controlled_site.devices["furnace"].kw == 100
    assert replace(premises, asked_share=0.1).controlled_site.devices["furnace"].kw == 40


def test_the_record_tells_how_much_a_device_runs_once_it_has_enough_stops(tmp_path):
    rng, kw = np.random.default_rng(0), np.full(3000, 80.0)
    stops = [StopRecord("heater", START + 600, START + 780, 4, "", True)]
    for minute in range(20, 2990, 10):
        kw[minute : minute + 3] -= 20 * (minute % 50 < 20)
        stops.append(
            StopRecord("kiln", START + 60 * minute, START + 60 * minute + 180, 20, "", True)
        )
    minutes = [(START + 60 * n, one + rng.normal(0, 2), False) for n, one in enumerate(kw)]
    store = Store(tmp_path)
    store.save(Changes(minutes=minutes, stops=stops))
    store.close()
    premises = premises_of(DEVICES)
    shares = recorded_shares(premises.site, store.path)
    assert shares == {"kiln": pytest.approx(0.4, abs=0.03)}
    site = replace(premises, recorded_shares=shares).controlled_site
    assert site.devices["kiln"].running_share == shares["kiln"]


def test_coarser_values_get_a_wider_margin():
    assert margin_share(1, 60) < margin_share(15, 60) < margin_share(60, 60) < margin_share(60, 15)


def test_the_example_year_has_a_peak_worth_cutting():
    site = example_site("morlunda")
    premises = Premises(site, example_year(site))
    assert premises.metered.years == 1
    assert 210 < premises.peak_kw < 260


def test_the_command_assumes_a_subscription_where_there_is_no_tariff(cli, tmp_path):
    site, report = tmp_path / "site.toml", tmp_path / "report.html"
    site.write_text(site_text(DEVICES, "overrun_price = 914", kw=90, minutes=15))
    load = write_load(tmp_path / "load.csv", START, 15, quarter_hours(1, [(40, 100)]))
    result = json.loads(cli("advise", site, load, "--json", "--report", report).out)
    assert 85 < result["limit_kw"] < 100
    assert result["bill"]["items"][0]["lines"][0]["price"] == 457
    assert result["saving"] == pytest.approx(
        result["bill_today"]["total"] - result["bill"]["total"]
    )
    assert "457 for each kW" in " ".join(result["assumptions"])
    assert f"Subscribe {result['limit_kw']:g} kW" in report.read_text()


def test_the_site_file_needs_no_limit(cli, tmp_path):
    (site := tmp_path / "site.toml").write_text('[site]\nid = "a"\n' + SUBSCRIPTION)
    load = write_load(tmp_path / "load.csv", START, 15, quarter_hours())
    result = json.loads(cli("advise", site, load, "--json").out)
    assert (result["limit_kw"], result["saving"]) == (69, 0)
    assert sum("ours were assumed" in line for line in result["assumptions"]) == 1
    assert cli("bill", site, load).status == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("site.toml", "--example"),
        ("site.toml load.csv --example", "--example"),
        ("site.toml load.csv --device-share 80", "not a fraction"),
        ("site.toml load.csv --cost nan", "not an amount of money"),
        ("site.toml load.csv --state-dir nowhere", "Give the service's state folder"),
        ("site.toml load.csv --report load.csv", "is an input"),
        ("site.toml load.csv --report nowhere/report.html", "cannot be written"),
        ("site.toml load.csv", "no power is drawn at any time when site.toml bills demand"),
    ],
)
def test_bad_input_is_refused_before_the_replay(cli, tmp_path, monkeypatch, arguments, message):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "site.toml").write_text(site_text(demand(when="{ months = 7 }")))
    write_load(tmp_path / "load.csv", START, 15, quarter_hours())
    ran = cli("advise", *arguments.split())
    assert ran.status == 2
    assert message in ran.err
