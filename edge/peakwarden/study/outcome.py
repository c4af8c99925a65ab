"""The result of a schedule: interval means, overruns, stops and cost."""

import math
from dataclasses import asdict, dataclass, field
from datetime import datetime
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from peakwarden.config.schema.devices import Device
from peakwarden.config.schema.site import Site
from peakwarden.study.load import Load
from peakwarden.tariff.intervals import Intervals
from peakwarden.tariff.limits import DemandLimits

_TOLERANCE_KW = 1e-6


class Stop(NamedTuple):
    first: int
    minutes: int
    cost: float | None
    """None where no alternative allows this stop and the run after it."""


def stops_of(device: Device, off: NDArray[np.bool_]) -> list[Stop]:
    edges = np.flatnonzero(np.diff(off.astype(np.int8), prepend=0, append=0)).tolist()
    stops = []
    for number in range(0, len(edges), 2):
        first, end = edges[number : number + 2]
        run = edges[number + 2] - end if number + 2 < len(edges) else None
        costs = [
            stop.cost
            for stop in device.stops
            if (stop.off >= end - first if end == len(off) else stop.off == end - first)
            and (run is None or run >= stop.on)
        ]
        stops.append(Stop(first, end - first, min(costs, default=None)))
    return stops


class IntervalResult(NamedTuple):
    start: int
    kw: float
    uncontrolled_kw: float
    limit_kw: float | None
    """None where no demand is billed."""


@dataclass(frozen=True)
class DeviceResult:
    stops: int
    off_minutes: int
    """With a setpoint, the minutes in which that took something off."""
    cost: float
    kwh: float = 0.0
    """Withheld by a cap, or given by a battery."""


class Steered(NamedTuple):
    """A device with a setpoint, minute by minute."""

    drawn_kw: NDArray[np.float64]
    """A battery's is positive while it charges."""
    shed_kw: NDArray[np.float64]
    """Withheld by a cap, or given by a battery."""
    charge_percent: NDArray[np.float64]
    """Of a battery, at the minute's end."""


class MonthResult(NamedTuple):
    peak_kw: float
    uncontrolled_peak_kw: float


