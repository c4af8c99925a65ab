"""Wiring that is not a device's own pin: network relays, the foreman's lamp, the heartbeat."""

from typing import Annotated, Literal

from pydantic import Field

from peakwarden.site.section import Pin, Section, Topic, Whole


class Relay(Section):
    """A relay reached over MQTT, in place of a pin."""

    type: Literal["tasmota", "shelly"]
    topic: Topic
    channel: Annotated[Whole, Field(ge=0, le=32)] | None = None


class Foreman(Section):
    lamp_pin: Pin | None = None
    lamp_active_low: bool = False


class Heartbeat(Section):
    pin: Pin | None = None
    active_low: bool = False
