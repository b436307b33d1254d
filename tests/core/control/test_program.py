"""The regulator's program against a plain solver."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import minimize

from supervisor.core.control.program import Program


@pytest.mark.parametrize("room", [100.0, 0.3])
def test_one_program_solves_problem_after_problem(room):
    chance = np.random.default_rng(3)
    root, rows = chance.normal(size=(12, 8)), chance.normal(size=(5, 8))
    hessian, bound, limit = root.T @ root, np.full(8, room), np.full(5, room)
    program = Program(sparse.csc_array(hessian), sparse.csr_array(rows), np.full(5, 100.0))
    for linear in chance.normal(size=(6, 8)) * 5:

        def cost(x, linear=linear):
            excess = rows @ x - np.clip(rows @ x, -limit, limit)
            return (
                x @ hessian @ x / 2 + linear @ x + 50 * excess @ excess,
                hessian @ x + linear + 100 * rows.T @ excess,
            )

        best = minimize(cost, np.zeros(8), jac=True, bounds=[(-room, room)] * 8, tol=1e-14).x
        assert program.solve(linear, (-bound, bound), (-limit, limit)) == pytest.approx(best, abs=2e-3)
