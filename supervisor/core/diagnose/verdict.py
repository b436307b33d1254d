"""The paper's verdict: the posterior of the detector that has run longest, with the site's own priors."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from supervisor.arrays import Flags, Floats
from supervisor.core.diagnose.evidence import Evidence
from supervisor.core.diagnose.posterior import Posterior
from supervisor.core.estimate.tracker import DetectorBank


class Verdict(NamedTuple):
    # Over gates: the probability of being blocked; and once that detector ends, its most probable mode.
    probability: Floats
    mode: Flags | None


def window_verdict(
    bank: DetectorBank, posterior: Posterior, evidence: Evidence, slot: int, *, tilted: bool
) -> Verdict:
    """`slot` is that detector's in the evidence, whose priors are `tilted` while an alarm stands."""
    table = bank.log_likelihoods(bank.oldest) if bank.slots else evidence.log_likelihoods[:, slot]
    log_odds = (
        posterior.infer(table[:, None])[0][:, 0] if bank.slots or tilted else evidence.all_log_odds[:, slot]
    )
    if bank.sample < bank.model.window:
        return Verdict(expit(log_odds), None)
    # Where the marginals leave no doubt, they give the most probable mode with no further pass.
    sure = expit(-np.abs(log_odds)).sum() < 0.5
    return Verdict(expit(log_odds), log_odds > 0 if sure else posterior.most_probable(table))
