"""The buttons of `/controls`: each opens a menu, whose choices are commands.

They only offer. Whether a command is allowed is for the service to say.
"""

import math
from datetime import datetime
from typing import Any, NamedTuple

from peakwarden.integrations.state import State, seconds
from peakwarden.integrations.web.board import MODES, planned_limit
from peakwarden.runtime.integrations import View
from peakwarden.wording.dates import time_of_day
from peakwarden.wording.phrase import Phrase, joined

_KEEP_MINUTES = (15, 30, 60, 120)
_LIMIT_MINUTES = (30, 60, 120, 240, 480, 1440)
_OFFERED_PEAKS = 3
_MODE_NOTES: dict[str, str] = {
    "control": Phrase("Devices are stopped to hold the limit."),
    "monitor": Phrase("Shows what it would do. The limit is not held."),
    "off": Phrase("Only measures. The limit is not held."),
}

Menu = dict[str, Any]


class Choice(NamedTuple):
    label: str
    payload: dict[str, Any]
    """A menu's `kw` and its start are added, unless this has a `kw`."""
    note: str = ""
    undo: dict[str, Any] | None = None


def controls(view: View) -> dict[str, Any]:
    if not view.site.commands.enabled:
        return {"site": [], "devices": {}}
    devices = view.state["devices"]
    return {
        "site": [_temporary_limit(view), _mode(view.state), _strike(view)],
        "devices": {key: _device(view, key, device) for key, device in devices.items()},
    }


def _menu(command: str, button: str, title: str, note: str, choices: list[Choice]) -> Menu:
    offered = [choice._asdict() for choice in choices]
    return {"command": command, "button": button, "title": title, "note": note, "choices": offered}


def _duration(minutes: int) -> str:
    if minutes % 60:
        return Phrase("{minutes} min", minutes=minutes)
    return Phrase("{hours} h", hours=minutes // 60)


def _device(view: View, key: str, device: State) -> Menu:
    name = device["name"]
    if device["phase"] == "awaiting_restart":
        note = Phrase("Start it by hand first. This button starts nothing.")
        choice = Choice(Phrase("It runs again"), {"device": key})
        return _menu("confirm_restart", Phrase("Restarted"), name, note, [choice])
    most = view.site.commands.max_keep_running_minutes
    lengths = [minutes for minutes in _KEEP_MINUTES if minutes < most] + [most]
    choices = [Choice(_duration(n), {"device": key, "minutes": n}) for n in lengths]
    button = Phrase("Keep idle") if device["kind"] == "battery" else Phrase("Keep running")
    note = Phrase("For how long? Other devices must save in its place.")
    title = Phrase("{name}: {action}", name=name, action=button)
    if device["keep_running_until"]:
        button = Phrase("Change")
        choices.append(Choice(Phrase("End it now"), {"device": key, "minutes": 0}))
    return _menu("keep_running", button, title, note, choices)


def _temporary_limit(view: View) -> Menu:
    state, (lowest_kw, highest_kw) = view.state, view.site.command_range_kw
    if not state["automatic_limit"]:
        highest_kw = max([state["base_limit_kw"], *(one.kw for one in view.site.limit.windows)])
    present_kw = state["limit_kw"] or state["base_limit_kw"]
    step_kw = 1 if present_kw < 100 else 5 if present_kw < 1000 else 50
    kw = math.ceil(present_kw / step_kw - 1) * step_kw
    choices = [Choice(_duration(minutes), {"minutes": minutes}) for minutes in _LIMIT_MINUTES]
    if temporary := state["temporary_limit"]:
        kw = temporary["kw"]
        choices.append(Choice(Phrase("End it now"), {"kw": None}))
    choices += [
        Choice(
            planned_limit(state, one), {"kw": None, "start": one["start"]}, Phrase("Call it off")
        )
        for one in state["planned_limits"]
    ]
    title = Phrase("Temporary limit")
    note = Phrase("Set a lower limit, then choose for how long.")
    kw = min(max(kw, lowest_kw), highest_kw)
    field = {"value": kw, "min": lowest_kw, "max": highest_kw, "step": step_kw}
    field["starts"] = _starts(view)
    return _menu("temporary_limit", title, title, note, choices) | {"kw": field}


def _starts(view: View) -> list[tuple[str, int | None]]:
    """Now, and each half-hour of the coming day."""
    now = datetime.fromisoformat(view.state["time"])
    first = (int(now.timestamp()) // 1800 + 1) * 1800
    later = {
        start: datetime.fromtimestamp(start, view.site.zone)
        for start in range(first, first + 86_400, 1800)
    }
    return [
        (Phrase("From now"), None),
        *((Phrase("From {time}", time=time_of_day(at, now)), start) for start, at in later.items()),
    ]


def _mode(state: State) -> Menu:
    notes = _MODE_NOTES
    if state["driving"] and any(one["phase"] == "stopped" for one in state["devices"].values()):
        lasts = Phrase("A stop must last its shortest time.")
        notes = notes | {mode: joined(" ", [notes[mode], lasts]) for mode in ("monitor", "off")}
    choices = [
        Choice(MODES[mode], {"mode": mode}, note)
        for mode, note in notes.items()
        if mode != state["mode"]
    ]
    note = Phrase(
        "Now: {mode}. A change holds until it is changed again.", mode=MODES[state["mode"]]
    )
    return _menu("mode", Phrase("Change mode"), Phrase("Change mode"), note, choices)


def _strike(view: View) -> Menu:
    """Offers the period's peak, the last day's highest intervals, and those struck in that day."""
    counted = [one for one in view.intervals if not one.struck and one.limit_kw is not None]
    highest = sorted(counted, key=lambda one: -one.mean_kw)[:_OFFERED_PEAKS]
    offered = {one.start: (one.mean_kw, "", True) for one in highest}
    if (peak := view.state["peak"])["kw"] is not None:
        start = round(seconds(peak["interval_start"]))
        offered[start] = (peak["kw"], Phrase("The period's peak"), True)
    again = Phrase("Struck. Count it again")
    offered |= {one.start: (one.mean_kw, again, False) for one in view.intervals if one.struck}
    now, choices = datetime.fromisoformat(view.state["time"]), []
    for start, (kw, note, strikes) in sorted(offered.items(), key=lambda item: -item[1][0]):
        time = time_of_day(datetime.fromtimestamp(start, view.site.zone), now)
        payload = {"interval_start": start, "struck": strikes}
        label = Phrase("{time}: {kw:.1f} kW", time=time, kw=kw)
        choices.append(Choice(label, payload, note, payload | {"struck": not strikes}))
    note = Phrase("Only for a peak that will not be billed, such as a meter's fault.")
    if not choices:
        note = Phrase("No interval has ended yet.")
    return _menu("strike_peak", Phrase("Strike a peak"), Phrase("Strike a peak"), note, choices)
