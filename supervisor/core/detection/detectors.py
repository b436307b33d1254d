"""The staggered detectors. Each takes the gates to be as believed until its start, and in any mode since.

One starts at every sample. After a window it hands its likelihood on to a last one, which stands for every
earlier start, so that weak evidence still adds up.
"""

from typing import NamedTuple

import numpy as np

from supervisor.arrays import Flags, Floats, Ints, clamp
from supervisor.core.detection import tuning
from supervisor.core.detection.evidence import alarm_threshold
from supervisor.core.detection.explanations import CHOPPY, Explanation, Explanations
from supervisor.core.detection.mixture import Mixture
from supervisor.core.graph import assignments
from supervisor.core.model import Model, Stack
from supervisor.core.model.forcing import Drive, added_noise, effects_of_changes

EARLIER = -1
# The median of the square of a standard normal variable, and a quarter more, so that chance raises no noise.
MEDIAN_SQUARE = 1.25 * 0.455
LOG_RANGE = 500.0
IS_CHOPPY = np.isin(list(Explanation), CHOPPY) * 1.0


class Estimate(NamedTuple):
    # (subsystems, states): less what steady flows leave in them.
    states: Floats
    # (subsystems, gates): as learnt, over the site's.
    gains: Floats
    # The variance of the readings' noise just now, over the site's.
    noise_ratio: Floats


