"""A span's summary as a page. A month fits one sheet: long tables print their first rows only."""

from collections.abc import Iterator, Sequence
from datetime import date, datetime

from peakwarden.config.schema.site import Site
from peakwarden.config.schema.tariff import Tariff
from peakwarden.integrations.web.lookback.chart import bar_kind, chart
from peakwarden.integrations.web.lookback.markup import Cell, Tag, table
from peakwarden.integrations.web.lookback.span import Kind, Span, first_of, months_text
from peakwarden.integrations.web.lookback.summary import MAX_OVERRUNS, Billed, PeakFacts, Summary
from peakwarden.io.store.history import StopTotals
from peakwarden.model.records import IntervalRecord
from peakwarden.tariff.calendar import month_number
from peakwarden.wording import dates
from peakwarden.wording.language import Language
from peakwarden.wording.phrase import Phrase, amount, joined

_NONE = "\N{EN DASH}"
_MAX_NAMES = 3
_PRINTED_LINES = 28
"""Of table rows in all. A row with a cause may take two."""
_KINDS: dict[Kind, Phrase] = {
    "day": Phrase("Day"),
    "month": Phrase("Month"),
    "year": Phrase("Billing year"),
}
_LEGEND = {
    "held": Phrase("Measured"),
    "over": Phrase("Over the limit"),
    "doubtful": Phrase("Estimated or in doubt"),
    "unbilled": Phrase("Not billed"),
    "without": Phrase("Without control"),
    "limit": Phrase("Limit"),
}


def _kw(kw: float | None) -> str:
    return _NONE if kw is None else Phrase("{kw:,.1f}", kw=kw)


def _whole(number: float) -> str:
    return Phrase("{number:,.0f}", number=number)


def _hours(seconds: float) -> str:
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{hours}:{minutes:02}"


