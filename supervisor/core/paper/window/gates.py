"""The hard limits on the moves: heads, steps, delivery orders and gates in manual."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.model import Model
from supervisor.core.model.limits import GateLimits
from supervisor.core.paper.window.matrices import Matrix
from supervisor.core.paper.window.objectives import Objectives
from supervisor.core.safe_plan import within_limits
from supervisor.core.types.plan import PlanRequest


def _in_input_units(limits: GateLimits) -> Floats:
    """Each step limit, on input^(2/3) for a weir. An orifice's is that of its last and weakest step."""
    top = np.minimum(limits.highest, limits.depth)
    last = limits.to_input(top) - limits.to_input(np.maximum(top - limits.step, 0.0))
    scale = np.where(limits.is_weir, limits.scale ** (2 / 3), 1.0)
    return np.where(limits.is_orifice, last, limits.step * scale)


class Steps:
    """Limits on the change of head between samples, one for each direction.

    With u = head^1.5, a limit reads: lower input >= (higher head - step)^1.5. That set is convex and
    its edge is smooth, so a tangent never cuts off an allowed plan and a few of them settle on the edge.
    """

    def __init__(self, model: Model, objectives: Objectives, moving: Flags) -> None:
        gates = np.flatnonzero(np.isfinite(model.limits.step) & moving)
        earlier = (gates[:, None] * model.window + np.arange(model.window - 1)).ravel()
        self.higher, self.lower = (
            np.concatenate([earlier + 1, earlier]),
            np.concatenate([earlier, earlier + 1]),
        )
        self.count = self.higher.size
        limits, gate = model.limits, self.higher // model.window
        self._step = _in_input_units(limits)[gate, None]
        self._held, self._weirs = objectives.held[gate, None], limits.is_weir[gate, None]
        self.curved = bool(self._weirs.any())
        self._objectives = objectives

    def excess(self, moves: Floats) -> tuple[Floats, Floats]:
        """For moves (size, batch): how far each lower input is too low, and the slope in the higher one."""
        higher, lower = moves[self.higher] + self._held, moves[self.lower] + self._held
        if not self.curved:
            return higher - self._step - lower, np.ones_like(higher)
        head = np.maximum(np.square(np.cbrt(np.maximum(higher, 0.0))), self._step)
        least = head - self._step
        root = np.sqrt(least)
        excess = np.where(self._weirs, least * root, higher - self._step) - lower
        return excess, np.where(self._weirs, root / np.sqrt(head), 1.0)

    def rows(self, slopes: Floats) -> Matrix:
        values, columns = np.array([slopes, -np.ones(self.count)]), np.array([self.higher, self.lower])
        shape = (self.count, self._objectives.size)
        return self._objectives.algebra.assemble(values, np.arange(self.count), columns, shape)

    def add_forces(self, forces: Floats, multipliers: Floats, slopes: Floats) -> None:
        """Add rows' @ multipliers, for a batch in which each column has its own slopes."""
        rising, falling = slice(self.count // 2), slice(self.count // 2, None)
        on_higher = slopes * multipliers
        forces[self.higher[rising]] += on_higher[rising] - multipliers[falling]
        forces[self.lower[rising]] += on_higher[falling] - multipliers[rising]

    def curvature(self, moves: Floats, multipliers: Floats) -> Floats:
        """The diagonal that the limits add to the Hessian of the Lagrangian."""
        if not self.curved:
            return np.zeros_like(moves)
        slope = np.maximum(self.excess(moves[:, None])[1][:, 0], 0.02)
        second = (1 - slope**2) ** 2.5 / (3 * slope * self._step[:, 0] ** 1.5)
        return np.asarray(np.bincount(self.higher, second * np.maximum(multipliers, 0), moves.size), float)


class Gates:
    """lower <= moves <= upper, `steps`, and sums @ moves = totals."""

    def __init__(self, model: Model, request: PlanRequest, objectives: Objectives) -> None:
        self._model, self._request, self._objectives = model, request, objectives
        limits, window = model.limits, model.window
        first = limits.reachable(limits.to_position(request.previous_inputs))
        reach = np.vstack([np.zeros_like(limits.step), np.tile(limits.step, (window - 1, 1)).cumsum(axis=0)])
        lowest = limits.to_input(np.maximum(first[0] - reach, limits.lowest))
        highest = limits.to_input(np.minimum(first[1] + reach, limits.highest))
        resting = np.clip(request.resting_inputs, lowest, highest)
        lowest, highest = np.where(request.fixed, resting, lowest), np.where(request.fixed, resting, highest)
        self.lower, self.upper = objectives.to_moves(lowest), objectives.to_moves(highest)
        self.resting = objectives.to_moves(resting)
        self.steps = Steps(model, objectives, ~request.fixed)

        # An order that the gate cannot reach within this window is followed as closely as it can be.
        delivery = np.flatnonzero(model.delivery & ~request.fixed)
        orders = np.clip(request.ordered_inputs, lowest.mean(axis=0), highest.mean(axis=0))
        self.totals = (orders - objectives.held)[delivery]
        self.sums = objectives.algebra.assemble(
            1 / window,
            np.arange(delivery.size)[:, None],
            delivery[:, None] * window + np.arange(window),
            (delivery.size, objectives.size),
        )

    def leave_levels_as(self, moves: Floats) -> None:
        """Add the terminal condition: the readings end where `moves` leaves them, and pools stay there."""
        objectives, window = self._objectives, self._model.window
        blocks = []
        for response in objectives.responses:
            stack = response.stack
            effect = response.effect[:, -stack.sensors.shape[1] :]
            if self._model.site.pools:
                # Water still on its way counts too. With no delay the two rows are the same.
                effect = np.hstack([effect, np.repeat(response.settled_effect()[..., None], window, axis=3)])
            rows = np.arange(effect.shape[0] * effect.shape[1]).reshape(*effect.shape[:2], 1, 1)
            columns = stack.gates[:, None, :, None] * window + np.arange(window)
            blocks.append(objectives.algebra.assemble(effect, rows, columns, (rows.size, objectives.size)))
        self.totals = np.concatenate([self.totals, *(block @ moves for block in blocks)])
        self.sums = objectives.algebra.stack([self.sums, *blocks])

    def snap(self, moves: Floats) -> Floats:
        """Close small breaches. A step's lower input gives way, as near zero it has the larger effect."""
        moves = np.clip(moves, self.lower, self.upper)
        for _ in range(self._model.window if self.steps.count else 0):
            excess = self.steps.excess(moves[:, None])[0][:, 0]
            if excess.max() < 1e-15:
                break
            np.maximum.at(moves, self.steps.lower, moves[self.steps.lower] + excess)
        return moves

    def enforce(self, moves: Floats) -> Floats:
        """Inputs (window, gates) that keep the head and step limits exactly."""
        inputs = self._objectives.to_inputs(self.snap(moves))
        if np.isinf(self._model.limits.step).all():
            return inputs
        return within_limits(self._model, self._request, inputs)
