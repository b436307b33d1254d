"""Each gate's daily budget of travel and moves, and how the probe and feedback share it.

The probe's steps are spaced to fit, and feedback moves a gate together with them, which is free. What is
spare goes to feedback's own moves and to tests. The less is left, the larger a correction must be.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from supervisor.arrays import Flags, Floats, clamp
from supervisor.core.model import Model
from supervisor.core.model.probe_pace import MOVES_SHARE

# The last day is kept in so many parts.
PARTS = 24
# With nothing spent, a correction gets a move of its own from this change of a level's rise, over its noise:
# with no probe, and with steps that it could wait for.
LEAST_SIGMAS = 0.06, 0.55
# The shares of the travel that the probe gets at least, and that it and the rest aim at together.
PROBE_TRAVEL = 0.5, 0.89
# The probe repays what the rest has taken over about so many days. Any sooner, and a test would leave the
# gate with steps too small to show.
REPAYMENT_DAYS = 3
# The share of the travel at which feedback's own moves stop.
SPARE_TRAVEL = 0.33
# A fresh start takes this share of what is spare to have been spent on the day before.
ASSUMED_SPENT = 0.4


class Budget:
    def __init__(self, model: Model, stored: Mapping[str, Any]) -> None:
        self._model, settings = model, model.site.planner
        travel = np.where(model.limits.travels, settings.max_travel_m_per_day or np.inf, np.inf)
        self._daily = np.array([travel, np.full(travel.size, settings.max_moves_per_day or np.inf)])
        self._applies: Flags = np.isfinite(self._daily).any(axis=0) & settings.has_budget
        self._spare = np.array([[SPARE_TRAVEL], [0.97 - MOVES_SHARE]])
        # (parts, travel and moves, gates): the shares of the budget that were spent beside the planned steps.
        self._spent = np.tile(ASSUMED_SPENT * self._spare * np.isfinite(self._daily) / PARTS, (PARTS, 1, 1))
        # The same for the travel of a day, as a mean over the last few.
        self._usual = self._spent[:, 0].sum(axis=0)
        for gate, name in enumerate(model.gate_names):
            if name in stored:
                self._usual[gate], self._spent[..., gate] = stored[name]
        self._part = -1
        # Over gates: for how many samples each one's moves are outside the budget.
        self._excused_for = np.zeros(travel.size, dtype=int)

    def snapshot(self) -> dict[str, Any]:
        names = self._model.gate_names
        return {
            names[gate]: [float(self._usual[gate]), self._spent[..., gate].round(5).tolist()]
            for gate in self._applies.nonzero()[0]
        }

    @property
    def used(self) -> Floats:
        """Over gates: the share of what is spare that the last day has taken."""
        return np.asarray((self._spent.sum(axis=0) / self._spare).max(axis=0) * self._applies)

    def excuse(self, gates: Flags | bool, samples: int = 1) -> None:
        self._excused_for = np.maximum(self._excused_for, samples * gates)

    def least_corrections(self, *, probes: bool) -> Floats:
        """Over gates: the smallest change of input that is worth a move of its own."""
        left = np.where(self._excused_for > 0, 1.0, 1 - self.used)
        return np.asarray(
            self._applies * LEAST_SIGMAS[probes] / self._model.sensitivity / clamp(left, 1e-9, 1.0)
        )

    def probe_travel(self) -> Floats:
        """Over gates: what the probe may take, in metres a sample."""
        least, aim = PROBE_TRAVEL
        share = clamp(aim - self._usual, least, aim)
        return np.asarray(share * self._daily[0] / self._model.samples_a_day)

    def charge(self, sample: int, moves: Floats, steps: Floats, *, probes: bool) -> None:
        """`moves` are the changes of position that were sent, and `steps` those that the plan had."""
        part = int(sample * PARTS / self._model.samples_a_day)
        if self._part >= 0:
            self._spent[np.arange(self._part, part)[-PARTS:] % PARTS] = 0.0
        self._part = part
        spent = np.array([np.abs(moves) - np.abs(steps), (moves != 0) & (steps == 0)])
        # While there is no probe, feedback has the whole budget.
        spent = spent / self._daily * (self._excused_for == 0) * (1.0 if probes else self._spare)
        self._spent[(part - 1) % PARTS] += spent
        self._usual += (spent[0] - self._usual / max(self._model.samples_a_day, 1.0)) / REPAYMENT_DAYS
        self._excused_for = np.maximum(self._excused_for - 1, 0)