class StackDetectors:
    """Each mode has two accounts. In health, the site's gains are about right, or were never fitted. A gate
    that takes a head freezes with its setpoint, or with its crest.

    A detector is `waiting` until a gate moves on which its account and the belief disagree. Up to then it
    has the belief's likelihood, and takes no part in its account's filters.
    """

    def __init__(self, model: Model, stack: Stack) -> None:
        self.stack, self._holds, limits = stack, model.holds, model.limits
        count, gates = stack.gates.shape
        modes = np.arange(2**gates)
        either_way = model.holds and (limits.is_head & (limits.upstream >= 0))[stack.gates].any()
        self._mode = np.append(modes, modes if either_way else modes[: int(stack.gain_std.any())])
        self._blocked = assignments(gates)[self._mode].astype(bool)
        # (gates, accounts); and for each subsystem, where a gate's flow is that of a frozen leaf or crest.
        self._healthy, second = 1.0 - self._blocked.T, np.arange(self._mode.size) >= modes.size
        follows = limits.follows_the_level[stack.gates][..., None] | second
        self._follows = 1.0 * (self._blocked.T & follows & model.holds)
        self._of_mode = (self._mode == modes[:, None]) * 1.0
        self._digits, self._outside = 2 ** np.arange(gates)[::-1], np.where(self._of_mode, 0.0, -np.inf)
        unfitted = second & (self._mode == 0)
        self._prior = np.where(unfitted, tuning.UNFITTED_CHANCE, 1.0)
        self._prior /= (self._of_mode @ self._prior)[self._mode]
        gain_std = np.where(
            unfitted & (stack.gain_std[:, None] > 0), tuning.UNFITTED_GAIN_STD, stack.gain_std[:, None]
        )
        self.mixture = Mixture(
            Explanations(stack, holds=model.holds), self._blocked, gain_std, model.window + 1
        )
        self._rows, self._believed = np.arange(count), np.zeros(count, dtype=np.intp)
        self._waiting = np.zeros((count, self._mode.size, model.window + 1), dtype=bool)
        self.mixture.log_likelihood[:] = np.where(self._mode == 0, np.log(self._prior), -LOG_RANGE)
        self.noise_ratio = np.ones(count)
        # A choked stilling well reads as if all its pool's gates were frozen. That explanation is as likely
        # as it can be while such gates are still named, once another pool has shown that one of them is.
        witnessed = ((limits.upstream >= 0) & (limits.downstream >= 0))[stack.gates].any(axis=1) & model.holds
        self._choked = witnessed * (model.window + 1) * np.exp(-alarm_threshold(model) - tuning.DOUBT / 2)

    def modes(self, blocked: Flags) -> Ints:
        return np.asarray(blocked[self.stack.gates] @ self._digits)

    def best_accounts(self, modes: Ints) -> Ints:
        return np.asarray((self.mixture.log_likelihood + self._outside[modes]).argmax(axis=1))

    def estimate(self, blocked: Flags) -> Estimate:
        mixture, accounts = self.mixture, self.best_accounts(self.modes(blocked))
        means, own = mixture.estimates(accounts), mixture.explanations
        chop = mixture.weights[self._rows, accounts] @ IS_CHOPPY
        return Estimate(
            means[:, own.own],
            np.maximum(1 + means[:, own.gains], tuning.LEAST_GAIN),
            self.noise_ratio * (1 + (tuning.CHOP_RATIO**2 - 1) * chop**2),
        )

    def believe(self, blocked: Flags) -> None:
        modes, mixture = self.modes(blocked), self.mixture
        changed = (modes != self._believed)[:, None]
        # That nothing has changed is one more account now, and the oldest.
        dropped = changed & (self._mode == self._believed[:, None])
        mixture.shares.swapaxes(1, 2)[dropped] = np.eye(mixture.shares.shape[1])[EARLIER, :, None]
        self._waiting[changed[:, 0]] = False
        self._believed = modes
        self._rescale()

    def restart(self, where: Flags, means: Floats, covs: Floats, started: Flags) -> None:
        """These subsystems take these states, and hold no evidence in any of the `started` detectors."""
        rows, mixture = where.nonzero()[0], self.mixture
        mixture.start(rows, means[rows], covs[rows])
        believed = self._mode == self._believed[rows, None]
        mixture.log_likelihood[rows] = np.where(believed, mixture.log_likelihood[rows], -LOG_RANGE)
        self._waiting[rows] = started

    def predict(self, slot: int, drive: Drive, last: Drive, moved: Flags, move_error: float) -> None:
        """A detector starts in this slot, and `drive` acts."""
        stack, mixture, waiting = self.stack, self.mixture, self._waiting
        mixture.shares[:, EARLIER] += mixture.shares[:, slot]
        mixture.shares[:, slot] = 0.0
        waiting[..., EARLIER] |= waiting[..., slot]
        waiting[..., slot] = True
        sources = self.best_accounts(self._believed)
        differs = self._blocked != self._blocked[sources][:, None]
        rows, accounts = (differs & moved[stack.gates][:, None]).any(axis=2).nonzero()
        if rows.size:
            leaving = waiting[rows, accounts]
            number = leaving.sum(axis=1)
            mixture.branch(
                rows,
                accounts,
                sources[rows],
                np.log(number * self._prior[accounts]),
                leaving / number[:, None],
            )
            waiting[rows, accounts] = False

        by_gate, by_frozen, by_orders = effects_of_changes(stack, drive, last, holds=self._holds)
        effects = by_gate @ self._healthy + by_frozen @ self._follows + by_orders[..., None]
        moves = np.square(move_error * stack.gains * (drive.inputs - last.inputs)[stack.gates])
        noise = added_noise(stack, drive) + stack.calm_cov * self.noise_ratio[:, None, None]
        mixture.predict(effects, by_gate, noise, moves @ self._healthy)

    def correct(self, readings: Floats, pace: float) -> Flags:
        """Returns the subsystems that are lost. The noise ratio takes a step towards the median misfit."""
        mixture = self.mixture
        lost = mixture.correct(readings[self.stack.sensors], self.noise_ratio)
        self._rescale()
        likeliest = mixture.log_likelihood + tuning.SUSPICION / 2 * (self._mode == self._believed[:, None])
        misfit = mixture.misfit[self._rows, :, likeliest.argmax(axis=1)]
        steps = ((misfit > MEDIAN_SQUARE) * 1.0 - (misfit < MEDIAN_SQUARE)).sum(axis=1) / misfit.shape[1]
        self.noise_ratio = np.maximum(self.noise_ratio * np.exp(pace * steps), 1.0)
        return lost

    def _rescale(self) -> None:
        """So that the belief has likelihood 1."""
        own = self.mixture.log_likelihood
        total = np.logaddexp.reduce(own + self._outside[self._believed], axis=1)
        self.mixture.log_likelihood = clamp(own - total[:, None], -LOG_RANGE, LOG_RANGE)

    def likelihoods(self) -> Floats:
        """(2, subsystems, modes, detectors), over the belief's: with a sound sensor, and a choked one."""
        mixture = self.mixture
        weights = mixture.weights * np.exp(mixture.log_likelihood)[..., None]
        own = (mixture.shares.swapaxes(1, 2) @ weights[..., None])[..., 0]
        table = self._of_mode @ (own + self._waiting * self._prior[:, None])
        table[self._rows, self._believed] = 1.0
        return np.array([table, np.broadcast_to(self._choked[:, None, None] * table[:, -1:], table.shape)])


