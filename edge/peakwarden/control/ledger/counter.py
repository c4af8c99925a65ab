"""Decides what a register's reading means. The first rule that fits wins:

    it returns to a count that was left     go on from that count; what came between was false
    its boot id is new                      it has counted from zero
    it rose by what the site can draw       real energy
    it passed a round number and is small   it has wrapped
    anything else                           doubted, until later readings bear it out

A doubted reading that is borne out becomes the new base, and the step to it counts for nothing.
"""

from dataclasses import dataclass
from enum import Enum, auto

# Without a time stamp, a reading may be this much older than its arrival says.
_UNSTAMPED_SLACK_SECONDS = 120.0
_STAMPED_SLACK_SECONDS = 5.0
_CONFIRM_SECONDS = 20.0
_CLOCKS_DISAGREE_SECONDS = 600.0
_FORMER_SECONDS = 6 * 3600.0
_MOST_FORMERS = 4
_WRAPS = (2**16, 2**24, 2**30, 2**31, 2**32, *(10**digits for digits in range(5, 11)))
# Registers that are sent as 32-bit floats or rounded move in steps of about this much.
_ROUNDING_KWH = 1.0


@dataclass(slots=True)
class Mark:
    """A reading of the register."""

    time: float
    total_kwh: float
    export_kwh: float | None = None
    boot: str | None = None
    stamp: float | None = None
    booked_kwh: float = 0.0
    """The value of the meter's curve at this reading, once it is believed."""

    def net_since(self, earlier: "Mark") -> float:
        return self.total_kwh - earlier.total_kwh - self.export_since(earlier)

    def export_since(self, earlier: "Mark") -> float:
        if self.export_kwh is None or earlier.export_kwh is None:
            return 0.0
        return self.export_kwh - earlier.export_kwh

    def stamped_since(self, earlier: "Mark") -> float | None:
        if self.stamp is None or earlier.stamp is None or self.stamp <= earlier.stamp:
            return None
        return self.stamp - earlier.stamp


class Verdict(Enum):
    COUNTED = auto()  # `kwh` since `base`
    RETURNED = auto()  # `kwh` since `base`, and what was booked after it is void
    REBOOTED = auto()  # `kwh` since the boot
    REBASED = auto()  # `kwh` since `base`, which is new and has to be booked first
    DOUBTED = auto()


Finding = tuple[Verdict, Mark, float]


