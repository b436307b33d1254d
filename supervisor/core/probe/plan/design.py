"""The sizes of the probe's steps. Probes are (gates, samples), and run on past the window."""

import numpy as np
from scipy.optimize import minimize

from supervisor.arrays import Floats
from supervisor.core.model import Model
from supervisor.core.probe.plan.constraints import ProbeConstraints
from supervisor.core.probe.plan.objective import DelayObjective
from supervisor.core.probe.plan.response import links
from supervisor.core.probe.plan.timing import planned_samples
from supervisor.core.types.plan import PlanRequest

# From a start that is nearly right; and where orders make some of the steps needless.
ITERATIONS = 12, 40
# Unless orders move the gate further, each step keeps this share of its first size.
LEAST_SHARE = 0.8
# The model is less sure of a pool while an order changes its flow, so such moves count for this share.
ORDERED_SHARE = 0.5


class Designer:
    """Holds what a model's designs at one flow have in common."""

    def __init__(self, model: Model, resting: Floats) -> None:
        self.links = links(model, model.schedule.shares(resting), planned_samples(model))
        self.objective = DelayObjective(model, self.links, resting)

    def design(self, constraints: ProbeConstraints, request: PlanRequest) -> Floats:
        """A gate moves only where the request's wave does. Each stretch in between has one unknown."""
        wave, last = request.probe.wave.T, request.probe.last[:, None]
        begins = np.abs(np.diff(wave, prepend=request.probe.last_wave[:, None])) > 1e-9
        free = (begins.cumsum(axis=1) > 0) & constraints.movable[:, None]
        held = last * ~free * constraints.movable[:, None]
        begins &= free
        if not begins.any():
            return held
        place = (begins.cumsum() - 1).reshape(wave.shape)[free]
        start = constraints.fit(constraints.passing_swings(wave)[:, None] * wave * free, held)
        start = constraints.past_least_moves(start, wave * free)
        # In these units, each unknown matters about as much as any other.
        scale = np.broadcast_to(np.abs(start * free).max(axis=1, keepdims=True) + 1e-12, wave.shape)[begins]
        before = last - ORDERED_SHARE * request.probe.ordered_moves.T

        def probe_of(unknowns: Floats) -> Floats:
            probe = np.zeros(wave.shape)
            probe[free] = (unknowns * scale)[place]
            return probe

        def cost(unknowns: Floats) -> tuple[float, Floats]:
            probe = probe_of(unknowns) + held
            delay, by_delay = self.objective(probe, before)
            penalty, by_penalty = constraints.penalty(probe)
            return delay + penalty, np.bincount(place, (by_delay + by_penalty)[free]) * scale

        # The objective would rather have a few large steps, but an offtake's jump explains one of any size.
        busy = np.ptp(before, axis=1) > np.ptp(start, axis=1)
        least = LEAST_SHARE * start * (np.abs(wave) > 0.99) * ~busy[:, None]
        low, high = constraints.range
        sides = np.where(least > 0, least, low), np.where(least < 0, least, high)
        bounds = np.column_stack([side[begins] / scale for side in sides])
        iterations = ITERATIONS[bool(busy.any())]
        options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-4}
        found = minimize(
            cost, start[begins] / scale, jac=True, method="L-BFGS-B", bounds=bounds, options=options
        )
        return constraints.past_least_moves(constraints.fit(probe_of(found.x), held), wave * free)
