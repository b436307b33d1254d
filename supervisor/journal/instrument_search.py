"""Finding instrument records in the journal: the sample at a time, and the spells of ignored readings."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from supervisor.instruments import Use
from supervisor.journal.encoding import Run, Sample
from supervisor.journal.instrument_records import NO_RECORD, sound_codes, use_of
from supervisor.journal.reading import open_journal, stored_run

# Times are shown cut to the millisecond, and such a time must find its own sample again.
TIME_SLACK_S = 0.001

# A run, and a sample's number, time and stored uses.
Row = tuple[Run, int, float, object]


@dataclass(frozen=True)
class Found:
    sample: Sample
    # Of the samples on both sides, where there are any.
    previous_time: float | None
    next_time: float | None


@dataclass
class Spell:
    """Samples in a row at which one instrument's reading was ignored for one reason."""

    instrument: str
    use: str
    first_sample: int
    first_time: float
    last_sample: int
    last_time: float


def sample_at(state_dir: Path, time: float = math.inf) -> Found | None:
    """The last one up to that time, or else the first of all."""
    query = """
        SELECT run, sample, time, numbers, uses, innovations,
            (SELECT max(time) FROM samples WHERE time < found.time),
            (SELECT min(time) FROM samples WHERE time > found.time)
        FROM samples AS found
        WHERE time = coalesce((SELECT max(time) FROM samples WHERE time < ?), (SELECT min(time) FROM samples))
        ORDER BY id DESC LIMIT 1
    """
    with open_journal(state_dir) as connection:
        # One transaction, so that no run is pruned between its samples and itself.
        connection.execute("BEGIN")
        if not (row := connection.execute(query, [time + TIME_SLACK_S]).fetchone()):
            return None
        run, number, at, numbers, uses, innovations, before, after = row
        sample = Sample(stored_run(connection, run), number, at, numbers, (), uses, innovations)
        return Found(sample, before, after)


def stored_spells(
    state_dir: Path, start: float, end: float, wanted: Callable[[str, str], bool], most: int
) -> list[Spell]:
    """The `most` that end last, cut to the span. `wanted` is given an instrument and a use."""
    # It reads the index alone, which is a small part of the samples' size.
    query = """
        SELECT run, sample, time, uses FROM samples INDEXED BY uses_by_time
        WHERE uses IS NOT NULL AND time >= ? AND time < ? ORDER BY time DESC
    """
    with open_journal(state_dir) as connection:
        connection.execute("BEGIN")

        def rows() -> Iterator[Row]:
            runs: dict[int, Run] = {}
            for run, number, time, uses in connection.execute(query, (start, end + TIME_SLACK_S)):
                if run not in runs:
                    runs = {run: stored_run(connection, run)}
                yield runs[run], number, time, uses

        return _spells(rows(), wanted, most)


def _spells(newest_first: Iterable[Row], wanted: Callable[[str, str], bool], most: int) -> list[Spell]:
    spells: list[Spell] = []
    # Those that reach back to the row before, by instrument and use.
    reaching: dict[tuple[str, str], Spell] = {}
    later: tuple[Run, object] | None = None
    ignored: list[tuple[str, str]] = []
    for run, number, time, uses in newest_first:
        if later != (run, uses):
            later, ignored = (run, uses), [each for each in _ignored(run, uses) if wanted(*each)]
        reached, reaching = reaching, {}
        for key in ignored:
            if (spell := reached.get(key)) and spell.first_sample == number + 1:
                spell.first_sample, spell.first_time = number, time
                reaching[key] = spell
            elif len(spells) < most:
                reaching[key] = Spell(*key, number, time, number, time)
                spells.append(reaching[key])
        if len(spells) == most and not reaching:
            break
    return spells


def _ignored(run: Run, uses: object) -> list[tuple[str, str]]:
    codes = sound_codes(run, uses)
    unused = {code: use for code in set(codes) - {NO_RECORD} if (use := use_of(run, code)) != Use.USED}
    if not unused:
        return []
    return [(name, unused[code]) for name, code in zip(run.instruments, codes, strict=True) if code in unused]
