"""The prediction for a change of the order book, cut down to the pools and gates that it moves most."""

from typing import Any

import numpy as np

from supervisor.alarms.alarm import iso_time
from supervisor.arrays import Floats
from supervisor.errors import InputError
from supervisor.feeds.web.views import rounded
from supervisor.operations.operations import Operations
from supervisor.operations.proposals import outlook_for
from supervisor.operations.water_orders import Receipt

MOST_SHOWN = 4


async def outlook_view(operations: Operations, receipt: Receipt) -> dict[str, Any]:
    """An order can be placed with no prediction, so the want of one is no error."""
    site = operations.site
    try:
        outlook = await outlook_for(operations, receipt.books)
    except InputError as error:
        return {"prediction": None, "no_prediction": str(error)}
    levels, flows, given = outlook.levels_m, outlook.flows_m3s, operations.orders.standing.setpoints_m
    pools, gates = [pool.name for pool in site.pools], [gate.name for gate in site.gates]
    setpoints = np.array([given.get(pool.name, pool.setpoint_m) for pool in site.pools])
    low, high = np.array([(pool.min_level_m, pool.max_level_m) for pool in site.pools], dtype=float).T
    outside = ((levels < low) | (levels > high)).any(axis=0)
    outlets = {order.name for change in receipt.changes for order in change if order}
    shown_pools = _foremost(np.abs(levels - setpoints).max(axis=0) + 1e6 * outside, pools, outlets)
    shown_gates = _foremost(np.ptp(flows, axis=0), gates, outlets)
    return {
        "prediction": {
            "times": [iso_time(operations.clock.time_of(outlook.first + row)) for row in range(len(levels))],
            "levels_m": {pools[at]: list(map(rounded, levels[:, at].tolist())) for at in shown_pools},
            "setpoints_m": {pools[at]: float(setpoints[at]) for at in shown_pools},
            "flows_m3s": {gates[at]: list(map(rounded, flows[:, at].tolist())) for at in shown_gates},
            "outside_limits": [pools[at] for at in np.flatnonzero(outside)],
            "held": outlook.held,
            "is_whole": outlook.is_whole,
        }
    }


def _foremost(sizes: Floats, names: list[str], outlets: set[str]) -> list[int]:
    """The outlets, and then the largest; in the site's order. Those whose size is not known are left out."""
    known = np.flatnonzero(np.isfinite(sizes)).tolist()
    return sorted(sorted(known, key=lambda at: (names[at] not in outlets, -sizes[at]))[:MOST_SHOWN])
