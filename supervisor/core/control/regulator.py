"""Model-predictive feedback that holds the levels, solved anew at every sample.

It corrects a course that the orders set for each gate, and weighs level errors against the moves of that
correction, so a steady offtake leaves no steady error. It has no integrator of its own and knows every
limit, so nothing winds up.
"""

import numpy as np
from scipy import sparse

from supervisor.arrays import Flags, Floats, Ints, clamp
from supervisor.core.control.horizon import Horizon, Response
from supervisor.core.control.program import Program
from supervisor.core.model import Model
from supervisor.site.flow_schedule import mean_share

# Relative to a gate's effect on its levels: the cost of leaving a delivery's order, and any other nominal.
DELIVERY_WEIGHT = 40.0
NOMINAL_WEIGHT = 1e-4
# A level past its limit costs this many times an equal error, which outweighs a delivery.
LIMIT_WEIGHT = 100.0
# Limits are checked at these of the horizon's looks.
LIMIT_LOOKS = (0, 1, 2, 3, 5, 7, 10, 13, 16, 20)
# Gates whose model is in doubt respond this many times more slowly.
CAUTION = 4.0
# However small its steps, a gate can soon change its flow by this share.
LEAST_PACE = 0.25
# The program is built again when a pool's share of its high flow has moved so far.
SHARE_STEP = 0.15


