"""`[meters.*]`: where readings come from and how to read them."""

from typing import Literal

from peakwarden.site.section import Identifier, Positive, Section, Topic


class Meter(Section):
    format: Literal["pulse"] = "pulse"
    topic: Topic
    pulses_per_kwh: Positive | None = None
    device: Identifier | None = None
    """Set on a sub-meter; every other meter is summed into the site."""
