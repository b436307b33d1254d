"""Which gates are not being watched, why, and since when."""

from collections.abc import Mapping
from enum import StrEnum

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.conditions import BlindSpell
from supervisor.core.detection.bank import DetectorBank
from supervisor.core.detection.latch import Latch
from supervisor.core.detection.layout import Layout

# The alarm clears once the information is this many times what the threshold needs.
CLEARING_RATIO = 1.5


class Reason(StrEnum):
    GATHERING = "data is being gathered, and no gate is accused"
    COMMANDS = "it is not known which commands it gets"
    STARTING = "the detectors are starting"
    READINGS = "its pools have no usable reading"
    MISMATCH = "its pools' models do not fit"
    SPILLING = "its pools are running over their banks"
    STILL = "it moves too little, or readings are lacking"
    MANUAL = "it is set by hand"
    SHUT = "it is ordered shut"
    PAUSED = "probing is paused"


class BlindSpells:
    """A spell goes on for as long as there is any reason for it."""

    def __init__(self, since: Mapping[str, int]) -> None:
        self.since = dict(since)

    def update(self, reasons: Mapping[str, str], sample: int) -> dict[str, BlindSpell]:
        self.since = {gate: self.since.get(gate, sample) for gate in reasons}
        return {gate: BlindSpell(self.since[gate], str(reason)) for gate, reason in reasons.items()}


class Coverage:
    """A gate is watched while a whole window of its being blocked would reach the alarm threshold."""

    def __init__(self, bank: DetectorBank, layout: Layout, threshold: float, patience: int) -> None:
        self._bank, self._layout, self._threshold, self._patience = bank, layout, threshold, patience
        names, window = bank.model.gate_names, bank.model.window
        self.alarm = Latch(names, window + 1, window // 2 + 1)
        self._unknown_for = np.zeros(len(names), dtype=int)

    def update(self, applied: Floats, unread: Flags, mismatched: Flags, spilling: Flags) -> dict[str, str]:
        """The reason for each unwatched gate. The flags are over subsystems."""
        bank, model, over_gates = self._bank, self._bank.model, self._layout.over_gates
        self._unknown_for = (self._unknown_for + 1) * np.isnan(applied)
        unknown = self._unknown_for > 1
        # A pool with one unknown flow says nothing of its other gates either.
        cut_off = self._layout.local_modes(unknown) > 0 if unknown.any() else np.zeros_like(unread)
        lately = self._information(~mismatched & ~spilling)
        if bank.sample >= model.window:
            self.alarm.update(lately < self._threshold, lately > CLEARING_RATIO * self._threshold)
        blind = unread | cut_off
        weak = (
            self._information(~mismatched & ~spilling & ~blind) if blind.any() else lately
        ) < self._threshold
        unwatched = weak | self.alarm.up | (bank.sample < self._patience)
        if not unwatched.any():
            return {}
        causes = {
            Reason.READINGS: over_gates @ unread > 0,
            Reason.COMMANDS: over_gates @ cut_off > 0,
            Reason.STARTING: np.full(weak.size, bank.sample < model.window),
            Reason.SPILLING: over_gates @ spilling > 0,
            Reason.MISMATCH: over_gates @ mismatched > 0,
        }
        return {
            model.gate_names[gate]: next((reason for reason, so in causes.items() if so[gate]), Reason.STILL)
            for gate in unwatched.nonzero()[0].tolist()
        }

    def _information(self, counted: Flags) -> Floats:
        """Over gates: the log Bayes factor that the `counted` subsystems would give, were it blocked."""
        bank, expected = self._bank, np.zeros(self._unknown_for.size)
        for filters in bank.filters:
            stack = filters.stack
            own = (
                filters.gram[:, 1:, 1:, bank.oldest].diagonal(axis1=1, axis2=2) * counted[stack.members, None]
            )
            expected += np.bincount(stack.gates.ravel(), own.ravel() / 2, expected.size)
        return expected
