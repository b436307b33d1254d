"""The plan of least control cost, with level limits that give way where they cannot hold."""

import numpy as np
from scipy import sparse

from supervisor.arrays import Floats
from supervisor.core.paper.window.levels import MOST_PROBABLE
from supervisor.core.paper.window.qp import PlanningError, Program, solve_with_osqp
from supervisor.core.paper.window.subproblem import TOLERANCE, Region, Subproblem

MAX_STEPS = 25
# A limit that gives way does so by this share more than it must, which leaves room to probe.
SPARE = 0.1
# What the control cost counts for while breaches are made as small as they can be.
COST_WEIGHT = 1e-2


def least_cost(region: Region) -> Floats:
    """If the limits cannot all hold, takes them in mode by mode and sets the levels' allowances."""
    levels, moves = region.levels, region.gates.resting
    if (found := _minimise(region, moves)) is not None:
        return found
    levels.allowance[:] = np.inf
    if (found := _minimise(region, moves)) is None:
        raise PlanningError("OSQP found no plan within the gates' limits")
    for rank in np.unique(levels.rank):
        levels.allowance[levels.rank == rank] = 0.0
        moves = found
        if region.excess(moves) > TOLERANCE and (found := _minimise(region, moves)) is None:
            nearest = _least_breach(region, moves, rank)
            breach, unguarded = np.maximum(levels.excess(np.column_stack([nearest, moves])), 0.0).T
            if rank > MOST_PROBABLE:
                # Shutting a channel down to shrink a breach that will probably never happen does more harm.
                breach = np.where(
                    levels.at_any_step(breach > 100 * TOLERANCE), np.maximum(breach, unguarded), breach
                )
            levels.allowance += (1 + SPARE) * breach
            found = _minimise(region, nearest)
            found = nearest if found is None else found
    return found


def _minimise(region: Region, moves: Floats) -> Floats | None:
    objectives, subproblem = region.objectives, Subproblem(region)
    subproblem.include(moves)
    for _ in range(MAX_STEPS):
        slope = objectives.hessian @ moves + objectives.slope
        if (solution := solve_with_osqp(subproblem.program(moves, objectives.hessian, slope))) is None:
            return None
        step, subproblem.duals = solution
        moves = moves + step
        if subproblem.include(moves):
            continue
        curved = region.gates.steps.curved and subproblem.duals[region.step_rows].any()
        settled = not curved or step @ objectives.hessian @ step < 1e-7 * objectives.control_cost(moves)
        if settled and region.excess(moves) <= TOLERANCE / 10:
            return moves
    return moves if region.excess(moves) <= TOLERANCE else None


def _least_breach(region: Region, moves: Floats, rank: int) -> Floats:
    """Moves that break one rank's rows as little as the earlier ranks permit."""
    objectives, levels, subproblem = region.objectives, region.levels, Subproblem(region)
    subproblem.include(first_moves := moves)
    largest = max(float(levels.excess(moves[:, None]).max()), 1e3 * TOLERANCE)
    weight = COST_WEIGHT / max(objectives.control_cost(moves), TOLERANCE)
    for _ in range(MAX_STEPS):
        slope = objectives.hessian @ moves + objectives.slope
        hard = subproblem.program(moves, weight * objectives.hessian, weight * slope)
        soft = np.flatnonzero(levels.rank[subproblem.keys] == rank) + hard.lower.size - subproblem.keys.size
        # One more unknown for each row that may give way: its breach, as a share of the largest.
        breaches, identity = (
            sparse.eye_array(hard.lower.size, format="csc")[:, soft],
            sparse.eye_array(soft.size),
        )
        elastic = Program(
            objectives.algebra.adopt(sparse.block_diag([hard.hessian, identity])),
            np.append(hard.slope, np.ones(soft.size)),
            objectives.algebra.adopt(
                sparse.block_array([[hard.rows, -largest * breaches], [None, identity]])
            ),
            np.append(hard.lower, np.zeros(soft.size)),
            np.append(hard.upper, np.full(soft.size, np.inf)),
            np.append(hard.duals, np.zeros(soft.size)),
        )
        if (solution := solve_with_osqp(elastic)) is None:
            # Only rounding can make this program fail: the first moves keep the earlier ranks.
            return first_moves
        moves, subproblem.duals = moves + solution[0][: moves.size], solution[1][: hard.lower.size]
        steps_hold = region.gates.steps.excess(moves[:, None])[0].max(initial=0.0) < TOLERANCE / 10
        if not subproblem.include(moves, behind_known=True) and steps_hold:
            break
    return region.gates.snap(moves)
