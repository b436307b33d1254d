"""Reading the file of an ordering system."""

import csv
import io
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from supervisor.commissioning.history import workbook
from supervisor.commissioning.history.cells import TWO_WAYS, amount
from supervisor.commissioning.history.conversion import SMALL_UNIT
from supervisor.commissioning.history.dialects import SEPARATORS
from supervisor.commissioning.history.encoding import find_encoding
from supervisor.commissioning.history.header import TITLE_ROWS
from supervisor.commissioning.history.options import ReadOptions
from supervisor.commissioning.history.sources import blaming
from supervisor.commissioning.history.stamps import Stamps, read_stamp
from supervisor.commissioning.history.units import flow_factor
from supervisor.commissioning.history.words import BRACKETED, plain, squeezed
from supervisor.commissioning.history.zone_names import resolve_zone, zone_in_heading
from supervisor.errors import InputError, suggest
from supervisor.orders.local_time import parse_time

MOST_BYTES = 5_000_000
# For each role, the headings that can have it, likeliest first.
ROLES = {
    "name": ("outlet", "name", "pool", "gate", "offtake", "turnout", "location", "site", "point"),
    "flow": ("flow", "flowrate", "rate", "discharge", "orderedflow", "q"),
    "start": ("start", "starttime", "startdatetime", "from", "begin", "on", "timeon"),
    "start-date": ("startdate", "fromdate", "date"),
    "end": (
        "end",
        "endtime",
        "enddatetime",
        "to",
        "until",
        "finish",
        "finishtime",
        "stop",
        "stoptime",
        "off",
        "timeoff",
    ),
    "end-date": ("enddate", "todate", "finishdate", "stopdate"),
    "duration": ("duration", "hours", "durationhours"),
    "unit": ("unit", "units", "flowunit", "flowunits", "uom"),
    "reference": ("reference", "ref", "orderid", "orderno", "ordernumber", "order", "id"),
    "status": ("status", "state"),
}
SECONDS = {
    "": 3600,
    "h": 3600,
    "hr": 3600,
    "hrs": 3600,
    "hours": 3600,
    "min": 60,
    "minutes": 60,
    "d": 86_400,
    "days": 86_400,
}
LIVE = (
    "",
    "new",
    "active",
    "approved",
    "confirmed",
    "accepted",
    "scheduled",
    "open",
    "running",
    "ok",
    "completed",
    "delivered",
)
CANCELLED = ("cancelled", "canceled", "rejected", "declined", "deleted", "withdrawn")
AMOUNT = re.compile(r"([^a-z]*(?:e[+-]?\d+)?)\s*([a-z].*)?")
TIME_OF_DAY = re.compile(r"\s*\d\d?[:.]\d\d([:.]\d\d)?\s*([ap]\.?m\.?)?\s*", re.IGNORECASE)

Cells = dict[str, str]


@dataclass(frozen=True)
class OrderRow:
    """Times are ISO 8601, with an offset only where the file or the options give one."""

    name: str
    flow_m3s: float
    start: str
    end: str | None
    reference: str | None
    cancelled: bool


def read_orders(
    path: Path, outlets: Sequence[str], options: ReadOptions, unit: str | None = None
) -> list[OrderRow]:
    """All the rows or none: raises InputError, which names the line and any option that settles it."""
    with blaming(path):
        headings, rows = _table(_text(path, outlets, options), options)
        names = {plain(name): name for name in outlets}
        moments = _moments(rows, headings, options)
        # 1,500 L/s is no thousands if another flow is 2,5.
        flows = [cells["flow"] for cells in rows.values()]
        has_decimal_commas = any(
            "," in flow and "." not in flow and not TWO_WAYS.fullmatch(flow) for flow in flows
        )
        return [
            _row(line, cells, headings, names, moments[line], unit, has_decimal_commas)
            for line, cells in rows.items()
        ]


def _sheet_text(path: Path, options: ReadOptions) -> str:
    """The one sheet that has orders, as CSV."""
    texts = {}
    with workbook.sheets(path) as sheets:
        for name, rows in sheets:
            table = [cells for _, cells in rows]
            if any({"name", "flow"} <= _places(cells, options).keys() for cells in table[:TITLE_ROWS]):
                csv.writer(text := io.StringIO(), lineterminator="\n").writerows(table)
                texts[name] = text.getvalue()
    if len(texts) > 1:
        raise InputError(f"has orders on several sheets ({', '.join(texts)}); save each as a file of its own")
    return "".join(texts.values())


