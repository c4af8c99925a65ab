"""The bill for a load, item by item."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import chain
from typing import Literal

import numpy as np

from peakwarden.config.schema.site import Site
from peakwarden.config.schema.tariff import DemandCharge, Period, PricePair, ReactiveCharge, Tariff
from peakwarden.tariff.calendar import BillingPeriod, billing_periods, days_in
from peakwarden.tariff.peaks import DayPeaks, Peak, billed_in, demand_charges, subscribed_kw
from peakwarden.tariff.timeline import Timeline, Values

Kind = Literal["fixed", "subscription", "demand", "excess", "reactive", "energy"]
_PERIODS: tuple[Period, ...] = ("year", "month")


@dataclass(frozen=True)
class Line:
    label: str
    quantity: float
    unit: str
    price: float
    share: float = 1.0
    """The part of the billing period that is billed."""
    peaks: tuple[Peak, ...] = ()
    """The intervals that set the quantity."""
    ratchet: bool = False
    """Whether an earlier month set it instead."""
    free: float = 0.0
    """What was taken off the peak: the subscribed level, an allowance, or lower blocks."""
    minimum: bool = False
    """Whether the least billed demand set the quantity."""
    days: int = 0
    """Where the tariff's price is by the day, the days that `price` is for."""
    picked_by: tuple[float, str] | None = None
    """The figure, and its unit, that picked the price from several."""

    @property
    def amount(self) -> float:
        return round(self.quantity * self.price * self.share, 2)


@dataclass(frozen=True)
class Item:
    kind: Kind
    name: str
    lines: tuple[Line, ...]

    @property
    def amount(self) -> float:
        return round(sum(line.amount for line in self.lines), 2)


@dataclass(frozen=True)
class Bill:
    items: tuple[Item, ...]

    @property
    def total(self) -> float:
        return round(sum(item.amount for item in self.items), 2)


