"""Time and memory at 20 and at 200 gates."""

import statistics
import time
import tracemalloc

from benchmarks.channels import chain, tree
from plant_emulator.plant import make_plant
from plant_emulator.scenario import Scenario
from supervisor import Controller
from supervisor.core.planner import make_plan
from supervisor.site import site_from_dict, site_to_dict
from tests.core.paper.window.sites import posed

SHAPES = {"chain": chain, "tree": tree}
SIZES = (20, 200)
REPEATS = 3
# What min_detection may spend on probing each gate, on top of the cost of control alone.
PROBE_COST = 0.1


def _planners(keys) -> dict[str, dict]:
    """The channels' own probe, then the paper's two active formulations."""
    least_cost = make_plan(*posed(keys | {"planner": {"formulation": "pure_control"}})).control_cost
    budget = least_cost + PROBE_COST * len(keys["gate"])
    return {
        "probe": keys["planner"],
        "min_control": {"formulation": "min_control", "max_detection_bound": 0.01},
        "min_detection": {"formulation": "min_detection", "max_control_cost": budget},
    }


def _sample_ms(site) -> float:
    """The median leaves out the one sample of each window that plans."""
    controller, plant, times = Controller(site), make_plant(site, Scenario(), 0), []
    for _ in range(3 * site.window):
        readings, start = plant.read(), time.thread_time()
        decision = controller.step(readings)
        times.append(time.thread_time() - start)
        plant.advance(decision.heads_m)
    return 1000 * statistics.median(times[site.window :])


def _plan_ms(keys) -> float:
    times = []
    for _ in range(REPEATS):
        model, request = posed(keys)
        start = time.thread_time()
        plan = make_plan(model, request)
        times.append(time.thread_time() - start)
        if plan.status != "optimal":
            raise RuntimeError(plan.message)
    return 1000 * statistics.median(times)


def _peak_mb(work, argument) -> float:
    tracemalloc.start()
    work(argument)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def measure(shape: str) -> dict[str, list[float]]:
    """Each figure at each of SIZES. Memory is the peak that Python and numpy allocate."""
    figures: dict[str, list[float]] = {}
    for gates in SIZES:
        keys = site_to_dict(SHAPES[shape](gates))
        sites = {name: keys | {"planner": settings} for name, settings in _planners(keys).items()}
        found = {"sample, ms": _sample_ms(site_from_dict(keys))}
        found |= {f"{name} plan, ms": _plan_ms(site) for name, site in sites.items()}
        found["controller, MB"] = _peak_mb(_sample_ms, site_from_dict(keys))
        found["min_control plan, MB"] = _peak_mb(lambda site: make_plan(*posed(site)), sites["min_control"])
        for name, value in found.items():
            figures.setdefault(name, []).append(value)
    return figures
