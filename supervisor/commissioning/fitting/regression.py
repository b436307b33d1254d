"""One level's storage and steps, which are linear in its gates' inputs, for given waves, noise and settling.

The site's keys are a Gaussian prior. So whatever a record does not show stays near its first guess, and keeps
its doubt. Each input is in units of its first guess: a storage of 1 is the site's own.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from supervisor.arrays import Floats
from supervisor.commissioning.fitting.data import LOOSE, PoolData
from supervisor.commissioning.fitting.likelihood import Smoother, Variances
from supervisor.commissioning.fitting.search import Candidate
from supervisor.site.plant import MAX_LAG_SAMPLES

# A level may step until so many samples after the water has arrived, each time by about half as much.
LATER_STEPS = 2
# Priors, as shares: of the storage; of a gate's own, if it has an alpha; of twin gates' steps.
STORAGE_SPREAD, OWN_SPREAD, TWIN_SPREAD = 0.7, 0.3, 0.15
# What must hold exactly is held to this share.
EXACT = 1e-4
# An error beyond so many standard deviations counts as if it were no larger.
ROBUST_SIGMAS = 3.0
ROBUST_ROUNDS = 3


@dataclass(frozen=True)
class FirstGuess:
    """Over one level's gates."""

    # The rise in one sample for a unit of input, and how that is spread over the samples.
    gains: Floats
    shares: list[Floats]
    # Whether that follows from the pool's area, and not from an alpha.
    by_area: list[bool]


@dataclass(frozen=True)
class Shape:
    """What the fit is not linear in."""

    candidate: Candidate
    settling_share: float
    # The prior's standard deviation for a step.
    step_spread: float
    move_error: float


class Solution(NamedTuple):
    # Each gate's storage, and then the steps of each in turn.
    values: Floats
    cov: Floats
    # Minus twice the log of the marginal likelihood.
    score: float


