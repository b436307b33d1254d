"""From a header to the places in a row of each value, and of its time, its quality and its unit."""

from dataclasses import dataclass, replace

from supervisor.commissioning.history import roles
from supervisor.commissioning.history.cells import is_number
from supervisor.commissioning.history.columns import Column, describe
from supervisor.commissioning.history.header import Header, HeaderFinder
from supervisor.commissioning.history.names import Signal
from supervisor.commissioning.history.stamps import DAY_S, read_clock, read_stamp
from supervisor.commissioning.history.time_cells import TimeCells
from supervisor.commissioning.history.titles import Titles
from supervisor.commissioning.history.units import split_unit
from supervisor.commissioning.history.words import REMARK, plain, squeezed
from supervisor.commissioning.history.zone_names import zone_in_heading
from supervisor.errors import InputError


@dataclass(frozen=True)
class Series:
    """Places in a row. In a long file `column` is None, and each row's tag says whose value it is."""

    value: int
    column: int | None
    heading: str
    time: TimeCells
    # Each with its heading.
    qualities: tuple[tuple[int, str], ...]
    unit_cell: int | None
    unit: str


@dataclass(frozen=True)
class Layout:
    header: Header
    titles: Titles
    tag: int | None
    series: list[Series]
    # The cells by which a row of data is known, how many cells it has, and the roles that --column gave.
    time_places: tuple[int, ...]
    width: int
    given_roles: set[str]
    # Whether a title, and not a heading, says whose the values are.
    is_titled: bool = False


def find_layout(header: Header, titles: Titles, named: Signal | None, finder: HeaderFinder) -> Layout:
    """`named` is the signal that the file is named for."""
    columns = describe(header, finder)
    tag, values = _values(columns)
    is_titled = False
    if not values and (own := titles.signal or named) and (lone := _lone_value(columns, titles)):
        lone.signal, lone.unit, values, is_titled = own, lone.unit or own.unit, [lone], True
        lone.heading = titles.naming or finder.names.all[own.column]
    times = _times(columns, finder.time_format)
    if values and not times:
        raise InputError("has no column of times; name it with --column time=HEADING")
    series = []
    for value in values:
        column, owners = value.signal.column if value.signal else None, _Owners(columns, value)
        time = _best_time(owners.of_times(times), columns, finder.time_format)
        stated = (
            zone_in_heading(text)
            for at in time.places
            for text in (columns[at].heading, *columns[at].remarks)
        )
        zone, unit = owners.of("zone"), owners.of("unit")
        qualities = [
            (each.place, roles.role_heading(each.heading, each.remarks)) for each in owners.of("quality")
        ]
        series.append(
            Series(
                value.place,
                column,
                value.heading,
                replace(
                    time,
                    zone=zone[0].place if zone else None,
                    stated_zone=next(filter(None, stated), titles.zone),
                ),
                tuple(qualities),
                unit[0].place if unit else None,
                value.unit or titles.units.get(column) or titles.units.get(None, ""),
            )
        )
    places = tuple(
        dict.fromkeys(at for time in [each.time for each in series] or times for at in time.places)
    )
    width = max((each.place + 1 for each in columns if each.heading or each.role or each.signal), default=0)
    given = {role for each in columns if (role := finder.names.given_role(each.heading))}
    return Layout(header, titles, tag, series, places, width, given, is_titled)


def _values(columns: list[Column]) -> tuple[int | None, list[Column]]:
    """The place of the tag, if the file is long, and the columns to read."""
    values = [each for each in columns if each.signal and each.is_value]
    least: dict[int, int] = {}
    for signal in (each.signal for each in values if each.signal):
        least[signal.column] = min(signal.doubt, least.get(signal.column, signal.doubt))
    if values:
        return None, [
            each for each in values if each.signal and each.signal.doubt == least[each.signal.column]
        ]
    tags, values = ([each for each in columns if each.role == role] for role in ("tag", "value"))
    if not (tags and values):
        return None, []
    return max(tags, key=lambda each: each.names_signals).place, [
        max(values, key=lambda each: (sum(map(is_number, each.cells)), squeezed(each.heading) == "value"))
    ]


def _lone_value(columns: list[Column], titles: Titles) -> Column | None:
    """In a table for one signal. A heading that we do not know is another signal's, unless a title says."""
    values = [each for each in columns if each.is_value]
    known = roles.LEVEL_WORDS | roles.COMMAND_WORDS | {"head", "opening", "crest", "flow"}
    sure = [
        each
        for each in values
        if each.role == "value" or set(plain(split_unit(REMARK.sub("", each.heading))[0]).split()) <= known
    ]
    found = sure or (values if titles.signal else [])
    return found[0] if len(found) == 1 else None


