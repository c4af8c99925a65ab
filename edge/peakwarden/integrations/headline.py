"""Sums up a state in words: whether the limit will hold, what is off, and what to do."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from peakwarden.integrations.state import (
    State,
    clock,
    deadline,
    has_forecast,
    interval_minutes,
    seconds,
    tightest_end,
)
from peakwarden.wording.dates import INTERVAL_WORDS
from peakwarden.wording.phrase import Phrase, joined, stored

Level = Literal["good", "tight", "bad", "unknown"]

_INTERVAL = Phrase("interval", "after this")
_ROUNDING_KWH = 0.01
_MAX_NAMES = 3


class Headline(NamedTuple):
    level: Level
    headline: str
    detail: str
    actions: tuple[str, ...]
    """The most urgent first. Empty when people need do nothing."""


def interval_word(state: State) -> str:
    return INTERVAL_WORDS.get(interval_minutes(state), _INTERVAL)


def beside(value: float, bound: float | None) -> str:
    """Whole, unless that would put it on the wrong side of its bound, or it is small."""
    is_misleading = bound is not None and (round(value) > bound) != (round(value, 1) > bound)
    if is_misleading or 0 < abs(value) < 20:
        return Phrase("{value:.1f}", value=value)
    return str(round(value))


def needs_control(state: State) -> bool:
    return state["mode"] != "off" and (bool(_shedding(state)) or (state["headroom_kw"] or 0) < 0)


def means(state: State) -> str:
    """What holds the limit: the costliest kind of device that is in use, or that the site has."""
    kinds = {device["kind"] for device in _shedding(state) or state["devices"].values()}
    if kinds == {"battery"}:
        return Phrase("with the battery")
    if kinds and kinds <= {"battery", "adjustable"}:
        return Phrase("with caps")
    return Phrase("with stops")


def headline(state: State) -> Headline:
    level, headline = _outlook(state)
    detail = _detail(state)
    if not state["driving"] and state["mode"] == "monitor":
        detail = joined(" ", [Phrase("Nothing is really switched."), detail])
    return Headline(level, headline, detail, tuple(_actions(state, level)))


def restarts_wait(state: State) -> bool:
    """Whether people are told to add no load, which a restart by hand would do."""
    level, _ = _outlook(state)
    if state["driving"]:
        return level == "bad" or bool(state["foreman_lamp"])
    return level in ("bad", "tight")


def _shedding(state: State) -> list[State]:
    phases = ("warning", "stopped", "capped", "discharging")
    return [device for device in state["devices"].values() if device["phase"] in phases]


def _outlook(state: State) -> tuple[Level, str]:
    word, budget_kwh = interval_word(state), state["budget_kwh"]
    if state["meter_lost"]:
        return "unknown", Phrase("The meter is silent")
    if not has_forecast(state):
        is_silent = state["power_kw"] is None
        return "unknown", Phrase("Waiting for the meter") if is_silent else Phrase("Starting")
    if budget_kwh is None:
        return "good", Phrase("No limit this {interval}", interval=word)
    if state["used_kwh"] - state["estimated_kwh"] > budget_kwh + _ROUNDING_KWH:
        return "bad", Phrase("This {interval} has passed the limit", interval=word)
    passes = state["projected_kwh"] > budget_kwh + _ROUNDING_KWH
    if state["mode"] == "off":
        if passes:
            return "bad", Phrase("Control is off, and this {interval} will not hold", interval=word)
        return "unknown", Phrase("Control is off")
    if not state["driving"]:
        if passes or state["foreman_lamp"]:
            return "bad", Phrase("Stops alone would not hold this {interval}", interval=word)
        if needs_control(state):
            return "tight", Phrase(
                "This {interval} would hold, {means}", interval=word, means=means(state)
            )
        return "good", Phrase("With control, this {interval} would hold", interval=word)
    if state["foreman_lamp"]:
        return "bad", Phrase("This {interval} needs your help", interval=word)
    if passes:
        return "bad", Phrase("This {interval} may pass the limit", interval=word)
    if needs_control(state):
        return "tight", Phrase(
            "This {interval} will hold, {means}", interval=word, means=means(state)
        )
    if state["projected_high_kwh"] <= budget_kwh:
        return "good", Phrase("This {interval} will hold", interval=word)
    return "good", Phrase("This {interval} should hold", interval=word)


def _detail(state: State) -> str:
    """Says what no figure of the page does."""
    if state["meter_lost"]:
        return Phrase("The figures below are estimates.")
    if not has_forecast(state):
        return Phrase("The forecast begins with the first decision after a reading.")
    if state["mode"] == "off":
        return _off_detail(state)
    if state["method"] == "release":
        return stored(state["summary"])
    if (limit_kw := state["limit_kw"]) is None:
        return Phrase("No demand is billed now.")
    if state["foreman_lamp"]:
        return Phrase(
            "All that may be stopped is not enough to hold {kw:g} kW.", kw=round(limit_kw, 1)
        )
    if (unstopped_kw := state.get("unstopped_kw")) is None:
        return ""
    if unstopped_kw > round(limit_kw, 1):
        return _unstopped(state, beside(unstopped_kw, round(limit_kw, 1)))
    if needs_control(state):
        return Phrase("The margin is small, should the load rise.")
    return Phrase("Nothing needs to be stopped at this load.")


def _off_detail(state: State) -> str:
    detail = Phrase("No new stop begins, whatever the load.")
    # A warning is called off, but a stop lasts its shortest time.
    held = [device for device in _shedding(state) if device["phase"] != "warning"]
    if not (held and state["driving"]):
        return detail
    return joined(" ", [detail, Phrase("Not yet released: {names}.", names=_names(held))])


def _unstopped(state: State, kw: str) -> str:
    condition = Phrase("With no stops from now on")
    if any(device["kind"] in ("battery", "adjustable") for device in state["devices"].values()):
        condition = Phrase("With no control from now on")
    if state.get("rolling_minutes"):
        return Phrase(
            "{condition}, the window to {end} would reach {kw} kW.",
            condition=condition,
            end=tightest_end(state),
            kw=kw,
        )
    return Phrase("{condition}, it would reach {kw} kW.", condition=condition, kw=kw)


def _actions(state: State, level: Level) -> Iterator[str]:
    end, driving = tightest_end(state), state["driving"]
    by_hand, waits = driving and state["foreman_lamp"], restarts_wait(state)
    devices = list(state["devices"].values()) if driving else []
    released = _names([device for device in devices if device["phase"] == "awaiting_restart"])
    if by_hand:
        yield _turn_off(state, end)
    if state["meter_lost"] and released and not waits:
        yield Phrase(
            "Have the meter checked, and start no big machines except {names}", names=released
        )
    elif state["meter_lost"]:
        yield Phrase("Have the meter checked, and start no big machines")
    yield from _stop_actions(devices)
    if waits and not by_hand:
        yield Phrase("Start no more machines before {end}", end=end)
    if released and waits:
        yield Phrase("Restart {names} by hand, but not before {end}", names=released, end=end)
    elif released:
        yield Phrase("Restart {names} by hand", names=released)
    alarms = [a for a in state["alarms"] if not a["acknowledged"] and a["kind"] != "meter_lost"]
    if len(alarms) == 1:
        yield Phrase("See to the alarm")
    elif alarms:
        yield Phrase("See to the {count} alarms", count=len(alarms))
    if level == "tight" and driving and (state["headroom_kw"] or 0) < 0:
        if state.get("rolling_minutes"):  # no window starts empty
            yield Phrase("If a big job can wait, let it")
        else:
            yield Phrase("If a big job can wait, start it at {end}", end=end)


def _turn_off(state: State, end: str) -> str:
    # Near the end of an overrun interval, `manual_kw` can be more than the site draws.
    if state["power_kw"] is not None and state["manual_kw"] >= state["power_kw"]:
        return Phrase("Turn off all that you can until {end}", end=end)
    return Phrase(
        "Turn off {kw:.0f} kW by hand until {end}", kw=max(state["manual_kw"], 1), end=end
    )


def _stop_actions(devices: list[State]) -> Iterator[str]:
    if warned := [d for d in devices if d["phase"] == "warning"]:
        time = deadline(min((d["until"] for d in warned), key=seconds))
        yield Phrase("{names} will stop at {time}: finish up", names=_names(warned), time=time)
    if asked := [d for d in devices if d["phase"] == "stopped" and d["kind"] == "lamp"]:
        time = clock(max((d["until"] for d in asked), key=seconds))
        yield Phrase("Do not use {names} until about {time}", names=_names(asked), time=time)


def _names(devices: list[State]) -> str:
    names = ", ".join(device["name"] for device in devices[:_MAX_NAMES])
    more = len(devices) - _MAX_NAMES
    return Phrase("{names} and {count} more", names=names, count=more) if more > 0 else names
