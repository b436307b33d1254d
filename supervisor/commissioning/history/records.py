"""Collecting the rows of every section into each signal's values and times."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from supervisor.arrays import Flags, Floats, Ints
from supervisor.commissioning.history.cells import is_number
from supervisor.commissioning.history.conversion import Converter
from supervisor.commissioning.history.dialects import Dialect, Row
from supervisor.commissioning.history.layout import Layout, Series
from supervisor.commissioning.history.names import Names
from supervisor.commissioning.history.options import ReadOptions
from supervisor.commissioning.history.qualities import Marks, usable
from supervisor.commissioning.history.screening import Screen
from supervisor.commissioning.history.time_cells import Column, TimeCells
from supervisor.commissioning.history.timeline import Small, Timeline
from supervisor.commissioning.history.words import listing
from supervisor.errors import InputError
from supervisor.site import Site

MAX_VALUES = 50_000_000
# Rows often end in a few more separators than the header has.
SPARE_CELLS = 4
MOST_SEEN = 5000


@dataclass(frozen=True)
class Recorded:
    """Every value that the files give a pool or a gate. NaN is a bad one; an empty cell is no record."""

    times_s: Floats
    values: Floats
    # Whether it has rows of its own, in which a lost value is marked and not left out.
    has_own_rows: bool
    headings: list[str]
    unit: str
    # Whether a gate's values are its measured positions, for want of its commands.
    is_position: bool = False


class Chunk(NamedTuple):
    """Some of one signal's cells, with the numbers of their times and of their marks."""

    times: Small
    cells: NDArray[Any]
    unit: str
    marks: Small


def too_many() -> str:
    return f"the limit of {MAX_VALUES:,} values; export a shorter period, or fewer values a sample"


