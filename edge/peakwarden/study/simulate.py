"""Replays a load through the live controller, which is given past values only."""

import math
import random
from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np

from peakwarden.config.schema.meters import Meter
from peakwarden.config.schema.site import Site
from peakwarden.control.controller import Controller
from peakwarden.control.forecast.history import DAYS
from peakwarden.metering.ledger import Ledger
from peakwarden.model.cycle import Decision, Sample, Snapshot, Window
from peakwarden.model.readings import Reading
from peakwarden.model.records import IntervalRecord
from peakwarden.study.load import Load
from peakwarden.study.outcome import Outcome, Steered
from peakwarden.study.plant import IDEAL, Plant, PlantStep, Realism, uncontrolled_kw
from peakwarden.tariff.limits import DemandLimits
from peakwarden.tariff.peaks import subscribed_kw

_COARSE_PULSES_PER_KWH = 10.0
_READING_SECONDS = 15  # where setpoints follow the readings


class _SiteMeter:
    """An exact register read at each step's end, or a coarse one read once within the minute."""

    def __init__(self, site: Site, start: int, coarse: bool, seed: int, size_kw: float) -> None:
        pulses = Meter(topic="simulated", pulses_per_kwh=_COARSE_PULSES_PER_KWH)
        site = site.model_copy(update={"meters": {"main": pulses} if coarse else {}})
        self.ledger = Ledger(site, size_kw=size_kw if site.limit.is_auto else None)
        self._second = random.Random(seed).uniform(1, 60) if coarse else None
        self._kwh = 0.0
        self.ledger.add("main", Reading(start, total_kwh=0.0))

    def count(self, start: int, seconds: int, kw: float) -> None:
        before_kwh = self._kwh
        if self._second is None:
            self._kwh += kw * seconds / 3600
            power_kw = kw if seconds < 60 else None
            self.ledger.add("main", Reading(start + seconds, self._kwh, power_kw))
            return
        kw = max(kw, 0.0)  # pulses count import only
        self._kwh += kw / 60
        pulses = math.floor((before_kwh + kw * self._second / 3600) * _COARSE_PULSES_PER_KWH)
        self.ledger.add("main", Reading(start + self._second, pulses / _COARSE_PULSES_PER_KWH))


class _Loop:
    """The plant, its meters and the tariff's limits, as the controller sees them."""

    def __init__(self, site: Site, base: Load, realism: Realism, seed: int, size_kw: float) -> None:
        self.plant = Plant(site, base, realism, seed)
        self.limits = DemandLimits(site, kvar_of=self._kvar)
        self._base, self._seconds = base, 60 * site.limit.interval_minutes
        self.meter = _SiteMeter(site, base.start, realism.coarse_meter, seed, size_kw)
        self._sub_metered = _sub_metered(site)
        self._device_kw: dict[str, Sample] = {}
        self._held: frozenset[str] = frozenset()
        self._restarted: frozenset[str] = frozenset()

    def snapshot(self, now: int, *, for_decision: bool) -> Snapshot:
        ledger, restarted = self.meter.ledger, frozenset[str]()
        usages = ledger.usages(now)
        if for_decision:
            restarted, self._restarted = self._restarted, restarted
        return Snapshot(
            now,
            now,
            [Window(usage, self.limits.at(usage.interval_start)) for usage in usages],
            ledger.take_measured() if for_decision else None,
            self.limits.at(usages[-1].interval_end) if for_decision else None,
            restarted=restarted,
            held=self._held,
            device_kw=self._device_kw,
            charge_percent={k: Sample(v, 0.0) for k, v in self.plant.charge_percent.items()},
        )

    def follow(self, decision: Decision, now: int, seconds: int) -> PlantStep:
        orders = decision.devices.items()
        self._held = frozenset(key for key, one in orders if one.held)
        setpoints_kw = {key: one.setpoint_kw for key, one in orders if one.setpoint_kw is not None}
        drawn = self.plant.step(self._held, setpoints_kw, seconds)
        self.meter.count(now, seconds, drawn.site_kw)
        self._device_kw = {key: Sample(drawn.device_kw[key], 0.0) for key in self._sub_metered}
        self._restarted |= drawn.restarted
        return drawn

    def _kvar(self, start: int) -> float:
        now = self._base.start + 60 * self.plant.minute
        return self._base.kvar_between(start, start + self._seconds, now)


