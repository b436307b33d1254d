"""`weirwatch plan`: the first window's plan."""

import argparse
import json
import time

from supervisor.cli.arguments import add_site
from supervisor.core.model import Model
from supervisor.core.planner import first_request, make_plan
from supervisor.site import load_site


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    parser.add_argument("--json", action="store_true", help="print one JSON object")


def run(arguments: argparse.Namespace) -> int:
    model = Model(load_site(arguments.site))
    began = time.perf_counter()
    plan = make_plan(model, first_request(model))
    solve_s = time.perf_counter() - began
    limits = model.limits
    heads = limits.turn(limits.follow(limits.to_position(plan.inputs), limits.nominal))
    if arguments.json:
        answer = {
            "status": plan.status,
            "message": plan.message,
            "heads_m": dict(zip(model.gate_names, heads.T.tolist(), strict=True)),
            "control_cost": plan.control_cost,
            "detection_bound": plan.detection_bound,
            "solve_s": solve_s,
        }
        print(json.dumps(answer))
        return 0
    print(f"{model.site.name}: {model.site.planner.formulation}, {plan.status} after {solve_s:.3f} s")
    if plan.message:
        print(plan.message)
    if plan.control_cost is not None and plan.detection_bound is not None:
        print(f"Control cost Jc {plan.control_cost:.6g}, detection bound Jd {plan.detection_bound:.5g}")
    width = max(8, *map(len, model.gate_names))
    print("\nsample", *(name.rjust(width) for name in model.gate_names))
    for step, row in enumerate(heads):
        print(f"{step:6}", *(f"{head:{width}.3f}" for head in row))
    return 0
