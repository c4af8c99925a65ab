"""Where the running interval and the next are heading if no device stops."""

from dataclasses import dataclass

import numpy as np

from peakwarden.control.cycle import Snapshot
from peakwarden.control.forecast import LEVELS, Forecaster
from peakwarden.control.history import Floats
from peakwarden.control.observer import Observer
from peakwarden.control.problem import Demand
from peakwarden.site.model import Site


def _places(*levels: float) -> list[int]:
    return [LEVELS.tolist().index(level) for level in levels]


_LOW, _MIDDLE, _HIGH, _EXTREME = _places(0.05, 0.45, 0.95, 0.999)
_SCENARIOS = _places(0.15, 0.45, 0.75, 0.92, 0.999)
_WEIGHTS = (0.3, 0.3, 0.25, 0.13, 0.02)
_NEXT_SCENARIOS = _places(0.45, 0.92)
_NEXT_WEIGHTS = (0.8, 0.2)
_TAIL_FACTOR = 1.15
_LEAST_JUMP = 0.04  # of the limit: what the last minute must be able to take, however calm it is
_RESERVE_FACTOR = 1.0
_JUMP_MINUTES = 3
_RESPONSE_SHARE = 0.3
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
        return float(self.totals_kwh[_MIDDLE])

    @property
    def band_kwh(self) -> tuple[float, float]:
        return float(self.totals_kwh[_LOW]), float(self.totals_kwh[_HIGH])


class Lookout:
    def __init__(self, site: Site, observer: Observer, forecast_bias: float = 0.0) -> None:
        """`forecast_bias` is for studies: -0.1 puts every forecast 10 % too low."""
        self._observer = observer
        self._history = observer.history
        self._scale_kw = site.limit.kw
        self._interval_minutes = site.limit.interval_minutes
        self._sheddable_kw = sum(d.kw for d in site.devices.values() if d.kind == "contactor")
        self._factor = 1 + forecast_bias
        self._forecaster = Forecaster(observer.history, site.zone, site.limit.kw)
        self._slow_key: tuple[int, int] | None = None
        self._next_kw: Floats | None = None
        self._reserve_kwh: float | None = None

    def outlook(self, snapshot: Snapshot, credit_kwh: float) -> Outlook | None:
        """None until some load is known. `credit_kwh` is saved without the meter showing it."""
        account, history = snapshot.account, self._history
        seconds_left = account.interval_end - snapshot.time
        horizon = account.interval_end // 60 - history.end
        if history and horizon > 0 and self._lag(snapshot) <= _FRESH_MINUTES:
            kw = self._forecaster.quantiles_kw(0, horizon)
            pending_kw = kw[_MIDDLE]
        elif history:
            kw = self._forecaster.blind_quantiles_kw(int(snapshot.time // 60), seconds_left / 60)
            pending_kw = kw[_MIDDLE]
        elif account.power_kw is not None:
            kw = self._forecaster.unlearned_quantiles_kw(account.power_kw)
            pending_kw = account.power_kw
        else:
            return None
        kw = kw * self._factor
        kw[_EXTREME] = kw[_MIDDLE] + _TAIL_FACTOR * (kw[_EXTREME] - kw[_MIDDLE])

        pending = account.pending_seconds
        measured_kwh = account.used_kwh - account.pending_kwh - credit_kwh
        if pending > 0:
            measured_kwh -= self._observer.saved_kwh(snapshot.time - pending, snapshot.time)
        totals = measured_kwh + kw * (pending + seconds_left) / 3600
        jump_kwh = _LEAST_JUMP * self._scale_kw * (60 + min(pending, 120)) / 3600
        totals[_EXTREME] = max(totals[_EXTREME], totals[_MIDDLE] + jump_kwh)
        totals[_EXTREME] += account.resolution_kwh
        return Outlook(
            minutes_left=min(max(1, round(seconds_left / 60)), self._interval_minutes),
            hours=(account.interval_end - account.interval_start) / 3600,
            used_kwh=measured_kwh + float(pending_kw) * pending / 3600,
            totals_kwh=totals,
        )

    def may_pass(self, outlook: Outlook, limit_kw: float) -> bool:
        return bool(outlook.totals_kwh[_EXTREME] > limit_kw * outlook.hours)

    def demand(self, snapshot: Snapshot, outlook: Outlook) -> Demand:
        """Every scenario but the extreme one also keeps a reserve for the last minutes."""
        assert snapshot.ceiling
        limit_kw = snapshot.ceiling.limit_kw
        totals = outlook.totals_kwh[_SCENARIOS] + self._reserve(snapshot)
        needs = np.minimum(totals, outlook.totals_kwh[_EXTREME]) - limit_kw * outlook.hours
        paid_kwh = max(0.0, snapshot.ceiling.paid_kw - limit_kw) * outlook.hours
        return Demand(needs.tolist(), _WEIGHTS, paid_kwh)

    def next_demand(self, snapshot: Snapshot) -> Demand | None:
        ceiling, hours = snapshot.next_ceiling, self._interval_minutes / 60
        if ceiling is None or not self._is_fresh(snapshot):
            return None
        self._refresh(snapshot)
        if self._next_kw is None:
            start = max(0, snapshot.account.interval_end // 60 - self._history.end)
            self._next_kw = self._forecaster.quantiles_kw(start, start + self._interval_minutes)
        needs = (self._next_kw[_NEXT_SCENARIOS] * self._factor - ceiling.limit_kw) * hours
        paid_kwh = max(0.0, ceiling.paid_kw - ceiling.limit_kw) * hours
        return Demand((needs + self._reserve(snapshot)).tolist(), _NEXT_WEIGHTS, paid_kwh)

    def _reserve(self, snapshot: Snapshot) -> float:
        """The worst late rise in load that stops could no longer answer, once it is seen."""
        self._refresh(snapshot)
        if self._reserve_kwh is None:
            blind = 1 + min(self._lag(snapshot), _FRESH_MINUTES)
            worst_kwh = _LEAST_JUMP * self._scale_kw * blind / 60
            if self._is_fresh(snapshot):
                for minutes in (blind, blind + _JUMP_MINUTES - 1):
                    kw = self._forecaster.quantiles_kw(0, minutes)
                    rise_kwh = _TAIL_FACTOR * (kw[_EXTREME] - kw[_MIDDLE]) * minutes / 60
                    answer_kwh = _RESPONSE_SHARE * self._sheddable_kw * (minutes - blind) / 60
                    worst_kwh = max(worst_kwh, float(rise_kwh) - answer_kwh)
            self._reserve_kwh = _RESERVE_FACTOR * worst_kwh + snapshot.account.resolution_kwh
        return self._reserve_kwh

    def _refresh(self, snapshot: Snapshot) -> None:
        key = (snapshot.account.interval_end, int(snapshot.time // 60) // _SLOW_REFRESH_MINUTES)
        if key != self._slow_key:
            self._slow_key, self._next_kw, self._reserve_kwh = key, None, None

    def _lag(self, snapshot: Snapshot) -> int:
        return max(0, round(snapshot.time / 60) - self._history.end)

    def _is_fresh(self, snapshot: Snapshot) -> bool:
        return bool(self._history) and self._lag(snapshot) <= _FRESH_MINUTES
