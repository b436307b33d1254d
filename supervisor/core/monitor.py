"""Detection as a whole: screen, estimate and diagnose. No I/O and no clock."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from supervisor.arrays import Floats
from supervisor.conditions import Kind
from supervisor.core.decision import Finding
from supervisor.core.diagnose.diagnoser import Diagnoser
from supervisor.core.estimate.estimator import Estimator
from supervisor.core.estimate.tracker import Tracker
from supervisor.core.model import Model
from supervisor.core.model.fingerprint import fingerprints
from supervisor.core.model.values import to_array
from supervisor.core.paper.bank import ExactBank
from supervisor.core.recent import RecentSamples, Row
from supervisor.core.screen.ranges import in_range
from supervisor.core.screen.screen import Screen
from supervisor.core.types.belief import Belief
from supervisor.core.types.diagnosis import Diagnosis
from supervisor.core.types.scan import Scan
from supervisor.errors import InputError
from supervisor.site import Site

SNAPSHOT_FORMAT = 1

Values = Mapping[str, float | None]


class Monitor:
    """Its findings depend on the readings, commands, orders and restarts alone, so they replay exactly.

    `resume` is an earlier monitor's or controller's snapshot. With `isolates` off, as while gathering
    data for a model, there are no alarms that depend on the model being right.
    """

    def __init__(self, site: Site, *, resume: Mapping[str, Any] | None = None, isolates: bool = True) -> None:
        if resume and resume.get("format") != SNAPSHOT_FORMAT:
            raise InputError(f"the stored state has format {resume.get('format')}, from a later release")
        self.model = model = Model(site)
        self.reading_index = {each.name: place for place, each in enumerate(site.instruments)}
        self._recent, self._fingerprints, stored = RecentSamples(model), fingerprints(site), resume or {}
        earlier = self._recent.unpack(stored.get("recent"))
        self._screen = Screen(model)
        self._estimator = Estimator(
            model,
            Tracker if model.is_working_channel else ExactBank,
            stored,
            first_sample=stored.get("next_sample", 0) - len(earlier),
            trusts_model=isolates,
        )
        self._diagnoser = Diagnoser(model, isolates=isolates)
        self._latches = self._screen.latches | self._estimator.latches | self._diagnoser.latches
        self.diagnosis, self._restarted = Diagnosis.healthy(model), False
        if resume:
            self._resume(resume, earlier)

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

    def observe(
        self,
        readings: Values,
        applied_m: Values,
        late: Collection[str] = (),
        ordered_m3s: Values | None = None,
    ) -> Finding:
        """One sample. `applied_m` holds the commands in force since the last one; None or absent is unknown.

        `ordered_m3s` is the extra flow that was ordered meanwhile.
        The readings of the `late` pools are good enough to steer by, but are no evidence about any gate.
        """
        model = self.model
        return self.observe_arrays(
            to_array(readings, self.reading_index, "pool"),
            to_array(applied_m, model.gate_index, "gate"),
            late,
            to_array(ordered_m3s, model.router.columns, "pool") if ordered_m3s else None,
        )

    def observe_arrays(
        self,
        readings: Floats,
        applied: Floats,
        late: Collection[str] = (),
        ordered_m3s: Floats | None = None,
    ) -> Finding:
        """`ordered_m3s` runs over the sensors, and then perhaps the gates."""
        ordered = np.zeros(len(self.model.router.columns))
        if ordered_m3s is not None:
            ordered[: ordered_m3s.size] = np.where(np.isnan(ordered_m3s), 0.0, ordered_m3s)
        scan, last = Scan(readings, applied, ordered, late, self._restarted), self.diagnosis

        observations = self._screen.step(scan, self.belief, last)
        belief = self._estimator.step(observations, last)
        self.diagnosis, finding = self._diagnoser.step(observations, belief, last, self._estimator.revise)

        self._recent.add(readings, applied, observations.offtakes_m3s, late, self._restarted)
        self._restarted = False
        return finding

    def snapshot(self) -> dict[str, Any]:
        """What a later monitor needs to carry on, as JSON types. Everything goes by name."""
        return {
            "format": SNAPSHOT_FORMAT,
            "next_sample": self.next_sample,
            "standing": {kind.value: latch.raised() for kind, latch in self._latches.items()},
            "runs": {kind.value: latch.runs() for kind, latch in self._latches.items()},
            "models": self._fingerprints,
            **self._screen.snapshot(),
            **self._estimator.snapshot(),
            **self._diagnoser.snapshot(self.belief),
            "recent": self._recent.pack(),
        }

    def _resume(self, stored: Mapping[str, Any], earlier: list[Row]) -> None:
        """Learns again from the `earlier` samples, under this site's model. The stored alarms stand."""
        revise = self._estimator.revise
        self._screen.restore(stored)
        self.diagnosis = self._diagnoser.rewind(stored, self.belief, self.diagnosis, revise)
        for readings, applied, offtakes, late, self._restarted in earlier:
            self.observe_arrays(readings, applied, late, offtakes)
        self._restarted = True

        # A snapshot that names no models is from a release that kept everything.
        models = stored.get("models", self._fingerprints)
        same = np.array([models.get(name) == own for name, own in self._fingerprints.items()])
        self._screen.restore(stored)
        self.diagnosis = self._diagnoser.restore(stored, same, self.belief, self.diagnosis, revise)
        for kind, latch in self._latches.items():
            if kind is not Kind.MODEL_MISMATCH:
                latch.restore(stored["standing"].get(kind, []), stored.get("runs", {}).get(kind, {}))
        self._estimator.restore(stored, self.diagnosis, same)
