"""How far the plant's true gains are from the site file's."""

from plant_emulator.chance import Stream, generator
from plant_emulator.scenario import Gains
from supervisor.site import Site


def gate_factors(site: Site, gains: Gains, seed: int) -> dict[str, float]:
    """One factor for each gate."""
    drawn = 1 + gains.error * generator(seed, Stream.GAINS).uniform(-1, 1, len(site.gates))
    return dict(zip((gate.name for gate in site.gates), drawn.tolist(), strict=True)) | gains.factors


def alpha_factors(site: Site, gains: Gains, seed: int) -> dict[tuple[str, str], float]:
    """One factor for each (pool, gate). With `per = "gate"` a gate's two sides agree, so no water is lost."""
    pairs = [(pool.name, gate) for pool in site.pools for gate in pool.gate_names]
    if gains.per == "gate":
        by_gate = gate_factors(site, gains, seed)
        drawn = [by_gate[gate] for _, gate in pairs]
    else:
        drawn = (1 + gains.error * generator(seed, Stream.GAINS).uniform(-1, 1, len(pairs))).tolist()
    return {
        (pool, gate): gains.pool_factors.get(pool, {}).get(gate, gains.factors.get(gate, factor))
        for (pool, gate), factor in zip(pairs, drawn, strict=True)
    }
