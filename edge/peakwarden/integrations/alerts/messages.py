"""Words news as one message."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

from peakwarden.config.schema.alerts import Alert
from peakwarden.config.schema.site import Site
from peakwarden.integrations.alerts.outbox import News
from peakwarden.wording.dates import time_of_day
from peakwarden.wording.language import Language, language
from peakwarden.wording.phrase import Phrase, joined

_MAX_TEXT_BYTES = 3000  # ntfy takes 4,096 for all of a message
_MAX_LINE_CHARACTERS = 600
_LATE_SECONDS = 120
_URGENT, _USUAL, _SILENT = 5, 4, 2


class Message(NamedTuple):
    site: Site
    time: str
    title: str
    text: str
    priority: int
    news: Sequence[News] = ()


def language_of(alert: Alert, site: Site) -> Language:
    return language(alert.language or site.site.language)


def compose(news: Sequence[News], site: Site, say: Language, time: str) -> Message:
    first, lines, size = news[0], list[str](), 0
    for one in news:
        line = say(_line(one, datetime.fromisoformat(time)))[:_MAX_LINE_CHARACTERS]
        size += len(line.encode(errors="replace")) + 1
        if size > _MAX_TEXT_BYTES:
            lines.append(
                say(Phrase("And {count} more. See the page.", count=len(news) - len(lines)))
            )
            break
        lines.append(line)
    title = first.case.condition.title
    if first.is_over and first.case.condition.past_text:
        title = say(
            Phrase("Over now") if first.change == "cleared" else Phrase("Earlier, over now")
        )
    # What came and went unheard is news; only the end of what was told needs no sound.
    is_silent = all(one.change == "cleared" and one.case.condition.past_text for one in news)
    priority = _URGENT if first.is_urgent else _SILENT if is_silent else _USUAL
    return Message(site, time, f"{site.name}: {title}", "\n".join(lines), priority, news)


def sample_alert(site: Site, say: Language) -> Message:
    time = datetime.now(site.zone).isoformat(timespec="seconds")
    title, text = say(Phrase("Test alert")), say(Phrase("Alerts reach you. Nothing needs doing."))
    return Message(site, time, f"{site.name}: {title}", text, _USUAL)


def _line(news: News, now: datetime) -> str:
    case, condition = news.case, news.case.condition
    since, until = map(datetime.fromisoformat, (case.since, case.last_seen))
    text, times = condition.text, case.untold + case.is_told
    if condition.past_text is None:
        if case.is_told or times > 1:
            return Phrase("{count} more, the latest: {text}", count=case.untold, text=text)
    elif news.is_over:
        start, end = time_of_day(since, now), time_of_day(until, now)
        text = Phrase(
            "From {start} to {end}: {text}", start=start, end=end, text=condition.past_text
        )
    elif (now - since).total_seconds() > _LATE_SECONDS:
        text = Phrase("Since {time}: {text}", time=time_of_day(since, now), text=text)
    if times > 1 and news.change != "worse":
        return joined(" ", [text, Phrase("({count} times)", count=times)])
    return text
