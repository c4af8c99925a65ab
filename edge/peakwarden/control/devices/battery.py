"""A battery. A positive setpoint charges it."""

import math
from collections.abc import Iterator

from peakwarden.config.schema.site import Site
from peakwarden.control.devices import reasons
from peakwarden.control.devices.setpoint_load import TOLERANCE, SetpointLoad
from peakwarden.model.cycle import Alarm, DeviceDecision, Phase, Snapshot
from peakwarden.wording.phrase import Phrase

_RESOLUTION = 0.002  # of the rating
_NEAR_EMPTY_PERCENT = 5.0  # a battery's own controls may hold it back there
_TRIAL_PERCENT = 5.0  # this much, ordered in or out, must show in the state of charge
_FULL_PERCENT = 99.9
_UNKNOWN_SECONDS = 90.0
_CHARGES = Phrase("It takes only what the limit leaves.")
_CHARGE_UNKNOWN = Phrase("Idle: its state of charge is unknown.")
_DISOBEYS = Phrase("Idle: it has not followed its setpoint.")


class Battery(SetpointLoad):
    memory_minutes = 1440

    def __init__(self, site: Site, device_id: str) -> None:
        super().__init__(site, device_id)
        assert self.device.kwh
        self._kwh_per_percent = self.device.kwh / 100
        self._charge_kw = self.device.charge_kw or self.device.kw
        self._interval_kwh = self.device.kw * site.limit.interval_minutes / 60
        self.percent: float | None = None
        """None while its state of charge is unknown."""
        self._reported: float | None = None
        self._unknown_seconds = self._ordered_percent = self._seen_percent = 0.0

    @property
    def wanted_kw(self) -> float:
        """A battery that does not obey may be under another controller."""
        return self.own_kw if self._distrust_seconds or self._dry_run else 0.0

    @property
    def own_kw(self) -> float:
        if self.measured_kw is not None:
            return self.measured_kw
        return 0.0 if self._dry_run else self.setpoint_kw

    @property
    def shed_kw(self) -> float:
        return -self.setpoint_kw + 0.0

    @property
    def is_counted_on(self) -> bool:
        return self.percent is not None and super().is_counted_on

    def advance(self, seconds: float, snapshot: Snapshot, dry_run: bool) -> None:
        was_dry_run = self._dry_run
        super().advance(seconds, snapshot, dry_run)
        kw = self.setpoint_kw if dry_run else self.own_kw
        moved = kw * (self.device.efficiency if kw > 0 else 1) * seconds / 3600
        moved /= self._kwh_per_percent
        sample = snapshot.charge_percent.get(self.id)
        self._unknown_seconds = 0.0 if sample else self._unknown_seconds + seconds
        if dry_run or snapshot.mode != "control" or not sample or self._reported is None:
            self._ordered_percent = self._seen_percent = 0.0
        elif self.is_metered:
            self._check_power(seconds)
        else:
            self._check_charge(moved, sample.value - self._reported, sample.age_seconds <= seconds)
        if sample is None:
            self.percent = self._reported = None
        elif self.percent is None or (
            not dry_run and (was_dry_run or sample.value != self._reported)
        ):
            self.percent = self._reported = sample.value
        else:  # between the steps of a slow or coarse report
            self.percent = min(max(self.percent + moved, 0.0), 100.0)

    def kwh_after(self, delay: float, seconds: float) -> float:
        """Only its power counts: spending its charge sooner makes it no larger."""
        return self.device.kw * (seconds - delay) / 3600

    def can_give_early(self, seconds: float) -> bool:
        """If it has more charge than the window can use, and no long peak is draining it."""
        spent_kwh = (100 - (self.percent or 0.0)) * self._kwh_per_percent
        is_rested = spent_kwh < self._interval_kwh
        return is_rested and self._stored_kwh > self.most_kw * seconds / 3600 > 0

    def rested_kwh(self, seconds: float) -> float:
        usable_kwh = (100 - self.device.reserve_percent) * self._kwh_per_percent
        return min(self.device.kw * seconds / 3600, usable_kwh) * self.is_counted_on

    def explain(self, context: reasons.ReasonContext) -> DeviceDecision:
        kw, would = self.setpoint_kw, context.dry_run
        why = self.note or (_DISOBEYS if self._distrust_seconds else "")
        if kw < 0:
            verb = "Would give" if would else "Gives"
            phase, reason = Phase.DISCHARGING, f"{verb} {-kw:.3g} kW: {reasons.cause(context)}."
        elif kw > 0:
            verb = "Would charge" if would else "Charges"
            phase, reason = Phase.CHARGING, f"{verb} at {kw:.3g} kW, which the limit leaves."
            why = _CHARGES
        else:
            why = _CHARGE_UNKNOWN if self.percent is None else why
            phase, reason = Phase.RUNNING, why or "Idle."
        percent = None if self.percent is None else round(self.percent, 1)
        return DeviceDecision(
            phase, reason, self.shed_kw, setpoint_kw=kw, charge_percent=percent, why=why
        )

    def alarms(self) -> Iterator[Alarm]:
        yield from super().alarms()
        if (soc := self.device.soc) and self._unknown_seconds > _UNKNOWN_SECONDS:
            yield Alarm(
                f"soc_lost:{self.id}",
                Phrase(
                    "{name} has no fresh state of charge from 0 to 100 %, so it idles and is not "
                    "counted on. Check its {address}, and `path` and `scale` under `soc`",
                    name=self._name,
                    address=soc.address,
                ),
            )

    def _check_charge(self, ordered_percent: float, seen_percent: float, is_new: bool) -> None:
        """Without a sub-meter. A battery may refuse to charge, but must not fall instead."""
        if not self._ordered_percent:  # what it loses while idle is no evidence
            self._seen_percent = 0.0
        self._ordered_percent += ordered_percent
        self._seen_percent += seen_percent
        if is_new and abs(self._ordered_percent) > _TRIAL_PERCENT:
            share = self._seen_percent / self._ordered_percent
            # A leap far beyond the order is the battery correcting its own count.
            if -3 < share < (0.25 if self._ordered_percent < 0 else -0.25):
                self._distrust()
                self.percent = None
            self._ordered_percent = self._seen_percent = 0.0

    def _check_power(self, seconds: float) -> None:
        percent, kw = self.percent, self.measured_kw
        if percent is None or kw is None:
            return
        tolerance_kw = TOLERANCE * self.device.kw + 0.3 * abs(self.setpoint_kw)
        has_charge = percent > self.device.reserve_percent + _NEAR_EMPTY_PERCENT
        is_ordered = -self.setpoint_kw > tolerance_kw and has_charge
        takes_too_much = kw > max(self.setpoint_kw, -math.inf if is_ordered else 0) + tolerance_kw
        gives_too_much = kw < min(self.setpoint_kw, 0) - tolerance_kw
        ignored = takes_too_much or gives_too_much
        self._note_ignored(seconds, ignored if ignored or is_ordered else None)

    @property
    def _most_kw(self) -> float:
        return self.device.kw

    @property
    def _stored_kwh(self) -> float:
        above_percent = (self.percent or 0.0) - self.device.reserve_percent
        return max(0.0, above_percent) * self._kwh_per_percent

    def _charge_bound_kw(self) -> float:
        if not self.is_counted_on or self.percent is None or self.percent >= _FULL_PERCENT:
            return 0.0
        room_kwh = (100 - self.percent) * self._kwh_per_percent / self.device.efficiency
        return min(self._charge_kw, room_kwh * 3600 / self._blind_seconds)

    def _discharge_bound_kw(self, export_room_kw: float) -> float:
        lasting_kw = self._stored_kwh * 3600 / (self._blind_seconds + self.device.response_seconds)
        return max(0.0, min(self.device.kw, export_room_kw, lasting_kw))

    def _setpoint_for(self, shed_kw: float, held_share: float, export_room_kw: float) -> float:
        step_kw = _RESOLUTION * self.device.kw
        kw = math.floor(min(-shed_kw, self._charge_bound_kw()) / step_kw + 1e-9) * step_kw
        lowest_kw = -math.floor(self._discharge_bound_kw(export_room_kw) * 1000) / 1000
        return round(max(kw, lowest_kw), 3) + 0.0  # never -0.0

    def _must_leave(self, kw: float, export_room_kw: float) -> bool:
        charges_too_much = self.setpoint_kw > max(kw, 0.0)
        return charges_too_much or -self.setpoint_kw > self._discharge_bound_kw(export_room_kw)
