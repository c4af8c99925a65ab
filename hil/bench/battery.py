"""A battery against a momentary threshold, and beside machines.

python -m hil.bench.battery FILE...

It plays the day of each one-minute file's highest quarter-hour, after its first week.
"""

import argparse
from pathlib import Path

import numpy as np

from peakwarden.config.schema.site import Site
from peakwarden.study.loadfile import read_load
from peakwarden.study.simulate import simulate

_EFFICIENCY = 0.9
_HEATER = {"kw": 15, "off_minutes": [1, 10], "on_minutes": 3}
_SIZES = ((10, 10), (20, 20), (30, 10), (60, 100))
_WEEK = 7 * 1440
_READINGS_A_MINUTE = 4  # as in `simulate`
_RESOLUTION_KW = 0.15


def _site(limit_kw, devices):
    limit = {"kw": limit_kw, "interval_minutes": 15}
    return Site.model_validate({"site": {"id": "bench"}, "limit": limit, "devices": devices})


def _battery(kw, kwh):
    keys = {"kw": kw, "kwh": kwh, "efficiency": _EFFICIENCY, "reserve_percent": 0}
    return {"battery": {"kind": "battery"} | keys}


def battery_site(limit_kw, kw, kwh):
    return _site(limit_kw, _battery(kw, kwh))


def _peak_kw(minute_kw):
    return float(minute_kw.reshape(-1, 15).mean(axis=1).max())


def threshold_level_kw(load, battery_kw, battery_kwh, *, delayed):
    """The battery takes all above a threshold and refills below it. The best of 150 thresholds.

    If `delayed`, it answers each reading when that arrives, as Peakwarden must.
    """
    thresholds_kw = _peak_kw(load.minute_kw()) + battery_kw * np.arange(-100, 50) / 100
    base_kw, stored_kwh = load.minute_kw().repeat(_READINGS_A_MINUTE), battery_kwh
    hours, site_kw = 1 / 60 / _READINGS_A_MINUTE, []
    for kw, seen_kw in zip(base_kw, np.r_[base_kw[:delayed], base_kw], strict=False):
        most_kw = np.minimum(battery_kw, (battery_kwh - stored_kwh) / hours / _EFFICIENCY)
        least_kw = -np.minimum(battery_kw, stored_kwh / hours)
        taken_kw = np.clip(thresholds_kw - seen_kw, least_kw, most_kw)
        stored_kwh = stored_kwh + taken_kw * hours * np.where(taken_kw > 0, _EFFICIENCY, 1)
        site_kw.append(kw + taken_kw)
    quarters_kw = np.reshape(site_kw, (-1, 15 * _READINGS_A_MINUTE, len(thresholds_kw))).mean(1)
    return float(quarters_kw.max(axis=0).min())


def own_level_kw(load, history, battery_kw, battery_kwh):
    """The lowest limit that Peakwarden holds."""
    high_kw = _peak_kw(load.minute_kw())
    low_kw = high_kw - battery_kw
    while high_kw - low_kw > _RESOLUTION_KW:
        kw = (low_kw + high_kw) / 2
        site = battery_site(kw, battery_kw, battery_kwh)
        holds = simulate(site, load, history=history, until_overrun=True).peak_kw <= kw
        low_kw, high_kw = (low_kw, kw) if holds else (kw, high_kw)
    return high_kw


def stops_without_and_with_battery(load, history, battery_kw, battery_kwh):
    """Of two heaters, at a limit 12 kW under the peak."""
    heaters, limit_kw = {"one": _HEATER, "two": _HEATER}, _peak_kw(load.minute_kw()) + 30 - 12
    battery = _battery(battery_kw, battery_kwh)
    battery["battery"]["cost"] = {"per_kwh": 1}
    return [
        simulate(_site(limit_kw, heaters | more), load, history=history).stops
        for more in ({}, battery)
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+", type=Path)
    args = parser.parse_args()
    for path in args.files:
        whole = read_load(path).load
        quarters_kw = whole.minute_kw()[_WEEK:].reshape(-1, 15).mean(axis=1)
        first = _WEEK + int(quarters_kw.argmax()) // 96 * 1440
        print(f"{path.name}: {quarters_kw.max():.1f} kW without a battery")
        for size in _SIZES:
            played = whole.part(first, first + 1440), whole.part(0, first), *size
            rule_kw, ideal_kw = (
                threshold_level_kw(played[0], *size, delayed=delayed) for delayed in (True, False)
            )
            print(
                f"  {size[0]} kW, {size[1]} kWh: threshold {rule_kw:.1f} kW ({ideal_kw:.1f} with "
                f"no delay), Peakwarden {own_level_kw(*played):.1f} kW; stops without and with it",
                *stops_without_and_with_battery(*played),
                flush=True,
            )
