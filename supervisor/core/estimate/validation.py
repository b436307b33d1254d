"""Which of a working sensor's readings the tracker may see. Wild ones get an alarm of their own.

A surprising or repeated reading is kept back for one sample, and if the next one confirms it, the
tracker gets it after all.
"""

import numpy as np

from supervisor.arrays import Flags, Floats, clamp
from supervisor.core.estimate.records import Prediction
from supervisor.core.estimate.tracker import TRACKER, Tracker
from supervisor.core.latch import Latch
from supervisor.core.model import Model
from supervisor.core.model.limits import ABSURD_READING
from supervisor.core.types.observations import Repeats

# This many standard deviations from the prediction is a surprise, and beyond any attack's reach, wild.
SURPRISE_SIGMAS = 5.5
# A surprise was a wild reading when this many later ones are all within so many standard deviations.
HINDSIGHT = 3
CALM_SIGMAS = 3.0
# A longer run of wild readings is taken for the truth: the level, or the sensor's zero, has moved.
MOST_WILD_IN_A_ROW = 3
GROWTH = 1.1


class ReadingValidator:
    def __init__(self, model: Model) -> None:
        names, count = model.sensor_names, len(model.sensor_names)
        self._withholds = model.withholds_readings
        self.wild = Latch(names, 1, model.window)
        self.unstarted, self.just_started = np.zeros((2, count), dtype=bool)
        for stack in model.stacks:
            self.unstarted[stack.sensors] = stack.starts_at_reading[:, None]
        # How many wild readings each sensor may yet lose: one for each good reading, up to the limit.
        self._credit = np.zeros(count)
        self._signature_size = np.zeros(count)
        # How far from its prediction a reading can be, whatever gates are blocked.
        self.reach = np.full(count, np.inf)
        # The reading kept back at the last sample (else NaN), and its innovation if it was a surprise.
        self._kept, self._kept_innovation = np.full(count, np.nan), np.zeros(count)
        # How many calm readings are still needed to show that an earlier surprise was wild.
        self._calm_needed = np.zeros(count, dtype=int)
        self._believed, self._impossible_innovation = b"", np.zeros(count)
        # The latest readings, less those that no water could give. The detectors can explain the rest.
        self.possible = np.full(count, np.nan)
        self.prediction = Prediction(self.possible, self.possible, self.reach)

    @property
    def keeps_back(self) -> bool:
        return not np.isnan(self._kept).all()

    @property
    def impossible(self) -> Flags:
        """The sensors whose latest reading was beyond reach. Control does not act on those."""
        impossible: Flags = self._impossible_innovation != 0
        return impossible

    def admit(
        self, tracker: Tracker, readings: Floats, repeats: Repeats, believed: Flags, noise_ratio: Floats
    ) -> tuple[Floats, Flags]:
        """The readings to use (NaN for the rest), and the sensors that the tracker has found anew."""
        sound = np.abs(readings) <= ABSURD_READING
        use = sound.copy()
        wild, forget = ~np.isnan(readings) & ~use, np.zeros_like(use)
        self.just_started = first = self.unstarted & use
        if first.any():
            tracker.anchor(readings, first, lost=False)
            self.unstarted &= ~first
            forget |= first

        values = np.where(use, readings, 0.0)
        innovation, spread = self._innovations(tracker, values, believed, noise_ratio)
        repeated = repeats.run > 0
        # A real change of level lasts, and a working sensor moves on from a value that it repeats by chance.
        lasts = innovation * self._kept_innovation >= self._kept_innovation**2 / 2
        confirmed = ~np.isnan(self._kept) & use & ~repeated & lasts
        if confirmed.any():
            tracker.amend(np.where(confirmed, self._kept, np.nan))
            innovation, spread = self._innovations(tracker, values, believed, noise_ratio)
        expected = np.where(self.unstarted | first, np.nan, values - innovation)
        self.prediction = Prediction(expected, spread**2, self.reach)
        first_repeat = use & (repeats.run == 1)
        if self._withholds:
            use &= ~repeated
        sigmas = np.abs(innovation) / spread * use
        # Calm that comes from believing in another mode does not count.
        calm = (sigmas < CALM_SIGMAS) & ~confirmed & (believed.tobytes() == self._believed)
        self._believed = believed.tobytes()
        wild |= calm & use & (self._calm_needed == 1)
        self._calm_needed = np.maximum(self._calm_needed - use, 0) * calm

        impossible = sigmas * spread > self.reach
        lost = impossible & (self._credit == 0)
        wild |= impossible & ~lost
        self.wild.update(wild, ~wild)
        chance_repeat = ~repeated | repeats.is_coarse & ~repeats.held
        # A wild reading does not grow from one sample to the next, but a slammed gate's innovation does.
        grows = (innovation * self._impossible_innovation > GROWTH * self._impossible_innovation**2) & (
            self._impossible_innovation != 0
        )
        self._impossible_innovation = innovation * impossible
        could_be_water = chance_repeat & (~impossible | grows)
        self.possible = np.where(sound & (could_be_water | (not self._withholds)), readings, np.nan)
        self._credit = clamp(self._credit + (use & ~impossible) - impossible, 0, MOST_WILD_IN_A_ROW)
        if self._withholds:
            surprising = (sigmas > SURPRISE_SIGMAS) & ~impossible & (self._kept_innovation == 0)
            self._kept = np.where(surprising | first_repeat, readings, np.nan)
            self._kept_innovation = innovation * surprising
            self._calm_needed[surprising] = HINDSIGHT
            use &= (lost | ~impossible) & ~surprising
            if lost.any():
                tracker.anchor(readings, lost, lost=True)
                forget |= lost
        return np.where(use, readings, np.nan), forget

    def surprise(self, tracker: Tracker, readings: Floats, believed: Flags, noise_ratio: Floats) -> Floats:
        """How many standard deviations each reading is from its prediction; NaN where there is none."""
        usable = np.where(np.abs(readings) <= ABSURD_READING, readings, np.nan)
        innovation, spread = self._innovations(tracker, usable, believed, noise_ratio)
        return np.abs(innovation) / spread

    def _innovations(
        self, tracker: Tracker, readings: Floats, believed: Flags, noise_ratio: Floats
    ) -> tuple[Floats, Floats]:
        """How far each reading is from the believed mode's prediction, and the standard deviation of that."""
        innovation, variance, size = np.empty((3, readings.size))
        for filters in tracker.filters:
            stack = filters.stack
            for output, sensors in enumerate(stack.sensors.T):
                columns, own_variance, _ = filters.innovation(output, readings[sensors], slice(TRACKER, None))
                signatures = columns[:, 1:, 0]
                innovation[sensors] = columns[:, 0, 0] + (signatures * believed[stack.gates]).sum(axis=1)
                size[sensors] = np.abs(signatures).sum(axis=1)
                variance[sensors] = own_variance[:, 0] * noise_ratio[stack.members]
        self._signature_size = np.maximum(size, 0.9 * self._signature_size)
        # A gate can freeze at one end of its probe's swing just before it is sent to the other.
        self.reach = SURPRISE_SIGMAS * np.sqrt(variance) + 1.5 * self._signature_size
        return innovation, np.sqrt(variance)
