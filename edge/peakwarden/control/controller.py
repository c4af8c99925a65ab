"""The controller that the service, the simulator and the tests all share.

snapshot -> observer -> outlook -> planner -> guards -> decision
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from peakwarden.control import reasons
from peakwarden.control.cycle import Alarm, Decision, Phase, Snapshot, Span
from peakwarden.control.guard import Guard
from peakwarden.control.observer import Observer
from peakwarden.control.outlook import Lookout, Outlook
from peakwarden.control.planner import Plan, Planner
from peakwarden.site.model import Site

_HELD = (Phase.WARNING, Phase.STOPPED)
_OFF = (Phase.STOPPED, Phase.AWAITING_RESTART)
_RUNNING_SHARE = 0.2  # of the rating: a sub-meter above this says that the device runs
_HOLD_MEMORY_MINUTES = 10.0


class Controller:
    def __init__(
        self, site: Site, *, forecast_bias: float = 0.0, instant_restarts: bool = False
    ) -> None:
        """The options are for studies: a skewed forecast, and people who restart at once."""
        self._site = site
        self._instant_restarts = instant_restarts
        self._guards = {key: Guard(device, site.zone) for key, device in site.devices.items()}
        self._observer = Observer(site)
        self._lookout = Lookout(site, self._observer, forecast_bias)
        self._planner = Planner(site, list(self._guards.values()), self._observer, self._lookout)
        self._pretending = site.control.mode == "monitor"
        self._pretended = (0, 0.0)  # interval start, and the kWh that its stops would have saved
        self._usual_shed_kw = 0.0

    def decide(self, snapshot: Snapshot) -> Decision:
        """Call once every 60 monotonic seconds: the device rules count these calls."""
        self._take_in(snapshot)
        now = round(snapshot.time / 60)
        outlook = self._outlook(snapshot)
        notes = [self._why_left_alone(device_id, snapshot) for device_id in self._guards]
        plan = self._plan(snapshot, outlook, [bool(note) for note in notes])
        for guard, stop, note in zip(self._guards.values(), plan.stops, notes, strict=True):
            wanted = bool(stop) and not note and guard.phase is not Phase.AWAITING_RESTART
            guard.step(now, wanted, restarts_at_once=self._pretending or self._instant_restarts)
        decision = self._explain(snapshot, outlook, plan, notes)
        self._note(snapshot, decision)
        return decision

    def remember(self, rows: Iterable[tuple[int, float]]) -> None:
        """Give the forecast its history: (minute start, the site's kW with no device stopped)."""
        self._observer.history.extend((int(start // 60), kw) for start, kw in rows)

    def take_learned(self) -> list[tuple[int, float]]:
        """The rows for `remember` that are new since the last call."""
        return self._observer.take_learned()

    def export(self) -> dict[str, Any]:
        """Everything but the history that must survive a restart, as JSON values."""
        return {
            "devices": {key: guard.export() for key, guard in self._guards.items()},
            "savings": self._observer.savings.export(),
            "drift": self._lookout.drift.export(),
            "pretending": self._pretending,
            "pretended": list(self._pretended),
            "usual_shed_kw": round(self._usual_shed_kw, 3),
        }

    def restore(
        self, data: dict[str, Any], now: float, seconds_since_decision: float | None
    ) -> None:
        """Devices that are new start afresh. After under 60 s, a running stop goes on."""
        elapsed = seconds_since_decision
        missed = None if elapsed is None or elapsed < 0 else int(elapsed // 60)
        for key, guard in self._guards.items():
            if key in data["devices"]:
                guard.restore(data["devices"][key], int(now // 60) + 1, missed)
        self._observer.savings.restore(data["savings"])
        if "drift" in data:
            self._lookout.drift.restore(data["drift"])
        self._pretending = bool(data["pretending"])
        self._pretended = (int(data["pretended"][0]), float(data["pretended"][1]))
        self._usual_shed_kw = float(data["usual_shed_kw"])
        self._observer.note_off(now - (elapsed or 0) if missed == 0 else now, self._really_off())

    def _take_in(self, snapshot: Snapshot) -> None:
        self._observer.follow_clock(snapshot.time)
        if snapshot.span:
            self._observer.observe(snapshot.span)
        for key, guard in self._guards.items():
            if guard.phase is Phase.AWAITING_RESTART and (
                key in snapshot.restarted
                or _shows_running(snapshot.span, key, guard, snapshot.time)
            ):
                guard.confirm_restart()
        # Real and pretended stops never mix: those of the old mode end first.
        if snapshot.mode != "off" and not any(g.phase in _HELD for g in self._guards.values()):
            self._pretending = snapshot.mode == "monitor"

    def _outlook(self, snapshot: Snapshot) -> Outlook | None:
        start, pretended_kwh = self._pretended
        credited = self._pretending and start == snapshot.account.interval_start
        outlook = self._lookout.outlook(snapshot, pretended_kwh if credited else 0.0)
        if outlook is None:
            return None
        # A machine that nobody has restarted is expected to stand as long again.
        standing_kwh = sum(
            kw * min(guard.minutes, outlook.minutes_left - 1) / 60
            for guard, kw in zip(self._guards.values(), self._observer.savings.kw, strict=True)
            if guard.phase is Phase.AWAITING_RESTART
        )
        if standing_kwh:
            return replace(outlook, totals_kwh=outlook.totals_kwh - standing_kwh)
        return outlook

    def _why_left_alone(self, device_id: str, snapshot: Snapshot) -> str:
        if device_id in snapshot.keep_running:
            return "Kept running on request."
        if device_id in snapshot.unreachable and not self._pretending:
            return "Left alone: its relay does not answer."
        return ""

    def _plan(self, snapshot: Snapshot, outlook: Outlook | None, barred: list[bool]) -> Plan:
        wanted_mode = "monitor" if self._pretending else "control"
        if snapshot.ceiling is None or snapshot.mode != wanted_mode:
            return self._planner.idle()
        policy = self._site.control.meter_loss if snapshot.account.meter_lost else None
        if policy == "release":
            return self._planner.idle("release")
        if policy == "hold":
            return self._planner.hold(round(snapshot.time / 60), self._usual_shed_kw - 0.5, barred)
        if outlook is None:
            return self._planner.idle()
        return self._planner.plan(snapshot, outlook, barred)

    def _explain(
        self, snapshot: Snapshot, outlook: Outlook | None, plan: Plan, notes: list[str]
    ) -> Decision:
        account, ceiling, history = snapshot.account, snapshot.ceiling, self._observer.history
        situation = reasons.Situation(
            time=snapshot.time,
            zone=self._site.zone,
            interval_minutes=self._site.limit.interval_minutes,
            interval_end=account.interval_end,
            limit_kw=ceiling.limit_kw if ceiling else None,
            heading_kw=outlook.middle_kwh / outlook.hours if outlook else None,
            blind=account.meter_lost,
            pretend=self._pretending,
        )
        savings_kw = self._observer.savings.kw.tolist()
        devices = {
            key: reasons.explain(guard, situation, kw, note)
            for (key, guard), kw, note in zip(self._guards.items(), savings_kw, notes, strict=True)
        }
        shed_kw = sum(device.saving_kw for device in devices.values() if device.off)
        projected_kwh, band_kwh = account.used_kwh, (account.used_kwh, account.used_kwh)
        headroom_kw, manual_kw = None, 0.0
        if outlook:
            projected_kwh, band_kwh = outlook.middle_kwh, outlook.band_kwh
        if outlook and ceiling:
            excess_kwh = outlook.middle_kwh - ceiling.limit_kw * outlook.hours
            headroom_kw = -excess_kwh * 60 / outlook.minutes_left
            if excess_kwh > 0 and plan.most_kwh is not None:
                projected_kwh -= min(excess_kwh, plan.most_kwh)
                # Nobody is sent running on a guess.
                if not account.meter_lost:
                    manual_kw = max(0.0, excess_kwh - plan.most_kwh) * 60 / outlook.minutes_left
        summary = reasons.summary(situation, shed_kw, manual_kw)
        return Decision(
            time=snapshot.time,
            devices=devices,
            method=plan.method,
            summary=f"Control is off. {summary}" if snapshot.mode == "off" else summary,
            projected_kwh=projected_kwh,
            projected_low_kwh=band_kwh[0],
            projected_high_kwh=band_kwh[1],
            headroom_kw=headroom_kw,
            shed_kw=shed_kw,
            foreman_lamp=manual_kw > 0,
            manual_kw=manual_kw,
            base_kw=history.recent_kw(1) - sum(savings_kw) if history else None,
            driving=not self._pretending,
            alarms=tuple(self._alarms()),
            kept_share=self._lookout.drift.kept_share(0.0, outlook.minutes_left if outlook else 1),
        )

    def _note(self, snapshot: Snapshot, decision: Decision) -> None:
        self._observer.note_off(snapshot.time, self._really_off())
        start = snapshot.account.interval_start
        if self._pretending:
            before_kwh = self._pretended[1] if self._pretended[0] == start else 0.0
            self._pretended = (start, before_kwh + decision.shed_kw / 60)
        if not snapshot.account.meter_lost:
            self._usual_shed_kw += (decision.shed_kw - self._usual_shed_kw) / _HOLD_MEMORY_MINUTES

    def _really_off(self) -> list[bool]:
        return [guard.phase in _OFF and not self._pretending for guard in self._guards.values()]

    def _alarms(self) -> Iterator[Alarm]:
        if failure := self._planner.solver_failure:
            yield Alarm("solver", f"The solver failed ({failure}), so the trend rule stands in.")
        for key in sorted(self._observer.savings.without_effect):
            yield Alarm(
                f"no_effect:{key}",
                f"Stopping {self._site.device_name(key)} saved nothing: it is idle, its lamp is "
                "ignored or its contactor is stuck. Other devices are stopped in its place.",
            )


def _shows_running(span: Span | None, device_id: str, guard: Guard, time: float) -> bool:
    if span is None or device_id not in span.device_kwh or span.end <= span.start:
        return False
    # A late reading may still show the power from before the stop.
    stopped_at = time - 60 * (guard.minutes + guard.last_stop)
    kw = span.device_kwh[device_id] * 3600 / (span.end - span.start)
    return span.start >= stopped_at and kw > _RUNNING_SHARE * guard.device.kw