class Biller:
    """Prices loads that share one timeline; the calendar work is done once."""

    def __init__(self, site: Site, timeline: Timeline) -> None:
        self.timeline = timeline
        self.tariff = tariff = site.tariff or Tariff()
        self.charges = demand_charges(site)
        self.subscribed_kw = subscribed_kw(site)
        self.periods = {
            period: billing_periods(timeline.calendar, period, timeline.start, timeline.end)
            for period in _PERIODS
        }
        self._reactive_as_demand = {
            c: DemandCharge(price=c.price, period=c.period, when=c.when) for c in tariff.reactive
        }
        self._weights = {
            c: timeline.weights(c) for c in (*self.charges, *self._reactive_as_demand.values())
        }
        self._rate_steps = [timeline.steps_in(rate.when) for rate in tariff.energy]

    def bill(
        self,
        step_kw: Values,
        step_kvar: Values | None = None,
        *,
        subscribed_kw: float | None = None,
        interval_kw: Values | None = None,
    ) -> Bill:
        """`interval_kw` gives other peaks for the same energy, as a controller does."""
        level_kw = self.subscribed_kw if subscribed_kw is None else subscribed_kw
        kw = self.timeline.interval_kw(step_kw) if interval_kw is None else interval_kw
        items = [Item("fixed", "Fixed fee", tuple(self._fixed_lines()))]
        books = [self._book(c, self.demand(c, kw, step_kvar)) for c in self.charges]
        items += self._demand_items(books, step_kw, level_kw)
        if step_kvar is not None:
            kvar = self.timeline.interval_kw(step_kvar)
            lines = (self._reactive_lines(c, kw, kvar, level_kw) for c in self.tariff.reactive)
            items.append(Item("reactive", "Penalty fee, reactive power", tuple(chain(*lines))))
        energy = chain(*(self._pair_lines(b, step_kw) for b in books), self._energy_lines(step_kw))
        items.append(Item("energy", "Energy", tuple(energy)))
        return Bill(tuple(item for item in items if item.lines))

    def demand(self, charge: DemandCharge, kw: Values, step_kvar: Values | None = None) -> Values:
        """Each interval as the charge counts it: weighted, in its unit, 0 outside its windows."""
        if charge.unit == "kVA" and step_kvar is not None:
            kw = np.hypot(kw, self.timeline.interval_kvar(step_kvar) * (kw > 0)).round(6)
        return kw * self._weights[charge]

    def _fixed_lines(self) -> Iterator[Line]:
        fees = (self.tariff.fixed_per_year, self.tariff.fixed_per_month)
        for period, fee in zip(_PERIODS, fees, strict=True):
            if fee:
                yield Line("", sum(each.share for each in self.periods[period]), period, fee)
        if self.tariff.fixed_per_day:
            first, end = map(self.timeline.calendar.local, (self.timeline.start, self.timeline.end))
            yield Line("", (end - first).total_seconds() / 86_400, "day", self.tariff.fixed_per_day)

    def _demand_items(
        self, books: list[DayPeaks], step_kw: Values, common_kw: float
    ) -> Iterator[Item]:
        excess_lines = []
        for book in books:
            charge = book.charge
            periods = self._billed_periods(charge)
            if charge.excess_price is None:
                parts = (self._demand_lines(book, period, step_kw) for period in periods)
                yield Item("demand", charge.name or "Demand fee", tuple(chain(*parts)))
                continue
            name, level_kw = charge.name or "Subscription fee", charge.subscribed or common_kw
            if charge.price:
                # Unlike an excess, a yearly fee runs on through the months outside its windows.
                paid = self.periods["year"] if charge.period == "year" else periods
                lines = (_line(charge, period, level_kw, charge.price) for period in paid)
                yield Item("subscription", name, tuple(lines))
            for period in periods:
                line = _peak_line(book, period, charge.excess_price, level_kw)
                label = f"{name}, {period.label}" if len(periods) > 1 else name
                excess_lines.append(replace(line, label=label))
        power = "apparent" if {line.unit for line in excess_lines} == {"kVA"} else "active"
        yield Item("excess", f"Penalty fee, {power} power", tuple(excess_lines))

    def _demand_lines(
        self, book: DayPeaks, period: BillingPeriod, step_kw: Values
    ) -> Iterator[Line]:
        # Rounded, so that a mean exactly at a bound stays within it.
        charge, billed = book.charge, round(book.billed_kw(period.months), 6)
        if charge.steps:
            fee = next(step.fee for step in charge.steps if billed <= (step.up_to or billed))
            line = _peak_line(book, period, fee)
            yield replace(line, quantity=1, unit=charge.period, picked_by=(billed, charge.unit))
        elif charge.blocks:
            below = 0.0
            for block in charge.blocks:
                top = min(billed, block.up_to or billed)
                if top > below or not below:
                    yield replace(
                        _peak_line(book, period, block.price, below), quantity=top - below
                    )
                below = block.up_to or billed
        elif charge.pairs:
            pair, _, hours = self._pair(book, period, step_kw)
            yield replace(_peak_line(book, period, pair.price), picked_by=(hours, "hours"))
        else:
            yield _peak_line(book, period, charge.price)

    def _pair_lines(self, book: DayPeaks, step_kw: Values) -> Iterator[Line]:
        for period in self._billed_periods(book.charge) if book.charge.pairs else ():
            pair, kwh, hours = self._pair(book, period, step_kw)
            yield Line(period.label, kwh, "kWh", pair.energy_price, picked_by=(hours, "hours"))

    def _pair(
        self, book: DayPeaks, period: BillingPeriod, step_kw: Values
    ) -> tuple[PricePair, float, float]:
        """With the period's kWh and hours of use. Part of a year stands for the whole."""
        timeline, months = self.timeline, period.months
        steps = timeline.steps_between(
            *map(timeline.calendar.month_start, (months[0], months.stop))
        )
        kwh = float(timeline.step_kwh(step_kw[steps]).sum())
        hours = round(kwh / period.share / (book.measured_kw(months) or 1.0), 6)
        pairs = book.charge.pairs
        return next((p for p in pairs if hours < (p.below_hours or 0)), pairs[-1]), kwh, hours

    def _reactive_lines(
        self, charge: ReactiveCharge, kw: Values, kvar: Values, level_kw: float
    ) -> Iterator[Line]:
        as_demand = self._reactive_as_demand[charge]
        active, reactive = (self._book(as_demand, values) for values in (kw, kvar))
        for period in self._billed_periods(as_demand):
            subscribed = self.tariff.has_subscription
            basis_kw = level_kw if subscribed else active.measured_kw(period.months)
            line = _peak_line(reactive, period, charge.price, charge.free_share * basis_kw)
            yield replace(line, unit="kvar")

    def _energy_lines(self, step_kw: Values) -> Iterator[Line]:
        kwh = self.timeline.step_kwh(step_kw)
        unpriced = np.ones(len(kwh), dtype=np.bool_)
        for rate, holds in zip(self.tariff.energy, self._rate_steps, strict=True):
            yield Line(rate.name, float(kwh[holds & unpriced].sum()), "kWh", rate.price)
            unpriced &= ~holds

    def _billed_periods(self, charge: DemandCharge) -> list[BillingPeriod]:
        return [
            period for period in self.periods[charge.period] if billed_in(charge, period.months)
        ]

    def _book(self, charge: DemandCharge, values: Values) -> DayPeaks:
        book, counted = DayPeaks(charge, self.timeline.intervals), self._weights[charge] > 0
        for day, peak in self.timeline.day_peaks(values, counted, book.kept_each_day):
            book.record(day, peak)
        return book


def _line(charge: DemandCharge, period: BillingPeriod, quantity: float, price: float) -> Line:
    days = days_in(period.months) if charge.per_day else 0
    price = round(price * days, 9) if days else price
    return Line(period.label, quantity, charge.unit, price, period.share, days=days)


def _peak_line(book: DayPeaks, period: BillingPeriod, price: float, free: float = 0.0) -> Line:
    billed = book.billed_kw(period.months)
    is_floor = billed > book.measured_kw(period.months)
    minimum = is_floor and billed == book.charge.minimum
    return replace(
        _line(book.charge, period, max(billed - free, 0.0), price),
        peaks=() if is_floor else tuple(book.counted(period.months)),
        ratchet=is_floor and not minimum,
        minimum=minimum,
        free=free,
    )
