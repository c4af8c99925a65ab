"""Each device's line on the page, and the lamps."""

from typing import Any

from peakwarden.integrations.headline import restarts_wait
from peakwarden.integrations.state import State, minutes_until, tightest_end, whole_minutes_until
from peakwarden.wording.phrase import Phrase, stored

_ORDER = ("warning", "awaiting_restart", "stopped", "capped", "discharging", "charging")
_LAMPS = {"off": Phrase("off", "lamp"), "on": Phrase("on", "lamp"), "flashing": Phrase("flashing")}


def device_rows(state: State) -> list[dict[str, Any]]:
    return [
        {
            "id": key,
            "name": device["name"],
            "kw": Phrase("{kw:g} kW", kw=device["kw"]),
            "phase": device["phase"],
            "label": device_label(device, state["driving"]),
            "reason": stored(device.get("why", "")),
            "left": _beside_label(state, device),
            "share": _share(device),
            "starts": _starts(device),
        }
        for key, device in sorted(state["devices"].items(), key=lambda item: _urgency(item[1]))
    ]


def device_label(device: State, driving: bool) -> str:
    """Unless outputs are driven, it says what would be."""
    kw = _kw(abs(device.get("setpoint_kw") or 0))
    match device["phase"]:
        case "warning":
            return Phrase("Stops soon") if driving else Phrase("Would stop")
        case "awaiting_restart":
            return Phrase("Restart")
        case "stopped" if not driving:
            return Phrase("Would be off")
        case "stopped":
            return Phrase("Do not use") if device["kind"] == "lamp" else Phrase("Off")
        case "capped":
            return Phrase("At most {kw}", kw=kw) if driving else Phrase("Would get {kw}", kw=kw)
        case "discharging":
            return Phrase("Gives {kw}", kw=kw) if driving else Phrase("Would give {kw}", kw=kw)
        case "charging":
            return Phrase("Takes {kw}", kw=kw) if driving else Phrase("Would take {kw}", kw=kw)
    if device["kind"] == "battery":
        return Phrase("Idle")
    return Phrase("No cap") if device["kind"] == "adjustable" else Phrase("On")


def shed_in_all(state: State) -> str:
    devices = state["devices"].values()
    if any(device["phase"] in ("capped", "discharging") for device in devices):
        kw = _kw(sum(max(device["shed_kw"], 0) for device in devices))
        if state["driving"]:
            return Phrase("{kw} less from the grid", kw=kw)
        return Phrase("it would be {kw} less from the grid", kw=kw)
    if not (off := [device for device in devices if device["off"]]):
        return ""
    kw = _kw(sum(device.get("shed_kw", device["kw"]) for device in off))
    return Phrase("{kw} off", kw=kw) if state["driving"] else Phrase("{kw} would be off", kw=kw)


def lamps(state: State) -> list[dict[str, str]]:
    """The foreman's comes first."""
    foreman = "flashing" if state["foreman_lamp"] and state["driving"] else "off"
    own = ((device["name"], device["lamp"]) for device in state["devices"].values())
    return [
        {"name": name, "lamp": lamp, "label": _LAMPS[lamp]}
        for name, lamp in ((Phrase("Foreman"), foreman), *own)
        if lamp
    ]


def _urgency(device: State) -> tuple[int, bool]:
    """Machines that need a person come before those that are merely off."""
    place = _ORDER.index(device["phase"]) if device["phase"] in _ORDER else len(_ORDER)
    return place, not (device["off"] and device["kind"] != "contactor")


def _kw(kw: float) -> str:
    return Phrase("{kw:g} kW", kw=round(kw, 1 if kw < 10 else None))


def _beside_label(state: State, device: State) -> str:
    if (percent := device.get("charge_percent")) is not None:
        return Phrase("{percent:.0f} % full", percent=percent)
    if device["phase"] == "capped":
        return Phrase("saves {kw}", kw=_kw(device["shed_kw"])) if device["shed_kw"] else ""
    if device["phase"] == "awaiting_restart":
        return Phrase("not before {end}", end=tightest_end(state)) if restarts_wait(state) else ""
    in_stop = device["phase"] in ("warning", "stopped")
    until = device["until"] if in_stop else device["keep_running_until"] or device["until"]
    if not until:
        return ""
    if device["phase"] == "stopped":
        return Phrase("{minutes} min left", minutes=max(1, minutes_until(state, until)))
    if not (minutes := whole_minutes_until(state, until)):
        return Phrase("under 1 min left") if in_stop else Phrase("no stop for under 1 min")
    if in_stop:
        return Phrase("{minutes} min left", minutes=minutes)
    return Phrase("no stop for {minutes} min", minutes=minutes)


def _share(device: State) -> float | None:
    """For a gauge: a battery's charge, or the part of its rating that a cap leaves a load."""
    if device["phase"] == "capped":
        return float(round(device["setpoint_kw"] / device["kw"], 2))
    percent = device.get("charge_percent")
    return None if percent is None else round(percent / 100, 2)


def _starts(device: State) -> str:
    count = device.get("starts")
    return Phrase("Starts after a stop, in all: {count:,}", count=count) if count else ""
