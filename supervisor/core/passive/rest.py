"""When each gate was last seen to follow. A gate at rest cannot be checked, and that is no alarm."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from supervisor.conditions import BlindSpell
from supervisor.core.latch import Latch
from supervisor.core.model import Model
from supervisor.core.passive.belief import PassiveBelief, PassiveDiagnosis
from supervisor.core.passive.levels import Levels
from supervisor.core.types.diagnosis import Reason


class Rest:
    """Samples are counted in the run as a whole. The `alarm` is for a gate whose moves could not be seen."""

    def __init__(self, model: Model, levels: Levels, first_sample: int) -> None:
        self._model, self._layout, gates = model, levels.layout, len(model.gate_names)
        self.alarm = Latch(model.gate_names, model.window + 1, model.window // 2 + 1)
        self._seen = np.zeros(gates, dtype=bool)
        # When each was last seen to follow, or else when the watch began; and could last have been.
        self._seen_at, self._visible_at = np.full((2, gates), first_sample)
        # Why each last could not have been: for want of commands, or else of readings.
        self._lacked_commands = np.zeros(gates, dtype=bool)

    def update(
        self, sample: int, belief: PassiveBelief, diagnosis: PassiveDiagnosis
    ) -> dict[str, BlindSpell]:
        """The gates that have not been seen to follow within the last window."""
        over_gates, window = self._layout.over_gates, self._model.window
        self._seen = self._seen | diagnosis.seen_to_follow
        self._seen_at = np.where(diagnosis.seen_to_follow, sample, self._seen_at)
        visible = over_gates @ (belief.counted & ~diagnosis.forged) > 0
        self._visible_at = np.where(visible, sample, self._visible_at)
        hidden = sample - self._visible_at > 1
        self.alarm.update(hidden, ~hidden)
        lacks_commands = over_gates @ (belief.beside_unknown & ~belief.out & ~diagnosis.forged) > 0
        self._lacked_commands = np.where(hidden, lacks_commands, self._lacked_commands)
        at_rest = (~self._seen | (sample - self._seen_at >= window)) & ~belief.frozen

        blind = hidden | self.alarm.up
        reasons = {
            Reason.COMMANDS: blind & self._lacked_commands,
            Reason.READINGS: blind,
            Reason.AT_REST: self._seen,
        }
        return {
            self._model.gate_names[gate]: BlindSpell(
                int(self._seen_at[gate]),
                str(next((why for why, so in reasons.items() if so[gate]), Reason.UNSEEN)),
            )
            for gate in (blind | at_rest).nonzero()[0].tolist()
        }

    def snapshot(self) -> dict[str, Any]:
        pairs = zip(self._seen.tolist(), self._seen_at.tolist(), strict=True)
        return {"seen_to_follow": dict(zip(self._model.gate_names, map(list, pairs), strict=True))}

    def restore(self, stored: Mapping[str, Any]) -> None:
        for name, (seen, sample) in stored.get("seen_to_follow", {}).items():
            if (gate := self._model.gate_index.get(name)) is not None:
                self._seen[gate], self._seen_at[gate] = seen, sample
