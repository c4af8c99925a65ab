"""One line about each site of a fleet. Sites may run any version, and a state may be malformed."""

from contextlib import suppress
from typing import Annotated, Any, get_args

from pydantic import BaseModel, ValidationError, ValidatorFunctionWrapHandler, WrapValidator

from peakwarden.integrations.headline import Level, headline
from peakwarden.integrations.state import State
from peakwarden.tools.fleet_monitor import MALFORMED, Presence, SiteStatus


def _none_if_wrong(value: object, validate: ValidatorFunctionWrapHandler) -> object:
    try:
        return validate(value)
    except ValidationError:
        return None


_LENIENT = WrapValidator(_none_if_wrong)
_Text = Annotated[str | None, _LENIENT]
_Number = Annotated[float | None, _LENIENT]


class _Alarm(BaseModel):
    key: _Text = None
    message: _Text = None
    since: _Text = None
    acknowledged: Annotated[bool | None, _LENIENT] = False


class _ReportedState(BaseModel, allow_inf_nan=False):
    site_name: _Text = None
    time: _Text = None
    version: _Text = None
    mode: _Text = None
    power_kw: _Number = None
    limit_kw: _Number = None
    automatic_limit: Annotated[bool | None, _LENIENT] = False
    headroom_kw: _Number = None
    alarms: Annotated[list[_Alarm] | None, _LENIENT] = None


def _outlook(state: State) -> tuple[Level, str]:
    with suppress(*MALFORMED):
        return headline(state)[:2]
    return "unknown", "Its state is not one that this version can judge"


def site_row(site_status: SiteStatus, now: float) -> dict[str, Any]:
    """A site that is not online has no figures, and its last known version, mode and alarms."""
    state = site_status.state or {}
    presence, age = site_status.presence(now), site_status.age_seconds(now)
    reported, online = _ReportedState.model_validate(state), presence == "online"
    outlook, message = _outlook(state) if online else ("unknown", site_status.explanation(now))
    return {
        "id": site_status.site_id,
        "name": reported.site_name or site_status.site_id,
        "online": online,
        "status": presence,
        "time": reported.time,
        "age_seconds": None if age is None else round(age),
        "version": reported.version,
        "mode": reported.mode,
        "power_kw": reported.power_kw if online else None,
        "limit_kw": reported.limit_kw if online else None,
        "automatic_limit": bool(reported.automatic_limit),
        "headroom_kw": reported.headroom_kw if online else None,
        "outlook": outlook,
        "message": message,
        "alarms": [alarm.model_dump() for alarm in reported.alarms or ()],
    }


def needs_attention(row: dict[str, Any]) -> bool:
    return not row["online"] or row["outlook"] == "bad" or bool(row["alarms"])


def counts(rows: list[dict[str, Any]]) -> dict[str, int]:
    statuses = [row["status"] for row in rows]
    return {
        "sites": len(rows),
        **{presence: statuses.count(presence) for presence in reversed(get_args(Presence))},
        "need_attention": sum(map(needs_attention, rows)),
    }
