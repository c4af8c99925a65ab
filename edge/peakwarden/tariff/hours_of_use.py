"""The year's energy, which with the peak picks the price pair, before the year is over."""

import math
from array import array
from dataclasses import dataclass, field
from datetime import date

from peakwarden.tariff.calendar import month_number
from peakwarden.tariff.intervals import Intervals

MONTHS_BACK = 11
_MIN_HOURS = 7 * 24
_QUARTERS_A_MONTH = 32 * 96


@dataclass
class _Month:
    kw: "array[float]" = field(default_factory=lambda: array("d", [math.nan]) * _QUARTERS_A_MONTH)
    """Kept because an interval may be recorded again."""
    sum_kw: float = 0.0
    count: int = 0


class YearEnergy:
    """A year at the mean power of the last twelve months, as far as they are known."""

    def __init__(self, intervals: Intervals) -> None:
        self._intervals = intervals
        self._months: dict[int, _Month] = {}

    def record(self, day: date, start: int, kw: float) -> None:
        if self._intervals.is_rolling and start % self._intervals.seconds:
            return
        if (number := month_number(day)) not in self._months:
            self._months[number] = _Month()
        month, slot, kw = self._months[number], start // 900 % _QUARTERS_A_MONTH, max(kw, 0.0)
        is_new = math.isnan(month.kw[slot])
        month.sum_kw += kw if is_new else kw - month.kw[slot]
        month.count += is_new
        month.kw[slot] = kw

    def kwh(self, month: int) -> float | None:
        months = [own for n, own in self._months.items() if 0 <= month - n <= MONTHS_BACK]
        count = sum(one.count for one in months)
        if count * self._intervals.minutes < _MIN_HOURS * 60:
            return None
        return 8760 * sum(one.sum_kw for one in months) / count
