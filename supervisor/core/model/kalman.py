"""Kalman filters that serve every mode at once.

Modes share their covariance, and the estimate is linear in the 0/1 vector `a` of blocked gates:
x(a) = columns @ [1, a]. So are the innovations, and their weighted sum of squares is
[1, a]' gram [1, a]. Arrays run over (subsystems, ..., slots), with one filter in each slot.
"""

from copy import copy

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.model import Stack
from supervisor.core.model.forcing import Forcing

EVERY = slice(None)
# A gate can be cut off or come back at any moment, however sure the last detector was.
LEAST_MODE_VARIANCE = 0.1
LOST_LEVEL_VARIANCE_RATIO = 1e4


class Filters:
    def __init__(self, stack: Stack, columns: Floats, cov: Floats, slots: int) -> None:
        self.stack = stack
        self.columns: Floats = np.repeat(columns[..., None], slots, axis=-1)
        self.cov: Floats = np.repeat(cov[..., None], slots, axis=-1)
        count, _, width = columns.shape
        self.gram = np.zeros((count, width, width, slots))

    def copy(self) -> "Filters":
        twin = copy(self)
        twin.columns, twin.cov = self.columns.copy(), self.cov.copy()
        twin.gram = self.gram.copy()
        return twin

    def innovation(self, output: int, reading: Floats, slots: slice = EVERY) -> tuple[Floats, Floats, Floats]:
        """For one output: all the innovation's columns, its variance, and its covariance with the state."""
        count, states, width, _ = self.columns.shape
        row = self.stack.C[:, output, None]
        innovation = -(row @ self.columns[..., slots].reshape(count, states, -1)).reshape(count, width, -1)
        innovation[:, 0] += reading[:, None]
        cross = (row @ self.cov[..., slots].reshape(count, states, -1)).reshape(count, states, -1)
        return innovation, (row @ cross)[:, 0] + self.stack.sensor_var[:, output, None], cross

    def correct(self, readings: Floats, used: Flags) -> None:
        """Take `readings` (subsystems, outputs) wherever `used` (subsystems, outputs, slots or 1) says."""
        for output in range(readings.shape[1]):
            innovation, variance, cross = self.innovation(output, readings[:, output])
            precision = (used[:, output] / variance)[:, None]
            weighted = (innovation * precision)[:, None]
            self.gram += innovation[:, :, None] * weighted
            self.columns += cross[:, :, None] * weighted
            self.cov -= cross[:, :, None] * (cross * precision)[:, None]

    def predict(self, forcing: Forcing) -> None:
        """Advance one sample."""
        A, columns = self.stack.A, self.columns
        count, states = A.shape[:2]
        self.columns = (A @ columns.reshape(count, states, -1)).reshape(columns.shape)
        self.columns += forcing.effects[..., None]
        cov = A[:, None] @ (A @ self.cov.reshape(count, states, -1)).reshape(self.cov.shape)
        # Rounding leaves a trace of asymmetry, which an unstable plant would amplify.
        self.cov = (cov + cov.transpose(0, 2, 1, 3)) / 2 + forcing.noise[..., None]


def in_mode(columns: Floats, blocked: Flags) -> Floats:
    """(..., subsystems, states), for the `blocked` gates (subsystems, gates)."""
    states: Floats = columns[..., 0] + (columns[..., 1:] * blocked[:, None]).sum(axis=-1)
    return states


def gap_covariance(stack: Stack) -> Floats:
    return LOST_LEVEL_VARIANCE_RATIO * (stack.initial_cov + stack.process_cov)


def mixed_estimate(columns: Floats, cov: Floats, probability: Floats) -> tuple[Floats, Floats]:
    """The mean and covariance over modes, for gates blocked with `probability` (subsystems, gates)."""
    signatures = columns[..., 1:]
    variance = np.maximum(probability * (1 - probability), LEAST_MODE_VARIANCE)
    mean = columns[..., 0] + (signatures @ probability[..., None])[..., 0]
    return mean, cov + (signatures * variance[:, None]) @ signatures.transpose(0, 2, 1)
