"""Many starts at once, by a first-order method in which they all share one factorisation.

It is the iteration inside OSQP, with the bound's gradient taken afresh at each step. Three things
adapt for each start: the weight of the cost, which steers it to the budget; the scale of the bound's
gradient; and a running mean of M, which stops the bound's leading terms from taking turns.
The constants were tuned on random sites. They affect only where `refine` begins.
"""

from functools import partial

import numpy as np

from supervisor.arrays import Floats, Ints
from supervisor.core.paper.window.goal import Candidate, Goal
from supervisor.core.paper.window.subproblem import Region, Subproblem

STEP, MOMENTUM = 0.41, 0.25
# The log of the cost's weight follows the overspend, as a proportional-integral controller would.
PROPORTIONAL, INTEGRAL, LEAST_LOG_WEIGHT, MOST_LOG_WEIGHT = 1.2, 0.07, -10.0, 0.67
# How fast the running mean of M may move the log bound, and how far it is extrapolated.
PACE, LOOK_AHEAD = 1.9, 1.25
# Each row's penalty, relative to the cost's curvature along it. Those of inequalities then adapt.
HEAD_PENALTY, STEP_PENALTY, LEVEL_PENALTY, EQUALITY_PENALTY = 0.65, 0.55, 0.2, 20.0
TYPICAL_STEP_SLOPE = 0.6
# A hasty run ends once this many starts are level, to within this share of the objective.
LEADERS, TIE = 4, 0.002
TINY = 1e-100


def _dots(first: Floats, second: Floats) -> Floats:
    return np.einsum("ib,ib->b", first, second)  # type: ignore[no-any-return]


