"""What the MILP is asked to cover: each scenario's excess, with a reserve for late rises."""

from collections.abc import Sequence

from peakwarden.control.forecast.forecaster import EXTREME, HIGH, LEVELS, MIDDLE, Forecaster
from peakwarden.control.forecast.history import Floats
from peakwarden.control.forecast.projection import FRESH_MINUTES, MIN_JUMP, Projection, Projector
from peakwarden.model.cycle import Snapshot
from peakwarden.model.limits import DemandLimit
from peakwarden.model.offers import ShedNeed

# By level. They favour high levels, since a rise shows later than the MILP's scenarios assume.
_WEIGHTS = {0.15: 0.12, 0.5: 0.35, 0.8: 0.4, 0.95: 0.115, 0.999: 0.015}
_PLACES = LEVELS.searchsorted(list(_WEIGHTS)).tolist()
MIDDLE_SCENARIO = _PLACES.index(MIDDLE)
# Doubt about what stops save is a matter of safety, so it goes into the highest scenarios only.
_DEVIATIONS = [1.3 if level > 0.9 else -0.5 for level in _WEIGHTS]
LATER_WEIGHTS = {0.5: 0.4, 0.95: 0.03}
_WORTH_OF_WAITING = 0.25  # a later stop is chosen knowing more, which matters most near the end
_LATER_SHARE = 0.99  # of its cost: where two stops tie, the later may prove needless
_ROLLING_SHARE = 0.85  # a later stop also serves the windows that have yet to open
_RESERVE_FACTOR = 1.25  # so that the last minute seldom needs a costly stop
_JUMP_MINUTES = 3
_RESPONSE_SHARE = 0.8  # of the switched kW, that can be off once a rise is seen
_MOST_MISREAD = 0.1  # of the site's size; beyond it, the forecast knows more than the counts
_SWITCHING_SECONDS = 1.0
_SLOW_REFRESH_MINUTES = 5


