"""What each hypothesis of a stack takes one sample's commands to have done to its states."""

from collections import deque

import numpy as np

from supervisor.arrays import Flags, Floats, clamp
from supervisor.core.estimate.explanations import CHOPPY, Explanation
from supervisor.core.estimate.hypotheses import Hypotheses, Way
from supervisor.core.estimate.mixture import Mixture
from supervisor.core.model import Model, Stack
from supervisor.core.model.forcing import Changes, Drive

WEAK_SHARE = 0.5
# The shares of a late gate's change that come 4, 3 and 2 samples on. Its doubt covers other delays.
LATE_SHARES = np.array([0.25, 0.5, 0.25, 0.0, 0.0])
LATE_ERROR = 0.8
# At each sample, a forger's level and its rise go back to the usual ones by these shares.
RETURN_SHARES = 0.15, 0.25
# A recording holds the answers to an earlier probe: at each sample, this share of its level budget.
REPLAYED_SHARE = 0.5
# A forger wants no attention. Past so many sigmas from its usual level, each sample costs it up to this.
REACH_SIGMAS, FORGERS_COST = 15.0, 3.0
USUAL_SAMPLES = 16
# A move is hard from so many sigmas, and turning rough with one costs this share of that.
HARD_SIGMAS, ROUGH_SHARE = 3.5, 0.5
FORGED = slice(Way.REPLAYED - len(Way), None)
IS_ROUGH = np.isin(list(Explanation), CHOPPY) * 1.0


class HypothesisInputs:
    def __init__(self, model: Model, stack: Stack, hypotheses: Hypotheses) -> None:
        self._stack, self._hypotheses = stack, hypotheses
        self._follows = model.limits.follows_the_level[stack.gates] * 1.0
        self._answers = (hypotheses.mode != hypotheses.forged) * 1.0
        # Oldest first: the changes that were commanded.
        self._changes = deque([np.zeros(stack.gates.shape)] * LATE_SHARES.size, maxlen=LATE_SHARES.size)
        self._usual_levels, self._levels = np.full((2, len(stack.gates)), np.nan)
        room = np.minimum(model.highest_levels - model.setpoints, model.setpoints - model.lowest_levels)
        self._reach = np.maximum(
            np.minimum(room[stack.sensors[:, 0]] / 3, REACH_SIGMAS * stack.noise[:, 0]),
            4 * stack.offtake_step,
        )
        self._moved_hard, self._rough_anyway = np.zeros(len(stack.gates), bool), np.zeros(len(stack.gates))
        self._by_offtake = (stack.A @ stack.offtake[..., None])[..., 0]
        process = stack.calm_cov[:, 0, 0, None]
        replayed = (REPLAYED_SHARE * (model.site.planner.probe_level_rms_m or 0.0)) ** 2
        self._forged_variance = replayed * (hypotheses.way == Way.REPLAYED) - process * (
            hypotheses.way == Way.CALM
        )

    def effects(
        self, mixture: Mixture, changes: Changes, drive: Drive, last: Drive, move_error: Floats
    ) -> tuple[Floats, Floats]:
        """(subsystems, states, hypotheses), and what each adds to the variance of the level's rise."""
        stack, hypotheses = self._stack, self._hypotheses
        passed = (
            changes.inputs[..., None] * hypotheses.healthy + changes.frozen[..., None] * hypotheses.follows
        )
        variance = np.square(move_error * stack.first_gains * changes.inputs) @ hypotheses.healthy
        if not hypotheses.has_tampering:
            return changes.by_unit @ passed + changes.by_orders[..., None], variance

        commanded = changes.inputs - changes.frozen * self._follows
        self._changes.append(commanded)
        lately = np.array(self._changes)
        late = np.dot(LATE_SHARES, lately.swapaxes(0, 1))
        self._moved_hard = (
            np.abs(lately * stack.first_gains).max(axis=(0, 2)) > HARD_SIGMAS * stack.noise[:, 0]
        )
        doubt = LATE_ERROR * late
        if drive.shortfall is not None and last.shortfall is not None:
            # A gate that is known to follow in part needs another hypothesis: that it obeys again.
            made_up = (drive.shortfall - last.shortfall)[stack.gates]
            late = np.where(np.isnan(made_up), late, commanded + made_up)
            doubt = np.where(np.isnan(made_up), doubt, move_error * late)
        partly = WEAK_SHARE * commanded[..., None] * hypotheses.weak + late[..., None] * hypotheses.late
        passed += partly * (1 + mixture.gains_aside)
        variance += np.square(stack.first_gains * doubt) @ hypotheses.late + self._forged_variance
        variance += np.square(move_error * stack.first_gains * commanded) @ hypotheses.weak
        effects = changes.by_unit @ passed + changes.by_orders[..., None] * self._answers
        effects[..., FORGED] += self._returns(mixture)
        return effects, variance

    def forgers_costs(self, mixture: Mixture, answered: Flags, believed: Flags) -> Floats:
        """What a forged hypothesis loses at this sample, beside its innovations.

        That is for a level far from where it was while it last `answered` the gates, and for one that turns
        rough just when a gate is moved hard. Those are waves that the model lacks, and an answer of a kind.
        """
        apart = np.where(np.isnan(self._levels), 0.0, self._levels - self._usual_levels)
        self._usual_levels = self._usual_levels + answered * apart / USUAL_SAMPLES
        rough = mixture.weights[:, FORGED.start] @ IS_ROUGH
        self._rough_anyway = np.where(self._moved_hard, self._rough_anyway, rough)
        straying = clamp(np.abs(apart) / self._reach - 1, 0.0, 1.0)
        return np.asarray(
            FORGERS_COST * (straying + ROUGH_SHARE * np.maximum(rough - self._rough_anyway, 0.0) * ~believed)
        )

    def _returns(self, mixture: Mixture) -> Floats:
        """For the forged hypotheses, which come last. Frozen gates would let the level drift off instead."""
        stack = self._stack
        own = mixture.mean[:, mixture.explanations.own, FORGED]
        means = (own * mixture.weights[:, None, FORGED]).sum(axis=3)
        levels, offtakes = means[:, :1], stack.offtake[:, None] @ means
        self._levels = levels[:, 0, 0]
        usual = self._usual_levels = np.where(np.isnan(self._usual_levels), self._levels, self._usual_levels)
        by_level = stack.level_step[..., None] * (levels - usual[:, None, None])
        return np.asarray(
            -RETURN_SHARES[0] * by_level - RETURN_SHARES[1] * self._by_offtake[..., None] * offtakes
        )
