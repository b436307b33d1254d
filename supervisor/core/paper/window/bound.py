"""Jd, the bound on naming the wrong mode, from the subsystems' information matrices."""

import numpy as np

from supervisor.arrays import Floats, Ints
from supervisor.core.graph import IMPOSSIBLE, FactorGraph
from supervisor.core.model import PriorFactor
from supervisor.core.paper.window.modes import difference_weights, differences


class SiteBound:
    """1 + 2 Jd is the sum over differences d of W(d) exp(-d'Md / 8), found in time linear in the gates.

    `scopes` holds each stack's gates, (subsystems, gates).
    """

    def __init__(self, scopes: list[Ints], prior: list[PriorFactor]) -> None:
        factors = [*(row for gates in scopes for row in gates.tolist()), *(factor.gates for factor in prior)]
        self._graph = FactorGraph(factors, sum(len(factor.gates) for factor in prior), states=3)
        weights = np.concatenate([difference_weights(factor.probability) for factor in prior])
        self._log_weights = np.log(weights, out=np.full_like(weights, IMPOSSIBLE), where=weights > 0)
        # W(0) is 1 but for rounding, which would swamp a tiny Jd.
        self._log_weights[np.cumsum([0, *(3 ** len(factor.gates) for factor in prior[:-1])])] = 0.0
        self._exponents = []
        for gates in scopes:
            d = differences(gates.shape[1])
            self._exponents.append((d[:, :, None] * d[:, None, :]).reshape(len(d), -1) / -8)

    def __call__(self, information: list[Floats]) -> tuple[Floats, list[Floats]]:
        """log(1 + 2 Jd) and its gradient, from each stack's M, (subsystems, gates, gates, batch)."""
        batch = information[0].shape[-1]
        tables = [
            (exponents @ M.reshape(len(M), -1, batch)).reshape(-1, batch)
            for exponents, M in zip(self._exponents, information, strict=True)
        ]
        weights = np.broadcast_to(self._log_weights[:, None], (self._log_weights.size, batch))
        log_total, shares = self._graph.marginals(np.concatenate([*tables, weights]))
        by_stack = np.split(shares, np.cumsum([len(table) for table in tables]))
        return log_total, [
            (exponents.T @ share.reshape(len(M), -1, batch)).reshape(M.shape)
            for exponents, share, M in zip(self._exponents, by_stack, information, strict=False)
        ]
