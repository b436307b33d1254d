"""Splitting a table where its header changes, as in files that were joined end to end."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from supervisor.commissioning.history.cells import is_number
from supervisor.commissioning.history.dialects import Row
from supervisor.commissioning.history.header import LOOK_AHEAD, TITLE_ROWS, Header, HeaderFinder
from supervisor.commissioning.history.layout import Layout, find_layout
from supervisor.commissioning.history.sources import Table
from supervisor.commissioning.history.titles import Titles, read_titles
from supervisor.commissioning.history.units import unit_in

CHUNK_CELLS = 200_000


class Sections:
    def __init__(self, table: Table, finder: HeaderFinder) -> None:
        self._rows, self._finder = table.rows, finder
        self._named = next(filter(None, map(finder.names.titled, table.titles)), None)
        self._ahead = deque(islice(self._rows, LOOK_AHEAD))
        self.is_empty = not any(cell.strip() for _, cells in self._ahead for cell in cells)
        header = finder.find(list(self._ahead))
        self.layout = self._begin(header, None) if header else None

    def __iter__(self) -> Iterator[tuple[Layout, list[Row]]]:
        """Chunks of rows. Some may be no data: footers, or rows whose time cannot be read."""
        chunk: list[Row] = []
        ahead, rows, is_time = self._ahead, self._rows, self._finder.is_time
        while (layout := self.layout) and (row := ahead.popleft() if ahead else next(rows, None)):
            cells = row[1]
            for at in layout.time_places:
                if at < len(cells) and (cell := cells[at]) and (cell[0].isdigit() or is_time(cell)):
                    chunk.append(row)
                    break
            else:
                if any(map(str.strip, cells)):
                    chunk += self._past_odd_rows(row, layout)
            if self.layout is not layout or len(chunk) * len(cells) >= CHUNK_CELLS:
                yield layout, chunk
                chunk = []
        if self.layout:
            yield self.layout, chunk

    def _past_odd_rows(self, row: Row, old: Layout) -> list[Row]:
        """Takes up any new header. Returns the rows that turn out to be no part of one."""
        self._ahead.appendleft(row)
        self._ahead.extend(islice(self._rows, max(LOOK_AHEAD - len(self._ahead), 0)))
        rows, finder, first = list(self._ahead), self._finder, old.time_places[:1] or (0,)
        odd = next(
            (
                at
                for at, (_, cells) in enumerate(rows[:TITLE_ROWS])
                if at and any(c[:1].isdigit() or finder.is_time(c) for c in _at(cells, old.time_places))
            ),
            min(len(rows), TITLE_ROWS),
        )
        time_heading = "".join(_at(old.header.cells, first)) or None
        # In a long file, a row that has lost its time and its value still has a tag.
        is_long_row = old.tag is not None and any(map(finder.names.signal, _at(row[1], (old.tag,))))
        if not is_long_row and any(finder.may_head(cells, time_heading) for _, cells in rows[:odd]):
            header = finder.find(rows, time_heading)
            if header and header.sample and len(header.titles) < odd:
                self.layout = self._begin(header, old)
                return [row for row in header.titles if any(map(is_number, row[1][1:]))]
        taken = [self._ahead.popleft() for _ in range(odd)]
        if odd < len(rows) and not is_long_row:
            self._apply_remarks(taken, old)
        return taken

    def _apply_remarks(self, rows: list[Row], old: Layout) -> None:
        """With no new header, a row of units or a title still counts for what follows."""
        remarks = [row for row in rows if not any(map(is_number, row[1]))]
        places = tuple(each.value for each in old.series)
        units = [row for row in remarks if len(row[1]) > 1 and any(map(unit_in, _at(row[1], places)))]
        titles = self._titles([row for row in remarks if row not in units], old)
        if units or titles != old.titles:
            header = replace(old.header, below=units + old.header.below)
            named = None if old.titles.signal else self._named
            self.layout = find_layout(header, titles, named, self._finder)

    def _begin(self, header: Header, old: Layout | None) -> Layout:
        for _ in range(header.end):
            self._ahead.popleft()
        # Each page of a report repeats the header, but not always the row of units.
        if old and header.cells == old.header.cells and not header.below and not old.is_titled:
            header = replace(header, below=old.header.below)
        titles = self._titles(
            header.titles + [row for row in header.below if len(row[1]) < len(header.cells)], old
        )
        return find_layout(header, titles, None if old and old.titles.signal else self._named, self._finder)

    def _titles(self, rows: list[Row], old: Layout | None) -> Titles:
        """What the earlier titles said holds, unless these say otherwise."""
        new = read_titles(rows, self._finder.names)
        if old is None:
            return new
        last = old.titles
        # `Tag: Rain` ends what `Tag: P9` began.
        keys = {_key(" ".join(cells)) for _, cells in rows if any(cells)}
        if new.signal is None and (not last.signal or _key(last.naming) not in keys):
            new = replace(new, signal=last.signal, naming=last.naming, units=last.units | new.units)
        elif not last.signal:
            new = replace(new, units=last.units | new.units)
        return replace(new, zone=new.zone or last.zone)


def _at(cells: list[str], places: tuple[int, ...]) -> list[str]:
    return [cells[at].strip() for at in places if at < len(cells)]


def _key(title: str) -> str:
    """Its first word, if it has several."""
    words = title.strip("#;* ").replace(":", " ").replace("=", " ").split()
    return words[0] if len(words) > 1 else ""
