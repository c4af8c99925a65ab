"""The database's tables. A released step is never edited: a change is a new step at the end."""

import sqlite3
from contextlib import closing
from pathlib import Path

STEPS = [
    """
    CREATE TABLE checkpoint (part TEXT PRIMARY KEY, json TEXT NOT NULL);
    CREATE TABLE minutes (start INTEGER PRIMARY KEY, kw REAL NOT NULL, estimated INTEGER NOT NULL);
    CREATE TABLE learned (start INTEGER PRIMARY KEY, kw REAL NOT NULL);
    CREATE TABLE intervals (
        start INTEGER PRIMARY KEY, end INTEGER NOT NULL, kwh REAL NOT NULL,
        estimated_kwh REAL NOT NULL, limit_kw REAL, shed_kwh REAL NOT NULL,
        suspect INTEGER NOT NULL, clock_unsure INTEGER NOT NULL, struck INTEGER NOT NULL
    );
    CREATE TABLE stops (
        device TEXT NOT NULL, start REAL NOT NULL, end REAL, kw REAL NOT NULL,
        reason TEXT NOT NULL, driven INTEGER NOT NULL, PRIMARY KEY (start, device)
    );
    CREATE TABLE events (
        time REAL NOT NULL, kind TEXT NOT NULL, subject TEXT NOT NULL, message TEXT NOT NULL
    );
    CREATE INDEX events_by_time ON events (time);
    """,
]


class NewerSchema(Exception):
    """The file was written by a later Peakwarden."""


def known_version(db: sqlite3.Connection) -> int:
    version: int = db.execute("PRAGMA user_version").fetchone()[0]
    if version > len(STEPS):
        raise NewerSchema(
            f"has schema {version}, from a later Peakwarden; this one knows {len(STEPS)}"
        )
    return version


def migrate(db: sqlite3.Connection, path: Path | None) -> None:
    """Each step is one transaction. A copy is left for going back to the former software."""
    version = known_version(db)
    if path and 0 < version < len(STEPS):
        with closing(sqlite3.connect(f"{path}.v{version}")) as copy:
            db.backup(copy)
    for number, step in enumerate(STEPS[version:], version + 1):
        with db:
            db.executescript(f"BEGIN; {step} PRAGMA user_version = {number}; COMMIT;")
