"""Writing the journal. One thread at a time uses a Journal; every write is one transaction."""

import json
import os
import sqlite3
import time
from collections import deque
from contextlib import closing, suppress
from dataclasses import dataclass, field
from itertools import count
from pathlib import Path
from typing import Any

from supervisor.alarms import Alarm, Event
from supervisor.errors import InputError
from supervisor.journal.encoding import Run, Sample, decode_alarm, to_json
from supervisor.journal.schema import FILE, DamageError, is_damage, migrate, version_of

DAMAGED = "journal.damaged-*.sqlite"
HEADER = b"SQLite format 3\0"
# What is held in memory while the disk takes nothing.
BACKLOG_SAMPLES = 2_000
BACKLOG_EVENTS = 50_000
# Pruning goes in small steps, so that a lowered limit never holds up an alarm.
PRUNE_ROWS = 200


@dataclass
class Batch:
    """What is to be committed together. `state` and the kept `alarms` are whole, not changes."""

    state: dict[str, Any] = field(default_factory=dict)
    alarms: dict[int, Alarm] = field(default_factory=dict)
    retired: dict[int, Alarm] = field(default_factory=dict)
    events: deque[Event] = field(default_factory=lambda: deque(maxlen=BACKLOG_EVENTS))
    samples: deque[Sample] = field(default_factory=lambda: deque(maxlen=BACKLOG_SAMPLES))

    def absorb(self, later: "Batch") -> None:
        self.retired |= {id: alarm for id, alarm in self.alarms.items() if id not in later.alarms}
        self.retired |= later.retired
        self.state, self.alarms = later.state, later.alarms
        self.events += later.events
        self.samples += later.samples


@dataclass(frozen=True)
class Retention:
    """Age is counted in samples, so that no step of the clock can empty the journal."""

    samples: int
    max_bytes: float
    # Later events are still owed to a receiver.
    delivered_id: float


class Journal:
    def __init__(self, directory: Path) -> None:
        self.path = directory / FILE
        self.damaged = sorted(directory.glob(DAMAGED))
        self._connection: sqlite3.Connection | None = None
        # Kept open beside the connection, since closing any descriptor would drop SQLite's locks.
        self._file = -1
        self._forget_writes()

    def load(self) -> tuple[Batch, int]:
        """The stored state and the last event's id. Raises InputError for a later release's file."""
        found = Batch()
        try:
            connection = self._open(check=True)
            _read_into(found, connection)
            return found, connection.execute("SELECT coalesce(max(id), 0) FROM events").fetchone()[0]
        except InputError:
            raise
        except Exception as error:
            # On a full disk the file can still be read; a damaged one may have sound parts.
            source = self.path
            if is_damage(error):
                with suppress(OSError):
                    source = self._set_aside()
            self.close()
            found = _salvage(source, with_events=source != self.path)
        return found, max((event["event_id"] for event in found.events), default=0)

    def write(self, batch: Batch, retention: Retention) -> None:
        """Raises sqlite3.Error or OSError if nothing could be written. The batch can then be tried again."""
        self.damaged = [path for path in self.damaged if path.exists()]
        try:
            self._commit(batch, retention)
        except Exception as error:
            if not isinstance(error, DamageError | sqlite3.Error) or not is_damage(error):
                raise
            self._set_aside()
            self._commit(batch, retention)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None
        if self._file >= 0:
            os.close(self._file)
            self._file = -1
        self._forget_writes()

    def _forget_writes(self) -> None:
        self._written: Batch | None = None
        self._run: tuple[Run, int | None] | None = None

    def _open(self, *, check: bool = False) -> sqlite3.Connection:
        if not self.path.exists():
            _create(self.path)
        self._file = os.open(self.path, os.O_RDONLY)
        try:
            self._check_file()
            connection = self._connection = sqlite3.connect(self.path, timeout=1, check_same_thread=False)
            if not (version := version_of(connection, self.path)):
                raise DamageError
            if check and connection.execute("PRAGMA quick_check(1)").fetchone()[0] != "ok":
                raise DamageError
            migrate(connection, version)
            connection.execute("PRAGMA journal_mode = WAL")
        except Exception as error:
            if isinstance(error, InputError) or not is_damage(error):
                self.close()
            raise
        return connection

    def _check_file(self) -> None:
        """SQLite's cache would hide a file that was overwritten, deleted or replaced under it."""
        same = self.path.exists() and os.path.samestat(self.path.stat(), os.fstat(self._file))
        if not same or os.pread(self._file, len(HEADER), 0) != HEADER:
            raise DamageError

    def _set_aside(self) -> Path:
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        names = (self.path.with_name(DAMAGED.replace("*", f"{stamp}-{n}")) for n in count(1))
        kept = next(name for name in names if not name.exists())
        # Before closing, which would fold the write-ahead log into the file and delete it.
        for suffix in ("-wal", "-shm", ""):
            with suppress(FileNotFoundError):
                Path(f"{self.path}{suffix}").rename(f"{kept}{suffix}")
        self.close()
        # If the journal was deleted, an empty file marks the loss.
        kept.touch()
        self.damaged = [*self.damaged, kept]
        return kept

    def _commit(self, batch: Batch, retention: Retention) -> None:
        connection = self._connection or self._open()
        self._check_file()
        written, run = self._written or Batch(), self._run
        # A plain sample need only outlive the process. An event must outlive a power cut too.
        connection.execute(f"PRAGMA synchronous = {'FULL' if batch.events else 'NORMAL'}")
        with connection:
            connection.executemany(
                "REPLACE INTO state VALUES (?, ?)",
                [(k, to_json(v)) for k, v in batch.state.items() if written.state.get(k, ...) is not v],
            )
            if self._written is None or written.alarms.keys() - batch.alarms.keys():
                kept = to_json(list(batch.alarms))
                connection.execute(
                    "UPDATE alarms SET kept = 0 WHERE kept = 1 "
                    "AND id NOT IN (SELECT value FROM json_each(?))",
                    [kept],
                )
            connection.executemany(
                "REPLACE INTO alarms VALUES (?, ?, ?, ?)",
                [
                    (id, id in batch.alarms, alarm.cleared_sample or alarm.raised_sample, to_json(alarm))
                    for id, alarm in (batch.retired | batch.alarms).items()
                    if written.alarms.get(id) is not alarm
                ],
            )
            connection.executemany(
                "REPLACE INTO events VALUES (?, ?, ?)",
                [(event["event_id"], event["sample"], to_json(event)) for event in batch.events],
            )
            for sample in batch.samples:
                if run is None or run[0] is not sample.run:
                    added = connection.execute("INSERT INTO runs (body) VALUES (?)", [to_json(sample.run)])
                    run = sample.run, added.lastrowid
                others = to_json(sample.other_conditions) if sample.other_conditions else None
                records = sample.uses, sample.innovations
                connection.execute(
                    "INSERT INTO samples VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
                    (run[1], sample.number, sample.time, sample.numbers, others, *records),
                )
            if batch.samples:
                _prune(connection, retention, batch.samples[-1].number)
        self._written, self._run = Batch(batch.state, batch.alarms), run


