"""Convex quadratic programs: the least x' hessian x / 2 + slope' x with lower <= rows @ x <= upper."""

from dataclasses import dataclass

import numpy as np
import osqp
from scipy import sparse
from scipy.linalg import lapack
from scipy.optimize import nnls

from supervisor.arrays import Floats
from supervisor.core.paper.window.matrices import Matrix

OSQP_SETTINGS = {
    "eps_abs": 1e-8,
    "eps_rel": 1e-6,
    "max_iter": 2500,
    "polishing": True,
    "verbose": False,
    "check_termination": 10,
    "check_dualgap": False,
    # A fixed interval, not one timed by the clock, keeps plans repeatable.
    "adaptive_rho_interval": 30,
}
SOLVED = osqp.SolverStatus.OSQP_SOLVED
UNFINISHED = {osqp.SolverStatus.OSQP_SOLVED_INACCURATE, osqp.SolverStatus.OSQP_MAX_ITER_REACHED}

# x and the rows' multipliers, or None when no x was found at which the rows all hold.
Solution = tuple[Floats, Floats] | None


class PlanningError(RuntimeError):
    """The solver found no plan that passes its checks."""


@dataclass(frozen=True)
class Program:
    hessian: Matrix
    slope: Floats
    rows: Matrix
    lower: Floats
    upper: Floats
    # A guess at the multipliers.
    duals: Floats


def solve_with_osqp(program: Program) -> Solution:
    hessian = sparse.triu(program.hessian) if sparse.issparse(program.hessian) else np.triu(program.hessian)
    # With no active row, OSQP prints a notice on standard output. An empty equality is always active.
    rows = _compressed(program.rows, empty_rows=1)
    lower, upper, duals = (np.append(part, 0.0) for part in (program.lower, program.upper, program.duals))
    solver = osqp.OSQP(algebra="builtin")
    solver.setup(_compressed(hessian), program.slope, rows, lower, upper, **OSQP_SETTINGS)
    solver.warm_start(y=duals)
    result = solver.solve(raise_error=False)
    # OSQP can also take a very thin region for an empty one.
    if result.info.status_val != SOLVED and not sparse.issparse(program.hessian):
        return solve_exactly(program)
    # On a long channel an unfinished answer still serves as a step, since plans are checked at the end.
    if result.info.status_val not in {SOLVED, *UNFINISHED} or not np.isfinite(result.x).all():
        return None
    return result.x, result.y[:-1]


def solve_exactly(program: Program) -> Solution:
    """By active sets, for a small dense program too ill-conditioned for OSQP to finish quickly.

    Where the Hessian is the identity, the program asks for the point of a polyhedron nearest to the
    origin, and the dual of that is a non-negative least-squares problem.
    """
    unwhiten = lapack.dtrtri(np.linalg.cholesky(program.hessian), lower=True)[0].T
    rows, slope = program.rows @ unwhiten, program.slope @ unwhiten
    norms = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    norms[norms == 0] = 1.0
    above, below = np.flatnonzero(program.upper < np.inf), np.flatnonzero(program.lower > -np.inf)
    sides = np.concatenate([above, below])
    scales = np.concatenate([1 / norms[above], -1 / norms[below]])
    normals = rows[sides] * scales[:, None]
    room = np.concatenate([program.upper[above], program.lower[below]]) * scales + normals @ slope
    distance = -room.min(initial=0.0)
    multipliers = np.zeros(sides.size)
    if distance > 0:
        try:
            weights, residual = nnls(
                np.column_stack([normals, room / distance]).T,
                np.append(0 * slope, -1.0),
                maxiter=10 * sides.size,
            )
        except RuntimeError:
            return None
        if residual < 1e-6:
            return None
        multipliers = distance * weights / residual**2
    duals = np.bincount(sides, multipliers * scales, norms.size).astype(float)
    return -unwhiten @ (slope + multipliers @ normals), duals


def _compressed(matrix: Matrix, empty_rows: int = 0) -> sparse.csc_matrix:
    if sparse.issparse(matrix):
        matrix = matrix.tocsc()
        values, rows, starts = matrix.data, matrix.indices, matrix.indptr
    else:
        columns, rows = np.nonzero(matrix.T)
        values, starts = matrix[rows, columns], np.searchsorted(columns, np.arange(matrix.shape[1] + 1))
    shape = (matrix.shape[0] + empty_rows, matrix.shape[1])
    return sparse.csc_matrix((values, rows.astype(np.int32), starts.astype(np.int32)), shape=shape)