class Counter:
    def __init__(self, max_kw: float, usual_kw: float, kwh_per_count: float) -> None:
        self.max_kw = max_kw
        self.usual_kw = usual_kw
        self._kwh_per_count = kwh_per_count
        self._step_kwh = 2 * kwh_per_count or _ROUNDING_KWH
        self.anchor: Mark | None = None
        """The newest reading that is believed."""
        self.previous: Mark | None = None
        self.moved: Mark | None = None
        """The first reading with the anchor's value."""
        self.formers: list[Mark] = []
        """The last readings of counts that were left."""
        self.left_at = 0.0
        self.doubted: Mark | None = None
        self._spent_kwh = 0.0
        """The slack in use, so that a flood of small steps is bounded like one large step."""

    def marks(self) -> list[Mark]:
        marks = (self.anchor, self.previous, self.moved, self.doubted, *self.formers)
        return list({id(mark): mark for mark in marks if mark}.values())

    def judge(self, mark: Mark, recent_kw: float, *, may_rest_at_zero: bool) -> Finding:
        anchor = self.anchor
        assert anchor
        if self.formers and (former := self._returns_to(mark, anchor, recent_kw)):
            return Verdict.RETURNED, former, mark.net_since(former)
        if mark.boot == anchor.boot or mark.boot is None or anchor.boot is None:
            if self._follows(mark, anchor, since=self.moved, spent_kwh=self._spent_kwh):
                return Verdict.COUNTED, anchor, mark.net_since(anchor)
            if (kwh := self._wrapped_kwh(mark, anchor, recent_kw)) is not None:
                return Verdict.COUNTED, anchor, kwh
        elif self._counted_from_zero(mark, anchor):
            return Verdict.REBOOTED, anchor, mark.total_kwh
        return self._doubt(mark, anchor, may_rest_at_zero)

    def believe(
        self, mark: Mark, verdict: Verdict = Verdict.COUNTED, base: Mark | None = None
    ) -> None:
        anchor = self.anchor
        goes_on = anchor and verdict is Verdict.COUNTED and mark.total_kwh >= anchor.total_kwh
        if anchor and goes_on:
            seconds = max(mark.time - anchor.time, mark.stamped_since(anchor) or 0.0)
            excess = mark.total_kwh - anchor.total_kwh - self.max_kw * seconds / 3600
            self._spent_kwh = max(self._spent_kwh + excess, 0.0)
        elif anchor:
            self._spent_kwh = 0.0
            if verdict is Verdict.RETURNED and base:
                self.formers = [former for former in self.formers if former.time < base.time]
            else:
                self.formers = [*self.formers, anchor][-_MOST_FORMERS:]
        if not goes_on:
            self.left_at = mark.time
        elif self.formers and mark.time - self.left_at > _FORMER_SECONDS:
            self.formers = []
        if not (anchor and goes_on and mark.total_kwh == anchor.total_kwh):
            self.moved = mark
        self.previous = anchor if goes_on else None
        self.anchor, self.doubted = mark, None

    def fits_after_clock_step(self, pivot: float) -> Mark | None:
        """The count that was left only because the time since then seemed too short."""
        anchor = self.anchor
        for former in self.formers if anchor else ():
            assert anchor
            alike = former.boot == anchor.boot and former.time <= pivot < anchor.time
            if alike and self._follows(anchor, former):
                return former
        return None

    def _follows(
        self, mark: Mark, earlier: Mark, since: Mark | None = None, spent_kwh: float = 0.0
    ) -> bool:
        """Whether the site can have drawn the difference. A stuck counter may catch up."""
        rise, export = mark.total_kwh - earlier.total_kwh, mark.export_since(earlier)
        if rise < 0 or export < 0:
            return False
        seconds = max(mark.time - (since or earlier).time, 0.0)
        stamped = mark.stamped_since(earlier)
        if stamped is None:
            seconds += _UNSTAMPED_SLACK_SECONDS
        elif stamped > mark.time - earlier.time + _CLOCKS_DISAGREE_SECONDS:
            return False  # our clock is behind, and has no room for this energy yet
        else:
            seconds = max(seconds, stamped) + _STAMPED_SLACK_SECONDS
        return max(rise, export) + spent_kwh <= self.max_kw * seconds / 3600 + self._step_kwh

    def _returns_to(self, mark: Mark, anchor: Mark, recent_kw: float) -> Mark | None:
        for former in self.formers:
            if not (former.boot == mark.boot == anchor.boot and self._follows(mark, former)):
                continue
            if not self._follows(mark, anchor, since=self.moved):
                return former
            if former.total_kwh > anchor.total_kwh:
                # Either it leaps back up, or a counter that fell back is passing its old value.
                expected = 2 * recent_kw * max(mark.time - anchor.time, 1.0) / 3600
                if mark.total_kwh - anchor.total_kwh > expected + 2 * self._kwh_per_count:
                    return former
            elif (stamped := mark.stamped_since(former)) and mark.stamped_since(anchor):
                earlier = anchor.stamped_since(former) or stamped
                if earlier > anchor.time - former.time + _CLOCKS_DISAGREE_SECONDS:
                    return former  # our clock has caught up
        return None

    def _counted_from_zero(self, mark: Mark, anchor: Mark) -> bool:
        if any(former.boot == mark.boot for former in self.formers):
            return False
        seconds = max(mark.time - anchor.time, 0.0) + _UNSTAMPED_SLACK_SECONDS
        if mark.stamp is not None and mark.stamp > seconds + _CLOCKS_DISAGREE_SECONDS:
            return False  # it has run for longer than the last boot has been silent
        return mark.total_kwh <= self.max_kw * seconds / 3600 + self._step_kwh

    def _wrapped_kwh(self, mark: Mark, anchor: Mark, recent_kw: float) -> float | None:
        if mark.stamp is not None and anchor.stamp is not None and mark.stamp < anchor.stamp:
            return None
        seconds = max(mark.time - anchor.time, mark.stamped_since(anchor) or 1.0)
        most = min(3 * max(recent_kw, self.usual_kw), self.max_kw) * seconds / 3600
        for unit_kwh in (self._kwh_per_count,) if self._kwh_per_count else (1.0, 0.001):
            for wrap in (counts * unit_kwh for counts in _WRAPS):
                kwh = mark.total_kwh + wrap - anchor.total_kwh
                is_last_half = wrap / 2 < anchor.total_kwh < wrap
                if is_last_half and kwh <= most + self._step_kwh and kwh < wrap / 4:
                    return kwh - max(mark.export_since(anchor), 0.0)
        return None

    def _doubt(self, mark: Mark, anchor: Mark, may_rest_at_zero: bool) -> Finding:
        doubted = self.doubted
        if not doubted or doubted.boot != mark.boot or not self._follows(mark, doubted):
            self.doubted = mark
            return Verdict.DOUBTED, anchor, 0.0
        is_repeat = mark.stamp is not None and mark.stamp == doubted.stamp
        is_blank = mark.total_kwh == 0 and not may_rest_at_zero
        if is_blank:
            self.doubted = mark
        if is_blank or (is_repeat and mark.total_kwh == doubted.total_kwh):
            return Verdict.DOUBTED, anchor, 0.0
        if mark.time - doubted.time < _CONFIRM_SECONDS:
            return Verdict.DOUBTED, anchor, 0.0
        for earlier in (self.previous, *self.formers):
            # The anchor itself was the false one: a spike, or a stray from another boot.
            is_spike = earlier is self.previous and doubted.total_kwh < anchor.total_kwh
            if earlier and earlier.boot == mark.boot and (is_spike or mark.boot != anchor.boot):
                if self._follows(doubted, earlier) and not _is_older(doubted, anchor):
                    return Verdict.RETURNED, earlier, mark.net_since(earlier)
        return Verdict.REBASED, doubted, mark.net_since(doubted)


def _is_older(mark: Mark, other: Mark) -> bool:
    return mark.boot == other.boot and other.stamped_since(mark) is not None
