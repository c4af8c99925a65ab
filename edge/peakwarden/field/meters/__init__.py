"""Turns MQTT messages into readings."""

from peakwarden.field.meters.payload import MOST_PAYLOAD_BYTES
from peakwarden.field.meters.reader import MeterReader

__all__ = ["MOST_PAYLOAD_BYTES", "MeterReader"]
