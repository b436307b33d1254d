"""The search for the best of many local optima: screen a batch of starts, refine the best, and go again."""

from contextlib import suppress

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.paper.window.goal import Candidate, Goal
from supervisor.core.paper.window.refine import Optimum, Refinement
from supervisor.core.paper.window.screen import Screen
from supervisor.core.paper.window.starts import fresh_starts, variations
from supervisor.core.paper.window.subproblem import Region

# Stages of the screen: how many starts go on, and for how many iterations.
FIRST_ROUND = [(32, 20), (24, 14), (16, 25), (8, 40)]
LATER_ROUND = [(64, 6), (64, 10), (64, 14), (64, 20), (40, 20), (20, 25), (20, 25)]
# No start is good along the whole of a long channel, so a few are taken further instead.
LONG_CHANNEL = [(4, 6), (4, 14), (2, 20), (1, 40), (1, 40)]
# The search ends after PATIENCE rounds in which the objective gains less than a share PROGRESS.
MAX_ROUNDS, PATIENCE, PROGRESS, REFINED_PER_ROUND = 8, 3, 1e-3, 5
# Jd is exponential in the probe, so its local optima lie further apart and get this many times the rounds.
EFFORT_ON_BOUND = 3
# Past this many unknowns the rounds are fewer, as each costs the cube of it.
FULL_SEARCH_SIZE = 150
# The first round is enough if this many starts end this close to its optimum, in Jc or else in Jd.
AGREEING_STARTS, AGREEMENT_ON_COST, AGREEMENT_ON_BOUND = 4, 0.02, 0.015
# Probes that differ by less than this share lead to the same optimum.
ALIKE = 0.1


class Search:
    """Seeded, so the same request always gives the same plan."""

    def __init__(self, region: Region, goal: Goal) -> None:
        self._region, self._goal, self._rng = region, goal, np.random.default_rng(0)
        self._optima: list[Optimum] = []
        self._visited: list[Floats] = []
        self._candidates: list[Candidate] = []

    @property
    def best(self) -> Floats | None:
        return self._optima[0].moves if self._optima else None

    @property
    def _value(self) -> float:
        return self._optima[0].value if self._optima else np.inf

    def begin(self) -> "Search":
        stages = FIRST_ROUND if self._region.objectives.algebra.dense else LONG_CHANNEL
        self._round(fresh_starts(self._region, self._goal, stages[0][0], self._rng), stages, refined=1)
        return self

    def adopt(self, moves: Floats) -> None:
        """Take in a plan that is known to keep the budget."""
        self._refine(Candidate(moves, np.inf, self._candidates[0].price))

    def deepen(self) -> "Search":
        region, goal, half = self._region, self._goal, LATER_ROUND[0][0] // 2
        if not region.objectives.algebra.dense or self._is_settled():
            return self
        idle, effort = 0, 1 if goal.minimises_cost else EFFORT_ON_BOUND
        for _ in range(round(effort * MAX_ROUNDS * min(FULL_SEARCH_SIZE / region.objectives.size, 1) ** 2)):
            before = self._value
            parents = [optimum.moves for optimum in self._optima[:4]] + [self._candidates[0].moves]
            starts = [
                fresh_starts(region, goal, half, self._rng),
                variations(region, goal, parents, half, self._rng),
            ]
            self._round(np.hstack(starts), LATER_ROUND, REFINED_PER_ROUND)
            idle = 0 if self._value + PROGRESS * goal.unit(self._value) < before else idle + 1
            if idle == effort * PATIENCE:
                break
        return self

    def _is_settled(self) -> bool:
        if not self._optima:
            return False
        agreement = AGREEMENT_ON_COST if self._goal.minimises_cost else AGREEMENT_ON_BOUND
        apart = np.array([candidate.value for candidate in self._candidates[:AGREEING_STARTS]]) - self._value
        return bool(np.abs(apart).max() < agreement * self._goal.unit(self._value))

    def _round(self, starts: Floats, stages: list[tuple[int, int]], refined: int) -> None:
        self._candidates = Screen(self._region, self._goal, starts).run(stages, hasty=stages is FIRST_ROUND)
        new = (candidate for candidate in self._candidates if self._is_new(candidate.moves))
        for _, candidate in zip(range(refined), new, strict=False):
            self._refine(candidate)

    def _is_new(self, moves: Floats) -> bool:
        apart = np.column_stack([self._goal.rest, *self._visited]) - moves[:, None]
        squares = np.sum(apart * (self._region.objectives.hessian @ apart), axis=0)
        return bool(np.isfinite(squares[0]) and (squares[1:] > ALIKE**2 * squares[0]).all())

    def _refine(self, candidate: Candidate) -> None:
        self._visited.append(candidate.moves)
        # One candidate's breakdown is no reason to drop the others.
        with suppress(np.linalg.LinAlgError):
            if optimum := Refinement(self._region, self._goal, candidate).run(rival=self._value):
                self._visited.append(optimum.moves)
                self._optima = sorted([*self._optima, optimum], key=lambda found: found.value)
