"""The planning problem to second order, around one set of moves."""

import numpy as np
from scipy.linalg import lapack

from supervisor.arrays import Floats
from supervisor.core.paper.window.goal import Goal
from supervisor.core.paper.window.matrices import Matrix
from supervisor.core.paper.window.objectives import Objectives

# Budgets are aimed at from this far inside, so that the last step ends within them.
MARGIN, MARGIN_ON_LONG_CHANNEL = 1e-7, 1e-4
# The shares of a step that the line search tries, after none of it.
LENGTHS = np.append(0.0, 0.5 ** np.arange(8))


class Point:
    """The objective and the budgets at some moves, with their derivatives."""

    def __init__(self, objectives: Objectives, goal: Goal, moves: Floats) -> None:
        self._objectives, self._goal, self._moves, terms = objectives, goal, moves, objectives.terms
        cost, cost_slope = objectives.control_cost(moves), objectives.hessian @ moves + objectives.slope
        information, pulls = objectives.information(moves[:, None])
        self._logs, self._shares = (part[:, 0] for part in terms.log_bounds(information))
        self._jacobian = objectives.information_jacobian(pulls)
        count = self._shares.size
        shares = objectives.algebra.assemble(
            self._shares, terms.owner, np.arange(count), (terms.count, count)
        )
        self._mean_exponents = shares @ terms.exponents
        self._bound_slopes = self._mean_exponents @ self._jacobian
        margin = MARGIN if objectives.algebra.dense else MARGIN_ON_LONG_CHANNEL
        if goal.minimises_cost:
            self.value, self.slope = cost, cost_slope
            self.budget_rows, self.unspent = self._bound_slopes, goal.log_bound - self._logs
            self.room = self.unspent - margin * min(goal.span, 1.0)
        else:
            self.value = float(np.logaddexp.reduce(self._logs))
            self.slope = np.exp(self._logs - self.value) @ self._bound_slopes
            self.budget_rows, self.unspent = cost_slope[None], np.array([goal.cost - cost])
            self.room = self.unspent - margin * goal.span

    def hessian(self, prices: Floats) -> tuple[Matrix, Floats]:
        """The Lagrangian's Hessian: its convex part, and the slopes in M behind its concave part."""
        objectives, terms, moves = self._objectives, self._objectives.terms, self._moves
        cost_weight, weights = (1.0, prices)
        if not self._goal.minimises_cost:
            cost_weight, weights = prices[0], np.exp(self._logs - self.value)
        spread = terms.exponents
        # Centring on the mean over all gates would fill in a long channel's Hessian.
        if self._goal.minimises_cost or terms.count == 1:
            spread = spread - self._mean_exponents[terms.owner]
        covariance = spread.T @ (spread * (self._shares * weights[terms.owner])[:, None])
        # With the budget slack, nothing else would keep the step short.
        pull = abs(weights @ self._bound_slopes @ moves) / (moves @ objectives.hessian @ moves + 1e-100)
        convex = max(cost_weight, 1e-2 * pull, 1e-12 / self._goal.span) * objectives.hessian
        return convex + self._jacobian.T @ (covariance @ self._jacobian), weights @ self._mean_exponents

    def resized(self) -> Floats | None:
        """The moves with the probe scaled to use up the budget exactly, if that takes only a touch."""
        probe = self._moves - self._goal.rest
        rate = self.budget_rows @ probe
        if rate.size > 1 or abs(self.room[0]) >= 1e-3 * abs(rate[0]):
            return None
        return np.asarray(self._moves + self.room[0] / rate[0] * probe)

    def bending(self, step: Floats, prices: Floats) -> Floats:
        """How far the Lagrangian lies above its tangent, at each of `LENGTHS` along a step."""
        objectives = self._objectives
        trials = self._moves[:, None] + step[:, None] * LENGTHS
        logs = objectives.terms.log_bounds(objectives.information(trials)[0])[0]
        cost = step @ objectives.hessian @ step / 2 * LENGTHS**2
        if self._goal.minimises_cost:
            return np.asarray(
                cost + prices @ (logs - logs[:, :1] - np.outer(self.budget_rows @ step, LENGTHS))
            )
        return np.asarray(
            prices[0] * cost + np.logaddexp.reduce(logs) - self.value - self.slope @ step * LENGTHS
        )


def with_concave_part(convex: Floats, concave: Floats, binding: Floats, damping: float) -> Floats:
    """The exact Hessian along the binding limits, kept at least `damping` times the convex part."""
    root = np.linalg.cholesky(convex)
    unwhiten = lapack.dtrtri(root, lower=True)[0].T
    normals = binding @ unwhiten
    normals /= np.linalg.norm(normals, axis=1, keepdims=True) + 1e-100
    # Zero columns make the factorisation give a whole basis, whatever the number of limits.
    padding = np.zeros((max(len(root) - len(normals), 0), len(root)))
    triangle, _, reflections, _, _ = lapack.dgeqp3(np.vstack([normals, padding]).T)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > 1e-8)
    free = lapack.dorgqr(triangle[:, : len(root)], reflections)[0][:, rank:]
    directions = unwhiten @ free
    bends, axes = np.linalg.eigh(directions.T @ concave @ directions)
    removed = root @ free @ axes
    return np.asarray(convex + (removed * np.maximum(bends, damping - 1)) @ removed.T)
