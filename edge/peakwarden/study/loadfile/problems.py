"""The reader's errors, and formatting for its messages. `read_load` adds the file's name."""

from collections.abc import Iterable
from datetime import datetime, tzinfo


class Unreadable(Exception):
    def __init__(self, cause: str, place: str = "") -> None:
        super().__init__(cause)
        self.place = place


class Ambiguous(Unreadable):
    """The file can be read in more than one way; the message names the option that settles it."""


class NoLoad(Unreadable):
    """The file is sound but holds something else. In an archive, the other files are read."""


def quote(text: str) -> str:
    """Text from the file, cut short and with its control characters escaped."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def quote_all(texts: Iterable[str], max_items: int = 6) -> str:
    texts = list(texts)
    more = f" and {len(texts) - max_items} more" if len(texts) > max_items else ""
    return ", ".join(map(quote, texts[:max_items])) + more


def spell_time(seconds: float, zone: tzinfo) -> str:
    return f"{datetime.fromtimestamp(seconds, zone):%Y-%m-%d %H:%M}"


def spell_duration(seconds: float) -> str:
    for length, noun in ((86400, "day"), (3600, "hour"), (60, "minute")):
        if seconds >= 2 * length or seconds == length:
            return f"{round(seconds / length, 1):g} {noun}{'' if seconds == length else 's'}"
    return f"{seconds:g} seconds"
