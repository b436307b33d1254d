"""The staggered detectors of one stack of subsystems."""

import numpy as np

from supervisor.arrays import Flags, Floats, Ints, clamp
from supervisor.core import tuning
from supervisor.core.estimate.explanations import CHOPPY, Explanation, Explanations
from supervisor.core.estimate.hypotheses import Hypotheses
from supervisor.core.estimate.hypothesis_inputs import HypothesisInputs
from supervisor.core.estimate.mixture import TINY, Mixture
from supervisor.core.estimate.slams import LOG_BAYES_FACTOR
from supervisor.core.model import Model, Stack
from supervisor.core.model.forcing import Changes, Drive, added_noise
from supervisor.core.model.thresholds import creep_prior
from supervisor.core.types.belief import Likelihoods
from supervisor.core.types.estimates import ModeEstimates

EARLIER = -1
# The median of the square of a standard normal variable, and a quarter more, so that chance raises no noise.
MEDIAN_SQUARE = 1.25 * 0.455
# The noise ratio up to which a model can tell how a gate follows.
PARTIAL_MISFIT = 2.5
# A degraded gate's estimate is off by about this share.
ESTIMATE_ERROR = 0.25
LOG_RANGE = 500.0
# Detectors that start afresh doubt the level and the offtake by this share of "unknown".
UNKNOWN_SHARE = 0.01
IS_CHOPPY = np.isin(list(Explanation), CHOPPY) * 1.0


