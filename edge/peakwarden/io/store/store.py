"""The service's history and checkpoint, in SQLite. A failing card costs an alarm, never control."""

import itertools
import json
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from peakwarden.io.store.schema import IS_SOUND, NewerSchema, checksum, known_version, migrate
from peakwarden.model.cycle import Alarm
from peakwarden.model.records import EventRecord, IntervalRecord, StopRecord
from peakwarden.wording.phrase import Phrase

FILE_NAME = "peakwarden.db"
LEARNED_MINUTES = 29 * 1440
MAX_UNWRITTEN_ROWS = 10_080
"""Of each table, while the card refuses them: a week of minutes."""
LOOK_BACK_SECONDS = 400 * 86_400
"""For how much longer than the minutes it keeps what looking back needs."""
_MAX_EVENTS_A_DAY = 5_000
_MAX_SALVAGED_ROWS = 60_000
_MAX_SET_ASIDE = 3
_TABLES = tuple(IS_SOUND)
_ERRORS = (sqlite3.Error, UnicodeDecodeError)  # an error's text may quote damaged bytes


class _InvalidRow(sqlite3.DatabaseError):
    pass


@dataclass
class Changes:
    """A row replaces the one with the same start."""

    checkpoint: Mapping[str, Any] = field(default_factory=dict)
    minutes: Iterable[tuple[int, float, bool]] = ()
    learned: Iterable[tuple[int, float]] = ()
    intervals: Iterable[IntervalRecord] = ()
    stops: Iterable[StopRecord] = ()
    events: Iterable[EventRecord] = ()
    reactive: Iterable[tuple[int, float]] = ()
    steered: Iterable[tuple[int, str, float]] = ()
    """What a setpoint has really taken off one minute's power; negative for charging."""


def open_read_only(path: Path) -> sqlite3.Connection:
    """Safe beside a running service. Raises sqlite3.Error or NewerSchema."""
    # A folder that cannot be written has no room for WAL's index; `immutable` needs none.
    for options in ("mode=ro", "immutable=1"):
        db = sqlite3.connect(f"{path.absolute().as_uri()}?{options}", uri=True, timeout=1)
        try:
            known_version(db)
        except (sqlite3.Error, NewerSchema) as error:
            db.close()
            if options != "mode=ro" or not isinstance(error, sqlite3.OperationalError):
                raise
        else:
            break
    return db


def quarter_kwh(db: sqlite3.Connection, since: int, until: int) -> dict[int, float]:
    """The import of each quarter-hour whose minutes are all written, by its start."""
    query = (
        "SELECT start / 900 * 900, total(max(kw, 0)) / 60 FROM minutes "
        "WHERE start >= ? AND start < ? GROUP BY 1 HAVING count(*) = 15"
    )
    return dict(db.execute(query, (since, until)))


def _is_damage(error: Exception) -> bool:
    if not (code := getattr(error, "sqlite_errorcode", 0)):
        # An OperationalError without a code is text that could not be decoded.
        return isinstance(error, _InvalidRow | sqlite3.OperationalError | UnicodeDecodeError)
    # SQLITE_ERROR is a missing table or column.
    return code & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)


