"""What goes into one decision, and what comes out. Times are Unix seconds."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Literal, NamedTuple

from peakwarden.model.limits import DemandLimit
from peakwarden.model.modes import Mode
from peakwarden.wording.phrase import Phrase


@dataclass(frozen=True, slots=True)
class MeasuredEnergy:
    """Energy that every site meter has really measured, since the last decision."""

    start: float
    end: float
    kwh: float
    """Net of export, so it can be negative."""
    device_kwh: Mapping[str, float] = field(default_factory=dict)
    """By device id, for the sub-meters whose readings cover the same times."""


@dataclass(frozen=True, slots=True)
class IntervalUsage:
    """The running interval, up to now."""

    interval_start: int
    interval_end: int
    used_kwh: float
    estimated_kwh: float
    """The part of `used_kwh` that no reading covered and none is expected to."""
    pending_seconds: float
    """How much of this interval has passed since the newest reading."""
    pending_kwh: float
    """The part of `used_kwh` that stands in for those seconds."""
    power_kw: float | None
    """None until a meter has given a power, and while the meter is lost."""
    meter_lost: bool = False
    resolution_kwh: float = 0.0
    """The energy of one count of the site's meters."""
    sampling_kwh: float = 0.0
    """What a meter without a register may have missed between its power samples."""
    reading_age_seconds: float = 0.0
    reading_seconds: float = 60.0
    """The longest recent wait for a reading, up to a minute."""
    power_seconds: float = 0.0
    """The least time over which `power_kw` is a mean; 0 if the meters send their power."""

    @property
    def mean_seconds(self) -> float:
        """What `power_kw` is a mean over."""
        return self.power_seconds and max(self.power_seconds, self.reading_seconds)

    @property
    def count_kw(self) -> float:
        """What one count more or less does to `power_kw`."""
        return self.mean_seconds and self.resolution_kwh * 3600 / self.mean_seconds


class Window(NamedTuple):
    usage: IntervalUsage
    limit: DemandLimit | None


class Sample(NamedTuple):
    value: float
    age_seconds: float


@dataclass(frozen=True, slots=True)
class Snapshot:
    """The inputs of one moment, frozen."""

    time: float
    monotonic: float
    windows: Sequence[Window]
    """Those that are open. The first ends first, and only rolling ones are more than one."""
    measured: MeasuredEnergy | None = None
    next_limit: DemandLimit | None = None
    mode: Mode = "control"
    restarted: frozenset[str] = frozenset()
    """Devices whose restart a button or a command has confirmed since the last decision."""
    keep_running: frozenset[str] = frozenset()
    """Devices that a person wants left alone."""
    unreachable: frozenset[str] = frozenset()
    """Devices whose relay does not answer."""
    ended: frozenset[str] = frozenset()
    """Devices whose output has ended a stop by itself, or has held it past its end until now."""
    held: frozenset[str] = frozenset()
    """Devices that the outputs hold off at this instant."""
    device_kw: Mapping[str, Sample] = field(default_factory=dict)
    """From the fresh sub-meters of devices that take a setpoint."""
    charge_percent: Mapping[str, Sample] = field(default_factory=dict)
    wall_offset_seconds: float = 0.0
    """How far the wall clock is ahead of `time`, which follows the meter's sync pulse."""

    @property
    def usage(self) -> IntervalUsage:
        return self.windows[0].usage


class Phase(StrEnum):
    RUNNING = "running"
    WARNING = "warning"  # still running; its lamp announces a stop
    STOPPED = "stopped"  # held off or, for a lamp device, asked to stop
    AWAITING_RESTART = "awaiting_restart"  # released, but nobody has restarted it
    MIN_ON = "resting"  # running, and may not be stopped again yet
    CAPPED = "capped"
    DISCHARGING = "discharging"
    CHARGING = "charging"

    @cached_property
    def is_off(self) -> bool:
        return self in (Phase.STOPPED, Phase.AWAITING_RESTART)

    @cached_property
    def in_stop(self) -> bool:
        """Whether a stop is running, or has been announced and must follow."""
        return self in (Phase.WARNING, Phase.STOPPED)


STARTING = Phrase("Starting. The first decision comes within a minute.")
Method = Literal["idle", "milp", "trend", "hold", "release"]
Signal = Literal["off", "flashing", "on"]


@dataclass(frozen=True, slots=True)
class DeviceDecision:
    phase: Phase
    reason: str
    saving_kw: float
    """What a stop is believed to save."""
    until: float | None = None
    """When the phase is expected to end."""
    latest_end: float | None = None
    """When a stop ends at the latest."""
    setpoint_kw: float | None = None
    """A cap, or a battery's power; positive charges."""
    charge_percent: float | None = None
    starts: int = 0
    """After stops by the service, in the device's lifetime."""
    why: str = ""
    """Why this device and not another sheds, or why it is left alone."""

    @property
    def shed_kw(self) -> float:
        """With a setpoint, `saving_kw` is what that saves now; negative while a battery charges."""
        return self.saving_kw if self.off or self.setpoint_kw is not None else 0.0

    @property
    def sheds(self) -> bool:
        """Whether the controller holds it off, caps it or discharges it."""
        return self.phase in (Phase.STOPPED, Phase.CAPPED, Phase.DISCHARGING)

    @property
    def is_steered(self) -> bool:
        """Whether it is away from its neutral setpoint."""
        return self.phase in (Phase.CAPPED, Phase.DISCHARGING, Phase.CHARGING)

    @property
    def held(self) -> bool:
        """Whether the controller holds the device off, or asks people to."""
        return self.phase is Phase.STOPPED

    @property
    def off(self) -> bool:
        return self.phase.is_off

    @property
    def awaits_restart(self) -> bool:
        return self.phase is Phase.AWAITING_RESTART

    @property
    def lamp(self) -> Signal:
        """Flashing means "stop" or "keep off". Steady means "start it again"."""
        return "flashing" if self.phase.in_stop else "on" if self.awaits_restart else "off"


@dataclass(frozen=True, slots=True)
class Alarm:
    key: str
    """Stays the same while the cause lasts: `kind` or `kind:id`."""
    message: str


@dataclass(frozen=True, slots=True)
class Decision:
    """One minute's result. In monitor mode it says what would be done."""

    time: float
    devices: Mapping[str, DeviceDecision]
    method: Method
    summary: str
    projected_kwh: float
    """The interval's expected total, with the stops that are planned."""
    projected_low_kwh: float
    projected_high_kwh: float
    """A band that should hold the total nine times in ten if no further stop were made."""
    headroom_kw: float | None
    """What may still be switched on for the rest of the interval without a further stop.

    Negative when stops are needed, None where no demand is billed.
    """
    shed_kw: float
    foreman_lamp: bool
    manual_kw: float
    """What people must turn off for the rest of the interval, beyond all that may be shed."""
    base_kw: float | None
    """The load that is not controlled, as last measured."""
    driving: bool
    """Whether the outputs follow this decision. A change of mode lets running stops end first."""
    alarms: tuple[Alarm, ...] = ()
    kept_share: float = 1.0
    """The share of what stops shed that thermostats are unlikely to take back."""
    minutes_left: int = 15
    """Of the interval, this one included."""
    level_reason: str = ""
    """Why an automatic limit stands where it does, or why a fixed one is given up."""
    unstopped_kw: float | None = None
    """The mean of the tightest window if every device ran from now on."""
    tightest_end: float | None = None
    """The end of that window, for which `headroom_kw` and `manual_kw` hold."""
