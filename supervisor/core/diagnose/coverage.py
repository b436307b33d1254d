"""Which gates are not being watched, why, and since when."""

from collections.abc import Mapping

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.conditions import BlindSpell
from supervisor.core.latch import Latch
from supervisor.core.model import Model
from supervisor.core.model.forcing import Changes
from supervisor.core.model.signature import steady_filter
from supervisor.core.model.thresholds import alarm_threshold
from supervisor.core.types.belief import Belief
from supervisor.core.types.diagnosis import Reason

# The alarm clears once the information is this many times what the threshold needs.
CLEARING_RATIO = 1.5


class BlindSpells:
    """A spell goes on for as long as there is any reason for it."""

    def __init__(self, since: Mapping[str, int]) -> None:
        self.since = dict(since)

    def update(self, reasons: Mapping[str, str], sample: int) -> dict[str, BlindSpell]:
        self.since = {gate: self.since.get(gate, sample) for gate in reasons}
        return {gate: BlindSpell(self.since[gate], str(reason)) for gate, reason in reasons.items()}


class Coverage:
    """A gate is watched while two windows of its being blocked would reach the alarm threshold."""

    def __init__(self, model: Model) -> None:
        self._model, self._layout, self._threshold = model, model.layout, alarm_threshold(model)
        names, window = model.gate_names, model.window
        self.alarm = Latch(names, window + 1, window // 2 + 1)
        self._unknown_for = np.zeros(len(names), dtype=int)
        self._filters = [steady_filter(stack) for stack in model.stacks]
        # For each stack: the error that each gate's being blocked would leave in a prediction, and what
        # that gave in each sample of the last window.
        self._errors = [np.zeros_like(stack.B) for stack in model.stacks]
        self._shown = [np.zeros((window, *stack.gates.shape)) for stack in model.stacks]
        self._samples = 0

    def update(self, applied: Floats, belief: Belief) -> dict[str, str]:
        """Once a sample. Returns the reason for each unwatched gate."""
        layout = self._layout
        if belief.sample:
            counted = layout.any_sensor(belief.sensors.counted)
            if belief.drive.doubt is not None:
                counted = counted & (layout.local_modes(belief.drive.doubt > 0) == 0)
            self._follow(belief.changes, counted, belief.detection.noise_ratio)
        return self._reasons(applied, ~layout.any_sensor(~belief.sensors.unread), belief.pools.spilling)

    def _follow(self, changes: list[Changes], counted: Flags, noise_ratio: Floats) -> None:
        """Only the `counted` subsystems had a reading that the detectors could use."""
        model = self._model
        for position, (stack, (carry, whiten)) in enumerate(zip(model.stacks, self._filters, strict=True)):
            own = changes[position]
            moves = (
                own.by_unit * (own.inputs - own.frozen * model.limits.follows_the_level[stack.gates])[:, None]
            )
            errors = self._errors[position] = carry @ self._errors[position] + moves
            weights = (counted / noise_ratio)[stack.members, None]
            self._shown[position][self._samples % model.window] = (
                np.square(whiten @ errors).sum(axis=1) * weights / 2
            )
        self._samples += 1

    def _reasons(self, applied: Floats, unread: Flags, spilling: Flags) -> dict[str, str]:
        """The flags are over subsystems."""
        model, over_gates = self._model, self._layout.over_gates
        self._unknown_for = (self._unknown_for + 1) * np.isnan(applied)
        unknown = self._unknown_for > 1
        # A pool with one unknown flow says nothing of its other gates either.
        cut_off = self._layout.local_modes(unknown) > 0 if unknown.any() else np.zeros_like(unread)
        lately = self._information(~spilling)
        if self._samples >= model.window:
            self.alarm.update(lately < self._threshold, lately > CLEARING_RATIO * self._threshold)
        blind = unread | cut_off
        weak = (self._information(~spilling & ~blind) if blind.any() else lately) < self._threshold
        unwatched = weak | self.alarm.up
        if not unwatched.any():
            return {}
        causes = {
            Reason.READINGS: over_gates @ unread > 0,
            Reason.COMMANDS: over_gates @ cut_off > 0,
            Reason.STARTING: np.full(weak.size, self._samples < model.window),
            Reason.SPILLING: over_gates @ spilling > 0,
        }
        return {
            model.gate_names[gate]: next((reason for reason, so in causes.items() if so[gate]), Reason.STILL)
            for gate in unwatched.nonzero()[0].tolist()
        }

    def _information(self, counted: Flags) -> Floats:
        """Over gates: about the log Bayes factor that the `counted` subsystems would give if blocked."""
        expected = np.zeros(self._unknown_for.size)
        for stack, shown in zip(self._model.stacks, self._shown, strict=True):
            # However large one sample's innovation is, a mishap explains it.
            own = 2 * np.minimum(shown, self._threshold / 3).sum(axis=0) * counted[stack.members, None]
            expected += np.bincount(stack.gates.ravel(), own.ravel(), expected.size)
        return expected
