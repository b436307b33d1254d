"""Interacting Kalman filters: one for each hypothesis of a subsystem's gates, and each harmless explanation.

This is the IMM of Blom and Bar-Shalom (1988). Filters of one hypothesis are merged by their moments at each
sample, and each keeps the share that every staggered detector has in it. So a detector has a likelihood of
its own, and needs no filters of its own. Arrays are (subsystems, ..., hypotheses, explanations).
"""

import numpy as np
from scipy.special import log_ndtr

from supervisor.arrays import Flags, Floats, Ints
from supervisor.core import tuning
from supervisor.core.estimate.explanations import Explanation, Explanations, transitions

TINY = 1e-250
# In standard deviations: past this, no explanation has found the reading, and nothing follows from it.
LARGEST_INNOVATION = 8.0


class Mixture:
    """Where a hypothesis has a gate blocked, that gain's error is 0 in the state, and is kept aside."""

    def __init__(self, own: Explanations, blocked: Flags, gain_std: Floats, detectors: int) -> None:
        """`blocked` is (hypotheses, gates), and `gain_std` (subsystems, hypotheses)."""
        self.explanations = own
        self._transitions, self._blocked = transitions(), blocked
        count, size, kinds = len(own.A), own.A.shape[1], (len(blocked), len(Explanation))
        self.mean, self.cov = np.zeros((count, size, *kinds)), np.zeros((count, size, size, *kinds))
        self._gains, self._scratch = np.arange(size)[own.gains], np.empty_like(self.cov)
        variance = np.square(gain_std)[:, None]
        self.cov[:, self._gains, self._gains] = (variance * ~blocked.T)[..., None]
        # The mean and the variance: (2, subsystems, gates, hypotheses).
        self._aside = np.array([0 * variance, variance]) * blocked.T
        self._events = np.repeat(own.events[:, :, :, None], len(blocked), axis=3)
        self._events[:, self._gains, self._gains] *= ~blocked.T[..., None]
        # Each hypothesis's log-likelihood, summed over its detectors, and each explanation's share of that.
        self.log_likelihood = np.zeros((count, len(blocked)))
        self.weights = np.tile(np.linalg.matrix_power(self._transitions, 200)[0], (count, len(blocked), 1))
        self.shares = np.zeros((count, detectors, *kinds))
        # The latest squared innovations, over what calm water allows: (subsystems, outputs, hypotheses).
        self.normalised_squares = np.zeros((count, own.C.shape[1], len(blocked)))
        self._rows = np.arange(count)

    def estimates(self, hypotheses: Ints) -> tuple[Floats, Floats]:
        """In some hypotheses of each subsystem: the states, and the weight of each explanation."""
        rows = self._rows[:, None]
        weights = self.weights[rows, hypotheses]
        means: Floats = (self.mean[rows, :, hypotheses] @ weights[..., None])[..., 0]
        means[..., self.explanations.gains] += self._aside[0][rows, :, hypotheses]
        return means, weights

    @property
    def gains_aside(self) -> Floats:
        """(subsystems, gates, hypotheses)"""
        return np.asarray(self._aside[0])

    def gain_variances(self, hypotheses: Ints) -> Floats:
        """(subsystems, gates), in one hypothesis of each."""
        calm = self.cov[..., Explanation.CALM][:, self._gains, self._gains]
        return np.asarray((calm + self._aside[1])[self._rows, :, hypotheses])

    def start(self, rows: Ints, means: Floats, covs: Floats) -> None:
        """Every hypothesis of these subsystems takes these states of their own, and keeps only its gains."""
        own, gains = self.explanations.own, self.explanations.gains
        cov = np.zeros_like(self.cov[rows])
        cov[:, own, own], cov[:, gains, gains] = covs[..., None, None], self.cov[rows, gains, gains]
        self.cov[rows], self.mean[rows, own] = cov, means[..., None, None]
        self.mean[rows, self.explanations.ramp] = 0.0

    def branch(
        self, rows: Ints, hypotheses: Ints, sources: Ints, log_likelihood: Floats, shares: Floats
    ) -> None:
        """Detectors leave the `sources` for these hypotheses, with this likelihood and these shares of it."""
        gains, blocked, weights = self._gains, self._blocked[hypotheses], self.weights[rows, sources]
        mean, cov = self.mean[rows, :, sources], self.cov[rows, :, :, sources]
        aside = self._aside[:, rows, :, sources].swapaxes(0, 1)
        moments = np.array([mean[:, gains], cov[:, gains, gains]]) + aside[..., None]
        kept = np.ones(mean.shape[:2])
        kept[:, gains] = ~blocked
        cov *= (kept[:, :, None] * kept[:, None])[..., None]
        mean[:, gains], cov[:, gains, gains] = moments * ~blocked[..., None]

        total = np.logaddexp(self.log_likelihood[rows, hypotheses], log_likelihood)
        share = np.exp(log_likelihood - total)[:, None]
        aside = ((moments * weights[:, None]).sum(axis=3) * blocked).swapaxes(0, 1)
        self._aside[:, rows, :, hypotheses] += share[..., None] * (
            aside - self._aside[:, rows, :, hypotheses]
        )
        added = share * weights
        weights = (1 - share) * self.weights[rows, hypotheses] + added + TINY
        new = (added / weights)[:, None]
        old = 1 - new
        gap = mean - self.mean[rows, :, hypotheses]
        self.mean[rows, :, hypotheses] = mean - old * gap
        cov += gap[:, :, None] * (old * gap)[:, None]
        self.cov[rows, :, :, hypotheses] = (
            old[:, None] * self.cov[rows, :, :, hypotheses] + new[:, None] * cov
        )
        self.shares[rows, :, hypotheses] = old * self.shares[rows, :, hypotheses] + new * shares[..., None]
        self.weights[rows, hypotheses], self.log_likelihood[rows, hypotheses] = weights, total

    def predict(self, effects: Floats, by_gains: Floats, noise: Floats, move_variance: Floats) -> None:
        """Over the own states: each hypothesis's `effects`, those of a unit error of each gain, and noise.

        `move_variance` is what each hypothesis adds to that of the level's rise.
        """
        own, (count, size, _, kinds), cov, scratch = (
            self.explanations,
            self.mean.shape,
            self.cov,
            self._scratch,
        )

        def mixed(values: Floats, out: Floats | None = None) -> Floats:
            flat = np.matmul(
                values.reshape(-1, kinds), self._transitions, None if out is None else out.reshape(-1, kinds)
            )
            return flat.reshape(values.shape)

        weights = self.weights[:, None] + TINY
        self.weights = mixed(weights)[:, 0]
        over = 1 / self.weights[:, None]
        self.shares *= weights
        self.shares = mixed(self.shares)
        self.shares *= over
        # About the hypothesis's mean, so that no large squares cancel.
        centre = np.einsum("psak,pak->psa", self.mean, weights[:, 0])[..., None]
        apart = self.mean - centre
        cov += np.multiply(apart[:, :, None], apart[:, None], scratch)
        cov *= weights[:, None]
        mixed(cov, scratch)
        scratch *= over[:, None]
        apart = mixed(apart * weights) * over
        scratch -= np.multiply(apart[:, :, None], apart[:, None], cov)

        A = own.A.copy()
        A[:, own.own, own.gains] = by_gains
        self.mean = (A @ (centre + apart).reshape(count, size, -1)).reshape(apart.shape)
        self.mean[:, own.own] += effects[..., None]
        np.matmul(A, scratch.reshape(count, size, -1), cov.reshape(count, size, -1))
        np.matmul(A[:, None], cov.reshape(count, size, size, -1), scratch.reshape(count, size, size, -1))
        np.add(scratch, self._events, cov)
        cov[:, own.own, own.own] += noise[..., None, None]
        moved = own.by_rise.shape[1]
        cov[:, :moved, :moved] += (own.by_rise[..., None] * move_variance[:, None, None])[..., None]

    def correct(self, readings: Floats, noise_ratio: Floats) -> Flags:
        """`readings` are (subsystems, outputs), NaN where missing. Returns the subsystems that are lost."""
        own, (count, size, hypotheses, kinds) = self.explanations, self.mean.shape
        fits, lost = np.log(self.weights + TINY) - self._log_chance_of_gains(), np.zeros(count, dtype=bool)
        for output, reading in enumerate(readings.T):
            row = own.C[:, output, None]
            cross = (row @ self.cov.reshape(count, size, -1)).reshape(self.mean.shape)
            variance = np.maximum(row @ cross.reshape(count, size, -1), 0.0).reshape(count, hypotheses, kinds)
            variance += own.sensor_var[:, output, None] * noise_ratio[:, None, None]
            innovation = (reading[:, None, None] - row @ self.mean.reshape(count, size, -1)).reshape(
                variance.shape
            )
            self.normalised_squares[:, output] = (innovation * self.weights).sum(axis=2) ** 2 / variance[
                ..., Explanation.CALM
            ]
            squares = innovation**2 / variance
            nearest = squares.min(axis=(1, 2))
            lost |= nearest > LARGEST_INNOVATION**2
            precision, cost = 1 / variance, squares + np.log(variance)
            if not (used := nearest <= LARGEST_INNOVATION**2).all():
                innovation[~used] = precision[~used] = cost[~used] = 0.0
            fits -= cost / 2
            gain = cross * precision[:, None]
            self.mean += gain * innovation[:, None]
            self.cov -= np.multiply(gain[:, :, None], cross[:, None], self._scratch)
        fits += self._log_chance_of_gains()
        best = fits.max(axis=2)
        self.weights = np.exp(fits - best[..., None])
        total = self.weights.sum(axis=2)
        self.weights /= total[..., None]
        self.log_likelihood += best + np.log(total)
        return lost

    def _log_chance_of_gains(self) -> Floats | float:
        """That all are over the least. It cuts that tail off their normal prior."""
        margins = 1 - tuning.LEAST_GAIN + self.mean[:, self.explanations.gains]
        variance = self.cov[:, self._gains, self._gains]
        if not (near := margins * np.abs(margins) < 9 * variance).any():
            return 0.0
        chances = np.zeros_like(margins)
        chances[near] = log_ndtr(margins[near] / np.sqrt(np.maximum(variance[near], TINY)))
        return np.asarray(chances.sum(axis=1))
