"""The advice in sentences, the same on the terminal, in JSON and in the report."""

from collections.abc import Iterator
from dataclasses import dataclass

from peakwarden.study.advise.advice import Advice
from peakwarden.study.advise.contract import Contract
from peakwarden.study.billing import figure, percent
from peakwarden.wording.counts import counted
from peakwarden.wording.dates import INTERVAL_WORDS


@dataclass(frozen=True)
class Words:
    advice: Advice
    cost: float | None = None
    """Of the installation."""

    @property
    def interval(self) -> str:
        limit = self.advice.premises.site.limit
        return "rolling " * bool(limit.rolling_minutes) + INTERVAL_WORDS[limit.interval_minutes]

    @property
    def span(self) -> str:
        metered = self.advice.metered
        return (
            "a year" if metered.years == 1 else f"in {counted(max(1, round(metered.days)), 'day')}"
        )

    @property
    def highest(self) -> str:
        premises = self.advice.premises
        if (premises.weight == 1).all():
            return f"highest {self.interval}"
        is_weighted = (premises.weight[premises.billed] < 1).any()
        return f"highest {'weighted' if is_weighted else 'billed'} {self.interval}"

    def level(self, value: float) -> str:
        return f"{figure(value, 1)} {self.advice.premises.unit}"

    def money(self, amount: float) -> str:
        return f"{round(amount):,} {self.advice.metered.currency}".strip()

    def yearly(self, amount: float) -> str:
        """Three figures: more would claim a precision that a replay does not have."""
        return self.money(float(f"{self.advice.yearly(amount):.3g}"))

    def contract(self, contract: Contract) -> str:
        levels = [self.level(contract.common_kw)] if contract.common_kw else []
        for number, (charge, level) in enumerate(contract.own, 1):
            name = charge.name or f"subscription {number}"
            is_alone = len(contract.own) == 1 and not contract.common_kw
            levels.append(f"{figure(level, 1)} {charge.unit}" + f" ({name})" * (not is_alone))
        return " and ".join(levels)

    @property
    def payback(self) -> str:
        years = self.cost and self.advice.payback_years(self.cost)
        return _duration(years) if years else ""

    @property
    def headline(self) -> str:
        advice, advised = self.advice, self.advice.advised
        contract, limit = (
            self.contract(advised.contract),
            f"the limit to {self.level(advised.limit_kw)}",
        )
        if advice.auto:
            limit = 'the limit to "auto"'
        if not contract:
            return f"Set {limit}" if advice.control_pays else "Change nothing"
        if not advice.control_pays or (
            contract == self.level(advised.limit_kw) and not advice.auto
        ):
            return f"Subscribe {contract}"
        return f"Subscribe {contract}, and set {limit}"

    def findings(self) -> Iterator[str]:
        yield from self._money()
        if self.advice.control_pays:
            yield from self._auto() if self.advice.auto else self._fixed()
            yield from self._stops()
        yield from self._tariff_rules()
        yield self._batteries()

    def _money(self) -> Iterator[str]:
        advice, devices = self.advice, self.advice.premises.site.devices
        if advice.control_pays:
            yield (
                f"Control saves about {self.yearly(advice.control_saving())} a year. The best "
                f"case, with ideal machines and the load known, is "
                f"{self.yearly(advice.control_saving(advice.best))}."
            )
        elif not devices:
            yield "Control saves nothing here: the site file lists no device."
        elif advice.safe_kw >= advice.premises.peak_kw:
            yield "Control saves nothing here: these devices cannot be counted on at the peak."
        else:
            yield "Control does not pay here: a lower peak earns less than its stops cost."
        if self.cost and self.payback:
            at_best = _duration(advice.payback_years(self.cost, advice.best) or 0.0)
            yield (
                f"That pays back {self.money(self.cost)} in {self.payback}, or at best {at_best}."
            )
        if (by_contract := advice.saving(advice.uncontrolled)) >= 1:
            together = f" Both together save {self.yearly(advice.saving(advice.advised))}."
            yield (
                f"With no controller at all, changing the subscription from "
                f"{self.contract(advice.today.contract)} to "
                f"{self.contract(advice.uncontrolled.contract)} saves {self.yearly(by_contract)} a "
                f"year.{together * advice.control_pays}"
            )

    def _fixed(self) -> Iterator[str]:
        advice, level = self.advice, self.advice.recommended
        passing = counted(level.uncontrolled_overruns, self.interval)
        yield (
            f"The {self.highest} falls from {self.level(advice.premises.peak_kw)} to "
            f"{self.level(level.limit_kw)}; without control, {passing} would pass that. The best "
            f"case is {self.level(advice.best.limit_kw)}, which is not safe to count on."
        )
        if level.limit_kw > advice.safe_kw:
            yield f"{self.level(advice.safe_kw)} could be held, but does not pay for its stops."
        if (subscribed := level.contract.common_kw) and subscribed < level.limit_kw:
            yield (
                "The subscription is below the limit because the excess fee in the highest months "
                "costs less than a higher subscription in all of them."
            )

    def _auto(self) -> Iterator[str]:
        advice, auto = self.advice, self.advice.auto
        assert auto
        cuts = [month.peak_kw - month.limit_kw for month in auto.months]
        highest = f" and max_kw = {auto.max_kw:g}" if auto.max_kw else ""
        fixed = "No fixed limit would pay."
        if (saving := advice.control_saving(advice.recommended)) > 0:
            fixed = (
                f"The best fixed limit, {self.level(advice.recommended.limit_kw)}, would save "
                f"{self.yearly(saving)} a year."
            )
        yield (
            f'Each month\'s peak is billed, so write kw = "auto"{highest} under [limit]: the '
            f"service then chooses each month's level. Expect the {self.highest} of a month to "
            f"fall by {self.level(float(f'{sum(cuts) / len(cuts):.2g}'))} on average. {fixed}"
        )

    def _stops(self) -> Iterator[str]:
        advice, advised = self.advice, self.advice.advised
        site, devices = advice.premises.site, advised.devices
        if advised.stops:
            key = max(devices, key=lambda key: devices[key].stops)
            yield (
                f"It takes about {_stops(advised.stops)} {self.span}. {site.device_name(key)} is "
                f"restarted most: {_times(devices[key].starts_a_day)} on an average working "
                f"day, and {devices[key].most_starts_a_day:,} on the worst."
            )
        for key, device in site.devices.items():
            if not device.is_switched and devices[key].kwh >= 1:
                verb = "come from" if device.kind == "battery" else "are held back from"
                kwh = float(f"{devices[key].kwh:.2g}")
                yield f"About {kwh:,.0f} kWh {self.span} {verb} {site.device_name(key)}."
        if knee := advice.knee:
            saving, whole = advice.control_saving(knee), advice.control_saving()
            place = f"Below {self.level(knee.limit_kw)}, more stops earn little: that level"
            if advice.auto:
                place = "The deepest stops earn least: half the cut"
            each = (saving / knee.stops, (whole - saving) / (advised.stops - knee.stops))
            first, further = (
                f"{float(f'{money:.2g}'):,g} {advice.metered.currency}".strip() for money in each
            )
            yield (
                f"{place} gives {percent(saving / whole)} of the saving for "
                f"{percent(knee.stops / advised.stops)} of the stops. Those earn {first} each, "
                f"and the rest {further}."
            )

    def _tariff_rules(self) -> Iterator[str]:
        """Those that make a kW less worth another amount than its price."""
        advice = self.advice
        bills = advice.uncontrolled.bill.items, advice.advised.bill.items
        for before, after in zip(*bills, strict=True):
            if after.kind == "reactive" and after.amount - before.amount >= 1:
                yield (
                    "A lower level leaves less reactive power free. That costs "
                    f"{self.yearly(after.amount - before.amount)} a year, and is allowed for."
                )
            for floor, periods in (
                ("The ratchet", {line.label for line in after.lines if line.ratchet}),
                ("The minimum", {line.label for line in after.lines if line.minimum}),
            ):
                if periods:
                    yield (
                        f'{floor} sets "{after.name}" in {counted(len(periods), "period")}. '
                        "A lower peak in such a period takes nothing off that charge."
                    )
            pairs = zip(before.lines, after.lines, strict=False)
            picked = [(old, new) for old, new in pairs if old.picked_by and new.picked_by]
            if after.kind != "demand" or not picked or not advice.control_pays:
                continue
            changed = [(old, new) for old, new in picked if old.price != new.price]
            if picked[0][0].unit in ("month", "year"):
                yield (
                    f'"{after.name}" is a fee in steps, so only a lower step saves anything. '
                    f"Control reaches one in {len(changed)} of {counted(len(picked), 'period')}."
                )
            for old, new in changed if picked[0][0].unit not in ("month", "year") else ():
                assert old.picked_by and new.picked_by
                yield (
                    f"The lower peak raises the hours of use from {old.picked_by[0]:,.0f} to "
                    f"{new.picked_by[0]:,.0f}, so the other pair of prices applies."
                )

    def _batteries(self) -> str:
        advice = self.advice
        sizes = [
            f"{self.yearly(advice.added_saving(level))} at {size.kw:g} kW and {size.kwh:g} kWh"
            for size, level in advice.batteries.items()
        ]
        has_one = any(d.kind == "battery" for d in advice.premises.site.devices.values())
        battery = "One more battery" if has_one else "A battery"
        if not any(advice.added_saving(level) for level in advice.batteries.values()):
            return f"{battery} of up to {max(advice.batteries).kw:g} kW would add nothing."
        return f"{battery} would add, a year and before its own costs: {'; '.join(sizes)}."


def starts(count: float) -> str:
    return "under 0.1" if 0 < count < 0.05 else figure(count, 1 if count < 10 else 0)


def _times(count: float) -> str:
    return "once" if starts(count) == "1" else f"{starts(count)} times"


def _stops(count: int) -> str:
    return counted(round(float(f"{count:.2g}")), "stop")


def _duration(years: float) -> str:
    return counted(max(1, round(years * 12)), "month") if years < 2 else f"{figure(years, 1)} years"
