"""The HISTORY argument and its options, which `identify` and `replay` share."""

import argparse
import math
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import UTC, datetime, tzinfo
from pathlib import Path
from typing import TextIO, get_args
from zoneinfo import available_timezones

import numpy as np
from rich.console import Console
from rich.progress import Progress

from supervisor.cli.tables import print_table
from supervisor.commissioning.history import summary
from supervisor.commissioning.history.options import DateOrder, ReadOptions, Sampling
from supervisor.commissioning.history.reading import read_history
from supervisor.commissioning.history.samples import History
from supervisor.commissioning.history.zone_names import named_zone
from supervisor.commissioning.order_file import read_orders
from supervisor.errors import InputError, suggest
from supervisor.orders.local_time import parse_time
from supervisor.orders.routing import Router
from supervisor.orders.timed import TimedOrder, ordered_flows, outlets
from supervisor.site import Site
from supervisor.site.gate_law import GateLaws


def add_history(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "history",
        metavar="HISTORY",
        type=Path,
        nargs="+",
        help="CSV or .xlsx files, a folder of them, or a daemon's state directory",
    )
    add = parser.add_argument_group("reading the history").add_argument
    add("--start", type=_moment, metavar="TIME", help="leave out what came earlier (ISO 8601)")
    add("--end", type=_moment, metavar="TIME", help="leave out what came later")
    add_spelling(add)
    add(
        "--column",
        type=renaming,
        action="append",
        default=[],
        metavar="NAME=HEADING",
        help="the file's heading or tag for a pool, a gate, GATE.position, GATE.tailwater, "
        "time, date, tag, value, quality, unit or zone; several names may have the same one",
    )
    add(
        "--unit",
        type=_unit,
        action="append",
        default=[],
        metavar="[NAME=]UNIT",
        help="of values that state none: such as ft, mm, ML/d, raw, or what one unit is worth (repeatable)",
    )
    add("--sampling", choices=get_args(Sampling), help="whether silence means lost data, or no change")
    add("--good-quality", action="append", default=[], metavar="TEXT", help="a usable quality (repeatable)")
    add(
        "--orders",
        type=Path,
        metavar="F",
        help="the water orders of that time, as `orders import` reads them",
    )


def add_spelling(add: Callable[..., object]) -> None:
    """How a file writes its times and its text."""
    add("--timezone", type=_zone, metavar="ZONE", help="of times with no offset, such as Australia/Sydney")
    add("--date-order", choices=get_args(DateOrder), help="for dates such as 03/04/2026")
    add("--time-format", type=_time_format, metavar="FORM", help="such as '%%d.%%m.%%Y %%H:%%M', if need be")
    add("--encoding", type=_encoding, help="such as cp1252, if it is not recognised")


def add_probed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--probed",
        action=argparse.BooleanOptionalAction,
        help="whether Weirwatch's probe moved the gates in this history (judged from their moves)",
    )


def load_history(arguments: argparse.Namespace, site: Site, file: TextIO) -> History:
    """The part of the history between --start and --end. What was understood of it goes to the `file`."""
    options = ReadOptions(
        timezone=arguments.timezone,
        date_order=arguments.date_order,
        encoding=arguments.encoding,
        columns=dict(arguments.column),
        sampling=arguments.sampling,
        good_quality=tuple(arguments.good_quality),
        time_format=arguments.time_format,
        units=tuple(arguments.unit),
    )
    history = read_history(arguments.history, site, options)
    if arguments.orders:
        history = _with_orders(
            history, site, arguments.orders, replace(options, columns={}, time_format=None)
        )
    start_s, end_s = (
        default if moment is None else moment.replace(tzinfo=moment.tzinfo or history.zone).timestamp()
        for moment, default in ((arguments.start, -math.inf), (arguments.end, math.inf))
    )
    if not len(chosen := history.between(start_s, end_s)):
        span = f"{history.time_text(0)} to {history.time_text(-1)}"
        raise InputError(f"{arguments.history[0]}: runs from {span}, and --start and --end leave none of it")
    print(f"Read {len(chosen):,} samples, from {chosen.time_text(0)} to {chosen.time_text(-1)}.", file=file)
    print_table(summary.COLUMNS, summary.understood(site, chosen), file)
    print(file=file, flush=True)
    print_notes(chosen.notes)
    return chosen


def print_notes(notes: Iterable[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def _with_orders(history: History, site: Site, path: Path, options: ReadOptions) -> History:
    """Times with no offset are on the same clock as the history's."""
    columns, period_s = Router(site, GateLaws(site)).columns, site.sample_time_s

    def sample_at(text: str | None) -> float:
        return math.inf if text is None else (parse_time(text, history.zone) - history.times_s[0]) / period_s

    rows = [row for row in read_orders(path, outlets(site), options) if not row.cancelled]
    orders = [TimedOrder(row.name, row.flow_m3s, sample_at(row.start), sample_at(row.end)) for row in rows]
    offtakes = [
        ordered_flows(orders, columns, time - 1, 1)[0]
        for time in (history.times_s - history.times_s[0]) / period_s
    ]
    return replace(history, offtakes_m3s=np.array(offtakes)[:, : len(site.sensors)])


def progress_bar() -> Progress:
    """Shown only to a person: on a terminal, and while nothing else is printed there."""
    return Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=False, disable=not sys.stderr.isatty()
    )


def _moment(text: str) -> datetime:
    try:
        return datetime.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be a time such as 2026-03-29T14:30, not {text!r}") from None


def _zone(text: str) -> tzinfo:
    if (zone := named_zone(text)) is None:
        raise argparse.ArgumentTypeError(
            f"there is no time zone {text!r}{suggest(text, available_timezones())}"
        )
    return zone


def _unit(text: str) -> tuple[str, str]:
    name, _, unit = text.rpartition("=")
    return name, unit


def _time_format(text: str) -> str:
    known = datetime(2026, 3, 29, tzinfo=UTC)
    try:
        if datetime.strptime(known.strftime(text), text).date() == known.date():
            return text
    except (ValueError, re.error):
        pass
    raise argparse.ArgumentTypeError(
        f"must give the year, the month and the day as strptime does, as in '%d.%m.%Y %H:%M', not {text!r}"
    )


def _encoding(text: str) -> str:
    try:
        b"0".decode(text, "replace")
    except (LookupError, UnicodeError):
        raise argparse.ArgumentTypeError(f"there is no text encoding {text!r}") from None
    return text


def renaming(text: str) -> tuple[str, str]:
    name, _, heading = text.partition("=")
    if not name or not heading:
        raise argparse.ArgumentTypeError(f"must be NAME=HEADING, not {text!r}")
    return name, heading
