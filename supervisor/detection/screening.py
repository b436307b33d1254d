"""Which readings the detectors may see. Wild, stuck and missing ones get alarms of their own."""

import numpy as np

from supervisor.arrays import Flags, Floats, clamp
from supervisor.detection.bank import TRACKER, DetectorBank
from supervisor.detection.latch import Latch
from supervisor.detection.layout import Layout
from supervisor.detection.likelihood import mode_fits
from supervisor.detection.model_check import degrees_of_freedom
from supervisor.detection.rerun import rerun
from supervisor.model import Model

ABSURD_READING = 1e9
WILD_SIGMAS = 6.0
# A longer run of wild readings is taken for the truth: the level, or the sensor's zero, has moved.
MOST_WILD_IN_A_ROW = 3
# A smaller surprise could be an attack's start. It is judged again after this many more samples.
SUSPECT_SIGMAS = 5.0
HINDSIGHT = 3
# The chance of so many equal readings by luck: below these they are withheld, and then alarmed.
WITHHOLD_CHANCE = 1e-2
STUCK_CHANCE = 1e-7
LEAST_REPEAT_RATE = 0.02


class Screen:
    def __init__(self, model: Model, layout: Layout) -> None:
        self._model, self._layout = model, layout
        names, count = model.sensor_names, len(model.sensor_names)
        # The paper's detector takes every reading as it comes.
        self.withholds = model.holds or model.site.planner.feedback
        self.wild = Latch(names, 1, model.window)
        self.stuck = Latch(names, 1, 3)
        self.missing = Latch(names, 2, 3)
        self.unstarted = np.zeros(count, dtype=bool)
        for stack in model.stacks:
            self.unstarted[stack.sensors] = stack.starts_at_reading[:, None]
        self.repeating: Flags = np.zeros(count, dtype=bool)
        self._last = np.full(count, np.nan)
        self._repeats = np.zeros(count, dtype=int)
        # A sensor with a coarse resolution repeats itself in good health, so the rate is learnt.
        self._repeat_rate = np.full(count, 0.15)
        self._changes = np.full(count, 5.0)
        self._withheld = np.zeros(count, dtype=bool)
        # How many wild readings each sensor may yet lose: one for each good reading, up to the limit.
        self._credit = np.zeros(count)
        self._signature_size = np.zeros(count)
        self._suspects: dict[int, list[int]] = {}

    def admit(
        self, bank: DetectorBank, readings: Floats, believed: Flags, noise_ratio: Floats
    ) -> tuple[Floats, Flags | None]:
        """The readings to use (NaN for the rest), and the sensors whose past evidence must be forgotten."""
        present = np.isfinite(readings)
        self.missing.update(~present, present)
        wild = present & (np.abs(readings) > ABSURD_READING)
        use = present & ~wild
        forget = self._find_stuck(readings, use) & self.withholds
        use &= ~(self._withheld & self.withholds)
        if (first := self.unstarted & use).any():
            bank.anchor(readings, first, lost=False)
            self.unstarted &= ~first
            forget |= first

        surprise, excess = self._surprises(bank, np.where(use, readings, 0.0), believed, noise_ratio)
        impossible = use & (excess > WILD_SIGMAS)
        if impossible.any():
            lost = impossible & (self._credit == 0)
            wild |= impossible & ~lost
            if self.withholds:
                bank.anchor(readings, lost, lost=True)
                forget |= lost
                use &= ~wild
        self._credit = clamp(self._credit + (use & ~impossible) - impossible, 0, MOST_WILD_IN_A_ROW)
        if (suspects := use & ~impossible & (surprise > SUSPECT_SIGMAS)).any():
            self._suspects[bank.sample + 1] = suspects.nonzero()[0].tolist()
        for sensor in self._suspects.pop(bank.sample - HINDSIGHT, ()):
            wild[sensor] |= self._was_wild(bank, sensor, believed, noise_ratio)
        self.wild.update(wild, ~wild)
        return np.where(use, readings, np.nan), forget if forget.any() else None

    def _find_stuck(self, readings: Floats, use: Flags) -> Flags:
        """Returns the sensors whose run of equal readings has just become too long to believe."""
        same = use & (readings == self._last)
        changed = use & ~same
        # Only runs that end by themselves, and raised no alarm, count towards the healthy rate.
        counted = changed & ~self.stuck.up
        self._changes = np.minimum(self._changes + counted, 200.0)
        self._repeat_rate += counted * ((self._repeats > 0) - self._repeat_rate) / self._changes
        self._last = np.where(use, readings, self._last)
        self._repeats = (self._repeats + same) * ~changed
        self.repeating = self._repeats > 0
        chance = clamp(self._repeat_rate, LEAST_REPEAT_RATE, 0.9) ** self._repeats
        self.stuck.update(chance < STUCK_CHANCE, changed)
        was_withheld, self._withheld = self._withheld, chance < WITHHOLD_CHANCE
        return self._withheld & ~was_withheld

    def _surprises(
        self, bank: DetectorBank, readings: Floats, believed: Flags, noise_ratio: Floats
    ) -> tuple[Floats, Floats]:
        """In standard deviations: how far each reading is from the believed mode, and beyond any attack."""
        miss, spread, size = np.empty((3, readings.size))
        for filters in bank.filters:
            stack = filters.stack
            for output, sensors in enumerate(stack.sensors.T):
                columns, variance, _ = filters.innovation(output, readings[sensors], slice(TRACKER, None))
                signatures = columns[:, 1:, 0]
                miss[sensors] = columns[:, 0, 0] + (signatures * believed[stack.gates]).sum(axis=1)
                size[sensors] = np.abs(signatures).sum(axis=1)
                spread[sensors] = variance[:, 0] * noise_ratio[stack.members]
        # A gate can freeze at one end of its probe's swing just before it is sent to the other.
        self._signature_size = np.maximum(size, 0.9 * self._signature_size)
        miss, spread = np.abs(miss), np.sqrt(spread)
        return miss / spread, (miss - 1.5 * self._signature_size) / spread

    def _was_wild(self, bank: DetectorBank, sensor: int, believed: Flags, noise_ratio: Floats) -> bool:
        """Whether the believed mode fits well once the suspect reading is left out, and only then."""
        member = int(self._layout.subsystem_of_sensor[sensor])
        suspect = bank.sample - HINDSIGHT
        again = rerun(bank, *self._layout.place[member], max(suspect - 4, bank.sample - self._model.window))
        if again.first_sample > suspect:
            return False
        filters = again.filters
        sensors = filters.stack.sensors[0].tolist()
        slot = (suspect - again.first_sample) * len(sensors) + sensors.index(sensor)
        mode = self._layout.local_modes(believed)[member]
        chi_square = mode_fits(filters.gram, filters.stack.gain_std)[0][0, mode] / noise_ratio[member]
        freedom = degrees_of_freedom(filters.readings[0, slot], self._model.holds)
        fits = chi_square[slot] < freedom + 3 * np.sqrt(2 * freedom)
        return bool(fits and chi_square[-1] - chi_square[slot] > WILD_SIGMAS**2)
