"""The second stage: from observations to a belief."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.conditions import Kind
from supervisor.core.estimate.correction import Corrector
from supervisor.core.estimate.detectors import Detectors
from supervisor.core.estimate.driver import Driver
from supervisor.core.estimate.tracker import TRACKER, Tracker
from supervisor.core.estimate.validation import SURPRISE_SIGMAS
from supervisor.core.model import Model
from supervisor.core.model.kalman import gap_covariance
from supervisor.core.types.belief import Belief, Detection, PoolStatus
from supervisor.core.types.diagnosis import Diagnosis
from supervisor.core.types.estimates import Estimates, Tracked
from supervisor.core.types.history import History
from supervisor.core.types.observations import Observations
from supervisor.core.types.revision import Assume, NewShortfall, Revision, StartOver


class Estimator:
    """`belief` is always its latest. `stored` is a snapshot, or empty.

    Unless it `trusts_model`, the states come from the tracker, which is quicker to make up for a wrong one.
    """

    def __init__(
        self,
        model: Model,
        make_tracker: Callable[[Model, Floats | None], Tracker],
        stored: Mapping[str, Any],
        *,
        first_sample: int,
        trusts_model: bool,
    ) -> None:
        self._model, self._first_sample, self._driver = model, first_sample, Driver(model, stored)
        self._tracker = tracker = make_tracker(model, self._driver.usual_inputs if model.pools else None)
        if stored and model.site.system:
            # The site file's initial state is long gone.
            tracker.allow_for_gap()
        self._tracker_only = tracker.leads_control or not trusts_model
        self._detectors = Detectors(model)
        self._corrector = corrector = Corrector(tracker, self._detectors)
        self._faults, self._validator = corrector.faults, corrector.validator
        self._latest, self._exact = corrector.at_start(), tracker.exact_log_likelihoods()
        self.latches = {
            Kind.SENSOR_WILD: self._validator.wild,
            Kind.SENSOR_IMPLAUSIBLE: self._faults.plausibility.alarm,
        }
        if stored:
            self._validator.unstarted[:] = True
        healthy = Diagnosis.healthy(model)
        self.belief = self.revise(Assume(healthy.believed, healthy.forged))

    def step(self, observations: Observations, diagnosis: Diagnosis) -> Belief:
        """`diagnosis` is the last sample's."""
        tracker, faults = self._tracker, self._faults
        faults.forged_for, tracker.blocked_probability = diagnosis.forged_for, diagnosis.blocked_probability
        if (switched := observations.switched).any():
            faults.replace(switched)
            self.revise(Assume(diagnosis.believed, diagnosis.forged & ~switched))
        self._driver.take(observations, self.belief, diagnosis.suspected, self._validator.reach)
        if tracker.sample < 0:
            tracker.assume_past_offtakes(observations.offtakes_m3s)
        else:
            self._predict(observations, diagnosis)
        self._latest = self._corrector.correct(observations, diagnosis)
        self._exact = tracker.exact_log_likelihoods()
        return self._publish()

    def revise(self, revision: Revision) -> Belief:
        match revision:
            case Assume(blocked, forged):
                self._detectors.believe(blocked, forged)
            case StartOver(gate, model_changed):
                self._detectors.start_over(gate, changed=model_changed)
            case NewShortfall(shortfall):
                self._tracker.revise_shortfall(shortfall)
        return self._publish()

    def start_from(self, levels: Floats) -> Belief:
        """Before the first sample: its readings, or NaN, so that the first plan can start from them."""
        self._tracker.anchor(levels, self._validator.unstarted & ~np.isnan(levels), lost=False)
        return self._publish()

    def _predict(self, observations: Observations, diagnosis: Diagnosis) -> None:
        model, tracker, last = self._model, self._tracker, self._tracker.drive
        drive, moved, unusual = self._driver.drive(observations.offtakes_m3s, self.belief, diagnosis)
        if tracker.sample == 0 and model.holds:
            tracker.doubt_past_inputs(np.square(unusual))
        tracker.predict(drive)
        self._faults.log.add()
        self._detectors.predict(drive, last, moved)
        if observations.scan.after_restart:
            sigmas = self._validator.surprise(
                tracker, observations.levels, diagnosis.suspected, diagnosis.noise_ratio
            )
            # Then the restart may have taken longer than a sample.
            if np.isnan(observations.applied).any() or (sigmas > SURPRISE_SIGMAS).any():
                tracker.allow_for_gap()
                self._detectors.widen([gap_covariance(stack) for stack in model.stacks])

    def _publish(self) -> Belief:
        """Copies whatever the filters go on to change in place."""
        tracker, detectors, latest = self._tracker, self._detectors, self._latest
        tailwaters = self._driver.flows.tailwaters
        self.belief = Belief(
            sample=tracker.sample,
            first_sample=self._first_sample,
            drive=tracker.drive,
            changes=detectors.changes,
            gates=self._driver.gate_inputs(),
            estimates=Estimates(
                self._model,
                tracker.drive,
                tracker.frozen_inputs,
                [
                    Tracked(f.columns[..., TRACKER].copy(), f.cov[..., TRACKER].copy())
                    for f in tracker.filters
                ],
                detectors.estimates(),
                tracker_only=self._tracker_only or tracker.sample < 0,
                failed=self._faults.out | self._validator.impossible,
            ),
            detection=Detection(
                detectors.likelihoods(),
                detectors.started.copy(),
                detectors.oldest,
                detectors.noise_ratio,
                self._exact,
            ),
            history=History(tuple(tracker.history), tracker.valid_from.copy()),
            sensors=latest.sensors,
            pools=PoolStatus(latest.spilling, self._driver.drained, latest.restarted),
            alarms={kind: latch.raised() for kind, latch in self.latches.items()}
            | {Kind.SENSOR_MISSING: tailwaters.missing.raised()},
            instruments=latest.records | tailwaters.records,
        )
        return self.belief

    def snapshot(self) -> dict[str, Any]:
        model, faults, names = self._model, self._faults, self._model.sensor_names
        return self._driver.snapshot() | {
            "distrusted": [names[sensor] for sensor in faults.distrusted.nonzero()[0]],
            "jumped": [names[sensor] for sensor in faults.plausibility.jumped.nonzero()[0]],
            # No reading can give these back.
            "coasting": {
                model.subsystems[member].name: self._tracker.columns(member).tolist()
                for member in model.layout.any_sensor(faults.out).nonzero()[0].tolist()
            },
        }

    def restore(self, stored: Mapping[str, Any], diagnosis: Diagnosis, same_model: Flags) -> Belief:
        """What the stored samples could not teach again. `same_model` is over subsystems."""
        model, faults = self._model, self._faults
        faults.forged_for = diagnosis.forged_for
        faults.distrust(
            *(np.isin(model.sensor_names, stored.get(key, [])) for key in ("distrusted", "jumped"))
        )
        for member in same_model.nonzero()[0].tolist():
            if columns := stored.get("coasting", {}).get(model.subsystems[member].name):
                self._tracker.columns(member)[:] = columns
        sensors = self._latest.sensors._replace(out=faults.out, distrusted=faults.distrusted)
        self._latest = self._latest._replace(sensors=sensors)
        return self._publish()
