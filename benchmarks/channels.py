"""Long channels built from the two Haughton pools, with the noise and limits of the `haughton` site."""

from typing import Any

from supervisor.site import Site, load_site, site_from_dict, site_to_dict

# A pool's level change per sample at the nominal flow into it, in metres.
THROUGHPUT_M = 0.085
# Gates take these in turn. They span the values published for the Haughton channel.
ALPHAS = (0.0208, 0.0300, 0.0156)
DELAYS_MIN = (6, 3, 16)


def chain(gates: int) -> Site:
    """Gates G1..Gn in a row, with a pool between each two. The last gate is a delivery."""
    return _channel(f"chain-{gates}", list(range(gates - 1)))


def tree(gates: int) -> Site:
    """A main channel with a short branch at every fourth pool. Each branch ends in a delivery."""
    feeders: list[int] = []
    main = 0
    while len(feeders) < gates - 1:
        # Gate k + 1 draws from the pool that gate feeders[k] fills.
        feeders.append(main)
        following = len(feeders)
        if following % 6 == 1 and len(feeders) + 2 < gates:
            feeders += [main, following + 1]
        main = following
    return _channel(f"tree-{gates}", feeders)


def _channel(name: str, feeders: list[int]) -> Site:
    data = site_to_dict(load_site("haughton"))
    count = len(feeders) + 1
    drains: list[list[int]] = [[] for _ in range(count)]
    for gate, feeder in enumerate(feeders, start=1):
        drains[feeder].append(gate)
    flow = [1.0] * count
    for gate in reversed(range(count)):
        flow[gate] = sum(flow[drain] for drain in drains[gate]) or 1.0
    # A gate is as wide as its flow needs, and a pool as large, so heads and level rates stay alike.
    usual = [ALPHAS[gate % len(ALPHAS)] for gate in range(count)]

    def term(gate: int, pool: int) -> dict[str, Any]:
        return {"gate": f"G{gate + 1}", "alpha": usual[gate] * flow[gate] / flow[pool]}

    gates = [
        {
            "name": f"G{gate + 1}",
            "node": f"nsu=urn:weirwatch:emulator;s=G{gate + 1}.HeadSetpoint",
            "nominal_head_m": (THROUGHPUT_M / 10 / usual[gate]) ** (2 / 3),
            "max_head_m": 1.2,
            "max_step_m": 0.25,
            "delivery": not drains[gate],
        }
        for gate in range(count)
    ]
    pools = [
        data["pool"][0]
        | {
            "name": f"P{gate + 1}",
            "node": f"nsu=urn:weirwatch:emulator;s=P{gate + 1}.Level",
            "inflow": [term(gate, gate) | {"delay_min": DELAYS_MIN[gate % len(DELAYS_MIN)]}],
            "outflow": [term(drain, gate) for drain in drains[gate]],
        }
        for gate in range(count)
        if drains[gate]
    ]
    return site_from_dict(data | {"name": name, "gate": gates, "pool": pools})
