"""A sparse quadratic program with bounds alone, solved exactly at every sample.

Few bounds bind at a time. So the matrix is factored once, and each solve costs one back-substitution
plus a small dual problem in the bounds that bind. A first-order solver would need hundreds of
iterations here, as a long horizon makes the matrix ill-conditioned.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import solve_triangular
from scipy.optimize import nnls
from scipy.sparse.linalg import splu

from supervisor.arrays import Flags, Floats, clamp

# Past these, the answer so far is clipped to its bounds.
MOST_BINDING = 400
MOST_ROUNDS = 12
MOST_KEPT_COLUMNS = 1000
TOLERANCE = 1e-9


class BoxQP:
    """Minimises x'Hx/2 + q'x over low <= x <= high. The `fixed` variables are held at `low`."""

    def __init__(self, hessian: sparse.csr_array, fixed: Flags) -> None:
        self._fixed, self._free = fixed.nonzero()[0], (~fixed).nonzero()[0]
        rows = hessian[self._free]
        self._coupling = rows[:, self._fixed]
        self._factor = None
        if self._free.size:
            self._factor = splu(rows[:, self._free].tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        self._inverse_columns: dict[int, Floats] = {}

    def solve(self, linear: Floats, low: Floats, high: Floats) -> Floats:
        solution = low.copy()
        if self._factor is not None:
            linear = linear[self._free]
            if self._fixed.size:
                linear = linear + self._coupling @ low[self._fixed]
            solution[self._free] = self._bounded(
                self._factor.solve(-linear), low[self._free], high[self._free]
            )
        return solution

    def _bounded(self, unbounded: Floats, low: Floats, high: Floats) -> Floats:
        size, solution = unbounded.size, unbounded
        # Lower bounds first, then upper ones.
        shortfall = np.concatenate([low - unbounded, unbounded - high])
        binding = np.zeros(2 * size, dtype=bool)
        for _ in range(MOST_ROUNDS):
            broken = (np.concatenate([low - solution, solution - high]) > TOLERANCE) & ~binding
            binding |= broken
            if not broken.any() or binding.sum() > MOST_BINDING:
                break
            bounds = binding.nonzero()[0]
            variables, signs = bounds % size, np.where(bounds < size, 1.0, -1.0)
            pushes = np.array([self._inverse_column(v) for v in variables.tolist()]) * signs[:, None]
            stiffness = pushes[:, variables] * signs
            root = np.linalg.cholesky(stiffness + 1e-9 * np.diag(np.diag(stiffness)))
            target = solve_triangular(root, shortfall[bounds], lower=True, check_finite=False)
            solution = unbounded + nnls(root.T, target, maxiter=30 * bounds.size)[0] @ pushes
        return clamp(solution, low, high)

    def _inverse_column(self, variable: int) -> Floats:
        if variable not in self._inverse_columns:
            assert self._factor is not None
            if len(self._inverse_columns) >= MOST_KEPT_COLUMNS:
                self._inverse_columns.clear()
            self._inverse_columns[variable] = self._factor.solve(np.eye(1, self._free.size, variable)[0])
        return self._inverse_columns[variable]
