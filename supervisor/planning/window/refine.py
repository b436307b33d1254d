"""Sequential quadratic programs, from a candidate to the local optimum near it."""

import numpy as np
from scipy import linalg

from supervisor.arrays import Floats
from supervisor.planning.window.goal import Candidate, Goal
from supervisor.planning.window.matrices import Matrix
from supervisor.planning.window.objectives import Objectives
from supervisor.planning.window.subproblem import TOLERANCE, Region, Subproblem

MAX_STEPS = 40
# Budgets are aimed at from this far inside, in relative terms, so that the last step ends within them.
MARGIN = 1e-5
# The relative gain at which a step is the last.
CONVERGED = 1e-4
LENGTHS = np.append(0.0, 0.5 ** np.arange(6))
TRACE = False

class _Point:
    """Jc and the log bounds at some moves, with their derivatives."""

    def __init__(self, objectives: Objectives, moves: Floats) -> None:
        self._objectives, terms = objectives, objectives.terms
        self.cost = objectives.control_cost(moves)
        self.cost_slope = objectives.hessian @ moves + objectives.slope
        information, pulls = objectives.information(moves[:, None])
        self.log_bounds, self._shares = (part[:, 0] for part in terms.log_bounds(information))
        self._jacobian = objectives.information_jacobian(pulls)
        count = self._shares.size
        shares = objectives.algebra.assemble(self._shares, terms.owner, np.arange(count), (terms.count, count))
        self._mean_exponents = shares @ terms.exponents
        self.bound_slopes = self._mean_exponents @ self._jacobian

    def curvature(self, weights: Floats, *, centred: bool) -> tuple[Matrix, Floats]:
        """The Hessian of `weights @ log_bounds`: its convex part, and the slopes in M behind its concave one."""
        objectives, terms = self._objectives, self._objectives.terms
        spread = terms.exponents - self._mean_exponents[terms.owner] if centred else terms.exponents
        covariance = spread.T @ (spread * (self._shares * weights[terms.owner])[:, None])
        return self._jacobian.T @ (covariance @ self._jacobian), weights @ self._mean_exponents


def refine(region: Region, goal: Goal, candidate: Candidate) -> tuple[float, Floats] | None:
    """The best value and moves met on the way that keep every limit and the budget, if any did."""
    objectives, moves = region.objectives, candidate.moves
    subproblem = Subproblem(region, candidate.keys, candidate.duals)
    best: tuple[float, Floats] | None = None
    prices, damping, gain = np.array([candidate.price]), 0.03, np.inf
    for _ in range(MAX_STEPS):
        point = _Point(objectives, moves)
        total = np.logaddexp.reduce(point.log_bounds)
        shares = np.exp(point.log_bounds - total)
        if goal.minimises_cost:
            value, over = point.cost, point.log_bounds - goal.log_bound
            prices = prices if prices.size == shares.size else np.full(shares.size, prices[0] / shares.size)
            cost_weight, weights, slope, budget_rows = 1.0, prices, point.cost_slope, point.bound_slopes
            room = -over - MARGIN
        else:
            value, over = total, np.array([point.cost / goal.cost - 1])
            cost_weight, weights, slope = prices[0], shares, shares @ point.bound_slopes
            budget_rows, room = point.cost_slope[None], goal.cost * (-over - MARGIN / 10)
        feasible = over.max() <= 0 and region.excess(moves) <= TOLERANCE
        if TRACE: print(value, over.max(), region.excess(moves), gain, damping, prices[:3])
        if feasible and (best is None or value < best[0]):
            best = value, moves
        if feasible and gain < CONVERGED * (point.cost if goal.minimises_cost else 1.0):
            break

        convex, slopes = point.curvature(weights, centred=goal.minimises_cost or shares.size == 1)
        # With the budget slack, nothing else would keep the step short.
        least_weight = 1e-2 * abs(weights @ point.bound_slopes @ moves) / (moves @ objectives.hessian @ moves + 1e-300)
        hessian = max(cost_weight, least_weight) * objectives.hessian + convex + subproblem.curvature(moves)
        if objectives.algebra.dense:
            rows, lower, upper = region.linearise(moves, subproblem.keys)
            binding = rows[(np.abs(subproblem.duals) > 1e-7 * np.abs(slope).max()) | (lower == upper)]
            binding = np.vstack([binding, budget_rows[prices > 0]])
            hessian = _with_concave_part(hessian, objectives.information_hessian(slopes), binding, damping)
        solution = subproblem.step(moves, hessian, slope, (budget_rows, room, prices))
        if solution is None:
            break
        step, prices = solution
        gain = float(step @ hessian @ step)

        # The step descends the Lagrangian with the new multipliers, and curved budgets cannot spoil that test.
        trials = moves[:, None] + step[:, None] * LENGTHS
        logs = objectives.terms.log_bounds(objectives.information(trials)[0])[0]
        cost_curve = step @ objectives.hessian @ step / 2 * LENGTHS**2
        if goal.minimises_cost:
            bent = cost_curve + prices @ (logs - logs[:, :1] - np.outer(budget_rows @ step, LENGTHS))
        else:
            bent = prices[0] * cost_curve + np.logaddexp.reduce(logs) - total - slope @ step * LENGTHS
        descends = bent[1:] <= 0.8 * gain * LENGTHS[1:] + 1e-9 * abs(value)
        taken = 1 + (descends.argmax() if descends.any() else descends.size - 1)
        damping = min(4 * damping, 1.0) if taken > 1 else max(damping / 3, 1e-3)
        moves = trials[:, taken]
    return best


def _with_concave_part(convex: Floats, concave: Floats, binding: Floats, damping: float) -> Floats:
    """The exact Hessian along the binding limits, kept at least `damping` times the convex part."""
    root = np.linalg.cholesky(convex)
    free = np.eye(len(root))
    if len(binding):
        normals = linalg.solve_triangular(root, binding.T, lower=True, check_finite=False)
        normals /= np.linalg.norm(normals, axis=0) + 1e-300
        basis, triangle, _ = linalg.qr(normals, pivoting=True, check_finite=False)
        free = basis[:, np.sum(np.abs(np.diag(triangle)) > 1e-8) :]
    directions = linalg.solve_triangular(root, free, lower=True, trans="T", check_finite=False)
    bends, axes = np.linalg.eigh(directions.T @ concave @ directions)
    removed = root @ free @ axes
    return convex + (removed * np.maximum(bends, damping - 1)) @ removed.T
