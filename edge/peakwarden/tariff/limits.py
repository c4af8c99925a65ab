"""What an interval may take, and what passing that costs."""

import math
from typing import NamedTuple

from peakwarden.config.schema.site import Site
from peakwarden.model.limits import DemandLimit, Tier, Tiers
from peakwarden.tariff.books import KvarOf, PeakBooks, PeriodPeaks
from peakwarden.tariff.calendar import month_number
from peakwarden.tariff.peaks import DayPeaks, subscribed_kw

_MAX_REMEMBERED = 64
ASSUMED_POWER_FACTOR = 0.8
"""While the reactive power is not known."""
_MIN_POWER_FACTOR = 0.1
_LAST_STEP_FACTOR = 10  # in a tariff's last step, so many times the limit count as paid


class _Charge(NamedTuple):
    """A demand charge, as it bears on one interval."""

    book: DayPeaks
    months: range
    weight: float
    kvar: float | None

    def kw(self, demand: float) -> float:
        """The active power at which the interval counts as this demand."""
        kva = demand / self.weight
        if self.book.charge.unit == "kW":
            return kva
        if self.kvar is None:
            return kva * ASSUMED_POWER_FACTOR
        return math.sqrt(max(kva**2 - self.kvar**2, 0.0))

    def limit_kw(self, demand: float) -> float:
        return max(self.kw(demand), _MIN_POWER_FACTOR * demand)


class DemandLimits:
    """The limit of each interval, from the site's limit, its tariff and the peaks so far."""

    def __init__(
        self,
        site: Site,
        limit_kw: float | None = None,
        books: PeakBooks | None = None,
        kvar_of: KvarOf | None = None,
    ) -> None:
        """`limit_kw` replaces `[limit] kw` and, unlike `Site.with_limit`, not the subscription."""
        self._limit = site.limit
        self._limit_kw = limit_kw or site.limit.fixed_kw
        self._subscribed_kw = subscribed_kw(site)
        self._has_charges = bool(site.tariff and site.tariff.demand) or site.limit.is_auto
        self.books = books or PeakBooks(site, kvar_of)
        self._calendar = self.books.calendar
        self._known: dict[tuple[int, float | None], DemandLimit | None] = {}

    def at(self, interval_start: int) -> DemandLimit | None:
        """None where no demand is billed."""
        key = (interval_start, self.books.kvar_of(interval_start) if self.books.bills_kva else 0.0)
        if key not in self._known:
            if len(self._known) >= _MAX_REMEMBERED:
                self._known.clear()
            self._known[key] = self._compute(*key)
        return self._known[key]

    def record(
        self, interval_start: int, mean_kw: float, uncontrolled_kw: float | None = None
    ) -> None:
        """Note a finished interval. Only measured ones belong here, never estimated or struck.

        `uncontrolled_kw` is what it would have been without stops. The order does not matter.
        """
        without_kw = mean_kw if uncontrolled_kw is None else uncontrolled_kw
        self.books.record(interval_start, mean_kw, without_kw)
        self._known.clear()

    def period_peaks(self, time: float) -> PeriodPeaks:
        return self.books.period_peaks(time, self._subscribed_kw)

    def _compute(self, start: int, kvar: float | None) -> DemandLimit | None:
        table, calendar = self._limit, self._calendar
        moment = calendar.local(start)
        charges = [
            _Charge(
                book, calendar.months_of(book.charge.period, month_number(moment)), weight, kvar
            )
            for book in self.books.measured
            if book.charge.peak_price > 0 and (weight := calendar.weight(book.charge, start))
        ]
        if not charges:
            return None
        window = next((w for w in table.windows if calendar.holds(w.when, moment)), None)
        weight, tiers = max(one.weight for one in charges), self._tiers(charges, start)
        price = table.overrun_price
        if tiers:
            price = sum(one.book.charge.peak_price * one.weight for one in charges)
        if window and not self._has_charges:
            # Without a tariff, nothing says that a peak at another time pays for this window.
            return DemandLimit(window.kw, price)

        def kw(demand: float) -> float:
            return min(one.limit_kw(demand) for one in charges)

        # Only a measured peak is followed: room left under the subscription is there on purpose.
        peak_kw = self._paid_kw(charges, start, subscription=False)
        paid_kw = self._paid_kw(charges, start, subscription=True) if self._has_charges else peak_kw
        if window:
            limit_kw = kw(window.kw * weight)
        elif self._limit_kw:
            own = (one.limit_kw(level) for one in charges if (level := one.book.charge.subscribed))
            limit_kw = min([kw(self._limit_kw), *own])
        else:
            highest_kw = kw(table.max_kw or math.inf)
            if paid_kw == highest_kw == math.inf:
                return None
            days_left = (calendar.month_start(min(c.months.stop for c in charges)) - start) / 86_400
            if not any(tier.above_kw for tier in tiers):
                price, tiers = tiers.price_above(0.0) or price, Tiers()
            paid_kw = paid_kw if paid_kw < math.inf else highest_kw
            lowest_kw = kw(table.min_kw or 0.0)
            return DemandLimit(
                highest_kw, price, paid_kw, lowest_kw, days_left, weight=weight, tiers=tiers
            )
        limit_kw = max(limit_kw, min(peak_kw, kw(table.follow_peak_up_to_kw or 0.0)))
        paid_kw = paid_kw if paid_kw < math.inf else _LAST_STEP_FACTOR * limit_kw
        price = tiers.price_above(max(limit_kw, paid_kw)) or price
        return DemandLimit(limit_kw, price, paid_kw, weight=weight)

    def _tiers(self, charges: list[_Charge], start: int) -> Tiers:
        """The whole price even for a mean of several days: a limit is passed on all or none."""
        if "overrun_price" in self._limit.model_fields_set:
            return Tiers()
        year_kwh = self.books.year_kwh(start)
        return Tiers(
            Tier(one.kw(tier.above_kw), tier.price * one.weight, tier.fee)
            for one in charges
            for tier in one.book.tiers(one.months, self._subscribed_kw, year_kwh)
        )

    def _paid_kw(self, charges: list[_Charge], start: int, *, subscription: bool) -> float:
        day, levels_kw = self._calendar.local(start).date(), []
        for one in charges:
            tiers = one.book.tiers(one.months, self._subscribed_kw)
            if one.book.charge.is_subscription and not subscription:
                tiers = Tiers([Tier(0.0, 1.0)])
            levels_kw.append(one.kw(one.book.paid_kw(one.months, day, tiers)))
        return min(levels_kw)
