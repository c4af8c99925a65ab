"""A meter's state as JSON. This is a stored format: add to it, but never change it."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from peakwarden.control.ledger.counter import Mark
from peakwarden.control.ledger.curve import Curve
from peakwarden.control.ledger.register import Register
from peakwarden.control.ledger.stamps import StampClock

_TIMES = ("heard", "measured_since", "guessed_until", "exported_at")


def export_meter(register: Register, now: float, keep_from: float) -> dict[str, Any]:
    track, counter, clock = register.track, register.counter, register.clock
    curve = Curve(track.curve.knots)
    # Only the forecast reads a sub-meter, and it never looks back.
    curve.forget(curve.end if track.meter.device else keep_from)
    curve.thin(curve.end, 60)
    if curve.start < now - 2 * 3600:
        curve.thin(now - 2 * 3600, 900)
    track.opening_kw()
    return {
        "signature": track.meter.signature,
        "knots": [
            [t, _short(kwh), _short(guess), _short(blind)] for t, kwh, guess, blind in curve.knots
        ],
        "anchor": counter.anchor and _export_mark(counter.anchor),
        "moved": counter.moved and _export_mark(counter.moved),
        "formers": [_export_mark(mark) for mark in counter.formers],
        "left_at": counter.left_at,
        "clock": None if clock.offset is None else [clock.offset, clock.arrival],
        "sample": track.sample and list(track.sample),
        "first_kw": track.first_kw,
        "suspect": [[start, end] for start, end in track.suspect if end > keep_from],
        "unplaced_kwh": register.unplaced_kwh,
        "lost": track.is_lost(now),
        **{key: getattr(track, key) for key in _TIMES if math.isfinite(getattr(track, key))},
    }


def restore_meter(register: Register, saved: Mapping[str, Any]) -> None:
    track, counter = register.track, register.counter
    track.curve = Curve([number(value) for value in knot] for knot in saved["knots"])
    times = [moment(knot[0]) for knot in track.curve.knots]
    if not times or any(before >= after for before, after in pairwise(times)):
        raise ValueError("times are out of order")
    for key in _TIMES:
        if key in saved:
            setattr(track, key, number(saved[key]))
    track.first_kw = _optional(saved["first_kw"])
    track.suspect = [(number(start), number(end)) for start, end in saved["suspect"]]
    register.unplaced_kwh = number(saved.get("unplaced_kwh", 0.0))
    if saved["signature"] != track.meter.signature:
        return  # the energy stays, but the register is another one
    if saved["lost"]:
        track.expected_by = -math.inf
    if saved["clock"]:
        register.clock = StampClock(number(saved["clock"][0]), number(saved["clock"][1]))
    if saved["sample"]:
        track.sample = (number(saved["sample"][0]), number(saved["sample"][1]))
    if saved["anchor"]:
        counter.anchor = counter.moved = _restore_mark(saved["anchor"])
        if saved["moved"] and saved["moved"] != saved["anchor"]:
            counter.moved = _restore_mark(saved["moved"])
    counter.formers = [_restore_mark(mark) for mark in saved["formers"]]
    counter.left_at = number(saved["left_at"])


def number(value: object) -> float:
    if not isinstance(value, int | float) or not abs(value) < 1e18:
        raise ValueError(f"{value!r:.40} is not a number")
    return value


def moment(value: object) -> float:
    if not -86_400 <= (time := number(value)) < 1e11:
        raise ValueError(f"{time} is not a time")
    return time


def _short(total: float) -> float:
    """Seven decimals, far quicker than `round`."""
    return (total * 1e7 + 0.5) // 1 / 1e7


def _optional(value: object) -> float | None:
    return None if value is None else number(value)


def _export_mark(mark: Mark) -> list[object]:
    return [mark.time, mark.total_kwh, mark.export_kwh, mark.boot, mark.stamp, mark.booked_kwh]


def _restore_mark(saved: Sequence[Any]) -> Mark:
    time, total_kwh, export_kwh, boot, stamp, booked_kwh = saved
    return Mark(
        moment(time),
        number(total_kwh),
        _optional(export_kwh),
        None if boot is None else str(boot),
        _optional(stamp),
        number(booked_kwh),
    )
