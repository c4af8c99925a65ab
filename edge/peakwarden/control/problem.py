"""One minute's choice, as the MILP takes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from peakwarden.control.library import Hull


@dataclass(frozen=True, slots=True)
class Offer:
    """What one device can give."""

    kwh_per_minute: float
    hulls: Mapping[bool, Hull]
    """For the rest of this interval, by whether the device stops in this minute."""
    next_hull: Hull = ((0, 0.0),)
    shared_minutes: int | None = None
    """The allowance that this interval and the next have together, where it can run out."""

    @property
    def most_kwh(self) -> float:
        return self.kwh_per_minute * max(hull[-1][0] for hull in self.hulls.values())


@dataclass(frozen=True, slots=True)
class Demand:
    """What one interval needs."""

    needs_kwh: Sequence[float]
    """For each scenario: how far the interval passes its limit if no device stops."""
    weights: Sequence[float]
    paid_kwh: float = 0.0
    """How far above the limit the bill is already paid."""


@dataclass(frozen=True, slots=True)
class Problem:
    offers: Sequence[Offer]
    this_interval: Demand
    next_interval: Demand | None
    overrun_points: float
    """For each kWh above the limit."""
    peak_points: float
    """For each kWh by which the higher of the two intervals passes what is already paid."""


@dataclass(frozen=True, slots=True)
class Solution:
    stops: Sequence[bool]
    """For each offer: whether the device stops in this minute."""
    objective: float
