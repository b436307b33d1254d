"""Student's t filters (Roth, Özkan and Gustafsson, 2013) for one stack of levels, one for each hypothesis.

The first hypothesis is the belief. Each of the others is one detector's, for one of the level's gates.
Arrays are (levels, hypotheses, ...). States are less what steady flows leave in them, so only changes act.
"""

from typing import NamedTuple

import numpy as np

from supervisor.arrays import Flags, Floats, Ints, clamp
from supervisor.core.model import Stack
from supervisor.core.passive import tuning

BELIEF = 0
# The last state is the share by which all of a level's gains are off.
GAIN = -1


class Prediction(NamedTuple):
    mean: Floats
    cov: Floats
    # Of the next reading.
    variance: Floats

    @property
    def levels(self) -> Floats:
        return self.mean[..., 0]


class Filters:
    def __init__(self, stack: Stack, detectors: int, sample_time_s: float) -> None:
        self.stack, self._detectors, (count, states, gates) = stack, detectors, stack.B.shape
        hypotheses = 1 + gates * detectors
        self._mean = np.zeros((count, hypotheses, states + 1))
        self._unknown_cov = _padded(stack.initial_cov + stack.unknown_cov)
        self._unknown_cov[:, GAIN, GAIN] = stack.gain_std**2
        self._cov = np.repeat(self._unknown_cov[:, None], hypotheses, axis=1)
        # The log-likelihood over the belief's; and the latest predicted levels, oldest first.
        self._log_ratio = np.zeros((count, hypotheses))
        self.predicted = np.full((count, hypotheses, detectors), np.nan)
        # Over levels: the variance of the noise, over the site's.
        self.noise_ratio = np.ones(count)
        hours = sample_time_s / 3600
        self._pace = min(hours / tuning.NOISE_HOURS, 1 / tuning.DEGREES)
        by_noise, by_jumps = tuning.DRIFT_SHARES
        drift = stack.offtake * np.hypot(
            by_noise * stack.noise, by_jumps * hours**0.5 * stack.offtake_step[:, None]
        )
        self._process_cov = _padded(stack.calm_cov + drift[:, :, None] * drift[:, None])
        self._A = np.repeat(_padded(stack.A)[:, None], hypotheses, axis=1)
        self._A[..., GAIN, GAIN] = kept = np.exp(-hours / tuning.GAIN_HOURS)
        self._gain_drift = (1 - kept**2) * stack.gain_std[:, None] ** 2
        self._columns = np.arange(gates)

    @property
    def levels(self) -> Floats:
        """As believed."""
        return self._mean[:, BELIEF, 0]

    @property
    def evidence(self) -> Floats:
        """(links, detectors): the log-likelihood over the belief's."""
        return self._log_ratio[:, 1:].reshape(-1, self._detectors)

    def hypothesis(self, column: Ints | int, detector: Ints | int) -> Ints:
        return np.asarray(1 + column * self._detectors + detector)

    def by_hypothesis(self, believed: Floats, doubted: Floats) -> Floats:
        """(levels, hypotheses, gates), from a value for each gate, and for each detector and gate."""
        gates = self.stack.gates
        values = np.repeat(believed[gates][:, None], self._mean.shape[1], axis=1)
        for column in self._columns.tolist():
            first = 1 + column * self._detectors
            values[:, first : first + self._detectors, column] = doubted.T[gates[:, column]]
        return values

    def start(self, detector: int, earlier: int, hands_on: Flags) -> None:
        """This detector starts from the belief. For some gates, it first `hands_on` to the `earlier` one."""
        new, old = self.hypothesis(self._columns, detector), self.hypothesis(self._columns, earlier)
        rows, columns = hands_on[self.stack.gates].nonzero()
        for values in self._arrays:
            values[rows, old[columns]] = values[rows, new[columns]]
            values[:, new] = values[:, BELIEF, None]

    def adopt(self, row: int, hypothesis: int) -> None:
        """It becomes this level's belief, and every detector there starts from it."""
        for values in self._arrays:
            values[row] = values[row, hypothesis]
        self._log_ratio[row] = 0.0

    def restart(self, where: Flags, readings: Floats) -> None:
        """These levels are found anew from these readings. The evidence so far stands."""
        self._mean[where] = 0.0
        self._mean[where, :, 0] = readings[where, None]
        self._cov[where] = self._unknown_cov[where, None]

    def predict(self, by_unit: Floats, changes: Floats, by_orders: Floats, doubt: Floats) -> Prediction:
        """`by_unit` and `by_orders` are as in `Changes`. `doubt` (levels, gates) is the inputs' variance."""
        stack, ratio = self.stack, self.noise_ratio[:, None, None]
        effects = self._A[..., :GAIN, GAIN] = changes @ by_unit.mT
        mean = (self._A @ self._mean[..., None])[..., 0]
        mean[..., :GAIN] += effects + by_orders[:, None]
        cov = self._A @ self._cov @ self._A.mT + (self._process_cov * ratio)[:, None]
        cov[..., GAIN, GAIN] += self._gain_drift
        # A gate may have moved at any time in the sample; the level may step by more or less than it should;
        # and a command may be unknown.
        errors = stack.move_error[:, None, None] * changes
        step_error = np.abs(errors * stack.first_gains[:, None]).sum(axis=2, keepdims=True)
        directions = np.concatenate([stack.B, stack.level_step[..., None], by_unit], axis=2)[:, None]
        variances = np.concatenate(
            [errors**2, step_error**2, np.broadcast_to(doubt[:, None], errors.shape)], axis=2
        )
        cov[..., :GAIN, :GAIN] += (directions * variances[:, :, None]) @ directions.mT
        return Prediction(mean, cov, cov[..., 0, 0] + stack.sensor_var * ratio[:, 0])

    def correct(self, prediction: Prediction, readings: Floats, counted: Flags) -> None:
        """`readings` are NaN where there is none to use. Only the `counted` ones are evidence."""
        (mean, cov, variance), used, degrees = prediction, ~np.isnan(readings)[:, None], tuning.DEGREES
        innovation = np.where(used, readings[:, None] - prediction.levels, 0.0)
        squares, gain = innovation**2 / variance, cov[..., 0] * (used / variance)[..., None]
        self._mean = mean + gain * innovation[..., None]
        self._mean[..., GAIN] = clamp(
            self._mean[..., GAIN], 1 / tuning.GAIN_FACTOR - 1, tuning.GAIN_FACTOR - 1
        )
        cov = cov - gain[..., None] * cov[..., None, 0, :]
        # A surprise leaves the state in more doubt, so that a jump of the offtake is soon taken in.
        widening = np.maximum((degrees + squares) / (degrees + 1), 1.0)
        self._cov = (cov + cov.mT) / 2
        self._cov[..., :GAIN, :GAIN] *= widening[..., None, None]
        self.predicted = np.concatenate([self.predicted[..., 1:], prediction.levels[..., None]], axis=2)

        fit = -((degrees + 1) * np.log1p(squares / degrees) + np.log(variance)) / 2
        counted = counted & used[:, 0]
        self._log_ratio += (fit - fit[:, BELIEF, None]) * counted[:, None]
        excess = (degrees + 1) * squares[:, BELIEF] / (degrees + squares[:, BELIEF]) - 1
        self.noise_ratio = np.maximum(
            self.noise_ratio * (1 + self._pace * excess * counted), tuning.LEAST_NOISE_RATIO
        )

    @property
    def _arrays(self) -> tuple[Floats, ...]:
        return self._mean, self._cov, self._log_ratio, self.predicted


def _padded(matrices: Floats) -> Floats:
    return np.pad(matrices, ((0, 0), (0, 1), (0, 1)))