class RecordReader:
    def __init__(self, site: Site, names: Names, options: ReadOptions, notes: list[str]) -> None:
        self._names, self._options, self._notes = names, options, notes
        self._converter, self._screen = Converter(site, options), Screen(site, notes)
        self._timeline = Timeline(options, notes)
        # For each column, in chunks: the numbers of its times, its values, their marks, and the sentinels.
        self._parts: dict[int, list[tuple[Small, Floats, Small, Flags]]] = defaultdict(list)
        # Positions wait as text: a later file may bring the commands, and then their unit does not matter.
        self._positions: dict[int, list[Chunk]] = defaultdict(list)
        self._marks: dict[Marks, int] = {(): 0}
        self._headings: dict[int, dict[str, None]] = defaultdict(dict)
        self._own_rows: set[int] = set()
        # The names and roles that were found, and other headings and tags for suggestions.
        self._found, self._seen, self._noun = set[str](), dict[str, None](), "column"
        self._count, self._last_tag = 0, ""

    def take(self, label: str, layout: Layout, rows: list[Row], dialect: Dialect | None) -> None:
        self._found |= layout.given_roles
        self._note_found(s.column for s in layout.series if s.column is not None)
        self._see(layout.header.cells)
        self._noun = "rows" if layout.tag is not None else self._noun
        if not rows or not layout.series:
            return
        _check_widths(layout, rows, dialect)
        if layout.tag is not None:
            rows, tags = self._own_tags(rows, layout.tag)

        @cache
        def column(place: int) -> Sequence[str]:
            return [cells[place] if place < len(cells) else "" for _, cells in rows]

        lines = np.array([line for line, _ in rows], dtype=np.int32)
        firsts: dict[TimeCells, int] = {}
        sharers = Counter(series.time for series in layout.series)
        for series in layout.series if rows else ():
            if series.time not in firsts:
                firsts[series.time] = self._timeline.add(label, layout, series.time, column, lines)
            is_alone = sharers[series.time] == 1
            marks, cells = self._marks_of(series, column), np.array(column(series.value), dtype=object)
            units = np.array(column(series.unit_cell) if series.unit_cell is not None else [""], dtype=object)
            if series.column is None:
                groups = [(self._names.signal(tag), tag, at) for tag, at in _grouped(tags)]
                chosen = [(signal.column, tag, signal.unit, at) for signal, tag, at in groups if signal]
            else:
                # Beside a time of its own, an empty cell is a value that was lost.
                filled = np.array(column(series.time.places[-1]), dtype=object) if is_alone else cells
                chosen = [
                    (
                        series.column,
                        series.heading,
                        "",
                        np.flatnonzero((filled != "") | (cells != "") | (marks > 0)),
                    )
                ]
            shared = [
                (signal, heading, unit, rows_at)
                for first, heading, unit, rows_at in chosen
                for signal in self._names.sharing(first)
            ]
            for signal, heading, unit, rows_at in shared:
                self._headings[signal][heading.strip()] = None
                self._own_rows |= {signal} if is_alone else set()
                for own, among in (
                    _grouped(units[rows_at]) if series.unit_cell is not None else [("", slice(None))]
                ):
                    at = rows_at[among]
                    stated = own.strip(" -") or unit or layout.titles.units.get(signal) or series.unit
                    times = (firsts[series.time] + at).astype(np.int32)
                    self._keep(signal, Chunk(times, cells[at], stated, marks[at]))
        if self._count > MAX_VALUES:
            raise InputError(f"has more than {too_many()}")

    def _keep(self, column: int, chunk: Chunk) -> None:
        if column not in self._names.gate_of:
            self._convert(column, chunk)
        elif self._stands_in(column):
            self._positions[column].append(chunk._replace(cells=chunk.cells.astype(np.dtypes.StringDType())))
        self._count += chunk.times.size

    def _convert(self, column: int, chunk: Chunk) -> None:
        values, coded = self._converter.convert(column, chunk.cells.tolist(), chunk.unit)
        self._parts[column].append((chunk.times, values, chunk.marks, coded))
        self._timeline.note_numbers(chunk.times[np.isfinite(values)])

    def _stands_in(self, position: int) -> bool:
        """Whether the files have this position, and so far no command of its gate."""
        names = self._names
        return names.all[position] in self._found and names.all[names.gate_of[position]] not in self._found

    def _use_positions(self) -> set[int]:
        """Puts positions in the columns of the gates that have no commands, and returns those columns."""
        used = {position: gate for position, gate in self._names.gate_of.items() if self._stands_in(position)}
        for position, gate in used.items():
            self._converter.use_position(gate)
            self._headings[gate] = self._headings[position]
            self._own_rows |= {gate} if position in self._own_rows else set()
            for chunk in self._positions.pop(position, ()):
                self._convert(gate, chunk)
        return set(used.values())

    def _note_found(self, columns: Iterable[int]) -> None:
        self._found |= {self._names.all[each] for column in columns for each in self._names.sharing(column)}

    def _see(self, words: Sequence[str]) -> None:
        if len(self._seen) < MOST_SEEN:
            self._seen |= dict.fromkeys(word.strip() for word in words)

    def _own_tags(self, rows: list[Row], place: int) -> tuple[list[Row], NDArray[np.object_]]:
        """The rows that are of the site's signals. A report may give the tag only when it changes."""
        tags = []
        for _, cells in rows:
            self._last_tag = (cells[place] if place < len(cells) else " ") or self._last_tag
            tags.append(self._last_tag)
        codes, distinct = pd.factorize(np.array(tags, dtype=object))
        self._see(distinct)
        signals = [self._names.signal(tag) for tag in distinct]
        ours = [bool(signal and signal.role is None and signal.doubt != 1) for signal in signals]
        self._note_found(s.column for s, is_ours in zip(signals, ours, strict=True) if s and is_ours)
        kept = np.flatnonzero(np.array(ours)[codes])
        return [rows[at] for at in kept], np.array(tags, dtype=object)[kept]

    def _marks_of(self, series: Series, column: Column) -> Small:
        if not series.qualities:
            return np.zeros(len(column(series.value)), dtype=np.int32)
        places, headings = zip(*series.qualities, strict=True)
        codes, distinct = pd.factorize(pd.Series(list(zip(*map(column, places), strict=True))))
        marks = [
            tuple((h, c) for h, c in zip(headings, cells, strict=True) if c.strip()) for cells in distinct
        ]
        numbers = [self._marks.setdefault(each, len(self._marks)) for each in marks]
        return np.array(numbers, dtype=np.int32).take(np.asarray(codes))

    def finish(self) -> list[Recorded]:
        """Over the `column_names`."""
        self._names.check_found(self._found, list(self._seen), self._noun)
        positioned = self._use_positions()
        in_use = np.zeros(len(self._marks), dtype=bool)
        for _, values, marks, _ in (part for parts in self._parts.values() for part in parts):
            in_use[marks[np.isfinite(values)]] = True
        if not in_use.any():
            raise InputError("has a header, but no numbers below it")
        self._converter.check()
        good, words = usable(list(self._marks), in_use, self._options.good_quality), list(self._marks)
        bad = sorted(
            {" ".join(cell.strip() for _, cell in words[at])[:30] for at in np.flatnonzero(in_use & ~good)}
        )
        if not (good & in_use).any():
            raise InputError(
                f"has no number of good quality among {listing(bad)}; name one with --good-quality"
            )
        if bad:
            self._notes.append(
                f"Took values of the qualities {listing(bad)} as missing; --good-quality admits any."
            )
        self._timeline.settle()
        return [
            self._recorded(column, name, good, is_position=column in positioned)
            for column, name in enumerate(self._names.all)
            if column not in self._names.gate_of
        ]

    def _recorded(self, column: int, name: str, good: Flags, *, is_position: bool) -> Recorded:
        parts = self._parts.pop(column, None) or [
            (np.zeros(0, np.int32), np.zeros(0), np.zeros(0, np.int32), np.zeros(0, bool))
        ]
        times, values, marks, coded = map(np.concatenate, zip(*parts, strict=True))
        del parts
        values[~good[marks]] = np.nan
        self._screen.apply(column, name, values, coded, is_stated=self._converter.is_stated(column))
        order = np.argsort(times, kind="stable")
        times_s, values = self._timeline.instants(name, times[order], values[order])
        return Recorded(
            times_s,
            values,
            column in self._own_rows,
            list(self._headings[column]),
            self._converter.label(column),
            is_position,
        )


