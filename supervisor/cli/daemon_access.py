"""How the commands that talk to a running daemon find it, log in, and show what it says."""

import argparse
from pathlib import Path

from supervisor.cli.operator import add_daemon, add_password_file, password
from supervisor.errors import InputError
from supervisor.feeds.client import Client
from supervisor.journal.directory import read_note
from supervisor.site.feeds import DEFAULT_HTTP


def add_connection(parser: argparse.ArgumentParser) -> None:
    daemon = parser.add_mutually_exclusive_group()
    daemon.add_argument("--url", help=f"the daemon's address (http://{DEFAULT_HTTP})")
    add_daemon(daemon)
    parser.add_argument("--ca-file", type=Path, metavar="F", help="the PEM certificate to trust for https")
    parser.add_argument("--operator", metavar="NAME", help="log in, as every action needs")
    add_password_file(parser)


def client(arguments: argparse.Namespace, directory: Path | None) -> Client:
    url = read_note(directory).get("url") if directory else arguments.url or f"http://{DEFAULT_HTTP}"
    if not url:
        raise InputError(f"{directory}: no daemon has run on this state directory")
    daemon = Client(url, arguments.ca_file)
    if arguments.operator:
        daemon.log_in(arguments.operator, password(arguments))
    return daemon
