"""How subsystems respond over one window.

The planner's unknowns are the moves: each gate's inputs less what it passes when blocked, which is
nothing under `closed` and its previous input under `hold`. A blocked gate's moves then count as zero.
"""

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.model import Model, Stack
from supervisor.core.types.plan import PlanRequest


class Response:
    """The means and covariances of a stack's readings. Rows run over steps 0..N, then over sensors."""

    def __init__(self, model: Model, stack: Stack, request: PlanRequest, held: Floats) -> None:
        self.stack, self._window, self._held = stack, model.window, held[stack.gates]
        self._mean, self._initial_cov = stack.initial_mean.copy(), stack.initial_cov.copy()
        for row, member in enumerate(stack.members):
            states = len(request.means[member])
            self._mean[row, :states] = request.means[member]
            self._initial_cov[row, :states, :states] = request.covariances[member]
        self._powers = _powers(stack.A, model.window + 1)
        self.unmoved, self.effect = self.observe(stack.C)

    def observe(self, outputs: Floats) -> tuple[Floats, Floats]:
        """`outputs @ E[x]` with no moves (subsystems, rows), and per move (subsystems, rows, gates, N)."""
        count, steps, gates = len(outputs), self._window + 1, self._held.shape[1]
        seen = outputs[:, None] @ self._powers
        impulse = seen @ self.stack.B[:, None]
        impulse[:, -1] = 0.0
        # An input that has not happened yet takes the last entry, which is zero.
        age = np.maximum(np.arange(steps)[:, None] - 1 - np.arange(self._window), -1)
        effect = impulse[:, age].transpose(0, 1, 3, 4, 2).reshape(count, -1, gates, self._window)
        free = (seen @ self._mean[:, None, :, None]).reshape(count, -1)
        return free + np.einsum("srgk,sg->sr", effect, self._held), effect

    def settled_effect(self) -> Floats:
        """(subsystems, sensors, gates): what one move has done to the readings long after the window."""
        stack = self.stack
        return np.asarray(stack.C @ np.linalg.matrix_power(stack.A, 2**10) @ stack.B)

    def covariance(self) -> Floats:
        """H, (subsystems, rows, rows)."""
        stack, powers = self.stack, self._powers
        states = powers @ self._initial_cov[:, None] @ powers.mT
        states[:, 1:] += np.cumsum(powers @ stack.process_cov[:, None] @ powers.mT, axis=1)[:, :-1]
        count, steps, sensors = len(powers), self._window + 1, stack.C.shape[1]
        seen, shared = stack.C[:, None] @ powers, states @ stack.C.mT[:, None]
        blocks = np.empty((count, steps, steps, sensors, sensors))
        later, earlier = np.nonzero(np.tri(steps))
        blocks[:, later, earlier] = seen[:, later - earlier] @ shared[:, earlier]
        blocks[:, earlier, later] = blocks[:, later, earlier].mT
        covariance = blocks.swapaxes(2, 3).reshape(count, steps * sensors, -1)
        diagonal = np.arange(steps * sensors)
        covariance[:, diagonal, diagonal] += np.tile(stack.sensor_var, steps)
        return covariance

    def information(self, covariance: Floats) -> Floats:
        """T' H^-1 T, (subsystems, gates * N, gates * N), allowing for what a detector does not know."""
        stack = self.stack
        seen = (stack.C[:, None] @ self._powers).reshape(*self.unmoved.shape, -1)
        root = np.linalg.cholesky(covariance + seen @ stack.unknown_cov @ seen.mT)
        whitened = np.linalg.solve(root, self.effect.reshape(*self.unmoved.shape, -1))
        return np.asarray(whitened.mT @ whitened)


def _powers(matrices: Floats, count: int) -> Floats:
    """(subsystems, count, states, states): the powers from 0 up, by doubling."""
    powers = np.broadcast_to(np.eye(matrices.shape[1]), matrices.shape)[:, None]
    while powers.shape[1] < count:
        powers = np.concatenate([powers, powers @ (powers[:, -1] @ matrices)[:, None]], axis=1)
    return powers[:, :count]