def _grouped(words: NDArray[np.object_]) -> list[tuple[str, Ints]]:
    """Each distinct word, and where it stands."""
    codes, distinct = pd.factorize(words)
    order = np.argsort(codes, kind="stable")
    return list(zip(distinct, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=False))


def _check_widths(layout: Layout, rows: list[Row], dialect: Dialect | None) -> None:
    """A cell too many or too few may have moved every value in its row along."""
    if dialect is None or dialect.starts:
        return
    width, length = layout.width, len(layout.header.cells)
    may_spill = dialect.separator in ", " and length < width + SPARE_CELLS
    for line, cells in (row for row in rows if len(row[1]) != width):
        if (len(cells) > length + SPARE_CELLS and any(cells[length:])) or (
            may_spill and any(map(is_number, cells[width : width + 1]))
        ):
            raise InputError(
                f"line {line} has more cells than the header; "
                "with decimal commas, separate cells with ; or quote them"
            )
        others = [
            mark for mark in ",;\t|" if mark != dialect.separator and "".join(cells).count(mark) >= width - 1
        ]
        if others and cells[0][:1].isdigit():
            raise InputError(
                f"line {line} has {others[0]!r} between its cells; give that part as a file of its own"
            )
        if dialect.is_spaced and layout.tag is None and 1 < len(cells) < width and is_number(cells[-1]):
            raise InputError(
                f"line {line} has fewer cells than the header, and spaces do not show which is empty"
            )
