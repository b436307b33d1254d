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
from supervisor.core.diagnose.evidence import Evidence, EvidenceEvaluator
from supervisor.core.diagnose.forgery import ForgeryDetector
from supervisor.core.diagnose.likelihoods import mode_tables, partial_log_odds
from supervisor.core.diagnose.traces import SAMPLES_BEFORE_ONSET, traces
from supervisor.core.graph import assignments
from supervisor.core.model import Model
from supervisor.core.model.thresholds import alarm_threshold, creep_prior
from supervisor.core.types.belief import Belief
from supervisor.core.types.revision import Assume, Revise

LEAST_CANDIDATE_PROBABILITY = 0.01
# What the threshold rises by, for each factor of e by which the noise's variance is over the usual.
MISFIT_COST = 6.0
# The same for the share of a pool's depth that is lacking. A sound gate cannot pass water that is not there.
DRAINED_COST = 60.0


@dataclass(frozen=True)
class BlockedAlarm:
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
    def __init__(self, model: Model) -> None:
        self._model, self._layout = model, model.layout
        self.evaluator, self.forgery = EvidenceEvaluator(model, model.layout), ForgeryDetector(model)
        self.threshold, self._creep_prior = alarm_threshold(model), creep_prior(model) * model.holds
        self._undecided = np.zeros(len(model.subsystems), dtype=int)
        # The gates that do not follow as believed, and do not look frozen either.
        self.partial = np.zeros(len(model.gate_names), dtype=bool)
        self.adopt([])

    def adopt(self, alarms: list[BlockedAlarm]) -> Assume:
        """These alarms stand. Returns what the estimator is to make of that."""
        self.alarms = alarms
        self.alarmed: Flags = np.zeros(len(self._model.gate_names), dtype=bool)
        self.believed: Flags = self.alarmed.copy()
        for alarm in alarms:
            self.alarmed[list(alarm.gates)] = True
            self.believed[alarm.gates[0]] = True
        # The pools that share a gate with another, whose readings may be believed.
        over_gates = self._layout.over_gates
        cross_checked = (over_gates @ (1.0 - self.forgery.forged) > 1) @ over_gates > 0
        self._creep = self._creep_prior * cross_checked
        self.evaluator.believe(self.believed)
        return Assume(self.believed, self.forgery.forged)

    def withdraw(self, gate: int) -> Assume:
        """It is not blocked, but follows in part."""
        return self.adopt([alarm for alarm in self.alarms if alarm.gates[0] != gate])

    def forget_forgeries(self, switched: Flags) -> None:
        """These pools are now read by another sensor. The estimator knows that from the screen."""
        self.forgery.forged = self.forgery.forged & ~switched
        self.adopt(self.alarms)

    def weigh(self, belief: Belief) -> Evidence:
        self.forgery.weigh(belief.detection)
        return self._evidence(belief, self.forgery.forged)

    def _evidence(self, belief: Belief, left_out: Flags) -> Evidence:
        return self.evaluator.evaluate(*mode_tables(self._model, belief.detection, left_out, self._creep))

    def update(self, belief: Belief, drained: Floats, revise: Revise) -> tuple[Evidence, Belief]:
        """Returns the evidence that is left, and the belief that it is against. `drained` is over gates."""
        evidence, forgery, spilling = self.weigh(belief), self.forgery, belief.pools.spilling
        waiting = self._layout.any_sensor(belief.sensors.maybe_stuck)
        against = np.where(self.believed, np.inf, evidence.against)
        if self._model.is_working_channel and forgery.update(evidence.creeping, against, spilling):
            kept = [each for each in self.alarms if not self._rests_on_forgery(each, belief.sample)]
            belief = revise(self.adopt(kept))
            evidence = self.weigh(belief)
        before = self.alarms
        # Innovations that are larger than the site says are seldom independent, and say less than they seem.
        misfit = clamp(
            np.log(self._layout.least(belief.detection.noise_ratio) / tuning.USUAL_MISFIT), 0.0, 1.5
        )
        thresholds = self.threshold + (MISFIT_COST * misfit + DRAINED_COST * drained) * ~self.believed
        decided = (evidence.against > thresholds) & (self._layout.over_gates @ waiting == 0)
        self.partial = np.zeros_like(decided)
        if (decided & ~self.believed).any():
            decided &= self.believed | self._frozen(belief, decided)
        for gate in decided.nonzero()[0].tolist():
            if self.believed[gate]:
                self._clear(gate, evidence)
            else:
                self._isolate(
                    belief, (gate,), int(evidence.slot[gate]), float(expit(evidence.log_odds[gate]))
                )

        # Certain that some gate of a pool is blocked, and after half a window of tests still not which.
        unsettled = evidence.local_against > self.threshold
        if np.count_nonzero(unsettled):
            unsettled &= self._layout.local_modes(self.partial) == 0
        self._undecided = (self._undecided + 1) * unsettled * (not decided.any())
        if np.count_nonzero(overdue := self._undecided > self._model.window // 2):
            for member in (overdue & ~waiting & ~forgery.maybe_forged).nonzero()[0].tolist():
                self._settle_on_candidates(belief, member, evidence)
        if self.alarms is not before:
            belief = revise(self.adopt(self.alarms))
            evidence = self.weigh(belief)
        self.alarms = [self._with_full_traces(belief, alarm) for alarm in self.alarms]
        return evidence, belief

    def views(self, belief: Belief, evidence: Evidence, unfit: Flags) -> Views:
        """The model is `unfit` to say how some gates follow."""
        believed, against, now = self.believed, evidence.against, belief.sample
        ages = now - belief.detection.started[evidence.slot]
        for alarm in self.alarms:
            ages[alarm.gates[0]] = now - alarm.onset_sample
        suspected, frozen = (against > tuning.SUSPICION / 2) & ~believed, believed
        if suspected.any():
            log_odds, proved = partial_log_odds(self._model, belief.detection)
            partial = (log_odds > 0) & proved
            frozen = believed | (against > tuning.SUSPICION) & ~partial
            suspected &= (partial | frozen) & proved & ~self._layout.gates_beside(self.forgery.maybe_forged)
        undecidable = self.forgery.beside_several_frozen | unfit
        return Views(suspected, self.partial, believed, frozen, undecidable, self.threshold - against, ages)

    def _rests_on_forgery(self, alarm: BlockedAlarm, sample: int) -> bool:
        """Whether its pools were being forged by the time that it could be seen."""
        pools, forgery = self._layout.subsystems_of_gate[alarm.gates[0]], self.forgery
        recent = sample - alarm.onset_sample <= forgery.age[pools].max() + self._model.window // 2
        return bool(recent and (forgery.forged[pools].all() or forgery.is_widespread))

    def _frozen(self, belief: Belief, decided: Flags) -> Flags:
        """Of these gates, those that sensors above suspicion show to be so."""
        by_sure_sensors = self._evidence(belief, self.forgery.maybe_forged).against > self.threshold
        decided = decided & ~self.believed & (by_sure_sensors | self.forgery.ruled_out)
        log_odds, proved = partial_log_odds(self._model, belief.detection)
        self.partial = decided & proved & (log_odds > 0)
        # If it was never seen to be on time, its model is wrong.
        return decided & (log_odds <= np.where(proved, 0.0, tuning.SUSPICION / 2))

    def _with_full_traces(self, belief: Belief, alarm: BlockedAlarm) -> BlockedAlarm:
        """An alarm rises on a few samples. Once they fill a window, its evidence is drawn again."""
        onset = alarm.onset_sample
        if onset < 0 or belief.sample - onset != self._model.window - SAMPLES_BEFORE_ONSET:
            return alarm
        return replace(alarm, traces=traces(self._model, belief, alarm.gates[0], onset, self.believed))

    def _settle_on_candidates(self, belief: Belief, member: int, evidence: Evidence) -> None:
        """A candidate could explain the pool by itself, beside the gates already under an alarm."""
        slot, own = int(evidence.local_slot[member]), self._model.subsystems[member].gates
        first, news = self.evaluator.posterior.first_row[member], assignments(own.size) * ~self.alarmed[own]
        shares = evidence.shares[first : first + len(news), slot]
        alone = shares @ (news * (news.sum(axis=1) == 1)[:, None])
        likely = alone > LEAST_CANDIDATE_PROBABILITY
        gates = [int(own[i]) for i in np.argsort(-alone, kind="stable") if likely[i]]
        named = {gate for alarm in self.alarms for gate in alarm.gates}
        if shares @ news[:, likely].any(axis=1) > 1 - LEAST_CANDIDATE_PROBABILITY and not named.intersection(
            gates
        ):
            self._isolate(belief, tuple(gates), slot, float(alone.max()))
            self._undecided[member] = 0

    def _isolate(self, belief: Belief, gates: tuple[int, ...], slot: int, confidence: float) -> None:
        onset = max(int(belief.detection.started[slot]), 0)
        shown = traces(self._model, belief, gates[0], onset, self.believed)
        # A gate that was one of several candidates is now known.
        others = [
            replace(each, gates=each.gates[:1]) if gates[0] in each.gates else each for each in self.alarms
        ]
        self.alarms = [*others, BlockedAlarm(gates, onset, round(confidence, 9), shown)]

    def _clear(self, gate: int, evidence: Evidence) -> None:
        """Its fellow candidates stay under the alarm only if they now look blocked."""
        blocked = evidence.all_log_odds[:, evidence.slot[gate]] > 0
        remaining = [
            replace(each, gates=tuple(g for g in each.gates[1:] if blocked[g]))
            if each.gates[0] == gate
            else each
            for each in self.alarms
        ]
        self.alarms = [alarm for alarm in remaining if alarm.gates]
