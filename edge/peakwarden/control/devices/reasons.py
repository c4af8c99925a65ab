"""Says in a foreman's words what is off, why, and until when.

A `reason` and the `summary` each stand alone, on MQTT and in the log, and are English. The page
says the site's cause once, and shows of each device only its `why`.
"""

from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

from peakwarden.control.devices.guard import Guard
from peakwarden.model.cycle import DeviceDecision, Phase
from peakwarden.wording.dates import INTERVAL_WORDS
from peakwarden.wording.phrase import Phrase

_SHORTEST_TIME = "a stop that has begun must last its shortest time"


class ReasonContext(NamedTuple):
    time: float
    zone: ZoneInfo
    interval_minutes: int
    interval_end: float
    limit_kw: float | None
    heading_kw: float | None
    """The interval's mean if every device ran from now on."""
    meter_lost: bool
    dry_run: bool
    """Monitor mode: nothing is really switched."""
    ends_stops: bool
    """The mode has changed, so each stop ends as soon as its rules allow."""
    wall_offset_seconds: float
    """How far the wall clock is ahead of these times, which follow the meter's sync pulse."""

    @property
    def interval(self) -> str:
        return f"this {INTERVAL_WORDS[self.interval_minutes]}"

    def clock(self, time: float) -> str:
        """The nearest minute."""
        return self.deadline(time + 30)

    def deadline(self, time: float) -> str:
        """Rounded down, for a time by which people must be done."""
        return f"{datetime.fromtimestamp(time + self.wall_offset_seconds, self.zone):%H:%M}"


class Cheaper(NamedTuple):
    """The device that comes before another in the order of cost."""

    name: str
    sheds: bool
    is_free: bool
    """Whether it could shed now."""


def cause(now: ReasonContext) -> str:
    """Why anything is asked of the devices."""
    if now.limit_kw is None or now.heading_kw is None:
        return _SHORTEST_TIME
    if now.meter_lost:
        return f"the meter is silent and {now.interval} may pass {now.limit_kw:g} kW"
    if round(now.heading_kw) > now.limit_kw:
        heading = f"without stops {now.interval} would reach {now.heading_kw:.0f} kW"
        return f"{heading}, over {now.limit_kw:g}"
    return f"{now.interval} has little margin left under {now.limit_kw:g} kW"


def summary(now: ReasonContext, off_kw: float, manual_kw: float) -> str:
    if manual_kw > 0:
        return (
            f"Turn off {max(manual_kw, 1):.0f} kW by hand until {now.clock(now.interval_end)}: "
            f"all that may be stopped is not enough to hold {now.limit_kw:g} kW."
        )
    if off_kw > 0:
        return f"{off_kw:.0f} kW {'would be' if now.dry_run else 'is'} off: {cause(now)}."
    if now.limit_kw is None:
        return f"No demand is billed in {now.interval}."
    if now.heading_kw is None:
        return "Waiting for the meter."
    heading = f"{now.interval.capitalize()} is heading for {now.heading_kw:.0f} kW"
    if now.meter_lost:
        return f"The meter is silent. {heading}, by estimate."
    if round(now.heading_kw) > now.limit_kw:
        return f"Nothing is off just now, but {cause(now)}."
    return f"{heading}, within the limit of {now.limit_kw:g}."


def why_this_one(now: ReasonContext, cheaper: Cheaper | None, *, bound: bool) -> str:
    """Of a device that sheds. It is `bound` when it would be released if its rules allowed."""
    if bound or now.ends_stops or now.limit_kw is None:
        return Phrase("A stop must last its shortest time.")
    if cheaper is None:
        return Phrase("The cheapest way to save.")
    if cheaper.sheds:
        return Phrase("Next cheapest after {name}.", name=cheaper.name)
    if not cheaper.is_free:
        return Phrase("In place of {name}, which cannot help just now.", name=cheaper.name)
    return Phrase("Fits the need better than {name} just now.", name=cheaper.name)


def explain(guard: Guard, now: ReasonContext, saving_kw: float, note: str) -> DeviceDecision:
    """`note` says why a running device is left alone."""
    phase, device, began = guard.phase, guard.device, now.time - guard.seconds
    until = latest = None
    if phase is Phase.RUNNING:
        reason = note or "Running."
    elif phase is Phase.AWAITING_RESTART:
        reason = "May be restarted by hand now."
    elif phase is Phase.MIN_ON:
        until = now.time + guard.on_seconds_left
        reason = note or f"Running, and safe from stops until {now.deadline(until)}."
    elif phase is Phase.WARNING:
        until = began + 60 * device.warning_minutes
        verb = "Would stop" if now.dry_run else "Stops"
        reason = f"{verb} at {now.deadline(until)}: {cause(now)}."
    else:
        earliest, latest = began + guard.earliest_end, began + guard.latest_end
        ends_early = bool(note) or now.ends_stops
        until = earliest if ends_early else max(earliest, min(latest, now.interval_end))
        verb = "Do not use" if device.kind == "lamp" else "Off"
        if now.dry_run:
            verb = "Would be asked to stop" if device.kind == "lamp" else "Would be off"
        about = "" if ends_early or latest - earliest <= 60 else "about "
        why = _SHORTEST_TIME if ends_early else cause(now)
        reason = f"{verb} until {about}{now.clock(until)}: {why}."
    return DeviceDecision(phase, reason, saving_kw, until, latest, starts=guard.starts, why=note)
