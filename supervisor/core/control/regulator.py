"""Model-predictive feedback that holds the levels, solved anew at every sample.

It weighs level errors against gate moves, not against gate positions, so a steady offtake leaves no
steady error. It has no integrator of its own and knows every limit, so nothing winds up. Inputs are
constant over blocks that double in length: a long horizon then takes few variables.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from supervisor.arrays import Flags, Floats, Ints, clamp
from supervisor.core.control.box_qp import BoxQP
from supervisor.core.model import Model, Stack

SHORTEST_HORIZON = 64
# Water must have time to travel the channel, and the slowest mode of a chain spans all its pools.
HORIZON_PER_SUBSYSTEM = 2
LONGEST_HORIZON = 512
GREATEST_GROWTH = 1e3
SETTLING_SAMPLES = 4
# Relative to a gate's effect on its levels: the cost of leaving a delivery's order, and any other nominal.
DELIVERY_WEIGHT = 40.0
NOMINAL_WEIGHT = 1e-4
# Gates whose model is in doubt respond this many times more slowly.
CAUTION = 4.0
# However small its steps, a gate can soon change its flow by this share.
LEAST_PACE = 0.25


@dataclass(frozen=True)
class _Response:
    """One stack's part of the cost. Its gradient is `by_state @ x - by_reference @ r` at zero input."""

    variables: Ints  # (subsystems, gates * blocks)
    hessian: Floats
    by_state: Floats
    by_reference: Floats
    peak: Floats  # (subsystems, outputs, gates): the largest effect of one sample's unit input
    effect: Floats  # (subsystems, gates): the weighted square of that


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

        limits = model.limits
        self._range = limits.to_input(np.array([limits.lowest, limits.highest]))
        step = limits.to_input(limits.nominal + limits.step) - model.nominal_inputs
        # How far each gate can have moved by the start of each later block, at about its usual pace.
        self._later_reach = np.pad(np.outer(step, np.cumsum(self._lengths)[:-1]), ((0, 0), (1, 0)))
        # A large error is worked off at a pace that the gates next door can follow.
        pace = np.minimum(
            np.maximum(step, LEAST_PACE * np.abs(model.nominal_inputs)), np.finfo(np.float32).max
        )
        self._pace = np.empty(len(model.sensor_names))
        for stack, response in zip(model.stacks, self._responses, strict=True):
            rate = (response.peak * pace[stack.gates][:, None]).mean(axis=2)
            self._pace[stack.sensors] = np.maximum(rate, 1e-12) / 2

    def _configure(self, fixed: Flags, cautious: Flags) -> None:
        configuration = fixed.tobytes() + cautious.tobytes()
        if configuration == self._configuration:
            return
        self._configuration = configuration
        blocks = len(self._lengths)
        # With moves weighed by t^4, the loop of an integrating pool responds in about t samples.
        response = self._model.site.planner.response_samples * np.where(cautious, CAUTION, 1.0)
        self._move_cost = self._effect * response**4
        self._largest_error = self._pace.copy()
        for stack in self._model.stacks:
            self._largest_error[stack.sensors] *= response[stack.gates].max(axis=1, keepdims=True)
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
        reachable: tuple[Floats, Floats],
        fixed_at: Floats,
        closing: Floats,
        cautious: Flags,
    ) -> Floats:
        """The inputs for this sample, between the two `reachable` ones.

        `states` has one array for each stack. `fixed_at` is NaN for the gates that feedback may move.
        A fixed gate that is `closing` loses that much of its input at each later sample.
        """
        fixed = ~np.isnan(fixed_at)
        self._configure(fixed, cautious)
        linear = -self._position_cost * ordered[:, None]
        linear[:, 0] -= self._move_cost * previous
        for stack, response, state in zip(self._model.stacks, self._responses, states, strict=True):
            levels, largest = (stack.C @ state[..., None])[..., 0], self._largest_error[stack.sensors]
            # Past `largest`, an error counts ever less, yet a larger one still comes first.
            error = reference[stack.sensors] - levels
            beyond = np.maximum(np.abs(error) / largest, 1.0)
            target = levels + error / beyond * (1 + np.log(beyond) / 2)
            pull = response.by_state @ state[..., None] - response.by_reference @ target[..., None]
            linear += np.bincount(response.variables.ravel(), pull.ravel(), linear.size).reshape(linear.shape)
        # At the end of a gate's range, the half of the probe that fits still gets through.
        low, high = (clamp(side, *reachable)[:, None] for side in self._range)
        bounds = np.array([low - self._later_reach, high + self._later_reach])
        bounds[:, :, 1:] = clamp(bounds[:, :, 1:], *self._range[..., None])
        ahead = fixed_at[:, None] - np.outer(closing, np.cumsum(self._lengths) - (self._lengths + 1) / 2)
        bounds[0, fixed] = np.where(closing[:, None] > 0, np.maximum(ahead, self._range[0, :, None]), ahead)[
            fixed
        ]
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
    pulse, peak = stack.B, np.zeros((count, stack.C.shape[1], gates))
    for block in np.repeat(np.arange(blocks), lengths):
        reach = stack.A @ reach
        reach[:, :, block:width:blocks] += stack.B
        outputs = stack.C @ reach
        weighted = outputs[:, :, :width].transpose(0, 2, 1) @ weights
        products += weighted @ outputs
        by_reference += weighted
    for _ in range(max(states, SETTLING_SAMPLES)):
        peak, pulse = np.maximum(peak, np.abs(stack.C @ pulse)), stack.A @ pulse
    effect = (peak**2 * weights.diagonal(axis1=1, axis2=2)[..., None]).sum(axis=1)
    variables = (stack.gates[:, :, None] * blocks + np.arange(blocks)).reshape(count, width)
    return _Response(variables, products[:, :, :width], products[:, :, width:], by_reference, peak, effect)
