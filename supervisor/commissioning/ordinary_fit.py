"""New keys for pools and tailwaters from an ordinary record, in which only the owner moved the gates.

Such a record shows how a level answers a gate. It does not show how much water that was, so the gate laws
stay as they are.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from supervisor.arrays import Floats
from supervisor.commissioning.fitting.echoes import Echoes
from supervisor.commissioning.fitting.holds import measured
from supervisor.commissioning.fitting.signals import Gauging
from supervisor.commissioning.history.samples import History
from supervisor.commissioning.ordinary_keys import LevelRecord, fit_level
from supervisor.commissioning.pool_fit import PoolFit, is_enough
from supervisor.site import Flow, Pool, Site
from supervisor.site.gate import TAILWATER_SUFFIX
from supervisor.site.gate_law import alpha

# A tailwater has a swing of its own, such as a tide, if it usually moves this many times its model's error.
# Gates are then often worked by that swing, and a fit would take the one for the other.
OWN_SWING_RATIO = 2.0


class OrdinaryFit(NamedTuple):
    # By the pool's place; and by the place among the site's tailwater sensors.
    pools: dict[int, PoolFit]
    tailwaters: dict[int, PoolFit]
    notes: tuple[str, ...]
    # The gates whose tailwaters were judged. Any other model of those is out of date.
    judged: frozenset[str] = frozenset()


def fit_ordinary(
    site: Site,
    history: History,
    split: int,
    places: list[int],
    tick: Callable[[], None],
    *,
    with_tailwaters: bool,
) -> OrdinaryFit:
    """Of the pools at these `places`. `tick` is called after each."""
    if not (places or with_tailwaters):
        return OrdinaryFit({}, {}, ())
    gauging = Gauging(site, history, measured)
    index = {gate.name: place for place, gate in enumerate(site.gates)}
    inputs, pools, tailwaters, left = gauging.inputs(site), {}, {}, []
    echoes, judged = Echoes(site, gauging), set[str]()
    for place in places:
        gates = [index[name] for name in site.pools[place].gate_names]
        record = LevelRecord(
            history.levels_m[:, place],
            inputs[:, gates],
            echoes.of_pool(place, gates),
            gauging.offtakes[:, place],
        )
        pools[place] = fit_level(site, site.pools[place], record, split)
        tick()
    for gates in _tailwater_sensors(site, gauging) if with_tailwaters else ():
        levels = gauging.tailwaters[:, gates[0]]
        if is_enough(np.isfinite(levels) & np.isfinite(inputs[:, gates]).all(axis=1), split):
            record = LevelRecord(levels, inputs[:, gates], echoes.of_tailwater(gates), np.zeros(levels.size))
            fit = fit_level(site, _first_guess(site, gates), record, split)
            judged.update(fit.old.gate_names)
            if _has_a_model(site, fit, levels):
                tailwaters[gates[0]] = fit
            else:
                left.append(gates)
    notes = tuple(
        f"{site.gates[gates[0]].name}{TAILWATER_SUFFIX} shows little of its gate's moves, as under a tide, "
        "a river or a weir. It serves the gate law, and is no evidence."
        for gates in left
    )
    gauged = [place for place, gate in enumerate(site.gates) if gate.tailwater_node]
    by_sensor = {gauged.index(gate): fit for gate, fit in tailwaters.items()}
    return OrdinaryFit(pools, by_sensor, notes, frozenset(judged))


def _has_a_model(site: Site, fit: PoolFit, levels_m: Floats) -> bool:
    """A record that gives no fit leaves the site's own model of a tailwater standing."""
    if fit.after is None:
        return fit.old in site.tailwater_pools
    return bool(np.nanmedian(np.abs(np.diff(levels_m))) < OWN_SWING_RATIO * fit.after.rms_m)


def _tailwater_sensors(site: Site, gauging: Gauging) -> list[list[int]]:
    """The gates in front of each sensor that is on record. They share its tag, or have equal readings."""
    sensors: list[list[int]] = []
    readings = gauging.tailwaters
    gauged = [place for place, gate in enumerate(site.gates) if gate.tailwater_node]
    tags = dict(zip(gauged, site.tailwater_sources, strict=True))

    def is_shared(one: int, other: int) -> bool:
        return tags[one] == tags[other] or np.array_equal(
            readings[:, one], readings[:, other], equal_nan=True
        )

    for gate in np.flatnonzero(np.isfinite(readings).any(axis=0)).tolist():
        if shared := [gates for gates in sensors if is_shared(gates[0], gate)]:
            shared[0].append(gate)
        else:
            sensors.append([gate])
    return sensors


def _first_guess(site: Site, gates: list[int]) -> Pool:
    """The site's own model of the tailwater behind these gates, or one that stores like the nearest pool."""
    name, inflow = site.gates[gates[0]].name + TAILWATER_SUFFIX, []
    if given := [
        pool
        for pool in site.tailwater_pools
        if pool.name == name and pool.gate_names == [site.gates[g].name for g in gates]
    ]:
        return given[0]
    for gate in (site.gates[place] for place in gates):
        pool, flow = next((p, f) for p in site.pools for _, f in p.signed_flows if f.gate == gate.name)
        inflow.append(Flow(gate=gate.name, alpha=alpha(pool, flow, gate)))
    sensor = next(each for each in site.tailwaters if each.name == name)
    return Pool.model_construct(
        name=name,
        node=sensor.node,
        setpoint_m=sensor.usual_m,
        inflow=inflow,
        process_std_m=pool.process_std_m,
        sensor_std_m=pool.sensor_std_m,
    )
