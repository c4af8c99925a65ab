"""Chooses the level that the devices are asked to hold."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from peakwarden.config.schema.site import Site
from peakwarden.control.devices.device_set import DeviceSet
from peakwarden.control.forecast.forecaster import Forecaster
from peakwarden.control.forecast.history import Floats
from peakwarden.control.forecast.needs import LATER_WEIGHTS
from peakwarden.control.level.outlook import Futures, Holdable, Outlook
from peakwarden.control.level.worth import worthwhile_kw
from peakwarden.model.cycle import Snapshot
from peakwarden.model.limits import POINTS_PER_MONEY, DemandLimit
from peakwarden.wording.phrase import Phrase

# The share of like days whose rest must be holdable at the level.
_AUTO_SHARE, _FREE_SHARE, _LOST_SHARE = 0.65, 0.95, 0.1
_USABLE = 0.95  # of what the devices could give with foresight
_DAYS_TO_GIVE_WAY, _GIVING_WAY = 7, 2.0
_HOPELESS = 1.15  # times a limit that has held so far; less may be an error of the outlook
_LEARNING_ROOM = 1.2
_WORTH_SECONDS, _FUTURES_MINUTES = 6 * 3600, 3
_PROFILE_DAYS = 5.0


class Level(NamedTuple):
    kw: float
    reason: str


class LevelChooser:
    def __init__(self, site: Site, devices: DeviceSet, forecaster: Forecaster) -> None:
        self._devices, self._forecaster, self._history = devices, forecaster, forecaster.history
        self._outlook = Outlook(site, forecaster.history)
        self._minutes = site.limit.interval_minutes
        minutes = max((one.memory_minutes for one in devices.all), default=0)
        self._coupled = max(1, minutes // self._minutes - 1)
        self._subscribed_kw = (site.tariff and site.tariff.subscribed_kw) or math.inf
        self._worth: tuple[object, float | None] = (None, None)
        self._futures: tuple[object, Futures] | None = None
        self._holdable: tuple[Futures, Holdable] | None = None
        self._given: tuple[float, Floats] | None = None
        self.wanted_profile_kw = [0.0] * 24
        """What metered chargers usually want, by the hour of the UTC day. No history holds it."""

    def note_wanted(self, time: float, wanted_kw: float) -> None:
        hour = int(time // 3600) % 24
        profile = self.wanted_profile_kw
        profile[hour] += (wanted_kw - profile[hour]) / (60 * _PROFILE_DAYS)

    def choose(self, snapshot: Snapshot, limit: DemandLimit, present_kw: float) -> Level:
        """`present_kw` is the load that is forecast, by the newest reading."""
        if limit.lowest_kw is None:
            return self._fixed(snapshot, limit, present_kw)
        worth_kw = self._worthwhile_kw(snapshot, limit)
        if worth_kw is None:
            kw = _LEARNING_ROOM * max(limit.paid_kw, present_kw + self._devices.wanted_kw)
            kw = min(kw, max(self._subscribed_kw, limit.paid_kw))
            level = Level(kw, Phrase("The first day is for learning the load."))
        elif worth_kw > limit.paid_kw:
            level = Level(
                worth_kw, Phrase("Stops below it would cost more than they are likely to save.")
            )
        else:
            level = Level(limit.paid_kw, Phrase("It is paid for already in this period."))
        if present_kw > level.kw:
            futures, holdable = self._holdable_now(snapshot)
            kw = float(futures.quantile(holdable.from_now_kw, _AUTO_SHARE))
            level = max(
                level, Level(kw, Phrase("The devices cannot hold less through the coming hours."))
            )
        kw = limit.at_level(level.kw).limit_kw
        if kw > level.kw and kw == limit.tiers.free_up_to_kw(level.kw):
            return Level(kw, Phrase("A lower level would cost the same."))
        if kw != level.kw:
            return Level(kw, Phrase("It is as far as the site file lets it go."))
        return level

    def later(self, snapshot: Snapshot, limit_kw: float) -> tuple[int, list[float]]:
        """How many intervals after this one will drain the devices most, and their excess kWh."""
        if len(self._history) < 1440:
            return 1, []
        futures, outlook = self._futures_for(snapshot), self._outlook
        excess_kwh = (
            (futures.kw[:, 1:] + self._devices.wanted_kw - limit_kw * futures.room[1:])
            * outlook.hours
        ).cumsum(axis=1)
        if not self._given or self._given[0] != snapshot.time // 3600:
            seconds = 60.0 * self._minutes
            kwh = outlook.capacities(lambda s: self._devices.kwh_within(s, rested=True), seconds)
            self._given = (snapshot.time // 3600, kwh[1:] + 1e-9)
        now_kwh = max(0.0, float(futures.weights @ futures.kw[:, 0]) - limit_kw) * outlook.hours
        need_kwh = now_kwh + futures.quantile(excess_kwh, max(LATER_WEIGHTS))
        last = int((need_kwh / self._given[1])[: self._coupled].argmax())
        most_kwh = excess_kwh[:, : last + 1].max(axis=1)
        return last + 1, [float(futures.quantile(most_kwh, share)) for share in LATER_WEIGHTS]

    def _fixed(self, snapshot: Snapshot, limit: DemandLimit, present_kw: float) -> Level:
        """Holding on to a limit that is lost leaves nothing for the worst of the day."""
        kw = limit.limit_kw
        if present_kw > kw and not limit.is_firm and len(self._history) >= _DAYS_TO_GIVE_WAY * 1440:
            futures, holdable = self._holdable_now(snapshot)
            # Giving way spares the devices for later, so this interval alone is no reason.
            lowest_kw = np.minimum(*holdable)
            lost_kw, likely_kw = (
                float(futures.quantile(lowest_kw, share)) for share in (_LOST_SHARE, _AUTO_SHARE)
            )
            was_lost = limit.paid_kw > limit.limit_kw
            if was_lost or lost_kw > _HOPELESS * kw:
                # The more surely it is lost, the nearer the level comes to an automatic one.
                kw = max(kw, min(likely_kw, kw + _GIVING_WAY * (lost_kw - kw)))
            if was_lost:  # up to the paid peak, giving way costs nothing
                sure_kw = float(futures.quantile(holdable.from_now_kw, _FREE_SHARE))
                kw = max(kw, min(limit.paid_kw, sure_kw))
        if kw <= limit.limit_kw:
            return Level(kw, "")
        return Level(
            kw, Phrase("The limit cannot be held through the coming hours; {kw:.0f} kW can.", kw=kw)
        )

    def _holdable_now(self, snapshot: Snapshot) -> tuple[Futures, Holdable]:
        futures, usage = self._futures_for(snapshot), snapshot.usage
        if not self._holdable or self._holdable[0] is not futures:
            kw = self._outlook.holdable_kw(
                futures,
                usage.used_kwh,
                usage.interval_end - snapshot.time,
                self._usable_kwh,
            )
            self._holdable = (futures, kw)
        return self._holdable

    def _usable_kwh(self, seconds: float, *, rested: bool = False) -> float:
        devices = self._devices
        return _USABLE * devices.kwh_within(seconds, rested=rested, without=devices.metered_caps)

    def _futures_for(self, snapshot: Snapshot) -> Futures:
        start = snapshot.usage.interval_start // 60
        minutes = min(round(snapshot.time / 60) - start, self._minutes - 1)
        key = (start, (minutes + _FUTURES_MINUTES - 1) // _FUTURES_MINUTES)
        if not self._futures or self._futures[0] != key:
            self._futures = (key, self._outlook.futures(start, minutes, self._forecaster.scale_kw))
        return self._futures[1]

    def _worthwhile_kw(self, snapshot: Snapshot, limit: DemandLimit) -> float | None:
        """None until a whole day is known."""
        start, devices = snapshot.usage.interval_start, self._devices
        every = _WORTH_SECONDS if self._worth[1] is not None else 1
        key = (start // every, limit.overrun_price / limit.weight, self._history.rewrites)
        if key != self._worth[0]:
            (days_kw, room), kw = self._outlook.days_kw(start // 60), None
            if len(days_kw):
                lowest_kw = self._outlook.lowest_levels_kw(
                    days_kw, room, partial(self._usable_kwh, rested=True)
                )
                hours = (start + 60 * self._minutes * np.arange(days_kw.shape[1])) // 3600 % 24
                wanted_kw = np.array(self.wanted_profile_kw)[hours]
                seconds = 60 * self._minutes
                supply = [
                    (
                        wanted_kw.max()
                        if one in devices.metered_caps
                        else one.rested_kwh(seconds) * 3600 / seconds,
                        one.points_per_kwh / POINTS_PER_MONEY,
                    )
                    for one in devices.cheapest_first
                ]
                whole_kw = days_kw + wanted_kw * (days_kw != 0)
                kw = worthwhile_kw(whole_kw, lowest_kw, supply, limit.price_below, limit.days_left)
            self._worth = (key, kw)
        return self._worth[1] and self._worth[1] / limit.weight
