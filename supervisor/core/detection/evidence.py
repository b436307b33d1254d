"""What the running detectors say of each gate, given what is believed so far.

Each detector stands for a different moment at which the mode may have changed. For each gate, the
one that speaks is the one whose change explains that gate's pools best. Detectors that straddle the
change see a mixture of two modes, which is how innocent gates would otherwise get named.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from supervisor.arrays import Flags, Floats, Ints, quickest
from supervisor.core.detection.bank import TRACKER, DetectorBank
from supervisor.core.detection.layout import Layout
from supervisor.core.detection.likelihood import mode_fits
from supervisor.core.detection.model_check import ModelCheck
from supervisor.core.detection.posterior import Posterior
from supervisor.core.model import Model

SECONDS_PER_YEAR = 365.25 * 86_400
LEAST_THRESHOLD = 3.0
# Below this log-likelihood gain nothing has changed, and the oldest detector speaks.
LEAST_CHANGE = 3.0


def alarm_threshold(model: Model) -> float:
    """The log Bayes factor at which alarms rise and clear.

    In health, a detector's Bayes factor for a gate is a martingale, so it ever passes e^h with
    probability at most e^-h (Ville's inequality). One detector starts at every sample, for each gate.
    """
    site = model.site
    tests_per_year = len(site.gates) * SECONDS_PER_YEAR / site.sample_time_s
    return max(math.log(tests_per_year / site.detector.false_alarms_per_year), LEAST_THRESHOLD)


@dataclass(frozen=True)
class Evidence:
    # Over gates: the slot of the detector that speaks, its log Bayes factor for "blocked", and its log-odds.
    slot: Ints
    log_factor: Floats
    log_odds: Floats
    # Over subsystems: the slot that best explains it, and its log Bayes factor for "a new gate is blocked".
    local_slot: Ints
    local_log_factor: Floats
    # (gates, slots)
    all_log_odds: Floats
    # (rows, slots): the posterior of each subsystem's modes.
    shares: Floats
    # The oldest detector with the site's own priors, and its evidence at full weight: the paper's MMAE.
    window_log_odds: Floats
    window_log_likelihoods: Floats


class EvidenceEvaluator:
    def __init__(self, model: Model, layout: Layout) -> None:
        self._model, self._layout = model, layout
        self.posterior = posterior = Posterior(model)
        rows = np.arange(posterior.rows)
        self._owners = sparse.csr_array((np.ones(rows.size), (posterior.subsystem_of_row, rows)))
        self._over_subsystems = quickest(self._owners)
        self._site_log_odds = posterior.infer(np.zeros((rows.size, 1)))[0][:, 0]
        # Over gates: detectors that started before the last change near it are stale.
        self._since = np.zeros(len(model.gate_names), dtype=np.intp)
        # The same over subsystems.
        self.changed_at: Ints = np.zeros(len(model.subsystems), dtype=np.intp)
        self.believe(*np.zeros((2, len(model.gate_names)), dtype=bool))

    def note_change(self, gate: int, sample: int) -> None:
        for member in self._layout.subsystems_of_gate[gate]:
            gates = self._model.subsystems[member].gates
            self._since[gates] = np.maximum(self._since[gates], sample)
            self.changed_at[member] = max(self.changed_at[member], sample)

    def believe(self, blocked: Flags, alarmed: Flags) -> None:
        """Measure change from the mode `blocked`. Gates under an alarm get at least even prior odds."""
        posterior = self.posterior
        self._log_priors = np.repeat(posterior.log_prior[:, None], self._model.window + 2, axis=1)
        tilt = np.where(alarmed, np.maximum(-self._site_log_odds, 0.0), 0.0)
        self._log_priors[:, :-1] = posterior.tilted_prior(tilt)[:, None]
        prior_odds, prior_shares = posterior.infer(np.zeros((posterior.rows, 1)), self._log_priors[:, :1])
        self._prior_log_odds = prior_odds[:, 0]
        alarmed_modes = self._layout.local_modes(alarmed)
        self._has_alarm = alarmed_modes > 0
        member = posterior.subsystem_of_row
        self._believed_row = (posterior.first_row + self._layout.local_modes(blocked))[member]
        mode = np.arange(posterior.rows) - posterior.first_row[member]
        no_news = (mode & ~alarmed_modes[member]) == 0
        self._no_news = quickest(self._owners * no_news)
        self._prior_no_news = (self._no_news @ prior_shares)[:, 0]

    def evaluate(self, bank: DetectorBank, check: ModelCheck) -> Evidence:
        # A mismatched pool accuses no gate. It may still clear one, or that alarm could never end.
        trust = (~check.silenced | self._has_alarm) / check.noise_ratio
        tables = []
        for filters, gain_std, gain_loss in zip(bank.filters, check.gain_std, check.gain_loss, strict=True):
            stack = filters.stack
            table = mode_fits(filters.gram, gain_std, gain_loss)[1]
            # The tracker is no detector, so its column is free for the window's own posterior.
            table[..., TRACKER] = table[..., bank.oldest]
            table[..., :TRACKER] *= trust[stack.members, None, None]
            tables.append((table - table.max(axis=1, keepdims=True)).reshape(-1, bank.slots + 1))
        table = np.concatenate(tables)
        log_odds, shares = self.posterior.infer(table, self._log_priors)

        change = (self._over_subsystems @ (shares * (table - table[self._believed_row])))[:, :TRACKER]
        age = bank.sample - bank.started
        slot = _best_detector(self._layout.over_gates @ change, age, bank.sample - self._since)
        own_log_odds = log_odds[np.arange(slot.size), slot]

        local_slot = _best_detector(change, age, bank.sample - self.changed_at)
        no_news = (self._no_news @ shares)[np.arange(local_slot.size), local_slot]
        return Evidence(
            slot=slot,
            log_factor=own_log_odds - self._prior_log_odds,
            log_odds=own_log_odds,
            local_slot=local_slot,
            local_log_factor=np.log(self._prior_no_news / (no_news + 1e-300) + 1e-300),
            all_log_odds=log_odds[:, :TRACKER],
            shares=shares,
            window_log_odds=log_odds[:, TRACKER],
            window_log_likelihoods=table[:, TRACKER],
        )


def _best_detector(change: Floats, age: Ints, greatest_age: Ints) -> Ints:
    score = np.maximum(change, LEAST_CHANGE) + 1e-9 * age
    slots: Ints = np.where(age <= greatest_age[:, None], score, -np.inf).argmax(axis=1)
    return slots
