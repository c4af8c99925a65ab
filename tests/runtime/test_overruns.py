"""The truth about the result."""

import itertools
import re

import pytest

from hil.factory import make_site
from hil.meter_models import METERS, LyingMeter
from hil.rig import Rig
from peakwarden.integrations.web.board import board

TARIFF = '[tariff]\ncurrency = "EUR"\n[[tariff.demand]]\nperiod = "month"\nprice = 15\n'


def told(rig, kind="overrun"):
    return [event.message for event in rig.service.view.events if event.kind == kind]


def test_fault_33_a_lost_limit_is_told_with_its_kw_its_cost_and_its_cause():
    with Rig(make_site(more=TARIFF), None) as rig:
        rig.run(15)
        rig.run(16, base_kw=130)
        kw = rig.intervals[1].mean_kw
        (text,) = told(rig)
        assert text == rig.alarms["overrun"]["message"]
        assert f"08:15 ended at {kw:.1f} kW, {kw - 100:.1f} kW over its limit of 100" in text
        assert f"about {15 * (kw - 100):,.0f} EUR" in text and "was not enough" in text
        assert f"passed by {kw - 100:.1f} kW" in board(rig.service.view)["period"]
        rig.run(15, base_kw=100)
        assert "adds nothing" in told(rig)[1]
        assert rig.command("acknowledge", "overrun")["ok"]
        rig.run(20, base_kw=0)
        assert "overrun" not in rig.alarms and len(told(rig)) == 2


@pytest.mark.parametrize(
    ("command", "payload", "cause"),
    [
        ("mode", "off", "the mode was off (15 min)"),
        ("keep_running", {"device": "kiln", "minutes": 30}, "kiln was kept running on request"),
    ],
)
def test_fault_33_the_cause_names_what_was_in_the_way(command, payload, cause):
    with Rig(make_site(), None) as rig:
        rig.run(14)
        assert rig.command(command, payload)["ok"]
        rig.run(17, base_kw=80)
        assert cause in told(rig)[-1]


def test_fault_33_a_limit_lost_while_the_service_was_down_is_told_and_ends_the_saving(tmp_path):
    with Rig(make_site(), tmp_path) as rig:
        rig.run(30, base_kw=52)
        assert 1000 < rig.state["saving"]["money"] <= 7000
        rig.stop()
        rig.run(46, base_kw=60)
        rig.start()
        rig.run(2)
        assert len(told(rig)) == 3
        assert re.search(r"115.0 kW by estimate.*the service was not running", told(rig)[1])
        assert rig.state["saving"]["money"] == 0 and rig.state["peak"]["kw"] <= 100


def test_fault_33_an_estimate_that_proves_too_high_is_withdrawn():
    with Rig(make_site(("[control]", '[control]\nmode = "off"')), None) as rig:
        rig.run(15, base_kw=65)
        rig.command("acknowledge", "all")
        rig.meter_works = False
        rig.run(16, base_kw=0)
        assert "by estimate" in rig.alarms["overrun"]["message"]
        rig.meter_works = True
        rig.run(1)
        assert "overrun" not in rig.alarms and len(told(rig, "overrun_withdrawn")) == 1


def test_fault_33_a_restart_that_nobody_confirms_saves_nothing():
    with Rig(make_site(), None) as rig:
        rig.run_until(lambda: "fan" in rig.factory.held, base_kw=200)
        rig.run_until(lambda: "fan" not in rig.factory.held, base_kw=0)
        rig.factory.restart("fan", press=False)
        rig.run(45)
        assert rig.state["devices"]["fan"]["phase"] == "awaiting_restart"
        assert rig.intervals[-1].shed_kwh == 0


def test_fault_33_an_unmeasured_interval_near_its_limit_is_told_as_unsure():
    with Rig(make_site(), None) as rig:
        rig.run(15, base_kw=30)
        rig.meter_works = False
        rig.run(16)
        assert "08:15 was not wholly measured" in told(rig, "limit_unsure")[0] and not told(rig)


def sampled_rig(model):
    rig = Rig(make_site(METERS[model].edit), None)
    rig.report = LyingMeter(METERS[model], rig.factory)
    return rig


def run_sampled(rig, minutes, mean_kw, jump_second):
    """The load jumps once in each minute, and is read only at its end."""
    for minute in range(minutes):
        rig.advance(seconds := jump_second())
        rig.factory.base_kw = mean_kw + 8 * (-1) ** minute
        rig.run(seconds=60 - seconds, tick=60)


@pytest.mark.parametrize(("model", "is_unsure"), [("power", True), ("generic", False)])
def test_an_interval_near_its_limit_is_unsure_if_only_power_samples_measured_it(model, is_unsure):
    with sampled_rig(model) as rig:
        assert rig.command("mode", "off")["ok"]
        run_sampled(rig, 32, 43, lambda: 30)
        assert not told(rig) and 96 < rig.intervals[1].mean_kw < 100
        assert any("08:15" in text for text in told(rig, "limit_unsure")) == is_unsure


def test_control_keeps_room_for_what_power_samples_miss():
    with sampled_rig("power") as rig:
        seconds, totals_kwh = itertools.cycle((10, 50)), [0.0]  # rises come early, and falls late
        for _ in range(3):
            run_sampled(rig, 14, 46, lambda: next(seconds))
            rig.run(1, tick=60)
            totals_kwh.append(rig.factory.kwh)
        assert max(4 * (b - a) for a, b in itertools.pairwise(totals_kwh)) < 100
        assert not told(rig) and not told(rig, "limit_unsure")
