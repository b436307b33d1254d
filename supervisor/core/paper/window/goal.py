"""What an active formulation asks for."""

from dataclasses import dataclass

import numpy as np

from supervisor.arrays import Floats, Ints
from supervisor.core.paper.window.objectives import Objectives

# How closely the soft maximum of the gates' bounds follows the worst of them.
SHARPNESS = 8.0


class Goal:
    """The least Jc with every log bound under `log_bound`, or else the least Jd with Jc under `cost`.

    `rest` is the plan of pure control, and `span` is how far the budget lies from it.
    """

    def __init__(
        self, objectives: Objectives, rest: Floats, *, cost: float = np.inf, log_bound: float = -np.inf
    ) -> None:
        self.rest, self.cost, self.log_bound, self._terms = rest, cost, log_bound, objectives.terms
        self._objectives = objectives
        self.minimises_cost = log_bound > -np.inf
        self.rest_cost, self.rest_slope = (
            objectives.control_cost(rest),
            objectives.hessian @ rest + objectives.slope,
        )
        self.rest_bound = float(self._terms.log_bounds(objectives.information(rest[:, None])[0])[0].max())
        self.span = self.rest_bound - log_bound if self.minimises_cost else cost - self.rest_cost
        by_gate = self.minimises_cost and self._terms.count > 1
        self.sharpness = max(1.0, SHARPNESS / self.span) if by_gate else 1.0

    def unit(self, value: float) -> float:
        """What relative changes of the objective are measured against: the probe's cost, or Jd itself."""
        return abs(value - self.rest_cost) if self.minimises_cost else 1.0

    def log_bound_of(self, information: Floats) -> tuple[Floats, Floats]:
        """log Jd, or a soft maximum of the gates' log bounds, and its gradient in M (pairs, batch)."""
        if self._objectives.by_elimination:
            return self._objectives.log_site_bound(information)
        terms = self._terms
        logs, shares = terms.log_bounds(information)
        if terms.count > 1:
            total = np.logaddexp.reduce(self.sharpness * logs, keepdims=True)
            shares *= np.exp(self.sharpness * logs - total)[terms.owner]
            logs = (total - np.log(terms.count)) / self.sharpness
        return logs[0], terms.exponents.T @ shares


@dataclass(frozen=True)
class Candidate:
    """Moves near a local optimum, with estimates of its value and multipliers."""

    moves: Floats
    # Jc, or log Jd.
    value: float
    # The budget's multiplier.
    price: float
    # The keys of the level rows that matter, and the multipliers in the order of `Region.linearise`.
    limits: tuple[Ints, Floats] | None = None
