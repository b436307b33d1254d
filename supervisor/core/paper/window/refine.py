"""Sequential quadratic programs, from a candidate to the local optimum near it."""

from dataclasses import dataclass, replace

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.paper.window.goal import Candidate, Goal
from supervisor.core.paper.window.matrices import Matrix
from supervisor.core.paper.window.point import LENGTHS, Point, with_concave_part
from supervisor.core.paper.window.qp import Program, solve_exactly, solve_with_osqp
from supervisor.core.paper.window.subproblem import TOLERANCE, Region, Subproblem

MAX_STEPS, MAX_STEPS_ON_LONG_CHANNEL, MAX_REPAIRS = 40, 8, 8
# A step that gains less than this share of the objective is the last.
CONVERGED = 2e-5
FIRST_DAMPING, LEAST_DAMPING = 0.1, 1e-3


@dataclass(frozen=True)
class Optimum:
    moves: Floats
    # Jc, or log Jd.
    value: float


class Refinement:
    """Steps that improve the plan, then repairs that only bring it within its limits and its budget."""

    def __init__(self, region: Region, goal: Goal, candidate: Candidate) -> None:
        self._region, self._goal, self._objectives = region, goal, region.objectives
        self._dense = region.objectives.algebra.dense
        self._solve = solve_exactly if self._dense else solve_with_osqp
        self._limits = Subproblem(region)
        if candidate.limits:
            self._limits.keys, self._limits.duals = candidate.limits
        budgets = region.objectives.terms.count if goal.minimises_cost else 1
        self._prices, self._damping = np.full(budgets, candidate.price / budgets), FIRST_DAMPING
        self._best: Optimum | None = None
        self._move_to(candidate.moves)

    def run(self, rival: float) -> Optimum | None:
        """The best feasible moves met on the way. Gives up when `rival` is out of the steps' reach."""
        for _ in range(MAX_STEPS if self._dense else MAX_STEPS_ON_LONG_CHANNEL):
            if (gain := self._improve()) is None:
                return self._best
            if self._limits.include(self._moves):
                continue
            if self._point.value - self._prices @ self._point.unspent - 10 * gain > rival:
                return self._best
            if gain < CONVERGED * self._goal.unit(self._point.value):
                break
        resized = self._point.resized()
        if resized is not None and self._region.excess(resized) <= TOLERANCE:
            self._move_to(resized)
        for _ in range(MAX_REPAIRS):
            if self._feasible or not self._repair():
                break
        return self._best

    def _move_to(self, moves: Floats) -> None:
        within_limits = self._region.excess(moves) <= TOLERANCE
        self._moves = self._region.gates.snap(moves) if within_limits else moves
        self._point = Point(self._objectives, self._goal, self._moves)
        self._feasible = within_limits and self._point.unspent.min() >= 0
        if self._feasible and (self._best is None or self._point.value < self._best.value):
            self._best = Optimum(self._moves, self._point.value)

    def _program(self, hessian: Matrix, slope: Floats) -> Program:
        limits, point = self._limits.program(self._moves, hessian, slope), self._point
        return replace(
            limits,
            rows=self._objectives.algebra.stack([limits.rows, point.budget_rows]),
            lower=np.append(limits.lower, np.full(point.room.size, -np.inf)),
            upper=np.append(limits.upper, point.room),
            duals=np.append(limits.duals, self._prices),
        )

    def _improve(self) -> float | None:
        """Take a step, and return what the quadratic program expected of it."""
        point = self._point
        convex, slopes = point.hessian(self._prices)
        program = self._program(convex, point.slope)
        if self._dense:
            binding = program.rows[(program.duals != 0) | (program.lower == program.upper)]
            concave = self._objectives.information_hessian(slopes)
            program = replace(
                program, hessian=with_concave_part(program.hessian, concave, binding, self._damping)
            )
        if (solution := self._solve(program)) is None:
            return None
        step, duals = solution
        self._limits.duals, prices = np.split(duals, [self._limits.duals.size])
        self._prices = np.maximum(prices, 0.0)

        # The step descends the Lagrangian with the new multipliers: a test that a curved budget cannot spoil.
        gain, rounding = float(step @ program.hessian @ step), 1e-9 * self._goal.unit(point.value)
        descends = (point.bending(step, self._prices) <= 0.8 * gain * LENGTHS + rounding)[1:]
        halvings = descends.argmax() if descends.any() else descends.size - 1
        self._damping = min(4 * self._damping, 1.0) if halvings else max(self._damping / 3, LEAST_DAMPING)
        self._move_to(self._moves + step * LENGTHS[1 + halvings])
        return gain

    def _repair(self) -> bool:
        """Take the shortest step that meets the linearised limits, if there is one."""
        self._limits.include(self._moves)
        # The cost's Hessian alone is the easier measure of length for OSQP.
        hessian = self._point.hessian(self._prices)[0] if self._dense else self._objectives.hessian
        program = self._program(hessian, np.zeros_like(self._moves))
        solution = self._solve(replace(program, duals=np.zeros_like(program.duals)))
        if solution is not None:
            self._move_to(self._moves + solution[0])
        return solution is not None
