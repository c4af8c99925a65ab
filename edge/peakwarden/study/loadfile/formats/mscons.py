"""MSCONS, the EDIFACT message in which German, Austrian and Swiss grid companies send loads."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, timedelta, tzinfo
from itertools import pairwise

from peakwarden.study.loadfile.formats.edifact import Segment
from peakwarden.study.loadfile.formats.series import Row, series_cells
from peakwarden.study.loadfile.problems import NoLoad, Unreadable, quote
from peakwarden.wording.counts import counted

_OBIS = re.compile(r"(?:(?P<medium>\d+)-\d+:)?(?P<quantity>\d+)\.(?P<processing>\d+)\.\d+")
_QUANTITIES = {"1": "import", "2": "export", "3": "reactive", "5": "reactive import"}
_QUANTITIES |= dict.fromkeys("4678", "capacitive")
_PROCESSING_OF_POWER = ("4", "5", "6", "7")
_UNITS = {
    "KWH": "kWh", "KWT": "kW", "MWH": "MWh", "MAW": "MW", "WHR": "Wh", "WTT": "W",
    "K3": "kvarh", "KVR": "kvar",
}  # fmt: skip
_TIME = re.compile(r"((?:19|2[01])\d{6})(\d{4})?(\d\d)?([+-]\d\d)?")
_STEP_SECONDS = {"805": 3600, "806": 60, "807": 1}
_UNUSABLE, _NOT_MEASURED = "20", ("67", "187", "201", "Z18")


@dataclass
class _Period:
    start: datetime | None = None
    end: datetime | None = None
    step: timedelta | None = None


@dataclass
class _Series:
    meter: str = ""
    code: str = ""
    period: _Period = field(default_factory=_Period)
    values: list[tuple[Segment, _Period]] = field(default_factory=list)


def mscons_rows(segments: Iterable[Segment], zone: tzinfo, notes: list[str]) -> Iterator[Row]:
    notes.append("An MSCONS message.")
    statuses: Counter[str] = Counter()
    for series in _each_series(segments, notes):
        obis = _OBIS.match(series.code)
        periods = _periods(series, zone, notes)
        if not periods or (obis and obis["medium"] not in (None, "1")):
            notes.append(f"Left out {quote(series.code)}, which is no load profile of electricity.")
            continue
        kind = _QUANTITIES.get(obis["quantity"], "apparent") if obis else ""
        usual_unit = _implied_unit(obis, kind) if obis else ""
        if usual_unit and not series.values[0][0].element(0)[2]:
            notes.append(f"{quote(series.code)} names no unit; that code stands for {usual_unit}.")
        channel = f"{series.code} {kind}"
        for (segment, _), (start, end) in zip(series.values, periods, strict=True):
            status, text, unit = segment.element(0)[:3]
            statuses[status] += 1
            value = None if status == _UNUSABLE else _number(text, segment)
            unit = _UNITS.get(unit.upper(), unit) or usual_unit
            yield segment.number, series_cells(start, end, series.meter, channel, unit, value)
    if not statuses:
        raise NoLoad("the MSCONS message holds no load profile of electricity timed by DTM+163")
    if count := sum(statuses[status] for status in _NOT_MEASURED):
        notes.append(f"Kept {counted(count, 'value')} marked as substitute or provisional.")
    if count := statuses[_UNUSABLE]:
        notes.append(f"Left out {counted(count, 'value')} marked as unusable.")


def _each_series(segments: Iterable[Segment], notes: list[str]) -> Iterator[_Series]:
    """A time belongs to the value, the channel or the meter that was named last."""
    meter = series = _Series()
    period, tag = series.period, ""
    for segment in segments:
        tag = segment.tag or tag
        if segment.tag in ("UNH", "LOC", "LIN", "PIA") and series.values:
            yield series
            series = _Series(meter.meter, period=replace(meter.period))
            period = series.period
        match segment.tag:
            case "UNH" if (kind := segment.element(1)[0]) != "MSCONS":
                raise NoLoad(f"this EDIFACT message is {quote(kind)}; only MSCONS holds a load")
            case "UNH" | "LOC":
                name = max(segment.element(1), key=len) if tag == "LOC" else ""
                meter = series = _Series(name)
                period = meter.period
            case "LIN":
                series = _Series(meter.meter, period=replace(meter.period))
                period = series.period
            case "PIA" if not series.code:
                # A sender that does not release the code's colon splits it in two.
                first, second = segment.element(1)[:2]
                series.code = f"{first}:{second}" if re.fullmatch(r"\d+-\d+", first) else first
            case "QTY":
                series.values.append((segment, period := _Period()))
            case "DTM":
                _set_time(period, segment)
    if series.values:
        yield series
    if tag not in ("UNT", "UNZ"):
        notes.append("Check the period: the file is cut off before the end of its message.")


def _set_time(period: _Period, segment: Segment) -> None:
    qualifier, text, form = segment.element(0)[:3]
    if qualifier == "163":
        period.start = _time(text, segment)
    elif qualifier == "164":
        period.end = _time(text, segment)
    elif qualifier == "672":
        if form not in _STEP_SECONDS or not re.fullmatch(r"0*[1-9]\d{0,3}", text):
            raise Unreadable(f"{quote(text)} is not a step in hours or minutes", segment.place)
        period.step = timedelta(seconds=int(text) * _STEP_SECONDS[form])


def _time(text: str, segment: Segment) -> datetime:
    if match := _TIME.fullmatch(text):
        day, clock, seconds, offset = match.groups("")
        with suppress(ValueError):
            midnight = datetime.fromisoformat(f"{day}T00{offset}")
            hours, minutes = divmod(int(clock or 0), 100)
            if hours <= 24 and minutes < 60:
                return midnight + timedelta(hours=hours, minutes=minutes, seconds=int(seconds or 0))
    raise Unreadable(f"{quote(text)} is not a date and time", segment.place)


def _periods(
    series: _Series, zone: tzinfo, notes: list[str]
) -> list[tuple[datetime, datetime | None]]:
    """Each value has its own times, or follows the one before by the series' step."""
    whole, count = series.period, len(series.values)
    own = [(period.start, period.end) for _, period in series.values if period.start]
    if len(own) == count:
        return _evened(own, notes)
    if own:
        untimed = next(segment for segment, period in series.values if not period.start)
        raise Unreadable("this value has no start (DTM+163), as the others have", untimed.place)
    if not whole.start:
        return []
    start = _instant(whole.start, zone)
    step = whole.step or (whole.end and (_instant(whole.end, zone) - start) / count)
    if not step or step * count > timedelta(days=36500) or step.total_seconds() % 60:
        return []
    return [(start + n * step, start + (n + 1) * step) for n in range(count)]


