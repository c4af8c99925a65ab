"""All that the page shows, worded here so that no clock or time zone of the viewer's is used."""

from datetime import datetime
from typing import Any, NamedTuple

from peakwarden.integrations.headline import beside, headline, interval_word, means, needs_control
from peakwarden.integrations.state import (
    State,
    clock,
    has_forecast,
    interval_minutes,
    minutes_until,
    seconds,
    tightest_end,
)
from peakwarden.integrations.web.device_rows import device_rows, lamps, shed_in_all
from peakwarden.integrations.web.history import history
from peakwarden.runtime.integrations import View
from peakwarden.wording.dates import time_of_day, weekday_and_date
from peakwarden.wording.phrase import Phrase, amount, joined, stored

MODES = {
    "control": Phrase("Controlling"),
    "monitor": Phrase("Monitor mode"),
    "off": Phrase("Control off"),
}
_NO_VALUE = "\N{EN DASH}"


class KeyFigure(NamedTuple):
    title: str
    value: str
    unit: str
    note: str


def board(view: View) -> dict[str, Any]:
    """In English. `Language.throughout` translates it."""
    state, now = view.state, datetime.fromisoformat(view.state["time"])
    return {
        "site": state["site_name"],
        "mode": MODES[state["mode"]],
        "date": weekday_and_date(now),
        "clock": f"{now:%H:%M}",
        "zone": state["timezone"],
        "driving": state["driving"],
        "verdict": headline(state)._asdict(),
        "figures": [figure._asdict() for figure in figures(state)],
        "interval": _interval(view),
        "shed": shed_in_all(state),
        "devices": device_rows(state),
        "lamps": lamps(state),
        "alarms": _alarms(state),
        "history": history(view),
        "period": _period(state),
    }


def _number(value: float | None, bound: float | None = None) -> str:
    return _NO_VALUE if value is None else beside(value, bound and round(bound, 1))


def figures(state: State) -> list[KeyFigure]:
    expected_kw = state["projected_kwh"] * 60 / interval_minutes(state)
    expected = _number(expected_kw if has_forecast(state) else None, state["limit_kw"])
    notes = []
    if (limit_kw := state["limit_kw"]) is not None:
        notes = [_proviso(state), Phrase("limit {kw:g} kW", kw=round(limit_kw, 1))]
    power = Phrase("no reading") if state["power_kw"] is None else Phrase("the whole site")
    return [
        KeyFigure(Phrase("May still be switched on"), *_headroom(state)),
        KeyFigure(
            Phrase("Expected {span}", span=_span(state)),
            expected,
            "kW",
            joined("; ", filter(None, notes)),
        ),
        KeyFigure(Phrase("Power now"), _number(state["power_kw"]), "kW", power),
        _time_left(state),
    ]


def _span(state: State) -> str:
    """Of rolling windows, the figures are those of the one that ends first."""
    if state.get("rolling_minutes"):
        return f"{clock(state['interval_start'])}\N{EN DASH}{clock(state['interval_end'])}"
    return Phrase("this {interval}", interval=interval_word(state))


def _proviso(state: State) -> str:
    """What the expected figure counts on."""
    if state["limit_kw"] is None:
        return ""
    if not state["driving"] and state["mode"] != "off":
        return Phrase("with control")
    return means(state) if needs_control(state) else ""


def _time_left(state: State) -> KeyFigure:
    minutes = str(minutes_until(state, state["interval_end"]))
    if step := state.get("rolling_minutes"):
        note = Phrase("a window ends every {minutes} min", minutes=step)
        return KeyFigure(Phrase("Left of this window"), minutes, "min", note)
    title = Phrase("Left of this {interval}", interval=interval_word(state))
    note = Phrase("a new budget at {end}", end=clock(state["interval_end"]))
    return KeyFigure(title, minutes, "min", note)


def _headroom(state: State) -> tuple[str, str, str]:
    kw, limit_kw, end = state["headroom_kw"], state["limit_kw"], tightest_end(state)
    if limit_kw is None:
        return Phrase("Any load"), "", Phrase("until {end}", end=end)
    if kw is None:
        return _NO_VALUE, "kW", Phrase("not known yet")
    note = Phrase("until {end}, with no stop", end=end)
    if state["meter_lost"]:
        note = Phrase("until {end}, by estimate", end=end)
    elif kw < 0:
        note = Phrase("until {end}", end=end)
    # In an interval's last minutes the true figure runs into thousands.
    return f"{limit_kw:.0f}+" if kw > limit_kw else str(int(max(kw, 0))), "kW", note


