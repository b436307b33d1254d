"""`weirwatch check`: whether a site file is valid, what its probe buys, and whether its tags work."""

import argparse
import math
import time
from pathlib import Path

import numpy as np

from supervisor.cli.arguments import add_site
from supervisor.orders.timed import outlets
from supervisor.site import Site, load_site, site_path
from supervisor.site.gate_law import GateLaws


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument(
        "--connect", action="store_true", help="also test each tag on its server; moves no gate"
    )
    parser.add_argument(
        "--state-dir",
        metavar="D",
        type=Path,
        help="also test that a reload of this daemon would drop nothing",
    )


def run(arguments: argparse.Namespace) -> int:
    site = load_site(arguments.site)
    warnings = _check_as_run_would(site, site_path(arguments.site), arguments.state_dir)
    sensors = "pools" if site.pools else "sensors"
    print(
        f"{site.name}: valid. Gates: {len(site.gates)}, {sensors}: {len(site.sensors)}, "
        f"window: {site.window} samples of {site.sample_time_s:g} s."
    )
    for warning in warnings:
        print(f"Warning: {warning}")
    _print_capacity(site)
    _print_prediction(site)
    if not arguments.connect:
        return 0
    from supervisor.link.inspection import print_inspection

    print()
    return 0 if print_inspection(site, site_path(arguments.site)) else 1


def _check_as_run_would(site: Site, site_file: Path, state_dir: Path | None) -> list[str]:
    from supervisor.daemon.preflight import preflight
    from supervisor.journal.reading import stored_alarms, stored_state
    from supervisor.operations.site_change import check_reload
    from supervisor.operations.water_orders import stored_orders
    from supervisor.orders import Orders

    warnings = preflight(site, site_file)
    if site.pools and not site.planner.has_budget:
        warnings.append(
            "the gates have no budget, so they may move at every sample. Set planner.max_travel_m_per_day "
            "and max_moves_per_day; they need min_detection, probe_level_rms_m and feedback."
        )
    if state_dir:
        water = stored_orders(stored_state(state_dir, "water_orders")).values()
        standing = Orders(**stored_state(state_dir, "orders") or {})
        check_reload(
            site, standing, stored_alarms(state_dir), [o for o in water if not o.is_over(time.time())]
        )
    return warnings


def _print_capacity(site: Site) -> None:
    laws = GateLaws(site)
    if not np.isfinite(laws.m3s_per_input).any():
        return
    width = max(4, *(len(gate.name) for gate in site.gates))
    print(f"\n{'gate':{width}}  {'takes':9}{'nominal':14}passes at the usual levels")
    flows = np.array([laws.nominal_inputs, laws.to_input(laws.highest)]) * laws.m3s_per_input
    for gate, command, (nominal, most) in zip(site.gates, laws.turn(laws.nominal), flows.T, strict=True):
        passes = f"{nominal:.3g} m³/s, and {f'at most {most:.3g}' if most < 1e9 else 'has no limit'}"
        usual = f"{command:.3f} {gate.unit}"
        print(f"{gate.name:{width}}  {gate.command:9}{usual:14}{passes if nominal >= 0 else 'not given'}")
    print(f"Water can be ordered at: {', '.join(outlets(site)) or 'no pool or gate'}.\n")


def _print_prediction(site: Site) -> None:
    # Imported here, so that a bad file is refused before the solvers load.
    from supervisor.core.model import Model
    from supervisor.core.model.thresholds import alarm_threshold
    from supervisor.core.planner import first_request, make_plan
    from supervisor.simulation.forecast import PATIENCE_WINDOWS, forecast

    model = Model(site)
    plan = make_plan(model, first_request(model))
    print(f"First plan: {plan.status}. {plan.message}".rstrip())
    print(
        f"Attack alarms rise at a log Bayes factor of {alarm_threshold(model):.1f} "
        f"(false_alarms_per_year = {site.detector.false_alarms_per_year:g}).\n"
    )
    found = forecast(site)

    def delay(samples: float) -> str:
        if math.isinf(samples):
            return f"over {PATIENCE_WINDOWS * site.window} samples"
        return f"{samples:.0f} ({samples * site.sample_time_s / 60:.4g} min)"

    width, medians = max(4, *map(len, model.gate_names)), np.median(found.delays, axis=0)
    print("From a short simulation of the site's own model. Delays are in samples.")
    print(f"{'gate':{width}}  {'median delay':18}{'longest delay':18}{'travel a day':14}moves a day")
    for place, gate in enumerate(site.gates):
        median, longest = delay(medians[place]), delay(found.delays[:, place].max())
        travel = f"{found.travel_a_day[place]:.1f} {gate.unit}"
        print(f"{gate.name:{width}}  {median:18}{longest:18}{travel:14}{found.moves_a_day[place]:.0f}")
    if unwatched := np.array(model.gate_names)[np.isinf(medians) | (found.unwatched_share > 0.5)].tolist():
        print(f"\nCannot be probed enough to be watched: {', '.join(unwatched)}.")
        print("Allow a larger budget, step or window, or a nominal flow further from the gate's limits.")
    for gates in sorted(found.confused):
        print(f"\n{' and '.join(gates)} cannot be told apart: alarms name them all.")
    if not found.confused:
        print("\nEvery watched gate can be told apart from the others.")
