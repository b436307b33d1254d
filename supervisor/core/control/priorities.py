"""What the diagnosis calls for: which gates to do without, and which to move outside the budget."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.control.budget import Budget
from supervisor.core.control.feedforward import Preview
from supervisor.core.control.steering import Goals
from supervisor.core.model import Model
from supervisor.core.types.belief import Belief
from supervisor.core.types.diagnosis import Diagnosis

# A level calls for moves outside the budget from this share of the way to its limit.
NEAR_LIMIT_SHARE = 0.5


def done_without(diagnosis: Diagnosis, probed: Flags, preview: Preview | None) -> Flags:
    """The gates that feedback takes for frozen.

    Unless a gate is `probed`, a wrong suspicion would not be dispelled, and it would be lost to feedback.
    """
    # A level past its limit needs every gate, and a sensor that fails casts suspicion on sound ones.
    suspected = (diagnosis.suspected | diagnosis.beside_likely_forgery) & ~diagnosis.beside_trouble & probed
    # While a gate carries out an order, a wrong suspicion would undo the order all along the canal.
    if preview:
        suspected &= ~preview.busy
    blocked: Flags = (diagnosis.believed & diagnosis.suspected) | suspected
    return blocked


def least_corrections(
    model: Model, budget: Budget, belief: Belief, diagnosis: Diagnosis, goals: Goals
) -> Floats:
    """Moves that an order, an alarm or a level limit calls for are outside the budget."""
    layout, urgent = model.layout, np.zeros_like(diagnosis.alarmed)
    if (pressed := goals.astray > NEAR_LIMIT_SHARE).any():
        urgent = layout.gates_beside(pressed) | model.router.ahead_of(pressed)
    troubled = layout.local_modes(diagnosis.alarmed | diagnosis.suspected | belief.degraded) > 0
    beside_alarm = layout.over_gates @ (troubled | diagnosis.forged) > 0
    budget.excuse(urgent | beside_alarm | (goals.preview.busy if goals.preview else False))
    return np.where(urgent, 0.0, budget.least_corrections(probes=goals.probes))