class Document:
    def __init__(self, site: Site, summary: Summary, say: Language, today: date) -> None:
        self._site, self._summary, self._say, self._today = site, summary, say, today
        self._span, self._tariff = summary.span, site.tariff or Tariff()
        self._currency = self._tariff.currency
        self._printed = self._share_the_sheet()

    def html(self) -> str:
        head = Tag(
            "head",
            Tag("meta", charset="utf-8"),
            Tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
            Tag("title", joined(": ", [self._site.name, self._span.title])),
            Tag("link", rel="icon", href="page/icon.svg"),
            Tag("link", rel="stylesheet", href="page/lookback.css"),
        )
        title = Tag("header", Tag("h1", self._span.title), Tag("p", self._site.name))
        body = Tag("body", self._navigation(), Tag("main", title, *self._content()))
        page = Tag("html", head, body, lang=self._say.code)
        return f"<!doctype html>\n{page.html(self._say)}"

    def _share_the_sheet(self) -> dict[str, int]:
        """The tables take rows in turn until the sheet is full."""
        summary, left = self._summary, _PRINTED_LINES
        wanted = {
            "charges": (len(summary.billed), 1),
            "peaks": (len(summary.peaks), 2),
            "overruns": (min(len(summary.overruns), MAX_OVERRUNS), 2),
            "devices": (len(summary.stops), 1),
        }
        if self._span.kind == "year":
            return {name: rows for name, (rows, _) in wanted.items()}
        given = dict.fromkeys(wanted, 0)
        for _ in range(_PRINTED_LINES):
            for name, (rows, lines) in wanted.items():
                if given[name] < rows and lines <= left:
                    given[name], left = given[name] + 1, left - lines
        return given

    def _url(self, span: Span, path: str = "history") -> str:
        return f"{path}?{span.kind}={span.name}&lang={self._say.code}"

    def _day_url(self, day: date) -> str:
        return self._url(Span.holding("day", day, self._site))

    def _navigation(self) -> Tag:
        span, day = self._span, min(self._span.last, self._today)
        before, after = span.neighbours(self._site)
        first_start = self._summary.first_start
        has_earlier = first_start is not None and first_start < self._summary.since
        links = [Tag("a", Phrase("Now"), href=f"./?lang={self._say.code}")]
        links += [
            Tag(
                "a",
                name,
                href=self._url(Span.holding(kind, day, self._site)),
                aria_current="page" if kind == span.kind else None,
            )
            for kind, name in _KINDS.items()
        ]
        steps = [
            Tag(
                "a", Phrase("Earlier"), rel="prev", href=self._url(before) if has_earlier else None
            ),
            Tag(
                "a",
                Phrase("Later"),
                rel="next",
                href=self._url(after) if after.first <= self._today else None,
            ),
        ]
        files = [
            Tag("a", Phrase("Intervals (CSV)"), href=self._url(span, "history/intervals.csv")),
            Tag("a", Phrase("Stops (CSV)"), href=self._url(span, "history/stops.csv")),
        ]
        groups = (links, steps) if span.kind == "year" else (links, steps, files)
        return Tag("nav", *(Tag("div", *group) for group in groups))

    def _content(self) -> Iterator[Tag]:
        summary = self._summary
        if not summary.bars:
            yield Tag("p", Phrase("No finished interval is stored for this time."))
            yield from filter(None, [self._devices()])
            return
        yield Tag("dl", *self._figures())
        shown = {"limit", "without", *map(bar_kind, summary.bars)}
        legend = (Tag("li", text, kind=kind) for kind, text in _LEGEND.items() if kind in shown)
        is_day = self._span.kind == "day"
        title = Phrase("Each interval, kW") if is_day else Phrase("Each day's peak, kW")
        yield Tag(
            "section",
            Tag("div", Tag("h2", title), Tag("ul", *legend), kind="title"),
            chart(summary, self._site.zone, self._day_url),
        )
        if self._span.kind == "year":
            yield self._months()
        yield from filter(None, (self._charges(), self._peaks(), self._overruns(), self._devices()))
        yield Tag("footer", joined(" ", self._notes()))

    def _figures(self) -> Iterator[Tag]:
        summary = self._summary
        records = (bar.record for bar in summary.bars if bar.is_billed)
        peak = max(records, key=lambda record: record.mean_kw, default=None)
        worst = summary.overruns and summary.overruns[0].worst
        figures = [
            (
                Phrase("Peak"),
                Phrase("{kw:,.1f} kW", kw=peak.mean_kw) if peak else _NONE,
                self._when(peak) if peak else _LEGEND["unbilled"],
            ),
            (
                Phrase("Overruns"),
                _whole(len(summary.overruns)),
                Phrase("the worst by {kw:,.1f} kW", kw=worst.over_kw) if worst else "",
            ),
            (Phrase("Energy"), Phrase("{kwh:,.0f} kWh", kwh=summary.totals.kwh), ""),
            (
                Phrase("Estimated saving"),
                amount(summary.saving(), self._currency),
                self._saved_in(),
            ),
        ]
        for name, value, note in figures:
            yield Tag("div", Tag("dt", name), Tag("dd", Tag("b", value), Tag("small", note)))

    def _saved_in(self) -> str:
        periods, last = self._summary.periods.values(), min(self._span.last, self._today)
        first = self._local(min(period.start for period in periods)).date()
        return joined(" \N{EN DASH} ", map(dates.day_and_month, (first, last)))

    def _section(self, name: str, title: str, head: Sequence[str], rows: list[list[Cell]]) -> Tag:
        printed = self._printed.get(name, len(rows))
        left_out = (len(self._summary.overruns) if name == "overruns" else len(rows)) - printed
        more = Phrase("{count} more are on the page or in the CSV files.", count=left_out)
        note = Tag("p", more, kind="paper" if printed < len(rows) else None) if left_out else None
        heading = Tag("div", Tag("h2", title), note, kind="title")
        return Tag("section", heading, table(head, rows, name, printed))

    def _months(self) -> Tag:
        summary, rows = self._summary, list[list[Cell]]()
        for month in summary.periods:
            span = Span.holding("month", first_of(month), self._site)
            since, until = span.bounds(self._site.zone)
            bars = (bar for bar in summary.bars if bar.is_billed and since <= bar.start < until)
            days = (day for day in summary.days if month_number(day) == month)
            rows.append(
                [
                    Tag("a", span.title, href=self._url(span)),
                    _kw(max((bar.record.mean_kw for bar in bars), default=None)),
                    _whole(sum(since <= overrun.start < until for overrun in summary.overruns)),
                    _whole(sum(summary.days[day].kwh for day in days)),
                    amount(summary.saving(month), self._currency),
                ]
            )
        head = [_KINDS["month"], Phrase("Peak, kW"), Phrase("Overruns"), "kWh"]
        return self._section("months", Phrase("Months"), [*head, Phrase("Saved so far")], rows)

    def _charges(self) -> Tag | None:
        def row(one: Billed) -> list[Cell]:
            name, unit = one.charge.name or Phrase("Demand charge"), one.charge.unit
            period = months_text(one.months)
            if first_of(one.months.stop) > min(self._span.end, self._today):
                period = Phrase("{period} so far", period=period)
            return [
                joined(", ", [name, period]),
                joined(" ", [_kw(one.demand), unit]),
                joined(" ", [_kw(one.without_stops), unit]),
                amount(one.cost, self._currency),
                self._basis(one),
            ]

        head = [Phrase("Charge"), Phrase("Demand"), _LEGEND["without"], Phrase("Peak's cost")]
        rows = [row(one) for one in self._summary.billed if self._tariff.demand]
        title = Phrase("What the invoice should show")
        return self._section("charges", title, [*head, Phrase("Set by")], rows) if rows else None

    def _basis(self, billed: Billed) -> str:
        moments = [self._local(start) for start in sorted(billed.peak_starts)]
        if len(moments) > 1:
            return Phrase("mean of {days}", days=joined(", ", map(dates.day_and_month, moments)))
        if moments:
            return dates.date_and_time(moments[0])
        is_least = billed.demand == billed.charge.minimum
        return Phrase("the minimum") if is_least else Phrase("an earlier month's peak")

    def _peaks(self) -> Tag | None:
        rows: list[list[Cell]] = [
            [
                self._interval(peak.record.start, peak.record.end),
                _kw(peak.record.mean_kw),
                _kw(peak.record.limit_kw),
                _kw(peak.record.uncontrolled_kw if peak.record.trusted else None),
                Tag("p", joined(" ", self._what_set(peak))),
            ]
            for peak in self._summary.peaks
        ]
        head = [Phrase("Interval"), "kW", _LEGEND["limit"], _LEGEND["without"], Phrase("Set by")]
        return self._section("peaks", Phrase("Peaks"), head, rows) if rows else None

    def _what_set(self, peak: PeakFacts) -> Iterator[str]:
        record, names = peak.record, [self._name(key) for key in peak.stopped]
        if not record.trusted:
            yield joined("", [_LEGEND["doubtful"], "."])
        if cause := self._summary.causes.get(record.start):
            yield Phrase("Overrun: {why}.", why=cause)
        elif names:
            more = [f"+{len(names) - _MAX_NAMES}"] if len(names) > _MAX_NAMES else []
            names_text = ", ".join([*names[:_MAX_NAMES], *more])
            yield Phrase("The load left after control of {names}.", names=names_text)
        elif not record.shed_kwh:
            yield Phrase("The site's own load: nothing was held back.")
        if peak.highest_minute:
            start, kw = peak.highest_minute
            time = f"{self._local(start):%H:%M}"
            yield Phrase("Highest minute: {kw:,.0f} kW at {time}.", kw=kw, time=time)

    def _overruns(self) -> Tag | None:
        rows: list[list[Cell]] = []
        for overrun in self._summary.overruns[:MAX_OVERRUNS]:
            worst = overrun.worst
            why = self._summary.causes.get(worst.start) or Phrase("no cause was recorded")
            rows.append(
                [
                    self._interval(overrun.start, overrun.end),
                    _kw(worst.mean_kw),
                    _kw(worst.limit_kw),
                    Phrase("{kw:,.2f}", kw=worst.over_kw)
                    if worst.over_kw < 0.1
                    else _kw(worst.over_kw),
                    Tag("p", why if worst.trusted else joined(": ", [_LEGEND["doubtful"], why])),
                ]
            )
        head = [Phrase("Time"), "kW", _LEGEND["limit"], Phrase("Over by"), Phrase("Cause")]
        title = Phrase("Overruns, the worst first")
        return self._section("overruns", title, head, rows) if rows else None

    def _devices(self) -> Tag | None:
        def row(one: StopTotals) -> list[Cell]:
            device, name = self._site.devices.get(one.device), self._name(one.device)
            is_switched = device is None or device.is_switched
            what = Phrase("stopped")
            if device and not is_switched:
                what = Phrase("discharged") if device.kind == "battery" else Phrase("capped")
            return [
                name,
                what if one.driven else Phrase("only proposed"),
                _whole(one.stops),
                _whole(one.ends) if is_switched and one.driven else _NONE,
                _hours(one.seconds),
                _hours(one.longest_seconds),
            ]

        stops = sorted(self._summary.stops, key=lambda one: (not one.driven, -one.seconds))
        head = [Phrase("Device"), "", Phrase("Times", "count"), Phrase("Restarts")]
        head += [Phrase("In all, h:min"), Phrase("Longest")]
        rows = [row(one) for one in stops]
        return self._section("devices", Phrase("Stops and starts"), head, rows) if rows else None

    def _notes(self) -> Iterator[str]:
        summary, limit, totals = self._summary, self._site.limit, self._summary.totals
        zone, minutes = self._site.site.timezone, limit.interval_minutes
        yield Phrase("Means over {minutes} minutes, in {zone} time.", minutes=minutes, zone=zone)
        if limit.rolling_minutes:
            yield Phrase("One begins every {minutes} minutes.", minutes=limit.rolling_minutes)
        if self._span.end > self._today:
            yield Phrase("Up to {time}.", time=dates.date_and_time(self._local(summary.until)))
        first_start = summary.first_start or 0
        if first_start > min(period.start for period in summary.periods.values()):
            yield Phrase(
                "The records begin on {date}; the invoice also counts what came before.",
                date=dates.full_date(self._local(first_start)),
            )
        # The newest interval may be running, or not yet written.
        missing = summary.until - max(summary.since, first_start) - totals.seconds
        if missing > (2 * 60 * minutes if self._span.end > self._today else 60 * minutes - 1):
            yield Phrase("Not recorded: {time} h.", time=_hours(missing))
        if totals.doubtful_seconds:
            yield Phrase("Estimated or in doubt: {time} h.", time=_hours(totals.doubtful_seconds))
        if totals.struck_seconds:
            yield Phrase("Struck, so no peak here: {time} h.", time=_hours(totals.struck_seconds))
        if not self._tariff.demand:
            yield Phrase("The site file has no demand charge, so `overrun_price` stands in.")
        elif self._tariff.has_subscription:
            yield Phrase("Under a subscription, the peak's cost is that of the excess.")
        yield Phrase(
            "The saving is what the peaks without control would have added to the demand charges, "
            "at today's tariff and subscription. The grid company's meter decides the invoice."
        )

    def _interval(self, start: int, end: int) -> Tag:
        first, last = self._local(start), self._local(end)
        until = f"{last:%H:%M}" if end - start < 86_400 else dates.date_and_time(last)
        text = joined("\N{EN DASH}", [dates.date_and_time(first), until])
        if first.replace(fold=0).utcoffset() != first.replace(fold=1).utcoffset():
            text = joined(" ", [text, first.tzname() or ""])  # this local time comes twice
        return Tag("a", text, href=self._day_url(first.date()))

    def _when(self, record: IntervalRecord) -> str:
        when = dates.date_and_time(self._local(record.start))
        return when if record.trusted else Phrase("{time} by estimate", time=when)

    def _name(self, device_id: str) -> str:
        return self._site.device_name(device_id) if device_id in self._site.devices else device_id

    def _local(self, time: float) -> datetime:
        return datetime.fromtimestamp(time, self._site.zone)
