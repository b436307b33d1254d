"""One quadratic program after another on OSQP, each for a step from the current moves."""

import numpy as np

from supervisor.arrays import Floats, Ints
from supervisor.core.model import Model
from supervisor.core.paper.window.gates import Gates
from supervisor.core.paper.window.levels import Levels
from supervisor.core.paper.window.matrices import Matrix
from supervisor.core.paper.window.objectives import Objectives
from supervisor.core.paper.window.qp import Program
from supervisor.core.types.plan import PlanRequest

# How far a plan may be past a limit, in the limit's own unit.
TOLERANCE = 1e-6


class Region:
    """Every limit on the moves."""

    def __init__(self, model: Model, request: PlanRequest) -> None:
        self.objectives = objectives = Objectives(model, request)
        self.gates, self.levels = Gates(model, request, objectives), Levels(model, objectives)
        self._identity = objectives.algebra.diagonal(np.ones(objectives.size))
        self.step_rows = slice(objectives.size, objectives.size + self.gates.steps.count)

    def linearise(
        self, moves: Floats, keys: Ints, step_slope: float | None = None
    ) -> tuple[Matrix, Floats, Floats]:
        """lower <= rows @ step <= upper: the heads, steps and sums, then the level rows with these keys."""
        gates = self.gates
        excess, slopes = gates.steps.excess(moves[:, None])
        if step_slope is not None and gates.steps.curved:
            slopes[:] = step_slope
        level_rows, room = self.levels.matrix(keys)
        missing = gates.totals - gates.sums @ moves
        rows = [self._identity, gates.steps.rows(slopes[:, 0]), gates.sums, level_rows]
        lower = [gates.lower - moves, np.full(excess.size, -np.inf), missing, np.full(keys.size, -np.inf)]
        upper = [gates.upper - moves, -excess[:, 0], missing, room - level_rows @ moves]
        return self.objectives.algebra.stack(rows), np.concatenate(lower), np.concatenate(upper)

    def excess(self, moves: Floats) -> float:
        gates, column = self.gates, moves[:, None]
        parts = [gates.lower - moves, moves - gates.upper, np.abs(gates.sums @ moves - gates.totals)]
        parts += [gates.steps.excess(column)[0][:, 0], self.levels.excess(column)[:, 0]]
        return float(np.concatenate(parts).max())


class Subproblem:
    """Remembers, from one step to the next, which level rows matter and what the multipliers were."""

    def __init__(self, region: Region, batch: int | None = None) -> None:
        self.region = region
        self.keys: Ints = np.empty(0, np.intp)
        self._gate_rows = region.step_rows.stop + region.gates.totals.size
        self.duals: Floats = np.zeros((self._gate_rows, batch) if batch else self._gate_rows)

    def include(self, moves: Floats, *, behind_known: bool = False) -> bool:
        """Take in the level rows that `moves` breaks, and say whether any is new.

        Where known rows are allowed to break, they would hide the next worst mode unless `behind_known`.
        """
        excess = self.region.levels.excess(moves.reshape(len(moves), -1)).max(axis=1)
        if behind_known:
            excess[self.keys] = -np.inf
        broken = self.region.levels.worst_modes(excess, TOLERANCE / 10)
        keys = np.union1d(self.keys, broken) if broken.size else self.keys
        if keys.size == self.keys.size:
            return False
        duals = np.zeros((keys.size, *self.duals.shape[1:]))
        duals[np.searchsorted(keys, self.keys)] = self.duals[self._gate_rows :]
        self.keys, self.duals = keys, np.concatenate([self.duals[: self._gate_rows], duals])
        return True

    def curvature(self, moves: Floats) -> Matrix:
        region = self.region
        return region.objectives.algebra.diagonal(
            region.gates.steps.curvature(moves, self.duals[region.step_rows])
        )

    def program(self, moves: Floats, hessian: Matrix, slope: Floats) -> Program:
        return Program(
            hessian + self.curvature(moves), slope, *self.region.linearise(moves, self.keys), self.duals
        )
