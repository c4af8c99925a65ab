"""Where the running interval and the next are heading if no device stops."""

import math
from dataclasses import dataclass

import numpy as np

from peakwarden.control.cycle import Snapshot
from peakwarden.control.drift import Drift
from peakwarden.control.forecast import EXTREME, HIGH, LEVELS, LOW, MIDDLE, Forecaster
from peakwarden.control.history import Floats
from peakwarden.control.observer import Observer
from peakwarden.control.problem import Demand
from peakwarden.site.model import Site

# By level. They lean high, since a rise shows later than the MILP's scenarios assume.
_WEIGHTS = {0.15: 0.12, 0.5: 0.35, 0.8: 0.45, 0.95: 0.065, 0.999: 0.015}
# Doubt about what stops save is a matter of safety, so only the highest scenarios bear it.
_DEVIATIONS = [1.3 if level > 0.9 else -0.5 for level in _WEIGHTS]
_NEXT_WEIGHTS = {0.5: 0.4, 0.95: 0.03}
_LEAST_JUMP = 0.04  # of the limit: what the last minute must be able to take, however calm it is
_WORTH_OF_WAITING = 0.25  # a later stop is chosen knowing more, which matters most near the end
_LATER_SHARE = 0.99  # of its cost: where two stops tie, the later may prove needless
_RESERVE_FACTOR = 1.25  # so that the last minute seldom needs a costly stop
_JUMP_MINUTES = 3
_RESPONSE_SHARE = 0.8  # of the contactors' kW, that can be off a minute after a rise is seen
_FRESH_MINUTES = 6
_SLOW_REFRESH_MINUTES = 5


@dataclass(frozen=True, slots=True)
class Outlook:
    minutes_left: int
    hours: float
    """The interval's whole length."""
    used_kwh: float
    """Up to now, with the best guess for the seconds that no reading covers yet."""
    totals_kwh: Floats
    """The interval's total at each of the forecast's levels."""

    @property
    def middle_kwh(self) -> float:
        return float(self.totals_kwh[MIDDLE])

    @property
    def band_kwh(self) -> tuple[float, float]:
        return float(self.totals_kwh[LOW]), float(self.totals_kwh[HIGH])


