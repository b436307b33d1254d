"""`weirwatch alarms`: the alarm list on a terminal. Reading a state directory needs no running daemon."""

import argparse
import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import Any, TextIO

from rich.console import Console
from rich.table import Table
from rich.text import Text

from supervisor.alarms.alarm import most_urgent_first, place_of
from supervisor.cli.arguments import positive_integer, positive_number
from supervisor.cli.daemon_access import add_connection, client
from supervisor.cli.operator import state_dir
from supervisor.errors import InputError, printable
from supervisor.journal import write_history
from supervisor.journal.export import event_rows, write_instruments
from supervisor.journal.reading import stored_alarms, stored_events

ACTIONS = ("list", "follow", "acknowledge", "shelve", "unshelve", "export")
ON_ONE_ALARM = ("acknowledge", "shelve", "unshelve")
# The options that only some actions take.
OPTIONS = {
    "id": ON_ONE_ALARM,
    "comment": ON_ONE_ALARM,
    "minutes": ("shelve",),
    "after": ("follow",),
    "samples": ("export",),
    "instruments": ("export",),
    "output": ("export",),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "action",
        nargs="?",
        default="list",
        choices=ACTIONS,
        type=lambda word: "acknowledge" if word == "ack" else word,
        metavar="ACTION",
        help="list (the default), follow, ack, shelve, unshelve or export",
    )
    parser.add_argument("id", nargs="?", type=positive_integer, metavar="ID", help="the alarm to act on")
    add_connection(parser)
    parser.add_argument("--comment", metavar="TEXT", help="why; shelving needs one")
    parser.add_argument("--minutes", type=positive_number, metavar="M", help="shelve: for how long (60)")
    parser.add_argument("--after", type=int, metavar="EVENT_ID", help="follow: start after this; 0 for all")
    parser.add_argument(
        "--samples",
        action="store_true",
        default=None,
        help="export: the samples as a history, not the events",
    )
    parser.add_argument(
        "--instruments",
        action="store_true",
        default=None,
        help="export: whether each reading was used, or why not",
    )
    parser.add_argument("-o", "--output", type=Path, metavar="F", help="export: a new file to write")
    parser.add_argument("--json", action="store_true", help="print JSON")


def run(arguments: argparse.Namespace) -> int:
    for option, actions in OPTIONS.items():
        if getattr(arguments, option) is not None and arguments.action not in actions:
            name = "an ID" if option == "id" else f"--{option}"
            raise InputError(f"{name} goes with {' or '.join(actions)}, not with {arguments.action}")
    directory = state_dir(arguments)
    {"list": _list, "follow": _follow, "export": _export}.get(arguments.action, _act)(arguments, directory)
    return 0


def _list(arguments: argparse.Namespace, directory: Path | None) -> None:
    if directory:
        alarms = [alarm.describe() for alarm in most_urgent_first(stored_alarms(directory))]
    else:
        alarms = client(arguments, None).ask("/api/alarms")
    if arguments.json:
        print(json.dumps(alarms, indent=2))
        return
    if not alarms:
        print("No standing alarms.")
        return
    table = Table(box=None, pad_edge=False)
    for heading in ("ID", "Priority", "State", "Raised", "Kind", "Where"):
        table.add_column(heading, no_wrap=heading != "Where", overflow="fold")
    table.add_column("Message", overflow="fold")
    for alarm in alarms:
        more = f" (explains {len(alarm['consequences'])} more)" if "consequences" in alarm else ""
        cells = [alarm["id"], alarm["priority"], alarm["state"], _local(alarm["raised_time"]), alarm["kind"]]
        cells += [place_of(alarm), alarm["message"] + more]
        style = "bold" if alarm["state"] == "unacknowledged" else None
        table.add_row(*(Text(printable(cell)) for cell in cells), style=style)
    console = Console(width=None if sys.stdout.isatty() else 1000)
    if console.width < 130:
        table.columns.pop()
    console.print(table)


def _follow(arguments: argparse.Namespace, directory: Path | None) -> None:
    def warn(message: str) -> None:
        print(f"weirwatch: {message}", file=sys.stderr)

    for event in client(arguments, directory).follow(arguments.after, warn):
        print(json.dumps(event) if arguments.json else _line(event), flush=True)


def _act(arguments: argparse.Namespace, directory: Path | None) -> None:
    if arguments.id is None:
        raise InputError(f"{arguments.action} needs the ID of an alarm; `weirwatch alarms` lists them")
    if not arguments.operator:
        raise InputError(f"{arguments.action} needs --operator NAME; `weirwatch operator add` makes a login")
    body: dict[str, Any] = {"comment": arguments.comment or ""}
    if arguments.action == "shelve":
        body["minutes"] = arguments.minutes or 60
    alarm = client(arguments, directory).ask(f"/api/alarms/{arguments.id}/{arguments.action}", body)
    until = f" until {_local(alarm['shelved_until'])}" if "shelved_until" in alarm else ""
    print(json.dumps(alarm) if arguments.json else f"Alarm {alarm['id']} is {alarm['state']}{until}.")


def _export(arguments: argparse.Namespace, directory: Path | None) -> None:
    if arguments.samples and arguments.instruments:
        raise InputError("--samples and --instruments write different files: pass one of them")
    table = "--samples" if arguments.samples else "--instruments" if arguments.instruments else None
    if table and (not directory or arguments.json):
        raise InputError(
            f"{table} writes CSV from the journal itself: pass --state-dir or --site, and no --json"
        )
    with _output(arguments.output) as file:
        if directory and table:
            (write_history if arguments.samples else write_instruments)(directory, file)
            return
        events = stored_events(directory) if directory else client(arguments, None).journal()
        if arguments.json:
            file.writelines(f"{json.dumps(event)}\n" for event in events)
            return
        file.write(event_rows(islice(events, 1), heading=True))
        file.writelines(event_rows([event], heading=False) for event in events)


@contextmanager
def _output(path: Path | None) -> Iterator[TextIO]:
    if path is None:
        yield sys.stdout
        return
    try:
        file = path.open("x", encoding="utf-8", newline="")
    except OSError as error:
        raise InputError(f"{path}: cannot be made: {error.strerror}") from None
    try:
        with file:
            yield file
    except BaseException:
        path.unlink()
        raise


def _line(event: dict[str, Any]) -> str:
    words = [_local(event["time"]), event["event"], event.get("id"), event.get("kind") or event.get("order")]
    words.append(place_of(event))
    if "value" in event:
        words.append("withdrawn" if event["value"] is None else f"= {event['value']}")
    if "order_id" in event:
        words.append(
            f"(order {event['order_id']}, from {event['start']} to {event['end'] or 'further notice'})"
        )
    if "operator" in event:
        words += [f"by {event['operator']}", event["comment"] and f"({event['comment']})"]
    elif event["event"] != "alarm_cleared":
        words.append(f"(explained by {event['cause']})" if "cause" in event else event.get("message"))
    return printable("  ".join(str(word) for word in words if word))


def _local(time: str) -> str:
    return f"{datetime.fromisoformat(time).astimezone():%Y-%m-%d %H:%M:%S}"
