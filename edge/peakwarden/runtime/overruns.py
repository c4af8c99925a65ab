"""Tells of each interval that ends above its limit: by how much, at what cost, and why."""

from collections import Counter
from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

from peakwarden.config.schema.site import Site
from peakwarden.model.cycle import Alarm, Decision, Snapshot
from peakwarden.model.records import LEAST_OVERRUN_KW, IntervalRecord
from peakwarden.runtime.host import Host
from peakwarden.tariff.books import PeakBooks
from peakwarden.tariff.peaks import subscribed_kw
from peakwarden.wording.dates import in_figures
from peakwarden.wording.phrase import Phrase, amount, joined

_ESTIMATE_DOUBT, _SUSPECT_DOUBT = 0.5, 0.1  # how much higher the truth may be
_BLIND_LOAD = 1.3  # times the limit
_UNSURE_SECONDS = 86_400  # older intervals of a long gap are not listed one by one
_KEPT_INTERVALS = 3
_DECIDED = ""
_NOT_ENOUGH = Phrase("all that may be stopped was not enough")

SavedCauses = list[tuple[int, dict[str, int]]]
"""By interval start: for how many minutes each hindrance lasted."""


class Overruns:
    def __init__(self, site: Site, host: Host, saved: SavedCauses) -> None:
        self._site, self._host = site, host
        self._causes = {start: Counter(causes) for start, causes in saved}

    def note_minute(self, snapshot: Snapshot, decision: Decision) -> None:
        found = [_DECIDED, *self._hindrances(snapshot, decision)]
        for usage, _ in snapshot.windows:
            start = usage.interval_start
            causes = self._causes[start] = self._causes.pop(start, Counter())
            causes.update(found)
        while len(self._causes) > _KEPT_INTERVALS + len(snapshot.windows):
            del self._causes[next(iter(self._causes))]

    def check(
        self,
        record: IntervalRecord,
        before: IntervalRecord | None,
        books: PeakBooks,
        sampling_kwh: float,
    ) -> None:
        """`before` is the version that it replaces, which has been told of already."""
        when = event_subject(record, self._site.zone)
        over_kw, told_kw = record.over_kw, before.over_kw if before else 0.0
        is_unsure = _may_be_over(record, sampling_kwh)
        is_unsure &= not (before and _may_be_over(before, sampling_kwh))
        is_unsure &= self._host.clock.now - record.end < _UNSURE_SECONDS
        if (over_kw or is_unsure) and self._precedes_readings(record):
            return
        if told_kw and not over_kw:
            self._host.alarms.withdraw("overrun", when)
            text = Phrase(
                "The interval from {when} held its limit after all, at {kw:.1f} kW",
                when=when,
                kw=record.mean_kw,
            )
            self._host.journal.note("overrun_withdrawn", when, text)
        elif over_kw and (not told_kw or abs(over_kw - told_kw) >= 0.1):
            power = Phrase("{kw:.1f} kW", kw=record.mean_kw)
            text = Phrase(
                "The interval from {when} ended at {power}, {over} over its limit of "
                "{limit_kw:g}. {cost}. Cause: {causes}",
                when=when,
                power=power if record.trusted else Phrase("{power} by estimate", power=power),
                over=Phrase("{kw:.1f} kW", kw=over_kw)
                if over_kw >= 0.1
                else Phrase("{kw:.2f} kW", kw=over_kw),
                limit_kw=round(record.limit_kw or 0, 1),
                cost=self._cost(record, books),
                causes=self._why(record),
            )
            self._host.journal.note("overrun", when, text)
            self._host.alarms.notice(Alarm("overrun", text), self._host.clock.now)
        if is_unsure:
            text = Phrase(
                "The interval from {when} was not wholly measured, and may have passed its "
                "limit. The estimate is {kw:.1f} kW. The grid company's meter will tell",
                when=when,
                kw=record.mean_kw,
            )
            self._host.journal.note("limit_unsure", when, text)

    def export(self) -> SavedCauses:
        return [(start, dict(causes)) for start, causes in self._causes.items()]

    def _precedes_readings(self, record: IntervalRecord) -> bool:
        """A new site's first interval is filled out with the first power that was seen."""
        is_guess = record.is_mostly_estimated
        return is_guess and next(self._host.store.intervals(0), record).start >= record.start

    def _hindrances(self, snapshot: Snapshot, decision: Decision) -> Iterator[str]:
        name = self._site.device_name
        if snapshot.mode != "control":
            yield (
                Phrase("the mode was monitor")
                if snapshot.mode == "monitor"
                else Phrase("the mode was off")
            )
            return
        if snapshot.usage.meter_lost:
            yield Phrase("the meter was lost")
        if decision.level_reason and not self._site.limit.is_auto:
            yield Phrase("it could not be held for hours, and was given up to keep the peak low")
        if decision.foreman_lamp:
            yield _NOT_ENOUGH
        yield from (
            Phrase("{name} was kept running on request", name=name(key))
            for key in snapshot.keep_running
        )
        yield from (
            Phrase("the output of {name} failed", name=name(key)) for key in snapshot.unreachable
        )
        for alarm in self._host.alarms.active:
            kind, _, subject = alarm.key.partition(":")
            if kind == "no_effect" and subject in self._site.devices:
                yield Phrase("stopping {name} saved nothing", name=name(subject))
            elif kind in ("setpoint_ignored", "soc_lost") and subject in self._site.devices:
                yield Phrase("{name} could not be counted on", name=name(subject))
            elif kind.startswith("meter_") and kind != "meter_lost":
                yield Phrase("meter {meter} was wrong", meter=subject)
            elif kind == "solver":
                yield Phrase("the solver had an alarm")
            elif kind == "clock":
                yield Phrase("the clock had an alarm")

    def _why(self, record: IntervalRecord) -> str:
        causes = self._causes.get(record.start, Counter()).copy()
        missed = (record.end - record.start) // 60 - causes.pop(_DECIDED, 0)
        if missed > 1:
            causes[Phrase("the service was not running")] = missed
        if record.clock_unsure:
            causes[Phrase("the clock was unsure")] = 0
        if causes.keys() <= {_NOT_ENOUGH} and causes[_NOT_ENOUGH] <= 2:
            return Phrase("the load rose too late in the interval for stops to make up for it")
        return joined(
            "; ",
            (
                Phrase("{cause} ({minutes} min)", cause=cause, minutes=n) if n else cause
                for cause, n in causes.most_common(4)
            ),
        )

    def _cost(self, record: IntervalRecord, books: PeakBooks) -> str:
        site, limit_kw = self._site, record.limit_kw or 0.0
        # Without a tariff, `overrun_price` is paid above whatever limit was in force.
        free_kw = (
            subscribed_kw(site)
            if (site.tariff and site.tariff.demand) or site.limit.is_auto
            else limit_kw
        )
        money = books.overrun_cost(record.start, record.mean_kw, limit_kw, free_kw)
        if money < 0.5:
            return Phrase("It adds nothing to the demand charge so far")
        currency = site.tariff.currency if site.tariff else ""
        return Phrase("It adds about {money} to the demand charge", money=amount(money, currency))


def event_subject(record: IntervalRecord, zone: ZoneInfo) -> str:
    """Looking back finds an overrun's cause by this, and after "Cause:" in the message."""
    return in_figures(datetime.fromtimestamp(record.start, zone))


def _may_be_over(record: IntervalRecord, sampling_kwh: float) -> bool:
    if record.limit_kw is None or record.struck or record.over_kw:
        return False
    if record.suspect and record.clock_unsure:  # its readings may be of another time altogether
        return True
    # Without a meter nothing was stopped on time, so the site may have drawn well over its limit.
    blind_share = min(record.estimated_kwh / record.kwh, 1.0) if record.kwh > 0 else 0.0
    highest_kwh = _BLIND_LOAD * record.limit_kw * blind_share * (record.end - record.start) / 3600
    doubt_kwh = max(_ESTIMATE_DOUBT * record.estimated_kwh, highest_kwh - record.estimated_kwh)
    doubt_kwh += sampling_kwh
    if record.suspect or record.clock_unsure:
        doubt_kwh += _SUSPECT_DOUBT * record.kwh
    return record._replace(kwh=record.kwh + doubt_kwh).mean_kw > record.limit_kw + LEAST_OVERRUN_KW
