"""What bounds a probe: each gate's range, step and travel, a delivery's tolerance, and each level."""

import numpy as np

from supervisor.arrays import Floats, clamp
from supervisor.core.model import Model
from supervisor.core.probe.plan.levels import least_headroom
from supervisor.core.probe.plan.response import Links, free_levels
from supervisor.core.types.plan import PlanRequest
from supervisor.site.gate_law import gains

# The rest of a gate's range is kept for feedback.
RANGE_SHARE = 0.9
LEAST_HEADROOM = 0.15
# Moves that tell little are not made. These weigh a squared step, a squared level and the travel, each
# relative to its limit.
WEAR_COST = 0.02
LEVEL_COST = 0.35
TRAVEL_COST = 0.04
PENALTY = 10.0
# A little of the level budget is kept for the errors of the model.
BUDGET_SHARE = 0.95
ALARM_ROOM = 1.6
# About how long a frozen gate's flow error fills or drains a pool before feedback has made up for it.
REACTION_SAMPLES = 6
# A gate that is held back holds back those up to so many pools away.
PASSING_ROUNDS = 8
# A gate swings further than its neighbours only to change a level's rise by this much of its noise: with no
# budget, and with one.
USEFUL_SWING_SIGMAS = 4.0, 1.3
# A step is at least this many least moves, since feedback may take a little off it.
LEAST_MOVES = 1.6


