"""Exact sums over all modes of a site, in time linear in its gates.

A site's posterior is a product of factors, each a table over a few gates. Summing gates out one
after another gives exact totals and marginals. Gates that share no factor are summed out together,
so a chain of p gates takes about log2(p) rounds of array operations.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy import sparse

from supervisor.arrays import Floats, Ints, quickest
from supervisor.site.coupling import Clique, elimination_rounds

# The logarithm of an impossible entry. Unlike -inf, it can be subtracted from itself.
IMPOSSIBLE = -1e30


@cache
def assignments(gates: int, states: int = 2) -> Ints:
    """Every joint state of some gates, in table order: the first gate is the most significant digit."""
    return np.array(list(product(range(states), repeat=gates)), dtype=np.intp).reshape(states**gates, gates)


@dataclass(frozen=True)
class _Stage:
    """Cliques of one round and one shape. `gather` adds up the factor entries behind each clique entry."""

    cliques: list[Clique]
    shape: tuple[int, int, int]  # removed states, cliques, kept states
    gather: sparse.csr_array
    scatter: sparse.csr_array
    rows: Ints  # the entries that `gather` reads
    output: slice


class FactorGraph:
    """Sums and maxima of exp(sum of log tables) over every joint state of the gates.

    Tables are stacked along the first axis, factor after factor, each in `assignments` order.
    The second axis is a batch of independent problems, such as the staggered detectors.
    """

    def __init__(self, scopes: Sequence[Sequence[int]], gates: int, states: int = 2) -> None:
        self.gates, self.states = gates, states
        self._scopes = [tuple(scope) for scope in scopes]
        self.offsets = [0]
        for scope in scopes:
            self.offsets.append(self.offsets[-1] + states ** len(scope))
        self.entries = self.offsets[-1]
        self._stages: list[_Stage] = []
        waiting: list[set[int]] = [set() for _ in range(gates)]
        for factor, scope in enumerate(self._scopes):
            for gate in scope:
                waiting[gate].add(factor)
        for cliques in elimination_rounds(scopes, gates):
            for shape in sorted({(len(clique.removed), len(clique.kept)) for clique in cliques}):
                self._add_stage([c for c in cliques if (len(c.removed), len(c.kept)) == shape], waiting)
        self._totals = [self.offsets[factor] for factor, scope in enumerate(self._scopes) if not scope]

    def _add_stage(self, cliques: list[Clique], waiting: list[set[int]]) -> None:
        removed, kept = len(cliques[0].removed), len(cliques[0].kept)
        shape = (self.states**removed, len(cliques), self.states**kept)
        joint = assignments(removed + kept, self.states)
        targets = np.arange(np.prod(shape)).reshape(shape)
        first, into, out_of = self.offsets[-1], [np.empty(0, np.intp)], [np.empty(0, np.intp)]
        for position, clique in enumerate(cliques):
            members = clique.removed + clique.kept
            for factor in sorted(set().union(*(waiting[gate] for gate in clique.removed))):
                scope = self._scopes[factor]
                digits = joint[:, [members.index(gate) for gate in scope]]
                into.append(targets[:, position].ravel())
                out_of.append(self.offsets[factor] + digits @ self.states ** np.arange(len(scope))[::-1])
                for gate in scope:
                    waiting[gate].discard(factor)
            for gate in clique.kept:
                waiting[gate].add(len(self._scopes))
            self._scopes.append(clique.kept)
            self.offsets.append(self.offsets[-1] + shape[2])
        rows, columns = np.unique(np.concatenate(out_of), return_inverse=True)
        gather = sparse.csr_array(
            (np.ones(columns.size), (np.concatenate(into), columns)), shape=(targets.size, rows.size)
        )
        output = slice(first, self.offsets[-1])
        self._stages.append(_Stage(cliques, shape, quickest(gather), quickest(gather.T), rows, output))

    def _forward(self, tables: Floats, combine: np.ufunc) -> tuple[Floats, list[Floats]]:
        values = np.empty((self.offsets[-1], tables.shape[1]))
        values[: self.entries] = tables
        cliques = []
        for stage in self._stages:
            joint = (stage.gather @ values[stage.rows]).reshape(stage.shape[0], -1, tables.shape[1])
            values[stage.output] = combine.reduce(joint, axis=0)
            cliques.append(joint)
        return values, cliques

    def marginals(self, tables: Floats) -> tuple[Floats, Floats]:
        """The log of the total, and each entry's share of it, which is also the log total's gradient.

        When every table is 0 in its first entry, a log total near 0 keeps its full relative precision.
        """
        values, cliques = self._forward(tables, np.logaddexp)
        shares = np.zeros_like(values)
        shares[self._totals] = 1.0
        for stage, joint in zip(self._stages[::-1], cliques[::-1], strict=True):
            posterior = np.exp(joint - values[stage.output]) * shares[stage.output]
            shares[stage.rows] = stage.scatter @ posterior.reshape(-1, tables.shape[1])
        return values[self._totals].sum(axis=0), shares[: self.entries]

    def most_probable(self, table: Floats) -> Ints:
        """The state of each gate in the largest term, for one problem."""
        _, cliques = self._forward(table[:, None], np.maximum)
        best = np.zeros(self.gates, dtype=np.intp)
        for stage, joint in zip(self._stages[::-1], cliques[::-1], strict=True):
            removed = np.array([clique.removed for clique in stage.cliques], dtype=np.intp)
            kept = np.array([clique.kept for clique in stage.cliques], dtype=np.intp)
            given = best[kept] @ self.states ** np.arange(kept.shape[1])[::-1]
            choice = joint.reshape(stage.shape)[:, np.arange(len(kept)), given].argmax(axis=0)
            best[removed] = assignments(removed.shape[1], self.states)[choice]
        return best
