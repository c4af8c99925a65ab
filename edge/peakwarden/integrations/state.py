"""Reads the state as the service publishes it, here or on another computer."""

import math
from datetime import datetime, timedelta
from typing import Any

State = dict[str, Any]


def seconds(stamp: str) -> float:
    return datetime.fromisoformat(stamp).timestamp()


def clock(stamp: str) -> str:
    """The nearest minute. A state's times are in the site's zone already."""
    return f"{datetime.fromisoformat(stamp) + timedelta(seconds=30):%H:%M}"


def deadline(stamp: str) -> str:
    """Rounded down, for a time by which people must be done."""
    return f"{datetime.fromisoformat(stamp):%H:%M}"


def interval_minutes(state: State) -> int:
    return round((seconds(state["interval_end"]) - seconds(state["interval_start"])) / 60)


def minutes_until(state: State, stamp: str) -> int:
    return max(0, math.ceil((seconds(stamp) - seconds(state["time"]) - 1) / 60))


def whole_minutes_until(state: State, stamp: str) -> int:
    """Rounded down, for time that people count on having."""
    return max(0, int((seconds(stamp) - seconds(state["time"])) // 60))


def has_forecast(state: State) -> bool:
    return state["decided_at"] is not None and (
        state["power_kw"] is not None or state["headroom_kw"] is not None
    )


def tightest_end(state: State) -> str:
    """Until when the headroom and the foreman's kW hold. An older service does not say."""
    return clock(state.get("tightest_end") or state["interval_end"])
