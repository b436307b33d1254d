"""The prior over modes, as factors over gates."""

from dataclasses import dataclass

import numpy as np

from supervisor.arrays import Floats
from supervisor.site import Site


@dataclass(frozen=True)
class PriorFactor:
    """The probability of each mode of some gates, in `assignments` order. Factors are independent."""

    gates: tuple[int, ...]
    probability: Floats


def prior_factors(site: Site) -> list[PriorFactor]:
    """One factor for each gate, or a single one over all gates when the site gives a prior per mode."""
    per_mode = site.detector.mode_priors
    if per_mode is not None:
        return [PriorFactor(tuple(range(len(site.gates))), np.array(per_mode) / sum(per_mode))]
    return [PriorFactor((i,), np.array([1 - gate.prior, gate.prior])) for i, gate in enumerate(site.gates)]
