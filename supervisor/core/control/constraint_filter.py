"""Keeps feedback inside a general plant's constraints Gx x + Gu u <= g."""

import numpy as np
import osqp
from scipy import sparse

from supervisor.arrays import Flags, Floats
from supervisor.site import System

# A row that cannot be met is broken as little as possible.
SLACK_COST = 1e4


class ConstraintFilter:
    """Rows with an input bind this sample's command. The others bind the states that holding it leads to."""

    def __init__(self, system: System, A: Floats, B: Floats) -> None:
        limit = np.array(system.g)
        by_state = np.zeros((limit.size, len(A)))
        if system.Gx is not None:
            by_state[:, : len(system.A)] = system.Gx
        by_input = np.zeros((limit.size, B.shape[1])) if system.Gu is None else np.array(system.Gu)
        direct = np.abs(by_input).sum(axis=1) > 0
        blocks = [(limit[direct], by_state[direct], by_input[direct], 0 * by_input[direct])]
        ahead, effect = by_state[~direct], by_input[~direct]
        # An input reaches every state that it can reach within as many samples as there are states.
        for _ in system.A:
            ahead, effect = ahead @ A, effect + ahead @ B
            blocks.append((limit[~direct], ahead, 0 * effect, effect))
        self._limit, self._by_state, self._by_input, self._by_effect = map(
            np.concatenate, zip(*blocks, strict=True)
        )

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