class Needs:
    def __init__(self, forecaster: Forecaster, projector: Projector) -> None:
        self._forecaster, self._projector = forecaster, projector
        self._key: tuple[int, int] | None = None
        self._next_kw: Floats | None = None
        self._rises_kw: list[tuple[int, float]] | None = None
        self.switched_kw = self.setpoint_kw = 0.0
        """What contactors, and what devices with a setpoint, could answer a rise with."""
        self.ready_kw = 0.0
        """Of the contactors, those that run and may stop at once."""

    def blind_seconds(self, snapshot: Snapshot) -> float:
        """From a rise until it can have been answered."""
        age = min(snapshot.usage.pending_seconds, 120)
        if snapshot.usage.reading_seconds >= 60:
            return 60 + age
        return min(max(snapshot.usage.reading_seconds, age) + _SWITCHING_SECONDS, 60 + age)

    def margin_kwh(self, snapshot: Snapshot, *, learned: bool = True) -> float:
        """What a rise at a window's very end can take before it is answered."""
        rises_kw = self._rises(snapshot) if learned else []
        rise_kw = max([MIN_JUMP * self._forecaster.scale_kw, *(kw for _, kw in rises_kw[:1])])
        # A stop may find a thermostat open, and its end finds it closed. Neither shows at once.
        rise_kw += self._projector.drift.rebound_share * self.switched_kw
        rise_kw += self._misread_kw(snapshot)
        unmeasured_kwh = snapshot.usage.resolution_kwh + snapshot.usage.sampling_kwh
        return rise_kw * self.blind_seconds(snapshot) / 3600 + unmeasured_kwh

    def extreme_kwh(self, snapshot: Snapshot, projection: Projection) -> float:
        margin_kwh, totals = self.margin_kwh(snapshot, learned=False), projection.totals_kwh
        least_kwh = MIN_JUMP * self._forecaster.scale_kw * self.blind_seconds(snapshot) / 3600
        return max(totals[EXTREME] - least_kwh, totals[MIDDLE]) + margin_kwh

    def is_at_risk(self, snapshot: Snapshot, projection: Projection) -> bool:
        return self.extreme_kwh(snapshot, projection) > projection.budget_kwh

    def of_window(self, snapshot: Snapshot, projection: Projection) -> ShedNeed:
        """Every scenario but the extreme one also keeps the reserve."""
        assert projection.limit
        totals, reserve_kwh = projection.totals_kwh, self._reserve_kwh(snapshot)
        extreme_kwh = self.extreme_kwh(snapshot, projection)
        # The MILP decides whole minutes, but with a fast meter a rise is answered within this one.
        answer_seconds = max(0.0, 60 - self.blind_seconds(snapshot))
        answer_kwh = _RESPONSE_SHARE * self.ready_kw * answer_seconds / 3600
        if answer_kwh:
            extreme_kwh = min(
                extreme_kwh, max(extreme_kwh - answer_kwh, totals[HIGH] + reserve_kwh)
            )
        wanted_kwh = [min(totals[place] + reserve_kwh, extreme_kwh) for place in _PLACES[:-1]]
        drift, minutes = self._projector.drift, projection.minutes_left
        needs_kwh = [
            (kwh - projection.budget_kwh) / drift.kept_share(deviations, minutes)
            for kwh, deviations in zip([*wanted_kwh, extreme_kwh], _DEVIATIONS, strict=True)
        ]
        discount = _LATER_SHARE - _WORTH_OF_WAITING / minutes
        discount *= _ROLLING_SHARE if len(snapshot.windows) > 1 else 1.0
        weights = [weight * discount for weight in _WEIGHTS.values()]
        return ShedNeed(needs_kwh, weights, _paid_kwh(projection.limit, projection.hours))

    def of_next_interval(
        self, snapshot: Snapshot, last: Projection, limit: DemandLimit, wanted_kw: float
    ) -> ShedNeed:
        self._refresh(snapshot)
        if self._next_kw is None:
            start = max(0, last.usage.interval_end // 60 - self._forecaster.history.end)
            self._next_kw = self._forecaster.quantiles_kw(start, start + round(60 * last.hours))
        kw = self._next_kw[LEVELS.searchsorted(list(LATER_WEIGHTS))] * self._projector.factor
        excess_kwh = (kw + wanted_kw - limit.limit_kw) * last.hours
        return self.of_stretch(snapshot, excess_kwh.tolist(), limit, last.hours, 1)

    def of_stretch(
        self,
        snapshot: Snapshot,
        excess_kwh: Sequence[float],
        limit: DemandLimit,
        hours: float,
        intervals: int,
    ) -> ShedNeed:
        needs_kwh = [kwh + intervals * self._reserve_kwh(snapshot) for kwh in excess_kwh]
        return ShedNeed(
            needs_kwh, list(LATER_WEIGHTS.values()), _paid_kwh(limit, hours * intervals)
        )

    def _misread_kw(self, snapshot: Snapshot) -> float:
        """A power that is worked out from counts is one off, and a change of one is not believed.

        It hides more at a site whose projections have often been surprised.
        """
        kw = 2 * snapshot.usage.count_kw * self._projector.drift.surprise_factor
        return min(kw, _MOST_MISREAD * self._forecaster.scale_kw)

    def _reserve_kwh(self, snapshot: Snapshot) -> float:
        """The worst late rise in load that could no longer be answered, once it is seen."""
        blind_minutes = min(self.blind_seconds(snapshot) / 60, 1) + self._lag(snapshot)
        worst_kwh = MIN_JUMP * self._forecaster.scale_kw * blind_minutes / 60
        answer_kw = _RESPONSE_SHARE * self.switched_kw + self.setpoint_kw
        for minutes, rise_kw in self._rises(snapshot):
            unanswered_kwh = (rise_kw * minutes - answer_kw * (minutes - blind_minutes)) / 60
            worst_kwh = max(worst_kwh, rise_kw * blind_minutes / 60, unanswered_kwh)
        least_kwh = MIN_JUMP * self._forecaster.scale_kw * self.blind_seconds(snapshot) / 3600
        return _RESERVE_FACTOR * worst_kwh + self.margin_kwh(snapshot, learned=False) - least_kwh

    def _rises(self, snapshot: Snapshot) -> list[tuple[int, float]]:
        """The forecast's extreme error over the first minute that is unseen, and a few more."""
        self._refresh(snapshot)
        if self._rises_kw is None:
            self._rises_kw, first = [], 1 + self._lag(snapshot)
            for minutes in (
                (first, first + _JUMP_MINUTES - 1) if self._projector.is_fresh(snapshot) else ()
            ):
                kw = self._forecaster.quantiles_kw(0, minutes)
                self._rises_kw.append((minutes, float(kw[EXTREME] - kw[MIDDLE])))
        return self._rises_kw

    def _lag(self, snapshot: Snapshot) -> int:
        return min(self._projector.lag_minutes(snapshot), FRESH_MINUTES) * bool(
            self._forecaster.history
        )

    def _refresh(self, snapshot: Snapshot) -> None:
        key = (snapshot.usage.interval_end, int(snapshot.time // 60) // _SLOW_REFRESH_MINUTES)
        if key != self._key:
            self._key, self._next_kw, self._rises_kw = key, None, None


def _paid_kwh(limit: DemandLimit, hours: float) -> float:
    return max(0.0, limit.paid_kw - limit.limit_kw) * hours
