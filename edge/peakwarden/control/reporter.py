"""Puts what the controller has done into a Decision, with its figures and reasons."""

from collections.abc import Sequence
from dataclasses import replace

from peakwarden.config.schema.site import Site
from peakwarden.control.devices import reasons
from peakwarden.control.devices.device_set import DeviceSet
from peakwarden.control.forecast.drift import Drift
from peakwarden.control.forecast.projection import Projection
from peakwarden.control.foreman import Foreman
from peakwarden.control.level.chooser import Level
from peakwarden.model.cycle import Alarm, Decision, Method, Snapshot
from peakwarden.model.modes import MODES

_CONTROL_IS_OFF = "Control is off."


class Reporter:
    def __init__(self, site: Site, devices: DeviceSet) -> None:
        self._site, self._devices, self._zone = site, devices, site.zone
        self._foreman = Foreman()
        self._context: reasons.ReasonContext | None = None
        self._outputs: list[object] = []

    def decision(
        self,
        snapshot: Snapshot,
        projections: Sequence[Projection],
        method: Method,
        *,
        dry_run: bool,
        level: Level | None,
        last_kw: float | None,
        drift: Drift,
        alarms: tuple[Alarm, ...],
    ) -> Decision:
        """The totals are those of the window that ends first, and the reasons of the tightest."""
        usage, devices = snapshot.usage, self._devices
        first, tightest = next(iter(projections), None), _tightest(projections)
        limit = tightest.limit if tightest else snapshot.windows[0].limit
        self._context = context = reasons.ReasonContext(
            time=snapshot.time,
            zone=self._zone,
            interval_minutes=self._site.limit.interval_minutes,
            interval_end=(tightest.usage if tightest else usage).interval_end,
            limit_kw=limit and round(limit.at_level(self._site.limit.kw).limit_kw, 1),
            heading_kw=tightest.middle_kwh / tightest.hours if tightest else None,
            meter_lost=usage.meter_lost,
            dry_run=dry_run,
            ends_stops=MODES[snapshot.mode].ends_stops(dry_run),
            wall_offset_seconds=snapshot.wall_offset_seconds,
        )
        self._outputs = self._present_outputs()
        explained = devices.explain(context)
        projected_kwh = low_kwh = high_kwh = usage.used_kwh
        sheds, missing_kwh = method in ("milp", "trend"), -float("inf")
        if first:
            projected_kwh, (low_kwh, high_kwh) = first.middle_kwh, first.band_kwh
            if sheds and first.excess_kwh > 0:
                projected_kwh -= min(first.excess_kwh, devices.kwh_within(first.seconds_left))
        # The foreman is not called on an estimate.
        is_near = tightest and (tightest.excess_kwh > 0 or self._foreman.kw)
        if tightest and is_near and sheds and not usage.meter_lost:
            missing_kwh = tightest.excess_kwh - devices.kwh_within(tightest.seconds_left)
            if missing_kwh > 0:  # people see the present load, so the figure must hold if it stays
                missing_kwh += max(0.0, tightest.stay_kwh - tightest.middle_kwh)
        self._foreman.update(
            missing_kwh, context.interval_end - snapshot.time, int(context.interval_end)
        )
        shed_kw, manual_kw = sum(one.shed_kw for one in explained.values()), self._foreman.kw
        summary = reasons.summary(context, shed_kw, manual_kw)
        if not MODES[snapshot.mode].plans_stops:
            summary = f"{_CONTROL_IS_OFF} {summary}"
        forecast_kw = sum(
            d.saving_kw
            for d in devices.all
            if d.device.kind != "battery" and d not in devices.metered_caps
        )
        minutes_left = first.minutes_left if first else 1
        return Decision(
            time=snapshot.time,
            devices=explained,
            method=method,
            summary=summary,
            projected_kwh=projected_kwh,
            projected_low_kwh=low_kwh,
            projected_high_kwh=high_kwh,
            headroom_kw=-tightest.pressure_kw if tightest and tightest.limit else None,
            shed_kw=shed_kw,
            foreman_lamp=manual_kw > 0,
            manual_kw=manual_kw,
            base_kw=None if last_kw is None or not first else last_kw - forecast_kw,
            driving=not dry_run,
            alarms=alarms,
            kept_share=drift.surely_kept_share,
            minutes_left=minutes_left,
            level_reason=level.reason if level and limit else "",
            unstopped_kw=context.heading_kw,
            tightest_end=context.interval_end,
        )

    def adjusted(
        self, decision: Decision, seconds: float, projections: Sequence[Projection] | None
    ) -> Decision | None:
        """`seconds` after the decision; None if every output is as it was."""
        if (outputs := self._present_outputs()) == self._outputs or not self._context:
            return None
        self._outputs, context = outputs, self._context._replace(time=decision.time + seconds)
        if tightest := _tightest(projections or ()):
            heading_kw = tightest.middle_kwh / tightest.hours
            context = context._replace(
                heading_kw=heading_kw, interval_end=tightest.usage.interval_end
            )
        explained = self._devices.explain(context)
        shed_kw = sum(one.shed_kw for one in explained.values())
        is_off = decision.summary.startswith(_CONTROL_IS_OFF)
        summary = (
            decision.summary if is_off else reasons.summary(context, shed_kw, decision.manual_kw)
        )
        return replace(decision, devices=explained, shed_kw=shed_kw, summary=summary)

    def _present_outputs(self) -> list[object]:
        devices = self._devices
        return [
            *((one.guard.phase.in_stop, one.guard.phase.is_off) for one in devices.switched),
            *(one.setpoint_kw for one in devices.with_setpoint),
        ]


def _tightest(projections: Sequence[Projection]) -> Projection | None:
    return max(projections, key=lambda one: one.pressure_kw, default=None)
