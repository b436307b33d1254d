"""The stacked filters against one Student's t filter, written out plainly."""

import numpy as np
import pytest
from scipy.stats import t

from supervisor.core.model import Model
from supervisor.core.passive import tuning
from supervisor.core.passive.filters import Filters
from tests.support.ordinary import canal
from tests.support.seeds import shifted

HOURS, NU = 0.25, tuning.DEGREES


class Plain:
    """The state is the pool's, and then the share by which its gains are off."""

    def __init__(self, pool, level):
        self.pool, self.x = pool, np.append(level, np.zeros(len(pool.A)))
        self.P = np.pad(pool.initial_cov + pool.unknown_cov, (0, 1))
        self.P[-1, -1] = pool.gain_std**2

    def step(self, moves, y, ratio):
        """Returns the reading's log density, and its squared innovation over the variance."""
        pool, kept = self.pool, np.exp(-HOURS / tuning.GAIN_HOURS)
        effect = (pool.B - pool.settled) @ moves
        F = np.block([[pool.A, effect[:, None]], [np.zeros(len(pool.A)), kept]])
        by_noise, by_jumps = tuning.DRIFT_SHARES
        drift = (by_noise * pool.noise[0]) ** 2 + HOURS * (by_jumps * pool.offtake_step) ** 2
        Q = ratio * (pool.calm_cov + drift * np.outer(pool.offtake, pool.offtake))
        Q += pool.B @ np.diag((pool.move_error * moves) ** 2) @ pool.B.T
        step_error = pool.move_error * np.abs(moves * pool.first_gains).sum()
        Q = np.pad(Q + step_error**2 * np.outer(pool.level_step, pool.level_step), (0, 1))
        Q[-1, -1] = (1 - kept**2) * pool.gain_std**2
        self.x, self.P = F @ self.x + np.append(effect, 0.0), F @ self.P @ F.T + Q
        if np.isnan(y):
            return 0.0, np.nan
        error, variance = y - self.x[0], self.P[0, 0] + ratio * pool.sensor_cov[0, 0]
        gain, square = self.P[:, 0] / variance, error**2 / variance
        self.x, self.P = self.x + gain * error, self.P - variance * np.outer(gain, gain)
        self.x[-1] = np.clip(self.x[-1], 1 / tuning.GAIN_FACTOR - 1, tuning.GAIN_FACTOR - 1)
        self.P[:-1, :-1] *= max((NU + square) / (NU + 1), 1.0)
        return t.logpdf(error, NU, scale=variance**0.5), square


def test_each_hypothesis_is_a_plain_students_t_filter():
    model = Model(canal(1, {"waves": [0.3, -0.1], "settling_min": 200}))
    (stack,), (pool,), random = model.stacks, model.pools, np.random.default_rng(shifted(0))
    filters, ratio, evidence = Filters(stack, 1, 900), 1.0, np.zeros(2)
    filters.restart(np.array([True]), np.array([2.0]))
    # The belief, and each gate frozen in turn.
    plain, heeded = [Plain(pool, 2.0) for _ in range(3)], np.array([[1, 1], [0, 1], [1, 0]])
    for sample in range(40):
        moves = random.normal(0, 0.1, 2) * (sample % 5 == 2)
        y = np.nan if sample in (9, 10) else 2 + 0.003 * random.standard_t(3)
        changes = filters.by_hypothesis(moves, np.zeros((1, 2)))
        no_orders, no_doubt = np.zeros((1, len(pool.A))), np.zeros((1, 2))
        prediction = filters.predict(stack.B - stack.settled, changes, no_orders, no_doubt)
        filters.correct(prediction, np.array([y]), np.array([True]))

        fits, squares = np.transpose(
            [f.step(moves * h, y, ratio) for f, h in zip(plain, heeded, strict=True)]
        )
        evidence += fits[1:] - fits[0]
        if not np.isnan(y):
            excess = (NU + 1) * squares[0] / (NU + squares[0]) - 1
            ratio = max(ratio * (1 + excess * HOURS / tuning.NOISE_HOURS), tuning.LEAST_NOISE_RATIO)
        assert filters.levels[0] == pytest.approx(plain[0].x[0], abs=1e-9)
        assert filters.evidence[:, 0] == pytest.approx(evidence, abs=1e-6)
        assert filters.noise_ratio[0] == pytest.approx(ratio)
    assert np.abs(evidence).min() > 1e-3
