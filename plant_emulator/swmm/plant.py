"""Saint-Venant physics: overshot gates that follow their head setpoints, on a channel that SWMM solves."""

import weakref
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from plant_emulator.chance import Stream, gaussian
from plant_emulator.gains import gate_factors
from plant_emulator.offtakes import offtakes
from plant_emulator.scenario import Scenario
from plant_emulator.swmm.network import Network, backwater_area, crossing_time_s
from supervisor.arrays import Floats
from supervisor.errors import InputError
from supervisor.site import Site

try:
    from pyswmm import Simulation
    from pyswmm.errors import MultiSimulationError

    # The solver under pyswmm. Its objects look each name up on every call, which would double the run time.
    from swmm.toolkit import solver
    from swmm.toolkit.shared_enum import NodeResult, ObjectType
except ImportError:
    raise InputError("plant = \"swmm\" needs pyswmm: in the checkout, run pip install '.[swmm]'") from None

# Before sample 0 the channel runs at its nominal flows for this many of its longest wave crossings.
SETTLING_CROSSINGS = 40
DEPTH = NodeResult.DEPTH.value


class SwmmChannel:
    """SWMM keeps its state in globals, so a process can have one of these open at a time."""

    def __init__(self, site: Site, scenario: Scenario, seed: int) -> None:
        settings = scenario.swmm
        if settings is None:
            raise InputError('swmm: plant = "swmm" needs this table, with the geometry of the channel')
        if scenario.waves or scenario.gains.pool_factors:
            raise InputError("waves, gains.pool_factors: on SWMM these follow from the geometry")
        if site.sample_time_s % 1:
            raise InputError("sample_time_s: SWMM needs a whole number of seconds")
        self._sample_s = int(site.sample_time_s)
        self._period_s = max(s for s in range(1, settings.gate_period_s + 1) if self._sample_s % s == 0)
        self._names = [gate.name for gate in site.gates]
        self._freezes_crests = scenario.freezes == "crest" and (
            (scenario.blocked or site.detector.blocked) == "hold"
        )
        network = Network(site, settings, gate_factors(site, scenario.gains, seed))
        heads = [gate.nominal_head_m for gate in site.gates]
        inflows, outflows = np.zeros((2, len(site.pools)))
        for weir, head in zip(network.weirs, heads, strict=True):
            for flows, pool in ((inflows, weir.target), (outflows, weir.source)):
                if pool is not None:
                    flows[pool] += weir.flow(head)
        resources = _start(network.input_file(inflows.tolist(), self._period_s))
        self._release = weakref.finalize(self, resources.close)

        pools = range(len(site.pools))
        self._tails = [solver.project_get_index(ObjectType.NODE, network.tail(pool)) for pool in pools]
        self._heads_of_pools = [
            solver.project_get_index(ObjectType.NODE, network.head(pool)) for pool in pools
        ]
        links = [solver.project_get_index(ObjectType.LINK, f"W{gate}") for gate in range(len(heads))]
        self._gates = [
            (link, solver.link_get_connections(link)[0], weir.travel_m)
            for link, weir in zip(links, network.weirs, strict=True)
        ]
        self._areas = np.array([backwater_area(reach) for reach in network.reaches])
        depths = np.array([reach.depth_m for reach in network.reaches])
        self._bed_levels: Floats = np.array([pool.setpoint_m for pool in site.pools]) - depths
        # What the nominal flows leave over in a pool is its steady offtake.
        self._steady_offtakes = inflows - outflows
        self._offtakes = offtakes(site, scenario, seed)
        spread = scenario.noise_scale * np.array([pool.process_std_m for pool in site.pools])
        self._noise = gaussian(seed, Stream.PROCESS, spread)

        usual = [
            pool.setpoint_m if pool.initial_level_m is None else pool.initial_level_m for pool in site.pools
        ]
        start = [
            scenario.initial_levels_m.get(p.name, level) for p, level in zip(site.pools, usual, strict=True)
        ]
        self._settle(heads, np.array(start), np.array([crossing_time_s(reach) for reach in network.reaches]))

    @property
    def levels_m(self) -> Floats:
        depths: Floats = np.array([solver.node_get_result(tail, DEPTH) for tail in self._tails])
        return depths + self._bed_levels

    def step(self, heads_m: Floats, blocked: set[str]) -> None:
        flow_per_metre = self._areas / self._sample_s
        offtakes = self._steady_offtakes + flow_per_metre * next(self._offtakes)
        self._add_water(self._heads_of_pools, flow_per_metre * next(self._noise))
        self._add_water(self._tails, -offtakes)
        moving = [
            (gate, head)
            for gate, name, head in zip(self._gates, self._names, heads_m.tolist(), strict=True)
            if not (self._freezes_crests and name in blocked)
        ]
        for _ in range(self._sample_s // self._period_s):
            self._follow(moving)

    def close(self) -> None:
        self._release()

    def _follow(self, gates: list[tuple[tuple[int, int, float], float]]) -> None:
        """One period of the gates' own controllers: each puts its crest one head below the water."""
        for (link, upstream, travel_m), head in gates:
            crest = solver.node_get_result(upstream, DEPTH) - head
            solver.link_set_target_setting(link, min(max(1 - crest / travel_m, 0.0), 1.0))
        solver.swmm_stride(self._period_s)

    def _settle(self, heads: list[float], levels_m: Floats, crossings_s: Floats) -> None:
        """Reach steady flow, while water is added or drawn at each tail to bring it to `levels_m`."""
        gates = list(zip(self._gates, heads, strict=True))
        pull = self._areas / (2 * crossings_s + 4 * self._period_s)
        for _ in range(int(SETTLING_CROSSINGS * max(crossings_s.max() / self._period_s, 4))):
            self._add_water(self._tails, pull * (levels_m - self.levels_m) - self._steady_offtakes)
            self._follow(gates)

    @staticmethod
    def _add_water(nodes: list[int], flows: Floats) -> None:
        for node, flow in zip(nodes, flows.tolist(), strict=True):
            solver.node_set_total_inflow(node, flow)


def _start(input_file: str) -> ExitStack:
    with ExitStack() as resources:
        path = Path(resources.enter_context(TemporaryDirectory(prefix="weirwatch-swmm-"))) / "channel.inp"
        path.write_text(input_file, encoding="ascii")
        try:
            resources.enter_context(Simulation(str(path))).start()
        except MultiSimulationError:
            raise InputError(
                "SWMM runs one channel at a time: close this process's other plant first"
            ) from None
        return resources.pop_all()
