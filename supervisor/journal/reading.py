"""Reading a journal without changing it, while its daemon runs or not."""

import json
import os
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from supervisor.alarms import Alarm, Event
from supervisor.conditions import Condition
from supervisor.errors import InputError
from supervisor.journal.encoding import Run, Sample, decode_alarm, decode_condition
from supervisor.journal.schema import FILE, version_of

# Rows are read a page at a time, so that a slow reader does not make the write-ahead log grow.
PAGE_ROWS = 500


@dataclass(frozen=True)
class RecordedSample:
    """One recorded sample, exactly as the core saw it."""

    sample: int
    # On the plant's clock: whole sample periods from the start of the run, whatever `--speed` was.
    time: datetime
    readings: dict[str, float | None]
    # The commands in force since the previous sample, and those given at this one.
    applied_m: dict[str, float | None]
    heads_m: dict[str, float | None]
    # The core started anew before this sample, from the snapshot `resume`. Where the samples
    # before this one are no longer in the journal, it is a restart with no snapshot.
    restart: bool
    resume: dict[str, Any] | None
    # "control", "watch" or "gather".
    mode: str
    # What the controller and the daemon reported, beside the monitor.
    other_conditions: tuple[Condition, ...]
    # The extra flow that was ordered since the previous sample.
    ordered_m3s: dict[str, float | None]


def has_journal(path: Path) -> bool:
    return os.access(path / FILE, os.F_OK)


def read_samples(state_dir: str | os.PathLike[str]) -> Iterator[RecordedSample]:
    """Every sample in the journal, oldest first. Raises InputError if there is no readable journal."""
    previous: Sample | None = None
    for sample, time in on_the_plants_clock(stored_samples(Path(state_dir))):
        run = sample.run
        follows = previous is not None and previous.run is run and previous.number + 1 == sample.number
        values = run.unpack(sample.numbers)
        yield RecordedSample(
            sample=sample.number,
            time=time,
            readings=values["readings"] | values["tailwaters_m"] | values["second_levels_m"],
            applied_m=values["applied_m"],
            heads_m=values["heads_m"],
            restart=not follows,
            resume=run.resume if sample.number == run.first_sample else None,
            mode=run.mode,
            other_conditions=sample.other_conditions,
            ordered_m3s=values["ordered_m3s"],
        )
        previous = sample


def on_the_plants_clock(samples: Iterable[Sample]) -> Iterator[tuple[Sample, datetime]]:
    """Each with its time, as in `RecordedSample`."""
    run: Run | None = None
    origin = seconds = 0.0
    for sample in samples:
        if sample.run is not run:
            is_first, run = run is None, sample.run
            start = round(run.started_at, 3) + (sample.number - run.first_sample) * run.sample_time_s
            if not is_first and (run.speed != 1 or start <= seconds):
                start = seconds + run.sample_time_s
            origin = start - sample.number * run.sample_time_s
        seconds = origin + sample.number * run.sample_time_s
        yield sample, datetime.fromtimestamp(round(seconds, 4), UTC)


def stored_samples(state_dir: Path, last: int | None = None) -> Iterator[Sample]:
    with open_journal(state_dir) as connection:
        newest = connection.execute("SELECT coalesce(max(id), 0) FROM samples").fetchone()[0]
        runs: dict[int, Run] = {}
        after = 0 if last is None else newest - last
        # A journal that no daemon has yet migrated has no columns for the records.
        for _, run, number, time, numbers, others, *records in _pages(connection, "samples", after, newest):
            if run not in runs:
                runs = {run: stored_run(connection, run)}
            conditions = tuple(map(decode_condition, json.loads(others))) if others else ()
            yield Sample(runs[run], number, time, numbers, conditions, *records[:2])


def stored_run(connection: sqlite3.Connection, id: int) -> Run:
    (body,) = connection.execute("SELECT body FROM runs WHERE id = ?", [id]).fetchone()
    return Run(**json.loads(body))


def stored_events(state_dir: Path, after: int = 0) -> Iterator[Event]:
    with open_journal(state_dir) as connection:
        newest = connection.execute("SELECT coalesce(max(id), 0) FROM events").fetchone()[0]
        for *_, body in _pages(connection, "events", after, newest):
            yield json.loads(body)


def stored_events_backwards(state_dir: Path, after: int, before: int) -> Iterator[Event]:
    query = f"SELECT id, body FROM events WHERE id > ? AND id < ? ORDER BY id DESC LIMIT {PAGE_ROWS}"
    while before > after + 1:
        # No connection is left open, since a search may end at any event.
        with open_journal(state_dir) as connection:
            rows = [(id, json.loads(body)) for id, body in connection.execute(query, (after, before))]
        yield from (event for _, event in rows)
        before = rows[-1][0] if rows else after


def stored_alarms(state_dir: Path, id: int | None = None) -> list[Alarm]:
    """The standing alarms; or, given an id, that alarm in whatever state."""
    with open_journal(state_dir) as connection:
        if id is not None:
            rows = connection.execute("SELECT body FROM alarms WHERE id = ?", [id])
            return [decode_alarm(body) for (body,) in rows]
        alarms = [
            decode_alarm(body) for (body,) in connection.execute("SELECT body FROM alarms WHERE kept = 1")
        ]
        return [alarm for alarm in alarms if alarm.standing]


def stored_state(state_dir: Path, key: str) -> Any:
    with open_journal(state_dir) as connection:
        found = connection.execute("SELECT body FROM state WHERE key = ?", [key]).fetchone()
        return found and json.loads(found[0])


def _pages(connection: sqlite3.Connection, table: str, after: int, newest: int) -> Iterator[Sequence[Any]]:
    query = f"SELECT * FROM {table} WHERE id > ? AND id <= ? ORDER BY id LIMIT {PAGE_ROWS}"
    while rows := connection.execute(query, (after, newest)).fetchall():
        yield from rows
        after = rows[-1][0]


@contextmanager
def open_journal(state_dir: Path) -> Iterator[sqlite3.Connection]:
    path = state_dir / FILE
    if not path.is_file():
        raise InputError(f"{state_dir}: is not a state directory: it has no {FILE}")
    # With no daemon running, SQLite would want to make files beside a journal that it only reads.
    at_rest = not os.access(state_dir, os.W_OK) and not Path(f"{path}-wal").exists()
    uri = f"{path.absolute().as_uri()}?{'immutable=1' if at_rest else 'mode=ro'}"
    try:
        with closing(sqlite3.connect(uri, uri=True)) as connection:
            version_of(connection, path)
            yield connection
    except InputError:
        raise
    except (sqlite3.Error, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: cannot be read as a journal: {error}") from None
