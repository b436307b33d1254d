"""The regulator's solver."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import lsq_linear

from supervisor.core.control.box_qp import BoxQP


@pytest.mark.parametrize("seed", range(5))
def test_the_bounded_quadratic_program_against_bounded_least_squares(seed):
    chance = np.random.default_rng(seed)
    root, target = chance.normal(size=(30, 20)), chance.normal(0, 5, 30)
    low, high, fixed = np.full(20, -0.4), np.full(20, 0.6), np.arange(20) < 3
    found = BoxQP(sparse.csr_array(root.T @ root), fixed).solve(-root.T @ target, low, high)
    expected = lsq_linear(root[:, 3:], target - root[:, :3] @ low[:3], (-0.4, 0.6), method="bvls").x
    assert found == pytest.approx(np.append(low[:3], expected), abs=1e-6)
