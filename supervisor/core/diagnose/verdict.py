"""The paper's verdict: the posterior of the detector that has run longest, with the site's own priors."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from supervisor.arrays import Flags, Floats
from supervisor.core.diagnose.evidence import Evidence
from supervisor.core.diagnose.posterior import Posterior
from supervisor.core.types.belief import Belief


class Verdict(NamedTuple):
    # Over gates: the probability of being blocked; and once that detector ends, its most probable mode.
    probability: Floats
    mode: Flags | None


def window_verdict(
    belief: Belief, window: int, posterior: Posterior, evidence: Evidence, *, tilted: bool
) -> Verdict:
    """The priors of the `evidence` are `tilted` while an alarm stands."""
    slot, exact = belief.detection.oldest, belief.detection.exact
    table = evidence.log_likelihoods[:, slot] if exact is None else exact
    is_summed = exact is None and not tilted
    log_odds = evidence.all_log_odds[:, slot] if is_summed else posterior.infer(table[:, None])[0][:, 0]
    if belief.sample < window:
        return Verdict(expit(log_odds), None)
    # Where the marginals leave no doubt, they give the most probable mode with no further pass.
    sure = expit(-np.abs(log_odds)).sum() < 0.5
    return Verdict(expit(log_odds), log_odds > 0 if sure else posterior.most_probable(table))
