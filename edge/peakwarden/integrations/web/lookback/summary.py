"""The facts of a span. Past peaks are priced by the site file as it is now."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import NamedTuple

from peakwarden.config.schema.site import Site
from peakwarden.config.schema.tariff import DemandCharge
from peakwarden.integrations.web.lookback.books import Bookkeeper
from peakwarden.integrations.web.lookback.overruns import Overrun, causes, in_runs, passed_limit
from peakwarden.integrations.web.lookback.span import Span, days_between, instant
from peakwarden.io.store.history import History, StopTotals, Totals
from peakwarden.model.records import IntervalRecord
from peakwarden.tariff.books import PeakBooks, PeriodPeaks
from peakwarden.tariff.calendar import month_number
from peakwarden.tariff.peaks import billed_in, subscribed_kw

MAX_OVERRUNS = 200
_LEAST_PEAKS = 3
_ONE_DAY = timedelta(days=1)


class Bar(NamedTuple):
    """An interval of a day's chart, or a day of a longer one."""

    start: int
    end: int
    record: IntervalRecord
    """A day's highest billed interval or, if none is billed, its highest."""
    without_kw: float
    is_billed: bool
    is_over: bool


class PeakFacts(NamedTuple):
    record: IntervalRecord
    stopped: list[str]
    highest_minute: tuple[int, float] | None


class Billed(NamedTuple):
    charge: DemandCharge
    months: range
    demand: float
    without_stops: float
    cost: float
    peak_starts: list[int]
    """Empty where a ratchet or a minimum sets the demand."""


@dataclass
class Summary:
    span: Span
    since: int
    until: int
    """Now, in a span that is not over."""
    first_start: int | None
    """Of all that is stored."""
    bars: list[Bar] = field(default_factory=list)
    days: dict[date, Totals] = field(default_factory=dict)
    periods: dict[int, PeriodPeaks] = field(default_factory=dict)
    """By month number: its billing period, up to the end of that month or of the span."""
    billed: list[Billed] = field(default_factory=list)
    peaks: list[PeakFacts] = field(default_factory=list)
    overruns: list[Overrun] = field(default_factory=list)
    """The worst first. The first MAX_OVERRUNS have their cause looked up."""
    causes: dict[int, str] = field(default_factory=dict)
    stops: list[StopTotals] = field(default_factory=list)

    @property
    def totals(self) -> Totals:
        return Totals(*map(sum, zip(*self.days.values(), strict=True)))

    def saving(self, last_month: float = math.inf) -> float:
        """Of each billing period that the span touches, as far as the span reaches."""
        periods = (period for month, period in self.periods.items() if month <= last_month)
        return sum({period.start: period.saving for period in periods}.values())


def summarise(site: Site, history: History, span: Span, now: float) -> Summary:
    since, until = span.bounds(site.zone)
    summary = Summary(span, since, int(min(until, now)), history.first_start())
    summary.stops = history.stop_totals(since, until)
    if summary.first_start is None or not (since <= now and summary.first_start < until):
        return summary
    summary.overruns = in_runs(passed_limit(history, since, until))
    keeper = Bookkeeper(site, history)
    entered = _go_through_days(site, history, keeper, summary)
    if span.kind == "day":
        summary.bars = _interval_bars(history, keeper, summary)
    summary.billed = list(_billed(site, keeper.books, summary))
    summary.overruns.sort(key=lambda overrun: -overrun.worst.over_kw)
    peaks = _peaks(summary, entered)
    summary.peaks = [_peak_facts(history, record) for record in peaks]
    worst = [overrun.worst for overrun in summary.overruns[:MAX_OVERRUNS]]
    summary.causes = causes(history, worst + [one for one in peaks if one.over_kw], site.zone)
    return summary


def _go_through_days(
    site: Site, history: History, keeper: Bookkeeper, summary: Summary
) -> dict[int, IntervalRecord]:
    """In order, so that each month is priced with what was known at its end."""
    span, books, local = summary.span, keeper.books, keeper.books.calendar.local
    first = local(max(books.history_start(summary.since), summary.first_start or 0)).date()
    end = min(span.end, local(summary.until).date() + _ONE_DAY)
    entered: dict[int, IntervalRecord] = {}
    over_days = {
        day
        for run in summary.overruns
        for day in days_between(
            local(run.start).date(),
            local(run.end - (run.worst.end - run.worst.start)).date() + _ONE_DAY,
        )
    }
    for day in days_between(first, end):
        records = keeper.enter(day)
        if day < span.first:
            continue
        since, until = instant(day, site.zone), instant(day + _ONE_DAY, site.zone)
        summary.days[day] = history.totals(since, until)
        entered |= {record.start: record for record in records}
        # Intervals that are struck, or too short to be priced, still give their day a bar.
        if shown := records or history.intervals(since, until):
            billed = list(filter(keeper.is_billed, records))
            top = max(billed or shown, key=lambda record: record.mean_kw)
            without_kw = max((one.uncontrolled_kw for one in billed if one.trusted), default=0.0)
            summary.bars.append(Bar(since, until, top, without_kw, bool(billed), day in over_days))
        if day + _ONE_DAY == end or (day + _ONE_DAY).day == 1:
            summary.periods[month_number(day)] = books.period_peaks(since, subscribed_kw(site))
    return entered


def _interval_bars(history: History, keeper: Bookkeeper, summary: Summary) -> list[Bar]:
    """A rolling interval is drawn from its start to that of the next."""
    records = history.intervals(summary.since, summary.until)
    over = set(passed_limit(history, summary.since, summary.until))
    return [
        Bar(
            record.start,
            min(record.end, *(one.start for one in records[n + 1 : n + 2]), summary.until),
            record,
            record.uncontrolled_kw if record.trusted else 0.0,
            keeper.is_billed(record) and not record.struck,
            record in over,
        )
        for n, record in enumerate(records)
    ]


def _billed(site: Site, books: PeakBooks, summary: Summary) -> Iterator[Billed]:
    for book, without in zip(books.billed, books.uncontrolled, strict=True):
        periods = {books.calendar.months_of(book.charge.period, m): m for m in summary.periods}
        for months, last_month in periods.items():
            if billed_in(book.charge, months) and book.counted(months):
                demand = book.billed_kw(months)
                year_kwh = books.year_kwh(books.calendar.month_start(last_month))
                counted = book.counted(months) if demand <= book.measured_kw(months) else []
                yield Billed(
                    book.charge,
                    months,
                    demand,
                    max(demand, without.billed_kw(months)),
                    book.peak_cost(months, subscribed_kw(site), year_kwh),
                    [peak.start for peak in counted],
                )


def _peaks(summary: Summary, entered: dict[int, IntervalRecord]) -> list[IntervalRecord]:
    """Those that set a charge, then the next highest: of other days, or of other times in a day."""
    starts = {start for one in summary.billed for start in one.peak_starts}
    chosen = [entered[start] for start in starts if start in entered]
    others = (bar.record for bar in summary.bars if bar.is_billed)
    for record in sorted(others, key=lambda record: -record.mean_kw):
        if len(chosen) >= _LEAST_PEAKS:
            break
        if not any(record.start < one.end and one.start < record.end for one in chosen):
            chosen.append(record)
    return sorted(chosen, key=lambda record: (-record.mean_kw, record.start))


def _peak_facts(history: History, record: IntervalRecord) -> PeakFacts:
    stops = history.stop_totals(record.start, record.end)
    stopped = sorted((one for one in stops if one.driven), key=lambda one: -one.seconds)
    return PeakFacts(
        record,
        [one.device for one in stopped if one.seconds > 0],
        history.highest_minute(record.start, record.end),
    )
