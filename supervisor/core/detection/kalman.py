"""Kalman filters that serve every mode at once.

Modes share their covariance, and the estimate is linear in the 0/1 vector `a` of blocked gates:
x(a) = columns @ [1, a]. So are the innovations, and their weighted sum of squares is
[1, a]' gram [1, a]. Arrays run over (subsystems, ..., slots), with one filter in each slot.
"""

from copy import copy

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.model import Stack

EVERY = slice(None)


class Filters:
    def __init__(self, stack: Stack, columns: Floats, cov: Floats, slots: int) -> None:
        self.stack = stack
        self.columns: Floats = np.repeat(columns[..., None], slots, axis=-1)
        self.cov: Floats = np.repeat(cov[..., None], slots, axis=-1)
        count, _, width = columns.shape
        self.gram = np.zeros((count, width, width, slots))
        self.readings = np.zeros((count, slots))
        # Column 0 takes every gate's input, and each other column takes one gate's away again.
        self._drive = np.hstack([np.ones((width - 1, 1)), -np.eye(width - 1)])

    def copy(self) -> "Filters":
        twin = copy(self)
        twin.columns, twin.cov = self.columns.copy(), self.cov.copy()
        twin.gram, twin.readings = self.gram.copy(), self.readings.copy()
        return twin

    def innovation(self, output: int, reading: Floats, slots: slice = EVERY) -> tuple[Floats, Floats, Floats]:
        """For one output: the innovation's columns, its variance, and its covariance with the state."""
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
            self.readings += used[:, output]

    def predict(self, inputs: Floats, doubt: Floats | None) -> None:
        """Advance one sample. `doubt` is the variance of each input, where some are not known."""
        stack = self.stack
        count, states = stack.A.shape[:2]
        self.columns = (stack.A @ self.columns.reshape(count, states, -1)).reshape(self.columns.shape)
        self.columns += ((stack.B * inputs[:, None]) @ self._drive)[..., None]
        noise = stack.process_cov
        if doubt is not None:
            noise = noise + (stack.B * doubt[:, None]) @ stack.B.transpose(0, 2, 1)
        cov = stack.A[:, None] @ (stack.A @ self.cov.reshape(count, states, -1)).reshape(self.cov.shape)
        # Rounding leaves a trace of asymmetry, which an unstable plant would amplify.
        self.cov = (cov + cov.transpose(0, 2, 1, 3)) / 2 + noise[..., None]
