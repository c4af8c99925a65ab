"""Where each open window is heading if no device sheds from now on."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from peakwarden.config.schema.site import Site
from peakwarden.control.forecast.drift import Drift
from peakwarden.control.forecast.forecaster import EXTREME, HIGH, LOW, MIDDLE, Forecaster
from peakwarden.control.forecast.history import Floats
from peakwarden.control.forecast.observer import Observer
from peakwarden.control.forecast.timeline import Timeline, mean
from peakwarden.model.cycle import IntervalUsage, Snapshot
from peakwarden.model.limits import DemandLimit

MIN_JUMP = 0.04  # of the site's size: the rise that must be allowed for, however calm it is
FRESH_MINUTES = 6
_CHANGE_SECONDS = 600.0  # over this time, half of a change within the minute is expected to last
_KNOWN_SECONDS = 90.0  # over less than this, the newest reading says more than the forecast
_STAYS_SECONDS = 900  # any load may last this long, whatever the history says
_MAX_FORECASTS = 3


class Projection(NamedTuple):
    usage: IntervalUsage
    limit: DemandLimit | None
    seconds_left: float
    used_kwh: float
    """Up to now, with the best guess for the seconds that no reading covers yet."""
    forecast_kw: Sequence[float]
    """At each of the forecast's levels, as made at the last decision."""
    totals_kwh: Sequence[float]
    stay_kwh: float
    """The total if the present load stays."""
    believed_stay_kwh: float
    """The same, but no more than the worst that has followed such a load before."""

    @property
    def minutes_left(self) -> int:
        return max(1, round(self.seconds_left / 60))

    @property
    def hours(self) -> float:
        """The window's whole length."""
        return (self.usage.interval_end - self.usage.interval_start) / 3600

    @property
    def budget_kwh(self) -> float:
        return self.limit.limit_kw * self.hours if self.limit else math.inf

    @property
    def middle_kwh(self) -> float:
        return self.totals_kwh[MIDDLE]

    @property
    def band_kwh(self) -> tuple[float, float]:
        return self.totals_kwh[LOW], self.totals_kwh[HIGH]

    @property
    def excess_kwh(self) -> float:
        return self.middle_kwh - self.budget_kwh

    @property
    def pressure_kw(self) -> float:
        """What must be shed for the rest of it."""
        return self.excess_kwh * 3600 / max(self.seconds_left, 1.0)


class Besides(NamedTuple):
    """What is known of the load to come, beside the forecast."""

    wanted_kw: float
    """By metered chargers."""
    waiting: Sequence[tuple[float, float]]
    """The kW of each machine that nobody has restarted, and for how many seconds."""


