"""Turns meter readings into the energy of each interval.

reading -> register (asks counter and stamps) -> track (holds a curve) -> group -> book
"""

from peakwarden.control.ledger.book import Ledger
from peakwarden.control.ledger.group import EXACT_METER
from peakwarden.control.ledger.records import (
    FinishedInterval,
    MeterStatus,
    Minute,
    Reading,
    Verdict,
)

__all__ = [
    "EXACT_METER",
    "FinishedInterval",
    "Ledger",
    "MeterStatus",
    "Minute",
    "Reading",
    "Verdict",
]
