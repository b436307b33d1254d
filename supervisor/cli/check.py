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
    from supervisor.core.detection.evidence import alarm_threshold
    from supervisor.core.detection.prediction import predict_delays
    from supervisor.core.model import Model
    from supervisor.core.planning.planner import first_request, make_plan

    model = Model(site)
    plan = make_plan(model, first_request(model))
    print(f"First plan: {plan.status}. {plan.message}".rstrip())
    print(
        f"Attack alarms rise at a log Bayes factor of {alarm_threshold(model):.1f} "
        f"(false_alarms_per_year = {site.detector.false_alarms_per_year:g}).\n"
    )
    prediction = predict_delays(model, plan.inputs)
    travel = np.abs(np.diff(model.limits.to_position(plan.inputs), axis=0)).sum(axis=0) / max(
        site.window - 1, 1
    )

    def delay(samples: float) -> str:
        if math.isinf(samples):
            return f"over {site.window} samples"
        return f"{samples:.0f} ({samples * site.sample_time_s / 60:.4g} min)"

    width = max(4, *map(len, model.gate_names))
    print("Predicted detection delay in samples, and the plan's gate travel:")
    print(f"{'gate':{width}}  {'median delay':18}{'longest delay':18}travel a day")
    for gate, name in enumerate(model.gate_names):
        median, longest = delay(prediction.median_delay[gate]), delay(prediction.longest_delay[gate])
        a_day = travel[gate] * 86_400 / site.sample_time_s
        print(f"{name:{width}}  {median:18}{longest:18}{a_day:.1f} {site.gates[gate].unit}")
    unwatched = [
        name for name, d in zip(model.gate_names, prediction.median_delay, strict=True) if math.isinf(d)
    ]
    if unwatched:
        print(f"\nCannot be probed enough to be watched: {', '.join(unwatched)}.")
        print("Allow a larger probe budget or step, or a nominal flow further from the gate's limits.")
    for one, other in prediction.confusable:
        print(
            f"\n{model.gate_names[one]} and {model.gate_names[other]} cannot be told apart: alarms name both."
        )
    if not prediction.confusable:
        print("\nEvery watched gate can be told apart from the others.")
