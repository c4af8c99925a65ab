"""What the controller needs of a device, whatever its kind."""

from typing import Protocol

from peakwarden.config.schema.devices import Device
from peakwarden.control.devices.reasons import ReasonContext
from peakwarden.control.devices.saved import SavedDevice
from peakwarden.model.cycle import DeviceDecision, Snapshot
from peakwarden.model.offers import Candidate, Horizon, Offer


class Resource(Protocol):
    id: str
    device: Device
    points_per_kwh: float
    saving_kw: float
    """What it saves when it gives all that it can. The controller sets what has been learned."""
    memory_minutes: int
    """For how long what it gives now takes from what it can give later."""
    note: str
    """Why it is asked for nothing new; empty if it may be."""

    @property
    def is_active(self) -> bool:
        """Whether it is in a stop, or away from its neutral setpoint."""

    @property
    def can_shed(self) -> bool:
        """Whether its rules would let it begin now."""

    @property
    def off_share(self) -> float:
        """Of `saving_kw`, where the main meter has to show what is saved."""

    def advance(self, seconds: float, snapshot: Snapshot, dry_run: bool) -> None: ...

    def kwh_within(self, seconds: float, delay: float = 0.0) -> float:
        """The most that it can give, if it is asked for nothing during `delay`."""

    def rested_kwh(self, seconds: float) -> float:
        """The same, after a long time unused."""

    def offer(self, horizon: Horizon, *, wanted_later: bool) -> Offer: ...

    def candidate(self) -> Candidate: ...

    def explain(self, context: ReasonContext) -> DeviceDecision: ...

    def export(self) -> SavedDevice: ...

    def restore(self, saved: SavedDevice, wall: float, seconds: float, *, released: bool) -> None:
        """Go on at the time `wall`, `seconds` after the export."""
