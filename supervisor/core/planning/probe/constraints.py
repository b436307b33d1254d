"""What bounds a probe: each gate's range and step limits, and each pool's level budget."""

import numpy as np

from supervisor.arrays import Floats, clamp
from supervisor.core.model import Model
from supervisor.core.planning.plan import PlanRequest
from supervisor.core.planning.probe.levels import least_headroom
from supervisor.core.planning.probe.response import Links
from supervisor.site.gate_law import gains

# The rest of a gate's range is kept for feedback.
RANGE_SHARE = 0.9
LEAST_HEADROOM = 0.15
# The weight of a gate's squared step, relative to its limit: moves that tell little are not made.
WEAR_COST = 0.02
PENALTY = 10.0
# A little of the level budget is kept for the change from one window's probe to the next.
BUDGET_SHARE = 0.95
# About how long a frozen gate's flow error fills or drains a pool before feedback has made up for it.
REACTION_SAMPLES = 6


class ProbeConstraints:
    """Probes are (gates, samples), in the model's input units."""

    def __init__(self, model: Model, links: Links, request: PlanRequest, level_rms_m: float) -> None:
        self._links = links
        limits = model.limits
        lowest, highest = limits.to_input(limits.lowest), limits.to_input(limits.highest)
        # A gate that is fully open is still probed, downwards. One that is shut is never opened for it.
        resting = np.minimum(request.resting_inputs, (1 - LEAST_HEADROOM) * highest + LEAST_HEADROOM * lowest)
        self._resting = resting[:, None]
        down, up = resting - lowest, highest - resting
        self.movable = (np.minimum(down, up) > 1e-6) & ~request.fixed
        # A gate can be frozen at either end of its swing, so the swing is also the flow error of an attack.
        swing = np.minimum(
            model.site.planner.probe_flow_share * resting, _bearable(model, request, level_rms_m)
        )
        self._down, self._up = (clamp(RANGE_SHARE * side, 1e-7, swing + 1e-7)[:, None] for side in (down, up))
        self.flow_swing = np.minimum(self._down, self._up)[:, 0]
        self._step = model.site.planner.probe_step_share * limits.step[:, None]
        # Each gate law as a power law through two points of the swing, which is exact for all but a sluice.
        near = np.maximum(resting, 1e-6) * np.array([[1.0], [1.1]])
        first, second = np.maximum(limits.to_position(near), 1e-12)
        self._power = (np.log(second / first) / np.log(1.1))[:, None]
        self._factor = first[:, None] / near[0, :, None] ** self._power
        self._budget = BUDGET_SHARE * level_rms_m * request.budget_share
        # The level's variance is taken over gain errors, and over whether an alarmed gate has come back.
        doubt = 0.5 * request.blocked[links.gate]
        gain_std = np.array([subsystem.gain_std for subsystem in model.subsystems])[links.pool]
        self._mean_gain = (1 - doubt)[:, None]
        self._gain_variance = ((1 - doubt) * (gain_std**2 + doubt))[:, None]

    def _levels(self, probe: Floats) -> tuple[Floats, Floats, Floats]:
        """Each entry's level swing, each pool's mean swing, and each pool's RMS over its budget."""
        links = self._links
        own = links.apply(links.level, probe)
        mean = links.over_pools @ (own * self._mean_gain)
        power = (mean**2 + links.over_pools @ (own**2 * self._gain_variance)).mean(axis=1)
        return own, mean, np.sqrt(power) / self._budget

    def _steps(self, probe: Floats) -> tuple[Floats, Floats]:
        """Each step of position over its limit, and the slope of position against input."""
        inputs = np.maximum(self._resting + probe, 0.1 * self._resting + 1e-9)
        positions = self._factor * inputs**self._power
        return (np.roll(positions, -1, axis=1) - positions) / self._step, positions / inputs * self._power

    def penalty(self, probe: Floats) -> tuple[float, Floats]:
        """A smooth cost of wear and of breaking the constraints, with its gradient."""
        links, samples = self._links, probe.shape[1]
        own, mean, ratio = self._levels(probe)
        excess = np.maximum(ratio - 1, 0.0)
        by_power = (2 * PENALTY * excess / np.maximum(ratio, 1.0) / self._budget**2 / samples)[
            links.pool, None
        ]
        by_own = by_power * (mean[links.pool] * self._mean_gain + own * self._gain_variance)
        cost, gradient = PENALTY * (excess**2).sum(), links.adjoint(links.level, by_own)

        steps, slope = self._steps(probe)
        beyond = steps - clamp(steps, -1, 1)
        cost += (PENALTY * beyond**2 + WEAR_COST * steps**2).sum() / samples
        by_step = 2 * (PENALTY * beyond + WEAR_COST * steps) / self._step / samples
        gradient += (np.roll(by_step, 1, axis=1) - by_step) * slope

        side = np.where(probe > 0, self._up, -self._down)
        outside = np.maximum(probe / side - 1, 0.0)
        cost += PENALTY * (outside**2).sum() / samples
        return float(cost), gradient + 2 * PENALTY * outside / side / samples

    def fit(self, probe: Floats) -> Floats:
        """Scale gates down until the probe keeps the constraints. It keeps its zero mean."""
        links = self._links
        probe = probe * self.movable[:, None]
        probe = (
            probe / np.maximum(np.maximum(probe / self._up, -probe / self._down).max(axis=1), 1.0)[:, None]
        )
        for attempt in range(60):
            over = np.maximum(np.abs(self._steps(probe)[0]).max(axis=1), 1.0)
            np.maximum.at(over, links.gate, self._levels(probe)[2][links.pool])
            if over.max() <= 1:
                return probe
            # Shrinking one gate can undo a cancellation next door; shrinking all alike cannot.
            probe = probe / np.where(over > 1, 1.001 * over, 1.0)[:, None] if attempt < 40 else 0.9 * probe
        return np.zeros_like(probe)

    def largest_swing(self, harmonic: int) -> Floats:
        """Over gates: the input amplitude at this harmonic that alone would use one pool's whole budget."""
        links = self._links
        inverse = np.zeros(len(self.movable))
        np.maximum.at(inverse, links.gate, np.abs(links.level[:, harmonic]) / self._budget[links.pool])
        swing: Floats = np.sqrt(2) / np.maximum(inverse, 1e-12)
        return swing


def _bearable(model: Model, request: PlanRequest, level_rms_m: float) -> Floats:
    """Over gates: the flow error that leaves its pools within their limits. Tight limits give way."""
    headroom = least_headroom(model, request)
    rates = np.maximum(headroom / REACTION_SAMPLES, 2 * level_rms_m) * request.budget_share
    bearable = np.full(len(model.gate_names), np.inf)
    for pool, own, rate in zip(model.subsystems, gains(model.site), rates, strict=True):
        bearable[pool.gates] = np.minimum(bearable[pool.gates], rate / np.abs(own))
    return bearable
