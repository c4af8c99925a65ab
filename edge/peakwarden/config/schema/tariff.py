"""`[tariff]`: what the grid company bills."""

import re
from contextlib import suppress
from datetime import date
from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from peakwarden.config.schema.section import (
    KeyProblem,
    Name,
    NotNegative,
    Number,
    Positive,
    Section,
    Share,
    Whole,
)
from peakwarden.config.schema.windows import ALWAYS, When, as_list

Period = Literal["month", "year"]
_MAX_PRICE = 1e9
_MONTH_DAYS = 365 / 12
Price = Annotated[NotNegative, Field(le=_MAX_PRICE)]


def _holiday(value: object) -> str:
    text = str(value).strip()
    with suppress(ValueError):
        if re.fullmatch(r"(\d{4}-)?\d\d-\d\d", text):
            date.fromisoformat(f"2000-{text}"[-10:])
            return text
    raise ValueError(f'{text!r:.40} is not a date. Write "2027-06-25", or "12-24" for every year')


class Ratchet(Section):
    """A month is billed at least `share` of the highest of the `months` before it."""

    share: Share
    months: Annotated[Whole, Field(ge=1, le=36)] = 11


class Block(Section):
    up_to: Positive | None = None
    price: Price


class Step(Section):
    up_to: Positive | None = None
    fee: Price


class PricePair(Section):
    below_hours: Annotated[Positive, Field(le=8760)] | None = None
    price: Price
    energy_price: Price


class Weight(Section):
    share: Annotated[Share, Field(gt=0)]
    when: When


def _require_rising(key: str, name: str, bounds: list[float | None]) -> None:
    for number, bound in enumerate(bounds):
        place = f"{key}[{number}].{name}"
        if (bound is None) != (number == len(bounds) - 1):
            raise KeyProblem(place, "every row needs it except the last, which has no end")
        if bound and number and bound <= (bounds[number - 1] or 0):
            raise KeyProblem(place, "must be above that of the row before. It counts from zero")


class DemandCharge(Section):
    name: Name = ""
    """The item's name on the bill."""
    price: Price = 0.0
    """For each kW and `period`: of the peak or, with `excess_price`, of the subscribed level.
    Required without `blocks`, `steps` or `pairs`."""
    period: Period
    excess_price: Price | None = None
    """Makes it a subscription: the whole price of each kW above the subscribed level."""
    when: When = ALWAYS
    """The intervals that count. A monthly charge costs nothing outside its `months`."""
    peaks: Annotated[Whole, Field(ge=1, le=28)] = 1
    """The peak is the mean of this many highest intervals, each on a day of its own."""
    ratchet: Ratchet | None = None
    """`{ share, months }`: a month is billed at least that share of the highest peak of the months
    before it, 11 unless given."""
    blocks: tuple[Block, ...] = Field((), max_length=24)
    """In place of `price`: `[{ up_to, price }]`, each the price of the kW within that block."""
    steps: tuple[Step, ...] = Field((), max_length=48)
    """In place of `price`: `[{ up_to, fee }]`, of which the peak picks one fixed fee."""
    pairs: tuple[PricePair, ...] = Field((), max_length=8)
    """In place of `price`: `[{ below_hours, price, energy_price }]`, of which the year's hours of
    use pick one."""
    minimum: NotNegative = 0.0
    """The least demand that is billed."""
    subscribed: Positive | None = None
    """This subscription's own level, in place of `subscribed_kw`."""
    weights: tuple[Weight, ...] = Field((), max_length=24)
    """`[{ share, when }]`: only that share of the power counts then. The first that holds wins."""
    unit: Literal["kW", "kVA"] = "kW"
    """Of its peak, prices and levels."""
    per_day: bool = False
    """Its prices are for each day of the month."""

    _one_table_is_a_list = field_validator("weights", mode="before")(as_list)

    @property
    def is_subscription(self) -> bool:
        return self.excess_price is not None

    @property
    def peak_price(self) -> float:
        """The most that one more kW of peak costs in a period."""
        prices = [self.price if self.excess_price is None else self.excess_price]
        prices += [block.price for block in self.blocks] + [pair.price for pair in self.pairs]
        prices += [b.fee - a.fee for a, b in pairwise(self.steps)]
        return max(prices) * (_MONTH_DAYS if self.per_day else 1)

    @model_validator(mode="after")
    def _has_one_kind_of_price(self) -> Self:
        given = ["price"] * ("price" in self.model_fields_set)
        given += [key for key in ("blocks", "steps", "pairs") if getattr(self, key)]
        if not given:
            raise KeyProblem("price", "is missing. Give it, or `blocks`, `steps` or `pairs`")
        if len(given) > 1:
            raise KeyProblem(given[0], f"`{given[1]}` takes its place. Remove one of them")
        if self.is_subscription and given != ["price"]:
            raise KeyProblem("excess_price", f"needs one `price`. Give `{given[0]}` its own charge")
        _require_rising("blocks", "up_to", [block.up_to for block in self.blocks])
        _require_rising("steps", "up_to", [step.up_to for step in self.steps])
        _require_rising("pairs", "below_hours", [pair.below_hours for pair in self.pairs])
        if any(b.fee < a.fee for a, b in pairwise(self.steps)):
            raise KeyProblem("steps", "each `fee` is the step's whole fee, so they cannot fall")
        for a, b in pairwise(self.pairs):
            energy = (a.energy_price - b.energy_price) * (a.below_hours or 0)
            if not energy / 3 <= b.price - a.price <= energy * 3:
                raise KeyProblem(
                    "pairs",
                    f"should cost about the same at {a.below_hours:g} hours, and do not. "
                    "Check their order, and write `energy_price` in whole money, not in cents",
                )
        return self

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        for key, period in (("ratchet", "month"), ("per_day", "month"), ("pairs", "year")):
            if getattr(self, key) and self.period != period:
                raise KeyProblem(key, f'belongs to period = "{period}". Set that or remove it')
        if self.subscribed and not self.is_subscription:
            raise KeyProblem("subscribed", "needs `excess_price`, the price of a kW above it")
        if self.excess_price is not None and self.excess_price < self.price:
            raise KeyProblem(
                "excess_price",
                "is the whole price of a kW above the subscribed level, so it cannot be below "
                f"`price`. For a doubled fee, write {2 * self.price:g}",
            )
        return self


