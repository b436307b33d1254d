"""Limits that hold in every mode: level limits, and the general form's Gx E[x] + Gu u <= g.

There is a row for each limit, step and mode of a subsystem's own gates. Few ever bind, so rows are
known by a key and only become a matrix once a plan breaks them.
"""

from dataclasses import dataclass

import numpy as np

from supervisor.arrays import Flags, Floats, Ints
from supervisor.core.graph import assignments
from supervisor.core.model import Model
from supervisor.core.paper.window.matrices import Matrix
from supervisor.core.paper.window.modes import local_probabilities
from supervisor.core.paper.window.objectives import Objectives
from supervisor.core.paper.window.response import Response

# A subsystem's modes are ranked by probability. Those past the last rank give way together.
MOST_PROBABLE, LAST_RANK = 1, 8
NAMED_BREACHES = 3


@dataclass(frozen=True)
class _Rows:
    """A stack's limits: sum over gates of (works * effect + direct) @ moves <= room."""

    gates: Ints  # (subsystems, gates)
    sensors: Ints
    works: Floats  # (modes, gates)
    effect: Floats  # (subsystems, rows, gates, N)
    direct: Floats  # (rows, gates, N)
    room: Floats  # (subsystems, rows)
    limit: Ints  # (rows,): upper levels, then lower levels, then the rows of g
    rank: Ints  # (subsystems, modes, rows): 0 for a limit on inputs alone, then by the mode's probability


class Levels:
    def __init__(self, model: Model, objectives: Objectives) -> None:
        self._model, self._objectives = model, objectives
        self._stacks = [_stack_rows(model, objectives, response) for response in objectives.responses]
        self._offsets = np.cumsum([0, *(rows.rank.size for rows in self._stacks)])
        # By key: the order in which rows give way, and how far each has.
        self.rank = np.concatenate([rows.rank.ravel() for rows in self._stacks])
        self.allowance = np.zeros(self.rank.size)

    def excess(self, moves: Floats) -> Floats:
        """(keys, batch): how far each row is past its limit and allowance."""
        by_gate = moves.reshape(self._objectives.gates, self._model.window, -1)
        parts = []
        for rows in self._stacks:
            own = by_gate[rows.gates]
            each = (rows.effect.swapaxes(1, 2) @ own).reshape(*rows.gates.shape, -1)
            common = (rows.direct.swapaxes(0, 1) @ own).sum(axis=1) - rows.room[..., None]
            parts.append((rows.works @ each + common.reshape(len(own), 1, -1)).reshape(-1, moves.shape[1]))
        return np.concatenate(parts) - self.allowance[:, None]

    def worst_modes(self, excess: Floats, tolerance: float) -> Ints:
        """The key of the worst mode, for each limit and step that is broken."""
        keys = []
        for rows, offset in zip(self._stacks, self._offsets, strict=False):
            own = excess[offset : offset + rows.rank.size].reshape(rows.rank.shape)
            subsystem, row = np.nonzero(own.max(axis=1) > tolerance)
            mode = own[subsystem, :, row].argmax(axis=1)
            keys.append(offset + np.ravel_multi_index((subsystem, mode, row), own.shape))
        return np.concatenate(keys)

    def at_any_step(self, marked: Flags) -> Flags:
        """By key: whether the same limit is marked in the same mode, at whatever step."""
        parts = np.split(marked, self._offsets[1:-1])
        spread = [
            part.reshape(rows.rank.shape) @ (rows.limit[:, None] == rows.limit)
            for rows, part in zip(self._stacks, parts, strict=True)
        ]
        return np.concatenate([part.ravel() for part in spread])

    def matrix(self, keys: Ints) -> tuple[Matrix, Floats]:
        """G and g of G @ moves <= g, for sorted keys."""
        objectives, window = self._objectives, self._model.window
        blocks, bounds = [], []
        by_stack = np.split(keys, np.searchsorted(keys, self._offsets[1:-1]))
        for rows, offset, own in zip(self._stacks, self._offsets, by_stack, strict=False):
            subsystem, mode, row = np.unravel_index(own - offset, rows.rank.shape)
            values = rows.effect[subsystem, row] * rows.works[mode, :, None] + rows.direct[row]
            columns = rows.gates[subsystem, :, None] * window + np.arange(window)
            places, shape = np.arange(own.size)[:, None, None], (own.size, objectives.size)
            blocks.append(objectives.algebra.assemble(values, places, columns, shape))
            bounds.append(rows.room[subsystem, row] + self.allowance[own])
        return objectives.algebra.stack(blocks), np.concatenate(bounds)

    def breaches(self, moves: Floats, tolerance: float) -> str:
        """A sentence on the limits as the site gives them that `moves` breaks, or nothing."""
        excess = self.excess(moves[:, None])[:, 0] + self.allowance
        keys = np.flatnonzero(excess > tolerance)
        found: dict[tuple[str, str], float] = {}
        for key in keys[np.lexsort((-excess[keys], self.rank[keys]))]:
            found.setdefault(self._name(key), excess[key])
        named = [f"{limit} by up to {size:.3g} {mode}" for (limit, mode), size in found.items()]
        more = f"; and {len(named) - NAMED_BREACHES} more" if len(named) > NAMED_BREACHES else ""
        return (
            f"Limits that cannot hold gave way: {'; '.join(named[:NAMED_BREACHES])}{more}." if named else ""
        )

    def _name(self, key: int) -> tuple[str, str]:
        stack = int(np.searchsorted(self._offsets, key, side="right")) - 1
        rows, model = self._stacks[stack], self._model
        subsystem, mode, row = np.unravel_index(key - self._offsets[stack], rows.rank.shape)
        sensors = rows.sensors[subsystem]
        side, sensor = divmod(rows.limit[row], sensors.size)
        limit = f"row {rows.limit[row] - 2 * sensors.size + 1} of system.g"
        if side < 2:
            limit = f"{model.sensor_names[sensors[sensor]]}'s {('max', 'min')[side]}_level_m"
        blocked = [model.gate_names[gate] for gate in np.sort(rows.gates[subsystem, rows.works[mode] == 0])]
        return limit, f"with {' and '.join(blocked) or 'no gate'} blocked"


