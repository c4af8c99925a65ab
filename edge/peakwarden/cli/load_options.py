"""The options that say how to read a load file, for every command that takes one."""

import functools
import inspect
import sys
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import typer

from peakwarden.study.loadfile import Hints, LoadFile, read_load
from peakwarden.study.loadfile.hints import Unit

_PANEL = "Reading the load file"


def _hints(
    timezone: Annotated[
        str | None,
        typer.Option(metavar="ZONE", help="Zone of the file's times.", rich_help_panel=_PANEL),
    ] = None,
    unit: Annotated[
        Unit | None,
        typer.Option(case_sensitive=False, help="Unit of the values.", rich_help_panel=_PANEL),
    ] = None,
) -> Hints:
    return Hints(ZoneInfo(timezone) if timezone else None, unit)


def with_load_options(command: Callable[..., None]) -> Callable[..., None]:
    """Offer the options, and pass them to the command's keyword-only parameter `hints`."""
    options = inspect.signature(_hints).parameters

    @functools.wraps(command)
    def wrapper(**arguments: Any) -> None:
        hints = _hints(**{name: arguments.pop(name) for name in options})
        command(**arguments, hints=hints)

    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in (*inspect.signature(command).parameters.values(), *options.values())
        if parameter.name != "hints"
    ]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper


def read_and_explain(path: Path, hints: Hints, site_zone: ZoneInfo) -> LoadFile:
    """Read a site's load, and say on standard error how it was read."""
    file = read_load(path, replace(hints, timezone=hints.timezone or site_zone))
    print(f"{path} was read like this:", *file.notes, sep="\n  ", file=sys.stderr)
    return file