class Lookout:
    def __init__(self, site: Site, observer: Observer, forecast_bias: float = 0.0) -> None:
        """`forecast_bias` is for studies: -0.1 puts every forecast 10 % too low."""
        self._observer = observer
        self._history = observer.history
        self._scale_kw = site.limit.kw
        self._interval_minutes = site.limit.interval_minutes
        self._sheddable_kw = sum(d.kw for d in site.devices.values() if d.kind == "contactor")
        by_trend = site.control.strategy == "trend"
        self._trend_minutes = site.control.trend_smoothing_minutes if by_trend else 0
        self._factor = 1 + forecast_bias
        self._forecaster = Forecaster(observer.history, site.zone, site.limit.kw)
        self.drift = Drift(site.limit.kw)
        self._watched: tuple[float, int, float, float] | None = None
        self._slow_key: tuple[int, int] | None = None
        self._next_kw: Floats | None = None
        self._reserve_kwh: float | None = None

    def outlook(self, snapshot: Snapshot, credit_kwh: float) -> Outlook | None:
        """None until some load is known. `credit_kwh` is saved without the meter showing it."""
        account = snapshot.account
        seconds_left, pending = account.interval_end - snapshot.time, account.pending_seconds
        measured_kwh = account.used_kwh - account.pending_kwh
        if pending > 0:
            measured_kwh -= self._observer.saved_kwh(snapshot.time - pending, snapshot.time)
        hours = (account.interval_end - account.interval_start) / 3600
        budget_kwh = (snapshot.ceiling.limit_kw if snapshot.ceiling else self._scale_kw) * hours
        room_kw = (budget_kwh - measured_kwh + credit_kwh) * 3600 / max(1.0, pending + seconds_left)
        if (kw := self._quantiles_kw(snapshot, room_kw)) is None:
            return None
        kw = kw * self._factor
        totals = measured_kwh + kw * (pending + seconds_left) / 3600
        jump_kwh = _LEAST_JUMP * self._scale_kw * (60 + min(pending, 120)) / 3600
        totals[EXTREME] = max(totals[EXTREME], totals[MIDDLE] + jump_kwh)
        totals[EXTREME] += account.resolution_kwh + self._rebound_kwh(pending)
        self._watch(snapshot, totals, near=totals[EXTREME] > budget_kwh)
        if not self._trend_minutes:
            totals += self.drift.bias_kw * (pending + seconds_left) / 3600
        return Outlook(
            minutes_left=min(max(1, round(seconds_left / 60)), self._interval_minutes),
            hours=hours,
            used_kwh=measured_kwh - credit_kwh + float(kw[MIDDLE]) * pending / 3600,
            totals_kwh=totals - credit_kwh,
        )

    def _watch(self, snapshot: Snapshot, totals_kwh: Floats, near: bool) -> None:
        """Compare the projection with that of a minute ago, where the limit was in reach."""
        now, end = snapshot.time, snapshot.account.interval_end
        saved_kwh = self._observer.saved_kwh(now - 60, now)
        self.drift.note_shed(saved_kwh * 60)
        before, self._watched = self._watched, None
        if not self._is_fresh(snapshot) or self._trend_minutes:
            return
        if before and before[1] == end and abs(now - before[0] - 60) < 5:
            self.drift.observe(float(totals_kwh[MIDDLE]) + saved_kwh - before[2], before[3])
        if near:
            # The doubt about the total falls away over the minutes that are left.
            doubt_kwh = float(totals_kwh[HIGH] - totals_kwh[LOW]) / 3.3
            noise_kwh = doubt_kwh * math.sqrt(120 / max(120.0, end - now))
            least_kwh = _LEAST_JUMP * self._scale_kw / 60 + snapshot.account.resolution_kwh
            self._watched = (now, end, float(totals_kwh[MIDDLE]), max(noise_kwh, least_kwh))

    def _quantiles_kw(self, snapshot: Snapshot, room_kw: float) -> Floats | None:
        account, history, forecaster = snapshot.account, self._history, self._forecaster
        horizon = account.interval_end // 60 - history.end
        if not history:
            power_kw = account.power_kw
            return None if power_kw is None else forecaster.unlearned_quantiles_kw(power_kw)
        if horizon <= 0 or not self._is_fresh(snapshot):
            minutes_left = (account.interval_end - snapshot.time) / 60
            return forecaster.blind_quantiles_kw(int(snapshot.time // 60), minutes_left)
        if self._trend_minutes:
            return forecaster.unlearned_quantiles_kw(history.recent_kw(self._trend_minutes))
        calm_kw = forecaster.calm_quantiles_kw(horizon, room_kw)
        return forecaster.quantiles_kw(0, horizon) if calm_kw is None else calm_kw

    def may_pass(self, outlook: Outlook, limit_kw: float) -> bool:
        return bool(outlook.totals_kwh[EXTREME] > limit_kw * outlook.hours)

    def demand(self, snapshot: Snapshot, outlook: Outlook) -> Demand:
        """Every scenario but the extreme one also keeps a reserve for the last minutes."""
        assert snapshot.ceiling
        limit_kw = snapshot.ceiling.limit_kw
        totals = outlook.totals_kwh[LEVELS.searchsorted(list(_WEIGHTS))] + self._reserve(snapshot)
        needs = np.minimum(totals, outlook.totals_kwh[EXTREME]) - limit_kw * outlook.hours
        needs /= [self.drift.kept_share(z, outlook.minutes_left) for z in _DEVIATIONS]
        paid_kwh = max(0.0, snapshot.ceiling.paid_kw - limit_kw) * outlook.hours
        discount = _LATER_SHARE - _WORTH_OF_WAITING / outlook.minutes_left
        return Demand(needs.tolist(), [w * discount for w in _WEIGHTS.values()], paid_kwh)

    def next_demand(self, snapshot: Snapshot) -> Demand | None:
        ceiling, hours = snapshot.next_ceiling, self._interval_minutes / 60
        if ceiling is None or not self._is_fresh(snapshot):
            return None
        self._refresh(snapshot)
        if self._next_kw is None:
            start = max(0, snapshot.account.interval_end // 60 - self._history.end)
            self._next_kw = self._forecaster.quantiles_kw(start, start + self._interval_minutes)
        kw = self._next_kw[LEVELS.searchsorted(list(_NEXT_WEIGHTS))] * self._factor
        needs = (kw - ceiling.limit_kw) * hours + self._reserve(snapshot)
        paid_kwh = max(0.0, ceiling.paid_kw - ceiling.limit_kw) * hours
        return Demand(needs.tolist(), list(_NEXT_WEIGHTS.values()), paid_kwh)

    def _reserve(self, snapshot: Snapshot) -> float:
        """The worst late rise in load that stops could no longer answer, once it is seen."""
        self._refresh(snapshot)
        if self._reserve_kwh is None:
            blind = 1 + min(self._lag(snapshot), _FRESH_MINUTES)
            worst_kwh = _LEAST_JUMP * self._scale_kw * blind / 60
            if self._is_fresh(snapshot):
                for minutes in (blind, blind + _JUMP_MINUTES - 1):
                    kw = self._forecaster.quantiles_kw(0, minutes)
                    rise_kwh = (kw[EXTREME] - kw[MIDDLE]) * minutes / 60
                    answer_kwh = _RESPONSE_SHARE * self._sheddable_kw * (minutes - blind) / 60
                    worst_kwh = max(worst_kwh, float(rise_kwh) - answer_kwh)
            self._reserve_kwh = _RESERVE_FACTOR * worst_kwh + snapshot.account.resolution_kwh
        return self._reserve_kwh + self._rebound_kwh(snapshot.account.pending_seconds)

    def _rebound_kwh(self, pending_seconds: float) -> float:
        """A stop may find a thermostat open, and its end finds it closed. Neither shows at once."""
        kw = self.drift.rebound_share * self._sheddable_kw
        return kw * (60 + min(pending_seconds, 120)) / 3600

    def _refresh(self, snapshot: Snapshot) -> None:
        key = (snapshot.account.interval_end, int(snapshot.time // 60) // _SLOW_REFRESH_MINUTES)
        if key != self._slow_key:
            self._slow_key, self._next_kw, self._reserve_kwh = key, None, None

    def _lag(self, snapshot: Snapshot) -> int:
        return max(0, round(snapshot.time / 60) - self._history.end)

    def _is_fresh(self, snapshot: Snapshot) -> bool:
        return bool(self._history) and self._lag(snapshot) <= _FRESH_MINUTES
