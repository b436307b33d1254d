"""A cold plan for the paper's site, beside SLSQP, IPOPT and SCIP."""

import cProfile
import pstats
import statistics
import time
from pathlib import Path

import numpy as np

from benchmarks.peers.solvers import ipopt, scip
from supervisor.core.paper.window import plan_window
from tests.core.paper.window.sites import posed, shipped
from tests.core.paper.window.slsqp import Program

STARTS = 40
# Where a plan's time goes: for each part, the file and the function that it runs under.
PARTS = {
    "matrices": ("subproblem.py", "__init__"),
    "pure control": ("control.py", "least_cost"),
    "starts": ("starts.py", "fresh_starts"),
    "screen": ("screen.py", "run"),
    "refinement": ("refine.py", "run"),
}


def _timed(work, *arguments):
    start = time.thread_time()
    result = work(*arguments)
    return result, 1000 * (time.thread_time() - start)


def profile(formulation: str) -> dict[str, float]:
    """Each part's share of a cold plan's time."""
    site, profiler = shipped("paper", formulation=formulation), cProfile.Profile()
    for _ in range(STARTS):
        profiler.runcall(plan_window, *posed(site))
    stats = pstats.Stats(profiler)
    seconds = dict.fromkeys(PARTS.values(), 0.0)
    for (file, _, function), (_, _, _, cumulative, _) in stats.stats.items():
        if (place := (Path(file).name, function)) in seconds and "window" in Path(file).parts:
            seconds[place] += cumulative
    return {part: seconds[place] / stats.total_tt for part, place in PARTS.items()}


def measure(formulation: str, scip_seconds: float) -> dict:
    """Median CPU times in ms, and objectives. Ours builds all its matrices; the peers are given theirs."""
    site = shipped("paper", formulation=formulation)
    program, rng = Program(*posed(site)), np.random.default_rng(0)
    peers = {"slsqp": program.slsqp, "ipopt": ipopt(program)}
    runs = {name: [] for name in ("ours", *peers)}
    for _ in range(STARTS):
        plan, taken = _timed(plan_window, *posed(site))
        runs["ours"].append((taken, program.score(plan.inputs.ravel())))
        start = program.random_start(rng)
        for name, solve in peers.items():
            inputs, taken = _timed(solve, start)
            runs[name].append((taken, program.score(inputs)))
    figures = {}
    for name, results in runs.items():
        times, scores = zip(*results, strict=True)
        figures |= {f"{name}_ms": statistics.median(times), name: min(scores)}
    best = min(figures[name] for name in peers)
    faster = min(peers, key=lambda name: figures[f"{name}_ms"])
    inputs, proved = scip(program, scip_seconds)
    return figures | {
        "speedup": figures[f"{faster}_ms"] / figures["ours_ms"],
        "gap": figures["ours"] / best - 1,
        "peer_hits": np.mean([score <= 1.001 * best for _, score in runs[faster]]),
        "scip": np.inf if inputs is None else program.score(inputs),
        "scip_lower": proved,
    }