class Regression:
    def __init__(self, data: PoolData, guess: FirstGuess, echoes: Floats, deadband_m: float) -> None:
        """The `echoes` are taken out of each input in its own sample, as in two-stage least squares.

        A reading that repeats may be off by `deadband_m`.
        """
        is_held = np.diff(data.levels, prepend=np.nan) == 0
        self._hold_variance = is_held * (deadband_m / data.level_unit_m) ** 2
        self.data, self._guess, self.gates = data, guess, guess.gains.size
        lags = [min(len(shares) + LATER_STEPS, MAX_LAG_SAMPLES) for shares in guess.shares]
        self.step_owner = np.repeat(range(self.gates), lags)
        inputs = data.inputs * data.input_units * guess.gains / data.level_unit_m
        moves = np.diff(inputs, axis=0, prepend=inputs[:1])
        earlier = [data.past(own, count) for own, count in zip(moves.T, lags, strict=True)]
        echoes = echoes * guess.gains / data.level_unit_m
        self._moves = moves - echoes
        stored = [
            np.convolve(np.pad(own, (len(shares) - 1, 0), "edge"), shares, "valid") - shares[0] * echo
            for own, shares, echo in zip(inputs.T, guess.shares, echoes.T, strict=True)
        ]
        steps = [
            np.column_stack([now, past[:, :-1]]) for now, past in zip(self._moves.T, earlier, strict=True)
        ]
        self._columns = np.column_stack([*stored, *steps])
        self._mean = np.append(np.ones(self.gates), np.zeros(self.step_owner.size))
        own = np.where(guess.by_area, EXACT, OWN_SPREAD)
        self._storage_cov, self._step_cov = STORAGE_SPREAD**2 + np.diag(own**2), self._step_prior(lags)
        # The size of each sample's moves, as a rise; and what its three errors' variances are multiplied by.
        self._effects, self._inflation = np.abs(self._moves).sum(axis=1), np.ones((3, len(moves)))
        self.offtakes = np.zeros(len(moves))

    def _step_prior(self, lags: list[int]) -> Floats:
        """Gates side by side have about the same steps, so one that never moved alone takes the other's."""
        guess, owner, lag = self._guess, self.step_owner, np.concatenate([np.arange(count) for count in lags])
        places = [(gain > 0, shares.tolist()) for gain, shares in zip(guess.gains, guess.shares, strict=True)]
        side_by_side = np.array([[one == other for other in places] for one in places])[np.ix_(owner, owner)]
        arrival = np.array([len(shares) - 1 for shares in guess.shares])[owner]
        sizes = 0.5 ** np.maximum(lag - arrival, 0)
        alike = side_by_side + TWIN_SPREAD**2 * (owner[:, None] == owner)
        return np.asarray(alike * (lag[:, None] == lag) * sizes**2)

    def hold_storage(self, storage: Floats) -> None:
        self._mean[: self.gates], self._storage_cov = storage, np.diag(np.square(EXACT * storage))

    def solve(self, shape: Shape) -> Solution:
        smoother, columns = self._smoother(shape), self._scaled_columns(shape)
        left = smoother.demand(self.data.levels, self.data.given) - columns @ self._mean
        gram = smoother.gram(np.column_stack([columns, left]))
        root = np.linalg.cholesky(block_diag(self._storage_cov, shape.step_spread**2 * self._step_cov))
        factor = cho_factor(np.eye(len(root)) + root.T @ gram[:-1, :-1] @ root)
        cov = root @ cho_solve(factor, root.T)
        change = cov @ gram[:-1, -1]
        determinants = smoother.log_determinant + 2 * np.log(factor[0].diagonal()).sum()
        return Solution(self._mean + change, cov, float(gram[-1, -1] - change @ gram[:-1, -1] + determinants))

    def reweigh(self, shape: Shape) -> None:
        """Wild readings, leaps of the level, jumps of the offtake and large moves all lose weight."""
        values = self.solve(shape).values
        largest = [max(own.max(), 0.0) for own in self.steps(values)]
        self._effects = np.abs(self._moves * (np.abs(values[: self.gates]) + largest)).sum(axis=1)
        for _ in range(ROBUST_ROUNDS):
            smoother, drive = self._smoother(shape), self._scaled_columns(shape) @ self.solve(shape).values
            sensor, process, self.offtakes = smoother.explain(
                smoother.demand(self.data.levels, self.data.given) - drive
            )
            errors = np.array([sensor, process, np.diff(self.offtakes, prepend=self.offtakes[0])])
            sizes = np.abs(errors) / np.sqrt(self._variances(shape))
            # The 80th percentile of |x| is 1.28 standard deviations, whatever the outliers do.
            spreads = np.quantile(sizes[:, self.data.present], 0.8, axis=1, keepdims=True) / 1.28 + 1e-9
            self._inflation = np.clip(np.square(sizes / (ROBUST_SIGMAS * spreads)), 1.0, LOOSE)

    def steps(self, values: Floats) -> list[Floats]:
        return [values[self.gates :][self.step_owner == gate] for gate in range(self.gates)]

    def rise(self, shape: Shape, gate: int) -> Floats:
        """The weights of the values in the level's rise once this gate's step is over, with no waves."""
        steps, weights = self.step_owner == gate, np.zeros(self._mean.size)
        arrived = np.cumsum(np.pad(self._guess.shares[gate], (0, int(steps.sum()))))[: int(steps.sum())]
        weights[gate] = (1 - shape.candidate.waves.sum()) * arrived.sum()
        weights[self.gates :] = steps
        return np.asarray(weights / arrived.sum())

    def _variances(self, shape: Shape) -> Floats:
        own = self.data.variances(*shape.candidate.noise)
        # Across a long gap, a level with no bound at all would leave the equations too ill-conditioned.
        sensor = np.minimum(own.sensor, LOOSE) + self._hold_variance
        return np.array([sensor, own.process + np.square(shape.move_error * self._effects), own.walk])

    def _smoother(self, shape: Shape) -> Smoother:
        variances = Variances(*self._variances(shape) * self._inflation)
        return Smoother(shape.candidate.waves, variances, shape.settling_share)

    def _scaled_columns(self, shape: Shape) -> Floats:
        is_storage = np.arange(self._mean.size) < self.gates
        return self._columns * np.where(is_storage, 1 - shape.candidate.waves.sum(), 1.0)
