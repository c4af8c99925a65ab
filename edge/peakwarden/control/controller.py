"""The controller that the service, the simulator and the tests all share.

snapshot -> observer -> level -> projections -> plan -> guards and setpoints -> decision

`decide` goes all the way, once a minute. `adjust` keeps the forecast and corrects the plan.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NotRequired

import numpy as np
from typing_extensions import TypedDict

from peakwarden.config.schema.site import Site
from peakwarden.control.devices.device_set import DeviceSet
from peakwarden.control.devices.saved import SavedDevice
from peakwarden.control.forecast.drift import Drift, SavedDrift
from peakwarden.control.forecast.forecaster import Forecaster
from peakwarden.control.forecast.history import LoadHistory
from peakwarden.control.forecast.observer import Observer
from peakwarden.control.forecast.projection import Besides, Projection, Projector
from peakwarden.control.forecast.savings import SavedShares
from peakwarden.control.forecast.timeline import mean
from peakwarden.control.level.chooser import Level, LevelChooser
from peakwarden.control.planner import Plan
from peakwarden.control.reporter import Reporter
from peakwarden.control.steering import Steering
from peakwarden.model.cycle import Alarm, Decision, Snapshot
from peakwarden.model.limits import DemandLimit
from peakwarden.model.modes import MODES
from peakwarden.wording.phrase import Phrase

_HOLD_MEMORY_MINUTES = 10.0
_RESIZE_FACTOR = 1.5
_LEAST_SIZE_KW = 10.0


class SavedController(TypedDict):
    devices: dict[str, SavedDevice]
    savings: SavedShares
    drift: NotRequired[SavedDrift]
    sub_meter_doubt: NotRequired[dict[str, float]]
    pretending: bool
    """Whether it is a dry run."""
    pretended: tuple[int, float]
    """An interval's start, and the kWh that a dry run would have saved in it."""
    usual_shed_kw: float
    seconds_after_decision: NotRequired[float]
    """When the devices' state is from."""
    wanted_profile_kw: NotRequired[list[float]]