class Screen:
    """Each array has a column for each start."""

    def __init__(self, region: Region, goal: Goal, moves: Floats) -> None:
        self._region, self._goal, self._objectives = region, goal, region.objectives
        self._moves, self._velocity = moves, np.zeros_like(moves)
        self._mean_information = self._objectives.information(moves)[0]
        self._log_weight, self._pace = np.zeros(moves.shape[1]), np.ones(moves.shape[1])
        self._limits = Subproblem(region, batch=moves.shape[1])
        self._boost = np.ones(len(self._limits.duals))

    def run(self, stages: list[tuple[int, int]], *, hasty: bool = False) -> list[Candidate]:
        """Each stage is how many of the best starts go on, and for how many iterations. Best first."""
        order = np.arange(self._moves.shape[1])
        for count, iterations in stages:
            self._keep(order[:count])
            self._factorise()
            values, prices, duals = self._advance(iterations)
            order = np.argsort(values, kind="stable")
            leaders = values[order[:LEADERS]]
            if hasty and np.ptp(leaders) < TIE * self._goal.unit(leaders[0]):
                break
        return [
            Candidate(self._moves[:, i], values[i], prices[i], (self._limits.keys, duals[:, i]))
            for i in order
        ]

    def _keep(self, kept: Ints) -> None:
        # Unlike indexing, `take` leaves the rows contiguous.
        keep = partial(np.take, indices=kept, axis=-1)
        self._moves, self._velocity = keep(self._moves), keep(self._velocity)
        self._mean_information, self._limits.duals = keep(self._mean_information), keep(self._limits.duals)
        self._log_weight, self._pace = keep(self._log_weight), keep(self._pace)

    def _factorise(self) -> None:
        region, objectives, known = self._region, self._objectives, self._limits.keys
        self._limits.include(self._moves)
        keys, steps = self._limits.keys, region.step_rows
        boost, first_level = np.ones(len(self._limits.duals)), self._boost.size - known.size
        boost[np.append(np.arange(first_level), first_level + np.searchsorted(keys, known))] = self._boost
        self._boost = boost

        rows, lower, upper = region.linearise(np.zeros(objectives.size), keys, TYPICAL_STEP_SLOPE)
        upper[steps] = 0.0
        penalties = np.full(lower.size, LEVEL_PENALTY)
        penalties[: steps.start], penalties[steps] = HEAD_PENALTY, STEP_PENALTY
        penalties = np.where(lower == upper, EQUALITY_PENALTY, penalties * boost)
        give = ((rows @ objectives.gate_compliance) * rows).sum(axis=1)
        penalties = (penalties / np.where(give > 0, give, 1.0))[:, None]
        self._rows, self._solve = (
            rows,
            objectives.algebra.inverse(objectives.hessian + rows.T @ (rows * penalties)),
        )
        # Spread over the starts once, since broadcasting a column is slow.
        self._columns = [
            np.repeat(part, self._pace.size, axis=1) for part in (lower[:, None], upper[:, None], penalties)
        ]

    def _advance(self, iterations: int) -> tuple[Floats, Floats, Floats]:
        """Iterate, then estimate each start's optimum, its budget's multiplier and its limits'."""
        objectives, goal, stepping = self._objectives, self._goal, self._region.gates.steps
        steps, (lower, upper, penalties) = self._region.step_rows, self._columns
        linear_rows, rest, rest_slope = self._rows[steps.stop :], goal.rest[:, None], goal.rest_slope[:, None]
        debts, values = self._limits.duals / penalties, np.empty_like(lower)
        for _ in range(iterations):
            moves = self._moves
            information, pulls = objectives.information(moves)
            change = self._pace * (information - self._mean_information)
            self._mean_information += change
            ahead = self._mean_information + LOOK_AHEAD * (1 - self._pace) * change
            bound, slopes = goal.log_bound_of(ahead)
            bound_step = self._solve(pull := objectives.gradient(slopes, pulls))
            curved = objectives.hessian @ (probe := moves - rest)
            square = _dots(probe, curved)
            radius, steepness = np.sqrt(np.abs([square, _dots(pull, bound_step)])) + TINY
            bound_weight = STEP * radius / steepness
            self._pace = np.minimum(PACE / goal.sharpness / (radius * steepness), 1.0)

            if goal.minimises_cost:
                over = (goal.log_bound - bound - _dots(slopes, information - ahead)) / goal.span
            else:
                over = (square / 2 + goal.rest_slope @ probe) / goal.span - 1
            over = np.minimum(np.maximum(over, -1.0), 1.0)
            self._log_weight = np.minimum(
                np.maximum(self._log_weight + INTEGRAL * over, LEAST_LOG_WEIGHT), MOST_LOG_WEIGHT
            )
            cost_weight = STEP * np.exp(np.minimum(self._log_weight + PROPORTIONAL * over, MOST_LOG_WEIGHT))

            values[: steps.start], values[steps.stop :] = moves, linear_rows @ moves
            if stepping.count:
                values[steps], tangents = stepping.excess(moves)
            shifted, earlier = debts + values, debts
            debts = shifted - np.minimum(np.maximum(shifted, lower), upper)
            residual = debts - earlier
            push = penalties * (debts + residual)
            force = (
                cost_weight * (curved + rest_slope) + push[: steps.start] + linear_rows.T @ push[steps.stop :]
            )
            if stepping.count:
                stepping.add_forces(force, push[steps], tangents)
            self._velocity = MOMENTUM * self._velocity - self._solve(force) - bound_weight * bound_step
            self._moves = moves + self._velocity

        self._limits.duals = debts * penalties
        # A row that lags behind its limit needs a higher penalty, and an idle one only slows the rest.
        lag = np.abs(residual).sum(axis=1) / (np.abs(self._rows @ self._velocity).sum(axis=1) + TINY)
        self._boost = np.clip(self._boost * np.clip(1.5 * np.sqrt(lag), 0.3, 2.7), 0.03, 1e3)

        # The Lagrangian estimates the optimum to second order. The squares keep the estimate cautious.
        cost, bound = goal.rest_cost + square / 2 + goal.rest_slope @ probe, goal.log_bound_of(information)[0]
        if goal.minimises_cost:
            value, spent, unit, price = cost, bound - goal.log_bound, cost_weight, bound_weight / cost_weight
        else:
            value, spent, unit, price = bound, cost - goal.cost, bound_weight, cost_weight / bound_weight
        owed = _dots(penalties * residual, debts + 2 * residual) / unit
        return value + price * (spent + spent**2 / goal.span) + owed, price, self._limits.duals / unit
