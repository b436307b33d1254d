"""When attack alarms rise and clear. An alarm stands until there is evidence of health, however long."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import expit

from supervisor.arrays import Flags, Floats, clamp
from supervisor.conditions import Trace
from supervisor.core import tuning
from supervisor.core.diagnose.degradation import Views
from supervisor.core.diagnose.evidence import Evidence, EvidenceEvaluator, alarm_threshold
from supervisor.core.diagnose.forgery import ForgeryDetector
from supervisor.core.diagnose.traces import SAMPLES_BEFORE_ONSET, traces
from supervisor.core.estimate.detectors import Detectors
from supervisor.core.estimate.stack_detectors import USUAL_MISFIT
from supervisor.core.estimate.tracker import DetectorBank
from supervisor.core.graph import assignments
from supervisor.core.model import Model
from supervisor.core.model.layout import Layout

LEAST_CANDIDATE_PROBABILITY = 0.01
# What the threshold rises by, for each factor of e by which the noise's variance is over the usual.
MISFIT_COST = 6.0
# The same for the share of a pool's depth that is lacking. A sound gate cannot pass water that is not there.
DRAINED_COST = 60.0


@dataclass(frozen=True)
class Diagnosis:
    # More than one when the data cannot tell them apart; the most probable comes first.
    gates: tuple[int, ...]
    onset_sample: int
    confidence: float
    traces: tuple[Trace, ...]

    def pack(self, gate_names: list[str], first_sample: int) -> dict[str, Any]:
        """As JSON types. `first_sample` is the number that the detectors' sample 0 has in the whole run."""
        return {
            "gates": [gate_names[gate] for gate in self.gates],
            "onset_sample": first_sample + self.onset_sample,
            "confidence": self.confidence,
            "traces": [asdict(t) | {"first_sample": first_sample + t.first_sample} for t in self.traces],
        }

    @classmethod
    def unpack(cls, stored: Mapping[str, Any], gate_index: Mapping[str, int], first_sample: int) -> Self:
        """Without the gates that the site no longer has."""
        series = "measured_m", "healthy_m", "blocked_m"
        shown = tuple(
            Trace(t["pool"], t["first_sample"] - first_sample, *(tuple(t[key]) for key in series))
            for t in stored["traces"]
        )
        gates = tuple(gate_index[name] for name in stored["gates"] if name in gate_index)
        return cls(gates, stored["onset_sample"] - first_sample, stored["confidence"], shown)


