"""`weirwatch init`: write a first, commented site file."""

import argparse
import tomllib
from pathlib import Path

from supervisor.cli.arguments import positive_number
from supervisor.commissioning.first_site import commented, from_geometry
from supervisor.commissioning.geometry import read_geometry
from supervisor.errors import InputError
from supervisor.site import site_from_dict, site_path
from supervisor.site.loading import shipped_sites


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("output", metavar="NEW_SITE", type=Path, help="the file to write; it is never replaced")
    source = parser.add_mutually_exclusive_group().add_argument
    source(
        "--from",
        dest="shipped",
        choices=shipped_sites(),
        default="two-pool",
        help="a shipped site (two-pool)",
    )
    source("--table", metavar="F", type=Path, help="a CSV or .xlsx table of the gates' and pools' geometry")
    add("--name", help="the site's name (that of the file)")
    add("--endpoint", metavar="URL", help="the OPC UA server (the emulator's, on this host)")
    add(
        "--sample-time",
        metavar="S",
        type=positive_number,
        help="with --table, in seconds (by the pools' delays)",
    )


def run(arguments: argparse.Namespace) -> int:
    output = arguments.output
    if arguments.table:
        text = from_geometry(read_geometry(arguments.table), arguments.sample_time)
    elif arguments.sample_time:
        raise InputError("--sample-time goes with --table; a shipped site's figures hold for its own period")
    else:
        text = site_path(arguments.shipped).read_text(encoding="utf-8")
    text = commented(text, arguments.name or output.stem, arguments.endpoint)
    try:
        site = site_from_dict(tomllib.loads(text))
    except InputError as error:
        raise InputError(f"that gives no valid site: {error}") from None
    try:
        with output.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise InputError(f"{output}: cannot be written: {error.strerror}") from None
    print(f"Wrote {output}, with {len(site.gates)} gates. Put in your own tags and limits, and check it.")
    return 0
