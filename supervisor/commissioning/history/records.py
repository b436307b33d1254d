"""Reading a file's rows, a chunk at a time, into one record for each value."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TextIO

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from supervisor.arrays import Flags, Floats, Ints
from supervisor.commissioning.history.cells import good_qualities, numbers
from supervisor.commissioning.history.layout import Layout
from supervisor.commissioning.history.names import Names, Signal
from supervisor.commissioning.history.options import ReadOptions
from supervisor.commissioning.history.stamps import Stamps
from supervisor.commissioning.history.zones import refuse_clock_changes, to_utc
from supervisor.errors import InputError

CHUNK_CELLS = 200_000
MAX_VALUES = 50_000_000
# Rows often end in a few more separators than the header has.
SPARE_CELLS = 4
# Totals and footers have numbers and no time. More rows than these mean that the times were not understood.
MOST_UNTIMED = 10
MOST_TAGS_REMEMBERED = 5000

# Half the memory of the usual integers.
Small = NDArray[np.int32]


@dataclass(frozen=True)
class Records:
    """Every value that the file gives a pool or a gate. NaN is a bad one; an empty cell is no record."""

    times_s: Floats
    columns: Ints
    values: Floats


class RecordReader:
    def __init__(self, layout: Layout, names: Names, options: ReadOptions, notes: list[str]) -> None:
        self._layout, self._names, self._options, self._notes = layout, names, options, notes
        self._stamps = Stamps()
        self._qualities = {"": 0}
        self._tags: dict[str, Signal | None] = {}
        # For each row that was kept: its line, and its time as `Stamps.split` gives it.
        self._lines: list[Ints] = []
        self._times: list[Floats] = []
        self._rows = 0
        self._parts: list[tuple[Small, Small, Floats, Small]] = []

    def read(self, file: TextIO) -> Records:
        count = 0
        for chunk in _chunks(file, self._layout):
            count += self._take(chunk)
            if count > MAX_VALUES:
                raise InputError(f"has more than the limit of {MAX_VALUES:,} values; export a shorter period")
        rows, columns, values, qualities = map(np.concatenate, zip(*self._parts, strict=True))
        self._parts.clear()
        if len(self._tags) > 1 and not self._names.are_all_in(present := set(np.unique(columns).tolist())):
            raise self._names.lacking(present, list(self._tags), "rows")
        if not np.isfinite(values).any():
            raise InputError("has a header, but no numbers below it")
        good = good_qualities(list(self._qualities), self._options.good_quality)[qualities]
        if not good[np.isfinite(values)].any():
            shown = ", ".join(f"{quality!r:.30}" for quality in list(self._qualities)[1:5])
            raise InputError(f"has no number of good quality among {shown}; name one with --good-quality")
        values[~good] = np.nan
        return self._in_time(rows, columns, values)

    def _take(self, chunk: pd.DataFrame) -> int:
        layout = self._layout
        if layout.tag is not None:
            codes, tags = pd.factorize(chunk[layout.tag])
            signals = [self._signal(tag) or Signal(-1, 1.0) for tag in tags]
            columns = np.array([signal.column for signal in signals], dtype=np.int32)[codes]
            factors = np.array([signal.factor for signal in signals])[codes]
            chunk, columns, factors = chunk[columns >= 0], columns[columns >= 0], factors[columns >= 0]
        count = 0
        for series in layout.series:
            if series.signal:
                columns = np.full(len(chunk), series.signal.column, dtype=np.int32)
                factors = np.full(len(chunk), series.signal.factor)
            cells = chunk[series.value]
            qualities = np.zeros(len(chunk), dtype=np.int32)
            if series.quality is not None:
                codes, words = pd.factorize(chunk[series.quality])
                known = [self._qualities.setdefault(word, len(self._qualities)) for word in words]
                qualities = np.array(known, dtype=np.int32)[codes]
            # In a long file, a row with no value says that the value was lost.
            at = np.flatnonzero((cells != "").to_numpy() | (qualities > 0) | (series.signal is None))
            values = (numbers(cells) * factors)[at]
            self._parts.append(((self._rows + at).astype(np.int32), columns[at], values, qualities[at]))
            count += at.size
        stamps = chunk[layout.time[-1]]
        if len(layout.time) == 2:
            # Beside a date, "time" is the time of day, unless it turns out to hold its own date.
            alone = stamps.str.match(r"\s*\d\d?[:.]\d\d([:.]\d\d([.,]\d+)?)?([^\d.]|$)")
            stamps = stamps.mask(
                alone, chunk[layout.time[0]].str.replace(r"[ T]0?0:00.*", "", regex=True) + " " + stamps
            )
        self._times.append(self._stamps.split(stamps))
        self._lines.append(chunk.index.to_numpy() + layout.title_lines + 1)
        self._rows += len(chunk)
        return count

    def _signal(self, tag: str) -> Signal | None:
        if tag in self._tags:
            return self._tags[tag]
        signal = self._names.signal(tag)
        if signal or len(self._tags) < MOST_TAGS_REMEMBERED:
            self._tags[tag] = signal
        return signal

    def _in_time(self, rows: Ints, columns: Ints, values: Floats) -> Records:
        dates, seconds, offsets = np.concatenate(self._times).T
        wall_s = self._stamps.midnights_s(self._options.date_order)[dates.astype(np.intp)] + seconds
        timed = np.isfinite(wall_s)[rows]
        self._check_untimed(np.unique(rows[~timed & np.isfinite(values)]), timed)
        rows, columns, values = rows[timed], columns[timed], values[timed]
        if (bad := rows[np.isnan(values)]).size:
            line = np.concatenate(self._lines)[bad.min()]
            self._notes.append(f"Took bad values as missing: {bad.size:,}, from line {line} on.")
        times_s = (wall_s - np.nan_to_num(offsets))[rows]
        local = np.isnan(offsets)[rows]
        if not local.any():
            return Records(times_s, columns, values)
        if self._options.timezone is None:
            if not local.all():
                raise InputError("some of its times have an offset from UTC and some do not; give --timezone")
            refuse_clock_changes(wall_s[np.isfinite(wall_s)])
            return Records(times_s, columns, values)
        early, late = to_utc(times_s[local], columns[local], values[local], self._options.timezone)
        times_s[local] = early
        unsure = np.flatnonzero(local)[early != late]
        if unsure.size:
            self._notes.append(
                f"Left out {unsure.size} values in an hour that the clock repeated: the order of the rows "
                "does not say which pass they belong to."
            )
            values[unsure] = np.nan
        return Records(
            np.append(times_s, late[early != late]),
            np.append(columns, columns[unsure]),
            np.append(values, values[unsure]),
        )

    def _check_untimed(self, untimed: Ints, timed: Flags) -> None:
        if not untimed.size:
            return
        line = np.concatenate(self._lines)[untimed[0]]
        if untimed.size > MOST_UNTIMED or not timed.any():
            order = f" as --date-order {self._options.date_order}" if self._options.date_order else ""
            heading = self._layout.headings[self._layout.time[-1]]
            raise InputError(
                f"line {line}: the time under {heading!r:.40} cannot be read{order} (rows like it: "
                f"{untimed.size}); write 2026-03-29T14:30:00Z, or name the column with --column time=HEADING"
            )
        self._notes.append(f"Left out the rows with no readable time: {untimed.size}, from line {line} on.")


def _chunks(file: TextIO, layout: Layout) -> Iterator[pd.DataFrame]:
    """Rows of text, numbered from the header's 0."""
    for _ in range(layout.title_lines):
        file.readline()
    width = max(position for position, heading in enumerate(layout.headings, 1) if heading.strip())
    cells = len(layout.headings) + SPARE_CELLS
    try:
        with (
            warnings.catch_warnings(action="error", category=pd.errors.ParserWarning),
            pd.read_csv(
                file,
                sep=layout.separator,
                names=range(cells),
                index_col=False,
                dtype=object,
                na_filter=False,
                skipinitialspace=True,
                skip_blank_lines=False,
                chunksize=CHUNK_CELLS // cells + 1,
            ) as reader,
        ):
            for chunk in reader:
                # Digits past the last heading mean that every value in the row may have moved along.
                spilt = np.isfinite(numbers(chunk[width])) & (layout.separator in ", ")
                if spilt.any() and len(layout.headings) < width + SPARE_CELLS:
                    raise pd.errors.ParserError(f"in line {chunk.index[spilt][0] + 1}")
                yield chunk
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        raise InputError(_parser_fault(str(error), layout)) from None


def _parser_fault(complaint: str, layout: Layout) -> str:
    if "EOF inside string" in complaint:
        return "has a quotation mark that is never closed; was it cut short?"
    line = complaint.partition("in line ")[2].partition(",")[0]
    place = f"line {int(line) + layout.title_lines}" if line.isdecimal() else "a row"
    return f"{place} has more cells than the header; with decimal commas, separate cells with ; or quote them"
