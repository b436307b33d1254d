"""The journal's tables, and how a file from an earlier release is brought up to date."""

import sqlite3
from pathlib import Path

from supervisor.errors import InputError

FILE = "journal.sqlite"

# Step n turns version n into version n + 1. Released steps never change; a new release appends one.
MIGRATIONS = [
    """
    CREATE TABLE state (key TEXT PRIMARY KEY, body TEXT NOT NULL);
    CREATE TABLE alarms (
        id INTEGER PRIMARY KEY,
        kept INTEGER NOT NULL,
        sample INTEGER NOT NULL,
        body TEXT NOT NULL
    );
    CREATE INDEX alarms_by_age ON alarms (kept, sample);
    CREATE TABLE events (id INTEGER PRIMARY KEY, sample INTEGER NOT NULL, body TEXT NOT NULL);
    CREATE INDEX events_by_age ON events (sample);
    CREATE TABLE runs (id INTEGER PRIMARY KEY AUTOINCREMENT, body TEXT NOT NULL);
    CREATE TABLE samples (
        id INTEGER PRIMARY KEY,
        run INTEGER NOT NULL,
        sample INTEGER NOT NULL,
        time REAL NOT NULL,
        numbers BLOB NOT NULL,
        other_conditions TEXT
    );
    """,
    # No table changes. Alarms and runs have new fields, which an earlier release would take for damage.
    "SELECT 1",
    "CREATE INDEX samples_by_time ON samples (time)",
    # The instrument records. With the index, a search for ignored readings reads no sample.
    """
    ALTER TABLE samples ADD COLUMN uses BLOB;
    ALTER TABLE samples ADD COLUMN innovations BLOB;
    CREATE INDEX uses_by_time ON samples (time, run, sample, uses) WHERE uses IS NOT NULL
    """,
]


class DamageError(Exception):
    """The file is not a sound journal."""


def is_damage(error: Exception) -> bool:
    """As opposed to a fault that may pass, such as a full disk."""
    if isinstance(error, sqlite3.Error):
        code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF
        return code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)
    return not isinstance(error, OSError)


def version_of(connection: sqlite3.Connection, path: Path) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path}: has schema version {version}, from a later release; this one knows up to "
            f"{len(MIGRATIONS)}. Upgrade Weirwatch, or use another state directory"
        )
    return version


def migrate(connection: sqlite3.Connection, version: int) -> None:
    """All steps happen in one transaction, so a kill leaves the old version whole."""
    if steps := MIGRATIONS[version:]:
        connection.executescript(f"BEGIN; {';'.join(steps)}; PRAGMA user_version = {len(MIGRATIONS)}; COMMIT")
