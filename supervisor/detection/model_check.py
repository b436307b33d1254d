"""How well each subsystem's model explains its data under any mode, and how far to trust it.

Every figure is a median over the last three windows. An attack's start or end spoils the detectors
of one window at most, so it does not move them.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.detection.bank import DetectorBank
from supervisor.detection.latch import Latch
from supervisor.detection.likelihood import free_gain_fit, mode_fits
from supervisor.graph import assignments
from supervisor.model import Model

CHECK_EVERY = 4
NOISE_DETECTOR_AGE = 7
# Variance of the innovations over the model's: raise, and clear.
NOISE_RATIO_LIMITS = 3.0, 1.6
# Chi-square that free gains save over the best mode: raise, and clear.
GAIN_MISFIT_LIMITS = 9.0, 4.0
# How far a gain may be from both the model's and none at all, as a share of the model's: raise, and clear.
GAIN_GAP_LIMITS = 0.33, 0.2
# A blocked gate has no gain error, so a gap from none at all counts for more.
NONE_IS_EXACT = 1.7
# A loop that starts to swing cannot wait for three windows. The start and end of one attack spoil
# at most four of this many checks: four make feedback cautious, and five are a mismatch.
RECENT_CHECKS = 7
FREE_GAIN_SPREAD = 1.0
LEARNT_GAIN_SPREAD = 0.3
MOST_LEARNT_LOSS = 0.7
# The share of a site's `gain_std` that is still allowed for once the gains have been learnt.
LEARNT_STD_SHARE = 0.5


def degrees_of_freedom(readings: Floats, holds: bool) -> Floats:
    """Under `hold`, two readings go to the unknown level and the unknown constant."""
    return np.maximum(readings - 2 * holds, 0.0)


class ModelCheck:
    def __init__(self, model: Model) -> None:
        self._model = model
        count = len(model.subsystems)
        self._length = max(3 * model.window // CHECK_EVERY, 15)
        self._misfits: deque[Floats] = deque(maxlen=self._length)
        self._losses: list[deque[Floats]] = [deque(maxlen=self._length) for _ in model.stacks]
        # Over subsystems: evidence is divided by this.
        self.noise_ratio: Floats = np.ones(count)
        self.gain_misfit: Floats = np.zeros(count)
        # For each stack, (subsystems, gates): the share of its modelled gain that a healthy gate lacks.
        self.gain_loss: list[Floats] = [np.zeros(stack.gates.shape) for stack in model.stacks]
        self.gain_std: list[Floats] = [stack.gain_std for stack in model.stacks]
        self._gain_gap = np.zeros(count)
        names = [subsystem.name for subsystem in model.subsystems]
        # Cautious feedback and a smaller probe can hide a mismatch. So it falls slowly, and the caution
        # stays until the site is loaded again.
        self.mismatch = Latch(names, 1, 3 * self._length)
        self._ever_mismatched = np.zeros(count, dtype=bool)
        self._restless = Latch(names, 1, self._length)

    @property
    def doubted(self) -> Flags:
        """Over subsystems: where feedback and probing should not rely on the model."""
        return self.mismatch.up | self._ever_mismatched | self._restless.up

    def update(self, bank: DetectorBank, believed: Flags) -> None:
        if bank.sample < NOISE_DETECTOR_AGE or (bank.sample + 1) % CHECK_EVERY:
            return
        slots = [bank.slot_aged(NOISE_DETECTOR_AGE), bank.oldest]
        misfit = np.empty((2, len(self.noise_ratio)))
        informed = np.empty(len(self.noise_ratio), dtype=bool)
        for position, filters in enumerate(bank.filters):
            stack, gram = filters.stack, filters.gram[..., slots]
            chi_square = mode_fits(gram, stack.gain_std)[0]
            freedom = degrees_of_freedom(filters.readings[:, slots[0]], self._model.holds)
            best = assignments(stack.gates.shape[1])[chi_square[..., 1].argmin(axis=1)].astype(float)
            least = chi_square.min(axis=1)
            misfit[0, stack.members] = least[:, 0] / np.maximum(freedom, 1.0)
            misfit[1, stack.members] = least[:, 1] - free_gain_fit(gram[..., 1], best, FREE_GAIN_SPREAD)[1]
            informed[stack.members] = freedom > 0
            if stack.gain_std.any():
                self._learn_gains(position, gram[..., 1], best, believed[stack.gates])
        self._misfits.append(np.where(informed, misfit, [self.noise_ratio, self.gain_misfit]))
        if len(self._misfits) < 3:
            return
        noise_ratio, self.gain_misfit = _lower_median(self._misfits)
        self.noise_ratio = np.maximum(noise_ratio, 1.0)
        recent = np.array(self._misfits)[-RECENT_CHECKS:, 0] > NOISE_RATIO_LIMITS[0]
        restless = recent.sum(axis=0) > RECENT_CHECKS // 2
        self._restless.update(restless, ~restless)
        bad = recent.sum(axis=0) >= RECENT_CHECKS - 2
        # With few checks behind it, a median could still be that of one attack's start.
        if len(self._misfits) > 2 * self._length // 3:
            bad |= noise_ratio > NOISE_RATIO_LIMITS[0]
            bad |= (self.gain_misfit > GAIN_MISFIT_LIMITS[0]) | (self._gain_gap > GAIN_GAP_LIMITS[0])
        good = (noise_ratio < NOISE_RATIO_LIMITS[1]) & (self.gain_misfit < GAIN_MISFIT_LIMITS[1])
        self.mismatch.update(bad, good & (self._gain_gap < GAIN_GAP_LIMITS[1]), informed)
        self._ever_mismatched |= self.mismatch.up

    def _learn_gains(self, position: int, gram: Floats, best: Floats, believed: Flags) -> None:
        stack, losses = self._model.stacks[position], self._losses[position]
        loss = free_gain_fit(gram, best, LEARNT_GAIN_SPREAD)[0]
        losses.append(np.where(believed, self.gain_loss[position], loss))
        if len(losses) < 3:
            return
        loss = _lower_median(losses) * (stack.gain_std[:, None] > 0)
        gap = np.minimum(np.abs(loss), NONE_IS_EXACT * np.abs(1 - loss))
        self._gain_gap[stack.members] = (gap * ~believed).max(axis=1)
        # A gate that seems to have lost most of its gain may be blocked, which must not be learnt as health.
        self.gain_loss[position] = np.where(loss < MOST_LEARNT_LOSS, np.minimum(loss, 0.5), 0.0)
        self.gain_std[position] = stack.gain_std * max(np.sqrt(2 / len(losses)), LEARNT_STD_SHARE)


def _lower_median(history: Sequence[Floats]) -> Floats:
    middle: Floats = np.sort(history, axis=0)[(len(history) - 1) // 2]
    return middle
