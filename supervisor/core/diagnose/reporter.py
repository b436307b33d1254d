"""A sample's finding: the diagnosis by name, with what only people need. Nothing here feeds back."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.conditions import BlindSpell, Condition, Kind
from supervisor.core.decision import Finding
from supervisor.core.diagnose import messages
from supervisor.core.diagnose.balance import Balances
from supervisor.core.diagnose.coverage import BlindSpells, Coverage
from supervisor.core.diagnose.isolation import BlockedAlarm
from supervisor.core.diagnose.metering import Meter
from supervisor.core.diagnose.verdict import Verdict
from supervisor.core.model import Model
from supervisor.core.model.values import known, named
from supervisor.core.types.belief import Belief
from supervisor.core.types.diagnosis import Diagnosis, Reason
from supervisor.core.types.observations import Observations


class Reporter:
    def __init__(self, model: Model, *, isolates: bool) -> None:
        self._model, self._isolates = model, isolates
        self._coverage, self._spells = Coverage(model), BlindSpells({})
        self._meter, self._balances = Meter(model), Balances(model)
        self.latches = {Kind.GATE_UNWATCHED: self._coverage.alarm, Kind.UNORDERED_FLOW: self._balances.alarm}

    def finding(
        self,
        observations: Observations,
        belief: Belief,
        diagnosis: Diagnosis,
        alarms: list[BlockedAlarm],
        probability: Floats,
        verdict: Verdict,
    ) -> Finding:
        model, meter, balances, names = self._model, self._meter, self._balances, self._model.gate_names
        sample, ordered, inputs = belief.next_sample - 1, observations.scan.ordered_m3s, belief.drive.inputs
        balances.has_orders |= bool(ordered.any())
        if self._isolates:
            reasons = self._coverage.update(observations.applied, belief)
        else:
            reasons = dict.fromkeys(names, Reason.GATHERING)
        unwatched = self._spells.update(reasons, sample)
        conditions = self._conditions(observations, belief, diagnosis, alarms, unwatched)

        unknown = np.isnan(belief.gates.in_force) | diagnosis.alarmed | belief.degraded
        delivered = meter.delivered_m3s(inputs, diagnosis.levels, unknown, belief.sensors.out)
        if self._isolates and balances.is_on:
            variances = [each.gain_variances for each in belief.estimates.by_mode]
            balances.update(meter.extra_m3s - observations.offtakes_m3s, inputs, diagnosis.gains, variances)
        return Finding(
            sample=sample,
            alarmed=self._gates_in(diagnosis.alarmed),
            window_probability=None if verdict.mode is None else named(names, verdict.probability),
            window_mode=None if verdict.mode is None else self._gates_in(verdict.mode),
            probability=named(names, probability),
            conditions=tuple({each.key: each for each in conditions}.values()),
            unwatched=unwatched,
            ordered_m3s=named(meter.names, ordered[meter.columns]),
            delivered_m3s=delivered,
            balances=balances.latest,
            flows_m3s=known(names, belief.gates.in_force * model.limits.m3s_per_input),
            instruments=belief.instruments,
        )

    def _conditions(
        self,
        observations: Observations,
        belief: Belief,
        diagnosis: Diagnosis,
        alarms: list[BlockedAlarm],
        unwatched: Mapping[str, BlindSpell],
    ) -> list[Condition]:
        model, first = self._model, belief.first_sample

        def on_pools(raised: Mapping[Kind, list[str]], *kinds: Kind) -> list[Condition]:
            return [messages.pool_condition(kind, name) for kind in kinds for name in raised[kind]]

        found = [messages.attack_condition(alarm, model.gate_names, first) for alarm in alarms]
        found += [messages.unwatched_condition(g, unwatched[g]) for g in self._coverage.alarm.raised()]
        if self._isolates:
            for member in diagnosis.mismatched.nonzero()[0]:
                found.append(messages.pool_condition(Kind.MODEL_MISMATCH, model.subsystems[member].name))
            found += on_pools(belief.alarms, Kind.SENSOR_WILD)
        found += on_pools(observations.alarms, Kind.SENSOR_STUCK, Kind.SENSOR_MISSING)
        found += on_pools(belief.alarms, Kind.SENSOR_IMPLAUSIBLE)
        found += self._balances.conditions()
        found += on_pools(observations.alarms, Kind.LEVEL_HIGH, Kind.LEVEL_LOW)
        found += on_pools(belief.alarms, Kind.SENSOR_MISSING)
        for sensor in diagnosis.forged.nonzero()[0]:
            found.append(messages.pool_condition(Kind.SENSOR_FORGED, model.sensor_names[sensor]))
        for gate, each in diagnosis.degraded.items():
            bound, onset = each.following.bound + belief.gates.by_levels[gate], first + each.onset_sample
            found.append(messages.degraded_condition(model, gate, each.following, bound, onset))
        found += [messages.pool_condition(kind, name) for kind, name in observations.pair_alarms]
        found += [messages.pair_condition(model, pair) for pair in observations.pairs if pair.disagrees]
        return found

    def _gates_in(self, flags: Flags) -> set[str]:
        return {self._model.gate_names[gate] for gate in flags.nonzero()[0]}

    def snapshot(self) -> dict[str, Any]:
        return {"unwatched_since": self._spells.since, "has_orders": self._balances.has_orders}

    def restore_orders(self, stored: Mapping[str, Any]) -> None:
        self._balances.has_orders = stored.get("has_orders", False)

    def restore_spells(self, stored: Mapping[str, Any]) -> None:
        self._spells = BlindSpells(stored.get("unwatched_since", {}))
