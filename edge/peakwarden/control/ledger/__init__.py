"""Turns meter readings into the energy of each interval."""

from peakwarden.control.ledger.book import EXACT_METER, Ledger
from peakwarden.control.ledger.records import FinishedInterval, MeterStatus, Minute, Reading

__all__ = ["EXACT_METER", "FinishedInterval", "Ledger", "MeterStatus", "Minute", "Reading"]
