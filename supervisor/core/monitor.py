"""Detection under a probe: screen, estimate and diagnose. No I/O and no clock."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from supervisor.arrays import Floats
from supervisor.conditions import Kind
from supervisor.core.decision import Finding
from supervisor.core.diagnose.diagnoser import Diagnoser
from supervisor.core.estimate.estimator import Estimator
from supervisor.core.estimate.tracker import Tracker
from supervisor.core.observer import Observer
from supervisor.core.paper.bank import ExactBank
from supervisor.core.screen.ranges import in_range
from supervisor.core.types.belief import Belief
from supervisor.core.types.diagnosis import Diagnosis
from supervisor.core.types.observations import Observations, SensorHealth
from supervisor.core.types.scan import Scan
from supervisor.site import Site


class Monitor(Observer):
    """For gates that are probed. With `isolates` off, as while gathering data for a model, there are no
    alarms that depend on the model being right.
    """

    def __init__(self, site: Site, *, resume: Mapping[str, Any] | None = None, isolates: bool = True) -> None:
        super().__init__(site, stored := resume or {})
        model = self.model
        self._estimator = Estimator(
            model,
            Tracker if model.is_working_channel else ExactBank,
            stored,
            first_sample=self._first_sample,
            trusts_model=isolates,
        )
        self._diagnoser = Diagnoser(model, isolates=isolates)
        self._latches = self._screen.latches | self._estimator.latches | self._diagnoser.latches
        self.diagnosis = Diagnosis.healthy(model)
        if resume:
            self._resume(resume)

    @property
    def belief(self) -> Belief:
        return self._estimator.belief

    @property
    def next_sample(self) -> int:
        return self.belief.next_sample

    def start_from(self, readings: Floats) -> None:
        """Before the first sample: show its readings, so that the first plan can start from them."""
        if self.belief.sample < 0:
            levels = readings[: len(self.model.sensor_names)]
            belief = self._estimator.start_from(np.where(in_range(self.model, levels), levels, np.nan))
            self.diagnosis = replace(self.diagnosis, levels=belief.estimates.levels(self.diagnosis.suspected))

    def _step(self, scan: Scan) -> tuple[Observations, Finding]:
        last, sensors = self.diagnosis, self.belief.sensors
        health = SensorHealth(sensors.out, sensors.distrusted, last.forged, last.noise_ratio)
        observations = self._screen.step(scan, health)
        belief = self._estimator.step(observations, last)
        self.diagnosis, finding = self._diagnoser.step(observations, belief, last, self._estimator.revise)
        return observations, finding

    def snapshot(self) -> dict[str, Any]:
        return (
            self._snapshot(self._latches) | self._estimator.snapshot() | self._diagnoser.snapshot(self.belief)
        )

    def _resume(self, stored: Mapping[str, Any]) -> None:
        """Learns again from the stored samples, under this site's model. The stored alarms stand."""
        revise = self._estimator.revise
        self.diagnosis = self._diagnoser.rewind(stored, self.belief, self.diagnosis, revise)
        self._observe_again(stored)

        same = np.array([self._has_same_model(stored, part.name) for part in self.model.subsystems])
        self.diagnosis = self._diagnoser.restore(stored, same, self.belief, self.diagnosis, revise)
        for kind, latch in self._latches.items():
            if kind is not Kind.MODEL_MISMATCH:
                latch.restore(stored["standing"].get(kind, []), stored.get("runs", {}).get(kind, {}))
        self._estimator.restore(stored, self.diagnosis, same)
