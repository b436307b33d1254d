"""A short form of every closed-loop benchmark, beside stored outcomes. Exits with 1 if any is worse."""

import argparse
import os
import sys
import textwrap
from collections import defaultdict
from collections.abc import Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path

import supervisor
from benchmarks.scoreboard import store, table
from benchmarks.scoreboard.comparison import MEANING
from benchmarks.scoreboard.figures import Outcomes, Row
from benchmarks.scoreboard.rows import FIRST_SEED, ROWS
from benchmarks.scoreboard.running import DIGITS, Result, run_rows
from supervisor.cli.arguments import positive_integer


def main(words: Sequence[str] | None = None, rows: Mapping[str, Row] = ROWS) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.scoreboard", description=__doc__)
    add = parser.add_argument
    add("--only", nargs="+", choices=list(rows), metavar="NAME", help=f"of these rows: {', '.join(rows)}")
    add("--store", type=Path, metavar="FILE", help="write the outcomes there, and keep its other rows")
    add("--against", type=Path, metavar="FILE", default=store.RELEASE, help="stored outcomes (the release's)")
    add("--jobs", type=positive_integer, default=os.cpu_count() or 1, help="processes (one for each core)")
    arguments = parser.parse_args(words)
    stored = _load(parser, arguments.against)
    # A file that cannot be written should not come to light after the runs.
    if arguments.store:
        _load(parser, arguments.store, to_write=True)

    names = [name for name in rows if name in (arguments.only or rows)]
    skipped = [name for name in names if rows[name].needs_swmm and not find_spec("pyswmm")]
    chosen, results = {name: rows[name] for name in names if name not in skipped}, {}
    print(f"Running the code in {Path(supervisor.__file__).parent}", file=sys.stderr)
    for name, result in run_rows(chosen, FIRST_SEED, arguments.jobs):
        results[name] = result
        print(f"{len(results)} of {len(chosen)}: {name}, {result.cpu_s:.0f} s of CPU", file=sys.stderr)
        if arguments.store and not result.failed:
            store.save(arguments.store, {name: result.outcomes})
    print(f"Stored: {arguments.against.name}\n")
    return _report({name: results[name] for name in chosen}, stored, skipped)


def _load(parser: argparse.ArgumentParser, file: Path, *, to_write: bool = False) -> dict[str, Outcomes]:
    try:
        if to_write:
            store.save(file, {})
        return store.load(file)
    except (OSError, ValueError) as error:
        parser.error(f"{file}: {error}")


def _report(results: Mapping[str, Result], stored: Mapping[str, Outcomes], skipped: list[str]) -> int:
    lines = {name: list(table.lines(name, result, stored.get(name, {}))) for name, result in results.items()}
    print(table.render(lines), end="\n\n")
    identical = f"Identical: every stored outcome of every seed came again, to {DIGITS} digits."
    for paragraph in (*MEANING.splitlines(), identical):
        print(textwrap.fill(paragraph, 110), end="\n\n")

    groups = defaultdict(list, {"Skipped, for want of pyswmm": skipped} if skipped else {})
    for name, result in results.items():
        groups[table.standing(result, stored.get(name, {}))].append(name)
    for heading, names in groups.items():
        print(f"{heading} ({len(names)}): {', '.join(names)}")
    print(f"CPU time: {sum(result.cpu_s for result in results.values()):.0f} s")
    bad = [
        f"{line.mark}: {name}: {line.figure}"
        for name, own in lines.items()
        for line in own
        if line.mark in table.BAD_MARKS
    ]
    print("\n".join(bad) or "Nothing is marked worse.")
    return int(bool(bad))


if __name__ == "__main__":
    sys.exit(main())