class Controller:
    def __init__(
        self,
        site: Site,
        forecaster: Forecaster | None = None,
        *,
        forecast_bias: float = 0.0,
        instant_restarts: bool = False,
    ) -> None:
        """`forecaster` is a former controller's, with its history.

        The options are for studies: a skewed forecast, and people who restart at once.
        """
        self._site, self._bias, self._instant_restarts = site, forecast_bias, instant_restarts
        self._devices = DeviceSet(site)
        self.forecaster = forecaster or Forecaster(LoadHistory(), site.zone, site.limit.kw)
        self._scale_to(self.forecaster.scale_kw if site.limit.is_auto else site.limit.kw)
        self._reporter = Reporter(site, self._devices)
        self._dry_run = MODES[site.control.mode].drives_outputs is False
        self._usual_shed_kw = 0.0
        self._now: float | None = None
        self._decided_at = 0.0
        self._latest: Snapshot | None = None
        self._plan = Plan("idle")
        self._decision: Decision | None = None
        self._has_setpoints_in_force = False
        self._projections: list[Projection] = []
        self.level: Level | None = None
        self.due = math.inf
        """When `adjust` must be called at the latest, on the monotonic clock."""
        self.calm_kw = -math.inf
        """A reading below this needs no `adjust`."""

    def decide(self, snapshot: Snapshot) -> Decision:
        """Call once a minute."""
        self._resize_if_due(snapshot)
        self._observe(snapshot)
        devices, usage = self._devices, snapshot.usage
        # Real and dry-run stops never mix: those of the old mode end first. Only a decision
        # tells the outputs which they are.
        drives = MODES[snapshot.mode].drives_outputs
        if drives is not None and not any(one.is_active for one in devices.all):
            self._dry_run = not drives
        for one, kw in zip(devices.all, self._observer.savings.kw.tolist(), strict=True):
            one.saving_kw = kw
        if devices.metered_caps:
            self._levels.note_wanted(snapshot.time, devices.wanted_kw)
        self._decided_at = snapshot.monotonic
        self._projections = self._project(snapshot)
        self._plan = self._make_plan(snapshot)
        self._act(snapshot, self._projections)
        is_idle = self._plan.method == "idle" and self.due == math.inf
        self.calm_kw = self._steering.calm_kw(snapshot, self._projections) if is_idle else -math.inf
        decision = self._decision = self._reporter.decision(
            snapshot,
            self._projections,
            self._plan.method,
            dry_run=self._dry_run,
            level=self.level,
            last_kw=self._observer.history.recent_kw(1) if self._observer.history else None,
            drift=self._projector.drift,
            alarms=tuple(self._alarms()),
        )
        if not usage.meter_lost:
            self._usual_shed_kw += (decision.shed_kw - self._usual_shed_kw) / _HOLD_MEMORY_MINUTES
        return decision

    def adjust(self, snapshot: Snapshot) -> Decision | None:
        """Call at each reading between decisions, and when `due`. None if no output changes."""
        is_new, projections, self.calm_kw = self._observe(snapshot), None, -math.inf
        if (decision := self._decision) is None:
            self.due = math.inf
            return self._resume(snapshot) if is_new and self._has_setpoints_in_force else None
        if is_new and self._projections and self._steers(snapshot):
            projections = self._projector.renew(snapshot, self._projections, self._besides())
            if self._site.control.strategy == "milp" and self._plan.method != "trend":
                limited = [one for one in projections if one.limit]
                self._plan = self._steering.correct(snapshot, self._plan, limited)
        self._act(snapshot, projections)
        seconds = snapshot.monotonic - self._decided_at
        if changed := self._reporter.adjusted(decision, seconds, projections):
            self._decision = changed
        return changed

    def remember(self, rows: Iterable[tuple[int, float]]) -> None:
        """Give the forecast its history: (minute start, the site's kW with no device stopped)."""
        self._observer.history.extend((int(start // 60), kw) for start, kw in rows)
        self._resize_if_due(None)

    def forget_since(self, time: float) -> None:
        """What was measured from then on has proved wrong."""
        self._observer.forget_since(time)
        self._projector.drift = Drift(self.forecaster.scale_kw)

    def take_learned(self) -> list[tuple[int, float]]:
        """The rows for `remember` that are new since the last call."""
        learned = self._observer.learned
        return [learned.popleft() for _ in range(len(learned))]

    def export(self) -> SavedController:
        """Everything but the history that must survive a restart."""
        pretended, now = (0, 0.0), self._now
        if self._latest and now is not None and self._dry_run:
            seconds = self._latest.time - (start := self._latest.usage.interval_start)
            pretended = (
                start,
                mean(self._projector.credit_kw, now - seconds, now) * seconds / 3600,
            )
        saved = SavedController(
            devices={one.id: one.export() for one in self._devices.all},
            savings=self._observer.savings.export(),
            drift=self._projector.drift.export(),
            sub_meter_doubt=self._observer.savings.sub_meters.export(),
            pretending=self._dry_run,
            pretended=pretended,
            usual_shed_kw=round(self._usual_shed_kw, 3),
            seconds_after_decision=0.0 if now is None else round(now - self._decided_at, 3),
        )
        if self._devices.metered_caps:
            saved["wanted_profile_kw"] = [round(kw, 3) for kw in self._levels.wanted_profile_kw]
        return saved

    def restore(
        self,
        saved: SavedController,
        wall: float,
        monotonic: float,
        seconds: float,
        *,
        released: bool,
    ) -> None:
        """Go on `seconds` after the last decision. Devices that are new start afresh."""
        self._now, self._decided_at = monotonic, monotonic - seconds
        away = max(0.0, seconds - saved.get("seconds_after_decision", 0.0))
        for key in saved["devices"].keys() & self._devices.by_id.keys():
            self._devices.by_id[key].restore(saved["devices"][key], wall, away, released=released)
        self._restore_learning(saved)
        self._dry_run, self._usual_shed_kw = saved["pretending"], saved["usual_shed_kw"]
        start, kwh = saved["pretended"]
        if kwh and (before := wall - away - start) > 0:
            self._projector.credit_kw.set(monotonic - away - before, kwh * 3600 / before)
        self._plan = Plan("idle", frozenset(d.id for d in self._devices.switched if d.is_active))
        self._note_state(monotonic if released else monotonic - seconds)
        self._has_setpoints_in_force = bool(self._devices.with_setpoint) and not released

    def restore_device(self, device_id: str, saved: SavedDevice, wall: float, since: float) -> None:
        """For one that is back in the site file, and was released when it left."""
        self._devices.by_id[device_id].restore(saved, wall, max(0.0, wall - since), released=True)

    def _resume(self, snapshot: Snapshot) -> Decision:
        """After a reload, setpoints cannot wait for the minute. It stands in for the last one."""
        decided_at, decision = self._decided_at, self.decide(snapshot)
        self._decided_at = decided_at
        self._decision = replace(decision, time=decision.time - snapshot.monotonic + decided_at)
        return self._decision

    def _scale_to(self, scale_kw: float) -> None:
        site, devices = self._site, self._devices
        self.forecaster = forecaster = self.forecaster.for_site(site.zone, scale_kw)
        self._observer = observer = Observer(site, forecaster.history, scale_kw)
        self._projector = projector = Projector(site, observer, forecaster, self._bias)
        self._levels = LevelChooser(site, devices, forecaster)
        self._steering = Steering(site, devices, observer, forecaster, projector, self._levels)

    def _resize_if_due(self, snapshot: Snapshot | None) -> None:
        """Without a fixed limit, the site's size is its highest quarter-hour."""
        history = self.forecaster.history
        is_due = not snapshot or len(history) < 30 or snapshot.time % 900 < 60
        if not (self._site.limit.is_auto and history and is_due):
            return
        starts = np.arange(history.start, history.end, 15)
        size_kw = max(float(history.mean_kw(starts, starts + 15).max()), _LEAST_SIZE_KW)
        if not 1 / _RESIZE_FACTOR < size_kw / self.forecaster.scale_kw < _RESIZE_FACTOR:
            saved, former = self.export(), self._observer
            self.forecaster = Forecaster(history, self._site.zone, size_kw)
            self._scale_to(size_kw)
            saved.pop("drift")  # its doubt was in proportion to the former size
            self._restore_learning(saved)
            observer = self._observer
            observer.offs, observer.own_kw, observer.learned = (
                former.offs,
                former.own_kw,
                former.learned,
            )

    def _restore_learning(self, saved: SavedController) -> None:
        self._observer.savings.sub_meters.restore(saved.get("sub_meter_doubt", {}))
        self._observer.savings.restore(saved["savings"])
        if "drift" in saved:
            self._projector.drift.restore(saved["drift"])
        if len(profile := saved.get("wanted_profile_kw", ())) == 24:
            self._levels.wanted_profile_kw = list(profile)

    def _observe(self, snapshot: Snapshot) -> bool:
        devices, before = self._devices, snapshot.monotonic if self._now is None else self._now
        # A sub-meter's reading tells of the time since the setpoints were last moved.
        since = before - (1e-3 if self._latest else 3600)
        self._now, self._latest = snapshot.monotonic, snapshot
        devices.advance(max(0.0, snapshot.monotonic - before), snapshot, self._dry_run)
        self._observer.own_kw.set(since, sum(one.own_kw for one in devices.with_setpoint))
        if MODES[snapshot.mode].ends_stops(self._dry_run):
            self._plan = Plan("idle")
            for one in devices.switched:
                one.guard.cancel_warning()
        return self._observer.observe(snapshot)

    def _besides(self) -> Besides:
        waiting = [(d.saving_kw, d.guard.seconds) for d in self._devices.switched if d.waits]
        return Besides(self._devices.wanted_kw, waiting)

    def _project(self, snapshot: Snapshot) -> list[Projection]:
        limits, history = [window.limit for window in snapshot.windows], self._observer.history
        present_kw = history.recent_kw(1) if history else self._observer.present_kw
        first = next(filter(None, limits), None)
        if present_kw is None:
            return []
        if first:
            self.level = self._levels.choose(snapshot, first, present_kw)
        projections = self._projector.project(snapshot, self._at_level(limits), self._besides())
        if first and self.level and first.lowest_kw is not None:
            for one in projections:
                if one.excess_kwh > 0:
                    kw = (one.middle_kwh - self._devices.kwh_within(one.seconds_left)) / one.hours
                    reason = Phrase("The devices cannot hold less in this interval.")
                    forced = Level(first.at_level(kw).limit_kw, reason)
                    self.level = max(self.level, forced, key=lambda level: level.kw)
            pairs = zip(projections, self._at_level(limits), strict=True)
            projections = [one._replace(limit=limit) for one, limit in pairs]
        return projections

    def _at_level(self, limits: list[DemandLimit | None]) -> list[DemandLimit | None]:
        kw, gives_way = (self.level.kw, bool(self.level.reason)) if self.level else (0.0, False)
        first = next(filter(None, limits), None)
        return [
            limit._replace(limit_kw=max(limit.limit_kw, kw * first.weight / limit.weight))
            if first and limit and limit.lowest_kw is None and gives_way
            else limit and limit.at_level(kw, first)
            for limit in limits
        ]

    def _steers(self, snapshot: Snapshot) -> bool:
        rules, policy = MODES[snapshot.mode], self._site.control.meter_loss
        is_blind = snapshot.usage.meter_lost and policy != "forecast"
        return rules.plans_stops and rules.drives_outputs != self._dry_run and not is_blind

    def _make_plan(self, snapshot: Snapshot) -> Plan:
        if self._steers(snapshot):
            limited = [one for one in self._projections if one.limit]
            return (
                self._steering.plan(snapshot, limited, self._dry_run) if limited else Plan("idle")
            )
        rules = MODES[snapshot.mode]
        is_billed = any(window.limit for window in snapshot.windows)
        if not (is_billed and rules.plans_stops and rules.drives_outputs != self._dry_run):
            return Plan("idle")
        if self._site.control.meter_loss == "release":
            return Plan("release")
        return self._steering.planner.by_priority(self._usual_shed_kw - 0.5, "hold")

    def _act(self, snapshot: Snapshot, projections: list[Projection] | None) -> None:
        """Without `projections`, the setpoints stay."""
        devices, plan, now = self._devices, self._plan, snapshot.monotonic
        wait = devices.switch(plan.stops, snapshot.held, self._dry_run, self._instant_restarts)
        self.due = now + max(wait, 0.0)
        self._note_state(now)
        if not devices.with_setpoint:
            return
        if projections and self._steers(snapshot):
            limited = [one for one in projections if one.limit]
            limit_kw = min(
                (p.budget_kwh / p.hours for p in limited), default=self.forecaster.scale_kw
            )
            self._steering.pace(snapshot, plan, limited, limit_kw)
        elif projections is not None or not self._steers(snapshot):
            for one in devices.with_setpoint:
                kw = plan.setpoint_kw.get(one.id) if plan.method == "hold" else None
                one.release() if kw is None else one.ask(kw, 60.0, 60.0, 0.0)
        self._note_state(now)

    def _note_state(self, since: float) -> None:
        devices = self._devices
        self._observer.offs.set(
            since, tuple(one.off_share * (not self._dry_run) for one in devices.all)
        )
        shed_kw = 0.0
        if self._dry_run:
            shed_kw = sum(one.off_share * one.saving_kw for one in devices.switched)
            shed_kw += sum(one.shed_kw for one in devices.with_setpoint)
        self._projector.credit_kw.set(since, shed_kw)

    def _alarms(self) -> Iterator[Alarm]:
        if failure := self._steering.planner.solver_failure:
            yield Alarm(
                "solver",
                Phrase(
                    "The solver failed ({failure}), so the trend rule stands in.", failure=failure
                ),
            )
        yield from self._observer.savings.sub_meters.alarms()
        for one in self._devices.with_setpoint:
            yield from one.alarms()
        for key in sorted(self._observer.savings.without_effect):
            cause = Phrase("it is idle, its lamp is ignored or its contactor is stuck")
            if not self._site.devices[key].is_switched:
                cause = Phrase("it is idle, or does not follow its setpoint")
            yield Alarm(
                f"no_effect:{key}",
                Phrase(
                    "Stopping {name} saved nothing: {cause}. Other devices are stopped in its "
                    "place.",
                    name=self._site.device_name(key),
                    cause=cause,
                ),
            )
