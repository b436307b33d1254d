"""When attack alarms rise and clear. An alarm stands until there is evidence of health, however long."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import expit

from supervisor.arrays import Flags
from supervisor.conditions import Trace
from supervisor.core.detection.bank import DetectorBank
from supervisor.core.detection.confirmation import ConfirmationTest
from supervisor.core.detection.evidence import Evidence, EvidenceEvaluator, alarm_threshold
from supervisor.core.detection.layout import Layout
from supervisor.core.detection.model_check import ModelCheck
from supervisor.core.detection.traces import SAMPLES_BEFORE_ONSET, traces
from supervisor.core.graph import assignments
from supervisor.core.model import Model

# The share of the threshold that the evidence must keep when the worst single mishap is allowed for.
MISHAP_SHARE = 0.5
# How long it may be certain that some gate of a pool is blocked, but not which, before all are named.
UNDECIDED_SAMPLES = 5
LEAST_CANDIDATE_PROBABILITY = 0.01
# Weak signs of health add up over windows. One window counts for at most this share of the threshold.
WINDOW_SHARE = 0.4
# A canal takes so long to settle after an attack.
AFTERMATH_WINDOWS = 2


@dataclass(frozen=True)
class Diagnosis:
    # More than one when the data cannot tell them apart; the most probable comes first.
    gates: tuple[int, ...]
    onset_sample: int
    confidence: float
    traces: tuple[Trace, ...]
    # Whether the gate had been seen to follow its commands before.
    proven: bool

    def pack(self, gate_names: list[str], first_sample: int) -> dict[str, Any]:
        """As JSON types. `first_sample` is the number that the detectors' sample 0 has in the whole run."""
        return {
            "gates": [gate_names[gate] for gate in self.gates],
            "onset_sample": first_sample + self.onset_sample,
            "confidence": self.confidence,
            "proven": self.proven,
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
        return cls(
            gates, stored["onset_sample"] - first_sample, stored["confidence"], shown, stored["proven"]
        )


class FaultIsolator:
    def __init__(self, model: Model, layout: Layout, bank: DetectorBank, check: ModelCheck) -> None:
        self._model, self._layout, self._bank, self._check = model, layout, bank, check
        self.evaluator = EvidenceEvaluator(model, layout)
        self.threshold = alarm_threshold(model)
        # A model that admits to errors needs most of a window to show how large they are.
        self.patience = 3 * model.window // 4 if any(s.gain_std for s in model.subsystems) else 0
        self.proven = np.zeros(len(model.gate_names), dtype=bool)
        self._undecided = np.zeros(len(model.subsystems), dtype=int)
        self._health = np.zeros(len(model.gate_names))
        self._last_alarmed = -np.inf
        self.restore([])

    def restore(self, diagnoses: list[Diagnosis]) -> None:
        self.diagnoses = diagnoses
        self.alarmed: Flags = np.zeros(len(self.proven), dtype=bool)
        self.believed: Flags = self.alarmed.copy()
        for diagnosis in diagnoses:
            self.alarmed[list(diagnosis.gates)] = True
            self.believed[diagnosis.gates[0]] = True
        self._health *= self.alarmed
        self.evaluator.believe(self.believed, self.alarmed)

    def update(self, evidence: Evidence, waiting: Flags) -> None:
        """`waiting` marks the subsystems whose latest reading may yet turn out to be stuck."""
        if self._bank.sample < self.patience:
            return
        before = self.diagnoses
        if before:
            self._last_alarmed = self._bank.sample
        healthy, blocked = evidence.log_factor < -self.threshold, evidence.log_factor > self.threshold
        self.proven |= healthy & (evidence.slot == self._bank.oldest)
        for gate in np.where(self.alarmed, healthy, blocked).nonzero()[0].tolist():
            if not waiting[self._layout.subsystems_of_gate[gate]].any():
                self._decide(gate, evidence)
        for diagnosis in before:
            self._review(diagnosis, blocked)
        if self._bank.sample % self._model.window == 0:
            self._add_up_health(evidence)

        self._undecided = (self._undecided + 1) * (evidence.local_log_factor > self.threshold)
        if self.diagnoses is before:
            for member in ((self._undecided > UNDECIDED_SAMPLES) & ~waiting).nonzero()[0].tolist():
                self._name_candidates(member, evidence)
        if self.diagnoses is not before:
            self.restore(self.diagnoses)
        self.diagnoses = [self._with_full_traces(diagnosis) for diagnosis in self.diagnoses]

    def _add_up_health(self, evidence: Evidence) -> None:
        """Clears a gate that moves too little for any one window to, as under another controller."""
        most = WINDOW_SHARE * self.threshold
        # Under an alarm the prior odds are even, so these are log Bayes factors.
        gained = np.minimum(-evidence.all_log_odds[:, self._bank.oldest], most)
        self._health = np.maximum(self._health + gained, 0.0) * self.alarmed
        for gate in (self._health > self.threshold).nonzero()[0].tolist():
            self._clear(gate)

    def _with_full_traces(self, diagnosis: Diagnosis) -> Diagnosis:
        """An alarm rises on a few samples. Once they fill a window, its evidence is drawn again."""
        onset = diagnosis.onset_sample
        if onset < 0 or self._bank.sample - onset != self._model.window - SAMPLES_BEFORE_ONSET:
            return diagnosis
        return replace(
            diagnosis, traces=traces(self._bank, self._layout, diagnosis.gates[0], onset, self.believed)
        )

    def _confirmation_test(self, gate: int, slot: int, blocked: Flags) -> ConfirmationTest:
        return ConfirmationTest(self._bank, self._layout, self._check, gate, slot, blocked)

    def _in_doubt(self, gate: int) -> bool:
        return bool(self._check.mismatch.up[self._layout.subsystems_of_gate[gate]].any())

    def _least_log_factor(self, gate: int) -> float:
        """What confirmation must find. Beside a silenced pool, the others must give all the evidence."""
        alone = self._check.silenced[self._layout.subsystems_of_gate[gate]].any()
        return self.threshold * (1.0 if alone else MISHAP_SHARE)

    def _decide(self, gate: int, evidence: Evidence) -> None:
        slot, rises = int(evidence.slot[gate]), not self.alarmed[gate]
        seen = evidence.all_log_odds[:, slot] > 0
        seen[gate] = rises
        test = self._confirmation_test(gate, slot, seen)
        if not test.confirms(self.believed, self._least_log_factor(gate), blocked=rises):
            return
        if not rises:
            self._clear(gate)
            self._note_change(gate, slot)
        else:
            self._isolate((gate,), slot, float(expit(evidence.log_odds[gate])), test)

    def _name_candidates(self, member: int, evidence: Evidence) -> None:
        slot = int(evidence.local_slot[member])
        probability = expit(evidence.all_log_odds[:, slot])
        # A candidate is a gate that could explain the pool by itself, beside those already under an alarm.
        own = self._model.subsystems[member].gates
        first, news = self.evaluator.posterior.first_row[member], assignments(own.size) * ~self.alarmed[own]
        alone = evidence.shares[first : first + len(news), slot] @ (news * (news.sum(axis=1) == 1)[:, None])
        gates = [
            int(own[i]) for i in np.argsort(-alone, kind="stable") if alone[i] > LEAST_CANDIDATE_PROBABILITY
        ]
        if probability[gates].sum() < 0.9:
            return
        new = self.believed.copy()
        new[gates[0]] = True
        test = self._confirmation_test(gates[0], slot, new)
        if test.prefers(new, self.believed, self._least_log_factor(gates[0])):
            self._isolate(tuple(gates), slot, float(probability[gates[0]]), test)

    def _isolate(self, gates: tuple[int, ...], slot: int, confidence: float, test: ConfirmationTest) -> None:
        proven = bool(self.proven[gates[0]]) or not self.patience
        if not proven and (self._in_doubt(gates[0]) or not test.rules_out_a_small_gain()):
            return
        onset = int(self._bank.started[slot])
        if self.patience and (
            self._too_soon(gates[0], onset) or not test.rules_out_a_wrong_model(self.patience, proven=proven)
        ):
            return
        shown = traces(self._bank, self._layout, gates[0], onset, self.believed)
        self.diagnoses = [*self.diagnoses, Diagnosis(gates, onset, confidence, shown, proven)]
        self._note_change(gates[0], slot)

    def _too_soon(self, gate: int, onset: int) -> bool:
        """For a few samples, what another gate's attack does to this one's pools can look like one on it."""
        upset, excursions = self._layout.local_modes(self.alarmed) > 0, self._check.excursions
        ages = np.full(upset.size, self._bank.sample - onset)
        if self._bank.sample - self._last_alarmed <= AFTERMATH_WINDOWS * self._model.window:
            upset |= excursions.astray
            # A pool that has come back within its limits counts from then.
            ages = np.where(excursions.ages[0] > 0, np.minimum(ages, excursions.ages[0]), ages)
        return bool((upset & (ages < self._model.window // 2))[self._layout.subsystems_of_gate[gate]].any())

    def _review(self, diagnosis: Diagnosis, blocked: Flags) -> None:
        if diagnosis not in self.diagnoses:
            return
        if not diagnosis.proven and self._in_doubt(diagnosis.gates[0]):
            # The model has never been seen to be right about this gate, and is now known to be wrong.
            self.diagnoses = [other for other in self.diagnoses if other is not diagnosis]
        elif len(diagnosis.gates) > 1 and blocked[list(diagnosis.gates)].all():
            singles = [replace(diagnosis, gates=(gate,), confidence=1.0) for gate in diagnosis.gates]
            self.diagnoses = [other for other in self.diagnoses if other is not diagnosis] + singles

    def _clear(self, gate: int) -> None:
        remaining = [replace(a, gates=tuple(g for g in a.gates if g != gate)) for a in self.diagnoses]
        self.diagnoses = [diagnosis for diagnosis in remaining if diagnosis.gates]

    def _note_change(self, gate: int, slot: int) -> None:
        self.evaluator.note_change(gate, int(self._bank.started[slot]))
        self._undecided[self._layout.subsystems_of_gate[gate]] = 0
