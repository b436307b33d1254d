"""From the subsystems' likelihoods and the prior to exact probabilities for each gate."""

import numpy as np
from scipy import sparse

from supervisor.arrays import Flags, Floats, Ints, quickest
from supervisor.core.graph import IMPOSSIBLE, FactorGraph, assignments
from supervisor.core.model import Model

TINY = 1e-300


class Posterior:
    """Likelihood tables hold one row for each mode of each subsystem, stack after stack."""

    def __init__(self, model: Model) -> None:
        gates = len(model.gate_names)
        scopes = [scope for stack in model.stacks for scope in stack.gates.tolist()]
        self._graph = FactorGraph([*scopes, *(factor.gates for factor in model.prior)], gates)
        self.rows = self._graph.offsets[len(scopes)]
        # Over subsystems, in the model's order: the row of the mode with no gate blocked.
        self.first_row: Ints = np.empty(len(scopes), dtype=np.intp)
        members = np.concatenate([stack.members for stack in model.stacks])
        self.first_row[members] = self._graph.offsets[: len(scopes)]
        self.subsystem_of_row: Ints = np.repeat(members, [2 ** len(scope) for scope in scopes])

        prior = np.concatenate([factor.probability for factor in model.prior])
        self.log_prior: Floats = np.where(prior > 0, np.log(np.maximum(prior, TINY)), IMPOSSIBLE)
        # Prior factors cover the gates in order, so these pick each gate's blocked and healthy entries.
        modes = [assignments(len(factor.gates)).T for factor in model.prior]
        self._blocked = sparse.csr_array(sparse.block_diag(modes))
        healthy = sparse.block_diag([1 - mode for mode in modes])
        self._split = quickest(sparse.csr_array(sparse.vstack([self._blocked, healthy])))

    def infer(self, log_likelihoods: Floats, log_priors: Floats | None = None) -> tuple[Floats, Floats]:
        """Each gate's log-odds of being blocked, and the posterior of each row, for each column."""
        tables = np.empty((self._graph.entries, log_likelihoods.shape[1]))
        tables[: self.rows] = log_likelihoods
        tables[self.rows :] = self.log_prior[:, None] if log_priors is None else log_priors
        _, shares = self._graph.marginals(tables)
        blocked, healthy = np.log(self._split @ shares[self.rows :] + TINY).reshape(2, self._graph.gates, -1)
        return blocked - healthy, shares[: self.rows]

    def most_probable(self, log_likelihoods: Floats) -> Flags:
        """The blocked gates in one detector's most probable mode."""
        return self._graph.most_probable(np.concatenate([log_likelihoods, self.log_prior])).astype(bool)

    def tilted_prior(self, log_odds: Floats) -> Floats:
        """The log prior after each gate's odds of being blocked are raised by `log_odds`."""
        tilted: Floats = self.log_prior + self._blocked.T @ log_odds
        return tilted