class Regulator:
    """The unknowns are each gate's corrections at the knots, scaled by its effect on its levels."""

    def __init__(self, model: Model, horizon: Horizon) -> None:
        self._model, self._horizon = model, horizon
        self._responses = [Response(stack, horizon) for stack in model.stacks]
        self._weights = [model.Q[stack.sensors[:, :, None], stack.sensors[:, None]] for stack in model.stacks]
        knots, effect = horizon.knots.size, np.zeros(len(model.gate_names))
        self._variables = [
            (s.gates[:, :, None] * knots + np.arange(knots)).reshape(len(s.gates), -1) for s in model.stacks
        ]
        for stack, response, weights in zip(model.stacks, self._responses, self._weights, strict=True):
            np.add.at(
                effect,
                stack.gates,
                (response.peak**2 * weights.diagonal(axis1=1, axis2=2)[..., None]).sum(axis=1),
            )
        self._scale = np.sqrt(np.maximum(effect, 1e-9 * (effect.max() or 1.0)))
        self._position_weight = np.where(model.delivery, DELIVERY_WEIGHT, NOMINAL_WEIGHT)
        self._mean_basis = horizon.basis.cumsum(axis=0) / np.arange(1, horizon.samples + 1)[:, None]
        self._checked = np.array([look for look in LIMIT_LOOKS if look < horizon.looks.size])
        self._level_scale = np.sqrt(np.maximum(model.Q.diagonal(), 1e-12))
        self._configuration, self._shares = b"", np.zeros(len(model.sensor_names))

        limits = model.limits
        self._range = limits.to_input(np.array([limits.lowest, limits.highest]))
        step = limits.to_input(limits.nominal + limits.step) - model.nominal_inputs
        step = np.where(np.isfinite(limits.step) & (step > 0), step, np.inf)
        # How far each gate can have moved by each later knot, at about its usual pace.
        self._later_reach = np.vstack([np.zeros(step.size), np.outer(horizon.knots[1:], step)])
        # A large error is worked off at a pace that the gates next door can follow.
        pace = np.minimum(
            np.maximum(step, LEAST_PACE * np.abs(model.nominal_inputs)), np.finfo(np.float32).max
        )
        self._pace = np.empty(len(model.sensor_names))
        for stack, response in zip(model.stacks, self._responses, strict=True):
            rate = (response.peak * pace[stack.gates][:, None]).mean(axis=2)
            self._pace[stack.sensors] = np.maximum(rate, 1e-12) / 2

    def _configure(self, fixed: Flags, cautious: Flags, shares: Floats) -> None:
        configuration = fixed.tobytes() + cautious.tobytes()
        if configuration == self._configuration and np.abs(shares - self._shares).max() < SHARE_STEP:
            return
        self._configuration, self._shares = configuration, shares
        model, horizon = self._model, self._horizon
        # With moves weighed by t^4, the loop of an integrating pool responds in about t samples.
        response = model.site.planner.response_samples * np.where(cautious, CAUTION, 1.0)
        self._largest_error = self._pace.copy()
        moves = np.diff(horizon.basis, axis=0, prepend=0.0)
        hessian = sparse.kron(sparse.diags_array(response**4), moves.T @ moves)
        hessian += sparse.kron(sparse.diags_array(self._position_weight), horizon.basis.T @ horizon.basis)
        self._gradients, rows = [], []
        for stack, own, weights, variables in zip(
            model.stacks, self._responses, self._weights, self._variables, strict=True
        ):
            self._largest_error[stack.sensors] *= response[stack.gates].max(axis=1, keepdims=True)
            effects = (
                own.by_correction(shares[stack.sensors[:, 0]])
                * (~fixed / self._scale)[stack.gates][:, None, None, :, None]
            )
            effects = effects.reshape(*effects.shape[:3], -1)
            weighted = (weights[:, None] @ effects * horizon.spans[:, None, None]).reshape(
                len(effects), -1, effects.shape[3]
            )
            self._gradients.append(weighted.mT)
            block = weighted.mT @ effects.reshape(weighted.shape)
            hessian += _assembled(block, variables, variables, hessian.shape)
            checked = (
                effects[:, self._checked] * self._level_scale[stack.sensors][:, None, :, None]
            ).reshape(len(effects), -1, effects.shape[3])
            places = np.arange(checked[..., 0].size).reshape(checked.shape[:2])
            rows.append(_assembled(checked, places, variables, (places.size, hessian.shape[1])))
        limit_rows = sparse.csr_array(sparse.vstack(rows))
        self._program = Program(
            sparse.csc_array(hessian), limit_rows, np.full(limit_rows.shape[0], LIMIT_WEIGHT)
        )

    def next_inputs(
        self,
        *,
        states: list[Floats],
        reference: Floats,
        course: Floats,
        offset: Floats,
        offtakes_m3s: Floats,
        ordered: Floats,
        reachable: tuple[Floats, Floats],
        fixed: Flags,
        cautious: Flags,
        held_for: Ints,
    ) -> Floats:
        """The inputs for this sample, between the two `reachable` ones. `fixed` gates keep to their course.

        `course` and `offtakes_m3s` have a row for the last sample, and one for each of the horizon's.
        `ordered` has the latter. `states`, one for each stack, take each input to be less `offset`.
        A gate's correction is its mean over the samples that it will be `held_for`.
        """
        model, horizon, schedule = self._model, self._horizon, self._model.schedule
        self._configure(fixed, cautious, schedule.shares(course[0]) if schedule.is_used else self._shares)
        scale = self._scale * ~fixed
        linear = ((horizon.basis.T @ (course[1:] - ordered)) * scale * self._position_weight).T.ravel()
        room = []
        for stack, gradient, variables, state, ahead in zip(
            model.stacks,
            self._gradients,
            self._variables,
            states,
            self._levels(states, course, offset, offtakes_m3s),
            strict=True,
        ):
            sensors = stack.sensors
            levels, largest = (stack.C @ state[..., None])[..., 0], self._largest_error[sensors]
            # Past `largest`, an error counts ever less, yet a larger one still comes first.
            error = reference[sensors] - levels
            beyond = np.maximum(np.abs(error) / largest, 1.0)
            target = levels + error / beyond * (1 + np.log(beyond) / 2)
            pull = gradient @ (ahead - target[:, None]).reshape(len(ahead), -1, 1)
            linear += np.bincount(variables.ravel(), pull.ravel(), linear.size)
            # The probe swings a level both ways from here. One that is outside already must get no worse.
            margin = model.level_limits.setpoint_margin[sensors]
            low = np.minimum(model.lowest_levels[sensors] + margin, np.minimum(levels, reference[sensors]))
            high = np.maximum(model.highest_levels[sensors] - margin, np.maximum(levels, reference[sensors]))
            gaps = (np.array([low, high])[:, :, None] - ahead[:, self._checked]) * self._level_scale[sensors][
                :, None
            ]
            room.append(gaps.reshape(2, -1))
        # At the end of a gate's range, the half of the probe that fits still gets through.
        low, high = (clamp(side, *reachable) for side in self._range)
        bounds = np.array([low - self._later_reach, high + self._later_reach])
        bounds[:, 1:] = clamp(bounds[:, 1:], *self._range)
        bounds = np.where(fixed, 0.0, (bounds - course[1 + horizon.knots]) * self._scale).mT.reshape(2, -1)
        lowest, highest = np.hstack(room)
        corrections = self._program.solve(linear, (bounds[0], bounds[1]), (lowest, highest))
        means = self._mean_basis[np.minimum(held_for, horizon.samples) - 1]
        inputs = course[1] + (corrections.reshape(means.shape) * means).sum(axis=1) / self._scale
        return np.where(fixed, inputs, clamp(inputs, low, high))

    def _levels(
        self, states: list[Floats], course: Floats, offset: Floats, offtakes_m3s: Floats
    ) -> list[Floats]:
        """For each stack, the levels that the course leads to with no correction."""
        model, schedule, gates = self._model, self._model.schedule, len(self._scale)
        flows = np.hstack([course, offtakes_m3s])
        changes, shares = np.diff(flows, axis=0), None
        flows[0, :gates] -= offset
        if (moves := changes.any()) and schedule.is_used:
            relative = schedule.relative(course, offtakes_m3s)
            shares = mean_share(relative[:-1], relative[1:], schedule.ratio)
        levels = []
        for stack, response, state in zip(model.stacks, self._responses, states, strict=True):
            pools = stack.sensors[:, :1]
            own = np.hstack([stack.gates, gates + pools])
            levels.append(response.held(state, flows[0, own]))
            if moves:
                share = 0.0 if shares is None else shares[:, stack.sides, pools].swapaxes(0, 1)
                levels[-1] += response.of_changes(changes[:, own].swapaxes(0, 1), share)
        return levels


def _assembled(blocks: Floats, rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    """The sum of each subsystem's block, at its own rows and columns."""
    places = (each.ravel() for each in np.broadcast_arrays(rows[:, :, None], columns[:, None]))
    return sparse.csr_array((blocks.ravel(), tuple(places)), shape=shape)
