"""Questions about the past, on a read-only connection that never holds up the service.

Long stretches are searched by SQLite, which leaves the interpreter free for the control loop.
"""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from peakwarden.io.store.schema import IS_SOUND
from peakwarden.io.store.store import interval_from_row, open_read_only, quarter_kwh, stop_from_row
from peakwarden.model.records import IntervalRecord, StopRecord

_LONGEST_STOP_SECONDS = 7 * 86_400
_BETWEEN = "FROM intervals WHERE start >= :since AND start < :until"
_TRUSTED = "NOT (estimated_kwh OR suspect OR clock_unsure OR struck)"
_SOUND = "end - start BETWEEN 1 AND 7200 AND abs(kwh) < 1e10"
_KVARH = "max(total(max(kvar, 0)), -total(min(kvar, 0))) / 60"  # lagging or leading, as billed
_KVA_ORDER = f"""({{kwh}} > 0) * ({{kwh}} * {{kwh}} + (
    SELECT {_KVARH} * {_KVARH} FROM reactive
    WHERE reactive.start >= intervals.start AND reactive.start < intervals.end))"""
# A stop without an end is running, or was cut off with a checkpoint that is lost.
_STOPS = f"""(
    SELECT device, start, coalesce(end, iif(start >= :running_since, :now, start)) AS end,
        kw, reason, driven, end IS NOT NULL AS has_ended
    FROM stops WHERE start >= :since - {_LONGEST_STOP_SECONDS} AND start < :until
) WHERE (end > :since OR start >= :since OR end = :since AND has_ended)"""


class Totals(NamedTuple):
    """Of intervals that do not overlap."""

    kwh: float = 0.0
    seconds: float = 0.0
    doubtful_seconds: float = 0.0
    struck_seconds: float = 0.0


class StopTotals(NamedTuple):
    device: str
    driven: bool
    stops: int
    ends: int
    seconds: float
    longest_seconds: float


class History:
    def __init__(self, db: sqlite3.Connection, now: float, running_since: float) -> None:
        """`running_since` is when the oldest stop that still lasts began."""
        self._db, self._present = db, {"now": now, "running_since": running_since}

    def first_start(self) -> int | None:
        start: int | None = self._db.execute("SELECT min(start) FROM intervals").fetchone()[0]
        return start

    def intervals(self, since: int, until: int) -> list[IntervalRecord]:
        return list(self._intervals(since, until, "ORDER BY start"))

    def highest(self, since: int, until: int, count: int, unit: str) -> set[IntervalRecord]:
        """Among equally long ones: the highest, the highest trusted, and those without stops."""

        def top(which: str, kwh: str) -> set[IntervalRecord]:
            by = _KVA_ORDER.format(kwh=kwh) if unit == "kVA" else kwh
            order = f"AND {which} AND abs({kwh}) < 1e10 ORDER BY {by} DESC, start LIMIT {count}"
            return set(self._intervals(since, until, order))

        found = top("NOT struck", "kwh")
        if not all(record.trusted for record in found):
            found |= top(_TRUSTED, "kwh")
        return found | top(_TRUSTED, "(kwh + shed_kwh)")

    def mean_kvar(self, since: int, until: int) -> float:
        query = f"SELECT {_KVARH} FROM reactive WHERE start >= :since AND start < :until"
        kvarh: float = next(self._rows(query, since, until))[0]
        return kvarh * 3600 / (until - since)

    def powers(self, since: int, until: int) -> Iterator[tuple[int, float]]:
        """The start and kW of those that are not struck."""
        query = f"SELECT start, kwh * 3600 / (end - start) {_BETWEEN} AND NOT struck AND {_SOUND}"
        return self._rows(query, since, until)

    def above_limit(self, since: int, until: int) -> Iterator[IntervalRecord]:
        rule = "AND kwh * 3600 > limit_kw * (end - start) ORDER BY start"
        return self._intervals(since, until, rule)

    def has_other_lengths(self, since: int, until: int, seconds: int, step: int) -> bool:
        """Whether some are from another `interval_minutes` or `rolling_minutes` than these."""
        query = f"SELECT 1 {_BETWEEN} AND (end - start != :seconds OR (start - :since) % :step)"
        return any(self._rows(f"{query} LIMIT 1", since, until, seconds=seconds, step=step))

    def totals(self, midnight: int, until: int) -> Totals:
        """Of rolling intervals, those that follow end to end from midnight count."""
        query = f"""
            SELECT total(kwh), total(end - start),
                total((end - start) * (estimated_kwh OR suspect OR clock_unsure)),
                total((end - start) * struck)
            {_BETWEEN} AND (start - :since) % (end - start) = 0 AND {_SOUND}"""
        return Totals(*next(self._rows(query, midnight, until)))

    def quarter_kwh(self, since: int, until: int) -> dict[int, float]:
        return quarter_kwh(self._db, since, until)

    def highest_minute(self, since: int, until: int) -> tuple[int, float] | None:
        """None unless every minute is still kept."""
        query = "SELECT * FROM minutes WHERE start >= :since AND start < :until"
        rows = list(filter(IS_SOUND["minutes"], self._rows(query, since, until)))
        if len(rows) < (until - since) // 60:
            return None
        start, kw, estimated = max(rows, key=lambda row: row[1])
        return None if estimated else (start, kw)

    def stops(self, since: int, until: int) -> list[StopRecord]:
        rows = self._rows(f"SELECT * FROM {_STOPS} ORDER BY start", since, until)
        return list(map(stop_from_row, filter(IS_SOUND["stops"], rows)))

    def stop_totals(self, since: int, until: int) -> list[StopTotals]:
        """A stop counts where it begins, its end where that is, and its time where that passes."""
        query = f"""
            SELECT device, driven, sum(start >= :since), sum(has_ended AND end < :until),
                total(min(end, :until) - max(start, :since)), max(end - start)
            FROM {_STOPS} AND end - start BETWEEN 0 AND 1e8 GROUP BY device, driven"""
        return [StopTotals(str(row[0]), *row[1:]) for row in self._rows(query, since, until)]

    def messages(self, kind: str, subjects: Iterable[str], since: int) -> list[tuple[str, str]]:
        """The subject and message of each such event from then on, oldest first."""
        query = """
            SELECT * FROM events WHERE time >= :since AND kind = :kind
                AND subject IN (SELECT value FROM json_each(:subjects)) ORDER BY time"""
        rows = self._rows(query, since, 0, kind=kind, subjects=json.dumps(list(subjects)))
        return [row[2:] for row in filter(IS_SOUND["events"], rows)]

    def _intervals(self, since: int, until: int, more: str) -> Iterator[IntervalRecord]:
        rows = self._rows(f"SELECT * {_BETWEEN} {more}", since, until)
        return map(interval_from_row, filter(IS_SOUND["intervals"], rows))

    def _rows(self, query: str, since: int, until: int, **values: object) -> Iterator[Any]:
        return self._db.execute(query, {"since": since, "until": until, **self._present, **values})


@contextmanager
def open_history(path: Path, now: float, running_since: float) -> Iterator[History]:
    """All its answers are of one moment. Raises sqlite3.Error or NewerSchema."""
    with closing(open_read_only(path)) as db:
        db.execute("BEGIN")
        yield History(db, now, running_since)
