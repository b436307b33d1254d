"""The exact Gaussian likelihood of one pool's readings, in time linear in the samples.

    reading[k] = level[k] + v[k]
    rise[k]    = sum_i waves[i] rise[k-1-i] + drive[k] - offtake[k] + w[k],  rise[k] = level[k] - level[k-1]
    offtake[k] = offtake[k-1] + e[k]

A level that settles by itself loses a share of its last value as well.

The sensor errors and the offtakes are the unknowns of a banded least-squares problem, and its minimum
and determinant give the same likelihood as a Kalman filter's innovations. That holds in closed loop too,
since a command depends on past readings alone. `drive` is linear in the gates' taps, so they need no search.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpbtrf, dtbtrs
from scipy.signal import lfilter

from supervisor.arrays import Floats
from supervisor.site.plant import level_polynomial


@dataclass(frozen=True)
class Variances:
    """Of v, w and e at each sample. A missing reading has an infinite one."""

    sensor: Floats
    process: Floats
    walk: Floats


class Smoother:
    """Unknowns alternate: the sensor error of sample k is number 2k, and its offtake 2k + 1."""

    def __init__(self, waves: Floats, variances: Variances, settling_share: float = 0.0) -> None:
        self._polynomial = polynomial = level_polynomial(waves, settling_share)
        self._settling = 1 - float(waves.sum())
        self._weights = weights = 1 / variances.process
        sensor, walk, count = 1 / variances.sensor, 1 / variances.walk, weights.size
        band = np.zeros((2 * polynomial.size, 2 * count), order="F")
        ahead = np.lib.stride_tricks.sliding_window_view(
            np.append(weights, 0 * polynomial[1:]), polynomial.size
        )
        for lag in range(polynomial.size):
            band[2 * lag, ::2] = ahead[:, lag:] @ (polynomial[lag:] * polynomial[: polynomial.size - lag])
        band[1::2, ::2] = -(ahead * polynomial).T
        band[0, ::2] += sensor
        band[0, 1::2] = weights + walk + np.append(walk[1:], 0.0)
        band[2, 1:-2:2] = -walk[1:]
        self._factor, failed = dpbtrf(band, lower=1, overwrite_ab=1)
        if failed:
            raise np.linalg.LinAlgError("the noise levels are too far apart")
        logs = np.log(self._factor[0]).sum() * 2 - np.log(sensor[sensor > 0]).sum()
        self.log_determinant = float(logs - np.log(weights * walk).sum())

    def demand(self, readings: Floats, given_rises: Floats | float = 0.0) -> Floats:
        """The drive that would explain the readings with no noise, beyond one that is given as it settles."""
        return np.convolve(readings, self._polynomial)[: readings.size] - self._settling * given_rises

    def gram(self, columns: Floats) -> Floats:
        """X' S^-1 X, where S is the covariance of `demand` about the true drive."""
        explained = self._forward(columns)
        gram: Floats = columns.T @ (columns * self._weights[:, None]) - explained.T @ explained
        return gram

    def explain(self, unexplained: Floats) -> tuple[Floats, Floats, Floats]:
        """The most probable v, w and offtake, given `demand` less the drive."""
        unknowns = dtbtrs(self._factor, self._forward(unexplained[:, None]), uplo="L", trans="T")[0][:, 0]
        sensor, offtake = unknowns[::2], unknowns[1::2]
        return sensor, unexplained - self.demand(sensor) + offtake, offtake

    def _forward(self, columns: Floats) -> Floats:
        weighted = columns * self._weights[:, None]
        pull = np.empty((2 * len(columns), columns.shape[1]), order="F")
        pull[::2] = lfilter(self._polynomial, [1.0, 0.0], weighted[::-1], axis=0)[::-1]
        pull[1::2] = -weighted
        solved: Floats = dtbtrs(self._factor, pull, uplo="L", overwrite_b=1)[0]
        return solved