class StackDetectors:
    """A detector is `waiting` until a gate moves on which its hypothesis and the belief disagree.

    Up to then it has the belief's likelihood, and takes no part in its hypothesis's filters.
    """

    def __init__(self, model: Model, stack: Stack) -> None:
        self.stack, self._hypotheses = stack, (hypotheses := Hypotheses(model, stack))
        self._inputs, count = HypothesisInputs(model, stack, hypotheses), len(stack.gates)
        explanations = Explanations(stack, holds=model.holds)
        self.mixture = Mixture(explanations, hypotheses.blocked, hypotheses.gain_std, model.window + 1)
        self._rows, self._believed = np.arange(count), np.zeros(count, dtype=np.intp)
        self._waiting = np.zeros((count, hypotheses.mode.size, model.window + 1), dtype=bool)
        self.mixture.log_likelihood[:] = np.where(hypotheses.mode == 0, np.log(hypotheses.prior), -LOG_RANGE)
        self.noise_ratio = np.ones(count)
        # (modes, hypotheses): the log of each hypothesis's weight in a mode that is believed.
        self._weights = np.where(hypotheses.of_mode, 0.0, -np.inf)
        self._weights[hypotheses.forged, hypotheses.mode == hypotheses.forged - 1] = np.log(
            creep_prior(model)
        )
        # A gate that was never seen to be on time has a wrong model, and no fault.
        self._lead, self._counts = (
            np.zeros((count, hypotheses.mode.size)),
            ~np.tile(hypotheses.is_partial, (count, 1)),
        )
        self._proved = self._counts.copy()
        # (hypotheses, gates): where the gate follows in part, and where it is frozen.
        self._partly = 1.0 * hypotheses.blocked * hypotheses.is_partial[:, None]
        frozen = ~hypotheses.is_partial & (hypotheses.mode < hypotheses.forged)
        self._frozen = 1.0 * hypotheses.blocked * frozen[:, None]

    def _best_hypotheses(self, modes: Ints) -> Ints:
        return np.asarray((self.mixture.log_likelihood + self._weights[modes]).argmax(axis=1))

    def estimates(self) -> ModeEstimates:
        mixture, own = self.mixture, self.mixture.explanations
        best = (mixture.log_likelihood[:, None] + self._weights).argmax(axis=2)
        means, weights = mixture.estimates(best)
        chop = weights @ IS_CHOPPY
        return ModeEstimates(
            states=means[..., own.own],
            gains=np.maximum(1 + means[..., own.gains], tuning.LEAST_GAIN),
            noise_ratio=self.noise_ratio[:, None] * (1 + (tuning.CHOP_RATIO**2 - 1) * chop**2),
            gain_variances=mixture.gain_variances(best[self._rows, self._believed]),
            believed_forged=self._believed == self._hypotheses.forged,
        )

    def believe(self, blocked: Flags, forged: Flags) -> None:
        hypotheses, mixture = self._hypotheses, self.mixture
        modes = np.where(forged, hypotheses.forged, self.stack.modes(blocked))
        changed = (modes != self._believed)[:, None]
        # That nothing has changed is one more hypothesis now, and the oldest.
        dropped = changed & (hypotheses.mode == self._believed[:, None])
        mixture.shares.swapaxes(1, 2)[dropped] = np.eye(mixture.shares.shape[1])[EARLIER, :, None]
        self._waiting[changed[:, 0]] = False
        # Another pool may have decided this, while these detectors were starting afresh.
        unborn = (mixture.log_likelihood + self._weights[modes]).max(axis=1) < -LOG_RANGE / 2
        if (rows := (unborn & changed[:, 0]).nonzero()[0]).size:
            self._carry_over(
                rows, self._best_hypotheses(self._believed)[rows], self._weights[modes[rows]].argmax(axis=1)
            )
        self._believed = modes
        self._rescale()

    def restart(self, where: Flags, means: Floats, covs: Floats, started: Flags) -> None:
        """These subsystems take these states, and hold no evidence in any of the `started` detectors."""
        rows, mixture = where.nonzero()[0], self.mixture
        mixture.start(rows, means[rows], covs[rows])
        believed = self._hypotheses.mode == self._believed[rows, None]
        mixture.log_likelihood[rows] = np.where(believed, mixture.log_likelihood[rows], -LOG_RANGE)
        self._waiting[rows] = started

    def start_over(self, gate: int, started: Flags, *, changed: bool) -> None:
        """Its pools drop their evidence and learn its gain anew. Its model may have `changed`."""
        mixture, own = self.mixture, self.mixture.explanations
        rows, places = (
            (self.stack.gates == gate) & (self._believed < self._hypotheses.forged)[:, None]
        ).nonzero()
        best = mixture.log_likelihood.argmax(axis=1) if changed else self._best_hypotheses(self._believed)
        targets = self._believed[rows]
        self._carry_over(rows, best[rows], targets)
        state = own.gains.start + places
        spread = np.maximum(self.stack.gain_std[rows, None], changed * ESTIMATE_ERROR)
        mixture.cov[rows, state, state, targets] += spread**2
        mixture.cov[rows, own.own, own.own] += UNKNOWN_SHARE * self.stack.unknown_cov[rows, ..., None, None]
        self._waiting[rows] = started

    def _carry_over(self, rows: Ints, sources: Ints, targets: Ints) -> None:
        """The `targets` take the states of the `sources`, and every other hypothesis is dropped."""
        self.mixture.log_likelihood[rows] = -LOG_RANGE
        shares = np.eye(self._waiting.shape[2])[np.full(rows.size, EARLIER)]
        self.mixture.branch(rows, targets, sources, np.zeros(rows.size), shares)

    def note_slam(self, gate: int, slot: int) -> None:
        """The detector in this slot takes the gate to be frozen where the leap has left it."""
        rows, places = (
            (self.stack.gates == gate) & (self._believed < self._hypotheses.forged)[:, None]
        ).nonzero()
        targets = self._believed[rows] | self._hypotheses.digits[places]
        rows, targets = rows[targets != self._believed[rows]], targets[targets != self._believed[rows]]
        shares = np.eye(self._waiting.shape[2])[np.full(rows.size, slot)]
        sources = self._best_hypotheses(self._believed)[rows]
        self.mixture.branch(rows, targets, sources, np.full(rows.size, LOG_BAYES_FACTOR), shares)
        # Nor is this how a forger begins.
        self._waiting[np.ix_(rows, self._hypotheses.mode == self._hypotheses.forged)] = np.eye(
            shares.shape[1]
        )[slot]

    def predict(
        self, slot: int, changes: Changes, drive: Drive, last: Drive, moved: Flags, move_error: Floats
    ) -> None:
        """A detector starts in this slot, and `drive` acts."""
        stack, mixture, waiting, hypotheses = self.stack, self.mixture, self._waiting, self._hypotheses
        mixture.shares[:, EARLIER] += mixture.shares[:, slot]
        mixture.shares[:, slot] = 0.0
        waiting[..., EARLIER] |= waiting[..., slot]
        waiting[..., slot] = True
        if (moves := moved[stack.gates]).any():
            sources = self._best_hypotheses(self._believed)
            differs = hypotheses.blocked != hypotheses.blocked[sources][:, None]
            rows, targets = (differs & moves[:, None]).any(axis=2).nonzero()
            leaving = waiting[rows, targets]
            number = leaving.sum(axis=1)
            log_likelihood = np.log(number * hypotheses.prior[targets])
            mixture.branch(rows, targets, sources[rows], log_likelihood, leaving / number[:, None])
            waiting[rows, targets] = False

        # A model that fits poorly is off the most just after a move.
        errors = np.minimum(move_error * np.maximum(self.noise_ratio / tuning.USUAL_MISFIT, 1.0), 1.0)[
            :, None
        ]
        effects, move_variance = self._inputs.effects(mixture, changes, drive, last, errors)
        noise = added_noise(stack, drive) + stack.calm_cov * self.noise_ratio[:, None, None]
        mixture.predict(effects, changes.by_unit * changes.inputs[:, None], noise, move_variance)

    def correct(self, readings: Floats, pace: float) -> Flags:
        """Returns the subsystems that are lost. The noise ratio takes a step towards the median misfit."""
        mixture, before = self.mixture, self.mixture.log_likelihood.copy()
        lost = mixture.correct(readings[self.stack.sensors], self.noise_ratio)
        forged, frozen = self._hypotheses.forged, mixture.log_likelihood[:, self._hypotheses.forged - 1]
        answered = (self._believed < forged - 1) & (before[:, forged - 1] < 0) & (frozen > -LOG_RANGE / 2)
        mixture.log_likelihood -= (
            self._inputs.forgers_costs(mixture, answered, self._believed == forged)[:, None]
            * self._hypotheses.of_mode[forged]
        )
        self._rescale()
        if not self._proved.all():
            self._lead += (before - mixture.log_likelihood) * (self._believed == 0)[:, None]
            hypotheses = self._hypotheses
            proved = (self._lead > tuning.DOUBT) @ hypotheses.late.T > 0
            self._proved |= proved @ (hypotheses.late + hypotheses.weak) > 0
        self._counts = self._proved & ~(
            self._hypotheses.is_partial & (self.noise_ratio > PARTIAL_MISFIT)[:, None]
        )
        believed = self._hypotheses.mode == self._believed[:, None]
        likeliest = (mixture.log_likelihood + tuning.SUSPICION / 2 * believed).argmax(axis=1)
        misfit = mixture.normalised_squares[self._rows, :, likeliest]
        steps = np.sign(np.where(np.isnan(misfit), 0.0, misfit - MEDIAN_SQUARE)).sum(axis=1) / misfit.shape[1]
        self.noise_ratio = np.maximum(self.noise_ratio * np.exp(pace * steps), 1.0)
        return lost

    def _rescale(self) -> None:
        """So that the belief has likelihood 1."""
        own = self.mixture.log_likelihood
        total = np.logaddexp.reduce(own + self._weights[self._believed], axis=1)
        self.mixture.log_likelihood = clamp(own - total[:, None], -LOG_RANGE, LOG_RANGE)

    def likelihoods(self) -> Likelihoods:
        mixture, hypotheses = self.mixture, self._hypotheses
        likelihood = np.exp(mixture.log_likelihood)
        counted = likelihood * self._counts
        weights = mixture.weights * counted[..., None]
        own = (mixture.shares.swapaxes(1, 2) @ weights[..., None])[..., 0]
        table = hypotheses.of_mode @ (own + self._waiting * hypotheses.prior[:, None])
        log_sums = np.log(table.sum(axis=2) + TINY)
        log_sums[self._rows, self._believed], table[self._rows, self._believed] = 0.0, 1.0
        return Likelihoods(
            table,
            log_sums,
            believed_forged=self._believed == hypotheses.forged,
            frozen=likelihood @ self._frozen,
            partial=likelihood @ self._partly,
            partial_counted=counted @ self._partly,
        )
