"""Sensors that have failed, and what the tracker, and so feedback, goes by meanwhile.

A dead, frozen, forged or implausible sensor is left out, what it taught is undone, and the flows stay in
balance. One that a flood has carried to the end of its range is taken to say "at least".
"""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.estimate.plausibility import BALANCE_AGE, Motion, Plausibility
from supervisor.core.estimate.rollback import TrackerLog
from supervisor.core.estimate.tracker import Tracker
from supervisor.core.types.observations import Observations

# Water climbs to the end of a sensor's range, where a fault jumps there. This is a climb, in standard
# deviations of the level's noise, over the readings before the one that stays.
CLIMB_SIGMAS = 8.0
CLIMB_READINGS = 4
# The last step is at most this many times the climb. Else it is a jump that a swing of the probe preceded.
LAST_STEP_CLIMBS = 2.0


class SensorFaults:
    """At each sample: `classify`, validate what is ordinary, `apply`, correct the tracker, `note_fit`."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker, self._model = tracker, tracker.model
        model, count = tracker.model, len(tracker.model.sensor_names)
        self.log, self.plausibility = TrackerLog(tracker), Plausibility(model)
        # Held at the top of its range by a flood; and one that control does without.
        self.over_range, self.out = np.zeros((2, count), dtype=bool)
        # Over its range, implausible or forged. The tracker must find such a level anew once it may.
        self.set_aside, self._trusted_again = np.zeros((2, count), dtype=bool)
        # Whether its latest change was a climb past the limit; and whether only the detectors follow it.
        self._climbed, self._on_trial = np.zeros((2, count), dtype=bool)
        # For how many samples each has been forged.
        self.forged_for = np.zeros(count, dtype=np.intp)
        # The readings that the tracker does not get, and the sensors whose past the detectors must forget.
        self.detectors_only, self.void = np.full(count, np.nan), np.zeros(count, dtype=bool)
        self._past = np.full((CLIMB_READINGS, count), np.nan)
        self._readings, self._innovation, self._residual = np.full((3, count), np.nan)
        self._climb = np.empty(count)
        for part in model.subsystems:
            self._climb[part.sensors] = CLIMB_SIGMAS * part.noise

    @property
    def distrusted(self) -> Flags:
        return self.plausibility.distrusted

    def distrust(self, sensors: Flags, jumped: Flags) -> None:
        """After a restart: these had failed, and what they taught has been undone already."""
        self.plausibility.restore(sensors, jumped)
        failed = sensors | (self.forged_for > 0)
        self.set_aside, self.out = self.set_aside | failed, self.out | failed

    def replace(self, sensors: Flags) -> None:
        """From this sample on, these readings come from another sensor."""
        self.plausibility.pardon(sensors)
        self.set_aside, self.forged_for = self.set_aside | sensors, self.forged_for * ~sensors
        self._on_trial = self._on_trial & ~sensors

    def classify(
        self, observations: Observations, blocked: Flags, suspected: Flags, explained: Flags
    ) -> Flags:
        """Returns the sensors that need no special handling.

        Alarms stand on the `blocked` gates, and so have `explained` some levels.
        """
        usable, repeats = observations.usable, observations.repeats
        if not self._model.withholds_readings:
            self.void = repeats.came_unstuck | repeats.held
            return np.ones_like(usable)

        fresh = usable & (repeats.run == 0)
        # An empty pool and a broken wire can start alike. Only the pool's reading will move.
        starts_out_of_range = usable & ~observations.in_range & np.isnan(self._past[0])
        history = self._tracker.history
        last_drive = history[-1].drive if history else None
        motion = self._motion(observations, fresh, blocked)
        self.plausibility.update(motion, last_drive, suspected & ~blocked, explained)
        self._follow_climbs(observations, fresh)
        self.over_range = usable & ~fresh & self._climbed & ~self.distrusted

        forged = self.forged_for > 0
        was_set_aside, self.set_aside = self.set_aside, self.distrusted | self.over_range | forged
        self._trusted_again = was_set_aside & ~self.set_aside & fresh
        # A forger may stop, and a runaway may be a slammed gate's doing. So the detectors go on with those.
        runs_away = self.distrusted & ~self.plausibility.jumped
        was_on_trial, self._on_trial = self._on_trial, forged | runs_away
        acquitted = self._trusted_again & was_on_trial
        followed = (self._on_trial & ~repeats.held) | acquitted
        self.detectors_only = np.where(followed, self._readings, np.nan)

        ignored = self.set_aside & ~self._on_trial
        back_after_a_break = self._trusted_again & ~was_on_trial
        self.void = ignored | back_after_a_break | repeats.held
        ordinary: Flags = ~(self.set_aside | self._trusted_again | starts_out_of_range)
        return ordinary

    def _motion(self, observations: Observations, fresh: Flags, blocked: Flags) -> Motion:
        readings = np.where(observations.usable, observations.levels, np.nan)
        steps = np.where(observations.repeats.held, np.nan, readings - self._readings)
        self._readings, self._innovation = readings, readings - self._tracked_levels(blocked)
        offtake, balance = self.log.offtakes(BALANCE_AGE, blocked)
        return Motion(
            readings,
            steps,
            innovation=self._innovation,
            near=np.abs(self._innovation) < self._climb,
            loss=offtake - (self._innovation - self._residual),
            balance=balance,
            fresh=fresh,
            in_range=observations.in_range,
            topped_out=~fresh & self._climbed,
            out=self.out,
        )

    def _follow_climbs(self, observations: Observations, fresh: Flags) -> None:
        readings, last, limit = self._readings, self._past[0], self._model.level_limits.high
        risen = last - self._past[1:].min(axis=0)
        climbs = (risen > self._climb) & (readings - last <= LAST_STEP_CLIMBS * risen)
        # A level that was over its limit already, or was never seen, needs no climb to the stated end.
        needs_no_climb = observations.at_top & ~(last <= limit)
        floods = (climbs | needs_no_climb) & (readings > limit) & observations.in_range
        self._climbed = np.where(fresh, floods, self._climbed)
        self._past = np.where(fresh, np.concatenate([readings[None], self._past[:-1]]), self._past)

    def apply(self, observations: Observations, admitted: Floats, blocked: Flags) -> tuple[Floats, Flags]:
        """The readings for the tracker, and the sensors whose past evidence it must forget."""
        repeats, absent_for = observations.repeats, observations.unusable_for
        if not self._model.withholds_readings:
            return admitted, repeats.came_unstuck
        dead = absent_for > 1
        untrusted = (self.set_aside | repeats.held) & ~self.over_range
        was_out, self.out = self.out, dead | untrusted
        if (just_failed := self.out & ~was_out).any():
            # A dying sensor's last reading is suspect too, and so is a run-up to a value that froze.
            run_up = np.maximum(self.plausibility.astray_for * (absent_for == 0), 1)
            ages = np.maximum(np.maximum(absent_for, repeats.run) + run_up, self.forged_for)
            for age in np.unique(ages[just_failed]).tolist():
                self.log.undo(just_failed & (ages == age), age, blocked)
        if not (just_failed | self.over_range | self._trusted_again).any():
            return admitted, self.over_range
        over_the_estimate = self.over_range & (self._innovation > 0)
        self._tracker.anchor(self._readings, over_the_estimate & (repeats.run == 1), lost=False)
        self._tracker.anchor(self._readings, self._trusted_again, lost=True)
        forget = self.over_range | self._trusted_again | (just_failed & self.distrusted)
        return np.where(over_the_estimate | self._trusted_again, self._readings, admitted), forget

    def note_fit(self, blocked: Flags) -> None:
        if self._model.withholds_readings:
            self._residual = self._readings - self._tracked_levels(blocked)

    def _tracked_levels(self, blocked: Flags) -> Floats:
        return self._model.levels_in(self._tracker.tracked_states(blocked))
