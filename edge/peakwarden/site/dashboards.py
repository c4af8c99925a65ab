"""`[web]` and `[home_assistant]`."""

from typing import Annotated

from pydantic import Field

from peakwarden.site.section import Section, Topic, Whole


class Web(Section):
    enabled: bool = True
    host: str = "127.0.0.1"
    port: Annotated[Whole, Field(ge=0, le=65535)] = 8470
    """0 takes any free port."""


class HomeAssistant(Section):
    enabled: bool = True
    prefix: Topic = "homeassistant"
