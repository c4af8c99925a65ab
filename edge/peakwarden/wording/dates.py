"""Dates as people write them. The catalogues hold the names and their order."""

from datetime import date, datetime

from peakwarden.wording.phrase import Phrase

INTERVAL_WORDS = {
    15: Phrase("quarter-hour", "after this"),
    30: Phrase("half-hour", "after this"),
    60: Phrase("hour", "after this"),
}
"""By length in minutes. A translation has the form that follows "this"."""

_WEEKDAYS = (
    Phrase("Mon"),
    Phrase("Tue"),
    Phrase("Wed"),
    Phrase("Thu"),
    Phrase("Fri"),
    Phrase("Sat"),
    Phrase("Sun"),
)
_SHORT_MONTHS = (
    Phrase("Jan", "short"),
    Phrase("Feb", "short"),
    Phrase("Mar", "short"),
    Phrase("Apr", "short"),
    Phrase("May", "short"),
    Phrase("Jun", "short"),
    Phrase("Jul", "short"),
    Phrase("Aug", "short"),
    Phrase("Sep", "short"),
    Phrase("Oct", "short"),
    Phrase("Nov", "short"),
    Phrase("Dec", "short"),
)
_MONTHS = (
    Phrase("January"),
    Phrase("February"),
    Phrase("March"),
    Phrase("April"),
    Phrase("May"),
    Phrase("June"),
    Phrase("July"),
    Phrase("August"),
    Phrase("September"),
    Phrase("October"),
    Phrase("November"),
    Phrase("December"),
)


def weekday(day: date) -> Phrase:
    return _WEEKDAYS[day.weekday()]


def short_month(day: date) -> Phrase:
    return _SHORT_MONTHS[day.month - 1]


def day_and_month(day: date) -> Phrase:
    return Phrase("{day} {month}", "date", day=day.day, month=short_month(day))


def weekday_and_date(day: date) -> Phrase:
    return Phrase("{weekday} {date}", "date", weekday=weekday(day), date=day_and_month(day))


def full_date(day: date) -> Phrase:
    month = _MONTHS[day.month - 1]
    return Phrase("{day} {month} {year}", "date", day=day.day, month=month, year=day.year)


def month_and_year(day: date) -> Phrase:
    return Phrase("{month} {year}", "date", month=_MONTHS[day.month - 1], year=day.year)


def date_and_time(moment: datetime) -> Phrase:
    return Phrase("{date} {time}", "date", date=day_and_month(moment), time=f"{moment:%H:%M}")


def time_of_day(moment: datetime, now: datetime) -> str:
    """With its date, unless that is today's."""
    return f"{moment:%H:%M}" if moment.date() == now.date() else date_and_time(moment)


def in_figures(moment: datetime) -> Phrase:
    """ISO's order in English, for sentences that are stored."""
    return Phrase(
        "{year:04}-{month:02}-{day:02} {time}",
        "in figures",
        year=moment.year,
        month=moment.month,
        day=moment.day,
        time=f"{moment:%H:%M}",
    )
