"""Jd term by term, which gives the solver its curvature, and long channels their measure per gate."""

import numpy as np

from supervisor.arrays import Floats, Ints
from supervisor.core.model import PriorFactor
from supervisor.core.paper.window.matrices import Algebra
from supervisor.core.paper.window.modes import difference_weights, differences

# Past this many gates, Jd gives way to one bound for each gate.
SITE_WIDE_GATES = 10


class Terms:
    """Bounds of the form sum over d of W(d) exp(-d'Md / 8), with each d taken once for its two signs.

    A short site has one bound, Jd. A long one has a bound for each gate, over the pairs of modes that
    disagree on that gate and otherwise only within one of its subsystems. M is given by its entries
    at `pairs`, the sorted values of `row * gates + column`.
    """

    def __init__(self, scopes: list[Ints], prior: list[PriorFactor], pairs: Ints, algebra: Algebra) -> None:
        gates = sum(len(factor.gates) for factor in prior)
        if gates <= SITE_WIDE_GATES:
            weights, self.exponents = _site_terms(prior, pairs, gates)
            owner = np.zeros(weights.size, np.intp)
        else:
            weights, owner, entries = _gate_terms(scopes, prior)
            rows, first, second, sign = entries.T
            columns = np.searchsorted(pairs, first * gates + second)
            self.exponents = algebra.assemble(sign / -8, rows, columns, (weights.size, pairs.size))
        # The gate of each bound, and the bound of each term.
        self.gates, self.owner = np.unique(owner, return_inverse=True)
        self._log_weights = np.log(weights)[:, None]
        self._starts = np.flatnonzero(np.diff(self.owner, prepend=-1))
        self.count = self._starts.size

    def log_bounds(self, information: Floats) -> tuple[Floats, Floats]:
        """From M (pairs, batch): the log bounds (bounds, batch), and each term's share of its bound."""
        terms = self.exponents @ information + self._log_weights
        if self.count == 1:
            largest = terms.max(axis=0, keepdims=True)
            terms = np.exp(np.maximum(terms - largest, -100.0))
            totals = terms.sum(axis=0, keepdims=True)
            return largest + np.log(totals), terms / totals
        largest = np.maximum.reduceat(terms, self._starts)
        terms = np.exp(np.maximum(terms - largest[self.owner], -100.0))
        totals = np.add.reduceat(terms, self._starts)
        return largest + np.log(totals), terms / totals[self.owner]


def _leads_with_plus(d: Ints) -> Ints:
    return np.flatnonzero(d[np.arange(len(d)), (d != 0).argmax(axis=1)] > 0)


def _site_terms(prior: list[PriorFactor], pairs: Ints, gates: int) -> tuple[Floats, Floats]:
    weights = np.ones(1)
    for factor in prior:
        weights = np.outer(weights, difference_weights(factor.probability)).ravel()
    d = differences(gates)
    kept = _leads_with_plus(d)
    kept = kept[weights[kept] > 0]
    return weights[kept], d[kept][:, pairs // gates] * d[kept][:, pairs % gates] / -8


def _gate_terms(scopes: list[Ints], prior: list[PriorFactor]) -> tuple[Floats, Ints, Ints]:
    """Each term's weight and gate, and the entries of its d d' as (term, row, column, sign)."""
    spread = [float(np.sqrt(factor.probability.prod())) for factor in prior]
    found: set[tuple[tuple[int, int], ...]] = set()
    for scope in scopes:
        d = differences(scope.shape[1])
        patterns = d[_leads_with_plus(d)].tolist()
        for gates in np.sort(scope).tolist():
            found.update(tuple((g, s) for g, s in zip(gates, signs, strict=True) if s) for signs in patterns)
    terms = sorted((gate, term) for term in found if all(spread[g] for g, _ in term) for gate, _ in term)
    weights = [np.prod([spread[gate] for gate, _ in term]) for _, term in terms]
    entries = [(row, g, h, s * t) for row, (_, term) in enumerate(terms) for g, s in term for h, t in term]
    owner = np.array([gate for gate, _ in terms], np.intp)
    return np.array(weights), owner, np.array(entries, np.intp).reshape(-1, 4)
