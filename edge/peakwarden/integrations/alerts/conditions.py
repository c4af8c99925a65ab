"""What in the service's state is worth an alert."""

from collections.abc import Iterator
from dataclasses import dataclass

from peakwarden.config.schema.alerts import Event
from peakwarden.integrations.state import State, seconds
from peakwarden.runtime.integrations import View
from peakwarden.wording.phrase import Phrase, joined, stored

_ALARM_SETTLE_SECONDS, _ALARM_HOLD_SECONDS = 10, 60
_LAMP_HOLD_SECONDS = 300
_RESTART_SETTLE_SECONDS = 300
_OLDEST_EVENT_SECONDS = 3600


@dataclass(frozen=True)
class Condition:
    key: str
    event: Event
    title: str
    text: str
    past_text: str | None
    """For when it is over. None for what happens at an instant, anew with each new `text`."""
    hold_seconds: float
    """It is over only after it has been gone this long."""
    settle_seconds: float = 0.0
    """It is told only after it has lasted this long."""
    kw: float = 0.0
    """It is told again when this has doubled."""


def conditions(view: View) -> Iterator[Condition]:
    yield from _actions(view.state)
    yield from _overruns(view)
    for alarm in view.state["alarms"]:
        if alarm["key"] != "overrun":
            key, text = f"alarm:{alarm['key']}", stored(alarm["message"])
            times = _ALARM_HOLD_SECONDS, _ALARM_SETTLE_SECONDS
            yield Condition(key, "alarm", Phrase("Alarm"), text, text, *times)


def _actions(state: State) -> Iterator[Condition]:
    if state["foreman_lamp"] and state["limit_kw"] is not None:
        # Without `manual_kw`: when the lamp lights, that figure is often a tenth of what follows.
        limit_kw = round(state["limit_kw"], 1)
        title = Phrase("Turn loads off")
        text = Phrase("Stops will not hold {kw:g} kW. Turn off what you can by hand.", kw=limit_kw)
        if not state["driving"]:
            title = Phrase("The limit is at risk")
            text = Phrase("Nothing is switched, and stops would not hold {kw:g} kW.", kw=limit_kw)
        if state["power_kw"] is not None:
            text = joined(" ", [text, Phrase("The site draws {kw:.0f} kW.", kw=state["power_kw"])])
        past = Phrase("Stops alone could not hold the limit.")
        yield Condition("foreman_lamp", "action", title, text, past, _LAMP_HOLD_SECONDS)
    for key, device in state["devices"].items():
        if state["driving"] and device["phase"] == "awaiting_restart":
            yield Condition(
                f"restart:{key}",
                "action",
                Phrase("A machine stands still"),
                Phrase("{name} is waiting to be restarted by hand.", name=device["name"]),
                Phrase("{name} was waiting to be restarted.", name=device["name"]),
                hold_seconds=0,
                settle_seconds=_RESTART_SETTLE_SECONDS,
            )


def _overruns(view: View) -> Iterator[Condition]:
    """Intervals that pass the limit one after the other are one overrun."""
    hold_seconds = view.site.limit.interval_minutes * 60 + 300
    for alarm in view.state["alarms"]:
        if alarm["key"] == "overrun":
            over = (one.over_kw for one in reversed(view.intervals))
            kw, title = next((kw for kw in over if kw > 0), 0.0), Phrase("The limit was passed")
            yield Condition(
                "overrun", "overrun", title, stored(alarm["message"]), None, hold_seconds, kw=kw
            )
    titles = {
        "limit_unsure": Phrase("The limit may have been passed"),
        "overrun_withdrawn": Phrase("The limit held after all"),
    }
    oldest = seconds(view.state["time"]) - _OLDEST_EVENT_SECONDS
    latest = {one.kind: one for one in view.events if one.kind in titles and one.time > oldest}
    for kind, event in latest.items():
        yield Condition(kind, "overrun", titles[kind], stored(event.message), None, hold_seconds)
