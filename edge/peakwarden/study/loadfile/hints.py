"""What the user says about a load file. Whatever is left out is inferred."""

from dataclasses import dataclass
from enum import StrEnum
from zoneinfo import ZoneInfo


class Unit(StrEnum):
    KW = "kw"
    KWH = "kwh"
    W = "w"
    WH = "wh"
    MW = "mw"
    MWH = "mwh"


@dataclass(frozen=True)
class Hints:
    timezone: ZoneInfo | None = None
    """For times that the file gives without an offset."""
    unit: Unit | None = None
