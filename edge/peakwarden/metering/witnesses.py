"""Rules that catch a meter which reports, but wrongly. Each tests a value against a witness.

    value                  witness                   from then on
    the register           its own former count      rescaled to its former unit
    the power              its own former level      rescaled to its former unit
    a value that repeats   the one that still moves  what moves; else the meter counts as lost
    the power              the register              the register
    export                 the night                 the power, turned round

A rule passes on the reading that is to be booked. Its fields are stored, so keep their names.
"""

import math
from dataclasses import dataclass, field, replace
from datetime import datetime
from statistics import median
from typing import NamedTuple
from zoneinfo import ZoneInfo

from peakwarden.config.schema.meters import Meter
from peakwarden.model.readings import Reading
from peakwarden.wording.phrase import Phrase

_NIGHT_HOURS = (22, 23, 0, 1, 2, 3)
_UNIT_FACTORS = (1, 1e-3, 1e3, 1e-6, 1e6, 0.01, 100, 0.1, 10, 1 / 2, 2, 1 / 3, 3)
_JUMP_STEPS = 12  # a move of more than about this many usual ones is a jump
_TRACE = 0.01  # of the usual load: less than this proves nothing


class Context(NamedTuple):
    meter: Meter
    usual_kw: float
    zone: ZoneInfo
    patience: float
    """Multiplies every waiting time. Commissioning uses less than 1."""

    @property
    def measures_site(self) -> bool:
        return not (self.meter.device or self.meter.subtract)

    def is_night(self, time: float) -> bool:
        return datetime.fromtimestamp(time, self.zone).hour in _NIGHT_HOURS

    def elapsed(self, before: float, now: float) -> float:
        """Silence and steps of the clock are no evidence."""
        return now - before if 0 <= now - before <= self.meter.stale_after_seconds else 0.0


@dataclass
class Rule:
    fault: str = ""
    """The end of a sentence that begins with the meter's name. Empty while all is well."""
    seconds: float = 0.0
    """For how long the evidence has lasted."""

    def apply(self, reading: Reading, context: Context) -> Reading:
        raise NotImplementedError


@dataclass
class RegisterUnit(Rule):
    """A count that goes on at a round multiple of itself has changed its unit or its layout."""

    last: tuple[float, float] | None = None
    factor: float = 1.0
    candidate: float = 1.0
    unscaled_readings: int = 0
    """In a row, that make sense only as they come."""

    def apply(self, reading: Reading, context: Context) -> Reading:
        if (raw := reading.total_kwh) is None or reading.boot is not None:
            return reading
        if self.factor != 1 and self._is_right_unscaled(raw, reading.time, context):
            self.factor, self.candidate, self.fault, self.last = 1.0, 1.0, "", None
        found = self._continuing_factor(raw, reading.time, context)
        if found and found == self.candidate and found != self.factor:
            self.factor = found
            fault = Phrase(
                "now counts {factor:.3g} times what it did, as after an update of its "
                "firmware. Its counts are scaled back. Check its `unit`, `path` and `channel`",
                factor=found,
            )
            self.fault = "" if found == 1 else fault
        doubted_twice = not found and not self.candidate
        self.candidate = found
        if (found == self.factor or doubted_twice) and raw:
            self.last = (reading.time, raw / self.factor)
        if self.factor == 1:
            return reading
        export_kwh = reading.export_kwh and reading.export_kwh / self.factor
        return replace(reading, total_kwh=raw / self.factor, export_kwh=export_kwh)

    def _is_right_unscaled(self, raw: float, time: float, context: Context) -> bool:
        """The way back may have gone unseen, or the change was itself the way back."""
        if not self.last or time <= self.last[0] or raw / self.factor <= self.last[1]:
            return False
        share = (raw / self.factor - self.last[1]) * 3600 / (time - self.last[0]) / context.usual_kw
        is_absurd = share > 10 or (share < _TRACE / 3 and context.measures_site)
        fits = is_absurd and 3 * _TRACE < share * self.factor < 3
        self.unscaled_readings = self.unscaled_readings + 1 if fits else 0
        return self.unscaled_readings >= 3

    def _continuing_factor(self, raw: float, time: float, context: Context) -> float:
        """0 where there is none."""
        if self.last is None:
            return self.factor
        then, kwh = self.last
        room_kwh = 2 * context.usual_kw * max(time - then, 60) / 3600
        for factor in (self.factor, *_UNIT_FACTORS):
            # A small count could fit by chance, the more easily the nearer the factor is to 1.
            distinct = kwh > room_kwh * (5 if abs(math.log10(factor)) >= 3 else 100)
            digit_kwh = (context.meter.kwh_per_count or 0.0) / factor
            rounding_kwh = max(1.0, kwh / 1000, min(digit_kwh, kwh / 20)) if factor < 0.01 else 0.0
            if (distinct or factor == self.factor) and (
                -rounding_kwh <= raw / factor - kwh <= room_kwh + rounding_kwh
            ):
                return factor
        return 0.0


