"""How well each subsystem's model explains its data under any mode, and how far to trust it.

Every figure is a median over the last three windows, without the detectors that saw an attack start
or end. So neither one attack nor a string of them can make a model look wrong.
"""

from collections.abc import Mapping

import numpy as np

from supervisor.arrays import Flags, Floats, Ints
from supervisor.core.detection.bank import DetectorBank
from supervisor.core.detection.excursions import Excursions
from supervisor.core.detection.latch import Latch
from supervisor.core.detection.likelihood import free_gain_fit, mode_fits
from supervisor.core.detection.rolling_median import LEAST_VALUES, RollingMedian
from supervisor.core.graph import assignments
from supervisor.core.model import Model

CHECK_EVERY = 4
NOISE_DETECTOR_AGE = 7
# Each pair is the figure above which a mismatch rises, and the one below which it may clear.
# The variance of the innovations over the model's:
NOISE_RATIO_LIMITS = 3.0, 1.6
# The chi-square that free gains save over the best mode:
GAIN_MISFIT_LIMITS = 9.0, 4.0
# How far a gain is from both the model's and none at all, as a share of the larger:
GAIN_GAP_LIMITS = 0.33, 0.2
# The noise ratio and the misfit under which a model has been seen to be sound.
SOUND_LIMITS = 1.8, 5.0
# A model that has been sound for two windows is allowed these multiples of the three limits. Real water
# strays that far from any linear model while an attack has the flows far from their usual values.
LENIENCE = 2.0, 2.0, 1.3
# A blocked gate has no gain error, so a gap from none at all counts for more.
NONE_IS_EXACT = 1.7
# A loop that starts to swing cannot wait for three windows. An attack too short to be named spoils at
# most four of this many checks: four (or three that grow) make feedback cautious, and five are a mismatch.
RECENT_CHECKS = 7
FREE_GAIN_SPREAD = 1.0
LEARNT_GAIN_SPREAD = 0.3
# A gate that seems to have lost more of its gain may be blocked, which must not be learnt as health.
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
        self._length = length = max(3 * model.window // CHECK_EVERY, 15)
        self._noise, self._misfit = RollingMedian(length, (count,)), RollingMedian(length, (count,))
        self._losses = [RollingMedian(length, stack.gates.shape) for stack in model.stacks]
        # Over subsystems: evidence is divided by this.
        self.noise_ratio: Floats = np.ones(count)
        # For each stack, (subsystems, gates): the share of its modelled gain that a healthy gate lacks.
        self.gain_loss: list[Floats] = [np.zeros(stack.gates.shape) for stack in model.stacks]
        self.gain_std: list[Floats] = [stack.gain_std for stack in model.stacks]
        # Over subsystems: where a few samples are enough to accuse a gate.
        self.sound: Flags = np.zeros(count, dtype=bool)
        self._vetted = np.zeros(count, dtype=bool)
        names = [subsystem.name for subsystem in model.subsystems]
        # Cautious feedback and a smaller probe can hide a mismatch. So it falls slowly, and the caution
        # stays until the site is loaded again.
        self.mismatch = Latch(names, 1, 3 * length)
        self._ever_mismatched = np.zeros(count, dtype=bool)
        self._restless = Latch(names, 1, length)
        self.excursions = Excursions(model)

    @property
    def doubted(self) -> Flags:
        """Over subsystems: where feedback and probing should not rely on the model."""
        return self.mismatch.up | self._ever_mismatched | self._restless.up

    @property
    def silenced(self) -> Flags:
        """Over subsystems: those that accuse no gate."""
        return self.mismatch.up | self.excursions.spilling

    def restore(self, raised: list[str], runs: Mapping[str, int], same_model: Flags) -> None:
        """A restart keeps the mismatches of the models that are the same, and ends any other caution."""
        self.mismatch.restore(raised, runs, same_model)
        self._ever_mismatched = self.mismatch.up.copy()

    def update(self, bank: DetectorBank, believed: Flags, changed_at: Ints) -> None:
        """`changed_at` is, over subsystems, the sample at which an attack last began or ended nearby."""
        if bank.sample < NOISE_DETECTOR_AGE or (bank.sample + 1) % CHECK_EVERY:
            return
        # A model that has proved sound is not faulted for what the water does outside its limits.
        changed_at = np.maximum(changed_at, (bank.sample - self.excursions.ages[0]) * self._vetted)
        slots = [bank.slot_aged(NOISE_DETECTOR_AGE), bank.oldest]
        short, long = ((int(bank.started[slot]), bank.sample) for slot in slots)
        noise, misfit, gap = np.zeros((3, len(self.noise_ratio)))
        for position, filters in enumerate(bank.filters):
            stack, gram = filters.stack, filters.gram[..., slots]
            chi_square = mode_fits(gram, stack.gain_std)[0]
            least = chi_square.min(axis=1)
            best = assignments(stack.gates.shape[1])[chi_square[..., 1].argmin(axis=1)].astype(float)
            freedom = degrees_of_freedom(filters.readings[:, slots[0]], self._model.holds)
            noise[stack.members] = least[:, 0] / np.where(freedom > 0, freedom, np.nan)
            misfit[stack.members] = least[:, 1] - free_gain_fit(gram[..., 1], best, FREE_GAIN_SPREAD)[1]
            if stack.gain_std.any():
                loss = free_gain_fit(gram[..., 1], best, LEARNT_GAIN_SPREAD)[0]
                loss = np.where(believed[stack.gates], self.gain_loss[position], loss)
                self._losses[position].add(loss, *long, changed_at[stack.members])
                gap[stack.members] = self._learn_gains(position, believed[stack.gates])
        self._noise.add(noise, *short, changed_at)
        self._misfit.add(misfit, *long, changed_at)
        self._judge(gap, informed=~np.isnan(noise))

    def _learn_gains(self, position: int, believed: Flags) -> Floats:
        """Returns, over the stack's subsystems, the largest gap between a gain and what any mode allows."""
        std = self._model.stacks[position].gain_std
        loss, count = self._losses[position].median(self.gain_loss[position])
        loss = loss * (std[:, None] > 0)
        # The first few checks may all straddle the start of an attack, and so see half a gain.
        most = np.where(self._settled(count), 0.5, np.maximum(self.gain_loss[position], 1.5 * std[:, None]))
        self.gain_loss[position] = np.where(loss < MOST_LEARNT_LOSS, np.minimum(loss, most), 0.0)
        share = np.maximum(np.sqrt(2 / np.maximum(count[:, 0], 2)), LEARNT_STD_SHARE)
        self.gain_std[position] = np.minimum(self.gain_std[position], std * share)
        off = np.abs(loss) / np.maximum(1 - loss, 1.0)
        gap: Floats = (np.minimum(off, NONE_IS_EXACT * np.abs(1 - loss)) * ~believed).max(axis=1)
        return gap

    def _settled(self, count: Ints) -> Flags:
        """With few checks behind it, a median could still be that of an attack that is not yet named."""
        return count > 2 * self._length // 3

    def _judge(self, gap: Floats, informed: Flags) -> None:
        noise, _ = self._noise.median(self.noise_ratio)
        misfit, count = self._misfit.median(0.0)
        self.noise_ratio = np.maximum(noise, 1.0)
        lenience = np.where(self._vetted, np.array(LENIENCE)[:, None], 1.0)
        figures = np.array([noise, misfit, gap]) / lenience
        sound = (figures[:2] < np.array(SOUND_LIMITS)[:, None]).all(axis=0)
        self.sound = np.where(count >= LEAST_VALUES, sound, self.sound)

        latest = self._noise.values[:RECENT_CHECKS] / lenience[0]
        recent = (latest > NOISE_RATIO_LIMITS[0]).sum(axis=0)
        growing = (latest[0] > latest[1]) & (latest[1] > latest[2]) & (latest[2] > NOISE_RATIO_LIMITS[0])
        restless = growing | (recent > RECENT_CHECKS // 2)
        self._restless.update(restless, ~restless)
        rise, fall = np.array([NOISE_RATIO_LIMITS, GAIN_MISFIT_LIMITS, GAIN_GAP_LIMITS]).T[..., None]
        bad = (figures > rise).any(axis=0) & self._settled(count)
        self.mismatch.update(bad | (recent >= RECENT_CHECKS - 2), (figures < fall).all(axis=0), informed)
        self._ever_mismatched |= self.mismatch.up
        self._vetted |= self.sound & self._settled(count) & ~self._ever_mismatched
