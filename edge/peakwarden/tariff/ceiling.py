"""What an interval may take, and what passing that costs."""

from dataclasses import dataclass

from peakwarden.site.model import Site


@dataclass(frozen=True, slots=True)
class Ceiling:
    limit_kw: float
    overrun_price: float
    """Money for each kW above the limit."""
    paid_kw: float = 0.0
    """The level up to which this interval adds nothing to the bill, given the peaks so far."""


class Ceilings:
    """The ceiling of each interval, from the site's limit, its tariff and the peaks so far."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._paid_kw = 0.0

    def at(self, interval_start: int) -> Ceiling | None:
        """None where no demand is billed."""
        limit = self._site.limit
        return Ceiling(limit.kw, limit.overrun_price, self._paid_kw)

    def record(self, interval_start: int, mean_kw: float) -> None:
        """Note a finished interval. Only measured ones belong here, never estimated or struck."""
        self._paid_kw = max(self._paid_kw, mean_kw)