@dataclass
class PowerUnit(Rule):
    """A site's power that falls to a thousandth at one stroke, and stays, has changed its unit."""

    last: tuple[float, float] | None = None
    before_kw: float = 0.0
    earlier_kw: float = 0.0
    """The reading before the last, which may have been a false one."""

    def apply(self, reading: Reading, context: Context) -> Reading:
        if (kw := reading.power_kw) is None or not context.measures_site:
            return reading
        (then, last_kw), self.last = self.last or (reading.time, kw), (reading.time, kw)
        if self.before_kw and abs(kw) < 5 * context.usual_kw / 1000:
            self.seconds += context.elapsed(then, reading.time)
        else:
            high = (
                one for one in (last_kw, self.earlier_kw) if one > 3 * _TRACE * context.usual_kw
            )
            self.before_kw = next((one for one in high if 0.6 < 1000 * kw / one < 1.6), 0.0)
            self.seconds, self.fault = 0.0, ""
        self.earlier_kw = last_kw
        if self.seconds >= 180 * context.patience and not self.fault:
            self.fault = Phrase(
                "fell from {kw:.3g} kW to a thousandth of that, as when an update turns W "
                "into kW. Its power is scaled back. Check its `unit`",
                kw=self.before_kw,
            )
        return replace(reading, power_kw=1000 * kw) if self.fault else reading


@dataclass
class Standstill(Rule):
    """A count or a power that has ceased to move, where it should."""

    frozen: bool = False
    """Nothing that it sends moves."""
    count: tuple[float, float] | None = None
    steps: list[tuple[float, float]] = field(default_factory=list)
    """The seconds and kWh of the count's latest moves."""
    count_seconds: float = 0.0
    uncounted_kwh: float = 0.0
    power: tuple[float, float] | None = None
    power_seconds: float = 0.0
    power_changes: int = 0
    longest_repeat_seconds: float = 0.0

    def apply(self, reading: Reading, context: Context) -> Reading:
        if reading.power_kw is not None:
            self._note_power(reading.time, reading.power_kw, context)
        if reading.total_kwh is not None:
            self._note_count(reading.time, reading.total_kwh, context)
        has_power = self.power and reading.time - self.power[0] <= context.meter.stale_after_seconds
        if self.count is None:
            stands = self._power_stands(context)
        elif has_power:
            stands = self._count_ignores_power(context)
        else:
            stands = self._count_stands(reading.time, context)
        self.seconds = self.count_seconds if self.count else self.power_seconds
        self.frozen = stands and not (has_power and self.power_seconds < 0.8 * self.seconds)
        if not stands:
            self.fault = ""
        elif not self.frozen:
            self.fault = Phrase(
                "shows power, but its count stands still. The power is used. Check its `path`"
            )
        elif has_power:
            self.fault = Phrase(
                "repeats its last reading, so its reader has probably hung. Restart it"
            )
        else:
            self.fault = Phrase(
                "has ceased to count in the middle of a load. Check its pulse wires and its "
                "reader. If the site can draw nothing, set its `exports` or `quiet_at_zero`"
            )
        if self.frozen:
            return replace(reading, total_kwh=None, export_kwh=None, power_kw=None)
        return replace(reading, total_kwh=None, export_kwh=None) if stands else reading

    def _note_power(self, time: float, kw: float, context: Context) -> None:
        (then, last_kw), self.power = self.power or (time, kw), (time, kw)
        seconds = context.elapsed(then, time)
        self.uncounted_kwh += max(min(kw, last_kw), 0.0) * seconds / 3600
        if kw == last_kw:
            self.power_seconds += seconds
            return
        if abs(last_kw) > 10 * _TRACE * context.usual_kw and not self.fault:
            self.longest_repeat_seconds = max(self.longest_repeat_seconds, self.power_seconds)
            self.power_changes += 1
        self.power_seconds = 0.0

    def _note_count(self, time: float, kwh: float, context: Context) -> None:
        (then, last_kwh), self.count = self.count or (time, kwh), (time, kwh)
        self.count_seconds += context.elapsed(then, time)
        if kwh != last_kwh:
            # A step after a gap in the readings says nothing of the register's resolution.
            if kwh > last_kwh and context.elapsed(then, time) and not self.fault:
                self.steps = [*self.steps[-7:], (self.count_seconds, kwh - last_kwh)]
            self.count_seconds = self.uncounted_kwh = 0.0

    def _power_stands(self, context: Context) -> bool:
        """Only a power that has kept changing so far can be told from a steady load."""
        if not self.power or not context.measures_site or context.meter.on_change:
            return False
        is_high = abs(self.power[1]) > 10 * _TRACE * context.usual_kw
        wait_seconds = max(420 * context.patience, 20 * self.longest_repeat_seconds)
        return is_high and self.power_changes >= 10 and self.power_seconds >= wait_seconds

    def _count_ignores_power(self, context: Context) -> bool:
        """A coarse register moves with the energy, and a cached one with the time."""
        if len(self.steps) >= 2:
            # The first step began before the first reading, so it may be short.
            wait_seconds = 2 * min(seconds for seconds, _ in self.steps[1:])
            step_kwh = median(kwh for _, kwh in self.steps)
        else:
            wait_seconds = 0 if self.power_seconds >= self.count_seconds else 3900
            step_kwh = 1.0
        trace_kwh = _TRACE * context.usual_kw * self.count_seconds / 3600
        waited = self.count_seconds >= max(300 * context.patience, wait_seconds)
        return waited and self.uncounted_kwh > max(2 * step_kwh, trace_kwh)

    def _count_stands(self, time: float, context: Context) -> bool:
        """With no power to ask, only a sudden end to a real load tells a fault from idleness."""
        meter = context.meter
        may_idle = meter.quiet_at_zero or meter.on_change or meter.exports == "any_time"
        if self.count_seconds < 360 or len(self.steps) < 3 or may_idle or not context.measures_site:
            return False
        may_export = meter.exports != "never" and not context.is_night(time) and not self.fault
        if may_export and meter.exports == "by_day":
            return False
        before_kw = median(kwh * 3600 / seconds for seconds, kwh in self.steps[-3:])
        resolution_kwh = meter.kwh_per_count or _resolution_kwh(self.steps)
        at_most_kw = resolution_kwh * 3600 / self.count_seconds
        least_kw = (10 if may_export else 2) * _TRACE * context.usual_kw
        return before_kw > least_kw and at_most_kw < min(_TRACE * context.usual_kw, before_kw / 10)