class FaultIsolator:
    def __init__(self, model: Model, layout: Layout, bank: DetectorBank, detectors: Detectors) -> None:
        self._model, self._layout, self._bank, self._detectors = model, layout, bank, detectors
        self.evaluator = EvidenceEvaluator(model, layout)
        self.threshold = alarm_threshold(model)
        self.forgery = ForgeryDetector(model, layout, detectors)
        self._undecided = np.zeros(len(model.subsystems), dtype=int)
        # The gates that do not follow as believed, and do not look frozen either.
        self.partial = np.zeros(len(model.gate_names), dtype=bool)
        self.restore([])

    def restore(self, diagnoses: list[Diagnosis]) -> None:
        self.diagnoses = diagnoses
        self.alarmed: Flags = np.zeros(len(self._model.gate_names), dtype=bool)
        self.believed: Flags = self.alarmed.copy()
        for diagnosis in diagnoses:
            self.alarmed[list(diagnosis.gates)] = True
            self.believed[diagnosis.gates[0]] = True
        # The pools that share a gate with another, whose readings may be believed.
        over_gates = self._layout.over_gates
        self._witnessed = (over_gates @ (1.0 - self.forgery.forged) > 1) @ over_gates > 0
        self.evaluator.believe(self.believed)
        self._detectors.believe(self.believed, self.forgery.forged)

    def weigh(self) -> Evidence:
        evidence = self.evaluator.evaluate(*self._detectors.likelihoods(self.forgery.forged, self._witnessed))
        self.forgery.weigh()
        return evidence

    def withdraw(self, gate: int) -> None:
        """It is not blocked, but follows in part."""
        self.restore([diagnosis for diagnosis in self.diagnoses if diagnosis.gates[0] != gate])

    def update(self, waiting: Flags, spilling: Flags, drained: Floats) -> Evidence:
        """Returns the evidence that is left. `waiting` marks the subsystems whose sensor may be stuck.

        `drained` is over gates.
        """
        evidence, forgery = self.weigh(), self.forgery
        against = np.where(self.believed, np.inf, evidence.against)
        if self._model.is_working_channel and forgery.update(evidence.creeping, against, spilling):
            self.restore([each for each in self.diagnoses if not self._rests_on_forgery(each)])
            evidence = self.weigh()
        before = self.diagnoses
        # Misses that are larger than the site says are seldom independent, and say less than they seem.
        misfit = clamp(np.log(self._layout.least(self._detectors.noise_ratio) / USUAL_MISFIT), 0.0, 1.5)
        thresholds = self.threshold + (MISFIT_COST * misfit + DRAINED_COST * drained) * ~self.believed
        decided = (evidence.against > thresholds) & (self._layout.over_gates @ waiting == 0)
        self.partial = np.zeros_like(decided)
        if (decided & ~self.believed).any():
            decided &= self.believed | self._frozen(decided)
        for gate in decided.nonzero()[0].tolist():
            if self.believed[gate]:
                self._clear(gate, evidence)
            else:
                self._isolate((gate,), int(evidence.slot[gate]), float(expit(evidence.log_odds[gate])))

        # Certain that some gate of a pool is blocked, and after half a window of tests still not which.
        unsettled = (evidence.local_against > self.threshold) & (self._layout.local_modes(self.partial) == 0)
        self._undecided = (self._undecided + 1) * unsettled * (not decided.any())
        for member in (
            ((self._undecided > self._model.window // 2) & ~waiting & ~forgery.silent).nonzero()[0].tolist()
        ):
            self._settle_on_candidates(member, evidence)
        if self.diagnoses is not before:
            self.restore(self.diagnoses)
            evidence = self.weigh()
        self.diagnoses = [self._with_full_traces(diagnosis) for diagnosis in self.diagnoses]
        return evidence

    def views(self, evidence: Evidence, unfit: Flags) -> Views:
        """The model is `unfit` to say how some gates follow."""
        believed, against, now = self.believed, evidence.against, self._bank.sample
        ages = now - self._detectors.started[evidence.slot]
        for diagnosis in self.diagnoses:
            ages[diagnosis.gates[0]] = now - diagnosis.onset_sample
        suspected, frozen = (against > tuning.SUSPICION / 2) & ~believed, believed
        if suspected.any():
            log_odds, proved = self._detectors.partial()
            partial = (log_odds > 0) & proved
            frozen = believed | (against > tuning.SUSPICION) & ~partial
            suspected &= (partial | frozen) & proved & ~self._layout.gates_beside(self.forgery.silent)
        unheard = self.forgery.unheard | unfit
        return Views(suspected, self.partial, believed, frozen, unheard, self.threshold - against, ages)

    def _rests_on_forgery(self, diagnosis: Diagnosis) -> bool:
        """Whether its pools were being forged by the time that it could be seen."""
        pools, forgery = self._layout.subsystems_of_gate[diagnosis.gates[0]], self.forgery
        recent = (
            self._bank.sample - diagnosis.onset_sample <= forgery.age[pools].max() + self._model.window // 2
        )
        return bool(recent and (forgery.forged[pools].all() or forgery.is_widespread))

    def _frozen(self, decided: Flags) -> Flags:
        """Of these gates, those that sensors above suspicion show to be so."""
        vouched = self.evaluator.evaluate(*self._detectors.likelihoods(self.forgery.silent, self._witnessed))
        decided = decided & ~self.believed & ((vouched.against > self.threshold) | self.forgery.vouched)
        log_odds, proved = self._detectors.partial()
        self.partial = decided & proved & (log_odds > 0)
        # If it was never seen to be on time, its model is wrong.
        return decided & (log_odds <= np.where(proved, 0.0, tuning.SUSPICION / 2))

    def _with_full_traces(self, diagnosis: Diagnosis) -> Diagnosis:
        """An alarm rises on a few samples. Once they fill a window, its evidence is drawn again."""
        onset = diagnosis.onset_sample
        if onset < 0 or self._bank.sample - onset != self._model.window - SAMPLES_BEFORE_ONSET:
            return diagnosis
        return replace(
            diagnosis, traces=traces(self._bank, self._layout, diagnosis.gates[0], onset, self.believed)
        )

    def _settle_on_candidates(self, member: int, evidence: Evidence) -> None:
        """A candidate could explain the pool by itself, beside the gates already under an alarm."""
        slot, own = int(evidence.local_slot[member]), self._model.subsystems[member].gates
        first, news = self.evaluator.posterior.first_row[member], assignments(own.size) * ~self.alarmed[own]
        shares = evidence.shares[first : first + len(news), slot]
        alone = shares @ (news * (news.sum(axis=1) == 1)[:, None])
        likely = alone > LEAST_CANDIDATE_PROBABILITY
        gates = [int(own[i]) for i in np.argsort(-alone, kind="stable") if likely[i]]
        named = {gate for diagnosis in self.diagnoses for gate in diagnosis.gates}
        if shares @ news[:, likely].any(axis=1) > 1 - LEAST_CANDIDATE_PROBABILITY and not named.intersection(
            gates
        ):
            self._isolate(tuple(gates), slot, float(alone.max()))
            self._undecided[member] = 0

    def _isolate(self, gates: tuple[int, ...], slot: int, confidence: float) -> None:
        onset = max(int(self._detectors.started[slot]), 0)
        shown = traces(self._bank, self._layout, gates[0], onset, self.believed)
        # A gate that was one of several candidates is now known.
        others = [
            replace(each, gates=each.gates[:1]) if gates[0] in each.gates else each for each in self.diagnoses
        ]
        self.diagnoses = [*others, Diagnosis(gates, onset, round(confidence, 9), shown)]

    def _clear(self, gate: int, evidence: Evidence) -> None:
        """Its fellow candidates stay under the alarm only if they now look blocked."""
        blocked = evidence.all_log_odds[:, evidence.slot[gate]] > 0
        remaining = [
            replace(each, gates=tuple(g for g in each.gates[1:] if blocked[g]))
            if each.gates[0] == gate
            else each
            for each in self.diagnoses
        ]
        self.diagnoses = [diagnosis for diagnosis in remaining if diagnosis.gates]
