"""A meter file's bill, with notes on where it may differ from the invoice."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from zoneinfo import ZoneInfo

import numpy as np

from peakwarden.config.schema.site import Site
from peakwarden.study.loadfile import LoadFile
from peakwarden.tariff.bill import Bill, Biller, Line
from peakwarden.tariff.timeline import Timeline, Values


@dataclass(frozen=True)
class Metered:
    """The whole site's meter, under the site's tariff."""

    site: Site
    file: LoadFile

    @cached_property
    def timeline(self) -> Timeline:
        load = self.file.load
        return Timeline(self.site, load.start, load.step_minutes, len(load.kw))

    @cached_property
    def biller(self) -> Biller:
        return Biller(self.site, self.timeline)

    @cached_property
    def interval_kw(self) -> Values:
        return self.timeline.interval_kw(self.file.load.kw)

    @property
    def currency(self) -> str:
        return self.biller.tariff.currency

    @property
    def days(self) -> float:
        return self.file.load.minutes / 1440

    @property
    def years(self) -> float:
        return sum(period.share for period in self.biller.periods["year"])

    @property
    def span_text(self) -> str:
        first, last = map(
            self.timeline.calendar.local, (self.timeline.start, self.timeline.end - 1)
        )
        return f"{first:%Y-%m-%d} to {last:%Y-%m-%d}"

    def bill(self, subscribed_kw: float | None = None, interval_kw: Values | None = None) -> Bill:
        load = self.file.load
        kw = self.interval_kw if interval_kw is None else interval_kw
        return self.biller.bill(load.kw, load.kvar, subscribed_kw=subscribed_kw, interval_kw=kw)

    def notes(self) -> list[str]:
        """Where the bill may differ from the grid company's."""
        load, tariff, limit = self.file.load, self.biller.tariff, self.site.limit
        notes = self._period_notes()
        if not tariff.demand:
            basis = f"above {limit.kw:g}, once a year"
            if limit.is_auto:
                basis = "of each month's peak"
            notes.append(
                "The site file names no demand charge ([[tariff.demand]]), so the peak is priced "
                f"by [limit] alone: {limit.overrun_price:g} for each kW {basis}. "
                "`peakwarden init --example NAME` shows whole tariffs."
            )
        if load.step_minutes > limit.interval_minutes:
            notes.append(
                f"The file has {load.step_minutes}-minute values but the tariff bills "
                f"{limit.interval_minutes}-minute peaks, so the real peaks are higher than these."
            )
        elif limit.rolling_minutes and limit.rolling_minutes % load.step_minutes:
            notes.append(
                f"The file has {load.step_minutes}-minute values but a billed window begins every "
                f"{limit.rolling_minutes} min, so the real peaks may be higher than these."
            )
        if tariff.bills_kva and load.kvar is None:
            notes.append(
                "The file has no reactive power, so each kVA is taken as a kW. The real kVA are "
                "higher: by 11 % at a power factor of 0.9."
            )
        if any(charge.pairs for charge in tariff.demand) and self.years % 1:
            notes.append("The hours of use are those of a whole year like the part in the file.")
        if tariff.reactive and load.kvar is None:
            notes.append("The file has no reactive power, so that fee is left out.")
        if any(charge.ratchet for charge in tariff.demand):
            notes.append("The ratchet knows no month before the file's first.")
        if (filled := np.mean(~self.file.measured)) > 0:
            hours = filled * load.minutes / 60
            notes.append(f"Filled gaps ({figure(hours)} hours) are billed as if measured.")
        if load.kw.min() < 0:
            notes.append("Exported energy is not credited.")
        return notes

    def _period_notes(self) -> list[str]:
        tariff, periods = self.biller.tariff, self.biller.periods
        used = {c.period for c in self.biller.charges} | {c.period for c in tariff.reactive}
        notes = []
        for period in sorted(used):
            partial = [each for each in periods[period] if each.share < 1]
            if partial:
                shares = " and ".join(f"{percent(p.share)} of {p.label}" for p in partial)
                notes.append(
                    f"The file covers {shares}. Fees by the {period} are billed in that "
                    f"proportion, on the peaks in the file; a whole {period}'s peak may be higher."
                )
        year = periods["year"][0]
        own = self.timeline.calendar.months_of("year", year.months[0])
        if "year" in used and "/" in year.label and year.months[-1] not in own:
            notes.append("The file spans two billing years, and is billed as one with one peak.")
        return notes


def percent(share: float) -> str:
    return f"{share * 100:.1f} %" if not 0.01 <= share <= 0.99 else f"{share * 100:.0f} %"


def figure(value: float, decimals: int = 2) -> str:
    text = f"{value:,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


def line_sum(line: Line) -> str:
    """The arithmetic of a line, as one would check it against the invoice."""
    quantity = figure(line.quantity, 0 if line.unit == "kWh" else 2)
    if line.free and line.quantity:
        quantity = f"({figure(line.quantity + line.free)}-{figure(line.free)})"
    plural = "s" if line.unit in ("year", "month", "day") and quantity != "1" else ""
    share = f" x {percent(line.share)}" if line.share < 1 else ""
    price = figure(line.price / (line.days or 1), 6) + (f" x {line.days} days" if line.days else "")
    picked = f" at {figure(line.picked_by[0], 1)} {line.picked_by[1]}" if line.picked_by else ""
    return f"{quantity} {line.unit}{plural} x {price}{share}{picked}"


def line_cause(line: Line, zone: ZoneInfo) -> str:
    """What set a line's peak."""
    if line.ratchet or line.minimum:
        return "ratchet" if line.ratchet else "minimum"
    starts = sorted(datetime.fromtimestamp(peak.start, zone) for peak in line.peaks)
    if len(starts) == 1:
        return f"{starts[0]:%Y-%m-%d %H:%M}"
    return f"mean of {len(starts)} days" if starts else ""


def bill_json(bill: Bill, zone: ZoneInfo) -> dict[str, object]:
    return {
        "total": bill.total,
        "items": [
            {
                "kind": item.kind,
                "name": item.name,
                "amount": item.amount,
                "lines": [_line_json(line, zone) for line in item.lines],
            }
            for item in bill.items
        ],
    }


def _line_json(line: Line, zone: ZoneInfo) -> dict[str, object]:
    return {
        "label": line.label,
        "quantity": round(line.quantity, 4),
        "unit": line.unit,
        "free": round(line.free, 4),
        "price": line.price,
        "share": round(line.share, 6),
        "amount": line.amount,
        "ratchet": line.ratchet,
        "minimum": line.minimum,
        "picked_by": line.picked_by and round(line.picked_by[0], 4),
        "peaks": [
            {"start": datetime.fromtimestamp(start, zone).isoformat(), "value": round(value, 3)}
            for value, start in line.peaks
        ],
    }
