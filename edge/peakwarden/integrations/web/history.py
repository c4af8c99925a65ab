"""The last 24 hours' intervals and stops, in minutes from the left edge of their chart."""

from collections import defaultdict
from datetime import datetime
from typing import Any

from peakwarden.integrations.state import seconds
from peakwarden.model.records import IntervalRecord
from peakwarden.runtime.integrations import View
from peakwarden.wording.dates import weekday
from peakwarden.wording.phrase import Phrase, joined

MAX_LANES = 12
_MAX_SPAN_SECONDS = 24 * 3600
_MIN_SPAN_SECONDS = 6 * 3600


def history(view: View) -> dict[str, Any]:
    state, zone = view.state, view.site.zone
    # Records keep the interval clock, which a sync pulse may have set apart from the wall clock.
    offset = state["health"]["sync_offset_seconds"]
    now, running, end = (
        round((seconds(state[key]) - offset) / 60) * 60
        for key in ("time", "interval_start", "interval_end")
    )
    oldest = min((record.start for record in view.intervals), default=running)
    start = max(running - _MAX_SPAN_SECONDS, min(oldest, end - _MIN_SPAN_SECONDS))
    quarters = (
        datetime.fromtimestamp(time, zone) for time in range(start + -start % 900, end + 1, 900)
    )
    return {
        "minutes": (end - start) // 60,
        "ticks": [
            (round(moment.timestamp() - start) // 60, moment.hour)
            for moment in quarters
            if moment.minute == 0
        ],
        "bars": [
            _bar(view, record, start) for record in view.intervals if start <= record.start < end
        ],
        "running": {
            "from": (_drawn_from(view, running, end) - start) // 60,
            "to": (end - start) // 60,
            "kw": round(state["used_kwh"] * 3600 / (end - running), 1),
            "limit_kw": state["limit_kw"],
        },
        "lanes": _lanes(view, start, now),
    }


def _drawn_from(view: View, start: int, end: int) -> int:
    """Rolling windows overlap, so each is drawn over its last step only."""
    step_minutes = view.site.limit.rolling_minutes
    return max(start, end - 60 * step_minutes) if step_minutes else start


def _bar(view: View, record: IntervalRecord, start: int) -> dict[str, Any]:
    over = record._replace(struck=False).over_kw > 0
    remarks = [
        (Phrase("over the limit"), over),
        (
            Phrase("about {kw:.0f} kW without control", kw=record.uncontrolled_kw),
            record.shed_kwh > 0,
        ),
        (Phrase("partly estimated"), record.estimated_kwh > 0),
        (Phrase("the meter is in doubt"), record.suspect),
        (Phrase("the clock is in doubt"), record.clock_unsure),
        (Phrase("struck"), record.struck),
    ]
    began = datetime.fromtimestamp(record.start, view.site.zone)
    mean = Phrase(
        "{day} {time:%H:%M}: {kw:.1f} kW", day=weekday(began), time=began, kw=record.mean_kw
    )
    return {
        "from": (_drawn_from(view, record.start, record.end) - start) // 60,
        "to": (record.end - start) // 60,
        "kw": round(record.mean_kw, 1),
        "uncontrolled_kw": round(record.uncontrolled_kw, 1),
        "limit_kw": record.limit_kw,
        "over": over,
        "trusted": record.trusted,
        "text": joined(", ", [mean, *(remark for remark, holds in remarks if holds)]),
    }


def _lanes(view: View, start: int, now: int) -> list[dict[str, Any]]:
    """One for each device that was stopped. Those stopped least may have to share the last."""
    stops: dict[str, list[tuple[int, int, bool]]] = defaultdict(list)
    for stop in view.stops:
        first = max(0, round((stop.start - start) / 60))
        last = round((min(stop.end or now, now) - start) / 60)
        if last > 0 and last >= first:
            stops[stop.device].append((first, max(1, last - first), stop.driven))
    names = {key: device["name"] for key, device in view.state["devices"].items()}
    keys = [key for key in {**names, **stops} if key in stops]
    shared = []
    if len(keys) > MAX_LANES:
        shared = sorted(keys, key=lambda key: -sum(s[1] for s in stops[key]))[MAX_LANES - 1 :]
    lanes = [(names.get(key, key), stops[key]) for key in keys if key not in shared]
    if shared:
        lanes.append(
            (
                Phrase("{count} more", count=len(shared)),
                [stop for key in shared for stop in stops[key]],
            )
        )
    return [{"name": name, "stops": own} for name, own in lanes]
