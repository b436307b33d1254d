"""Readings that move faster than the site's gates and offtakes can move the water."""

import numpy as np

from supervisor.arrays import Flags, Floats, clamp
from supervisor.core.estimate.gate_effects import KEPT_SAMPLES, GateEffects
from supervisor.core.model import Model

# A reading runs away when, for so many samples, it leaves the balance by this many of the largest offtake,
RUNAWAY_SAMPLES = 3
RUNAWAY_OFFTAKES = 3.0
# and by this many standard deviations of its noise.
RUNAWAY_SIGMAS = 8.0
# As a share of a gate's flow.
LARGEST_GAIN_ERROR = 3.0
# A gate explains a loss if it leaves less than this share of its scatter.
LEFT_SHARE = 0.85


class RunawayDetector:
    """Only pools that declare an `offtake_step_m` have a pace that a reading can exceed."""

    def __init__(self, model: Model, effects: GateEffects) -> None:
        self._effects, sensors = effects, len(model.sensor_names)
        self.limit = np.full(sensors, np.inf)
        for sensor, pool in enumerate(model.site.pools):
            noise = np.hypot(pool.sensor_std_m, pool.process_std_m)
            if model.holds and pool.offtake_step_m:
                self.limit[sensor] = max(
                    RUNAWAY_OFFTAKES * pool.offtake_step_m + noise, RUNAWAY_SIGMAS * noise
                )
        # What each pool loses beyond its gates' flows, if the nominal heads hold its level.
        self.usual_loss = effects.by_pool(effects.usual)
        # A gate that freezes while it carries out an order moves the water faster than any offtake.
        self._carries_orders = np.zeros(len(model.gate_names), dtype=bool)
        self._carries_orders[effects.gate[model.schedule.per_m3s[effects.sensor] > 0]] = True
        # Oldest first: each sample's loss, and the part of it that is not ordinary.
        self._losses = np.zeros((KEPT_SAMPLES, 2, sensors))
        # A rise is taken for a flood until it is faster still, by the pool's whole usual inflow.
        self._flood_limit = self.limit + effects.by_pool(effects.usual * effects.is_inflow)
        self._falling_for, self._rising_for, self._soaring_for, self.steady_for = np.zeros(
            (4, sensors), dtype=int
        )
        self.falls, self.rises, self.soars = np.zeros((3, sensors), dtype=bool)
        # Those that run away, whether or not a suspected gate would explain it.
        self.straying_for, self.strays = np.zeros(sensors, dtype=int), np.zeros(sensors, dtype=bool)
        # Those that began to stray by more than any frozen gate could have caused.
        self._unprompted, self._leeway = np.zeros(sensors, dtype=bool), np.zeros(sensors)

    def forget(self, sensors: Flags) -> None:
        for run in (self._falling_for, self._rising_for, self._soaring_for, self.straying_for):
            run[sensors] = 0

    def update(
        self, loss: Floats, balance: Floats, fresh: Flags, suspected: Flags, leeway: Floats | float
    ) -> None:
        """`loss` is the level that each pool lost beyond its gates' flows.

        Any loss from the recent `balance` to the usual one is ordinary, so the end of a storm is no runaway.
        Nor is what the `suspected` gates would cause.
        """
        # The tests and corrections that answer a runaway cannot also be its cause.
        answered = self._unprompted & (self.straying_for > 0)
        self._leeway = np.where(answered, np.minimum(self._leeway, leeway), leeway)
        ordinary = np.array(
            [
                np.minimum(balance, self.usual_loss) - self._leeway,
                np.maximum(balance, self.usual_loss) + self._leeway,
            ]
        )
        self.straying_for = (self.straying_for + 1) * (
            fresh & (np.abs(loss - clamp(loss, *ordinary)) > self.limit)
        )
        self.strays = self.straying_for >= RUNAWAY_SAMPLES
        shortfall, orders = self._effects.shortfall_range, self._carries_orders
        if (begins := self.straying_for == 1).any():
            left = loss - clamp(loss, *(ordinary + shortfall(np.ones_like(suspected))))
            self._unprompted = np.where(begins, np.abs(left) > self.limit / 2, self._unprompted)
        if suspected.any() or orders.any():
            ordinary += np.where(answered, shortfall(orders), shortfall(suspected | orders))
        least, most = ordinary
        excess = loss - clamp(loss, least, most)
        self._losses[:-1], self._losses[-1] = self._losses[1:], (loss, excess)
        self._falling_for = (self._falling_for + 1) * (fresh & (excess > self.limit))
        self._rising_for = (self._rising_for + 1) * (fresh & (-excess > self.limit))
        self._soaring_for = (self._soaring_for + 1) * (fresh & (-excess > self._flood_limit))
        self.soars = self._soaring_for >= RUNAWAY_SAMPLES
        self.steady_for = (self.steady_for + 1) * (fresh & ~(np.abs(excess) > self.limit / 2))
        self.rises, self.falls = self._rising_for >= RUNAWAY_SAMPLES, self._falling_for >= RUNAWAY_SAMPLES

    def comes_with_a_flow(self, sensor: int, samples: int) -> bool:
        """Whether a gate that has shut, or whose gain is wrong, explains the last samples.

        Unlike a drift, either makes a loss that rises and falls with the gate's commands.
        """
        losses, excesses = self._losses[-samples:, :, sensor].T
        flows = np.abs(self._effects.lately[-samples:, self._effects.sensor == sensor])
        shares = excesses.mean() / np.maximum(flows.mean(axis=0), 1e-9)
        fits = (losses[:, None] - shares * flows).std(axis=0) < LEFT_SHARE * losses.std()
        return bool((fits & (np.abs(shares) <= LARGEST_GAIN_ERROR)).any())
