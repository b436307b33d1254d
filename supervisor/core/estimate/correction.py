"""Giving one sample's readings to the tracker and the detectors, each as far as the rules allow."""

from typing import NamedTuple

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core import tuning
from supervisor.core.estimate.detectors import Detectors
from supervisor.core.estimate.records import level_records
from supervisor.core.estimate.sensor_faults import SensorFaults
from supervisor.core.estimate.spills import Spills
from supervisor.core.estimate.stack_detectors import UNKNOWN_SHARE
from supervisor.core.estimate.tracker import TRACKER, Tracker
from supervisor.core.estimate.validation import ReadingValidator
from supervisor.core.model.forcing import steady_states
from supervisor.core.types.belief import SensorStatus
from supervisor.core.types.diagnosis import Diagnosis
from supervisor.core.types.observations import Observations
from supervisor.instruments import InstrumentRecord, Use


class Correction(NamedTuple):
    sensors: SensorStatus
    # Over subsystems.
    spilling: Flags
    restarted: Flags
    records: dict[str, InstrumentRecord]


class Corrector:
    def __init__(self, tracker: Tracker, detectors: Detectors) -> None:
        self._model, self._tracker, self._detectors = tracker.model, tracker, detectors
        self.faults, self.validator = SensorFaults(tracker), ReadingValidator(tracker.model)
        self._spills = Spills(tracker.model)

    def at_start(self) -> Correction:
        model = self._model
        none, no_pool = (np.zeros(len(each), dtype=bool) for each in (model.sensor_names, model.subsystems))
        sensors = SensorStatus(none, none, none, none, none, none, np.full(none.size, np.nan))
        return Correction(sensors, no_pool, no_pool, {})

    def correct(self, observations: Observations, diagnosis: Diagnosis) -> Correction:
        faults, validator, layout = self.faults, self.validator, self._model.layout
        lost = self._correct_tracker(observations, diagnosis)
        taken = self._tracker.history[-1].used
        self._spills.update(np.where(taken, observations.levels, faults.detectors_only))
        spilling, possible = self._spills.spilling, ~np.isnan(validator.possible)
        # The detectors may have kept up with a level that the tracker lost.
        lost &= ~possible | validator.just_started
        readings = np.fmax(validator.possible, faults.detectors_only)
        void = layout.any_sensor(faults.void | lost | observations.late) | spilling
        unexplained, restarted = self._correct_detectors(readings, void, diagnosis.believed)

        repeats, own = observations.repeats, layout.subsystem_of_sensor
        forged, on_time = faults.forged_for > 0, ~observations.late
        sensors = SensorStatus(
            out=faults.out,
            distrusted=faults.distrusted,
            begins_to_run_away=faults.plausibility.begins_to_run_away,
            maybe_stuck=repeats.run > repeats.is_coarse,
            counted=possible & on_time,
            unread=(observations.unusable_for > 1) | repeats.held | faults.set_aside | observations.late,
            readings=np.where(spilling[own] | forged, np.nan, readings),
        )
        # The detectors follow a forged or implausible sensor only to see whether it is mended.
        given = ~np.isnan(readings)
        used = given & ~restarted[own] & ~faults.set_aside
        reasons: list[tuple[Use, Flags]] = []
        if not used.all():
            reasons = [
                (Use.MISSING, np.isnan(observations.levels)),
                (Use.OUT_OF_RANGE, ~observations.in_range | faults.over_range),
                (Use.FORGED, forged),
                (Use.IMPLAUSIBLE, faults.distrusted),
                (Use.HELD, repeats.held | (repeats.run > 0) & ~given),
                (Use.LATE, observations.late),
                (Use.SPILLING, spilling[own]),
                (Use.OUTLIER, validator.impossible & ~validator.just_started | unexplained[own]),
                # What is left is a sensor that is new, or trusted again, and gives the detectors their start.
                (Use.STARTING, ~used),
            ]
        records = level_records(self._model.sensor_names, observations, validator.prediction, used, reasons)
        return Correction(sensors, spilling, restarted, records)

    def _correct_tracker(self, observations: Observations, diagnosis: Diagnosis) -> Flags:
        """Returns the sensors whose level it had lost, and has found anew."""
        tracker, faults, validator, layout = self._tracker, self.faults, self.validator, self._model.layout
        explained = np.zeros(observations.levels.size, dtype=bool)
        if diagnosis.alarmed.any():
            explained = layout.local_modes(diagnosis.alarmed)[layout.subsystem_of_sensor] > 0
        likely = diagnosis.suspected | (diagnosis.against > tuning.SUSPICION / 2)
        ordinary = faults.classify(observations, diagnosis.believed, likely, explained)
        admitted, lost = validator.admit(
            tracker,
            np.where(ordinary, observations.levels, np.nan),
            observations.repeats,
            diagnosis.suspected,
            diagnosis.noise_ratio,
        )
        taken, found_anew = faults.apply(observations, admitted, diagnosis.believed)
        forget = lost | found_anew | observations.late
        tracker.correct(taken, forget if forget.any() else None, amendable=validator.keeps_back)
        faults.note_fit(diagnosis.believed)
        return lost

    def _correct_detectors(self, readings: Floats, void: Flags, believed: Flags) -> tuple[Flags, Flags]:
        """What the `void` subsystems have said so far is no evidence.

        Returns those that no explanation fits, and all that have started afresh.
        """
        detectors, is_first = self._detectors, self._tracker.sample == 0
        # The first reading reaches the detectors through the tracker.
        unexplained = detectors.correct(np.nan * readings if is_first else readings)
        restarted = void | unexplained | is_first
        if restarted.any():
            own = unexplained[self._model.layout.subsystem_of_sensor]
            self._restart_detectors(restarted, believed, np.where(own, readings, self.faults.detectors_only))
        if not is_first and self._model.is_working_channel:
            for gate in self.faults.plausibility.slams.slammed.nonzero()[0].tolist():
                detectors.note_slam(gate)
        return unexplained, restarted

    def _restart_detectors(self, where: Flags, believed: Flags, levels: Floats) -> None:
        """From the tracker's estimate, moved onto any of these `levels`, which it has not seen."""
        model, tracker = self._model, self._tracker
        inputs = model.if_blocked(np.where(believed, tracker.frozen_inputs, tracker.drive.inputs))
        means, covs = [], []
        for filters, state in zip(tracker.filters, tracker.tracked_states(believed), strict=True):
            stack = filters.stack
            mean = state - steady_states(stack, inputs, tracker.drive.offtakes_m3s)
            apart = np.nan_to_num(levels[stack.sensors[:, 0]] - mean[:, 0]) * model.is_working_channel
            mean[:, 0] += apart
            # The level may have come all that way in one sample, and be going on so.
            by_offtake = stack.offtake[:, None] * stack.offtake[..., None] * np.square(apart)[:, None, None]
            means.append(mean)
            covs.append(filters.cov[..., TRACKER] + UNKNOWN_SHARE * stack.unknown_cov + by_offtake)
        self._detectors.restart(where, means, covs)
