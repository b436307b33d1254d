"""`weirwatch simulate`: the closed loop without the network, scored against the plant's ground truth."""

import argparse
from collections.abc import Callable
from functools import partial
from pathlib import Path

from plant_emulator.scenario import Scenario
from supervisor.cli.arguments import add_site, positive_integer
from supervisor.report import prepare_folder
from supervisor.simulation.commission import commissioned
from supervisor.simulation.harness import Trajectory, check_length, run_closed_loop
from supervisor.simulation.parallel import run_all
from supervisor.simulation.plots import plot_delays, plot_run, start_report
from supervisor.simulation.scoring import Score, score
from supervisor.simulation.script import default_scenario, load_closed_loop_scenario
from supervisor.simulation.summary import by_attack, overall, print_listings
from supervisor.site import Site, load_site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--scenario", metavar="F", help="a scenario file or shipped name (scripted attacks)")
    parser.add_argument("--runs", metavar="K", type=positive_integer, default=1, help="seeds to run (1)")
    parser.add_argument("--samples", metavar="K", type=positive_integer, help="length of each run")
    parser.add_argument("--report", metavar="DIR", type=Path, help="write index.html and its plots here")


def run(arguments: argparse.Namespace) -> int:
    site = load_site(arguments.site)
    if arguments.scenario is None:
        name, scenario = default_scenario(site, arguments.samples)
    else:
        name, scenario = arguments.scenario, load_closed_loop_scenario(arguments.scenario, site)
    samples = arguments.samples or scenario.length(site)
    check_length(site, samples)
    if arguments.report:
        prepare_folder(arguments.report)

    fitted = commissioned(site, scenario)
    seeds = range(scenario.seed, scenario.seed + arguments.runs)
    jobs = [partial(_scored_run, site, fitted, scenario, samples, seed) for seed in seeds]
    results = run_all(jobs, samples * len(seeds))
    scores, first = [result[0] for result in results], results[0][1]

    runs = (
        f"1 run, seed {seeds[0]}" if len(seeds) == 1 else f"{len(seeds)} runs, seeds {seeds[0]}-{seeds[-1]}"
    )
    introduction = f"Simulated {site.name} for {samples:,} samples: {runs}. Scenario: {name}."
    listings = [listing for listing in (overall(site, scores, samples), by_attack(scores)) if listing.rows]
    print(introduction, end="\n\n")
    print_listings(listings)
    if arguments.report and first:
        report = start_report(f"Simulation of {site.name}", introduction, listings)
        plot_delays(report, scores)
        plot_run(report, first, seeds[0])
        print(f"Report: {report.write_folder(arguments.report)}")
    return 0


def _scored_run(
    site: Site, fitted: Site, scenario: Scenario, samples: int, seed: int, tick: Callable[[], None]
) -> tuple[Score, Trajectory | None]:
    """Only the first run's record is kept, for the plots."""
    record = run_closed_loop(site, scenario, samples, seed, tick, fitted)
    return score(record, seed), record if seed == scenario.seed else None