def _create(path: Path) -> None:
    """The file appears whole, so one without tables is always damage."""
    draft = path.with_suffix(".new")
    for stale in (draft, *(Path(f"{path}{suffix}") for suffix in ("-wal", "-shm"))):
        stale.unlink(missing_ok=True)
    with closing(sqlite3.connect(draft)) as connection:
        connection.execute("PRAGMA journal_mode = MEMORY")
        migrate(connection, 0)
    draft.rename(path)


def _read_into(found: Batch, connection: sqlite3.Connection) -> None:
    for key, body in connection.execute("SELECT key, body FROM state"):
        found.state[key] = json.loads(body)
    for id, body in connection.execute("SELECT id, body FROM alarms WHERE kept = 1"):
        found.alarms[id] = decode_alarm(body)


def _salvage(path: Path, *, with_events: bool) -> Batch:
    """Reads what it can. Without locks or shared memory, SQLite needs no free space to do so."""
    found = Batch()
    uri = f"{path.absolute().as_uri()}?mode=ro&vfs=unix-none"
    with suppress(sqlite3.Error), closing(sqlite3.connect(uri, uri=True)) as source:
        source.execute("PRAGMA locking_mode = EXCLUSIVE")
        if not with_events:
            version_of(source, path)
        with suppress(Exception):
            _read_into(found, source)
        with suppress(Exception):
            for (body,) in source.execute("SELECT body FROM events ORDER BY id") if with_events else ():
                found.events.append(json.loads(body))
    return found


def _prune(connection: sqlite3.Connection, retention: Retention, sample: int) -> None:
    first, last, pages, free, size = connection.execute(
        "SELECT (SELECT min(id) FROM samples), (SELECT max(id) FROM samples), * "
        "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
    ).fetchone()
    expired = last - retention.samples
    if (pages - free) * size > retention.max_bytes:
        expired = max(expired, first + (last - first) // 50)
    if expired >= first:
        connection.execute("DELETE FROM samples WHERE id <= ?", [min(expired, first + PRUNE_ROWS, last - 1)])
        connection.execute("DELETE FROM runs WHERE id < (SELECT run FROM samples ORDER BY id LIMIT 1)")
    if (horizon := sample - retention.samples) > 0:
        connection.execute(
            "DELETE FROM events WHERE sample < ? AND +id <= ?", (horizon, retention.delivered_id)
        )
        connection.execute("DELETE FROM alarms WHERE kept = 0 AND sample < ?", [horizon])
