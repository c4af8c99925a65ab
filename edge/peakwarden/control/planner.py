"""Chooses this minute's stops: by the MILP, by the trend rule, or by a meter-loss policy."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from peakwarden.control import milp, trend
from peakwarden.control.cycle import Phase, Snapshot
from peakwarden.control.guard import Guard
from peakwarden.control.highs import Solver
from peakwarden.control.observer import Observer
from peakwarden.control.offers import Shelf
from peakwarden.control.outlook import Lookout, Outlook
from peakwarden.control.problem import Demand, Offer, Problem
from peakwarden.site.model import Site

POINTS_PER_MONEY = 1000.0
# The true penalty, times the extreme scenario's weight, would stop costly machines for nothing.
_OVERRUN_CAP = 35.0  # times the dearest device's cost for a kWh
_PEAK_FACTOR = 30.0
_GAP = 0.005  # of the cheapest stop, for each device
_TREND_MARGIN = 0.02  # of the limit
_SOLVER_REST_MINUTES = 5

_log = logging.getLogger(__name__)


@dataclass(frozen=True, slots=True)
class Plan:
    stops: Sequence[bool]
    method: Literal["idle", "milp", "trend", "hold", "release"]
    most_kwh: float | None = None
    """All that stops can still take out of the interval; None where it was not worked out."""


class Planner:
    def __init__(
        self, site: Site, guards: Sequence[Guard], observer: Observer, lookout: Lookout
    ) -> None:
        self._site = site
        self._guards = guards
        self._observer = observer
        self._lookout = lookout
        self._shelves = [Shelf(guard, site.limit.interval_minutes) for guard in guards]
        self._dearest = max((shelf.points_per_kwh for shelf in self._shelves), default=0.0) or 1.0
        self._cheapest_first = sorted(
            range(len(guards)), key=lambda n: self._shelves[n].points_per_kwh
        )
        cheapest = min((s.cost for guard in guards for s in guard.device.stops), default=0.0)
        self._gap_points = _GAP * cheapest * len(guards)
        self._solver: Solver | None = None
        self._solver_rest = 0
        self.solver_failure: str | None = None
        """What went wrong, until a solve has succeeded again."""

    def idle(self, method: Literal["idle", "release"] = "idle") -> Plan:
        return Plan([False] * len(self._guards), method)

    def hold(self, now: int, kw: float, barred: Sequence[bool]) -> Plan:
        return Plan(trend.shed(self._candidates(now, barred), kw), "hold")

    def plan(self, snapshot: Snapshot, outlook: Outlook, barred: Sequence[bool]) -> Plan:
        """`barred` marks the devices that may not be asked for anything new."""
        assert snapshot.ceiling
        now, limit_kw = round(snapshot.time / 60), snapshot.ceiling.limit_kw
        if self._site.control.strategy == "trend":
            over = outlook.middle_kwh > limit_kw * outlook.hours
            offers = self._offers(now, outlook, barred, 0.0) if over else None
        elif self._lookout.may_pass(outlook, limit_kw):
            following = self._lookout.next_demand(snapshot)
            offers = self._offers(
                now, outlook, barred, following.needs_kwh[0] if following else 0.0
            )
            if (stops := self._solve(snapshot, outlook, offers, following)) is not None:
                if self._is_swamped(outlook, offers, limit_kw):
                    stops = [max(offer.hulls) for offer in offers]
                return Plan(stops, "milp", _most_kwh(offers))
        else:
            return self.idle()
        kw = self._trend_kw(outlook, limit_kw)
        stops = trend.shed(self._candidates(now, barred), kw) if kw > 0 else self.idle().stops
        return Plan(stops, "trend", None if offers is None else _most_kwh(offers))

    def _solve(
        self,
        snapshot: Snapshot,
        outlook: Outlook,
        offers: Sequence[Offer],
        following: Demand | None,
    ) -> Sequence[bool] | None:
        """None when the trend rule must stand in."""
        assert snapshot.ceiling
        if self._solver_rest:
            self._solver_rest -= 1
            return None
        true_points = snapshot.ceiling.overrun_price * POINTS_PER_MONEY / outlook.hours
        points = min(true_points, _OVERRUN_CAP * self._dearest)
        demand = self._lookout.demand(snapshot, outlook)
        couples = any(offer.shared_minutes is not None for offer in offers)
        problem = Problem(
            offers,
            demand,
            following if couples else None,
            overrun_points=points,
            peak_points=min(true_points, _PEAK_FACTOR * points) if demand.paid_kwh else 0.0,
        )
        try:
            self._solver = self._solver or Solver()
            stops = milp.solve(problem, self._solver, self._gap_points).stops
            if len(stops) != len(offers):
                raise ValueError("the answer does not fit the devices")
        except Exception as error:  # whatever the solver does, the limit must still be defended
            if self.solver_failure is None:
                _log.warning("The solver failed, so the trend rule decides: %r", error)
            self.solver_failure = str(error) or type(error).__name__
            self._solver, self._solver_rest = None, _SOLVER_REST_MINUTES - 1
            return None
        self.solver_failure = None
        return stops

    def _is_swamped(self, outlook: Outlook, offers: Sequence[Offer], limit_kw: float) -> bool:
        """The rest of the site alone is over the limit: people must act, so keep nothing back."""
        history, kw = self._observer.history, self._observer.savings.kw
        lost = outlook.middle_kwh - _most_kwh(offers) > limit_kw * outlook.hours
        return lost and (not history or history.recent_kw(1) - kw.sum() > limit_kw)

    def _offers(
        self, now: int, outlook: Outlook, barred: Sequence[bool], next_need_kwh: float
    ) -> list[Offer]:
        savings_kw = self._observer.savings.kw.tolist()
        wanted_next = [False] * len(savings_kw)
        for number in self._cheapest_first:
            wanted_next[number] = next_need_kwh > 0
            next_need_kwh -= self._shelves[number].next_kwh(savings_kw[number])
        return [
            shelf.promised(outlook.minutes_left, kw)
            if is_barred or kw <= 0
            else shelf.offer(now, outlook.minutes_left, _choices(guard, now), kw, wanted)
            for guard, shelf, is_barred, kw, wanted in zip(
                self._guards, self._shelves, barred, savings_kw, wanted_next, strict=True
            )
        ]

    def _trend_kw(self, outlook: Outlook, limit_kw: float) -> float:
        settings, history = self._site.control, self._observer.history
        total_kwh = outlook.middle_kwh
        if history:
            present_kw = history.recent_kw(settings.trend_smoothing_minutes)
            total_kwh = outlook.used_kwh + present_kw * outlook.minutes_left / 60
        margin_kw = settings.trend_margin_kw
        aim_kw = limit_kw - (_TREND_MARGIN * limit_kw if margin_kw is None else margin_kw)
        return trend.needed_kw(
            total_kwh - aim_kw * outlook.hours, outlook.minutes_left, settings.trend_tolerance_kw
        )

    def _candidates(self, now: int, barred: Sequence[bool]) -> list[trend.Candidate]:
        return [
            trend.Candidate(
                kw,
                guard.device.priority,
                _choices(guard, now)[: 1 if is_barred else 2],
                guard.allowance.minutes_since_off(),
            )
            for guard, is_barred, kw in zip(
                self._guards, barred, self._observer.savings.kw.tolist(), strict=True
            )
        ]


def _choices(guard: Guard, now: int) -> tuple[bool, ...]:
    return (False,) if guard.phase is Phase.AWAITING_RESTART else guard.choices(now)


def _most_kwh(offers: Sequence[Offer]) -> float:
    return sum(offer.most_kwh for offer in offers)
