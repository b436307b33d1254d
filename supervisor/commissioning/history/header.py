"""Finding a header among rows: the one that names the columns, with those above and below it."""

import re
from dataclasses import dataclass

from supervisor.commissioning.history import roles
from supervisor.commissioning.history.cells import is_number
from supervisor.commissioning.history.dialects import Row
from supervisor.commissioning.history.names import Names
from supervisor.commissioning.history.stamps import read_clock, read_stamp

TITLE_ROWS = 200
MOST_SUBHEADERS = 30
SAMPLE_ROWS = 60
LOOK_AHEAD = TITLE_ROWS + MOST_SUBHEADERS + SAMPLE_ROWS


@dataclass(frozen=True)
class Header:
    titles: list[Row]
    line: int
    cells: list[str]
    # The rows between it and the data, such as one of units.
    below: list[Row]
    # Where the data begins among the rows that were searched, and its first rows.
    end: int
    sample: list[list[str]]
    # How many of its cells mean something to us.
    understood: int


class HeaderFinder:
    def __init__(self, names: Names, time_format: str | None) -> None:
        self.names, self.time_format = names, time_format

    def find(self, rows: list[Row], time_heading: str | None = None) -> Header | None:
        """The first header. A row with the `time_heading` of an earlier one is one too."""
        starts = (at for at, (_, cells) in enumerate(rows[:TITLE_ROWS]) if self.may_head(cells, time_heading))
        found = None
        for start in starts:
            later = range(start + 1, min(start + TITLE_ROWS, len(rows)))
            end = next((at for at in later if self._is_data(rows[at][1])), None)
            heads = [at for at in range(start, end or len(rows)) if self.may_head(rows[at][1], time_heading)]
            chosen = max(heads, key=lambda at: (*self._merit(rows, at, heads), at))
            if end is None or end - chosen > MOST_SUBHEADERS:
                return found or self._header(rows, chosen, chosen + 1)
            header = self._header(rows, chosen, end)
            # A title may name a tag, and another give the time of the export.
            if sum(len(cells) >= len(header.sample[0]) for cells in header.sample[:4]) >= min(
                len(header.sample), 3
            ) and all(self._is_data(cells) for _, cells in rows[end : end + 3] if any(cells)):
                return header
            found = found or header
        return found

    def _header(self, rows: list[Row], chosen: int, end: int) -> Header:
        line, cells = rows[chosen]
        sample = [cells for _, cells in rows[end : end + SAMPLE_ROWS] if any(cells)]
        for at, row in enumerate(sample):
            if not self._is_data(row) and self.may_head(row):
                del sample[at:]
                break
        understood = sum(bool(self.names.signal(cell) or self.names.role(cell)) for cell in cells)
        return Header(rows[:chosen], line, cells, rows[chosen + 1 : end], end, sample, understood)

    def may_head(self, cells: list[str], time_heading: str | None = None) -> bool:
        names = self.names
        if len(cells) < 2 or any((is_number(c) or self.is_time(c)) and not names.signal(c) for c in cells):
            return False
        return any(
            names.signal(cell) or names.role(cell) in ("value", *roles.TIMES) or cell == time_heading
            for cell in cells
            if cell
        )

    def _merit(self, rows: list[Row], at: int, heads: list[int]) -> tuple[bool, bool, int, int]:
        """A row of tags beats one of roles, unless that is a long file's, or the tag is a lone title."""
        cells = rows[at][1]
        kinds = {self.names.role(cell) for cell in cells}
        signals = len({signal.column for cell in cells if (signal := self.names.signal(cell))})
        is_parted = any(not any(rows[between][1]) for between in range(at, heads[-1]))
        is_title = signals == 1 and at != heads[-1] and not kinds & set(roles.TIMES)
        return not is_parted, kinds >= {"tag", "value"}, 0 if is_title else signals, len(kinds - {None})

    def is_time(self, cell: str) -> bool:
        return bool(read_stamp(cell, self.time_format) or read_stamp(cell) or read_clock(cell))

    def _is_data(self, cells: list[str]) -> bool:
        """It has a time, and is not a label with dates after it. A year counts, among other whole numbers."""
        filled = [cell.strip() for cell in cells if cell.strip()]
        times = [cell for cell in filled if self.is_time(cell)]
        if len(filled) > 3 and any(re.fullmatch(r"(19|20)\d\d", cell) for cell in filled[:5]):
            return sum(map(str.isdigit, filled)) > 2 or bool(times)
        if not times:
            return self.time_format is not None and self.is_time(" ".join(filled[:2]))
        is_label = filled[0] not in times and not is_number(filled[0]) and len(times) == len(filled) - 1
        return len(filled) > 1 and not is_label
