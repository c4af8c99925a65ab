"""The tariff's rules through the real service and controller."""

import math

import numpy as np
import pytest

from hil.factory import MONDAY, make_site
from hil.modbus_server import float32
from hil.rig import Rig
from hil.wired import ModbusRig
from peakwarden.errors import InputError
from peakwarden.study.load import Load
from peakwarden.study.simulate import simulate
from tests.tariff.sites import AUTO, NIGHT, at, charge, demand, site_with

KVA = demand(unit='"kVA"')
HEATER = "[devices.heater]\nkw = 30\npriority = 1\noff_minutes = [1, 60]\non_minutes = 1\n"
EIGHT = MONDAY + 8 * 3600


def test_a_limit_in_kva_is_held_while_reactive_power_rises_and_its_peak_is_kept(tmp_path):
    rig = ModbusRig(tmp_path, more=KVA)
    rig.overrides = {60: float32(45_000)}
    with rig:
        for minutes, kvar in ((6, 45), (10, 70)):
            rig.overrides = {60: float32(kvar * 1000)}
            rig.run(minutes, base_kw=35, tick=10)
        (first,) = rig.intervals
        assert first.limit_kw == pytest.approx(80, abs=0.3) and first.shed_kwh > 1
        assert 94 < (kva := math.hypot(first.mean_kw, (6 * 45 + 9 * 70) / 15)) <= 100
        rig.stop()
        rig.start().run(1, tick=10)
        paid_kw = rig.service.runtime.limit_at(EIGHT + 900).paid_kw
        assert paid_kw == pytest.approx(math.sqrt(kva**2 - 70**2), abs=0.3) and not rig.alarms
        rig.overrides = {60: "7FC0 0000"}
        rig.run(3, tick=10)
        assert "power factor of 0.8" in rig.alarms["reactive_lost"]["message"]
        assert rig.state["limit_kw"] == 80


def test_kva_is_refused_on_a_meter_without_reactive_power():
    with pytest.raises(InputError, match=r"meters\.main: gives no reactive power"):
        Rig(make_site(more=KVA), None).start()


def automatic(tariff, first_hour, hours, day_kw=70.0, night_kw=40.0):
    """After ten like days, with a heater of 30 kW on top."""
    day, start = np.full(24, night_kw), at("2026-01-27")
    day[6:22], day[10] = day_kw - 20, day_kw
    kw, split = np.tile(day, 12), 240 + first_hour
    history = Load(start - 240 * 3600, 60, kw[:split])
    load = Load(history.end, 60, kw[split : split + hours])
    return simulate(site_with(tariff + HEATER, kw=AUTO), load, history=history).intervals


@pytest.mark.parametrize(("bound_kw", "limit_kw"), [(92, 92), (40, 150)])
def test_an_automatic_limit_stands_at_the_top_of_a_step(bound_kw, limit_kw):
    steps = f"[{{ up_to = {bound_kw}, fee = 0 }}, {{ up_to = 150, fee = 600 }}, {{ fee = 900 }}]"
    (hour,) = automatic(charge(steps=steps), 10, 1)
    assert hour.limit_kw == limit_kw and hour.kw <= limit_kw


@pytest.mark.parametrize("night_kw", [30.0, 70.0])
def test_an_automatic_limit_doubles_where_half_counts(night_kw):
    night, morning = automatic(demand(price=80, weights=NIGHT), 5, 2, night_kw=night_kw)
    assert night.kw == pytest.approx(night_kw + 30) and morning.limit_kw < 100
    assert night.limit_kw == pytest.approx(2 * morning.limit_kw, rel=0.02)
