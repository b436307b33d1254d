"""From a file's first megabyte to its encoding, its separator and its header."""

import codecs
import csv
import io
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice

from charset_normalizer import from_bytes

from supervisor.commissioning.history.names import ROLES, Names, Signal, listing, plain, squeezed
from supervisor.errors import InputError

HEAD_BYTES = 1_000_000
TITLE_ROWS = 200
SEPARATORS = ",;\t| "
NOT_TEXT = {
    b"PK\x03\x04": "is a spreadsheet or a zip archive; save it as CSV",
    b"\xd0\xcf\x11\xe0": "is a spreadsheet; save it as CSV",
    b"\x1f\x8b": "is compressed; unpack it first",
    b"SQLite format": "is a database; give the daemon's state directory, not a file in it",
}
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@dataclass(frozen=True)
class Series:
    """Positions in a row. In a long file `signal` is None, and each row's tag says whose value it is."""

    value: int
    quality: int | None
    signal: Signal | None = None


@dataclass(frozen=True)
class Layout:
    separator: str
    # Lines above the header.
    title_lines: int
    headings: list[str]
    # The one cell that holds a row's time, or its date and its time of day.
    time: tuple[int, ...]
    tag: int | None
    series: list[Series]


def find_encoding(head: bytes, names_in: Callable[[str], int]) -> str:
    """`names_in` counts the expected names in a text."""
    for start, advice in NOT_TEXT.items():
        if head.startswith(start):
            raise InputError(advice)
    for mark, encoding in MARKS.items():
        if head.startswith(mark):
            return encoding
    # Digits fill a history, and in UTF-16 each has a zero byte beside it.
    even, odd = head[:4000:2].count(0), head[1:4000:2].count(0)
    if max(even, odd) > len(head[:4000]) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        # Numbers read alike in every code page, so the right one is that in which the names are found.
        usual = ["cp1252", "cp1250", "cp1251", "cp850", "mac_roman", "cp932", "gb18030", "cp949"]
        guesses = [*usual, *(match.encoding for match in from_bytes(head[:50_000]))]
        return max(guesses, key=lambda guess: names_in(head[:50_000].decode(guess, "replace")))
    return "utf-8"


def find_layout(head: str, names: Names) -> Layout:
    """The header is the first row that names every pool and gate, or else a tag and a value."""
    nearest: tuple[set[int], list[str]] = set(), []
    for separator in SEPARATORS:
        for line, cells, below in _rows(head, separator):
            signals = [names.signal(cell) for cell in cells]
            found = {signal.column for signal in signals if signal}
            tag, value = names.find("tag", cells), names.find("value", cells)
            if names.are_all_in(found):
                series, tag = _wide_series(cells, signals, below, names), None
            elif tag is not None and value is not None:
                series = [Series(value, names.find("quality", cells))]
            else:
                nearest = max(nearest, (found, cells), key=lambda row: len(row[0]))
                continue
            # A title may list the tags too, but then no data follows it.
            if time := _time_cells(cells, below, names, {tag, *(one.value for one in series)}):
                return Layout(separator, line, cells, time, tag, series)
            nearest = set(range(len(names.all))), cells
    if names.are_all_in(nearest[0]):
        raise InputError("has no column of times; name it with --column time=HEADING")
    if nearest[0]:
        raise names.lacking(*nearest, "column")
    raise InputError(
        f"has no header in its first {TITLE_ROWS} rows: one with a column each for {listing(names.needed)}, "
        "or with time, tag and value; give other names with --column NAME=HEADING"
    )


def _rows(head: str, separator: str) -> Iterator[tuple[int, list[str], list[str]]]:
    """Each row's line, its cells, and the next row's. They are read singly, for titles with stray quotes."""
    rows = []
    for line, text in enumerate(islice(io.StringIO(head), TITLE_ROWS + 1)):
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            continue
        if any(cells):
            rows.append((line, cells))
    for (line, cells), (_, below) in zip(rows, [*rows[1:], (0, [])], strict=False):
        yield line, cells, below


def _wide_series(
    headings: list[str], signals: list[Signal | None], below: list[str], names: Names
) -> list[Series]:
    words = [plain(heading) for heading in headings]
    series = []
    for position, signal in enumerate(signals):
        if signal:
            stem = words[position].partition("(")[0].partition("[")[0].strip()
            marked = {f"{stem}{joint}{word}" for joint in " _." for word in ROLES["quality"]}
            quality = next((at for at, word in enumerate(words) if word in marked), None)
            if (
                quality is None
                and squeezed("".join(headings[position + 1 : position + 2])) in ROLES["quality"]
            ):
                quality = position + 1
            # Some exports put the units in a row of their own.
            unit = plain("".join(below[position : position + 1])).strip("()[]")
            series.append(Series(position, quality, names.in_unit(signal.column, unit) or signal))
    return series


def _time_cells(
    headings: list[str], below: list[str], names: Names, taken: set[int | None]
) -> tuple[int, ...]:
    time, date = names.find("time", headings), names.find("date", headings)
    if time is not None and date is not None and squeezed(headings[time]) == "time":
        return date, time
    if time is not None or date is not None:
        return next((cell,) for cell in (time, date) if cell is not None)
    # A heading in another language, or none: the first cell that holds a time of day.
    for position, cell in enumerate(below[: len(headings)]):
        if position not in taken and ":" in cell and cell.strip()[:1].isdigit():
            alone = len(cell.strip().partition(":")[0]) <= 2
            return (position - 1, position) if alone and position else (position,)
    return ()
