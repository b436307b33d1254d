"""One quadratic program after another on OSQP, each for a step from the current moves."""

import numpy as np
import osqp
from scipy import sparse
from scipy.linalg import lapack

from supervisor.arrays import Floats, Ints
from supervisor.planning.window.gates import Gates
from supervisor.planning.window.levels import Levels
from supervisor.planning.window.matrices import Matrix
from supervisor.planning.window.objectives import Objectives

# How far a plan may be past a limit, in the limit's own unit.
TOLERANCE = 1e-6
SETTINGS = dict(eps_abs=1e-7, eps_rel=1e-5, max_iter=4000, polishing=True, verbose=False, check_termination=10,
    adaptive_rho_interval=30, check_dualgap=False)
USABLE = (osqp.SolverStatus.OSQP_SOLVED, osqp.SolverStatus.OSQP_SOLVED_INACCURATE, osqp.SolverStatus.OSQP_MAX_ITER_REACHED)
STATS = []

def solve_qp(hessian: Matrix, slope: Floats, rows: Matrix, lower: Floats, upper: Floats, duals: Floats) -> tuple[Floats, Floats] | None:
    """The solution and its multipliers, or None when the constraints cannot all hold."""
    if sparse.issparse(hessian):
        return _osqp(sparse.triu(hessian, format="csc"), slope, rows, lower, upper, duals)
    # In these coordinates the program is a projection, on which OSQP needs far fewer iterations.
    unwhiten = lapack.dtrtri(np.linalg.cholesky(hessian), lower=True)[0].T
    rows, slope = rows @ unwhiten, slope @ unwhiten
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    norms[norms < 1e-12 * norms.max()] = 1.0
    rows, lower, upper, duals = rows / norms[:, None], lower / norms, upper / norms, duals * norms
    solution = _osqp(np.eye(slope.size), slope, rows, lower, upper, duals, scaling=0, rho=1.0)
    return solution and (unwhiten @ solution[0], solution[1] / norms)


def _osqp(hessian, slope, rows, lower, upper, duals, **settings):
    solver = osqp.OSQP(algebra="builtin")
    # With no active row, OSQP prints a notice on standard output. An empty equality is always active.
    rows = _for_osqp(rows)
    rows.resize(rows.shape[0] + 1, rows.shape[1])
    solver.setup(_for_osqp(hessian), slope, rows, np.append(lower, 0), np.append(upper, 0), **SETTINGS, **settings)
    solver.warm_start(y=np.append(duals, 0))
    result = solver.solve(raise_error=False)
    STATS.append((result.info.iter, result.info.status_polish, result.info.status_val))
    if result.info.status_val not in USABLE or not np.isfinite(result.x).all():
        return None
    return result.x, result.y[:-1]


def _for_osqp(matrix: Matrix) -> sparse.csc_matrix:
    if sparse.issparse(matrix):
        matrix = matrix.tocsc()
        values, rows, starts = matrix.data, matrix.indices, matrix.indptr
    else:
        columns, rows = np.nonzero(matrix.T)
        values, starts = matrix[rows, columns], np.searchsorted(columns, np.arange(matrix.shape[1] + 1))
    return sparse.csc_matrix((values, rows.astype(np.int32), starts.astype(np.int32)), shape=matrix.shape)


class Region:
    """Every limit on the moves."""

    def __init__(self, objectives: Objectives, gates: Gates, levels: Levels) -> None:
        self.objectives, self.gates, self.levels = objectives, gates, levels
        self._identity = objectives.algebra.diagonal(np.ones(objectives.size))
        self.step_rows = slice(objectives.size, objectives.size + gates.steps.count)

    def linearise(self, moves: Floats, keys: Ints) -> tuple[Matrix, Floats, Floats]:
        """lower <= rows @ step <= upper: the heads, steps and sums, then the level rows with these keys."""
        gates = self.gates
        excess, slopes = gates.steps.excess(moves[:, None])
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

    def __init__(self, region: Region, keys: Ints | None = None, duals: Floats | None = None) -> None:
        self.region = region
        self.keys = np.empty(0, np.intp) if keys is None else keys
        self._fixed_rows = region.step_rows.stop + region.gates.totals.size
        self.duals = np.zeros(self._fixed_rows + self.keys.size) if duals is None else duals

    def include(self, moves: Floats) -> bool:
        """Take in the level rows that `moves` breaks, and say whether any is new."""
        keys = np.union1d(self.keys, self.region.levels.broken(moves[:, None], TOLERANCE / 10))
        if keys.size == self.keys.size:
            return False
        duals = np.zeros(keys.size)
        duals[np.searchsorted(keys, self.keys)] = self.duals[self._fixed_rows :]
        self.keys, self.duals = keys, np.concatenate([self.duals[: self._fixed_rows], duals])
        return True

    def curvature(self, moves: Floats) -> Matrix:
        region = self.region
        return region.objectives.algebra.diagonal(region.gates.steps.curvature(moves, self.duals[region.step_rows]))

    def step(self, moves: Floats, hessian: Matrix, slope: Floats, budgets: tuple[Matrix, Floats, Floats] | None = None) -> tuple[Floats, Floats] | None:
        """The best step, and the multipliers of `budgets`: further rows, their room, and a guess at those."""
        while True:
            rows, lower, upper = self.region.linearise(moves, self.keys)
            duals = self.duals
            if budgets:
                rows = self.region.objectives.algebra.stack([rows, budgets[0]])
                lower, upper = np.append(lower, np.full(budgets[1].size, -np.inf)), np.append(upper, budgets[1])
                duals = np.append(duals, budgets[2])
            solution = solve_qp(hessian, slope, rows, lower, upper, duals)
            if solution is None:
                return None
            self.duals, prices = np.split(solution[1], [self.duals.size])
            if not self.include(moves + solution[0]):
                return solution[0], np.maximum(prices, 0.0)
