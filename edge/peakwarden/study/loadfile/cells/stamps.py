"""Reads one cell as a date, a time of day, or both."""

import re
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from peakwarden.study.loadfile.cells.words import Word, meaning, month_named, plain

ABSENT = -(10**9)
DAY = 86400
_EPOCH = date(1970, 1, 1).toordinal()

_Days = tuple[int, int, int]
"""Days since 1970 if the date is read in each `DateOrder`, or ABSENT where that gives none."""
_TimeOfDay = tuple[int, int]
"""Seconds since midnight, and the UTC offset in seconds or ABSENT."""
_NO_DAYS = (ABSENT, ABSENT, ABSENT)
_NO_CLOCK = (ABSENT, ABSENT)
_NO_STAMP = _NO_DAYS + _NO_CLOCK

# CST and IST are left out because each names several zones.
_ZONE_HOURS = {
    name: hours
    for hours, names in {
        0: "z utc gmt wet", 1: "cet mez bst west", 2: "cest mesz eet", 3: "eest",
        -4: "edt", -5: "est", -6: "mdt", -7: "mst pdt", -8: "pst", 10: "aest", 11: "aedt",
    }.items()
    for name in names.split()
}  # fmt: skip
_CLOCK = re.compile(
    r"(?P<hour>\d\d?)[ab]?(?:[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?)?"
    r" ?(?:(?P<half>[ap])\.? ?m\.?)? ?\(?(?P<zone>[a-z]{1,4}|\*)?"
    r" ?(?:(?P<sign>[+-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?\)?(?:\[[\w/ ]+\])?"
)
_COMPACT = re.compile(r"((?:19|20)\d{6})(?:[Tt _]?(\d\d)(\d\d)?(\d\d)?(Z|[+-][\d:]+)?)?")
_WITHOUT_COLON = re.compile(r"(.{6,}?)[ T]+(\d\d?(?:[.h]\d\d(?:\.\d\d)?| ?[AaPp][Mm])?)")
_CLOCK_FIRST = re.compile(r"([\d:]+(?: ?[AaPp][Mm])?),? (\d+[./-]\d+[./-]\d+)")
_FILLERS = frozenset({"t", "de", "kl", "klo", "um", "at", "a", "st", "nd", "rd", "th", "r", "of"})
_HOUR_RANGE = re.compile(r"(\S{6,10}) (\d\d?) ?- ?(\d\d?)")
_RANGE_MARK = re.compile(r" ?(?:[-\u2013\u2014~/]| to | bis | till? | tot | a ) ?")


class Stamp(NamedTuple):
    has_date: bool
    has_clock: bool


def parse_stamp(text: str) -> tuple[int, ...]:
    """`_Days` and `_TimeOfDay` in one tuple. Both repeat from row to row, so each is cached."""
    colon = text.find(":")
    if colon > 0:
        cut = colon - 1 - (text[colon - 1] in "ABab")
        cut -= cut > 0 and text[cut - 1].isdigit()
        day_text, clock_text = text[:cut], text[cut:]
        if not cut and (clock_first := _CLOCK_FIRST.fullmatch(text)):
            clock_text, day_text = clock_first.groups()
    elif compact := _COMPACT.fullmatch(text):
        day_text, hour, minute, second, zone = compact.groups("")
        clock_text = hour and f"{hour}:{minute or '00'}:{second or '00'}{zone}"
    elif (days := _days(text)) != _NO_DAYS:
        return days + _NO_CLOCK
    elif both := _WITHOUT_COLON.fullmatch(text[:80]):
        day_text, clock_text = both.groups()
    elif re.fullmatch(r"\d\d?(?:h\d\d| ?[AaPp][Mm])", text):
        day_text, clock_text = "", text
    else:
        return _NO_STAMP
    days, clock = _days(day_text), _clock(clock_text)
    if (days == _NO_DAYS and day_text) or (clock == _NO_CLOCK and clock_text):
        return _NO_STAMP
    return days + clock


