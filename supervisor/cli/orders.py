"""`weirwatch orders`: the running daemon's book of water orders, and the volumes that it has delivered."""

import argparse
import json
import math
import sys
from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import Any

from supervisor.cli.arguments import positive_integer
from supervisor.cli.daemon_access import add_connection, client
from supervisor.cli.history_arguments import add_spelling, renaming
from supervisor.cli.operator import state_dir
from supervisor.cli.tables import print_table
from supervisor.commissioning.history.options import ReadOptions
from supervisor.commissioning.history.units import flow_factor
from supervisor.commissioning.order_file import ROLES, read_orders
from supervisor.errors import InputError, printable
from supervisor.site.display import Unit

Units = dict[str, Unit]

BOOK = "/api/water-orders"
ACTIONS = {
    "list": "list the orders that are running or still to come",
    "place": "order extra flow at a pool's offtake or a delivery gate",
    "change": "change an order's flow, start or end",
    "cancel": "cancel an order; one that is running ends now",
    "import": "take the orders in an ordering system's file",
    "volumes": "the water ordered and delivered on each day",
}
TIME_HELP = "on the canal's clock, as 2026-12-24T06:30"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    for name, summary in ACTIONS.items():
        action = actions.add_parser(name, help=summary, description=summary)
        add = action.add_argument
        if name == "place":
            add("name", metavar="OUTLET", help="a pool or a delivery gate")
            add("flow", metavar="FLOW", type=_number, help="on top of the base flow; below 0 is a cut")
        elif name in ("change", "cancel"):
            add("id", metavar="ID", type=positive_integer)
        if name == "change":
            add("--flow", type=_number)
        if name in ("place", "change"):
            add("--start", metavar="TIME", required=name == "place", help=f"{TIME_HELP}; or now")
            add("--end", metavar="TIME", required=name == "place", help=f"{TIME_HELP}; or never")
            add(
                "--unit", type=_unit, default="m3/s", help="of the flow: m3/s (the default), ML/d, L/s or cfs"
            )
        elif name == "import":
            add("file", metavar="FILE", type=Path)
            add("--unit", type=_unit, help="of flows that the file gives none for")
            add_spelling(add)
            roles = f"the file's heading for {', '.join(ROLES)} (repeatable)"
            add("--column", type=renaming, action="append", default=[], metavar="ROLE=HEADING", help=roles)
        elif name == "volumes":
            add("--days", type=positive_integer, default=7, help="how many (7)")
        if name not in ("list", "volumes"):
            add("--force", action="store_true", help="even if the canal cannot carry it")
            add("--comment", metavar="TEXT", default="", help="why")
        add_connection(action)
        add("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> int:
    action = arguments.action
    if action not in ("list", "volumes") and not arguments.operator:
        raise InputError(f"{action} needs --operator NAME; `weirwatch operator add` makes a login")
    daemon = client(arguments, state_dir(arguments))
    book = daemon.ask(BOOK)
    show: Callable[[Any, Units], None]
    if action == "list":
        answer, show = book, _print_book
    elif action == "volumes":
        answer, show = daemon.ask(f"/api/volumes?days={arguments.days}"), _print_volumes
    else:
        path, body = _request(arguments, book["outlets"])
        answer, show = (
            daemon.ask(path, body | {"force": arguments.force, "comment": arguments.comment}),
            _print_receipt,
        )
    if arguments.json:
        print(json.dumps(answer, indent=2))
    else:
        show(answer, {quantity: Unit(**unit) for quantity, unit in book["units"].items()})
    return 0


def _request(arguments: argparse.Namespace, outlets: list[str]) -> tuple[str, dict[str, Any]]:
    if arguments.action == "cancel":
        return f"{BOOK}/{arguments.id}/cancel", {}
    if arguments.action == "import":
        options = ReadOptions(
            arguments.timezone,
            arguments.date_order,
            arguments.encoding,
            dict(arguments.column),
            time_format=arguments.time_format,
        )
        rows = read_orders(arguments.file, outlets, options, arguments.unit)
        return f"{BOOK}/import", {"orders": [asdict(row) for row in rows]}
    terms = {key: value for key in ("start", "end") if (value := getattr(arguments, key)) is not None}
    if arguments.end == "never":
        terms["end"] = None
    if arguments.flow is not None:
        terms["flow_m3s"] = arguments.flow * flow_factor(arguments.unit)
    return (
        (BOOK, terms | {"name": arguments.name})
        if arguments.action == "place"
        else (f"{BOOK}/{arguments.id}", terms)
    )


def _print_orders(orders: list[dict[str, Any]], unit: Unit) -> None:
    rows = [
        [
            order["id"],
            order["name"],
            f"{order['flow_m3s'] / unit.size:.5g}",
            _clock(order["start"]),
            _clock(order["end"]),
            order["reference"],
        ]
        for order in orders
    ]
    print_table(
        ("ID", "Outlet", unit.name, "Start", "End", "Reference"), [list(map(printable, row)) for row in rows]
    )


def _print_book(book: Any, units: Units) -> None:
    print(f"On the canal it is {_clock(book['now'])}. Open orders: {len(book['orders']) or 'none'}.")
    if book["orders"]:
        _print_orders(book["orders"], units["flow"])


def _print_receipt(receipt: Any, units: Units) -> None:
    done = {verb: receipt[verb] for verb in ("placed", "changed", "cancelled") if receipt[verb]}
    for verb, orders in done.items():
        print(f"{verb.capitalize()}: {len(orders)}.")
        _print_orders(orders, units["flow"])
    if not done:
        print("Nothing changed: the book holds this already, or it is over.")
    for warning in receipt["warnings"]:
        print(f"Warning: {printable(warning)}", file=sys.stderr)


def _print_volumes(days: Any, units: Units) -> None:
    print("No meter is read: a gate's volume follows from its law, and a pool's from its balance.")
    rows, unit = [], units["volume"]
    for day in days:
        ordered, delivered = day["ordered_m3"], day["delivered_m3"]
        share = f"{delivered / ordered - 1:+.1%}" if ordered > 0 else "-"
        rows.append(
            [
                day["date"],
                printable(day["name"]),
                *(f"{volume / unit.size:,.{unit.digits}f}" for volume in (ordered, delivered)),
                share,
                f"{day['hours']:.1f}",
            ]
        )
    print_table(
        ("Date", "Outlet", f"Ordered, {unit.name}", f"Delivered, {unit.name}", "Off by", "Hours"), rows
    )


def _clock(time: str | None) -> str:
    return time[:16].replace("T", " ") if time else "never"


def _number(text: str) -> float:
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be a number, not {text!r}")


def _unit(text: str) -> str:
    if flow_factor(text) is None:
        raise argparse.ArgumentTypeError(f"must be m3/s, ML/d, L/s or cfs, not {text!r}")
    return text