def _instant(time: datetime, zone: tzinfo) -> datetime:
    return time if time.tzinfo else time.replace(tzinfo=zone).astimezone(UTC)


def _evened(
    periods: list[tuple[datetime, datetime | None]], notes: list[str]
) -> list[tuple[datetime, datetime | None]]:
    """Setting a meter's clock moves the bound between two steps, as from 20:15 to 20:16."""
    first = periods[0][0]
    lengths = [end - start for start, end in periods if end and start.tzinfo and end.tzinfo]
    if len(lengths) < len(periods) or any(a[1] != b[0] for a, b in pairwise(periods)):
        return periods
    ((step, regular),) = Counter(lengths).most_common(1)
    if regular == len(periods) or sum(lengths, timedelta()) != step * len(periods):
        return periods
    notes.append(f"Moved {counted(len(periods) - regular, 'uneven step')} to the regular times.")
    return [(first + n * step, first + (n + 1) * step) for n in range(len(periods))]


def _implied_unit(obis: re.Match[str], kind: str) -> str:
    power = {"import": "kW", "export": "kW", "apparent": "kVA"}.get(kind, "kvar")
    return power if obis["processing"] in _PROCESSING_OF_POWER else f"{power}h"


def _number(text: str, segment: Segment) -> float | None:
    if text and not re.fullmatch(r"[-+]?\d{0,18}[.,]?\d{1,18}", text):
        raise Unreadable(f"{quote(text)} is not a number", segment.place)
    return float(text.replace(",", ".")) if text else None
