"""`[limit]`: the level to hold."""

from typing import Literal

from peakwarden.site.section import Positive, Section


class Limit(Section):
    kw: Positive
    interval_minutes: Literal[15, 30, 60] = 60
    overrun_price: Positive = 1000.0