def _text(path: Path, outlets: Sequence[str], options: ReadOptions) -> str:
    with path.open("rb") as file:
        raw = file.read(MOST_BYTES + 1)
    if len(raw) > MOST_BYTES:
        raise InputError(f"is larger than the limit of {MOST_BYTES // 1_000_000} MB")
    if raw.startswith(workbook.MARK):
        return _sheet_text(path, options)
    encoding = options.encoding or find_encoding(raw, lambda text: sum(name in text for name in outlets))
    return raw.decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")


def _table(text: str, options: ReadOptions) -> tuple[Cells, dict[int, Cells]]:
    """The heading of each role, and each row's cells by its line."""
    if unknown := options.columns.keys() - ROLES.keys():
        raise InputError(f"--column: {min(unknown)!r} is none of {', '.join(ROLES)}")
    lines = text.split("\n")
    for number, line in enumerate(lines[:TITLE_ROWS], 1):
        for separator in SEPARATORS:
            header = next(
                csv.reader([line[:10_000].replace("\0", "")], delimiter=separator, skipinitialspace=True), []
            )
            places = _places(header, options)
            if {"name", "flow"} <= places.keys() and places.keys() & {"start", "start-date"}:
                if lacking := options.columns.keys() - places.keys():
                    raise InputError(f"--column: has no heading {options.columns[min(lacking)]!r}")
                if not places.keys() & {"end", "end-date", "duration"}:
                    raise InputError("has no column of ends or durations; name one with --column end=HEADING")
                rows = _rows("\n".join(lines[number:]), separator, header, number)
                cells = {
                    line: {role: row[at].strip() for role, at in places.items()} for line, row in rows.items()
                }
                return {role: header[at] for role, at in places.items()}, cells
    raise InputError(
        "has no header with an outlet, a flow and a start; "
        "name them with --column name=HEADING, --column flow=HEADING and --column start=HEADING"
    )


def _places(header: list[str], options: ReadOptions) -> dict[str, int]:
    places, words = dict[str, int](), [squeezed(heading) for heading in header]
    for at, heading in enumerate(header):
        if _flow_unit(heading) and not BRACKETED.fullmatch(plain(heading)):
            words[at] = "flow"
    for role, known in ROLES.items():
        if role in options.columns:
            found = [
                at for at, heading in enumerate(header) if plain(heading) == plain(options.columns[role])
            ]
        else:
            found = [words.index(word) for word in known if word in words]
        if found:
            places[role] = found[0]
    return places


def _flow_unit(heading: str) -> str:
    """`Flow (ML/d)`, `flow_m3s` and `Rate, cfs` all give one."""
    if remark := BRACKETED.fullmatch(plain(heading)):
        return remark[2]
    suffixed = re.fullmatch(r"(?:flow[\W_]*rate|flow|rate|discharge|q)[\W_]+(?:in\s)?(.+)", plain(heading))
    return suffixed[1] if suffixed and flow_factor(suffixed[1]) else ""


def _rows(text: str, separator: str, header: list[str], above: int) -> dict[int, list[str]]:
    reader, rows = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=False), {}
    try:
        for row in reader:
            line = above + reader.line_num
            if any(cell.strip() for cell in row[len(header) :]):
                raise InputError(
                    f"line {line} has more cells than the header; with decimal commas, separate cells with ;"
                )
            if any(cell.strip(" -=") for cell in row) and list(map(plain, row)) != list(map(plain, header)):
                if len(row) < len(header) and not text.endswith("\n") and reader.line_num > text.count("\n"):
                    raise InputError(f"line {line} has fewer cells than the header; was the file cut short?")
                rows[line] = row + [""] * len(header)
    except csv.Error as error:
        raise InputError(f"line {above + reader.line_num}: {error}") from None
    # Totals and footers have neither an outlet's times nor its name, and come last.
    while rows and not any(re.search(r"\d[:/.-]\d+[:/.-]\d|\d:\d\d|\d{5}", cell) for cell in rows[max(rows)]):
        if not re.match(r"(grand |sub)?total|sum\b|#|\(?\d+ rows", plain(" ".join(rows[max(rows)]))):
            break
        del rows[max(rows)]
    return rows