def classify(text: str) -> Stamp | None:
    parsed = parse_stamp(text)
    return None if parsed == _NO_STAMP else Stamp(max(parsed[:3]) > ABSENT, parsed[3] > ABSENT)


def split_range(text: str) -> tuple[str, str] | None:
    """The two halves of `00:00-00:15`, or of two full times.

    After a date, `08:00-09:00` is a range too, but `08:00:00-05:00` and `T08:00-05:00` are offsets.
    """
    if len(text) > 90:
        return None
    if (hours := _HOUR_RANGE.fullmatch(text)) and (int(hours[3]) - int(hours[2])) % 24 <= 2:
        text = "{} {}:00 - {}:00".format(*hours.groups())
    for mark in _RANGE_MARK.finditer(text):
        left, right = text[: mark.start()], text[mark.end() :]
        first, second = classify(left), classify(right)
        if first and second and first.has_clock and second.has_clock:
            if first.has_date and not second.has_date and mark[0] == "-":
                length = (parse_stamp(right)[3] - parse_stamp(left)[3]) % DAY
                if "T" in left or left.count(":") != right.count(":") or not 0 < length <= 3600:
                    continue
            return left, right
    return None


def has_date(text: str) -> bool:
    stamp = classify((split_range(text) or [text])[0])
    return bool(stamp and stamp.has_date)


@lru_cache(maxsize=4096)
def is_temporal(text: str) -> bool:
    return bool(classify(text) or split_range(text))


@lru_cache(maxsize=8192)
def _clock(text: str) -> _TimeOfDay:
    match = _CLOCK.fullmatch(plain(text[:60]))
    if not match:
        return _NO_CLOCK
    hour, minute = int(match["hour"]), int(match["minute"] or 0)
    second = round(float((match["second"] or "0").replace(",", ".")))
    if hour > (12 if match["half"] else 25) or minute > 59 or second > 60:
        return _NO_CLOCK
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"] == "p")
    offset = _ZONE_HOURS[match["zone"]] * 3600 if match["zone"] in _ZONE_HOURS else ABSENT
    if match["sign"]:
        offset = int(match["hours"]) * 3600 + int(match["minutes"] or 0) * 60
        if offset >= DAY:
            return _NO_CLOCK
        offset *= -1 if match["sign"] == "-" else 1
    return hour * 3600 + minute * 60 + second, offset


@lru_cache(maxsize=8192)
def _days(text: str) -> _Days:
    if not 6 <= len(text) <= 60 or not re.fullmatch(r"[\w\s./,()年月日-]+", text):
        return _NO_DAYS
    text = plain(text)
    numbers = re.findall(r"\d+", text)
    words = [word for word in re.findall(r"[^\W\d]+", text) if word not in _FILLERS]
    if len(numbers) == 1 and len(numbers[0]) == 8 and not words:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if len(numbers) == 2 and words and (month := month_named(words[-1])) and len(words) <= 3:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        return (_day(year, str(month), day),) * 3
    words = [word for word in words if word not in "年月日"]
    # One word may be the day of the week.
    if len(numbers) != 3 or len(words) > 1:
        return _NO_DAYS
    if words and (meaning(words[0]).has(Word.TOTAL) or re.search(rf"\d{words[0]}-?\d", text)):
        return _NO_DAYS
    a, b, c = numbers
    if len(a) == 4:
        return (_day(a, b, c),) * 3
    return _day(c, b, a), _day(c, a, b), _day(a, b, c)


def _day(year: str, month: str, day: str) -> int:
    if len(year) not in (2, 4) or len(month) > 2 or len(day) > 2:
        return ABSENT
    number = int(year) if len(year) == 4 else 1970 + (int(year) - 70) % 100
    try:
        found = date(number, int(month), int(day))
    except ValueError:
        return ABSENT
    return found.toordinal() - _EPOCH if 1970 <= number < 2200 else ABSENT
