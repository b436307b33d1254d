"""How one gate follows: a Kalman filter over each of its pools, for each way in which it might.

The detectors decide whether a gate is at fault. This only runs for one that is, and says how.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core import tuning
from supervisor.core.model import Model
from supervisor.core.model.following import Followers, Following, Manner, candidates
from supervisor.core.model.forcing import Changes, Drive, added_noise
from supervisor.core.model.layout import Layout

# Innovations count as Student's t with so many degrees of freedom, so that no single one decides.
DEGREES = 6
# No candidate falls further than this behind the best, so that a change is seen soon; a sound gate less.
FLOOR = 20.0


class Step(NamedTuple):
    """One sample, as the detectors had it."""

    drive: Drive
    changes: list[Changes]
    # Over gates: the inputs that were commanded, less what the levels have added to them.
    commanded: Floats
    # For each stack, as learnt so far.
    gains: list[Floats]
    # Over subsystems.
    readings: Floats
    noise_ratio: Floats
    void: Flags


class FollowingFit:
    def __init__(
        self, model: Model, layout: Layout, gate: int, gains: list[Floats], start: float, usual: float
    ) -> None:
        """`gains` are those that were learnt in health."""
        self._model, self._gate, self._gains = model, gate, gains
        self.candidates = candidates(usual, max(abs(usual), abs(model.nominal_inputs[gate]) / 2))
        self.followers = Followers(self.candidates, start, model.site.mean_exponent(model.site.gates[gate]))
        self.scores = np.zeros(len(self.candidates))
        self._manners = np.array([each.manner for each in self.candidates])
        self._places = [layout.place[member] for member in layout.subsystems_of_gate[gate]]
        self._pools = [model.stacks[position].only(row) for position, row in self._places]
        self._states = [np.zeros((pool.A.shape[1], self.scores.size)) for pool in self._pools]
        self._covs = [pool.initial_cov[0] + pool.unknown_cov[0] for pool in self._pools]
        self.moves = np.zeros(self.scores.size)
        self._started = [False] * len(self._pools)

    def take(self, step: Step, blocked: Flags, *, at_fault: bool = True) -> None:
        """Call `advance` first, unless the gate was not yet `at_fault`."""
        follows = self._model.limits.follows_the_level
        for index, (pool, (position, row)) in enumerate(zip(self._pools, self._places, strict=True)):
            by_unit, inputs, frozen, by_orders = (each[row] for each in step.changes[position])
            gates, gains, member = pool.gates[0], self._gains[position][row], pool.members[0]
            passed = np.where(blocked[gates], frozen * follows[gates], inputs * gains)
            own = int(np.argmax(gates == self._gate))
            each_passed = np.tile(passed[:, None], self.scores.size)
            each_passed[own] = inputs[own] * gains[own]
            if at_fault:
                by_levels = frozen[own] * (follows[self._gate] | self.followers.crest)
                each_passed[own] = self.moves * gains[own] + by_levels
            A, rise = pool.A[0], pool.level_step[0]
            states = A @ self._states[index] + by_unit @ each_passed + by_orders[:, None]
            cov = A @ self._covs[index] @ A.T + pool.process_cov[0] + added_noise(pool, step.drive)[0]
            cov += np.outer(rise, rise) * np.square(pool.move_error[0] * pool.first_gains[0] * inputs).sum()
            if not np.isnan(reading := step.readings[member]):
                if step.void[member] or not self._started[index]:
                    states[0], cov, self._started[index] = reading, cov + pool.unknown_cov[0], True
                innovation, variance = (
                    reading - states[0],
                    cov[0, 0] + pool.sensor_var[0, 0] * step.noise_ratio[member],
                )
                self.scores -= (DEGREES + 1) / 2 * np.log1p(innovation**2 / (DEGREES * variance))
                states, cov = (
                    states + np.outer(cov[0] / variance, innovation),
                    cov - np.outer(cov[0], cov[0]) / variance,
                )
            self._states[index], self._covs[index] = states, cov
        self.scores = np.maximum(
            self.scores - self.scores.max(), -FLOOR * np.where(self._manners == Manner.SOUND, 0.75, 1.0)
        )

    def advance(self, commanded: float) -> None:
        before, self.followers = self.followers, self.followers.after(commanded)
        self.moves = self.followers.reached - before.reached

    def best(self, manners: Sequence[Manner]) -> tuple[int, float]:
        """The best candidate of these manners, and its score. A bound is one of many, and pays for that."""
        bounded = (self._manners == Manner.CAPPED) | (self._manners == Manner.FLOORED)
        scores = np.where(np.isin(self._manners, manners), self.scores - tuning.DOUBT * bounded, -np.inf)
        return int(scores.argmax()), float(scores.max())

    def assume(self, following: Following) -> int:
        """As it was before a restart. Returns the nearest candidate."""
        distances = [
            np.abs(np.subtract(each[1:4], following[1:4])).sum()
            if each.manner == following.manner
            else np.inf
            for each in self.candidates
        ]
        self.scores[:] = -FLOOR / 2
        self.scores[nearest := int(np.argmin(distances))] = 0.0
        return nearest