@dataclass(frozen=True)
class Outcome:
    """A run, minute by minute."""

    site: Site
    start: int
    off: NDArray[np.bool_]
    """[minute, device]: held off or asked to stop."""
    site_kw: NDArray[np.float64]
    uncontrolled_kw: NDArray[np.float64]
    waiting: NDArray[np.bool_] | None = None
    """[minute, device]: released, but not yet restarted by hand."""
    steered: dict[str, Steered] = field(default_factory=dict)
    level_kw: NDArray[np.float64] | None = None
    """Where an automatic limit stood; infinite before there was one."""
    load: Load | None = None
    """For its reactive power, where kVA are billed."""

    @property
    def standing(self) -> NDArray[np.bool_]:
        return self.off if self.waiting is None else self.off | self.waiting

    @cached_property
    def intervals(self) -> list[IntervalResult]:
        """As billed: import only, and over the whole length even where the load covers a part."""
        clock, load = Intervals.of(self.site), self.load
        kvar_of = (lambda at: load.kvar_between(at, at + clock.seconds)) if load else None
        limits = DemandLimits(self.site, kvar_of=kvar_of)
        results, minutes = [], len(self.site_kw)
        start, end = clock.bounds(self.start)
        while (first := max(0, (start - self.start) // 60)) < minutes:
            part = slice(first, min((end - self.start) // 60, minutes))
            kw, uncontrolled = (
                float(series[part].clip(min=0).sum()) * 60 / (end - start)
                for series in (self.site_kw, self.uncontrolled_kw)
            )
            if (limit := limits.at(start)) and limit.lowest_kw is not None:
                chosen_kw = math.inf if self.level_kw is None else self.level_kw[part.stop - 1]
                limit = limit.at_level(float(chosen_kw) if chosen_kw < math.inf else kw)
            limits.record(start, kw)
            results.append(
                IntervalResult(start, kw, uncontrolled, limit.limit_kw if limit else None)
            )
            start, end = clock.first_from(start + 1)
        return results

    @property
    def months(self) -> dict[str, MonthResult]:
        """By year and month, like 2026-01."""
        months: dict[str, MonthResult] = {}
        zone = self.site.zone
        for start, kw, uncontrolled_kw, _ in self.billed:
            month = f"{datetime.fromtimestamp(max(start, self.start), zone):%Y-%m}"
            peak_kw, free_kw = months.get(month, (0.0, 0.0))
            months[month] = MonthResult(max(peak_kw, kw), max(free_kw, uncontrolled_kw))
        return months

    @property
    def limit_kw(self) -> float:
        """Of an automatic limit, its level in the highest interval."""
        peak = self._peak
        return (self.site.limit.is_auto and peak and peak.limit_kw) or self.site.limit.kw

    @property
    def billed(self) -> list[IntervalResult]:
        """The intervals in which demand is billed."""
        return [interval for interval in self.intervals if interval.limit_kw is not None]

    @property
    def _peak(self) -> IntervalResult | None:
        return max(self.billed, key=lambda interval: interval.kw, default=None)

    @property
    def peak_kw(self) -> float:
        return max((interval.kw for interval in self.billed), default=0.0)

    @property
    def uncontrolled_peak_kw(self) -> float:
        return max((interval.uncontrolled_kw for interval in self.billed), default=0.0)

    @property
    def overruns(self) -> int:
        return sum(_exceeds(i.kw, i.limit_kw) for i in self.intervals)

    @property
    def uncontrolled_overruns(self) -> int:
        return sum(_exceeds(i.uncontrolled_kw, i.limit_kw) for i in self.intervals)

    @cached_property
    def devices(self) -> dict[str, DeviceResult]:
        results, standing = {}, self.standing
        for number, (key, device) in enumerate(self.site.devices.items()):
            if key in self.steered:
                shed_kw = self.steered[key].shed_kw
                kwh, minutes = float(shed_kw.sum()) / 60, int((shed_kw > _TOLERANCE_KW).sum())
                cost = round(kwh * device.points_per_kwh, 3)
                results[key] = DeviceResult(0, minutes, cost, round(kwh, 3))
                continue
            costs = [stop.cost or 0.0 for stop in stops_of(device, self.off[:, number])]
            results[key] = DeviceResult(
                len(costs), int(standing[:, number].sum()), round(sum(costs), 3)
            )
        return results

    @property
    def cost(self) -> float:
        """The control cost, in points."""
        return sum(device.cost for device in self.devices.values())

    @property
    def stops(self) -> int:
        return sum(device.stops for device in self.devices.values())

    @property
    def manual_minutes(self) -> int:
        """Off-minutes of the devices that people must handle."""
        devices, by_hand = self.site.devices, ("manual_restart", "lamp")
        return sum(r.off_minutes for k, r in self.devices.items() if devices[k].kind in by_hand)

    @property
    def shed_kwh(self) -> float:
        """What the loads did not use. A battery only moves energy."""
        kw = self.uncontrolled_kw - self.site_kw + sum(one.drawn_kw for _, one in self._batteries)
        return float(kw.sum()) / 60

    @property
    def battery_loss_kwh(self) -> float:
        """By the time that the batteries have taken back what they gave."""
        return sum(
            self.devices[key].kwh * (1 / self.site.devices[key].efficiency - 1)
            for key, _ in self._batteries
        )

    @property
    def _batteries(self) -> list[tuple[str, Steered]]:
        return [one for one in self.steered.items() if self.site.devices[one[0]].kind == "battery"]

    def summary(self) -> dict[str, object]:
        peak = self._peak
        return {
            "limit_kw": round(self.limit_kw, 3),
            "limit_is_auto": self.site.limit.is_auto,
            "limit_held": self.overruns == 0,
            "intervals": len(self.intervals),
            "peak_kw": round(self.peak_kw, 3),
            "peak_start": peak and datetime.fromtimestamp(peak.start, self.site.zone).isoformat(),
            "overruns": self.overruns,
            "uncontrolled_peak_kw": round(self.uncontrolled_peak_kw, 3),
            "uncontrolled_overruns": self.uncontrolled_overruns,
            "cost": round(self.cost, 3),
            "stops": self.stops,
            "shed_kwh": round(self.shed_kwh, 3),
            "battery_loss_kwh": round(self.battery_loss_kwh, 3),
            "months": {
                month: {name: round(kw, 3) for name, kw in result._asdict().items()}
                for month, result in self.months.items()
            },
            "devices": {key: asdict(result) for key, result in self.devices.items()},
        }


def _exceeds(kw: float, limit_kw: float | None) -> bool:
    return limit_kw is not None and kw > limit_kw + _TOLERANCE_KW
