"""What each column under a header holds, going by its headings and then by its cells."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from supervisor.commissioning.history import roles
from supervisor.commissioning.history.cells import is_number
from supervisor.commissioning.history.header import Header, HeaderFinder
from supervisor.commissioning.history.names import Signal
from supervisor.commissioning.history.qualities import is_quality
from supervisor.commissioning.history.stamps import read_clock, read_stamp
from supervisor.commissioning.history.units import is_unit, unit_in
from supervisor.commissioning.history.zone_names import is_zone


@dataclass
class Column:
    place: int
    heading: str
    # Its cells in the rows that describe the columns, and its first cells of data.
    remarks: list[str]
    cells: list[str]
    signal: Signal | None
    role: str | None
    unit: str = ""
    # The share of its cells that name a signal.
    names_signals: float = 0.0

    def share(self, test: Callable[[str], object]) -> float:
        return sum(map(bool, map(test, self.cells))) / max(len(self.cells), 1)

    @property
    def is_value(self) -> bool:
        """Whether of one of the site's signals or not."""
        return self.role == "value" or (self.role is None and bool(self.signal or self.share(is_number)))


def describe(header: Header, finder: HeaderFinder) -> list[Column]:
    names, width = finder.names, max(map(len, [header.cells, *(cells for _, cells in header.below)]))
    # A title describes the columns if it is as wide as the header.
    aligned = [cells for _, cells in header.titles if len(header.cells) <= len(cells) > 2]
    described = [_padded(cells, width) for cells in (*aligned, *(cells for _, cells in header.below))]
    sample = [_padded(cells, width) for cells in header.sample]
    columns: list[Column] = []
    for place, heading in enumerate(_padded(header.cells, width)):
        signal, remarks = names.signal(heading), [row[place] for row in described]
        column = Column(place, heading, remarks, [row[place] for row in sample if row[place]], signal, None)
        below = [role for cell in remarks[len(aligned) :] if (role := names.role(cell)) and not is_unit(cell)]
        column.role = signal.role if signal else names.role(heading)
        if column.role is None and (signal or not heading):
            column.role = next((role for role in below[::-1] if role not in ("tag", "unit")), None)
        column.names_signals = (
            column.share(names.signal) if column.role in (None, "tag") and not signal else 0
        )
        if not names.given_role(heading):
            column.role = _by_cells(column, finder)
        # A name may span several columns.
        if not heading and columns and (left := columns[-1]).signal and (column.role or not left.is_value):
            column.signal = replace(left.signal, role=None)
            column.heading = left.heading if column.is_value else ""
        columns.append(column)
    _find_units(columns, described)
    return columns


def _padded(cells: list[str], width: int) -> list[str]:
    return [cell.strip() for cell in cells[:width]] + [""] * (width - len(cells))


def _by_cells(column: Column, finder: HeaderFinder) -> str | None:
    """Cells can give a role that the heading does not, and belie one that it seems to."""
    role, is_free = column.role, column.role in (None, "tag") and not column.signal
    if role in roles.CALENDAR and column.share(str.isdigit) > 0.5:
        return role
    if column.share(lambda cell: not is_number(cell) and finder.is_time(cell)) > 0.5:
        if role in ("date", "day"):
            return "date"
        is_passed_over = column.signal is None and role != "time" and finder.names.is_given("time")
        return None if role == "value" or is_passed_over else "time"
    if role in roles.CALENDAR:
        return "time" if role == "hour" else None
    if role == "zone" and not column.cells:
        return None
    if is_free and not finder.names.is_given("tag") and column.names_signals:
        return "tag"
    for found, test in (("quality", is_quality), ("unit", is_unit), ("zone", is_zone)):
        if is_free and role is None and column.share(test) > 0.5:
            return found
    is_count = column.share(lambda cell: read_stamp(cell, finder.time_format) or read_clock(cell)) > 0.5
    return (
        "time" if is_free and is_count and column.place == 0 and not finder.names.is_given("time") else role
    )


def _find_units(columns: list[Column], described: list[list[str]]) -> None:
    """In a row of units, a word that we do not know is a unit too."""
    values = [column for column in columns if column.is_value]
    for column in values:
        column.unit = column.signal.unit if column.signal else unit_in(column.heading)
    for row in described:
        units = {column.place: unit_in(row[column.place]) for column in values}
        is_labelled = roles.role_of(row[0]) == "unit"
        is_bare = any(is_unit(row[place]) for place in units)
        for column in values:
            cell = row[column.place] * (is_labelled or is_bare)
            is_word = cell.strip(" -") and roles.role_of(cell) is None and not is_number(cell)
            column.unit = column.unit or units[column.place] or (cell if is_word else "")
