"""Finished intervals, and the one gate through which they reach the ceilings."""

from typing import Any

from peakwarden.control.ledger import FinishedInterval
from peakwarden.field.records import IntervalRecord
from peakwarden.field.store import Store
from peakwarden.site.model import Site
from peakwarden.tariff.ceiling import Ceilings, Standing

_MOST_NOTES = 12
_MOST_DOUBTS = 20


class Peaks:
    def __init__(self, site: Site, store: Store) -> None:
        self._store = store
        self.ceilings = Ceilings(site)
        self._standing: Standing | None = None
        self._notes: dict[int, tuple[float | None, float]] = {}
        """By interval start: its limit, and the kWh shed in it."""
        self._doubts: list[tuple[float, float]] = []
        """Stretches of time in which the clock may have been wrong."""

    def rebuild(self, site: Site, limit_kw: float | None, now: float) -> None:
        """A recorded peak cannot be taken back, so the stored intervals are gone through again."""
        self.ceilings, self._standing = Ceilings(site, limit_kw), None
        since = self.ceilings.history_start(now)
        for record in {row.start: row for row in self._store.intervals(since)}.values():
            self._record(record)

    def standing(self, now: float) -> Standing:
        if self._standing is None or not self._standing.start <= now < self._standing.end:
            self._standing = self.ceilings.standing(now)
        return self._standing

    def note_minute(self, interval_start: int, limit_kw: float | None, shed_kw: float) -> None:
        _, shed_kwh = self._notes.pop(interval_start, (None, 0.0))
        self._notes[interval_start] = (limit_kw, shed_kwh + shed_kw / 60)
        if len(self._notes) > _MOST_NOTES:
            del self._notes[next(iter(self._notes))]

    def doubt_clock(self, one: float, other: float) -> None:
        start, end = sorted((one, other))
        if self._doubts and start <= self._doubts[-1][1] + 150 and end >= self._doubts[-1][0]:
            former = self._doubts.pop()
            start, end = min(start, former[0]), max(end, former[1])
        self._doubts = [*self._doubts, (start, end)][-_MOST_DOUBTS:]

    def finish(self, interval: FinishedInterval) -> tuple[IntervalRecord, bool]:
        """Its record, and whether it takes back a peak, so that `rebuild` is due once stored."""
        start, end = interval.start, interval.end
        before = self._store.interval(start)
        if start in self._notes:
            limit_kw, shed_kwh = self._notes[start]
        elif before:
            limit_kw, shed_kwh = before.limit_kw, before.shed_kwh
        else:
            ceiling = self.ceilings.at(start)
            limit_kw, shed_kwh = ceiling.limit_kw if ceiling else None, 0.0
        record = IntervalRecord(
            start,
            end,
            interval.kwh,
            interval.estimated_kwh,
            limit_kw,
            shed_kwh,
            suspect=interval.suspect,
            clock_unsure=any(first < end and last >= start for first, last in self._doubts),
            struck=bool(before and before.struck),
        )
        if before and before.trusted and record.clock_unsure:
            return before, False  # a clock that was behind has passed this interval once more
        self._record(record)
        lowered = before and before.trusted and (not record.trusted or record.kwh < before.kwh)
        return record, bool(lowered)

    def export(self) -> dict[str, Any]:
        return {"notes": [[k, *note] for k, note in self._notes.items()], "doubts": self._doubts}

    def restore(self, data: dict[str, Any]) -> None:
        self._notes = {int(start): (kw, float(kwh)) for start, kw, kwh in data["notes"]}
        self._doubts = [(float(first), float(last)) for first, last in data["doubts"]]

    def _record(self, record: IntervalRecord) -> None:
        if record.trusted:
            self.ceilings.record(record.start, record.mean_kw, record.uncontrolled_kw)
            self._standing = None
