"""`weirwatch operator`: the logins that may act on alarms and give orders."""

import argparse
import getpass
import sys
from difflib import get_close_matches
from pathlib import Path

from supervisor.errors import InputError, suggest
from supervisor.journal import default_state_dir, has_journal
from supervisor.operations.operators import OPERATOR, ROLES, Operators, check_name
from supervisor.security.secrets import read_secret
from supervisor.site import load_site

ACTIONS = {
    "add": "add a login",
    "password": "change a login's password, which ends its sessions",
    "role": "make a login an operator's, or a viewer's, which can only read",
    "remove": "remove a login, which ends its sessions",
    "list": "list the logins",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(dest="action", required=True, metavar="ACTION")
    for name, summary in ACTIONS.items():
        action = actions.add_parser(name, help=summary, description=summary)
        if name != "list":
            action.add_argument("name", metavar="NAME")
        if name == "role":
            action.add_argument("role", choices=ROLES)
        if name == "add":
            action.add_argument(
                "--role", choices=ROLES, default=OPERATOR, help="a viewer can only read (operator)"
            )
        add_daemon(action.add_mutually_exclusive_group(required=True))
        if name in ("add", "password"):
            add_password_file(action)


def run(arguments: argparse.Namespace) -> int:
    directory = state_dir(arguments)
    assert directory is not None
    operators = Operators(directory)
    names = operators.names()
    if arguments.action == "list":
        if not directory.is_dir():
            raise InputError(f"{directory}: no such state directory")
        for name in names:
            print(name if (role := operators.role(name)) == OPERATOR else f"{name}\t{role}")
    elif arguments.action == "role":
        operators.set_role(arguments.name, arguments.role)
        print(f"The role of {arguments.name} is now {arguments.role}.")
    elif arguments.action == "remove":
        operators.remove(arguments.name)
        print(f"Removed {arguments.name}.")
    else:
        name = arguments.name
        check_name(name)
        if arguments.action == "add" and name in names:
            raise InputError(f"{name!r} already has a login; `weirwatch operator password` changes it")
        if arguments.action == "password" and name not in names:
            raise InputError(f"there is no operator {name!r}{suggest(name, names)}")
        if arguments.state_dir and not directory.exists():
            _check_not_mistyped(directory, is_typed=sys.stdin.isatty() and not arguments.password_file)
        operators.set_password(name, password(arguments, twice=True), getattr(arguments, "role", None))
        print(f"{name} can log in to the daemon that uses {directory}.")
        if not has_journal(directory):
            print(f"Note: no daemon has run on {directory} yet; is it the right one?", file=sys.stderr)
    return 0


def _check_not_mistyped(directory: Path, *, is_typed: bool) -> None:
    """A script may well mean north2 beside north, so it is only warned."""
    used = [each.name for each in directory.absolute().parent.glob("*") if has_journal(each)]
    if near := get_close_matches(directory.name, used, n=1, cutoff=0.75):
        doubt = f"{directory}: does not exist; did you mean {near[0]!r}?"
        if is_typed:
            raise InputError(f"{doubt} If not, make it first")
        print(f"Warning: {doubt}", file=sys.stderr)


def add_daemon(group: "argparse._MutuallyExclusiveGroup") -> None:
    group.add_argument("--state-dir", type=Path, metavar="D", help="the daemon's state directory")
    group.add_argument("--site", metavar="SITE", help="the site, if its daemon runs with no --state-dir")


def add_password_file(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--password-file",
        type=Path,
        metavar="F",
        help="take the password from this file, and not from the terminal or standard input",
    )


def state_dir(arguments: argparse.Namespace) -> Path | None:
    given: Path | None = arguments.state_dir
    return default_state_dir(load_site(arguments.site).name) if arguments.site else given


def password(arguments: argparse.Namespace, *, twice: bool = False) -> str:
    if arguments.password_file:
        return read_secret(arguments.password_file)
    if not sys.stdin.isatty():
        return sys.stdin.readline().rstrip("\r\n")
    try:
        typed = getpass.getpass("Password: ")
        if twice and getpass.getpass("Again: ") != typed:
            raise InputError("the two passwords differ")
    except EOFError:
        raise InputError("no password was given") from None
    return typed