class Projector:
    def __init__(self, site: Site, observer: Observer, forecaster: Forecaster, bias: float) -> None:
        """`bias` is for studies: -0.1 puts every forecast 10 % too low."""
        self._observer, self._history, self._forecaster = observer, observer.history, forecaster
        self._scale_kw = forecaster.scale_kw
        by_trend = site.control.strategy == "trend"
        self._trend_minutes = site.control.trend_smoothing_minutes if by_trend else 0
        self.factor = 1 + bias
        self.drift = Drift(self._scale_kw)
        self.credit_kw = Timeline(0.0)
        """What a dry run would have shed, which the meter does not show."""
        self._last_projection: tuple[float, int, float, float] | None = None
        self._basis_kw: float | None = None
        """The load that the forecast started from."""

    def project(
        self, snapshot: Snapshot, limits: Sequence[DemandLimit | None], besides: Besides
    ) -> list[Projection]:
        """Forecasts anew. Empty until some load is known."""
        usages = [window.usage for window in snapshot.windows]
        if not self._history and self._observer.present_kw is None:
            return []
        is_learned = self.is_fresh(snapshot) and not self._trend_minutes
        self._basis_kw = self._history.recent_kw(1) if is_learned else None
        forecasts = self._forecasts_kw(snapshot, limits, besides)
        bias_kw = 0.0 if self._trend_minutes else self.drift.bias_kw
        projections = [
            self._projection(snapshot, usage, limit, (kw * self.factor + bias_kw).tolist(), besides)
            for usage, limit, kw in zip(usages, limits, forecasts, strict=True)
        ]
        self._track_drift(snapshot, projections[-1], besides.wanted_kw + bias_kw)
        return projections

    def renew(
        self, snapshot: Snapshot, former: Sequence[Projection], besides: Besides
    ) -> list[Projection]:
        """The same forecasts, with the newest reading."""
        by_end = {one.usage.interval_end: one for one in former}
        return [
            self._projection(snapshot, usage, one.limit, one.forecast_kw, besides)
            for usage, _ in snapshot.windows
            for one in [by_end.get(usage.interval_end, former[-1])]
        ]

    def is_fresh(self, snapshot: Snapshot) -> bool:
        return bool(self._history) and self.lag_minutes(snapshot) <= FRESH_MINUTES

    def lag_minutes(self, snapshot: Snapshot) -> int:
        return max(0, round(snapshot.time / 60) - self._history.end)

    def _projection(
        self,
        snapshot: Snapshot,
        usage: IntervalUsage,
        limit: DemandLimit | None,
        forecast_kw: Sequence[float],
        besides: Besides,
    ) -> Projection:
        observer, now = self._observer, snapshot.monotonic
        seconds, pending = usage.interval_end - snapshot.time, usage.pending_seconds
        kw, stay_kw = forecast_kw, observer.confirmed_kw if seconds > 60 else observer.present_kw
        if stay_kw is not None and self._basis_kw is not None:
            change_kw = (stay_kw - self._basis_kw) / (1 + seconds / _CHANGE_SECONDS)
            unknown = 1.0 if snapshot.measured else min(1.0, seconds / _KNOWN_SECONDS)
            # A load that has just fallen may be back at once, so the extreme does not fall with it.
            moved_kw = [*(one + change_kw for one in kw[:-1]), kw[-1] + max(change_kw, 0.0)]
            kw = [stay_kw + unknown * (one - stay_kw) for one in moved_kw]
        known_kwh = usage.used_kwh - self._credit_kwh(snapshot, usage)
        if pending > 0:
            controlled_kw = mean(observer.own_kw, now - pending, now) - observer.saved_kw(
                now - pending, now
            )
            known_kwh += controlled_kw * pending / 3600 - usage.pending_kwh
        used_kwh, hours = known_kwh + kw[MIDDLE] * pending / 3600, (pending + seconds) / 3600
        known_kwh += besides.wanted_kw * seconds / 3600
        # A machine that nobody has restarted is expected to stay off as long again.
        for off_kw, off_seconds in besides.waiting:
            known_kwh -= off_kw * max(0.0, min(off_seconds, seconds - 60)) / 3600
        totals_kwh = [known_kwh + one * hours for one in kw]
        stay_kwh = totals_kwh[MIDDLE] if stay_kw is None else known_kwh + stay_kw * hours
        believed_kwh = stay_kwh if self._basis_kw is None else min(stay_kwh, totals_kwh[EXTREME])
        if seconds <= _STAYS_SECONDS or self._basis_kw is None:
            totals_kwh[EXTREME] = max(totals_kwh[EXTREME], stay_kwh)
        return Projection(
            usage, limit, seconds, used_kwh, forecast_kw, totals_kwh, stay_kwh, believed_kwh
        )

    def _credit_kwh(self, snapshot: Snapshot, usage: IntervalUsage) -> float:
        seconds = snapshot.time - usage.interval_start
        return (
            mean(self.credit_kw, snapshot.monotonic - seconds, snapshot.monotonic) * seconds / 3600
        )

    def _forecasts_kw(
        self, snapshot: Snapshot, limits: Sequence[DemandLimit | None], besides: Besides
    ) -> list[Floats]:
        """Of many windows, a few are forecast, and the energy is interpolated between them."""
        usages = [window.usage for window in snapshot.windows]
        room_kw = math.inf
        for usage, limit in zip(usages, limits, strict=True):
            limit_kw = limit.limit_kw if limit else self._scale_kw
            room = limit_kw * (usage.interval_end - usage.interval_start) - 3600 * usage.used_kwh
            room_kw = min(
                room_kw, room / max(1.0, usage.interval_end - snapshot.time) - besides.wanted_kw
            )
        if len(usages) <= _MAX_FORECASTS:
            return [self._quantiles_kw(snapshot, usage, room_kw) for usage in usages]
        seconds = np.array([usage.interval_end - snapshot.time for usage in usages])
        chosen = [0, len(usages) // 3, len(usages) - 1]
        energy = np.array(
            [self._quantiles_kw(snapshot, usages[n], room_kw) * seconds[n] for n in chosen]
        )
        by_level = [np.interp(seconds, seconds[chosen], column) / seconds for column in energy.T]
        return list(np.array(by_level).T)

    def _quantiles_kw(self, snapshot: Snapshot, usage: IntervalUsage, room_kw: float) -> Floats:
        history, forecaster = self._history, self._forecaster
        horizon = usage.interval_end // 60 - history.end
        if not history:
            return forecaster.unlearned_quantiles_kw(self._observer.present_kw or 0.0)
        if horizon <= 0 or not self.is_fresh(snapshot):
            minutes_left = (usage.interval_end - snapshot.time) / 60
            return forecaster.blind_quantiles_kw(int(snapshot.time // 60), minutes_left)
        if self._trend_minutes:
            return forecaster.unlearned_quantiles_kw(history.recent_kw(self._trend_minutes))
        return forecaster.coming_kw(horizon, room_kw)

    def _track_drift(self, snapshot: Snapshot, projection: Projection, added_kw: float) -> None:
        """Compare the projection with that of a minute ago, where the limit was in reach."""
        now, usage, observer = snapshot.monotonic, projection.usage, self._observer
        saved_kw = observer.saved_kw(now - 60, now)
        self.drift.note_shed(saved_kw)
        before, self._last_projection = self._last_projection, None
        if self._basis_kw is None:
            return
        total_kwh = projection.middle_kwh - added_kw * projection.seconds_left / 3600
        total_kwh += self._credit_kwh(snapshot, usage)
        if before and before[1] == usage.interval_end and abs(snapshot.time - before[0] - 60) < 5:
            explained_kwh = (mean(observer.own_kw, now - 60, now) - saved_kw) / 60
            self.drift.observe(total_kwh - explained_kwh - before[2], before[3])
        least_kwh = MIN_JUMP * self._scale_kw / 60 + usage.resolution_kwh
        if projection.totals_kwh[EXTREME] + least_kwh > projection.budget_kwh:
            # The doubt about the total falls away over the minutes that are left.
            low_kwh, high_kwh = projection.band_kwh
            noise_kwh = (
                (high_kwh - low_kwh) / 3.3 * math.sqrt(120 / max(120.0, projection.seconds_left))
            )
            self._last_projection = (
                snapshot.time,
                usage.interval_end,
                total_kwh,
                max(noise_kwh, least_kwh),
            )
