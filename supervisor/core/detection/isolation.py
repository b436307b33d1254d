"""When attack alarms rise and clear. An alarm stands until there is evidence of health, however long."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, Self

import numpy as np
from scipy.special import expit

from supervisor.arrays import Flags
from supervisor.conditions import Trace
from supervisor.core.detection.bank import DetectorBank
from supervisor.core.detection.detectors import Detectors
from supervisor.core.detection.evidence import Evidence, EvidenceEvaluator, alarm_threshold
from supervisor.core.detection.layout import Layout
from supervisor.core.detection.traces import SAMPLES_BEFORE_ONSET, traces
from supervisor.core.graph import assignments
from supervisor.core.model import Model

LEAST_CANDIDATE_PROBABILITY = 0.01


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
        self._undecided = np.zeros(len(model.subsystems), dtype=int)
        self.restore([])

    def restore(self, diagnoses: list[Diagnosis]) -> None:
        self.diagnoses = diagnoses
        self.alarmed: Flags = np.zeros(len(self._model.gate_names), dtype=bool)
        self.believed: Flags = self.alarmed.copy()
        for diagnosis in diagnoses:
            self.alarmed[list(diagnosis.gates)] = True
            self.believed[diagnosis.gates[0]] = True
        self.evaluator.believe(self.believed)
        self._detectors.believe(self.believed)

    def weigh(self) -> Evidence:
        return self.evaluator.evaluate(*self._detectors.likelihoods())

    def update(self, waiting: Flags) -> Evidence:
        """Returns the evidence that is left. `waiting` marks the subsystems whose sensor may be stuck."""
        before, evidence = self.diagnoses, self.weigh()
        decided = (evidence.against > self.threshold) & (self._layout.over_gates @ waiting == 0)
        for gate in decided.nonzero()[0].tolist():
            if self.believed[gate]:
                self._clear(gate, evidence)
            else:
                self._isolate((gate,), int(evidence.slot[gate]), float(expit(evidence.log_odds[gate])))

        # Certain that some gate of a pool is blocked, and after half a window of tests still not which.
        self._undecided = (
            (self._undecided + 1) * (evidence.local_against > self.threshold) * (not decided.any())
        )
        for member in ((self._undecided > self._model.window // 2) & ~waiting).nonzero()[0].tolist():
            self._settle_on_candidates(member, evidence)
        if self.diagnoses is not before:
            self.restore(self.diagnoses)
            evidence = self.weigh()
        self.diagnoses = [self._with_full_traces(diagnosis) for diagnosis in self.diagnoses]
        return evidence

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
