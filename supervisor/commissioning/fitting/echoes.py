"""What a reading's own surprise adds to the inputs of its sample, through the gate laws.

Left in, that echo would seem to explain the surprise. Against an owner's few moves, it would decide the fit.
"""

from collections.abc import Callable

import numpy as np

from supervisor.arrays import Floats
from supervisor.commissioning.fitting.data import PoolData, bridged
from supervisor.commissioning.fitting.signals import Gauging
from supervisor.site import Site
from supervisor.site.gate_law import END_WEIGHT, GateLaws, Stage

PAST_SAMPLES = 4


class Echoes:
    """Its arrays are (samples, the level's gates)."""

    def __init__(self, site: Site, gauging: Gauging) -> None:
        self._laws, self._gauging = GateLaws(site), gauging
        self._stage = gauging.stage(self._laws)

    def of_pool(self, pool: int, gates: list[int]) -> Floats:
        laws, gauging = self._laws, self._gauging
        in_front = 1.0 * (laws.upstream == pool)
        # Where no sensor gives the tailwater, the pool behind the gate does.
        behind = (laws.downstream == pool) * laws.tailwater_share * np.isnan(gauging.tailwaters)
        return _echoes(
            gauging.levels[:, pool], lambda by: self._inputs(by, in_front, in_front - behind)[:, gates]
        )

    def of_tailwater(self, gates: list[int]) -> Floats:
        return _echoes(
            self._gauging.tailwaters[:, gates[0]], lambda by: self._inputs(by, 0.0, -1.0)[:, gates]
        )

    def _inputs(self, higher_m: Floats, by_rise: Floats | float, by_drop: Floats | float) -> Floats:
        """Had each sample's reading been so much higher."""
        mean_m, (rise, drop) = END_WEIGHT * higher_m[:, None], self._stage
        return self._laws.to_input(
            self._gauging.positions, Stage(rise + by_rise * mean_m, drop + by_drop * mean_m)
        )


def _echoes(levels_m: Floats, inputs_if_higher: Callable[[Floats], Floats]) -> Floats:
    """A surprise is what a regression leaves: on the past, and on the moves had the level stood still."""
    levels = bridged(levels_m, np.isfinite(levels_m))
    rises = np.diff(levels, prepend=levels[0])
    inputs = inputs_if_higher(np.zeros(rises.size))
    before = np.concatenate([inputs[:1], inputs[:-1]])
    moves, still = np.nan_to_num(inputs - before), np.nan_to_num(inputs_if_higher(-rises) - before)
    past = [PoolData.past(own, PAST_SAMPLES) for own in (rises, *moves.T)]
    columns = np.column_stack([*past, levels - rises - levels[0], np.ones(rises.size), still])
    surprises = rises - columns @ np.linalg.lstsq(columns, rises)[0]
    return np.nan_to_num(inputs - inputs_if_higher(-surprises))
