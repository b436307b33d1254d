"""Sensors that have failed, and what the tracker, and so feedback, goes by meanwhile.

A dead, frozen, forged or implausible sensor is left out, what it taught is undone, and the flows stay in
balance. One that a flood has carried to the end of its range is taken to say "at least".
"""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.estimate.plausibility import BALANCE_AGE, Observed, Plausibility
from supervisor.core.estimate.rollback import TrackerLog
from supervisor.core.estimate.tracker import DetectorBank
from supervisor.core.latch import Latch
from supervisor.core.screen.stuck import StuckDetector

ABSURD_READING = 1e9
# Water climbs to the end of a sensor's range, where a fault jumps there. This is a climb, in standard
# deviations of the level's noise, over the readings before the one that stays.
CLIMB_SIGMAS = 8.0
CLIMB_READINGS = 4
# The last step is at most this many times the climb. Else it is a jump that a swing of the probe preceded.
LAST_STEP_CLIMBS = 2.0


class SensorFaults:
    """At each sample call `classify`, screen the ordinary readings, `apply`, correct the bank, `note_fit`."""

    def __init__(self, bank: DetectorBank) -> None:
        self._bank, self._model = bank, bank.model
        model, names = bank.model, bank.model.sensor_names
        # The paper's detector takes every reading as it comes.
        self.withholds = model.holds or model.site.planner.feedback
        self.log = TrackerLog(bank)
        self.missing, self.repeats = Latch(names, 2, 3), StuckDetector(names)
        self.plausibility = Plausibility(model)
        self.over_range, self.out, self._climbed, self._believe_anew = np.zeros((4, len(names)), dtype=bool)
        self._absent, self._heard = np.zeros(len(names), dtype=int), np.zeros(len(names), dtype=bool)
        # For how many samples each has been forged; and those that the tracker must find anew once it may.
        self.forged_for, self._special = np.zeros(len(names), dtype=np.intp), np.zeros(len(names), dtype=bool)
        # The readings that only the detectors hear, and the sensors whose past they must forget.
        self.unheeded, self.void = np.full(len(names), np.nan), np.zeros(len(names), dtype=bool)
        self._past = np.full((CLIMB_READINGS, len(names)), np.nan)
        self._readings, self._miss, self._last_miss = np.full((3, len(names)), np.nan)
        self._climb = np.empty(len(names))
        for part in model.subsystems:
            self._climb[part.sensors] = CLIMB_SIGMAS * part.noise

    @property
    def distrusted(self) -> Flags:
        return self.plausibility.distrusted

    @property
    def unread(self) -> Flags:
        """The sensors that give the detectors nothing."""
        unread: Flags = (self._absent > 1) | self.repeats.doubted | self._special
        return unread

    def is_plausible(self, readings: Floats) -> Flags:
        limits = self._model.level_limits
        within = (readings >= limits.lowest_plausible) & (readings <= limits.highest_plausible)
        plausible: Flags = (within | (not self.withholds)) & (np.abs(readings) <= ABSURD_READING)
        return plausible

    def distrust(self, sensors: Flags, jumped: Flags) -> None:
        """After a restart: these had failed, and what they taught has been undone already."""
        self.plausibility.restore(sensors, jumped)
        self._special = self._special | sensors | (self.forged_for > 0)
        self.out = self.out | sensors | (self.forged_for > 0)

    def replace(self, sensors: Flags) -> None:
        """From this sample on, these readings come from another sensor."""
        self.plausibility.pardon(sensors)
        self._special, self.forged_for = self._special | sensors, self.forged_for * ~sensors
        self._heard = self._heard & ~sensors

    def classify(self, readings: Floats, blocked: Flags, suspected: Flags, explained: Flags) -> Flags:
        """Returns the sensors that need no special handling.

        Alarms stand on the `blocked` gates, and so have `explained` some levels.
        """
        limits, present = self._model.level_limits, ~np.isnan(readings)
        usable = np.abs(readings) <= ABSURD_READING
        self.missing.update(~present, present)
        # Noise at the end of the range is no measurement either.
        at_top = usable & (readings >= limits.top) & (readings > limits.high)
        self.came_unstuck = self.repeats.update(np.where(at_top, limits.top, readings), usable)
        self._absent = (self._absent + 1) * ~usable
        if not self.withholds:
            self.void = self.came_unstuck | self.repeats.doubted
            return np.ones_like(usable)

        readings = np.where(usable, readings, np.nan)
        steps, self._readings = np.where(self.repeats.doubted, np.nan, readings - self._readings), readings
        self._miss = readings - self._model.levels_in(self._bank.tracked_states(blocked))
        fresh = usable & (self.repeats.run == 0)
        plausible = self.is_plausible(readings)
        # An empty pool and a broken wire can start alike. Only the pool's reading will move.
        untried = usable & ~plausible & np.isnan(self._past[0])
        offtake, balance = self.log.offtakes(BALANCE_AGE, blocked)
        now = Observed(
            readings,
            steps,
            miss=self._miss,
            near=np.abs(self._miss) < self._climb,
            loss=offtake - (self._miss - self._last_miss),
            balance=balance,
            fresh=fresh,
            in_range=plausible,
            topped_out=~fresh & self._climbed,
            out=self.out,
        )
        history = self._bank.history
        self.plausibility.update(now, history[-1].drive if history else None, suspected & ~blocked, explained)

        risen = self._past[0] - self._past[1:].min(axis=0)
        climb = (risen > self._climb) & (readings - self._past[0] <= LAST_STEP_CLIMBS * risen)
        # A level that was over its limit already, or was never seen, needs no climb to the stated end.
        arrives = (climb | at_top & ~(self._past[0] <= limits.high)) & (readings > limits.high) & plausible
        self._climbed = np.where(fresh, arrives, self._climbed)
        self._past = np.where(fresh, np.vstack([readings, self._past[:-1]]), self._past)
        self.over_range = usable & ~fresh & self._climbed & ~self.distrusted
        special = self.distrusted | self.over_range | (self.forged_for > 0)
        self._believe_anew, self._special = self._special & ~special & fresh, special
        # A forger may stop, and a runaway may be a slammed gate's doing.
        heard = (self.forged_for > 0) | self.distrusted & ~self.plausibility.jumped
        unbroken, self._heard = self._heard, heard
        self.unheeded = np.where(heard & ~self.repeats.doubted, readings, np.nan)
        self.unheeded[unbroken & self._believe_anew] = readings[unbroken & self._believe_anew]
        self.void = special & ~heard | self._believe_anew & ~unbroken | self.repeats.doubted
        ordinary: Flags = ~special & ~self._believe_anew & ~untried
        return ordinary

    def apply(self, screened: Floats, blocked: Flags) -> tuple[Floats, Flags]:
        """The readings for the bank, and the sensors whose past evidence it must forget."""
        if not self.withholds:
            return screened, self.came_unstuck
        bank, readings, run = self._bank, self._readings, self.repeats.run
        was_out, self.out = (
            self.out,
            (self._absent > 1) | (self._special | self.repeats.doubted) & ~self.over_range,
        )
        if (failed := self.out & ~was_out).any():
            # A dying sensor's last reading is suspect too, and so is a run-up to a value that froze.
            ages = np.maximum(self._absent, run) + np.maximum(
                self.plausibility.astray_for * (self._absent == 0), 1
            )
            ages = np.maximum(ages, self.forged_for)
            for age in np.unique(ages[failed]).tolist():
                self.log.undo(failed & (ages == age), age, blocked)
        if not (failed | self.over_range | self._believe_anew).any():
            return screened, self.over_range
        exceeds = self.over_range & (self._miss > 0)
        bank.anchor(readings, exceeds & (run == 1), lost=False)
        bank.anchor(readings, self._believe_anew, lost=True)
        taken = exceeds | self._believe_anew
        return np.where(
            taken, readings, screened
        ), self.over_range | self._believe_anew | failed & self.distrusted

    def note_fit(self, blocked: Flags) -> None:
        if self.withholds:
            self._last_miss = self._readings - self._model.levels_in(self._bank.tracked_states(blocked))
