"""The third stage: from a belief to a diagnosis, and the finding that tells people of it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import expit

from supervisor.arrays import Flags, Floats, Ints
from supervisor.conditions import Kind
from supervisor.core import tuning
from supervisor.core.decision import Finding
from supervisor.core.diagnose.degradation import Degradation
from supervisor.core.diagnose.evidence import Evidence
from supervisor.core.diagnose.following_fit import Step
from supervisor.core.diagnose.isolation import BlockedAlarm, FaultIsolator
from supervisor.core.diagnose.model_check import ModelCheck
from supervisor.core.diagnose.reporter import Reporter
from supervisor.core.diagnose.verdict import window_verdict
from supervisor.core.model import Model
from supervisor.core.types.belief import Belief
from supervisor.core.types.diagnosis import Diagnosis, shortfall
from supervisor.core.types.observations import Observations
from supervisor.core.types.revision import NewShortfall, Revise, StartOver


class Diagnoser:
    """Unless it `isolates`, there are no alarms that depend on the model being right."""

    def __init__(self, model: Model, *, isolates: bool) -> None:
        self._model, self._isolates = model, isolates
        self._finds_tampering = isolates and model.is_working_channel
        self._isolator, self._degradation = FaultIsolator(model), Degradation(model, model.layout)
        self._check, self._reporter = ModelCheck(model), Reporter(model, isolates=isolates)
        self.latches = self._reporter.latches | {Kind.MODEL_MISMATCH: self._check.mismatch}

    def step(
        self, observations: Observations, belief: Belief, last: Diagnosis, revise: Revise
    ) -> tuple[Diagnosis, Finding]:
        """Whenever a verdict changes, `revise` gives the belief that follows from it."""
        isolator, check = self._isolator, self._check
        if observations.switched.any():
            isolator.forget_forgeries(observations.switched)
        if self._isolates:
            evidence, belief = self._isolate(belief, last, revise)
            against, suspected = evidence.against, isolator.believed ^ (evidence.against > tuning.SUSPICION)
            change_age = belief.sample - belief.detection.started[evidence.slot]
        else:
            evidence = isolator.weigh(belief)
            against, suspected, change_age = last.against, last.suspected, last.change_age

        gains, noise_ratio = belief.estimates.learnt(suspected)
        levels = belief.estimates.levels(suspected)
        check.update(belief.detection.noise_ratio, gains)
        check.follow(levels)
        probability = expit(evidence.log_odds)
        verdict = window_verdict(
            belief, self._model.window, isolator.evaluator.posterior, evidence, tilted=bool(isolator.alarms)
        )
        diagnosis = Diagnosis(
            alarmed=isolator.alarmed,
            believed=isolator.believed,
            suspected=suspected,
            against=against,
            change_age=change_age,
            doubts=self._doubts(belief, against),
            blocked_probability=np.where(suspected | isolator.alarmed, probability, verdict.probability),
            beside_likely_forgery=isolator.forgery.beside_likely_forgery,
            beside_trouble=self._model.layout.gates_beside(observations.past_a_limit | belief.sensors.out),
            degraded=self._degradation.alarms,
            forged=isolator.forgery.forged,
            mismatched=check.mismatch.up,
            model_doubted=check.doubted,
            forged_for=self._forged_for(),
            levels=levels,
            # The tracker learns no gains.
            gains=last.gains if belief.estimates.tracker_only else gains,
            noise_ratio=noise_ratio,
        )
        finding = self._reporter.finding(
            observations, belief, diagnosis, isolator.alarms, probability, verdict
        )
        return diagnosis, finding

    def _isolate(self, belief: Belief, last: Diagnosis, revise: Revise) -> tuple[Evidence, Belief]:
        isolator, degradation, layout = self._isolator, self._degradation, self._model.layout
        drained = layout.largest(belief.pools.drained)
        evidence, belief = isolator.update(belief, drained, revise)
        if not self._finds_tampering:
            return evidence, belief

        commanded = belief.gates.commanded
        if belief.sample:
            degradation.advance(commanded)
            readings, void = belief.sensors.readings, belief.pools.restarted
            degradation.take(
                Step(belief.drive, belief.changes, commanded, last.gains, readings, last.noise_ratio, void)
            )
        only_beside_wrong_models = layout.over_gates @ ~self._check.long_wrong == 0
        views = isolator.views(belief, evidence, unfit=(drained > 0) | only_beside_wrong_models)
        settled, changed = degradation.update(belief.sample, views)
        if changed:
            belief = revise(NewShortfall(shortfall(degradation.alarms, commanded)))
        for gate in settled:
            revise(isolator.withdraw(gate))
            belief = revise(StartOver(gate, changed))
        return isolator.weigh(belief) if settled else evidence, belief

    def _doubts(self, belief: Belief, against: Floats) -> Floats:
        isolator = self._isolator
        doubts = np.maximum(against, isolator.forgery.doubts(isolator.believed))
        for gate in self._degradation.undecided:
            doubts[gate] = isolator.threshold
        # A runaway may be a slammed gate's doing, and there is no time to wait for a step of the probe.
        if (begins := belief.sensors.begins_to_run_away).any():
            doubts[self._model.layout.gates_beside(begins) & ~isolator.alarmed] = isolator.threshold
        return doubts

    def _forged_for(self) -> Ints:
        forgery = self._isolator.forgery
        return (forgery.forged * (forgery.age + 1))[self._model.layout.subsystem_of_sensor]

    def snapshot(self, belief: Belief) -> dict[str, Any]:
        model, first = self._model, belief.first_sample
        return self._reporter.snapshot() | {
            "attacks": [alarm.pack(model.gate_names, first) for alarm in self._isolator.alarms],
            "forged": {
                model.sensor_names[s]: int(age) - 1 for s, age in enumerate(self._forged_for()) if age
            },
            "degraded": self._degradation.pack(first, belief.gates.by_levels),
        }

    def rewind(self, stored: Mapping[str, Any], belief: Belief, last: Diagnosis, revise: Revise) -> Diagnosis:
        """Before the stored samples are gone through again: the verdicts that stood at the first of them."""
        alarms = [alarm for alarm in self._stored_alarms(stored, belief) if alarm.onset_sample <= 0]
        return self._take_verdicts(stored, alarms, belief, last, revise)

    def restore(
        self, stored: Mapping[str, Any], same_model: Flags, belief: Belief, last: Diagnosis, revise: Revise
    ) -> Diagnosis:
        """After them: all the stored verdicts stand. A mismatch only does under the `same_model`."""
        now = self._take_verdicts(stored, self._stored_alarms(stored, belief), belief, last, revise)
        self._reporter.restore_spells(stored)
        kind = Kind.MODEL_MISMATCH
        self._check.restore(
            stored["standing"].get(kind, []), stored.get("runs", {}).get(kind, {}), same_model
        )
        return replace(
            now,
            suspected=now.believed | (now.suspected & ~now.alarmed),
            mismatched=self._check.mismatch.up,
            model_doubted=self._check.doubted,
        )

    def _stored_alarms(self, stored: Mapping[str, Any], belief: Belief) -> list[BlockedAlarm]:
        attacks = stored["attacks"] if self._isolates else ()
        alarms = [BlockedAlarm.unpack(each, self._model.gate_index, belief.first_sample) for each in attacks]
        return [alarm for alarm in alarms if alarm.gates]

    def _take_verdicts(
        self,
        stored: Mapping[str, Any],
        alarms: list[BlockedAlarm],
        belief: Belief,
        last: Diagnosis,
        revise: Revise,
    ) -> Diagnosis:
        isolator = self._isolator
        self._reporter.restore_orders(stored)
        if self._finds_tampering:
            self._restore_tampering(stored, belief, last.gains, revise)
        revise(isolator.adopt(alarms))
        return replace(
            last,
            alarmed=isolator.alarmed,
            believed=isolator.believed,
            degraded=self._degradation.alarms,
            forged=isolator.forgery.forged,
            forged_for=self._forged_for(),
        )

    def _restore_tampering(
        self, stored: Mapping[str, Any], belief: Belief, gains: list[Floats], revise: Revise
    ) -> None:
        """The stored verdicts on forged sensors and degraded gates, as far as they stood at this belief."""
        model, degradation, forgery = self._model, self._degradation, self._isolator.forgery
        now = belief.next_sample
        ages = np.array([stored.get("forged", {}).get(name, -1) for name in model.sensor_names])
        ages -= stored.get("next_sample", 0) - now
        forgery.forged, forgery.age = ages >= 0, np.maximum(ages, 0)
        degraded = {g: each for g, each in stored.get("degraded", {}).items() if each["onset_sample"] <= now}
        if degraded.keys() != {model.gate_names[gate] for gate in degradation.alarms}:
            degradation.restore(degraded, belief.first_sample, gains)
            degradation.advance(belief.gates.commanded)
            revise(NewShortfall(shortfall(degradation.alarms, belief.gates.commanded)))
