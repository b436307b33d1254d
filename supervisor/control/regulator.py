"""Model-predictive feedback that holds the levels, solved anew at every sample.

It weighs level errors against gate moves, not against gate positions, so a steady offtake leaves no
steady error. It has no integrator of its own and knows every limit, so nothing winds up. Inputs are
constant over blocks that double in length: a long horizon then takes few variables.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from supervisor.arrays import Flags, Floats, Ints
from supervisor.control.box_qp import BoxQP
from supervisor.model import Model, Stack

SHORTEST_HORIZON = 64
# Water must have time to travel the channel, and the slowest mode of a chain spans all its pools.
HORIZON_PER_SUBSYSTEM = 2
LONGEST_HORIZON = 512
GREATEST_GROWTH = 1e3
# Relative to a gate's effect on its levels: the cost of leaving a delivery's order, and any other nominal.
DELIVERY_WEIGHT = 40.0
NOMINAL_WEIGHT = 1e-4
# Gates whose model is in doubt respond this many times more slowly.
CAUTION = 4.0


@dataclass(frozen=True)
class _Response:
    """One stack's part of the cost. Its gradient is `by_state @ x - by_reference @ r` at zero input."""

    variables: Ints  # (subsystems, gates * blocks)
    hessian: Floats
    by_state: Floats
    by_reference: Floats
    effect: Floats  # (subsystems, gates): the weighted square of the largest one-sample effect of each gate


class Regulator:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._lengths = _block_lengths(model)
        self._responses = [_response(model, stack, self._lengths) for stack in model.stacks]
        gates, blocks = len(model.gate_names), len(self._lengths)
        effect = np.zeros(gates)
        self._level_cost = sparse.csr_array((gates * blocks, gates * blocks))
        for stack, response in zip(model.stacks, self._responses, strict=True):
            np.add.at(effect, stack.gates, response.effect)
            rows, columns = np.broadcast_arrays(response.variables[:, :, None], response.variables[:, None])
            entries = response.hessian.ravel(), (rows.ravel(), columns.ravel())
            self._level_cost += sparse.csr_array(entries, shape=self._level_cost.shape)
        self._effect = np.maximum(effect, 1e-9 * (effect.max() or 1.0))
        weight = self._effect * np.where(model.delivery, DELIVERY_WEIGHT, NOMINAL_WEIGHT)
        self._position_cost = np.outer(weight, self._lengths)
        self._configuration = b""

    def _configure(self, fixed: Flags, cautious: Flags) -> None:
        configuration = fixed.tobytes() + cautious.tobytes()
        if configuration == self._configuration:
            return
        self._configuration = configuration
        blocks = len(self._lengths)
        # With moves weighed by t^4, the loop of an integrating pool responds in about t samples.
        response = self._model.site.planner.response_samples * np.where(cautious, CAUTION, 1.0)
        self._move_cost = self._effect * response**4
        moves = np.eye(blocks) - np.eye(blocks, k=-1)
        # A change between long blocks stands for a gradual one, which costs less.
        gaps = (self._lengths + np.append(1, self._lengths[:-1])) / 2
        moving = sparse.kron(sparse.diags_array(self._move_cost), moves.T @ (moves / gaps[:, None]))
        hessian = self._level_cost + moving + sparse.diags_array(self._position_cost.ravel())
        self._program = BoxQP(sparse.csr_array(hessian), np.repeat(fixed, blocks))

    def next_inputs(
        self,
        *,
        states: list[Floats],
        reference: Floats,
        previous: Floats,
        ordered: Floats,
        now: tuple[Floats, Floats],
        later: tuple[Floats, Floats],
        fixed_at: Floats,
        cautious: Flags,
    ) -> Floats:
        """The inputs for this sample, within the bounds `now`; later ones are planned within `later`.

        `states` has one array for each stack. `fixed_at` is NaN for the gates that feedback may move.
        """
        fixed = ~np.isnan(fixed_at)
        self._configure(fixed, cautious)
        linear = -self._position_cost * ordered[:, None]
        linear[:, 0] -= self._move_cost * previous
        for stack, response, state in zip(self._model.stacks, self._responses, states, strict=True):
            pull = (
                response.by_state @ state[..., None] - response.by_reference @ reference[stack.sensors, None]
            )
            linear += np.bincount(response.variables.ravel(), pull.ravel(), linear.size).reshape(linear.shape)
        bounds = np.repeat(np.array(later)[..., None], len(self._lengths), axis=2)
        bounds[..., 0] = now
        bounds[0, fixed] = fixed_at[fixed, None]
        return self._program.solve(linear.ravel(), *bounds.reshape(2, -1))[:: len(self._lengths)]


def _block_lengths(model: Model) -> Ints:
    lags = max(len(subsystem.A) for subsystem in model.subsystems)
    horizon = min(
        max(SHORTEST_HORIZON, 8 * lags, HORIZON_PER_SUBSYSTEM * len(model.subsystems)), LONGEST_HORIZON
    )
    growth = max(np.abs(np.linalg.eigvals(stack.A)).max() for stack in model.stacks)
    lengths = [1, 1, 1, 1]
    while sum(lengths) < horizon and 2 * sum(lengths) * np.log(max(growth, 1.0)) < np.log(GREATEST_GROWTH):
        lengths.append(sum(lengths))
    return np.array(lengths)


def _response(model: Model, stack: Stack, lengths: Ints) -> _Response:
    count, states, gates = stack.B.shape
    blocks, width = len(lengths), gates * len(lengths)
    weights = model.Q[stack.sensors[:, :, None], stack.sensors[:, None]]
    # The state as a linear function of the inputs and of the present state, side by side.
    reach = np.concatenate([np.zeros((count, states, width)), np.tile(np.eye(states), (count, 1, 1))], axis=2)
    products, by_reference = (
        np.zeros((count, width, width + states)),
        np.zeros((count, width, stack.C.shape[1])),
    )
    pulse, effect = stack.B, np.zeros((count, gates))
    for block in np.repeat(np.arange(blocks), lengths):
        reach = stack.A @ reach
        reach[:, :, block:width:blocks] += stack.B
        outputs = stack.C @ reach
        weighted = outputs[:, :, :width].transpose(0, 2, 1) @ weights
        products += weighted @ outputs
        by_reference += weighted
    for _ in range(states):
        seen = stack.C @ pulse
        effect = np.maximum(effect, (seen * (weights @ seen)).sum(axis=1))
        pulse = stack.A @ pulse
    variables = (stack.gates[:, :, None] * blocks + np.arange(blocks)).reshape(count, width)
    return _Response(variables, products[:, :, :width], products[:, :, width:], by_reference, effect)