def _stack_rows(model: Model, objectives: Objectives, response: Response) -> _Rows:
    stack, system, window = response.stack, model.site.system, model.window
    gates, steps = stack.gates.shape[1], window + 1
    Gx = np.hstack([stack.C, -stack.C])
    g = np.hstack([model.highest_levels[stack.sensors], -model.lowest_levels[stack.sensors]])
    Gu = np.zeros((g.shape[1], gates))
    if system and system.g:
        own = np.zeros((1, len(system.g), Gx.shape[2]))
        own[0, :, : len(system.A)] = system.Gx or 0.0
        Gx, g = np.hstack([Gx, own]), np.hstack([g, [system.g]])
        Gu = np.vstack([Gu, system.Gu or np.zeros((len(system.g), gates))])
    given = np.isfinite(g).any(axis=0)
    step, limit = np.nonzero([*[given] * window, given & ~Gu.any(axis=1)])
    unmoved, effect = (part[:, step * g.shape[1] + limit] for part in response.observe(Gx))
    direct = Gu[limit, :, None] * np.eye(steps, window)[step, None, :]
    room = g[:, limit] - unmoved - objectives.held[stack.gates] @ Gu[limit].T

    # Between modes of equal probability, the one with fewer blocked gates ranks first.
    modes = assignments(gates)
    probability = local_probabilities(objectives.prior, stack.gates).round(12) - 1e-14 * modes.sum(axis=1)
    rank = np.minimum(np.argsort(np.argsort(-probability, kind="stable")) + MOST_PROBABLE, LAST_RANK)
    ranks = np.where(np.count_nonzero(Gx[:, None, limit], axis=3), rank[:, :, None], 0)
    return _Rows(stack.gates, stack.sensors, (1 - modes).astype(float), effect, direct, room, limit, ranks)