class Detectors:
    """Call `correct` with each sample's readings, then `predict` with the drive that follows them."""

    def __init__(self, model: Model) -> None:
        self._model, self._sample = model, -1
        self.stacks = [StackDetectors(model, stack) for stack in model.stacks]
        self._estimates: dict[bytes, list[Estimate]] = {}
        # Over detectors: the first sample whose command each one doubts; -1 before it has started.
        self.started: Ints = np.full(model.window + 1, -1, dtype=np.intp)

    @property
    def oldest(self) -> int:
        """The slot of the detector that has run longest on its own."""
        return max(self._sample - self._model.window, 0) % self._model.window

    @property
    def noise_ratio(self) -> Floats:
        """Over subsystems: the variance of the noise in calm weather, over the site's."""
        return self.over_subsystems([each.noise_ratio for each in self.stacks])

    def over_subsystems(self, values: list[Floats]) -> Floats:
        """From one array for each stack."""
        if len(values) == 1:
            return values[0]
        joined = np.empty((len(self._model.subsystems), *values[0].shape[1:]))
        for stack, own in zip(self._model.stacks, values, strict=True):
            joined[stack.members] = own
        return joined

    def estimates(self, blocked: Flags) -> list[Estimate]:
        """For each stack, from the likeliest account of the mode `blocked`."""
        if (key := blocked.tobytes()) not in self._estimates:
            self._estimates[key] = [each.estimate(blocked) for each in self.stacks]
        return self._estimates[key]

    def believe(self, blocked: Flags) -> None:
        for each in self.stacks:
            each.believe(blocked)

    def correct(self, readings: Floats) -> Flags:
        """Returns the subsystems that no explanation fits."""
        self._sample += 1
        self._estimates.clear()
        # Quick at first, since the site may be far off.
        pace = max(tuning.NOISE_PACE, 1 / (self._sample + 5))
        return self.over_subsystems([each.correct(readings, pace).astype(float) for each in self.stacks]) > 0

    def restart(self, where: Flags, means: list[Floats], covs: list[Floats]) -> None:
        """`where` is over subsystems."""
        self._estimates.clear()
        for each, mean, cov in zip(self.stacks, means, covs, strict=True):
            if (own := where[each.stack.members]).any():
                each.restart(own, mean, cov, self.started >= 0)

    def widen(self, covs: list[Floats]) -> None:
        for each, cov in zip(self.stacks, covs, strict=True):
            own = each.mixture.explanations.own
            each.mixture.cov[:, own, own] += cov[..., None, None]

    def predict(self, drive: Drive, last: Drive, moved: Flags) -> None:
        self._estimates.clear()
        slot = self._sample % self._model.window
        self.started[EARLIER], self.started[slot] = self.started[slot], self._sample
        # The inputs before the first sample are a guess.
        move_error = tuning.MOVE_ERROR if self._sample else 1.0
        for each in self.stacks:
            each.predict(slot, drive, last, moved | (not self._model.holds), move_error)

    def likelihoods(self) -> Floats:
        """(2, modes of every subsystem, detectors), in the order that `Posterior` expects."""
        return np.concatenate(
            [each.likelihoods().reshape(2, -1, self.started.size) for each in self.stacks], axis=1
        )
