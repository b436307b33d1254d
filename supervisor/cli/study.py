"""`weirwatch study`: the paper's attack schedule under its three formulations, over many seeds."""

import argparse
from functools import partial
from pathlib import Path

from supervisor.cli.arguments import add_site, positive_integer
from supervisor.errors import InputError
from supervisor.report import prepare_folder
from supervisor.simulation.harness import check_length
from supervisor.simulation.parallel import run_all
from supervisor.simulation.plots import start_report
from supervisor.simulation.script import load_closed_loop_scenario
from supervisor.simulation.study import run_trial, ticks_a_trial, under_each_formulation
from supervisor.simulation.study_report import listings, plot_study
from supervisor.simulation.summary import print_listings
from supervisor.site import load_site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser, default="paper")
    parser.add_argument("--scenario", metavar="F", default="paper", help="the attack schedule (paper)")
    parser.add_argument("--runs", metavar="K", type=positive_integer, default=20, help="seeds to run (20)")
    parser.add_argument(
        "--report",
        metavar="DIR",
        type=Path,
        default=Path("study-report"),
        help="where plots go (study-report)",
    )


def run(arguments: argparse.Namespace) -> int:
    site = load_site(arguments.site)
    scenario, sites = load_closed_loop_scenario(arguments.scenario, site), under_each_formulation(site)
    samples, runs = scenario.length(site), arguments.runs
    if samples < site.window:
        raise InputError(f"{arguments.scenario}: samples: the study needs a whole window of {site.window}")
    check_length(site, samples)
    prepare_folder(arguments.report)

    seeds = range(scenario.seed, scenario.seed + runs)
    jobs = [partial(run_trial, each, scenario, samples, seed) for each in sites.values() for seed in seeds]
    results = run_all(jobs, len(jobs) * ticks_a_trial(site, samples))
    trials = {name: results[position * runs : (position + 1) * runs] for position, name in enumerate(sites)}

    introduction = f"Simulated {site.name} for {samples} samples under each formulation. Seeds: {runs}."
    tables = listings(trials)
    print(introduction, end="\n\n")
    print_listings(tables)
    report = start_report("The paper's study", introduction, tables)
    plot_study(report, site, trials)
    print(f"Report: {report.write_folder(arguments.report)}")
    return 0
