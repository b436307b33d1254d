"""Whether a reading that keeps moving can be water: it may run away, or jump.

One sensor cannot tell its own drift from water, so a rise is believed for longer than a fall. To ignore a
flood overtops the bank. To feed a falling reading does the same if the sensor is wrong, and feeds a breach
if it is right.
"""

from dataclasses import dataclass

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.estimate.gate_effects import KEPT_SAMPLES, GateEffects
from supervisor.core.estimate.runaway import RUNAWAY_SAMPLES, RunawayDetector
from supervisor.core.estimate.slams import SlamDetector
from supervisor.core.latch import Latch
from supervisor.core.model import Model
from supervisor.core.model.forcing import Drive

# The balance that a reading runs away from is that of so many samples ago, before feedback answered it.
BALANCE_AGE = 6
# A sensor is believed again once it has kept near the balance for so long.
STEADY_SAMPLES = 10
# A loss is ordinary within so many standard deviations of what a changing flow leaves in doubt.
MODEL_ERROR_SIGMAS = 2.0


@dataclass
class Motion:
    """One sample, over sensors. Numbers are NaN where there is no reading."""

    readings: Floats
    # The change since the last sample; NaN too for a sensor that repeats itself.
    steps: Floats
    # The distance from the tracker's prediction, and whether that is within the noise.
    innovation: Floats
    near: Flags
    # The level lost beyond the gates' flows, and the tracker's offtake `BALANCE_AGE` samples ago.
    loss: Floats
    balance: Floats
    fresh: Flags
    in_range: Flags
    # Whether it has climbed to a value that it now repeats, and whether control was doing without it.
    topped_out: Flags
    out: Flags


class Plausibility:
    def __init__(self, model: Model) -> None:
        self._model, sensors = model, len(model.sensor_names)
        self._effects = GateEffects(model)
        self._runaway = RunawayDetector(model, self._effects)
        self.slams = SlamDetector(model, self._effects)
        self.alarm = Latch(model.sensor_names, 1, 3)
        self.distrusted, self.jumped, self._far = np.zeros((3, sensors), dtype=bool)
        # For how many samples each has been astray, which is how much to undo, and its balance before that.
        self.astray_for, self._balance = np.zeros(sensors, dtype=int), self._runaway.usual_loss
        # Since each jumped: how far its reading has moved, and how much of that the gates do not explain.
        self._since_jump = np.zeros((2, sensors))

    def restore(self, distrusted: Flags, jumped: Flags) -> None:
        self.distrusted, self.jumped = distrusted, jumped

    @property
    def begins_to_run_away(self) -> Flags:
        begins: Flags = (self._runaway.straying_for > 1) & (self._runaway.straying_for <= KEPT_SAMPLES)
        return begins

    def pardon(self, sensors: Flags) -> None:
        """Another sensor has taken their place."""
        self.distrusted, self.jumped = self.distrusted & ~sensors, self.jumped & ~sensors
        self.astray_for = self.astray_for * ~sensors
        self._runaway.forget(sensors)

    def update(self, now: Motion, last: Drive | None, suspected: Flags, explained: Flags) -> None:
        """`suspected` is over gates. An alarm on a gate has `explained` some sensors' levels."""
        # A gate that may stand anywhere could move the water at any pace.
        known = np.ones_like(now.fresh)
        if last and last.doubt is not None:
            known = self._effects.by_pool(last.doubt[self._effects.gate]) == 0
        leeway = (
            0.0
            if last is None or last.model_error is None
            else MODEL_ERROR_SIGMAS * last.model_error.sum(axis=0)
        )
        if last and last.offtakes_m3s is not None:
            self._effects.advance(last)
        runaway = self._runaway
        self._balance = np.where((self.astray_for > 0) & ~now.out, self._balance, now.balance)
        runaway.update(now.loss, self._balance, now.fresh & known, suspected, leeway)
        gained = np.where(now.fresh & known & ~np.isnan(now.loss), self._balance - now.loss, 0.0)
        self.slams.update(gained, runaway.limit * 2 / 3 + leeway)
        jumps, mended = self._follow_jumps(now, explained)
        by_a_gate = explained.copy()
        for sensor in ((runaway.strays | (self.astray_for > 0)) & ~self.jumped).nonzero()[0].tolist():
            samples = max(self.astray_for[sensor], RUNAWAY_SAMPLES)
            by_a_gate[sensor] |= runaway.comes_with_a_flow(sensor, samples)
        still_wrong = self.distrusted & ~mended & ~self._has_settled(now)
        too_fast = runaway.falls | runaway.soars
        self.distrusted = (still_wrong | too_fast) & ~by_a_gate | jumps

        # It stands while a flood is believed and fought, since a drifting sensor would be emptying the pool.
        alarming = self.distrusted | runaway.rises & ~by_a_gate
        self.alarm.update(alarming, ~alarming & (by_a_gate | (runaway.steady_for > 0)))
        goes_on = (self.astray_for > 0) & (runaway.steady_for < STEADY_SAMPLES)
        # A few samples can fit a gate by chance.
        excused = explained | by_a_gate & (self.astray_for > KEPT_SAMPLES)
        astray = alarming | (runaway.strays | goes_on) & ~excused
        self.astray_for = np.maximum(self.astray_for + 1, RUNAWAY_SAMPLES + 1) * astray

    def _follow_jumps(self, now: Motion, explained: Flags) -> tuple[Flags, Flags]:
        """The readings that have jumped out of range, and those whose jump was a return to the truth.

        After a drift that was believed, the truth is far off too. But only it follows the flows a long way.
        """
        limits = self._model.level_limits
        half_span = (limits.high - limits.low) / 2
        far = np.abs(now.innovation) > half_span
        stays_far_out_of_range = now.fresh & ~now.in_range & far & self._far
        jumps = stays_far_out_of_range & ~now.out & ~explained
        moves = np.array([now.steps, now.loss - self._runaway.usual_loss])
        self._since_jump = (
            self._since_jump + np.where(np.isnan(moves).any(axis=0), 0.0, moves)
        ) * self.jumped
        moved, unexplained = np.abs(self._since_jump)
        mended = (moved > half_span) & (unexplained < moved / 2)
        self._far, self.jumped = far, jumps | self.jumped & self.distrusted & ~mended
        return jumps, mended

    def _has_settled(self, now: Motion) -> Flags:
        steady_for = self._runaway.steady_for
        steady = (steady_for >= STEADY_SAMPLES) & (now.in_range | ~self.jumped)
        # Water that has reached the top of the bank, or of the sensor, stops rising.
        flooded = now.in_range & (now.readings > self._model.level_limits.high) & ~self.jumped
        stopped = flooded & (now.topped_out | (steady_for >= RUNAWAY_SAMPLES))
        settled: Flags = now.fresh & now.near | steady | stopped
        return settled
