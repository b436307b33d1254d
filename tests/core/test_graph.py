"""Exact sums over modes, against enumeration."""

import numpy as np
import pytest
from scipy.special import logsumexp

from supervisor.core.graph import FactorGraph, assignments


@pytest.mark.parametrize("states", [2, 3])
@pytest.mark.parametrize("seed", range(6))
def test_random_graphs_with_loops_and_islands(seed, states):
    chance, gates = np.random.default_rng(seed), 9
    scopes = [
        tuple(chance.choice(gates, chance.integers(1, 4), replace=False).tolist()) for _ in range(4 + seed)
    ]
    scopes += [(gate,) for gate in range(gates)]
    graph = FactorGraph(scopes, gates, states)
    tables, joint = chance.normal(0, 3, (graph.entries, 2)), assignments(gates, states)
    rows = [
        offset + joint[:, list(scope)] @ states ** np.arange(len(scope))[::-1]
        for offset, scope in zip(graph.offsets, scopes, strict=False)
    ]
    terms = sum(tables[row] for row in rows)
    shares = np.zeros_like(tables)
    for row in rows:
        np.add.at(shares, row, np.exp(terms - logsumexp(terms, axis=0)))
    total, found = graph.marginals(tables)
    assert total == pytest.approx(logsumexp(terms, axis=0), abs=1e-10)
    assert found == pytest.approx(shares, abs=1e-10)
    assert graph.most_probable(tables[:, 0]).tolist() == joint[terms[:, 0].argmax()].tolist()


def test_a_total_near_one_keeps_its_precision():
    graph = FactorGraph([(gate,) for gate in range(50)], 50)
    total, _ = graph.marginals(np.tile([[0.0], [-100.0]], (50, 1)))
    assert total[0] == pytest.approx(50 * np.exp(-100), rel=1e-12, abs=0)
