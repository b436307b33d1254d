"""Pools as linear systems."""

import numpy as np
import pytest

from supervisor import load_site
from supervisor.core.model import Model
from tests.support.closed_loop import changed


def impulse_response(pool, gate, samples):
    states = [np.linalg.matrix_power(pool.A, k) @ pool.B[:, gate] for k in range(samples)]
    return np.diff([state[0] for state in states], prepend=0.0)


def test_pool_9_is_the_papers_difference_equation():
    pool = Model(load_site("paper")).subsystems[0]
    assert impulse_response(pool, 0, 3) == pytest.approx([0.0208 * 4, 0.0208 * 6, 0])
    assert impulse_response(pool, 1, 3) == pytest.approx([-0.614, 0, 0])


def test_waves_change_the_transient_and_not_the_steady_gain():
    pool = Model(changed("haughton", lambda data: data["pool"][0].update(waves=[0.5, -0.3]))).subsystems[0]
    response = impulse_response(pool, 1, 200)
    assert response[:3] == pytest.approx(-0.614 * 0.8 * np.array([1, 0.5, 0.25 - 0.3]))
    assert response.sum() == pytest.approx(-0.614)


def test_a_reference_runs_in_straight_lines_and_holds_its_ends():
    model = Model(changed("haughton", lambda data: data["pool"][0].update(reference=[[10, 6.5], [12, 6.7]])))
    assert model.reference(9, 5) == pytest.approx(np.array([[6.5, 6.5, 6.6, 6.7, 6.7], [5.6] * 5]).T)
