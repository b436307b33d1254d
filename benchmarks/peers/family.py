"""The planner beside the best of 40 SLSQP starts, on seeded random sites.

python -m benchmarks.peers.family [--first-seed 300] [--sites 40]
"""

import argparse
import statistics
import time

import numpy as np
from threadpoolctl import threadpool_limits

from supervisor.core.paper.window import plan_window
from tests.core.paper.window.sites import posed, problem
from tests.core.paper.window.slsqp import Program

STARTS = 40
# The search's constants were tuned on the seeds below this one, and on 1000 to 1069.
FIRST_SEED = 300


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--sites", type=int, default=40)
    arguments = parser.parse_args()
    gaps, times = [], []
    for seed in range(arguments.first_seed, arguments.first_seed + arguments.sites):
        model, request = posed(problem(seed))
        start = time.thread_time()
        plan = plan_window(model, request)
        times.append(time.thread_time() - start)
        program = Program(model, request)
        ours, best = program.score(plan.inputs.ravel()), program.best_of(STARTS)
        print(f"{seed}: {plan.status}, {ours:.6g} against {best:.6g}, in {times[-1]:.2f} s", flush=True)
        if np.isfinite(best):
            gaps.append(ours / best - 1)
    print(
        f"Of the {len(gaps)} sites that SLSQP solved, {sum(gap <= 0.01 for gap in gaps)} are within 1% and "
        f"{sum(gap < -0.01 for gap in gaps)} better by more than 1%; the worst is {max(gaps):+.2%}. "
        f"A plan took a median of {statistics.median(times):.2f} s and at most {max(times):.2f} s."
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
