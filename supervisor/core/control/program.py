"""The regulator's quadratic program, on OSQP."""

import numpy as np
import osqp
from scipy import sparse
from scipy.sparse.linalg import splu

from supervisor.arrays import Floats, clamp

Bounds = tuple[Floats, Floats]

TOLERANCE = 1e-5
MOST_ITERATIONS = 2000


class Program:
    """Minimises x'Hx/2 + q'x + sum(penalty * excess^2)/2 within bounds; an excess is past a row's bounds.

    While nothing binds, as on most days, the optimum takes one back-substitution. Otherwise OSQP finds it,
    from where it ended the last time.
    """

    def __init__(self, hessian: sparse.csc_array, rows: sparse.csr_array, penalty: Floats) -> None:
        self._hessian, self._rows, self._penalty = hessian, rows, penalty
        self._factor = splu(hessian, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0)
        self._solver: osqp.OSQP | None = None
        self._is_warm = False

    def solve(self, linear: Floats, bounds: Bounds, row_bounds: Bounds) -> Floats:
        free: Floats = self._factor.solve(-linear)
        values = np.append(free, self._rows @ free)
        low, high = (np.append(*pair) for pair in zip(bounds, row_bounds, strict=True))
        if not ((values < low - 1e-9) | (values > high + 1e-9)).any() or not np.isfinite(values).all():
            self._is_warm = False
            return clamp(free, *bounds)
        # The unknowns are steps from the free optimum. The cost then has no large terms that cancel.
        low, high = clamp(low - values, -1e20, 1e20), clamp(high - values, -1e20, 1e20)
        solver = self._solver = self._solver or self._set_up()
        solver.update(l=low, u=high)
        if not self._is_warm:
            solver.warm_start(x=np.zeros(values.size), y=np.zeros(values.size))
        step = solver.solve(raise_error=False).x[: free.size]
        self._is_warm = bool(np.isfinite(step).all())
        return clamp(free + (step if self._is_warm else 0.0), *bounds)

    def _set_up(self) -> osqp.OSQP:
        unknowns, rows = self._hessian.shape[0], self._penalty.size
        solver, nothing = osqp.OSQP(), np.zeros(unknowns + rows)
        constraints = sparse.block_array(
            [[sparse.eye_array(unknowns), None], [self._rows, -sparse.eye_array(rows)]]
        )
        solver.setup(
            sparse.csc_matrix(
                sparse.triu(sparse.block_diag([self._hessian, sparse.diags_array(self._penalty)]))
            ),
            nothing,
            sparse.csc_matrix(constraints),
            nothing - 1,
            nothing + 1,
            verbose=False,
            eps_abs=TOLERANCE,
            eps_rel=10 * TOLERANCE,
            max_iter=MOST_ITERATIONS,
            # By iterations and not by time, so that runs repeat.
            adaptive_rho_interval=25,
        )
        return solver
