"""The staggered detectors of one stack of subsystems."""

from typing import NamedTuple

import numpy as np

from supervisor.arrays import Flags, Floats, Ints, clamp
from supervisor.core import tuning
from supervisor.core.diagnose.evidence import alarm_threshold
from supervisor.core.estimate.explanations import CHOPPY, Explanation, Explanations
from supervisor.core.estimate.hypotheses import Accounts
from supervisor.core.estimate.hypothesis_inputs import AccountInputs
from supervisor.core.estimate.mixture import TINY, Mixture
from supervisor.core.estimate.slams import LOG_BAYES_FACTOR
from supervisor.core.model import Model, Stack
from supervisor.core.model.forcing import Changes, Drive, added_noise

EARLIER = -1
# The median of the square of a standard normal variable, and a quarter more, so that chance raises no noise.
MEDIAN_SQUARE = 1.25 * 0.455
# Noise ratios: up to which a model is as good as it should be, and can tell how a gate follows.
USUAL_MISFIT, PARTIAL_MISFIT = 1.4, 2.5
# A degraded gate's estimate is off by about this share.
ESTIMATE_ERROR = 0.25
LOG_RANGE = 500.0
# Detectors that start afresh doubt the level and the offtake by this share of "unknown".
UNKNOWN_SHARE = 0.01
IS_CHOPPY = np.isin(list(Explanation), CHOPPY) * 1.0


class Estimate(NamedTuple):
    # (subsystems, states): less what steady flows leave in them.
    states: Floats
    # (subsystems, gates): as learnt, over the site's.
    gains: Floats
    # The variance of the readings' noise just now, over the site's.
    noise_ratio: Floats


