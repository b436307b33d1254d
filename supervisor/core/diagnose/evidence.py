"""What the detectors together say of each gate.

Its statistic is the sum of their Bayes factors (Shiryaev and Roberts). Each detector counts by how well it
explains the gate's pools: one that straddles a change sees a mixture of two modes, and might blame any gate.
"""

import math
from dataclasses import dataclass

import numpy as np

from supervisor.arrays import Flags, Floats, Ints
from supervisor.core.diagnose.posterior import TINY, Posterior
from supervisor.core.model import Model
from supervisor.core.model.layout import Layout


@dataclass(frozen=True)
class Evidence:
    # Over gates: the log of the summed Bayes factors against the belief, the detector that gives the most of
    # that, and the log-odds of being blocked.
    against: Floats
    slot: Ints
    log_odds: Floats
    # Over subsystems: the same for any mode but the believed one.
    local_against: Floats
    local_slot: Ints
    # The probability that its readings answer no gate, though its gates follow.
    creeping: Floats
    # (gates, detectors)
    all_log_odds: Floats
    # (rows, detectors): the posterior of each subsystem's modes.
    shares: Floats
    log_likelihoods: Floats


class EvidenceEvaluator:
    def __init__(self, model: Model, layout: Layout) -> None:
        self._layout, self.posterior = layout, Posterior(model)
        self._site_log_odds = self.posterior.infer(np.zeros((self.posterior.rows, 1)))[0][:, 0]
        self.believe(np.zeros(len(model.gate_names), dtype=bool))

    def believe(self, blocked: Flags) -> None:
        """Gates that are believed blocked get at least even prior odds."""
        posterior, self._sign = self.posterior, np.where(blocked, -1.0, 1.0)
        tilt = np.where(blocked, np.maximum(-self._site_log_odds, 0.0), 0.0)
        self._log_priors = posterior.tilted_prior(tilt)[:, None]
        prior_odds, prior_shares = posterior.infer(np.zeros((posterior.rows, 1)), self._log_priors)
        self._believed_rows = posterior.first_row + self._layout.local_modes(blocked)
        self._prior_log_odds = prior_odds[:, 0]
        believed = prior_shares[self._believed_rows, 0]
        self._prior_local_log_odds = np.log(1 - believed + TINY) - np.log(believed + TINY)

    def evaluate(self, sound: Floats, creeping: Floats) -> Evidence:
        """From the likelihood of each row and detector with a sound sensor, and with a creeping one."""
        total = sound + creeping + TINY
        log_likelihoods = np.log(total)
        log_odds, shares = self.posterior.infer(log_likelihoods, self._log_priors)
        # Over the belief's, the likelihood of a subsystem's readings in each detector.
        news = -np.log(shares[self._believed_rows] + TINY)
        weights, turned = self._layout.largest(news), self._sign[:, None] * log_odds
        unchanged = weights - np.logaddexp(turned, 0.0)
        changed = unchanged + turned
        odds = _log_sum(changed) - _log_sum(unchanged)
        local = np.log(np.expm1(np.maximum(news, 0.0)).sum(axis=1) + TINY)
        by_creeping = np.zeros(news.shape[0])
        if creeping.max() > 1:
            counts = news + log_likelihoods[self._believed_rows]
            counts = np.exp(counts - counts.max(axis=1, keepdims=True))
            own = np.zeros_like(news)
            np.add.at(own, self.posterior.subsystem_of_row, shares * creeping / total)
            by_creeping = (own * counts).sum(axis=1) / counts.sum(axis=1)
        return Evidence(
            creeping=by_creeping,
            against=odds - self._sign * self._prior_log_odds + math.log(log_odds.shape[1]),
            slot=changed.argmax(axis=1),
            log_odds=self._sign * odds,
            local_against=local - self._prior_local_log_odds,
            local_slot=news.argmax(axis=1),
            all_log_odds=log_odds,
            shares=shares,
            log_likelihoods=log_likelihoods,
        )


def _log_sum(logs: Floats) -> Floats:
    largest = logs.max(axis=1)
    return np.asarray(largest + np.log(np.exp(logs - largest[:, None]).sum(axis=1)))
