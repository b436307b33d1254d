"""The harmless explanations of a pool's readings, as a Markov chain over the noises that each one adds.

They act on a subsystem's own states, and on some more: the rate at which its offtake changes, and the
relative error of each gate's gain.
"""

from enum import IntEnum

import numpy as np

from supervisor.arrays import Floats
from supervisor.core import tuning
from supervisor.core.model import Stack


class Explanation(IntEnum):
    """A jump takes some samples to show, so it is kept apart from calm water for that long."""

    CALM = 0
    JUMP = 1
    AFTER_JUMP = 2
    SETTLING = 3
    RAMP = 4
    CHOP = 5
    CHOP_JUMP = 6
    CHOP_RAMP = 7
    WILD = 8
    LEAP = 9


CHOPPY = [Explanation.CHOP, Explanation.CHOP_JUMP, Explanation.CHOP_RAMP]


def transitions() -> Floats:
    """(from, to)"""
    calm, jump, after_jump, settling, ramp, chop, chop_jump, chop_ramp, wild, leap = Explanation
    begins, ends = tuning.SPELL_CHANCE, 1 / tuning.SPELL_SAMPLES
    chance = np.zeros((len(Explanation), len(Explanation)))
    chance[:, [wild, leap]] = tuning.MISHAP_CHANCE, tuning.MISHAP_CHANCE / 4
    for source in Explanation:
        choppy, ramping = source in CHOPPY, source in (ramp, chop_ramp)
        chance[source, chop_jump if choppy else jump] += tuning.JUMP_CHANCE
        chance[source, chop_ramp if choppy else ramp] += begins * (not ramping)
        chance[source, chop_ramp if ramping else chop] += begins * (not choppy)
    chance[[ramp, chop, chop_ramp, chop_ramp], [calm, calm, ramp, chop]] += ends
    # What lay behind a jump or a mishap is not kept, so a spell may well go on after it.
    chance[[after_jump, chop_jump, wild, wild], [ramp, chop_ramp, ramp, chop]] += 2 * ends
    chance[settling, calm] = 1 / 2
    usual = [calm, after_jump, settling, settling, ramp, chop, chop, chop_ramp, calm, after_jump]
    chance[list(Explanation), usual] += 1 - chance.sum(axis=1)
    return chance


class Explanations:
    """For one stack. Arrays are (subsystems, ..., explanations)."""

    def __init__(self, stack: Stack, *, holds: bool) -> None:
        count, own, gates = stack.B.shape
        self.own, self.ramp, self.gains = slice(own), own, slice(own + 1, own + 1 + gates)
        size = own + 1 + gates
        self.A = np.tile(np.eye(size), (count, 1, 1))
        self.A[:, :own, :own] = stack.A
        self.A[:, :own, own] = (stack.A @ stack.offtake[..., None])[..., 0]
        self.A[:, own, own] = 1 - 3 / tuning.SPELL_SAMPLES
        self.C = np.pad(stack.C, ((0, 0), (0, 0), (0, size - own)))

        self.sensor_var = np.repeat(stack.sensor_var[..., None], len(Explanation), axis=2)
        self.sensor_var[..., CHOPPY] *= tuning.CHOP_RATIO**2
        self.sensor_var[..., Explanation.WILD] += (tuning.MISHAP_SIGMAS * stack.noise) ** 2
        # What a unit variance of the level's rise adds, over the first states, which are all that it reaches.
        step = stack.level_step[:, : 1 + int(stack.level_step.nonzero()[1].max(initial=0))]
        self.by_rise = step[:, :, None] * step[:, None]

        def spread(direction: Floats, std: Floats) -> Floats:
            return np.asarray(direction[:, :, None] * direction[:, None] * np.square(std)[:, None, None])

        noise = stack.noise[:, 0]
        by_offtake = self.A[:, :, own] * (np.arange(size) < own)
        jump = np.maximum(tuning.JUMP_SHARE * stack.offtake_step, noise)
        # The paper's model has no leaps, and its plans put most of the evidence into one step.
        seen = holds * np.linalg.pinv(self.C) * tuning.MISHAP_SIGMAS * stack.noise[:, None]
        self.events = np.zeros((count, size, size, len(Explanation)))
        self.events[..., [Explanation.JUMP, Explanation.CHOP_JUMP]] = spread(by_offtake, jump)[..., None]
        self.events[..., [Explanation.RAMP, Explanation.CHOP_RAMP]] = spread(
            self.A[:, :, own], tuning.RAMP_SIGMAS * noise
        )[..., None]
        self.events[..., Explanation.LEAP] = seen @ seen.mT + spread(
            by_offtake, np.maximum(tuning.MISHAP_SIGMAS * noise, 3 * jump)
        )
        gains = np.arange(size)[self.gains]
        self.events[:, gains, gains] += (tuning.GAIN_DRIFT**2 * (stack.gain_std > 0))[:, None, None]