class StackDetectors:
    """A detector is `waiting` until a gate moves on which its account and the belief disagree. Up to then it
    has the belief's likelihood, and takes no part in its account's filters.
    """

    def __init__(self, model: Model, stack: Stack) -> None:
        self.stack, self._accounts = stack, (accounts := Accounts(model, stack))
        self._inputs, count = AccountInputs(model, stack, accounts), len(stack.gates)
        explanations = Explanations(stack, holds=model.holds)
        self.mixture = Mixture(explanations, accounts.blocked, accounts.gain_std, model.window + 1)
        self._rows, self._believed = np.arange(count), np.zeros(count, dtype=np.intp)
        self._waiting = np.zeros((count, accounts.mode.size, model.window + 1), dtype=bool)
        self.mixture.log_likelihood[:] = np.where(accounts.mode == 0, np.log(accounts.prior), -LOG_RANGE)
        self.noise_ratio = np.ones(count)
        # A reading that creeps looks as if all its pool's gates were frozen. That explanation is as likely
        # as it can be while such gates are still named, once another pool has shown that one of them is.
        creep = (model.window + 1) * np.exp(-alarm_threshold(model) - tuning.DOUBT / 2)
        self._creep = creep * model.holds
        # (modes, accounts): the log of each account's weight in a mode that is believed.
        self._weights = np.where(accounts.of_mode, 0.0, -np.inf)
        self._weights[accounts.forged, accounts.mode == accounts.forged - 1] = np.log(creep)
        # A gate that was never seen to be on time has a wrong model, and no fault.
        self._lead, self._counts = (
            np.zeros((count, accounts.mode.size)),
            ~np.tile(accounts.is_partial, (count, 1)),
        )
        self._proved = self._counts.copy()
        # (subsystems, modes): the log of each mode's likelihood over the belief's, summed over detectors.
        self.log_sums = np.zeros((count, accounts.forged + 1))

    def _modes(self, blocked: Flags) -> Ints:
        forged = self._accounts.forged
        return np.where(self._believed == forged, forged, blocked[self.stack.gates] @ self._accounts.digits)

    def _best_accounts(self, modes: Ints) -> Ints:
        return np.asarray((self.mixture.log_likelihood + self._weights[modes]).argmax(axis=1))

    def estimate(self, blocked: Flags) -> Estimate:
        mixture, accounts = self.mixture, self._best_accounts(self._modes(blocked))
        means, own = mixture.estimates(accounts), mixture.explanations
        chop = mixture.weights[self._rows, accounts] @ IS_CHOPPY
        return Estimate(
            means[:, own.own],
            np.maximum(1 + means[:, own.gains], tuning.LEAST_GAIN),
            self.noise_ratio * (1 + (tuning.CHOP_RATIO**2 - 1) * chop**2),
        )

    def gain_variances(self) -> Floats:
        return self.mixture.gain_variances(self._best_accounts(self._believed))

    def believe(self, blocked: Flags, forged: Flags) -> None:
        accounts, mixture = self._accounts, self.mixture
        modes = np.where(forged, accounts.forged, blocked[self.stack.gates] @ accounts.digits)
        changed = (modes != self._believed)[:, None]
        # That nothing has changed is one more account now, and the oldest.
        dropped = changed & (accounts.mode == self._believed[:, None])
        mixture.shares.swapaxes(1, 2)[dropped] = np.eye(mixture.shares.shape[1])[EARLIER, :, None]
        self._waiting[changed[:, 0]] = False
        # Another pool may have decided this, while these detectors were starting afresh.
        unborn = (mixture.log_likelihood + self._weights[modes]).max(axis=1) < -LOG_RANGE / 2
        if (rows := (unborn & changed[:, 0]).nonzero()[0]).size:
            self._carry_over(
                rows, self._best_accounts(self._believed)[rows], self._weights[modes[rows]].argmax(axis=1)
            )
        self._believed = modes
        self._rescale()

    def restart(self, where: Flags, means: Floats, covs: Floats, started: Flags) -> None:
        """These subsystems take these states, and hold no evidence in any of the `started` detectors."""
        rows, mixture = where.nonzero()[0], self.mixture
        mixture.start(rows, means[rows], covs[rows])
        believed = self._accounts.mode == self._believed[rows, None]
        mixture.log_likelihood[rows] = np.where(believed, mixture.log_likelihood[rows], -LOG_RANGE)
        self._waiting[rows] = started

    def start_over(self, gate: int, started: Flags, *, changed: bool) -> None:
        """Its pools drop their evidence and learn its gain anew. Its model may have `changed`."""
        mixture, own = self.mixture, self.mixture.explanations
        rows, places = (
            (self.stack.gates == gate) & (self._believed < self._accounts.forged)[:, None]
        ).nonzero()
        best = mixture.log_likelihood.argmax(axis=1) if changed else self._best_accounts(self._believed)
        targets = self._believed[rows]
        self._carry_over(rows, best[rows], targets)
        state = own.gains.start + places
        spread = np.maximum(self.stack.gain_std[rows, None], changed * ESTIMATE_ERROR)
        mixture.cov[rows, state, state, targets] += spread**2
        mixture.cov[rows, own.own, own.own] += UNKNOWN_SHARE * self.stack.unknown_cov[rows, ..., None, None]
        self._waiting[rows] = started

    def _carry_over(self, rows: Ints, sources: Ints, targets: Ints) -> None:
        """The `targets` take the states of the `sources`, and every other account is dropped."""
        self.mixture.log_likelihood[rows] = -LOG_RANGE
        shares = np.eye(self._waiting.shape[2])[np.full(rows.size, EARLIER)]
        self.mixture.branch(rows, targets, sources, np.zeros(rows.size), shares)

    def note_slam(self, gate: int, slot: int) -> None:
        """The detector in this slot takes the gate to be frozen where the leap has left it."""
        rows, places = (
            (self.stack.gates == gate) & (self._believed < self._accounts.forged)[:, None]
        ).nonzero()
        targets = self._believed[rows] | self._accounts.digits[places]
        rows, targets = rows[targets != self._believed[rows]], targets[targets != self._believed[rows]]
        shares = np.eye(self._waiting.shape[2])[np.full(rows.size, slot)]
        sources = self._best_accounts(self._believed)[rows]
        self.mixture.branch(rows, targets, sources, np.full(rows.size, LOG_BAYES_FACTOR), shares)
        # Nor is this how a forger begins.
        self._waiting[np.ix_(rows, self._accounts.mode == self._accounts.forged)] = np.eye(shares.shape[1])[
            slot
        ]

    def predict(
        self, slot: int, changes: Changes, drive: Drive, last: Drive, moved: Flags, move_error: float
    ) -> None:
        """A detector starts in this slot, and `drive` acts."""
        stack, mixture, waiting, accounts = self.stack, self.mixture, self._waiting, self._accounts
        mixture.shares[:, EARLIER] += mixture.shares[:, slot]
        mixture.shares[:, slot] = 0.0
        waiting[..., EARLIER] |= waiting[..., slot]
        waiting[..., slot] = True
        if (moves := moved[stack.gates]).any():
            sources = self._best_accounts(self._believed)
            differs = accounts.blocked != accounts.blocked[sources][:, None]
            rows, targets = (differs & moves[:, None]).any(axis=2).nonzero()
            leaving = waiting[rows, targets]
            number = leaving.sum(axis=1)
            log_likelihood = np.log(number * accounts.prior[targets])
            mixture.branch(rows, targets, sources[rows], log_likelihood, leaving / number[:, None])
            waiting[rows, targets] = False

        # A model that fits poorly is off the most just after a move.
        errors = np.minimum(move_error * np.maximum(self.noise_ratio / USUAL_MISFIT, 1.0), 1.0)[:, None]
        effects, move_variance = self._inputs.effects(mixture, changes, drive, last, errors)
        noise = added_noise(stack, drive) + stack.calm_cov * self.noise_ratio[:, None, None]
        mixture.predict(effects, changes.by_unit * changes.inputs[:, None], noise, move_variance)

    def correct(self, readings: Floats, pace: float) -> Flags:
        """Returns the subsystems that are lost. The noise ratio takes a step towards the median misfit."""
        mixture, before = self.mixture, self.mixture.log_likelihood.copy()
        lost = mixture.correct(readings[self.stack.sensors], self.noise_ratio)
        forged, frozen = self._accounts.forged, mixture.log_likelihood[:, self._accounts.forged - 1]
        answered = (self._believed < forged - 1) & (before[:, forged - 1] < 0) & (frozen > -LOG_RANGE / 2)
        mixture.log_likelihood -= (
            self._inputs.forgers_costs(mixture, answered, self._believed == forged)[:, None]
            * self._accounts.of_mode[forged]
        )
        self._rescale()
        if not self._proved.all():
            self._lead += (before - mixture.log_likelihood) * (self._believed == 0)[:, None]
            accounts = self._accounts
            proved = (self._lead > tuning.DOUBT) @ accounts.late.T > 0
            self._proved |= proved @ (accounts.late + accounts.weak) > 0
        self._counts = self._proved & ~(
            self._accounts.is_partial & (self.noise_ratio > PARTIAL_MISFIT)[:, None]
        )
        believed = self._accounts.mode == self._believed[:, None]
        likeliest = (mixture.log_likelihood + tuning.SUSPICION / 2 * believed).argmax(axis=1)
        misfit = mixture.misfit[self._rows, :, likeliest]
        steps = np.sign(np.where(np.isnan(misfit), 0.0, misfit - MEDIAN_SQUARE)).sum(axis=1) / misfit.shape[1]
        self.noise_ratio = np.maximum(self.noise_ratio * np.exp(pace * steps), 1.0)
        return lost

    def _rescale(self) -> None:
        """So that the belief has likelihood 1."""
        own = self.mixture.log_likelihood
        total = np.logaddexp.reduce(own + self._weights[self._believed], axis=1)
        self.mixture.log_likelihood = clamp(own - total[:, None], -LOG_RANGE, LOG_RANGE)

    def likelihoods(self, silent: Flags, witnessed: Flags) -> Floats:
        """(2, subsystems, modes, detectors), over the belief's: with a sound sensor, and a creeping one.

        Subsystems that are `silent`, or believed forged, say nothing of their gates.
        """
        mixture, accounts = self.mixture, self._accounts
        weights = mixture.weights * (np.exp(mixture.log_likelihood) * self._counts)[..., None]
        own = (mixture.shares.swapaxes(1, 2) @ weights[..., None])[..., 0]
        table = accounts.of_mode @ (own + self._waiting * accounts.prior[:, None])
        self.log_sums = np.log(table.sum(axis=2) + TINY)
        self.log_sums[self._rows, self._believed] = 0.0
        table[self._rows, self._believed] = 1.0
        both = np.empty((2, *table[:, :-1].shape))
        both[0], both[1] = table[:, :-1], (self._creep * witnessed)[:, None, None] * table[:, -2:-1]
        if (silent := silent | (self._believed == accounts.forged)).any():
            both[0, silent], both[1, silent] = 1.0, 0.0
        return both

    def partial_log_odds(self) -> tuple[Floats, Flags]:
        """(subsystems, gates): that a gate follows in part and is not frozen, and whether that can count."""
        accounts, speaks = self._accounts, (self._believed < self._accounts.forged)[:, None]
        likelihood, partly = (
            np.exp(self.mixture.log_likelihood),
            accounts.blocked * accounts.is_partial[:, None],
        )
        frozen = accounts.blocked * (~accounts.is_partial & (accounts.mode < accounts.forged))[:, None]
        log_odds = np.log(likelihood @ partly + TINY) - np.log(likelihood @ frozen + TINY)
        return log_odds * speaks, (likelihood * self._counts) @ partly >= likelihood @ partly / 2
