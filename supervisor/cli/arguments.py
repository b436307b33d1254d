"""Argument types that several commands share."""

import argparse
import math


def add_site(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    summary = "a site file, or the name of a shipped site"
    if default is None:
        parser.add_argument("site", metavar="SITE", help=summary)
    else:
        parser.add_argument("site", metavar="SITE", nargs="?", default=default, help=f"{summary} ({default})")


def positive_number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"must be a number above 0, not {text!r}")
    return value


def positive_integer(text: str) -> int:
    if not text.isdecimal() or int(text) == 0:
        raise argparse.ArgumentTypeError(f"must be a whole number above 0, not {text!r}")
    return int(text)