def _limit(state: State) -> str:
    """Why the limit is not simply the site file's."""
    parts: list[str] = []
    if temporary := state["temporary_limit"]:
        until = _time_text(state, temporary["until"])
        parts.append(
            Phrase(
                "A temporary limit of {kw:g} kW holds until {until}.",
                kw=temporary["kw"],
                until=until,
            )
        )
    if not (temporary and state["limit_kw"] == temporary["kw"]):
        if state.get("automatic_limit") and state["limit_kw"] is not None:
            parts.append(Phrase("The limit is automatic."))
        if reason := state.get("limit_reason"):
            parts.append(stored(reason))
    planned = state.get("planned_limits", ())
    if coming := next(
        (p for p in planned if seconds(p["start"]) >= seconds(state["interval_end"])), None
    ):
        parts.append(Phrase("Planned: {plan}.", plan=planned_limit(state, coming)))
    return joined(" ", parts)


def planned_limit(state: State, limit: State) -> str:
    start, until = _time_text(state, limit["start"]), clock(limit["until"])
    return Phrase("{kw:g} kW from {start} to {until}", kw=limit["kw"], start=start, until=until)


def _interval(view: View) -> dict[str, Any]:
    state, minutes = view.state, interval_minutes(view.state)
    start = seconds(state["interval_start"])
    marks = range(0, minutes + 1, 5 if minutes < 60 else 15)
    forecast = [state[f"projected{part}_kwh"] for part in ("_low", "", "_high")]
    return {
        "title": Phrase("Energy {span}", span=_span(state)),
        "used": _used(state),
        "limit": _limit(state),
        "minutes": minutes,
        "ticks": [
            (mark, f"{datetime.fromtimestamp(start + 60 * mark + 30, view.site.zone):%H:%M}")
            for mark in marks
        ],
        "curve": [(round(second / 60, 2), round(kwh, 2)) for second, kwh in view.curve],
        "budget_kwh": state["budget_kwh"],
        "forecast_kwh": forecast if has_forecast(state) else None,
        "expected": _number(state["projected_kwh"], state["budget_kwh"]),
        "forecast_note": _proviso(state) or Phrase("expected"),
        "proposed_kwh": round(_proposed_kwh(view), 2),
    }


def _proposed_kwh(view: View) -> float:
    """Energy that monitor mode's stops would have saved; its forecast starts that much lower."""
    offset = view.state["health"]["sync_offset_seconds"]
    start, now = (seconds(view.state[key]) - offset for key in ("interval_start", "time"))
    return sum(
        stop.kw * max(0.0, (stop.end or now) - max(stop.start, start)) / 3600
        for stop in view.stops
        if not stop.driven and not view.state["driving"]
    )


def _used(state: State) -> str:
    used = _number(state["used_kwh"], state["budget_kwh"])
    words = Phrase("{used} kWh used", used=used)
    if (budget_kwh := state["budget_kwh"]) is not None:
        words = Phrase("{used} of {budget:g} kWh used", used=used, budget=round(budget_kwh, 1))
    if state["estimated_kwh"] < 0.05:
        return words
    return Phrase(
        "{used}, {kwh} of them estimated", used=words, kwh=_number(state["estimated_kwh"])
    )


def _alarms(state: State) -> list[dict[str, Any]]:
    return [
        {
            "key": alarm["key"],
            "message": stored(alarm["message"]),
            "since": Phrase("since {time}", time=_time_text(state, alarm["since"])),
            "acknowledged": alarm["acknowledged"],
        }
        for alarm in sorted(state["alarms"], key=lambda alarm: alarm["acknowledged"])
    ]


def _period(state: State) -> str:
    peak, saving, parts = state["peak"], state["saving"], []
    if peak["kw"] is not None:
        time = _time_text(state, peak["interval_start"])
        parts.append(Phrase("Period's peak {kw:.1f} kW, {time}", kw=peak["kw"], time=time))
        if (over_kw := peak["kw"] - (peak.get("limit_kw") or peak["kw"])) >= 0.05:
            parts.append(Phrase("the limit was passed by {kw:.1f} kW", kw=over_kw))
    if round(saving["money"] or 0) > 0:
        money = amount(saving["money"], saving["currency"])
        parts.append(Phrase("saved an estimated {money}", money=money))
    return joined(" \N{MIDDLE DOT} ", parts)


def _time_text(state: State, stamp: str) -> str:
    return time_of_day(datetime.fromisoformat(stamp), datetime.fromisoformat(state["time"]))
