"""The probability of each mode, as one window's plan sees it."""

import numpy as np

from supervisor.arrays import Floats, Ints
from supervisor.core.graph import assignments
from supervisor.core.model import Model, PriorFactor
from supervisor.core.types.plan import PlanRequest

# Short of certain, so that the gate is still probed and its alarm can clear.
ALARMED_PROBABILITY = 0.9


def window_prior(model: Model, request: PlanRequest) -> list[PriorFactor]:
    """The site's prior, except that an alarmed gate is probably blocked and one in manual is not."""
    alarmed = [] if model.is_as_in_the_paper else np.flatnonzero(request.blocked).tolist()
    known = dict.fromkeys(alarmed, ALARMED_PROBABILITY)
    known |= dict.fromkeys(np.flatnonzero(request.fixed).tolist(), 0.0)
    factors = []
    for factor in model.prior:
        table = factor.probability
        for position, gate in enumerate(factor.gates):
            if gate in known:
                others = table.reshape(2**position, 2, -1).sum(axis=1, keepdims=True)
                table = (others * [[1 - known[gate]], [known[gate]]]).ravel()
        factors.append(PriorFactor(factor.gates, table))
    return factors


def local_probabilities(prior: list[PriorFactor], gates: Ints) -> Floats:
    """(subsystems, modes): the probability of each mode of each row of `gates`, in `assignments` order."""
    count = gates.shape[1]
    if len(prior) > 1:
        tables = np.array([factor.probability for factor in prior])
        return np.asarray(tables[gates[:, None, :], assignments(count)].prod(axis=2))
    local_modes = assignments(len(prior[0].gates))[:, gates] @ 2 ** np.arange(count)[::-1]
    return np.array([np.bincount(modes, prior[0].probability, 2**count) for modes in local_modes.T])


def differences(gates: int) -> Ints:
    """Every difference d of two modes of some gates, in the order of a three-state table: 0, 1, -1."""
    return (assignments(gates, 3) + 1) % 3 - 1


def difference_weights(probability: Floats) -> Floats:
    """W(d), the sum of sqrt(P(i) P(j)) over the modes with i - j = d, in the order of `differences`."""
    gates = probability.size.bit_length() - 1
    in_base_three = assignments(gates) @ 3 ** np.arange(gates)[::-1]
    modes = np.arange(probability.size)
    only_first = in_base_three[modes[:, None] & ~modes]
    weights = np.sqrt(np.outer(probability, probability))
    return np.asarray(np.bincount((only_first + 2 * only_first.T).ravel(), weights.ravel(), 3**gates), float)
