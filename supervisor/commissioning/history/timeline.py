"""The times of all the rows. They become instants at the end, when the order of the dates is known."""

from bisect import bisect_right
from datetime import UTC, timezone, tzinfo

import numpy as np
from numpy.typing import NDArray

from supervisor.arrays import Floats
from supervisor.commissioning.history.layout import Layout
from supervisor.commissioning.history.options import ReadOptions
from supervisor.commissioning.history.stamps import Stamps
from supervisor.commissioning.history.time_cells import Column, TimeCells, TimeReader
from supervisor.commissioning.history.zone_names import resolve_zone
from supervisor.commissioning.history.zones import refuse_clock_changes, to_utc
from supervisor.errors import InputError

# Totals and footers have numbers and no time. More rows than these mean that the times were not understood.
MOST_UNTIMED = 10

# Half the memory of the usual integers.
Small = NDArray[np.int32]


class Timeline:
    """Each row's time has a number. Call `add` for each chunk, `settle`, and `instants` for each signal."""

    def __init__(self, options: ReadOptions, notes: list[str]) -> None:
        self._options, self._notes, self._stamps = options, notes, Stamps()
        self._readers: dict[TimeCells, TimeReader] = {}
        # For each chunk: its first number; its file and heading; its lines; and its dates, seconds and zones.
        self._firsts, self._sources = [0], list[tuple[str, str]]()
        self._lines: list[Small] = []
        self._parts: list[tuple[Small, Floats, NDArray[np.int16]]] = []
        self._has_number: list[NDArray[np.bool_]] = []

    def add(self, label: str, layout: Layout, cells: TimeCells, column: Column, lines: Small) -> int:
        """Returns the number of the first row."""
        reader = self._readers.setdefault(cells, TimeReader(cells, self._stamps, self._options.time_format))
        dates, seconds, zones = reader.read(column).T
        if len(self._stamps.zones) > 1000:
            raise InputError(
                "its column of zones holds something else; name the right one with --column zone=HEADING"
            )
        self._parts.append((dates.astype(np.int32), seconds.copy(), zones.astype(np.int16)))
        self._sources.append((label, "".join(layout.header.cells[cells.places[-1] :][:1])))
        self._lines.append(lines)
        self._has_number.append(np.zeros(lines.size, dtype=bool))
        self._firsts.append(self._firsts[-1] + lines.size)
        return self._firsts[-2]

    def note_numbers(self, rows: Small) -> None:
        """These rows of one chunk have a value, so their times matter."""
        if rows.size:
            chunk = bisect_right(self._firsts, rows[0]) - 1
            self._has_number[chunk][rows - self._firsts[chunk]] = True
            # A large file whose times are not understood need not be read to its end.
            if (unread := rows[self._parts[chunk][0][rows - self._firsts[chunk]] == 0]).size > MOST_UNTIMED:
                raise self._unreadable(int(unread[0]), unread.size, labelled=False)

    def settle(self) -> None:
        dates, seconds, self._zone_of = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts.clear()
        self._wall_s = self._stamps.midnights_s(self._options.date_order)[dates] + seconds
        timed, has_number = np.isfinite(self._wall_s), np.concatenate(self._has_number)
        if (untimed := np.flatnonzero(has_number & ~timed)).size:
            if untimed.size > MOST_UNTIMED or not timed.any():
                raise self._unreadable(int(untimed[0]), untimed.size, labelled=True)
            place = self._place(int(untimed[0]), labelled=True)
            self._notes.append(f"Left out the rows with no readable time: {untimed.size}, from {place} on.")
        texts = list(self._stamps.zones)
        self._zones = {
            int(code): resolve_zone(texts[code], self._options.timezone)
            for code in np.unique(self._zone_of[timed])
        }
        if None in self._zones.values():
            if any(self._zones.values()):
                raise InputError("some of its times have an offset from UTC and some do not; give --timezone")
            refuse_clock_changes(self._wall_s[timed])

    def instants(self, name: str, rows: Small, values: Floats) -> tuple[Floats, Floats]:
        """One signal's times in seconds since 1970, and its values. Rows with no time are left out."""
        timed = np.isfinite(self._wall_s[rows])
        rows, values = rows[timed], values[timed]
        early, codes = self._wall_s[rows], self._zone_of[rows]
        late = early.copy()
        for code in np.unique(codes).tolist():
            own, zone = codes == code, self._zones[code] or UTC
            early[own], late[own] = _in_utc(early[own], values[own], zone)
        if (unsure := early != late).any():
            self._notes.append(
                f"Left out {unsure.sum()} values of {name} in an hour that the clock repeated: the order of "
                "the rows does not say which pass they belong to."
            )
            values[unsure] = np.nan
        return np.append(early, late[unsure]), np.append(values, values[unsure])

    def _place(self, row: int, *, labelled: bool) -> str:
        chunk = bisect_right(self._firsts, row) - 1
        label, line = self._sources[chunk][0], self._lines[chunk][row - self._firsts[chunk]]
        return f"line {line} of {label}" if labelled and label else f"line {line}"

    def _unreadable(self, row: int, count: int, *, labelled: bool) -> InputError:
        options, heading = self._options, self._sources[bisect_right(self._firsts, row) - 1][1]
        how = f" as --date-order {options.date_order}" if options.date_order else ""
        how = f" as --time-format {options.time_format!r}" if options.time_format else how
        return InputError(
            f"{self._place(row, labelled=labelled)}: the time under {heading!r:.40} cannot be read"
            f"{how} (rows like "
            f"it: {count}); give its form, as in --time-format '%d.%m.%Y %H:%M', or name its column with "
            "--column time=HEADING"
        )


def _in_utc(wall_s: Floats, values: Floats, zone: tzinfo) -> tuple[Floats, Floats]:
    if isinstance(zone, timezone):
        return (wall_s - zone.utcoffset(None).total_seconds(),) * 2
    return to_utc(wall_s, values, zone)
