"""When a pool's readings are taken to answer no command, and when they may speak for its gates.

Readings that are forged look like those of a pool whose gates are all frozen, until that one drifts off.
"""

import numpy as np

from supervisor.arrays import Flags, Floats, Ints
from supervisor.core import tuning
from supervisor.core.graph import assignments
from supervisor.core.model import Model
from supervisor.core.model.thresholds import alarm_threshold, forgery_threshold
from supervisor.core.types.belief import Detection

CREEPING_PROBABILITY = 0.9
# The margin by which one explanation must beat another fades over so many samples.
UNDECIDED_SAMPLES = 10
MANY_POOLS = 3
# Tests of a forged sensor in each window.
RETESTS = 3
# A forger seldom stops at one pool, so next door it takes this much more again to rule one out.
BESIDE = 2.0
# The levels hardly answer the probe, so this doubt grows by itself, and waits a little longer for a test.
# What a gate's pools have over their usual doubt adds up.
PATIENCE, USUAL = 0.3, 2.5


class ForgeryDetector:
    """Arrays are over subsystems. Only on a working channel can any be forged."""

    def __init__(self, model: Model) -> None:
        self._model, self._layout = model, model.layout
        self._threshold, self._clearing = forgery_threshold(model), alarm_threshold(model)
        count = len(model.subsystems)
        self.forged = np.zeros(count, dtype=bool)
        self._many, self.is_widespread = max(MANY_POOLS, count / 3), False
        self._has_several = np.array([part.gates.size > 1 for part in model.subsystems])
        # For how many samples each sensor has not been seen to answer.
        self.age: Ints = np.zeros(count, dtype=np.intp)
        self._undecided = np.zeros(count, dtype=np.intp)
        # For how many samples none has been suspected of failing to answer a move.
        self._answered_for = np.full(count, model.window)
        # As log Bayes factors over the belief: forged, all gates frozen, and the best mode in which some gate
        # follows, which is the `_rival`.
        self._own, self._frozen, self._answering = np.zeros((3, count))
        self._rival: Ints = np.zeros(count, dtype=np.intp)
        # A test goes to the gate that shows the most for its travel.
        limits = model.limits
        self._economy = model.sensitivity * np.abs(
            limits.to_input(1.01 * limits.nominal) - model.nominal_inputs
        )
        self._economy = self._economy / np.maximum(np.abs(limits.nominal), 1e-9) + 1e-12

    def weigh(self, detection: Detection) -> None:
        for stack, each in zip(self._model.stacks, detection.stacks, strict=True):
            members, sums = stack.members, each.log_sums
            self._own[members], self._frozen[members] = sums[:, -1], sums[:, -2]
            self._answering[members], self._rival[members] = (
                sums[:, :-2].max(axis=1),
                sums[:, :-2].argmax(axis=1),
            )
        # Where many pools stop answering at once, it is the readings that are at fault, however they drift.
        unresponsive = np.maximum(self._own, self._frozen) > np.maximum(
            self._answering - tuning.DOUBT, tuning.SUSPICION * 0.75
        )
        self.is_widespread = bool(np.count_nonzero(unresponsive | self.forged) >= self._many)
        if self.is_widespread:
            self._own = np.where(self.forged, self._own, np.logaddexp(self._own, self._frozen))

    @property
    def maybe_forged(self) -> Flags:
        """Where a forged sensor has not been ruled out, so that no gate may be named on its word."""
        margin = self._margins()
        if self.is_widespread:
            margin *= 1.0 + BESIDE
        elif self.forged.any():
            margin *= 1.0 + BESIDE * (self._layout.local_modes(self._layout.over_gates @ self.forged > 0) > 0)
        maybe_forged: Flags = self._leads < margin
        return maybe_forged

    @property
    def beside_several_frozen(self) -> Flags:
        """The gates of the pools that look more like having several frozen than one."""
        several = self._has_several & (self._frozen > np.maximum(self._answering, tuning.SUSPICION / 2))
        beside: Flags = self._layout.over_gates @ several > 0
        return beside

    @property
    def beside_likely_forgery(self) -> Flags:
        """The gates of the pools that will probably be found forged, which feedback would chase in vain."""
        likely = ~self.forged & (self._own > np.maximum(self._answering, tuning.SUSPICION))
        beside: Flags = self._layout.over_gates @ likely > 0
        return beside

    def _margins(self) -> Floats:
        """Where tests do not settle it, as when no other gate can move, the likelier one wins in the end."""
        return tuning.SUSPICION / 2 * np.maximum(1 - self._undecided / UNDECIDED_SAMPLES, 0.0)

    @property
    def ruled_out(self) -> Flags:
        """The gates whose pools rule out a forged sensor between them."""
        leads = np.where(self.forged, -tuning.SUSPICION, self._leads)
        together = self._layout.over_gates @ leads > 0.8 * tuning.SUSPICION
        ruled_out: Flags = together & (self._layout.least(leads) > 0) & (not self.is_widespread)
        return ruled_out

    @property
    def _leads(self) -> Floats:
        return np.asarray(np.maximum(self._answering, self._frozen) - self._own)

    def update(self, creeping: Floats, against: Floats, spilling: Flags) -> bool:
        """Returns whether any verdict has changed. `against` is the evidence that each gate is frozen."""
        margin, forged = tuning.SUSPICION / 2, self.forged
        self.age = (self.age + 1) * (forged | (self._own > 0))
        is_suspected = np.maximum(self._frozen, self._answering) > tuning.SUSPICION
        self._answered_for = (self._answered_for + 1) * ~is_suspected
        if not (forged.any() or self._own.max() > self._threshold or creeping.max() > CREEPING_PROBABILITY):
            self._undecided[:] = 0
            return False
        at_issue, over_gates = (self._own > self._threshold) & ~forged, self._layout.over_gates
        self._undecided = (self._undecided + self.maybe_forged) * at_issue
        # Gates that are all frozen get the benefit of the doubt only if an honest pool has shown one to be.
        honest = over_gates @ (~forged & (self._own < tuning.SUSPICION)) > 0
        margins = self._margins()
        beyond_frozen = np.where(
            ((against > self._clearing) & honest & (not self.is_widespread)) @ over_gates > 0,
            margins,
            -margin,
        )
        # Calm water fits a forgery well, so there must also have been moves that it did not answer.
        is_unanswered = self._answered_for < self._model.window
        is_likeliest = (self._own > self._answering + margins) & (self._own > self._frozen + beyond_frozen)
        rises = at_issue & is_unanswered & is_likeliest
        # A gate that another pool sees to follow shows that this pool's gates are not all frozen.
        seen_to_follow = (
            over_gates @ (~forged & (self._frozen < tuning.SUSPICION)) * (against < tuning.SUSPICION)
        )
        drifts = (self._frozen > self._clearing - 2 * tuning.DOUBT) & (seen_to_follow @ over_gates == 0)
        answers = self._answering > np.maximum(self._clearing, self._frozen + 2 * margin)
        falls = answers | (drifts & (not self.is_widespread))
        self.forged = np.where(forged, ~falls, rises | (creeping > CREEPING_PROBABILITY)) & ~spilling
        return bool((self.forged != forged).any())

    def doubts(self, blocked: Flags) -> Floats:
        """Over gates: the log Bayes factor about a sensor that a test of this gate would settle."""
        model, doubts = self._model, np.zeros(len(self._model.gate_names))
        if not np.count_nonzero(self.forged | (self._own > USUAL)):
            return doubts
        against = np.where(self.forged, self._answering, self._own * self.maybe_forged)
        # The probe alone would take long to show that a forger has stopped.
        due = self.forged & (self.age % max(model.window // RETESTS, 2) == 0)
        against = np.where(due, np.maximum(against, self._clearing), against)
        together = self._layout.over_gates @ np.maximum(against - USUAL, 0.0) + USUAL - PATIENCE
        for member in (against > USUAL).nonzero()[0].tolist():
            gates = model.subsystems[member].gates
            rival = self._rival[member] * (self.forged[member] or against[member] > tuning.SUSPICION)
            follows = (assignments(gates.size)[rival] == 0) & ~blocked[gates]
            gate = gates[np.argmax((follows + 1e-3) * self._economy[gates])]
            doubts[gate] = together[gate]
        return doubts
