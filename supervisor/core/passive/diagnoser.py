"""When alarms on gates and sensors rise and clear. Each stands until there is evidence of health.

A gate's statistic is the sum of its detectors' Bayes factors (Shiryaev and Roberts).
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.special import expit

from supervisor.arrays import Flags, Floats
from supervisor.conditions import Trace
from supervisor.core.diagnose.isolation import BlockedAlarm
from supervisor.core.model import Model
from supervisor.core.model.thresholds import alarm_threshold, forgery_threshold
from supervisor.core.passive import tuning
from supervisor.core.passive.belief import PassiveBelief, PassiveDiagnosis, Turn
from supervisor.core.passive.levels import Levels
from supervisor.core.tuning import USUAL_MISFIT


class PassiveDiagnoser:
    def __init__(self, model: Model, levels: Levels) -> None:
        self._model, self._levels, gates = model, levels, len(model.gate_names)
        self._threshold, self._forgery_threshold = alarm_threshold(model), forgery_threshold(model)
        self._patience = tuning.UNDECIDED_HOURS * 3600 / model.site.sample_time_s
        self._undecided_for = np.zeros(gates, dtype=int)
        # The start of the latest detector that the water has refuted.
        self._refuted = np.full(gates, -1)
        # Over forged levels: the evidence that each answers moves again, from the detectors that have ended.
        self._answered = np.zeros(len(levels.names))

    def step(
        self, belief: PassiveBelief, last: PassiveDiagnosis, turn: Callable[[Turn], tuple[Trace, ...]]
    ) -> PassiveDiagnosis:
        """Whenever a verdict on a gate changes, `turn` tells the estimator."""
        levels = self._levels
        by_link = belief.evidence * ~last.forged[levels.link_levels, None]
        evidence = levels.sum_by_gate(by_link)
        weighed = evidence + belief.log_starts
        against, alarms = np.logaddexp.reduce(weighed, axis=1), last.alarms
        forged = self._forged(belief, evidence, against, last.forged)
        # Errors that are larger than the site says are seldom independent, and say less than they seem.
        misfit = np.log(np.maximum(levels.layout.least(belief.noise_ratio) / USUAL_MISFIT, 1.0))
        thresholds = self._threshold + tuning.MISFIT_COST * misfit * ~belief.frozen
        decided = (against > thresholds) & ~levels.layout.gates_beside(forged != last.forged)
        self._undecided_for = (self._undecided_for + 1) * decided

        for gate in self._leaders(decided, against):
            detector = int(weighed[gate].argmax())
            if belief.frozen[gate]:
                turn(Turn(gate, detector))
                alarms = tuple(alarm for alarm in alarms if alarm.gates[0] != gate)
                continue
            rivals = [g for g in self._rivals(gate, against) if not belief.frozen[g]]
            if rivals and self._undecided_for[gate] <= self._patience:
                continue
            confidence = expit(against[gate] - np.logaddexp.reduce([0.0, *against[rivals]]))
            onset, traces = int(belief.started[gate, detector]), turn(Turn(gate, detector))
            alarms = (
                *_without(alarms, gate),
                BlockedAlarm((gate, *rivals), onset, round(float(confidence), 9), traces),
            )

        seen = self._seen_to_follow(belief, self._unshared(belief, by_link, alarms) if alarms else evidence)
        for gate in seen.nonzero()[0].tolist() if alarms else ():
            alarms = _without(alarms, gate)
        ending = (belief.sample + 1) % self._model.window
        return PassiveDiagnosis(alarms, against, evidence[:, ending], seen, forged)

    def _seen_to_follow(self, belief: PassiveBelief, evidence: Floats) -> Flags:
        """The gates for which the water has refuted a later detector than any before."""
        is_refuted = (evidence < -tuning.PROOF) & np.isfinite(belief.log_starts)
        latest = np.where(is_refuted, belief.started, -1).max(axis=1)
        is_later, self._refuted = latest > self._refuted, np.maximum(latest, self._refuted)
        return np.asarray(is_later & ~belief.frozen)

    def _unshared(self, belief: PassiveBelief, by_link: Floats, alarms: tuple[BlockedAlarm, ...]) -> Floats:
        """The evidence by gate, less what a lesser candidate may owe to the gate that is believed frozen.

        Where both were told to move and a level shows one move, it does not show whose that was.
        """
        levels, own = self._levels, by_link.copy()
        told = np.sqrt(belief.moved)[levels.link_gates] * np.abs(levels.link_gains)[:, None]
        # The last detectors of two gates need not have the same start.
        is_comparable = np.arange(own.shape[1]) < self._model.window
        for leader, *others in (alarm.gates for alarm in alarms):
            for link in (levels.link_gates == leader).nonzero()[0]:
                beside = np.isin(levels.link_gates, others) & (levels.link_levels == levels.link_levels[link])
                own[beside] *= is_comparable & (told[link] < tuning.ALONE_SHARE * told[beside])
        return levels.sum_by_gate(own)

    def _neighbours(self, gate: int) -> set[int]:
        levels = self._levels
        beside = (levels.subsystems[level].gates.tolist() for level in levels.layout.subsystems_of_gate[gate])
        return set().union(*beside) - {gate}

    def _leaders(self, decided: Flags, against: Floats) -> list[int]:
        """Of these gates, those with more evidence than any beside them, which may share it."""
        return [
            gate
            for gate in decided.nonzero()[0].tolist()
            if all((against[gate], other) > (against[other], gate) for other in self._neighbours(gate))
        ]

    def _rivals(self, gate: int, against: Floats) -> list[int]:
        close = [other for other in self._neighbours(gate) if against[other] > against[gate] - tuning.LEAD]
        return sorted(close, key=lambda other: -against[other])

    def _forged(self, belief: PassiveBelief, evidence: Floats, against: Floats, forged: Flags) -> Flags:
        """A level is forged if it does not answer a move that other levels show to have been made."""
        levels, own = self._levels, belief.evidence
        gates, count = levels.link_gates, len(levels.names)
        if not forged.any() and own.max() < self._forgery_threshold - np.log(own.shape[1]):
            return forged
        elsewhere = evidence[gates] - own * ~forged[levels.link_levels, None]
        was_made = (elsewhere < -tuning.PROOF) & ~belief.frozen[gates, None]
        unanswered = np.logaddexp.reduce(np.where(was_made, own + belief.log_starts[gates], -np.inf), axis=1)
        # Unless a frozen gate explains as much.
        best, by_a_gate, answered = np.full((3, count), -np.inf)
        np.maximum.at(best, levels.link_levels, unanswered)
        np.maximum.at(by_a_gate, levels.link_levels, against[gates])
        np.maximum.at(answered, levels.link_levels, -own[:, :-1].min(axis=1))
        rises = (best > self._forgery_threshold) & (best > by_a_gate + tuning.LEAD)
        # Moves may be more than a window apart. Each counts in a window's worth of detectors.
        window = self._model.window
        ended = np.bincount(levels.link_levels, own[:, (belief.sample + 1) % window], count) / window
        self._answered = np.maximum(self._answered - ended, 0.0)
        stands = forged & (np.maximum(answered, self._answered) < self._threshold)
        self._answered *= stands
        return np.where(forged, stands, rises)


def _without(alarms: tuple[BlockedAlarm, ...], gate: int) -> tuple[BlockedAlarm, ...]:
    """This gate is no longer one of the lesser candidates."""
    return tuple(
        replace(alarm, gates=(alarm.gates[0], *(g for g in alarm.gates[1:] if g != gate))) for alarm in alarms
    )
