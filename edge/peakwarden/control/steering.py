"""From projections to what the devices are asked for: on the minute, and at each reading."""

import math
from collections.abc import Sequence

from peakwarden.config.schema.site import Site
from peakwarden.control import corrections
from peakwarden.control.devices.device_set import DeviceSet
from peakwarden.control.forecast.forecaster import EXTREME, HIGH, Forecaster
from peakwarden.control.forecast.needs import Needs
from peakwarden.control.forecast.observer import Observer
from peakwarden.control.forecast.projection import MIN_JUMP, Projection, Projector
from peakwarden.control.level.chooser import LevelChooser
from peakwarden.control.pacer import Shortfall, pace
from peakwarden.control.planner import Demand, Plan, Planner
from peakwarden.model.cycle import Snapshot

_MAX_WINDOWS = 3
_BEYOND_EXTREME = 0.25  # of the extreme rise, for a load that sets a new record
_LEAST_COUNTED_ON = 0.85
_SURPRISE = 0.5  # of the margin


class Steering:
    def __init__(
        self,
        site: Site,
        devices: DeviceSet,
        observer: Observer,
        forecaster: Forecaster,
        projector: Projector,
        levels: LevelChooser,
    ) -> None:
        self._site, self._devices, self._observer = site, devices, observer
        self._projector, self._levels = projector, levels
        self._needs = Needs(forecaster, projector)
        self.planner = Planner(site, devices)
        self._planned_at = 0.0
        self._planned_kwh: dict[int, float] = {}
        """By a window's end: its excess when the plan was made."""

    def plan(self, snapshot: Snapshot, projections: Sequence[Projection], dry_run: bool) -> Plan:
        """`projections` are those of the windows with a limit."""
        devices, needs = self._devices, self._needs
        self._planned_at = snapshot.monotonic
        self._planned_kwh = {one.usage.interval_end: one.excess_kwh for one in projections}
        contactors = [d for d in devices.switched if d.device.kind == "contactor"]
        needs.switched_kw = sum(d.saving_kw for d in contactors)
        needs.setpoint_kw = sum(one.most_kw for one in devices.with_setpoint)
        plan = None
        if self._site.control.strategy == "milp":
            if not (at_risk := [one for one in projections if needs.is_at_risk(snapshot, one)]):
                return Plan("idle")
            if len(devices.all) == len(devices.with_setpoint) == 1:
                return Plan("milp")  # there is nothing to choose between
            needs.ready_kw = sum(d.saving_kw for d in contactors if d.can_shed and not d.is_active)
            if plan := self.planner.by_milp(self._demand(snapshot, at_risk)):
                plan = self._ready_for_a_rise(snapshot, plan, at_risk)
                plan = self._held_if_the_load_stays(snapshot, plan, at_risk)
        plan = plan or self.planner.by_trend(projections, self._smoothed_kw())
        lost = [p for p in projections if 0 < p.excess_kwh > devices.kwh_within(p.seconds_left)]
        return self._before_a_loss(plan, lost[0], dry_run) if lost else plan

    def calm_kw(self, snapshot: Snapshot, projections: Sequence[Projection]) -> float:
        """The site's power up to which no reading can change a plan that sheds nothing."""
        if self._devices.with_setpoint or snapshot.usage.power_kw is None:
            return -math.inf
        room_kw = (
            (one.budget_kwh - self._needs.extreme_kwh(snapshot, one)) * 3600 / one.seconds_left
            for one in projections
        )
        return snapshot.usage.power_kw + min(room_kw, default=math.inf) / 2

    def correct(self, snapshot: Snapshot, plan: Plan, projections: Sequence[Projection]) -> Plan:
        """Between two decisions."""
        devices, needs, stops = self._devices, self._needs, plan.stops
        at_risk = [one for one in projections if needs.is_at_risk(snapshot, one)]
        if not (at_risk or stops):
            return plan
        margin_kwh, now = needs.margin_kwh(snapshot), snapshot.monotonic
        if stops:
            wanted = [
                corrections.Need(
                    one.seconds_left,
                    max(one.totals_kwh[HIGH], one.stay_kwh) + 2 * margin_kwh - one.budget_kwh,
                    needs.extreme_kwh(snapshot, one) - one.budget_kwh,
                )
                for one in projections
            ]
            stops = corrections.without_needless(devices, stops, wanted, plan.wanted_later)
        saved_kwh = self._observer.saved_kw(self._planned_at, now) * (now - self._planned_at) / 3600
        wait = max(self._planned_at + 60 - now, 1.0)
        for one in at_risk:
            planned_kwh = self._planned_kwh.get(one.usage.interval_end, -math.inf)
            if one.excess_kwh + saved_kwh > planned_kwh + _SURPRISE * margin_kwh:
                need_kwh = one.excess_kwh + margin_kwh
                stops = corrections.cover(devices, stops, need_kwh, one.seconds_left, wait)
        return self._held_if_the_load_stays(snapshot, plan._replace(stops=stops), at_risk)

    def pace(
        self, snapshot: Snapshot, plan: Plan, projections: Sequence[Projection], limit_kw: float
    ) -> None:
        devices, needs, now = self._devices, self._needs, snapshot.monotonic
        saved_kwh = self._observer.saved_kw(self._planned_at, now) * (now - self._planned_at) / 3600
        is_near = any(needs.is_at_risk(snapshot, one) for one in projections)
        margin_kwh, shortfalls = needs.margin_kwh(snapshot, learned=is_near), []
        for one in projections:
            seconds = one.seconds_left
            planned_kwh = plan.machines_kwh.get(one.usage.interval_end, 0.0) - saved_kwh
            running_kwh = (
                sum(
                    d.saving_kw
                    * d.off_share
                    * min(max(d.bound_seconds, self._planned_at + 60 - now), seconds)
                    for d in devices.switched
                    if d.is_active
                )
                / 3600
            )
            possible_kwh = sum(d.kwh_within(seconds) for d in devices.switched) if is_near else 0.0
            room_kwh = (
                one.budget_kwh - margin_kwh + max(min(planned_kwh, possible_kwh), running_kwh)
            )
            safe_kwh = max(one.totals_kwh[HIGH], one.stay_kwh) - room_kwh
            # What is withheld early can be given back late. An automatic limit gives way instead.
            is_fixed = one.limit and one.limit.lowest_kw is None
            if is_fixed and any(d.can_give_early(seconds) for d in devices.with_setpoint):
                rise_kwh = one.totals_kwh[EXTREME] - one.middle_kwh
                beyond_kwh = min(_BEYOND_EXTREME * rise_kwh, MIN_JUMP * limit_kw * seconds / 3600)
                safe_kwh = max(safe_kwh, one.totals_kwh[EXTREME] + beyond_kwh - room_kwh)
            shortfalls.append(Shortfall(seconds, one.middle_kwh - room_kwh, safe_kwh))
        pace(
            devices.with_setpoint,
            shortfalls,
            plan.setpoint_kw,
            site_kw=self._site_kw(snapshot),
            limit_kw=limit_kw,
            blind_seconds=needs.blind_seconds(snapshot),
        )

    def _site_kw(self, snapshot: Snapshot) -> float | None:
        """The newest reading, less the stops that have begun since."""
        if self._observer.present_kw is None or (kw := snapshot.usage.power_kw) is None:
            return None
        if kw <= 0:  # it may be export, which no estimate must hide from a battery
            return kw
        devices = self._devices
        own_kw = sum(one.own_kw for one in devices.with_setpoint)
        stopped_kw = self._observer.saved_kw(snapshot.monotonic, snapshot.monotonic + 1)
        return self._observer.present_kw + own_kw - stopped_kw

    def _smoothed_kw(self) -> float | None:
        history, minutes = self._observer.history, self._site.control.trend_smoothing_minutes
        return history.recent_kw(minutes) + self._devices.wanted_kw if history else None

    def _demand(self, snapshot: Snapshot, at_risk: Sequence[Projection]) -> Demand:
        needs, last = self._needs, at_risk[-1]
        tightest = sorted(at_risk[:-1], key=lambda one: -one.pressure_kw)[: _MAX_WINDOWS - 1]
        chosen = [*sorted(tightest, key=lambda one: one.seconds_left), last]
        later, intervals = None, 1
        if snapshot.next_limit and last.limit and self._projector.is_fresh(snapshot):
            limit = snapshot.next_limit.at_level(last.limit.limit_kw, last.limit)
            limit_kw = limit.limit_kw * limit.weight / last.limit.weight
            intervals, excess_kwh = self._levels.later(snapshot, limit_kw)
            if intervals > 1 and excess_kwh[-1] > 0:
                later = needs.of_stretch(snapshot, excess_kwh, limit, last.hours, intervals)
            else:
                later, intervals = (
                    needs.of_next_interval(snapshot, last, limit, self._devices.wanted_kw),
                    1,
                )
        minutes = intervals * self._site.limit.interval_minutes
        return Demand(chosen, [needs.of_window(snapshot, one) for one in chosen], later, minutes)

    def _ready_for_a_rise(
        self, snapshot: Snapshot, plan: Plan, at_risk: Sequence[Projection]
    ) -> Plan:
        """With a fast meter the reserve is small, since it counts on devices that can answer."""
        first = at_risk[0]
        is_fixed = first.limit and first.limit.lowest_kw is None
        if not is_fixed or self._needs.blind_seconds(snapshot) >= 60:
            return plan
        worst_kwh = self._needs.extreme_kwh(snapshot, first) - first.budget_kwh
        stops = corrections.keeping_enough(self._devices, plan.stops, worst_kwh, first.seconds_left)
        return plan._replace(stops=stops)

    def _held_if_the_load_stays(
        self, snapshot: Snapshot, plan: Plan, at_risk: Sequence[Projection]
    ) -> Plan:
        """However unlikely that is, the last moment for it is never let pass."""
        stops, wait = plan.stops, self._needs.blind_seconds(snapshot)
        margin_kwh = self._needs.margin_kwh(snapshot, learned=False)
        share = max(_LEAST_COUNTED_ON, self._projector.drift.surely_kept_share)
        for one in at_risk:
            need_kwh = one.believed_stay_kwh + margin_kwh - one.budget_kwh
            stops = corrections.cover(
                self._devices, stops, need_kwh, one.seconds_left, wait, last_resort_share=share
            )
        return plan._replace(stops=stops)

    def _before_a_loss(self, plan: Plan, lost: Projection, dry_run: bool) -> Plan:
        assert lost.limit
        devices, stops, history = self._devices, set(plan.stops), self._observer.history
        free = [one for one in devices.switched if True in one.choices()]
        # Where the rest of the site alone is over the limit people must act, so nothing is kept.
        base_kw = (
            history.recent_kw(1) - sum(one.saving_kw for one in devices.all)
            if history
            else math.inf
        )
        if plan.method == "milp" and base_kw > lost.limit.limit_kw:
            stops.update(one.id for one in free if one.saving_kw > 0)
        # A sub-meter that calls its device idle may be wrong. One more is tried each minute, so
        # that the main meter's answer tells which it was.
        idle = self._observer.savings.sub_meters.said_idle if not dry_run else []
        tried = [one for one in free if one.id in idle]
        stops.update(one.id for one in tried if one.is_active)
        stops.update([one.id for one in tried if not one.is_active][:1])
        return plan._replace(stops=frozenset(stops))
