"""What adjustable loads and batteries share: a setpoint, and a check that it is followed."""

import math
from collections.abc import Iterator

from peakwarden.config.schema.site import Site
from peakwarden.control.devices.reasons import ReasonContext
from peakwarden.control.devices.saved import SavedDevice
from peakwarden.model.cycle import Alarm, DeviceDecision, Snapshot
from peakwarden.model.offers import Candidate, Horizon, Offer
from peakwarden.wording.phrase import Phrase

_IGNORED_SECONDS = 60.0
_RETRY_SECONDS = 3600.0
TOLERANCE = 0.05  # of the rating


class SetpointLoad:
    """`ask` is the only way to a new setpoint, and keeps the device's bounds."""

    memory_minutes = 0

    def __init__(self, site: Site, device_id: str) -> None:
        self.id, self.device = device_id, (device := site.devices[device_id])
        self._name = site.device_name(device_id)
        self.points_per_kwh, self.saving_kw, self.note = device.points_per_kwh, device.kw, ""
        self.setpoint_kw = device.neutral_kw
        self.measured_kw: float | None = None
        """From a sub-meter that has been read since the setpoint changed."""
        self.is_metered = any(meter.device == device_id for meter in site.meters.values())
        self._change_seconds = device.change_seconds
        self._seconds = math.inf
        """Since the setpoint changed."""
        self._dry_run, self._blind_seconds = False, 60.0
        self._ignored_seconds = self._distrust_seconds = 0.0

    @property
    def is_active(self) -> bool:
        return self.setpoint_kw != self.device.neutral_kw

    @property
    def off_share(self) -> float:
        return 0.0

    @property
    def own_kw(self) -> float:
        """The part of the site's power that is known to be its own, and so is not forecast."""
        raise NotImplementedError

    @property
    def wanted_kw(self) -> float:
        """What `own_kw` would be at the neutral setpoint."""
        raise NotImplementedError

    @property
    def shed_kw(self) -> float:
        raise NotImplementedError

    @property
    def withheld_kw(self) -> float:
        """What the site really draws less because of it."""
        if self._dry_run:
            return 0.0
        return self.wanted_kw - self.own_kw + self.off_share * self.saving_kw

    @property
    def is_counted_on(self) -> bool:
        return not (self.note or self._distrust_seconds)

    @property
    def wait_seconds(self) -> float:
        """Until the setpoint may change again."""
        return max(0.0, self._change_seconds - self._seconds)

    def advance(self, seconds: float, snapshot: Snapshot, dry_run: bool) -> None:
        self._dry_run = dry_run
        self._seconds += seconds
        self._distrust_seconds = max(0.0, self._distrust_seconds - seconds)
        sample = snapshot.device_kw.get(self.id)
        is_new = sample and (dry_run or sample.age_seconds < self._seconds)
        self.measured_kw = sample.value if sample and is_new else None

    def ask(
        self, shed_kw: float, seconds: float, blind_seconds: float, export_room_kw: float
    ) -> None:
        """Shed this much on average for `seconds`, or take more if negative, within the rules.

        It is asked again within `blind_seconds`. More than `export_room_kw` would be exported.
        """
        if not self.is_counted_on:
            self.release()
            return
        self._blind_seconds = blind_seconds
        held_seconds = max(self._change_seconds, blind_seconds) + self.device.response_seconds
        kw = self._setpoint_for(shed_kw, min(1.0, held_seconds / seconds), export_room_kw)
        if self.wait_seconds >= 1e-3:
            # Out of turn, it goes no further than a bound demands: towards neutral.
            neutral_kw = self.device.neutral_kw
            if not self._must_leave(kw, export_room_kw):
                return
            kw = sorted((self.setpoint_kw, kw, neutral_kw))[1]
        if kw != self.setpoint_kw:
            self.setpoint_kw, self._seconds = kw, 0.0

    def release(self) -> None:
        """The safe state never waits."""
        if self.is_active:
            self.setpoint_kw, self._seconds = self.device.neutral_kw, 0.0

    def kwh_within(self, seconds: float, delay: float = 0.0) -> float:
        if not self.is_counted_on:
            return 0.0
        slow = min(seconds, self.wait_seconds + self.device.response_seconds)
        kwh = (self._most_kw * (seconds - slow) + max(self.shed_kw, 0.0) * slow) / 3600
        return min(kwh, self._stored_kwh)

    def kwh_after(self, delay: float, seconds: float) -> float:
        """What it need not begin to give before `delay`, in a window that ends in `seconds`."""
        return min(self.most_kw * (seconds - delay) / 3600, self.kwh_within(seconds))

    def can_give_early(self, seconds: float) -> bool:
        """Whether little is lost if it gives what the window then does not need."""
        raise NotImplementedError

    def rested_kwh(self, seconds: float) -> float:
        raise NotImplementedError

    @property
    def most_kw(self) -> float:
        return self._most_kw if self.is_counted_on and self._stored_kwh > 0 else 0.0

    @property
    def can_shed(self) -> bool:
        return self.most_kw > 0

    def offer(self, horizon: Horizon, *, wanted_later: bool) -> Offer:
        if not (kwh := self.most_kw / 60):
            return Offer(
                0.0, {False: ((0, 0.0),)}, earlier_minutes=[{False: 0}] * (len(horizon.minutes) - 1)
            )
        *earlier, most = (self.kwh_within(60 * minutes) / kwh for minutes in horizon.minutes)
        later = min(self.rested_kwh(60 * horizon.later_minutes) / kwh, horizon.later_minutes)
        lines = [
            ((0, 0.0), (n, n * kwh * self.points_per_kwh))[: 1 + (n > 0)] for n in (most, later)
        ]
        stored = self._stored_kwh / kwh
        shared = stored if stored < most + later else None
        return Offer(kwh, {False: lines[0]}, lines[1], shared, [{False: n} for n in earlier])

    def candidate(self) -> Candidate:
        return Candidate(self.most_kw, self.device.priority, (), 0)

    def explain(self, context: ReasonContext) -> DeviceDecision:
        raise NotImplementedError

    def alarms(self) -> Iterator[Alarm]:
        if self._distrust_seconds:
            yield Alarm(
                f"setpoint_ignored:{self.id}",
                Phrase(
                    "{name} has not followed its setpoint, and is not counted on for an hour. "
                    "Check that it is set to take one, and the setpoint's address, `unit` and "
                    "sign",
                    name=self._name,
                ),
            )

    def export(self) -> SavedDevice:
        saved = SavedDevice(seconds=min(self._seconds, 86_400))
        if self.is_active:
            saved["setpoint_kw"], saved["kind"] = self.setpoint_kw, self.device.kind
        return saved

    def restore(self, saved: SavedDevice, wall: float, seconds: float, *, released: bool) -> None:
        self.setpoint_kw = saved.get("setpoint_kw", self.device.neutral_kw)
        self._seconds = saved.get("seconds", math.inf) + seconds
        is_its_own = saved.get("kind") == self.device.kind and self.device.takes(self.setpoint_kw)
        if released or not is_its_own:
            self.release()

    def _note_ignored(self, seconds: float, ignored: bool | None) -> None:
        """None where there is no evidence."""
        if ignored is not None:
            self._ignored_seconds = self._ignored_seconds + min(seconds, 60) if ignored else 0.0
        if self._ignored_seconds > _IGNORED_SECONDS + self.device.response_seconds:
            self._distrust()

    def _distrust(self) -> None:
        self._ignored_seconds, self._distrust_seconds = 0.0, _RETRY_SECONDS

    @property
    def _most_kw(self) -> float:
        raise NotImplementedError

    @property
    def _stored_kwh(self) -> float:
        return math.inf

    def _setpoint_for(self, shed_kw: float, held_share: float, export_room_kw: float) -> float:
        """A setpoint may have to stand for `held_share` of the time that `shed_kw` is for."""
        raise NotImplementedError

    def _must_leave(self, kw: float, export_room_kw: float) -> bool:
        """Whether the present setpoint has become one that breaks a bound. `kw` is wished."""
        return False
