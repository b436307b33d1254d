"""Keeps feedback inside a general plant's constraints Gx x + Gu u <= g."""

import numpy as np
import osqp
from scipy import sparse

from supervisor.arrays import Flags, Floats
from supervisor.site import System

# A row that cannot be met is broken as little as possible.
SLACK_COST = 1e4


class Guard:
    """Rows with an input bind this sample's command. Rows without one bind the state that it leads to."""

    def __init__(self, system: System, A: Floats, B: Floats) -> None:
        self._limit = np.array(system.g)
        by_state = np.zeros((self._limit.size, len(A)))
        if system.Gx is not None:
            by_state[:, : len(system.A)] = system.Gx
        by_input = np.zeros((self._limit.size, B.shape[1])) if system.Gu is None else np.array(system.Gu)
        direct = by_input.any(axis=1, keepdims=True)
        self._by_state = np.where(direct, by_state, by_state @ A)
        self._by_input = np.where(direct, by_input, 0.0)
        self._by_effect = np.where(direct, 0.0, by_state @ B)

    def nearest(self, inputs: Floats, state: Floats, obeying: Flags, low: Floats, high: Floats) -> Floats:
        rows = self._by_input + self._by_effect * obeying
        size = np.linalg.norm(rows, axis=1)
        room = (self._limit - self._by_state @ state)[size > 0] / size[size > 0]
        rows = rows[size > 0] / size[size > 0, None]
        if (rows @ inputs <= room + 1e-9).all():
            return inputs
        gates, count = inputs.size, room.size
        solver = osqp.OSQP()
        solver.setup(
            sparse.csc_matrix(np.diag(np.append(np.ones(gates), np.zeros(count)))),
            np.append(-inputs, np.full(count, SLACK_COST)),
            sparse.csc_matrix(np.vstack([np.hstack([rows, -np.eye(count)]), np.eye(gates + count)])),
            np.concatenate([np.full(count, -np.inf), low, np.zeros(count)]),
            np.concatenate([room, high, np.full(count, np.inf)]),
            verbose=False,
            eps_abs=1e-9,
            eps_rel=1e-11,
            max_iter=20_000,
            adaptive_rho_interval=25,
        )
        nearest: Floats = solver.solve(raise_error=False).x[:gates]
        return nearest
