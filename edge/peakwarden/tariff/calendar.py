"""The site's calendar: which windows hold when, and where billing periods begin."""

from collections.abc import Container
from datetime import date, datetime, time
from functools import cache
from typing import NamedTuple

from peakwarden.config.schema.site import Site
from peakwarden.config.schema.tariff import DemandCharge, Period, Tariff
from peakwarden.config.schema.windows import ALWAYS, HOLIDAY, When, Window

_DAY_SECONDS = 86400
# "The last twelve months" as portals export them: a day more or less, in any year.
_YEAR_DAYS = (364, 367)
# A file in another time zone reaches this far into a month that it does not mean to cover.
_ZONE_SHIFT_SECONDS = _DAY_SECONDS


def days_in(months: range) -> int:
    return (_first_day(months.stop) - _first_day(months.start)).days


def month_number(day: date) -> int:
    """Months since the year 0, so that months can be counted across years."""
    return day.year * 12 + day.month - 1


def _first_day(month: int) -> date:
    return date(month // 12, month % 12 + 1, 1)


@cache
def _public_holidays(code: str) -> Container[date]:
    import holidays

    country, _, region = code.partition("-")
    return holidays.country_holidays(country, subdiv=region or None)


class Calendar:
    def __init__(self, site: Site) -> None:
        self.zone = site.zone
        self._tariff = site.tariff or Tariff()
        # A rolling window can lie across the edge of a `when`, so its last minute is asked too.
        last_minute = 60 * site.limit.interval_minutes - 60
        self.probe_seconds = (0, last_minute) if site.limit.rolling_minutes else (0,)

    def local(self, seconds: float) -> datetime:
        return datetime.fromtimestamp(seconds, self.zone)

    def holds(self, when: When, moment: datetime) -> bool:
        minute = moment.hour * 60 + moment.minute
        return any(start <= minute < end for start, end in self.spans(when, moment.date()))

    def weight(self, charge: DemandCharge, interval_start: int) -> float:
        """The share of an interval's power that the charge counts; 0 outside its windows."""
        if not charge.weights and charge.when is ALWAYS:
            return 1.0
        moments = [self.local(interval_start + seconds) for seconds in self.probe_seconds]
        if not all(self.holds(charge.when, moment) for moment in moments):
            return 0.0
        return max(
            next((one.share for one in charge.weights if self.holds(one.when, moment)), 1.0)
            for moment in moments
        )

    def spans(self, when: When, day: date) -> list[tuple[int, int]]:
        """The minutes of the day, from and to, in which one of the windows holds."""
        spans = []
        for window in when:
            if self._covers(window, day):
                wraps = window.start >= window.end
                spans.append((window.start, 1440 if wraps else window.end))
                if wraps:
                    spans.append((0, window.end))
        return spans

    def months_of(self, period: Period, month: int) -> range:
        """The month numbers of the billing period that holds this one."""
        if period == "month":
            return range(month, month + 1)
        first = month - (month - self._tariff.year_start_month + 1) % 12
        return range(first, first + 12)

    def month_start(self, month: int) -> int:
        return int(datetime.combine(_first_day(month), time(), self.zone).timestamp())

    def _covers(self, window: Window, day: date) -> bool:
        if day.month not in window.months:
            return False
        if window.needs_holidays and self._is_holiday(day):
            return HOLIDAY in window.days
        return day.isoweekday() in window.days

    def _is_holiday(self, day: date) -> bool:
        tariff, text = self._tariff, day.isoformat()
        if text in tariff.extra_holidays or text[5:] in tariff.extra_holidays:
            return True
        return tariff.holidays is not None and day in _public_holidays(tariff.holidays)


class BillingPeriod(NamedTuple):
    label: str
    months: range
    share: float
    """The part of the period that the file covers, and so of its fees that is billed."""


def billing_periods(
    calendar: Calendar, period: Period, start: int, end: int
) -> list[BillingPeriod]:
    """Up to a year of data is one billing year, whenever it begins: two would split its peak."""
    first, last = (month_number(calendar.local(time)) for time in (start, end - 1))
    days = (end - start) / _DAY_SECONDS
    if period == "year" and days <= _YEAR_DAYS[1]:
        inset = min(_ZONE_SHIFT_SECONDS, (end - start) // 2)
        label = _years(calendar.local(start + inset).year, calendar.local(end - inset - 1).year)
        share = 1.0 if days >= _YEAR_DAYS[0] else days / 365
        return [BillingPeriod(label, range(first, last + 1), share)]
    periods = []
    for months in dict.fromkeys(calendar.months_of(period, m) for m in range(first, last + 1)):
        begins, ends = calendar.month_start(months.start), calendar.month_start(months.stop)
        share = (min(end, ends) - max(start, begins)) / (ends - begins)
        label = _years(months[0] // 12, months[-1] // 12)
        if period == "month":
            label += f"-{months[0] % 12 + 1:02}"
        periods.append(BillingPeriod(label, months, share))
    return periods


def _years(first: int, last: int) -> str:
    return f"{first}" if last <= first else f"{first}/{last % 100:02}"
