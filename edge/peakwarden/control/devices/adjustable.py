"""A load that takes a cap: chargers, a boiler in steps, a drive."""

import math

from peakwarden.config.schema.site import Site
from peakwarden.control.devices import reasons
from peakwarden.control.devices.saved import SavedDevice
from peakwarden.control.devices.setpoint_load import TOLERANCE, SetpointLoad
from peakwarden.model.cycle import DeviceDecision, Phase, Snapshot
from peakwarden.wording.phrase import Phrase

_RESOLUTION = 0.002  # of the rating
_FAR_SHARE = 0.1  # of the rating: a cap this far above the demand is lifted
_DISOBEYS = Phrase("Left alone: it has not followed its setpoint.")


class AdjustableLoad(SetpointLoad):
    """With a sub-meter, a cap saves what the load would draw above it.

    Without one, it saves its share of `saving_kw`, which is learned from the main meter.
    """

    def __init__(self, site: Site, device_id: str) -> None:
        super().__init__(site, device_id)
        self._ranges = self.device.ranges_kw
        self._lowest_kw = self._ranges[0][0]
        self._demand_kw = 0.0
        self._sees_demand = False

    @property
    def off_share(self) -> float:
        return 0.0 if self._sees_demand else 1 - self.setpoint_kw / self.device.kw

    @property
    def wanted_kw(self) -> float:
        return self._demand_kw * self._sees_demand

    @property
    def own_kw(self) -> float:
        if self.measured_kw is not None:
            return self.measured_kw
        return self.wanted_kw if self._dry_run else min(self.wanted_kw, self.setpoint_kw)

    @property
    def shed_kw(self) -> float:
        return self._shed_at(self.setpoint_kw)

    def advance(self, seconds: float, snapshot: Snapshot, dry_run: bool) -> None:
        super().advance(seconds, snapshot, dry_run)
        self._sees_demand = self.id in snapshot.device_kw
        if (kw := self.measured_kw) is None:
            return
        tolerance_kw = TOLERANCE * self.device.kw
        if dry_run or not self.is_active:
            # It may still be rising after a cap was lifted.
            rises = not dry_run and self._seconds < self.device.response_seconds
            self._demand_kw = max(kw, self._demand_kw * rises)
            return
        if kw < 0.9 * self.setpoint_kw - 0.1 and self._seconds >= self.device.response_seconds:
            self._demand_kw = kw
        elif self.setpoint_kw > 0:  # it takes all that it may, so it wants more
            self._demand_kw = min(max(self._demand_kw, kw + tolerance_kw), self.device.kw)
        self._note_ignored(seconds, kw > 1.1 * self.setpoint_kw + tolerance_kw)

    def can_give_early(self, seconds: float) -> bool:
        return self.is_metered

    def rested_kwh(self, seconds: float) -> float:
        return self.most_kw * seconds / 3600

    def explain(self, context: reasons.ReasonContext) -> DeviceDecision:
        why = self.note or (_DISOBEYS if self._distrust_seconds else "")
        if not self.is_active:
            phase, reason = Phase.RUNNING, why or "Running at full power."
        else:
            verb = "Would be capped" if context.dry_run else "Capped"
            phase = Phase.CAPPED
            reason = f"{verb} at {self.setpoint_kw:.3g} kW: {reasons.cause(context)}."
        return DeviceDecision(phase, reason, self.shed_kw, setpoint_kw=self.setpoint_kw, why=why)

    def export(self) -> SavedDevice:
        return super().export() | SavedDevice(demand_kw=self._demand_kw)

    def restore(self, saved: SavedDevice, wall: float, seconds: float, *, released: bool) -> None:
        super().restore(saved, wall, seconds, released=released)
        self._demand_kw = min(saved.get("demand_kw", 0.0), self.device.kw)

    @property
    def _most_kw(self) -> float:
        return self._shed_at(self._lowest_kw)

    def _shed_at(self, cap_kw: float) -> float:
        if self._sees_demand:
            return max(0.0, self._demand_kw - cap_kw)
        return self.saving_kw * (1 - cap_kw / self.device.kw)

    def _setpoint_for(self, shed_kw: float, held_share: float, export_room_kw: float) -> float:
        rated_kw, present_kw = self.device.kw, self.setpoint_kw
        if self._sees_demand:
            kw = self._demand_kw - shed_kw
            is_far = shed_kw < -_FAR_SHARE * rated_kw and self.shed_kw <= 0
            kw = rated_kw if is_far else kw
        else:
            kw = rated_kw * (1 - shed_kw / self.saving_kw) if self.saving_kw else rated_kw
        if kw >= rated_kw:
            return rated_kw
        step_kw = _RESOLUTION * rated_kw
        low, high = max((one for one in self._ranges if one[0] <= kw), default=self._ranges[0])
        below_kw = max(low, min(high, round(math.floor(kw / step_kw) * step_kw, 3)))
        # Between two levels, keep the higher for as long as the lower can still make up for it.
        above_kw = next((low for low, _ in self._ranges if low > kw), math.inf)
        has_room = kw - below_kw > (above_kw - below_kw) * held_share
        return above_kw if above_kw <= present_kw and has_room else below_kw