def _times(columns: list[Column], form: str | None) -> list[TimeCells]:
    parts = {each.role: each.place for each in columns[::-1] if each.role in roles.CALENDAR}
    clock = tuple(parts[part] for part in ("hour", "minute", "second") if part in parts and "hour" in parts)
    timed = [each for each in columns if each.role in ("time", "date")]
    clocks = [each for each in timed if each.role == "time" and _is_clock(each, form)]
    dates: list[tuple[int, ...]] = [(each.place,) for each in timed if each not in clocks]
    for date in (("year", "month", "day"), ("year", "day-of-year")):
        if parts.keys() >= set(date):
            dates.append(tuple(parts[part] for part in date))
            break
    if not dates:
        return [TimeCells((each.place,)) for each in clocks]
    times = []
    for places in dates:
        first = columns[places[0]]
        beside = min(clocks, key=lambda each: abs(each.place - first.place - 0.1), default=None)
        is_overruled = first.role == "date" and beside and beside.share(read_clock) > 0.5
        is_whole = first.share(lambda cell: _has_clock(cell, form)) > 0 and not is_overruled
        times.append(TimeCells(places, () if is_whole else (beside.place,) if beside else clock))
    return times


def _has_clock(cell: str, form: str | None) -> bool:
    return bool((stamp := read_stamp(cell, form)) and stamp[1] and stamp[1] % DAY_S)


def _is_clock(column: Column, form: str | None) -> bool:
    """Whether it lacks a date of its own."""
    return column.share(lambda cell: read_stamp(cell, form) and not read_clock(cell)) <= 0.5


def _best_time(times: list[TimeCells], columns: list[Column], form: str | None) -> TimeCells:
    """Of several for the same value: that of the measurement, with a time of day, and at best with a zone."""

    def merit(time: TimeCells) -> tuple[bool, ...]:
        first = columns[time.date[0]]
        stamps = [stamp for cell in first.cells if (stamp := read_stamp(cell, form))]
        return (
            bool(stamps or len(time.places) > 1),
            not roles.HANDLING.search(plain(first.heading)),
            bool(time.clock) or first.share(lambda cell: _has_clock(cell, form)) > 0,
            bool(time.clock) or len(set(first.cells)) > 1,
            bool(time.clock) or not first.share(is_number),
            any(zone for _, _, zone in stamps) or bool(zone_in_heading(first.heading)),
        )

    return max(times, key=merit)


class _Owners:
    """Which of the columns of times, qualities, units or zones go with one value."""

    def __init__(self, columns: list[Column], value: Column) -> None:
        self._columns, self._value = columns, value
        self._values = [each.place for each in columns if each.is_value and each.role != "tag"]

    def of(self, role: str) -> list[Column]:
        places = self._chosen(
            [each.place for each in self._columns if each.role == role], lone_is_shared=True
        )
        return [self._columns[place] for place in places]

    def of_times(self, times: list[TimeCells]) -> list[TimeCells]:
        places = self._chosen([time.date[0] for time in times], lone_is_shared=False)
        return [time for time in times if time.date[0] in places] or times

    def _chosen(self, places: list[int], *, lone_is_shared: bool) -> list[int]:
        value, columns = self._value, self._columns
        own = [
            at
            for at in places
            if (signal := columns[at].signal) and value.signal and signal.column == value.signal.column
        ]
        # `Rain quality` belongs to the column `Rain`.
        others = [squeezed(columns[at].heading) for at in self._values if columns[at].role is None]
        free = [
            at
            for at in places
            if not columns[at].signal
            and not any(name and squeezed(columns[at].heading).startswith(name) for name in others)
        ]
        between = [at for at in free if self._values[0] < at < self._values[-1]]
        if own or len(free) < 2 or not between or value.signal is None:
            return own + free * (lone_is_shared or not own)
        # They are spread among the values, each before its own or each after.
        side = -1 if free[0] < self._values[0] and (not lone_is_shared or free[-1] < self._values[-1]) else 1
        onward = sorted((at for at in free if (at - value.place) * side > 0), key=lambda at: at * side)
        reach = min(
            (abs(at - value.place) for at in self._values if (at - value.place) * side > 0),
            default=len(columns),
        )
        return [at for at in onward if abs(at - value.place) < reach] or onward[: not lone_is_shared]