def _moments(
    rows: dict[int, Cells], headings: Cells, options: ReadOptions
) -> dict[int, list[datetime | None]]:
    """Each row's start and end. They are read together, since any of them may show the order of the dates."""
    texts = []
    for cells in rows.values():
        for role in ("start", "end"):
            clock, day = cells.get(role, ""), cells.get(f"{role}-date", "")
            if TIME_OF_DAY.fullmatch(clock):
                day = (
                    day
                    or cells.get("start-date")
                    or re.sub(r"[ T]\d\d?[:.]\d\d.*", "", cells.get("start", ""))
                )
                clock = f"{re.sub(r'[ T]0?0:00.*', '', day)} {clock}"
            texts.append(clock or day)
    stamps = Stamps()
    dates, seconds, zones = stamps.numbered(read_stamp(text, options.time_format) for text in texts).T
    walls = stamps.midnights_s(options.date_order)[dates.astype(int)] + seconds
    headed = [zone_in_heading(headings.get(role, "")) for role in ("start", "end")]
    stated = [list(stamps.zones)[int(zone)] or headed[at % 2] or headed[0] for at, zone in enumerate(zones)]
    moments: dict[int, list[datetime | None]] = {line: [] for line in rows}
    for line, text, wall_s, zone_text in zip(
        [line for line in rows for _ in "se"], texts, walls, stated, strict=True
    ):
        if math.isnan(wall_s) and (text or not moments[line]):
            raise InputError(
                f"line {line}: the time {text!r:.40} cannot be read; write it as 2026-12-24 06:30"
            )
        moment = datetime(1970, 1, 1) + timedelta(seconds=wall_s) if text else None
        if moment and (zone := resolve_zone(zone_text, options.timezone)):
            moment = datetime.fromtimestamp(parse_time(moment.isoformat(), zone), UTC)
        moments[line].append(moment)
    return moments


def _amount(text: str, noun: str) -> tuple[float, str]:
    """A number, and any unit after it."""
    parts = AMOUNT.fullmatch(plain(text))
    if not parts or math.isnan(value := amount(parts[1])[0]):
        raise InputError(f"the {noun} {text!r:.40} is not a number")
    return value, parts[2] or ""


def _row(
    line: int,
    cells: Cells,
    headings: Cells,
    names: dict[str, str],
    times: list[datetime | None],
    unit: str | None,
    has_decimal_commas: bool,
) -> OrderRow:
    try:
        if (name := names.get(plain(cells["name"]))) is None:
            raise InputError(
                f"there is no outlet {cells['name']!r:.60}{suggest(cells['name'], names.values())}"
            )
        if (status := plain(cells.get("status", ""))) not in LIVE + CANCELLED:
            raise InputError(
                f"the status {status!r:.30} says neither that the order stands nor that it is cancelled"
            )
        start, end = times[0], _end(cells, headings, times)
        assert start
        flow = _flow(cells, headings, unit, has_decimal_commas)
        return OrderRow(
            name,
            flow,
            start.isoformat(),
            end.isoformat() if end else None,
            cells.get("reference") or None,
            status in CANCELLED,
        )
    except InputError as error:
        raise InputError(f"line {line}: {error}") from None


def _flow(cells: Cells, headings: Cells, unit: str | None, has_decimal_commas: bool) -> float:
    flow, own = _amount(cells["flow"], "flow")
    if not (spelt := own or cells.get("unit") or _flow_unit(headings["flow"]) or unit):
        raise InputError("the flow has no unit; give --unit m3/s, ML/d, L/s or cfs")
    if (factor := flow_factor(spelt)) is None:
        raise InputError(f"{spelt!r:.30} is not a unit of flow such as m3/s, ML/d, L/s or cfs")
    if (
        factor < SMALL_UNIT
        and "," in cells["flow"]
        and TWO_WAYS.fullmatch(cells["flow"])
        and not has_decimal_commas
    ):
        raise InputError(
            f"the flow {cells['flow']!r} could be {flow:g} or {1000 * flow:g}; write it with no comma"
        )
    return flow * factor


def _end(cells: Cells, headings: Cells, times: list[datetime | None]) -> datetime | None:
    start, end = times
    assert start
    if end is None and (text := cells.get("duration")):
        remark, clock = (
            BRACKETED.fullmatch(plain(headings["duration"])),
            re.fullmatch(r"(\d+):(\d\d)(:00)?", text),
        )
        length, own = (int(clock[1]) + int(clock[2]) / 60, "h") if clock else _amount(text, "duration")
        if (spelt := own or (remark[2] if remark else "")) not in SECONDS or not 0 < length < 1e4 * 24:
            raise InputError(f"the duration {text!r:.30} must be a number of hours, minutes or days above 0")
        end = start + timedelta(seconds=length * SECONDS[spelt])
    if end and (start.tzinfo is None) != (end.tzinfo is None):
        raise InputError("only one of its times has an offset from UTC; give --timezone")
    if end and end <= start and TIME_OF_DAY.fullmatch(cells.get("end", "")) and not cells.get("end-date"):
        end += timedelta(days=1)
    if end and end <= start:
        raise InputError("the order must end after it starts")
    return end
