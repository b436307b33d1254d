"""One pool's taps once water is conserved, and what the pool says of its gates' laws.

Flows that are known in m³/s share the pool's area, and all flows share its change of gain at the high flow.
A wrong coefficient then shows as water that is made or lost, in the pools on both sides of its gate.
"""

from dataclasses import dataclass

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.commissioning.fitting.data import PoolData
from supervisor.commissioning.fitting.search import Candidate, regularised
from supervisor.site.plant import HIGH_FLOW_GAINS

# Priors, as shares: of the site's 1 / area; of a gain, for its change; and of the largest tap, for any tap's.
AREA_SPREAD = 0.15
HIGH_GAIN_SPREAD = 0.5
HIGH_TAP_SPREAD = 0.3
# What must hold exactly is held to this share.
EXACT = 1e-4


@dataclass(frozen=True)
class Balance:
    # The rise for 1 m³/s over the site's, and the gain at the high flow over that at the nominal one.
    area_gain: float
    high_gain: float
    # For each gate, (sets, lags from 0), as `GateEstimate.taps`. The second set is that at the high flow.
    taps: list[Floats]
    # The same in the data's units, as `PoolData.columns` takes them.
    weights: Floats
    # The normal equations in the changes of the laws' coefficients, with the rest eliminated.
    information: Floats
    pull: Floats


def balance(
    candidate: Candidate,
    data: PoolData,
    usual_gains: Floats,
    tied: Flags,
    slopes: Floats,
    *,
    area_is_free: bool,
    high_gain_is_free: bool,
) -> Balance:
    """`usual_gains` are the site's, over gates. `slopes` (samples, coefficients) is the drive's gradient."""
    smoother, columns = candidate.smoother(data), data.columns(candidate.spans)
    gram = regularised(
        smoother.gram(np.column_stack([columns, slopes, smoother.demand(data.levels, data.given)]))
    )
    count, gates = columns.shape[1], len(candidate.spans)
    owner = np.tile(np.repeat(range(gates), [len(span) for span in candidate.spans]), data.sets)
    is_high = np.arange(count) >= count // data.sets
    scales = data.level_unit_m / (1 - candidate.waves.sum()) / data.input_units
    # Unknowns: the taps, the area's gain, and the high flow's added gain. Rows are priors or constraints.
    sums = [
        (owner == np.arange(gates)[:, None]) * (is_high == high) * (scales / usual_gains)[:, None]
        for high in (0, 1)
    ]
    free = np.linalg.solve(gram[:count, :count], gram[:count, -1])
    largest = np.array([np.abs(free[(owner == gate) & ~is_high]).max() for gate in range(gates)])
    unit, own = np.eye(count + 2), np.ones(gates)
    high_prior = 0.0, HIGH_GAIN_SPREAD if high_gain_is_free else EXACT
    for _ in range(3):
        rows = np.vstack(
            [
                (np.pad(sums[0], ((0, 0), (0, 2))) - unit[-2])[tied] / EXACT,
                (np.pad(sums[1], ((0, 0), (0, 2))) - np.outer(own, unit[-1])) / EXACT,
                unit[:count][is_high] / (HIGH_TAP_SPREAD * largest[owner[is_high], None] + 1e-9),
                unit[-2] / (AREA_SPREAD if area_is_free else EXACT),
                unit[-1] / high_prior[1],
            ]
        )
        normal = np.pad(gram[:count, :count], (0, 2)) + rows.T @ rows
        cross = np.pad(gram[:count, count:], ((0, 2), (0, 0)))
        cross[-2:, -1] = rows[-2, -2] ** 2, rows[-1, -1] ** 2 * high_prior[0]
        solved = np.linalg.solve(normal, cross)
        weights, (area_gain, added) = solved[:count, -1], solved[count:, -1]
        own, high_gain = sums[0] @ weights, float(np.clip(1 + added, *HIGH_FLOW_GAINS))
        if abs(high_gain - 1 - added) > 1e-9:
            high_prior = high_gain - 1, EXACT
    reduced = gram[count:-1, count:] - cross[:, :-1].T @ solved
    taps = [
        np.pad(
            weights[owner == gate].reshape(data.sets, -1).cumsum(axis=0) * scales[gate],
            ((0, 0), (span.start, 0)),
        )
        for gate, span in enumerate(candidate.spans)
    ]
    return Balance(float(area_gain), high_gain, taps, weights, reduced[:, :-1], reduced[:, -1])