def _resolution_kwh(steps: list[tuple[float, float]]) -> float:
    """The largest unit of which all steps are multiples. Equal steps show only their last digit."""
    sizes = {round(kwh * 10_000) for _, kwh in steps}
    unit = math.gcd(*sizes)
    if len(sizes) == len({round(seconds) for seconds, _ in steps[1:]}) == 1:
        unit = 10 ** (len(str(unit)) - len(str(unit).rstrip("0")))
    return unit / 10_000


@dataclass
class PowerAgainstRegister(Rule):
    """Between two moves of the register, the power must add up to about what it has counted."""

    factor: float = 1.0
    """The register's energy over the power's."""
    strikes: int = 0
    power: tuple[float, float] | None = None
    samples: int = 0
    low_kwh: float = 0.0
    high_kwh: float = 0.0
    """The power's energy, at the lower and the higher end of each step between samples."""
    first_kwh: float | None = None
    last_kwh: float | None = None
    moves: int = 0
    is_slow: bool = False
    window_seconds: float = 0.0
    fell_at: float | None = None
    moved_kwh: float = 0.0
    largest_kwh: float = 0.0
    """The sum and the largest of the register's moves, up or down."""

    def apply(self, reading: Reading, context: Context) -> Reading:
        if reading.power_kw is not None:
            self._note_power(reading.time, reading.power_kw, context)
        if reading.total_kwh is not None and self.power:
            self._note_count(reading, reading.total_kwh - (reading.export_kwh or 0.0), context)
        if not self.fault or reading.power_kw is None:
            return reading
        # A slow register needs the power to fill the time between its readings.
        scales = self.is_slow and math.isfinite(self.factor)
        return replace(reading, power_kw=reading.power_kw * self.factor if scales else None)

    def _note_power(self, time: float, kw: float, context: Context) -> None:
        (then, last_kw), self.power = self.power or (time, kw), (time, kw)
        seconds = context.elapsed(then, time)
        # By day, one phase may import while the sum exports.
        if seconds != time - then or (kw < 0 and not context.is_night(time) and not self.fault):
            self.first_kwh = None
        self.samples, self.window_seconds = self.samples + 1, self.window_seconds + seconds
        self.low_kwh += min(kw, last_kw) * seconds / 3600
        self.high_kwh += max(kw, last_kw) * seconds / 3600

    def _note_count(self, reading: Reading, kwh: float, context: Context) -> None:
        last_kwh, self.last_kwh = self.last_kwh, kwh
        if last_kwh is None or kwh == last_kwh:
            return
        step_kwh, self.moves = abs(kwh - last_kwh), self.moves + 1
        self.moved_kwh += step_kwh
        self.largest_kwh = max(self.largest_kwh, step_kwh)
        if kwh < last_kwh and not reading.export_kwh:
            self.fell_at = reading.time
        # Readings that come out of order say little of when they were taken.
        in_order = self.fell_at is None or not 0 <= reading.time - self.fell_at < 600
        if self.first_kwh is not None:
            least_seconds = 150 * context.patience if in_order else 600
            if self.window_seconds < least_seconds or self.samples < 8 * context.patience:
                return
            counted_kwh, others_kwh = kwh - self.first_kwh, self.moved_kwh - self.largest_kwh
            has_jumped = self.largest_kwh > others_kwh * max(_JUMP_STEPS / self.moves, 0.1)
            # A jump is the counter's to judge. A pulse or a last digit is in doubt at each end.
            if self.moves < 3 or not has_jumped:
                if self.moves < 10 and self.window_seconds < 1800 * context.patience:
                    return
                self._compare(counted_kwh, context, in_order)
        self.first_kwh, self.moves, self.samples = kwh, 0, 0
        self.low_kwh = self.high_kwh = self.window_seconds = 0.0
        self.moved_kwh = self.largest_kwh = 0.0

    def _compare(self, counted_kwh: float, context: Context, in_order: bool) -> None:
        size_kwh = max(abs(counted_kwh), abs(self.low_kwh), abs(self.high_kwh))
        if size_kwh < 3 * _TRACE * context.usual_kw * self.window_seconds / 3600:
            return
        apart = max(self.low_kwh - counted_kwh, counted_kwh - self.high_kwh) / size_kwh
        if apart <= 0.2:
            self.strikes, self.seconds, self.fault = 0, 0.0, ""
        if apart <= (0.2 if in_order else 0.6):
            return
        self.strikes, self.seconds = self.strikes + 1, self.seconds + self.window_seconds
        power_kwh = (self.low_kwh + self.high_kwh) / 2
        self.factor = counted_kwh / power_kwh if power_kwh else 0.0
        self.is_slow = bool(self.factor) and self.window_seconds > 120 * self.moves
        if self.strikes >= 2 or self.samples >= 100 or context.patience < 1:
            kw, counted_kw = (3600 * e / self.window_seconds for e in (power_kwh, counted_kwh))
            ratio = Phrase(", a factor of {factor:.3g}", factor=self.factor) if self.factor else ""
            self.fault = self.fault or (
                Phrase(
                    "showed {kw:,.1f} kW while its register counted {counted_kw:,.1f} kW{ratio}. "
                    "The register is used. The likely cause is a transformer ratio or a phase "
                    "that one of them lacks, or a power that wraps. Check `scale`, `unit` and "
                    "`power`",
                    kw=kw,
                    counted_kw=counted_kw,
                    ratio=ratio,
                )
            )


@dataclass
class NightExport(Rule):
    """No sun shines at night, so export then means that the clamps face the wrong way."""

    last_time: float = 0.0

    def apply(self, reading: Reading, context: Context) -> Reading:
        meter, trace_kw = context.meter, 2 * _TRACE * context.usual_kw
        if not context.measures_site or meter.exports == "any_time":
            self.fault = ""
            return reading
        if (kw := reading.power_kw) is not None:
            seconds, self.last_time = context.elapsed(self.last_time, reading.time), reading.time
            is_dark = meter.exports == "never" or context.is_night(reading.time)
            if kw < -trace_kw and is_dark:
                self.seconds += seconds
            elif not self.fault or (kw > trace_kw and is_dark):
                self.seconds, self.fault = 0.0, ""
            if self.seconds >= 600 * context.patience and not self.fault:
                self.fault = Phrase(
                    "showed {kw:,.1f} kW of export when the site generates nothing, so its clamps"
                    " probably face the wrong way. Export counts as import meanwhile. Turn them "
                    'round, check the site\'s `timezone`, or set exports = "any_time"',
                    kw=-kw,
                )
        if not self.fault:
            return reading
        return replace(reading, total_kwh=None, export_kwh=None, power_kw=kw and abs(kw))