def simulate(
    site: Site,
    load: Load,
    *,
    history: Load | None = None,
    includes_devices: bool = False,
    realism: Realism = IDEAL,
    seed: int = 0,
    until_overrun: bool = False,
    on_progress: Callable[[float], None] | None = None,
    decide: Callable[[Controller, Snapshot], Decision] = Controller.decide,
) -> Outcome:
    """`load` and `history` are the site without its devices, unless `includes_devices`.

    `history` primes the forecast. The controller is in control whatever the site file's mode.
    For benchmarks, `until_overrun` ends the run after the first interval over 1 % above its
    limit, and `decide` lets them time it.
    """
    controller = Controller(
        site.with_control(mode="control"),
        forecast_bias=realism.forecast_bias,
        instant_restarts=not realism.late_people,
    )
    if history:
        controller.remember(_known(site, history, includes_devices, realism, seed))
    base = without_devices(site, load, realism, seed) if includes_devices else load
    free_kw = load.minute_kw()
    if not includes_devices:
        free_kw = np.array(uncontrolled_kw(site, load, realism, seed))
    loop = _Loop(site, base, realism, seed, max(float(np.abs(free_kw).max()), 1.0))
    off = np.zeros((load.minutes, len(site.devices)), dtype=bool)
    waiting, (site_kw, level_kw) = np.zeros_like(off), np.zeros((2, load.minutes))
    steered = {k: np.zeros((3, load.minutes)) for k, d in site.devices.items() if not d.is_switched}
    seconds = _READING_SECONDS if steered and not realism.coarse_meter else 60
    end = load.minutes

    for minute, now in enumerate(range(load.start, load.end, 60)):
        finished = loop.meter.ledger.take_finished(now)
        if until_overrun and any(_is_clear_overrun(one, loop.limits) for one in finished):
            end = minute
            break
        for interval in finished:
            if interval.trusted:
                loop.limits.record(interval.start, interval.mean_kw)
        decision = decide(controller, loop.snapshot(now, for_decision=True))
        off[minute] = [one.held for one in decision.devices.values()]
        waiting[minute] = [one.awaits_restart for one in decision.devices.values()]
        level_kw[minute] = controller.level.kw if controller.level else math.inf
        for time in range(now, now + 60, seconds):
            if time > now:
                decision = controller.adjust(loop.snapshot(time, for_decision=False)) or decision
            drawn = loop.follow(decision, time, seconds)
            site_kw[minute] += drawn.site_kw * seconds / 60
            for key, rows in steered.items():
                rows[0, minute] += drawn.device_kw[key] * seconds / 60
                rows[1, minute] += max(drawn.shed_kw[key], 0.0) * seconds / 60
        for key, percent in loop.plant.charge_percent.items():
            steered[key][2, minute] = percent
        if on_progress and minute % 60 == 0:
            on_progress(minute / load.minutes)

    return Outcome(
        site,
        load.start,
        off[:end],
        site_kw[:end],
        free_kw[:end],
        waiting[:end],
        steered={key: Steered(*rows[:, :end]) for key, rows in steered.items()},
        level_kw=level_kw[:end] if site.limit.is_auto else None,
        load=load,
    )


def without_devices(site: Site, whole: Load, realism: Realism = IDEAL, seed: int = 0) -> Load:
    """The base load of a measurement that includes the devices. It may be negative at night."""
    nothing = Load(whole.start, whole.step_minutes, np.zeros_like(whole.kw))
    devices_kw = np.array(uncontrolled_kw(site, nothing, realism, seed))
    return replace(whole.part(0, whole.minutes), kw=whole.minute_kw() - devices_kw)


def with_auto_limit(site: Site) -> Site:
    """A subscription stays where the site file has it."""
    tariff = site.tariff
    if tariff and tariff.needs_subscribed_kw:
        tariff = tariff.model_copy(update={"subscribed_kw": subscribed_kw(site)})
    limit = site.limit.model_copy(update={"fixed_kw": None, "follow_peak_up_to_kw": None})
    return site.model_copy(update={"limit": limit, "tariff": tariff})


def _sub_metered(site: Site) -> list[str]:
    """Of the devices with a setpoint."""
    keys = {meter.device for meter in site.meters.values()}
    return [key for key, device in site.devices.items() if key in keys and not device.is_switched]


def _known(
    site: Site, history: Load, includes_devices: bool, realism: Realism, seed: int
) -> Iterable[tuple[int, float]]:
    """The forecast's history, of which a load with a setpoint and its own meter is no part."""
    apart = {key: site.devices[key] for key in _sub_metered(site)}
    if includes_devices:
        rest = without_devices(site.model_copy(update={"devices": apart}), history, realism, seed)
        known_kw = rest.kw.tolist()
    else:
        others = {key: device for key, device in site.devices.items() if key not in apart}
        site = site.model_copy(update={"devices": others})
        known_kw = uncontrolled_kw(site, history, realism, seed)
    kept = DAYS * 1440
    return zip(range(history.start, history.end, 60)[-kept:], known_kw[-kept:], strict=True)


def _is_clear_overrun(interval: IntervalRecord, limits: DemandLimits) -> bool:
    limit = limits.at(interval.start)
    return limit is not None and interval.mean_kw > 1.01 * limit.limit_kw