class Store:
    """No method raises. What cannot be written waits, and goes with the next `save`."""

    def __init__(self, state_dir: Path | None, *, durable: bool = True) -> None:
        """Without a folder all is in memory. `durable` waits for the card at each transaction."""
        self.path = state_dir / FILE_NAME if state_dir else None
        self.alarm: Alarm | None = None
        self.transactions = 0
        self._durable = durable
        self._set_asides_left = _MAX_SET_ASIDE
        self._db: sqlite3.Connection | None = None
        self._writable = False
        self.damage: Alarm | None = None
        self._unwritten: dict[str, dict[Any, tuple[Any, ...]]] = {name: {} for name in _TABLES}
        self._void: list[tuple[str, float, float]] = []
        self._event_numbers = itertools.count()
        self._open()

    def add(self, changes: Changes) -> None:
        """They can be read back at once, and are written by the next `save`."""
        waiting = self._unwritten
        for part, data in changes.checkpoint.items():
            text = json.dumps(data, separators=(",", ":"))
            waiting["checkpoint"][part] = (part, text, checksum(text))
        waiting["minutes"].update((row[0], row) for row in changes.minutes)
        waiting["learned"].update((row[0], row) for row in changes.learned)
        waiting["reactive"].update((row[0], row) for row in changes.reactive)
        waiting["steered"].update((row[:2], row) for row in changes.steered)
        waiting["intervals"].update((row.start, row) for row in changes.intervals)
        waiting["stops"].update(((row.start, row.device), row) for row in changes.stops)
        waiting["events"].update((next(self._event_numbers), row) for row in changes.events)

    def save(self, changes: Changes) -> None:
        """One transaction, with all that was added before."""
        self.add(changes)
        if not self._writable:
            self._open()
        if written := self._write(self._write_what_waits):
            self._void.clear()
        for rows in self._unwritten.values():
            if written:
                rows.clear()
            for key in list(itertools.islice(rows, max(0, len(rows) - MAX_UNWRITTEN_ROWS))):
                del rows[key]

    def void(self, since: float, until: float, *tables: str) -> None:
        """Drop what a wrong clock or a wrong meter has put into this time."""
        self._void = [*self._void, *((name, since, until) for name in tables)][-MAX_UNWRITTEN_ROWS:]
        for rows in (self._unwritten[table] for table in tables):
            for start in [start for start in rows if since <= start < until]:
                del rows[start]

    def prune(self, retention_days: int, kept_intervals: int, now: float) -> None:
        """Age is counted in measured rows, so that a wrong date cannot erase the history."""

        def delete(db: sqlite3.Connection) -> None:
            def oldest_kept(rows: str, count: int) -> int:
                query = f"SELECT start FROM {rows} start < ? ORDER BY start DESC LIMIT 1 OFFSET ?"
                return int((db.execute(query, (now, count - 1)).fetchone() or [0])[0])

            cutoff = oldest_kept("minutes WHERE NOT estimated AND", retention_days * 1440)
            billed_from = oldest_kept("intervals WHERE NOT estimated_kwh AND", kept_intervals)
            newest_event = db.execute("SELECT max(rowid) FROM events").fetchone()[0] or 0
            shown_from = min(cutoff - LOOK_BACK_SECONDS, billed_from)
            flooded_until = newest_event - retention_days * _MAX_EVENTS_A_DAY + 1
            for rows, bound in (
                ("minutes WHERE start", cutoff),
                ("steered WHERE start", cutoff),
                ("reactive WHERE start", cutoff - LOOK_BACK_SECONDS),
                ("stops WHERE start", shown_from),
                ("intervals WHERE start", shown_from),
                ("learned WHERE start", oldest_kept("learned WHERE", LEARNED_MINUTES)),
                ("events WHERE time", shown_from),
                ("events WHERE kind != 'overrun' AND time", cutoff),
                ("events WHERE kind != 'overrun' AND rowid", flooded_until),
            ):
                db.execute(f"DELETE FROM {rows} < ?", (bound,))

        self._write(delete)

    def checkpoint(self) -> dict[str, Any]:
        return {part: json.loads(text) for part, text, _ in self._read("checkpoint", "part", "")}

    def minutes(self, since: float) -> Iterator[tuple[int, float, bool]]:
        return self._read("minutes", "start", since)

    def quarter_kwh(self, since: int, until: int) -> dict[int, float]:
        with suppress(*_ERRORS):
            return quarter_kwh(self._db, since, until) if self._db else {}
        return {}

    def reactive(self, since: float, until: float) -> Iterator[tuple[int, float]]:
        return self._read("reactive", "start", since, until=until)

    def learned(self, since: float, until: float) -> Iterator[tuple[int, float]]:
        return self._read("learned", "start", since, until=until)

    def intervals(self, since: float) -> Iterator[IntervalRecord]:
        """One that could not be written yet comes last, also if an older version came before."""
        return map(interval_from_row, self._read("intervals", "start", since))

    def intervals_between(self, since: float, until: float) -> list[IntervalRecord]:
        """Those that start in this time, each in its newest version."""
        rows = {row[0]: row for row in self._read("intervals", "start", since, until=until)}
        return [interval_from_row(row) for row in rows.values()]

    def interval(self, start: int) -> IntervalRecord | None:
        return next(iter(self.intervals_between(start, start + 1)), None)

    def stops(self, since: float) -> list[StopRecord]:
        return list(map(stop_from_row, self._read("stops", "start", since, column=1)))

    def events(self, since: float) -> list[EventRecord]:
        return [EventRecord._make(row) for row in self._read("events", "time", since)]

    def close(self) -> None:
        if self._db:
            with suppress(sqlite3.Error):
                self._db.close()
        self._db, self._writable = None, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _open(self, *, may_set_aside: bool = True) -> None:
        self.close()
        try:
            if self.path and self.path.exists():
                open_read_only(self.path).close()  # a newer file is not even opened for writing
            self._db = db = sqlite3.connect(
                self.path or ":memory:", timeout=0.2, check_same_thread=False
            )
            db.execute("PRAGMA journal_mode = WAL")
            db.execute(f"PRAGMA synchronous = {'FULL' if self._durable else 'OFF'}")
            db.execute("PRAGMA cache_size = -500")
            db.execute("PRAGMA journal_size_limit = 8000000")
            migrate(db, self.path)
            self._writable, self.alarm = True, None
        except NewerSchema as error:
            self.alarm = Alarm(
                "store_newer",
                Phrase(
                    "{path} {cause}. It is left untouched, and nothing is stored until the "
                    "software is upgraded",
                    path=self.path,
                    cause=error,
                ),
            )
        except (*_ERRORS, OSError) as error:
            self._failed(error, may_set_aside=may_set_aside)
            if self.path and not self._writable:
                self.close()
                with suppress(*_ERRORS, NewerSchema):
                    self._db = open_read_only(self.path)

    def _write_what_waits(self, db: sqlite3.Connection) -> None:
        for table, *times in self._void:
            db.execute(f"DELETE FROM {table} WHERE start >= ? AND start < ?", times)
        _insert(db, {table: rows.values() for table, rows in self._unwritten.items()})

    def _write(self, work: Callable[[sqlite3.Connection], None]) -> bool:
        if not (self._db and self._writable):
            return False
        try:
            with self._db:
                work(self._db)
        except _ERRORS as error:
            self._failed(error)
            return False
        self.transactions += 1
        self.alarm = None
        return True

    def _read(
        self, table: str, key: str, since: object, column: int = 0, until: float | None = None
    ) -> Iterator[Any]:
        query = f"SELECT * FROM {table} WHERE {key} >= ? ORDER BY {key}"
        void = [times for name, *times in self._void if name == table]
        reached = since
        for _ in range(2):  # the second time from what was salvaged, if the first met damage
            try:
                for row in self._db.execute(query, (reached,)) if self._db else ():
                    if not IS_SOUND[table](row):
                        raise _InvalidRow(f"nonsense in the table {table}")
                    if until is not None and row[column] >= until:
                        break
                    if not any(first <= row[0] < last for first, last in void):
                        yield row
                    reached = row[column]
                break
            except _ERRORS as error:
                self._failed(error)
        for row in list(self._unwritten[table].values()):
            if row[column] >= since and (until is None or row[column] < until):
                yield row

    def _failed(self, error: Exception, *, may_set_aside: bool = True) -> None:
        self._writable = self._writable and self.path is None
        if self.path and may_set_aside and self._set_asides_left and _is_damage(error):
            self._set_asides_left -= 1
            with suppress(OSError):
                self._set_aside(self.path, error)
                return
        self.alarm = Alarm(
            "store",
            Phrase(
                "{path} cannot be written: {error}. Control goes on, but a restart would "
                "forget. Check the card and its free space",
                path=self.path,
                error=error,
            ),
        )

    def _set_aside(self, path: Path, error: Exception) -> None:
        names = (Path(f"{path}.damaged-{number}") for number in itertools.count(1))
        aside = next(name for name in names if not name.exists())
        # Renamed before closing, which would fold the log into the damaged file and delete it.
        for suffix in ("-wal", "-shm", ""):
            with suppress(FileNotFoundError):
                Path(f"{path}{suffix}").rename(f"{aside}{suffix}")
        self._open(may_set_aside=False)
        self._write_salvage(aside)
        self.damage = Alarm(
            "store_damaged",
            Phrase(
                "{path} was damaged ({error}). It is kept as {copy}, and a new one holds the "
                "recent history that could still be read",
                path=path,
                error=error,
                copy=aside.name,
            ),
        )

    def _write_salvage(self, aside: Path) -> None:
        with suppress(*_ERRORS, NewerSchema), closing(open_read_only(aside)) as old:
            # From both ends, to reach the rows on either side of a bad page.
            for table, order in itertools.product(_TABLES, ("ASC", "DESC")):
                rows: list[Any] = []
                with suppress(*_ERRORS):
                    if order == "DESC" or table == "intervals":
                        query = f"SELECT * FROM {table} ORDER BY rowid {order} LIMIT ?"
                        rows.extend(old.execute(query, (_MAX_SALVAGED_ROWS,)))
                with suppress(*_ERRORS):
                    if self._db:
                        with self._db:
                            _insert(self._db, {table: rows[::-1]})


def interval_from_row(row: tuple[Any, ...]) -> IntervalRecord:
    return IntervalRecord._make((*row[:6], *map(bool, row[6:])))


def stop_from_row(row: tuple[Any, ...]) -> StopRecord:
    return StopRecord._make((*row[:5], bool(row[5])))


def _insert(db: sqlite3.Connection, tables: Mapping[str, Iterable[tuple[Any, ...]]]) -> None:
    for table, rows in tables.items():
        # One refused row, such as a NaN, would hold up all the others for ever.
        if sound := list(filter(IS_SOUND[table], rows)):
            marks = ",".join("?" * len(sound[0]))
            db.executemany(f"INSERT OR REPLACE INTO {table} VALUES ({marks})", sound)
