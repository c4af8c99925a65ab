"""`peakwarden demo`."""

import math
from typing import Annotated

import typer

from peakwarden.cli.common import console
from peakwarden.errors import InputError, require_extra

_INTERRUPTED = 130


def command(
    keep: Annotated[
        bool, typer.Option("--keep", help="Go on after the day, until Ctrl-C.")
    ] = False,
    speed: Annotated[
        float | None,
        typer.Option(
            min=6,
            help="Times faster than life: 60 plays a minute each second.",
            show_default="the day in under a minute",
        ),
    ] = None,
    port: Annotated[
        int, typer.Option(min=0, max=65535, help="The page's port.", show_default="any free one")
    ] = 0,
    example: Annotated[
        str, typer.Option(metavar="NAME", help="morlunda, or depot with chargers and a battery.")
    ] = "morlunda",
) -> None:
    """Play a simulated factory day through the real service. Nothing real is switched."""
    if speed is not None and math.isnan(speed):
        raise InputError("--speed: give a number, such as 60")
    require_extra("amqtt", "demo", "The demo")
    from peakwarden.demo.playback import Playback

    if not Playback(console(), speed).run(port, keep, example):
        raise typer.Exit(_INTERRUPTED)
