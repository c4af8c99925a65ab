"""The service of `run` on a simulated clock, stepped by lines of JSON. See docs/service.md."""

import json
import logging
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

from gpiozero.pins.mock import MockFactory
from pydantic import Field, StrictBool, ValidationError

from peakwarden.config.file import read_runnable_site
from peakwarden.config.schema.section import Number, Section, suggestion
from peakwarden.config.schema.site import PinUse, Site
from peakwarden.errors import InputError
from peakwarden.io.clock import ManualClock
from peakwarden.io.inbox import Message
from peakwarden.io.modbus.bus import OfflineBuses
from peakwarden.io.mqtt import NoLink
from peakwarden.io.store.store import Store
from peakwarden.runtime.service import Service

log = logging.getLogger(__name__)

_LAST_TIME = 7.2e9  # the year 2198; a later one is surely in milliseconds


class _InputMessage(Section):
    topic: str
    payload: str
    retain: StrictBool = False


class _InputLine(Section):
    time: Annotated[Number, Field(ge=0)]
    reload: StrictBool = False
    messages: list[_InputMessage] = Field([])
    state: StrictBool = False


class _ReplayLink(NoLink):
    """In place of a broker. Orders to relays and setpoints alone go out unretained at QoS 0."""

    connections, connected = 1, True

    def __init__(self) -> None:
        super().__init__()
        self.orders: list[dict[str, str]] = []

    def publish(
        self, topic: str, payload: str | bytes, *, retain: bool = False, qos: int = 0
    ) -> bool:
        if not retain and not qos:
            text = payload if isinstance(payload, str) else payload.decode()
            self.orders.append({"topic": topic, "payload": text})
        return True


def replay(
    site_path: Path, store: Store, texts: Iterable[bytes], before_start: Callable[[float], None]
) -> Generator[dict[str, Any], None, None]:
    """One answer for each line. `before_start` is given the time of the first."""
    site, lines = read_runnable_site(site_path), _read_lines(texts)
    if (first := next(lines, None)) is None:
        return
    before_start(first.time)
    if site.alerts:
        log.info("A replay sends no alerts: people would take them for the real site's")
    # One boot for all replays, so that a second on the same state folder is a plain restart.
    clock, link, pins = ManualClock(first.time, first.time), _ReplayLink(), MockFactory()
    buses = OfflineBuses()
    service = Service(
        site, clock=clock, link=link, store=store, pin_factory=pins, buses=buses, simulated=True
    )
    outputs = _output_pins(site, pins)
    with closing(service):
        for line in chain([first], lines):
            clock.wall = clock.uptime = line.time
            if line.reload:
                try:
                    service.reload(read_runnable_site(site_path))
                except InputError as error:
                    service.refuse_reload(error)
                outputs = _output_pins(service.site, pins)
            for message in line.messages:
                payload = message.payload.encode(errors="replace")
                link.inbox.put(Message(message.topic, payload, message.retain, line.time))
            service.step(publish=line.state)
            answer = {"active_pins": _active_pins(outputs), "messages": link.orders}
            link.orders = []
            yield answer | ({"state": service.view.state} if line.state else {})


def _output_pins(site: Site, pins: MockFactory) -> list[tuple[PinUse, Any]]:
    return [(use, pins.pin(use.number)) for use in sorted(site.pins()) if use.is_output]


def _active_pins(outputs: list[tuple[PinUse, Any]]) -> list[int]:
    for _, pin in outputs:
        pin.states.clear()  # a mock pin remembers every change
    return [use.number for use, pin in outputs if bool(pin.state) != use.active_low]


def _read_lines(texts: Iterable[bytes]) -> Iterator[_InputLine]:
    time = 0.0
    for number, text in enumerate(texts, 1):
        if text.strip(b" \t\r\n\x1a"):
            try:
                line = _read_line(text, time)
            except ValueError as error:
                raise InputError(f"standard input, line {number}: {error}") from None
            time = line.time
            yield line


def _read_line(text: bytes, earliest: float) -> _InputLine:
    try:
        line = _InputLine.model_validate(json.loads(text.decode().removeprefix("\ufeff")))
    except UnicodeDecodeError:
        raise ValueError("not UTF-8 text. Save the input as UTF-8") from None
    except json.JSONDecodeError as error:
        raise ValueError(f"not valid JSON: {error.msg} at column {error.pos + 1}") from None
    except RecursionError:
        raise ValueError("nested too deeply") from None
    except ValidationError as error:
        raise ValueError(_explain(error)) from None
    if line.time > _LAST_TIME:
        raise ValueError(f"`time` is {line.time:.15g}. Give Unix seconds, not milliseconds")
    if line.time < earliest:
        raise ValueError(f"`time` falls from {earliest:.15g} to {line.time:.15g}")
    return line


def _explain(error: ValidationError) -> str:
    # A misspelt key explains the missing one.
    problem = min(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
    path = problem["loc"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in path)[1:80]
    if problem["type"] == "model_type":
        return f"{f'`{key}`' if key else 'each line'} must be a JSON object"
    if problem["type"] == "extra_forbidden":
        known = (_InputMessage if len(path) > 1 else _InputLine).model_fields
        hint = suggestion(str(path[-1]), known) or f"The keys are {', '.join(known)}"
        return f"`{key}` is not a known key. {hint}"
    if problem["type"] == "missing":
        return f"`{key}` is missing"
    return f"`{key}` {problem['msg'].replace('Input should be', 'must be')}"
