"""`weirwatch check`: whether a site file is valid, what its probe buys, and whether its tags work."""

import argparse
import math
from pathlib import Path

import numpy as np

from supervisor.cli.arguments import add_site
from supervisor.site import Site, load_site, site_path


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
    from supervisor.orders import Orders

    warnings = preflight(site, site_file)
    if state_dir:
        check_reload(site, Orders(**stored_state(state_dir, "orders") or {}), stored_alarms(state_dir))
    return warnings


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
    travel = np.abs(np.diff(model.limits.to_head(plan.inputs), axis=0)).sum(axis=0) / max(site.window - 1, 1)

    def delay(samples: float) -> str:
        if math.isinf(samples):
            return f"over {site.window} samples"
        return f"{samples:.0f} ({samples * site.sample_time_s / 60:.4g} min)"

    width = max(4, *map(len, model.gate_names))
    print("Predicted detection delay in samples, and the plan's gate travel:")
    print(f"{'gate':{width}}  {'median delay':18}{'longest delay':18}travel a day")
    for gate, name in enumerate(model.gate_names):
        median, longest = delay(prediction.median_delay[gate]), delay(prediction.longest_delay[gate])
        print(f"{name:{width}}  {median:18}{longest:18}{travel[gate] * 86_400 / site.sample_time_s:.1f} m")
    unwatched = [
        name for name, d in zip(model.gate_names, prediction.median_delay, strict=True) if math.isinf(d)
    ]
    if unwatched:
        print(f"\nCannot be probed enough to be watched: {', '.join(unwatched)}.")
        print("Allow a larger probe budget or max_step_m, or a nominal head further from the gate's limits.")
    for one, other in prediction.confusable:
        print(
            f"\n{model.gate_names[one]} and {model.gate_names[other]} cannot be told apart: alarms name both."
        )
    if not prediction.confusable:
        print("\nEvery watched gate can be told apart from the others.")
