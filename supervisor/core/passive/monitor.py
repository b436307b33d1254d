"""Detection with no probe: screen, estimate and diagnose. No I/O and no clock."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from supervisor.conditions import Kind
from supervisor.core.decision import Finding
from supervisor.core.diagnose.isolation import BlockedAlarm
from supervisor.core.model.values import named
from supervisor.core.observer import Observer
from supervisor.core.passive.belief import PassiveDiagnosis
from supervisor.core.passive.diagnoser import PassiveDiagnoser
from supervisor.core.passive.estimator import PassiveEstimator
from supervisor.core.passive.levels import Levels
from supervisor.core.passive.reporter import PassiveReporter
from supervisor.core.types.observations import Observations, SensorHealth
from supervisor.core.types.scan import Scan
from supervisor.site import Site


class PassiveMonitor(Observer):
    """For a working channel whose gates only their owners move."""

    def __init__(self, site: Site, *, resume: Mapping[str, Any] | None = None) -> None:
        super().__init__(site, resume or {})
        model = self.model
        self.levels = levels = Levels(model)
        self._estimator, self._diagnoser = PassiveEstimator(model, levels), PassiveDiagnoser(model, levels)
        self._reporter = PassiveReporter(model, levels, self._first_sample)
        self._latches, self._samples = self._screen.latches | self._reporter.latches, 0
        nothing, no_level = np.zeros(len(model.gate_names)), np.zeros(len(levels.names), dtype=bool)
        self.diagnosis = PassiveDiagnosis((), nothing, nothing, nothing > 0, no_level)
        # Over levels: the variance of the noise, over the site's; and which give nothing usable.
        self.noise_ratio, self._out = np.ones(no_level.size), no_level
        if resume:
            self._resume(resume)

    @property
    def next_sample(self) -> int:
        return self._first_sample + self._samples

    def _step(self, scan: Scan) -> tuple[Observations, Finding]:
        last, pools = self.diagnosis, self.levels.pools
        out, forged = (self._out | last.forged)[:pools], last.forged[:pools]
        observations = self._screen.step(
            scan, SensorHealth(out, np.zeros_like(out), forged, self.noise_ratio[:pools])
        )
        if observations.switched.any():
            last = replace(
                last,
                forged=last.forged & (self.levels.with_tailwaters(observations.switched.astype(float)) == 0),
            )
        belief = self._estimator.step(observations, last.forged)
        self.diagnosis = self._diagnoser.step(belief, last, self._estimator.turn)
        for level in (self.diagnosis.forged != last.forged).nonzero()[0].tolist():
            self._estimator.forget(level)
        self._samples, self.noise_ratio, self._out = self._samples + 1, belief.noise_ratio, belief.out
        return observations, self._reporter.finding(observations, belief, self.diagnosis)

    def snapshot(self) -> dict[str, Any]:
        names, diagnosis, flows = self.model.gate_names, self.diagnosis, self._estimator.flows
        frozen = named(names, flows.frozen_positions)
        return self._snapshot(self._latches) | {
            "attacks": [alarm.pack(names, self._first_sample) for alarm in diagnosis.alarms],
            "frozen_positions": {names[gate]: frozen[names[gate]] for gate in flows.frozen.nonzero()[0]},
            "forged": {self.levels.names[level]: 0 for level in diagnosis.forged.nonzero()[0]},
            "tailwater_repeats": self._estimator.readings.repeats.snapshot(),
            "has_orders": self._reporter.balances.has_orders,
            **self._reporter.rest.snapshot(),
        }

    def _resume(self, stored: Mapping[str, Any]) -> None:
        """Learns again from the stored samples, under this site's model. The stored alarms stand."""
        unpacked = (
            BlockedAlarm.unpack(each, self.model.gate_index, self._first_sample) for each in stored["attacks"]
        )
        alarms = [alarm for alarm in unpacked if alarm.gates]
        self._reporter.balances.has_orders = stored.get("has_orders", False)
        self._assume(stored, [alarm for alarm in alarms if alarm.onset_sample <= 0])
        self._observe_again(stored)
        self._assume(stored, alarms)
        self._reporter.rest.restore(stored)
        self._estimator.readings.repeats.restore(stored.get("tailwater_repeats", {}))
        same = np.array([self._has_same_model(stored, name) for name in self.levels.names])
        for kind, latch in self._latches.items():
            raised, runs = stored["standing"].get(kind, []), stored.get("runs", {}).get(kind, {})
            latch.restore(raised, runs, same if kind is Kind.MODEL_MISMATCH else True)

    def _assume(self, stored: Mapping[str, Any], alarms: list[BlockedAlarm]) -> None:
        """A controller's snapshot does not say where a gate froze, so its usual position stands for that."""
        model, wanted = self.model, {alarm.gates[0] for alarm in alarms}
        for gate in wanted ^ set(self._estimator.flows.frozen.nonzero()[0].tolist()):
            position = stored.get("frozen_positions", {}).get(
                model.gate_names[gate], model.limits.nominal[gate]
            )
            self._estimator.assume(gate, position if gate in wanted else np.nan)
        forged = np.isin(self.levels.names, list(stored.get("forged", {})))
        self.diagnosis = replace(self.diagnosis, alarms=tuple(alarms), forged=forged)
