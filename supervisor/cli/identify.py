"""`weirwatch identify`: fit the pools to a history, and write a new site file and a report."""

import argparse
import os
import sys
import tomllib
from pathlib import Path

from supervisor.cli.arguments import add_site
from supervisor.cli.history_arguments import add_history, add_probed, load_history, print_notes, progress_bar
from supervisor.cli.tables import print_table
from supervisor.cli.targets import check_target
from supervisor.commissioning import report
from supervisor.commissioning.identify import check_fittable, identify
from supervisor.commissioning.site_text import fitted_site_text
from supervisor.errors import InputError
from supervisor.site import load_site, site_from_dict, site_path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_history(parser)
    add_probed(parser)
    parser.add_argument(
        "-o", "--output", metavar="NEW_SITE", type=Path, required=True, help="the file to write"
    )
    parser.add_argument("--report", metavar="FILE", type=Path, help="the report (NEW_SITE, ending in .html)")
    parser.add_argument("--force", action="store_true", help="replace NEW_SITE and the report if they exist")


def run(arguments: argparse.Namespace) -> int:
    site, source, output = load_site(arguments.site), site_path(arguments.site), arguments.output
    check_fittable(site)
    inputs = {source: "SITE"} | dict.fromkeys(arguments.history, "HISTORY")
    check_target(output, inputs, arguments.force)
    page = arguments.report or output.with_suffix(".html")
    check_target(page, inputs | {output: "NEW_SITE"}, arguments.force)
    history = load_history(arguments, site, sys.stdout)
    with progress_bar() as bar:
        task = bar.add_task("Fitting", total=len(site.pools) + 1)
        found = identify(site, history, lambda: bar.advance(task), probed=arguments.probed)
        warnings = [warning for fit in found.fits for warning in fit.warnings]
        if not any(fit.gain_errors or fit.new != fit.old for fit in found.fits):
            causes = "\n".join(warnings)
            raise InputError(
                "no pool could be fitted. Give a record in which the gates move; "
                f"`weirwatch run --gather` makes one.\n{causes}"
            )
        alarms = report.held_out_alarms(found)
        text = fitted_site_text(found, source, output)
        site_from_dict(tomllib.loads(text))
        report.build_report(found, alarms).write_page(page)
    # Whole or not at all, since a daemon may be about to reload it.
    unfinished = output.with_name(f".{output.name}.{os.getpid()}")
    try:
        unfinished.write_text(text, encoding="utf-8")
        unfinished.replace(output)
    finally:
        unfinished.unlink(missing_ok=True)

    print(report.extent(found))
    print_table(report.POOL_COLUMNS, report.pool_rows(found))
    print_table(report.GATE_COLUMNS, report.gate_rows(found))
    if responses := report.response_rows(found):
        print("", report.RESPONSE_CAPTION, sep="\n")
        print_table(report.response_columns(found.new), responses)
    if found.law_errors:
        print_table(report.LAW_COLUMNS, report.law_rows(found))
    print("", report.flow_range(found), sep="\n")
    print(
        "", *(f"Warning: {warning}" for warning in warnings), alarms, f"Wrote {output} and {page}.", sep="\n"
    )
    print_notes(found.history.notes[len(history.notes) :])
    return 0