class ProbeConstraints:
    """Probes are (gates, samples), in the model's input units."""

    def __init__(self, model: Model, links: Links, request: PlanRequest, level_rms_m: float) -> None:
        self._links = links
        limits, settings = model.limits, model.site.planner
        lowest, highest = limits.to_input(limits.lowest), limits.to_input(limits.highest)
        # A gate that is fully open is still probed, downwards. One that is shut is never opened for it.
        resting = clamp(
            request.resting_inputs,
            np.maximum(lowest, 0.0),
            (1 - LEAST_HEADROOM) * highest + LEAST_HEADROOM * lowest,
        )
        self._resting, self._last = resting[:, None], request.probe.last[:, None]
        down, up = resting - lowest, highest - resting
        self.movable = (np.minimum(down, up) > 1e-6) & ~request.fixed
        share = settings.probe_flow_share if request.gather else model.probe_share
        # A gate can be frozen at either end of its swing, so the swing is also the flow error of an attack.
        swing = np.minimum(share * resting, _bearable(model, request, level_rms_m))
        down, up = (clamp(RANGE_SHARE * side, 1e-7, swing + 1e-7) for side in (down, up))
        self.range, self.swing = (-down[:, None], up[:, None]), np.minimum(down, up)
        # Half of the smallest step that a gate is sure to make.
        least = limits.to_input(limits.to_position(resting) + LEAST_MOVES * limits.least_move / 2) - resting
        self._least = (
            np.minimum(least, self.swing)[:, None] * self.movable[:, None] * (limits.least_move > 0)[:, None]
        )
        self._step = settings.probe_step_share * limits.step[:, None]
        self._travel = np.where(request.gather, np.inf, request.probe.travel_m * links.samples)
        # Each gate law as a power law through two points of the swing, which is exact for all but a sluice.
        near = np.maximum(resting, 1e-6) * np.array([[1.0], [1.1]])
        first, second = np.maximum(limits.to_position(near), 1e-12)
        self._power = (np.log(second / first) / np.log(1.1))[:, None]
        self._factor = first[:, None] / near[0, :, None] ** self._power
        # Feedback that seldom moves needs room of its own in the levels.
        self._level_cost = LEVEL_COST * settings.has_budget
        # A blocked gate passes no step on. Its pools get more room, or its neighbours would not be watched.
        beside_alarm = links.over_pools @ request.blocked[links.gate] > 0
        self.budget = BUDGET_SHARE * level_rms_m * np.where(beside_alarm, ALARM_ROOM, 1.0)
        self._carried = free_levels(model, request.probe.states, links.samples) * (not request.gather)
        # The level's variance is taken over gain errors, and over whether an alarmed gate has come back.
        doubt = 0.5 * request.blocked[links.gate]
        gain_std = np.array([subsystem.gain_std for subsystem in model.subsystems])[links.pool]
        learnt = np.concatenate([each.ravel() for each in request.probe.gains])
        self._gains = learnt * np.concatenate([stack.gains.ravel() for stack in model.stacks])
        self._useful = USEFUL_SWING_SIGMAS[settings.has_budget] / model.sensitivity[links.gate]
        self._mean_gain = (learnt * (1 - doubt))[:, None]
        self._gain_variance = ((1 - doubt) * (gain_std**2 + doubt))[:, None]

    def passing_swings(self, wave: Floats) -> Floats:
        """Over gates: how far each can follow `wave`, if it passes on what it gets.

        For the sake of a step that shows, a pool may keep as much as its level budget holds.
        """
        links, per_step = self._links, np.abs(np.diff(wave)).sum(axis=1)
        steps = np.abs(self._steps(self.swing[:, None] * wave)[0][:, 1:])
        over = np.maximum(steps.sum(axis=1) / self._travel, (steps / self._step).max(axis=1))
        swings = self.swing * self.movable / np.maximum(over, 1.0)
        # A square wave of flow makes a triangle of level, whose RMS is its height over the root of 12.
        slack = self.budget * np.sqrt(12) * (per_step.mean() + 1) / (2 * links.samples)
        sides = 2 * links.pool + (self._gains < 0)
        for _ in range(PASSING_ROUNDS):
            flows = np.bincount(sides, np.abs(self._gains) * swings[links.gate], 2 * slack.size).reshape(
                -1, 2
            )
            passed, most = ((flows[:, ::-1] + extra) / (flows + 1e-12) for extra in (0.0, slack[:, None] / 2))
            own = swings[links.gate]
            np.minimum.at(
                swings,
                links.gate,
                clamp(self._useful, own * passed.ravel()[sides], own * most.ravel()[sides]),
            )
        return np.asarray(swings)

    def past_least_moves(self, probe: Floats, wave: Floats) -> Floats:
        """A gate that ignores its steps is not watched, so this comes before the level budget."""
        return (
            np.where(
                (np.abs(wave) * self._least > np.sign(wave) * probe) & (self._least > 0),
                wave * self._least,
                probe,
            )
            if self._least.any()
            else probe
        )

    def _levels(self, probe: Floats, *, about_mean: bool = False) -> tuple[Floats, Floats, Floats]:
        """Each entry's swing about its mean, each pool's expected level, and its RMS over its budget."""
        links = self._links
        own = links.apply(links.level, probe)
        swings = own - own.mean(axis=1, keepdims=True)
        mean = self._carried + links.over_pools @ (own * self._mean_gain)
        if about_mean:
            mean -= mean.mean(axis=1, keepdims=True)
        power = (mean**2 + links.over_pools @ (swings**2 * self._gain_variance)).mean(axis=1)
        return swings, mean, np.sqrt(power) / self.budget

    def _steps(self, probe: Floats) -> tuple[Floats, Floats]:
        """Each change of position, and the slope of position against input."""
        inputs = np.maximum(self._resting + np.hstack([self._last, probe]), 0.1 * self._resting + 1e-9)
        positions = self._factor * inputs**self._power
        return positions[:, 1:] - positions[:, :-1], (positions / inputs * self._power)[:, 1:]

    def penalty(self, probe: Floats) -> tuple[float, Floats]:
        """A cost of wear and of breaking the constraints, with its gradient. The range is left to bounds."""
        links, samples = self._links, probe.shape[1]
        swings, mean, ratio = self._levels(probe)
        excess = np.maximum(ratio - 1, 0.0)
        by_power = (
            2 * (PENALTY * excess / np.maximum(ratio, 1.0) + self._level_cost) / self.budget**2 / samples
        )
        by_own = by_power[links.pool, None] * (
            mean[links.pool] * self._mean_gain + swings * self._gain_variance
        )
        cost, gradient = (
            (PENALTY * excess**2 + self._level_cost * ratio**2).sum(),
            links.adjoint(links.level, by_own),
        )

        steps, slope = self._steps(probe)
        shares = steps / self._step
        beyond = shares - clamp(shares, -1, 1)
        used = np.abs(steps).sum(axis=1) / self._travel
        overrun = np.maximum(used - 1, 0.0)
        cost += (PENALTY * beyond**2 + WEAR_COST * shares**2).sum() / samples + (
            PENALTY * overrun**2 + TRAVEL_COST * used
        ).sum()
        by_step = 2 * (PENALTY * beyond + WEAR_COST * shares) / self._step / samples
        by_step += ((2 * PENALTY * overrun + TRAVEL_COST) / self._travel)[:, None] * np.sign(steps)
        by_step[:, :-1] -= by_step[:, 1:].copy()
        return float(cost), gradient + by_step * slope

    def fit(self, probe: Floats, held: Floats) -> Floats:
        """Scale gates down until the probe keeps the constraints. A level's mean is the last plan's doing."""
        links, (low, high) = self._links, self.range
        probe = probe * self.movable[:, None]
        probe = probe / np.maximum(np.maximum(probe / high, probe / low).max(axis=1), 1.0)[:, None]
        for attempt in range(30):
            steps = np.abs(self._steps(probe + held)[0])
            later = steps * ((probe != 0).cumsum(axis=1) > 1)
            over = np.maximum((later / self._step).max(axis=1), steps.sum(axis=1) / self._travel)
            np.maximum.at(over, links.gate, self._levels(probe + held, about_mean=True)[2][links.pool])
            if over.max() <= 1:
                break
            # Shrinking one gate can undo a cancellation next door; shrinking all alike cannot.
            probe = probe / np.where(over > 1, 1.005 * over, 1.0)[:, None] if attempt < 20 else 0.95 * probe
        return np.asarray(probe + held)


def _bearable(model: Model, request: PlanRequest, level_rms_m: float) -> Floats:
    """Over gates: the flow error that leaves its pools within their limits. Tight limits give way."""
    headroom = least_headroom(model, request)
    rates = np.maximum(headroom / REACTION_SAMPLES, 2 * level_rms_m)
    bearable = np.full(len(model.gate_names), np.inf)
    for pool, own, rate in zip(model.subsystems, gains(model.site), rates, strict=True):
        bearable[pool.gates] = np.minimum(bearable[pool.gates], rate / np.abs(own))
    return bearable
