"""The plan of least control cost, with level limits that give way where they cannot hold."""

import numpy as np
from scipy import sparse

from supervisor.arrays import Floats
from supervisor.planning.window.subproblem import TOLERANCE, Region, Subproblem
from supervisor.planning.window.qp import Program, solve_with_osqp

MAX_STEPS = 25
# A limit that gives way does so by this share more than it must, which leaves room to probe.
SPARE = 0.1
# What the control cost counts for while breaches are made as small as they can be.
COST_WEIGHT = 1e-2


def least_cost(region: Region) -> Floats:
    """Sets the levels' allowances, most probable modes first, if the limits cannot all hold."""
    levels, moves = region.levels, region.gates.resting
    if (found := _minimise(region, moves)) is not None:
        return found
    levels.allowance[:] = np.inf
    for rank in range(levels.rank.max(initial=0) + 1):
        levels.allowance[levels.rank == rank] = 0.0
        if rank and region.excess(moves) <= TOLERANCE:
            continue
        found = _minimise(region, moves)
        moves = _give_way(region, moves, rank) if found is None else found
    found = _minimise(region, moves)
    return moves if found is None else found


def _minimise(region: Region, moves: Floats) -> Floats | None:
    objectives, subproblem = region.objectives, Subproblem(region)
    subproblem.include(moves)
    for _ in range(MAX_STEPS):
        slope = objectives.hessian @ moves + objectives.slope
        solution = solve_with_osqp(subproblem.program(moves, objectives.hessian, slope))
        if solution is None:
            return None
        step, subproblem.duals = solution
        moves = moves + step
        if subproblem.include(moves):
            continue
        # Step limits are the only ones that are not linear.
        settled = not subproblem.duals[region.step_rows].any()
        settled = settled or step @ objectives.hessian @ step < 1e-7 * objectives.control_cost(moves)
        if settled and region.excess(moves) <= TOLERANCE / 10:
            break
    return moves if region.excess(moves) <= TOLERANCE else None


def _give_way(region: Region, moves: Floats, rank: int) -> Floats:
    """Make the breaches of one rank's rows as small as the earlier ranks permit, and allow them."""
    objectives, levels, subproblem = region.objectives, region.levels, Subproblem(region)
    subproblem.include(moves)
    largest = max(float(levels.excess(moves[:, None]).max(initial=0.0)), 1e3 * TOLERANCE)
    weight = COST_WEIGHT / max(objectives.control_cost(moves), 1e-12)
    for _ in range(MAX_STEPS):
        rows, lower, upper = region.linearise(moves, subproblem.keys)
        soft = np.flatnonzero(levels.rank[subproblem.keys] == rank) + lower.size - subproblem.keys.size
        # One more unknown for each row that may give way: its breach, as a share of the largest.
        breaches, ones = sparse.eye_array(lower.size, format="csc")[:, soft], np.ones(soft.size)
        solution = solve_with_osqp(Program(
            sparse.block_diag([weight * objectives.hessian + subproblem.curvature(moves), sparse.diags_array(ones)]),
            np.append(weight * (objectives.hessian @ moves + objectives.slope), ones),
            sparse.block_array([[rows, -largest * breaches], [None, sparse.diags_array(ones)]]),
            np.append(lower, 0 * ones),
            np.append(upper, np.inf * ones),
            np.append(subproblem.duals, 0 * ones),
        ))
        if solution is None:
            break
        moves, subproblem.duals = moves + solution[0][: moves.size], solution[1][: lower.size]
        steps_hold = region.gates.steps.excess(moves[:, None])[0].max(initial=0.0) < 100 * TOLERANCE
        if not subproblem.include(moves) and steps_hold:
            break
    moves = objectives.to_moves(region.gates.enforce(moves))
    levels.allowance += (1 + SPARE) * np.maximum(levels.excess(moves[:, None])[:, 0], 0.0)
    return moves
