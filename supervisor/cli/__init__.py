"""The `weirwatch` command. Each subcommand is a module here with `add_arguments` and `run`."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from threadpoolctl import threadpool_limits

from supervisor.errors import InputError

COMMANDS = {
    "demo": "run the emulator and the daemon together, sped up, with scripted attacks",
    "run": "run the daemon",
    "emulate": "serve a simulated channel over OPC UA",
    "init": "write a first site file, from a shipped one or a table of geometry",
    "check": "validate a site file, predict its detection delays, and test its tags",
    "browse": "list and search a server's tags, with ids for the site file",
    "plan": "show the plan for the first window",
    "simulate": "run the closed loop without the network, and score it",
    "study": "rerun the paper's study",
    "replay": "run the detectors over recorded data",
    "identify": "fit the pool models to recorded data",
    "alarms": "list, follow, acknowledge, shelve and export alarms",
    "orders": "list, place, change, cancel and import water orders, and report volumes",
    "operator": "manage the operators' logins",
    "certificate": "make an OPC UA application certificate",
}


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    parser = argparse.ArgumentParser(
        prog="weirwatch", description="Supervisory control of irrigation channels."
    )
    parser.add_argument("--version", action="version", version=f"weirwatch {version('weirwatch')}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        # Only the chosen command is imported: some pull in libraries that take seconds to load.
        if words[:1] == [name]:
            module = import_module(f"supervisor.cli.{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    arguments = parser.parse_args(words)
    if isinstance(sys.stdout, io.TextIOWrapper):
        # A name that the terminal's encoding lacks is no reason to stop.
        sys.stdout.reconfigure(errors="backslashreplace")
    # The matrices are small, and BLAS threads only slow them. Child processes inherit the variable.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    try:
        with threadpool_limits(1):
            return int(arguments.run(arguments))
    except InputError as error:
        print(f"weirwatch: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        # Whoever read our output has left, as `head` does. Python would complain again at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except OSError as error:
        print(f"weirwatch: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 1