class ReactiveCharge(Section):
    price: Price
    """For each kvar and `period` above the free allowance."""
    period: Period
    free_share: Share = 0.0
    """The allowance: a share of the subscribed level or, without one, of the period's highest
    kW."""
    when: When = ALWAYS
    """The intervals that count."""


class EnergyRate(Section):
    name: Name = ""
    """The item's name on the bill."""
    price: Annotated[Number, Field(ge=-_MAX_PRICE, le=_MAX_PRICE)]
    """For each kWh."""
    when: When = ALWAYS
    """When it holds."""


class Tariff(Section):
    currency: Name = ""
    """A label; nothing is converted."""
    fixed_per_year: Price = 0.0
    """With `fixed_per_month` and `fixed_per_day`, the fixed fees."""
    fixed_per_month: Price = 0.0
    fixed_per_day: Price = 0.0
    subscribed_kw: Positive | None = None
    """The level in the contract. Left out, `[limit] kw`."""
    year_start_month: Annotated[Whole, Field(ge=1, le=12)] = 1
    """The month in which the billing year begins."""
    holidays: str | None = None
    """Whose public holidays count: a country, or a country and region, like `"SE"` or `"DE-BY"`."""
    extra_holidays: tuple[Annotated[str, BeforeValidator(_holiday)], ...] = Field(
        (), max_length=1000
    )
    """More of them: `["12-24", "2027-06-25"]`, for every year or for one."""
    demand: tuple[DemandCharge, ...] = Field((), max_length=24)
    """Charges on the peak. All are billed, so those whose times overlap add up."""
    reactive: tuple[ReactiveCharge, ...] = Field((), max_length=24)
    """Charges on reactive power."""
    energy: tuple[EnergyRate, ...] = Field((), max_length=96)
    """Prices of energy. The first that holds is the price, so only the last has no `when`."""

    @property
    def has_subscription(self) -> bool:
        return any(charge.is_subscription for charge in self.demand)

    @property
    def needs_subscribed_kw(self) -> bool:
        """Whether a subscription or the reactive allowance rests on the common level."""
        shared = any(charge.is_subscription and not charge.subscribed for charge in self.demand)
        return shared or (self.has_subscription and any(c.free_share for c in self.reactive))

    @property
    def bills_kva(self) -> bool:
        return any(charge.unit == "kVA" for charge in self.demand)

    _one_table_is_a_list = field_validator("demand", "reactive", "energy", mode="before")(as_list)

    @field_validator("holidays")
    @classmethod
    def _is_a_country(cls, code: str) -> str:
        import holidays

        code = code.strip().upper()
        country, _, region = code.partition("-")
        try:
            regions = holidays.country_holidays(country).subdivisions
        except (NotImplementedError, TypeError):
            raise ValueError(
                f'{code!r:.40} is not a known country. Write its ISO code, like "SE" or "DE-BY"'
            ) from None
        spelled = {name.upper(): name for name in regions}
        if region and region not in spelled:
            known = ", ".join(regions) or "none"
            raise ValueError(f"{region!r:.40} is not a region of {country}. It has {known}")
        return f"{country}-{spelled[region]}" if region else country

    @model_validator(mode="after")
    def _keys_fit_together(self) -> Self:
        for number, rate in enumerate(self.energy):
            if (rate.when == ALWAYS) != (number == len(self.energy) - 1):
                raise KeyProblem(
                    f"energy[{number}].when",
                    "the first rate that holds is the price, so every rate needs a `when` "
                    "except the last, which prices all other times",
                )
        if self.subscribed_kw is not None and not self.has_subscription:
            raise KeyProblem(
                "subscribed_kw",
                "no charge is a subscription. Give a [[tariff.demand]] an `excess_price`, "
                "or remove this",
            )
        return self
