"""Saint-Venant physics: weirs, sluices and pumps, on a channel that SWMM solves."""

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
from supervisor.site.gate_law import GateLaws

try:
    from pyswmm import Simulation
    from pyswmm.errors import MultiSimulationError

    # The solver under pyswmm. Its objects look each name up on every call, which would double the run time.
    from swmm.toolkit import solver
    from swmm.toolkit.shared_enum import LinkResult, NodeResult, ObjectType
except ImportError:
    raise InputError("plant = \"swmm\" needs pyswmm: in the checkout, run pip install '.[swmm]'") from None

# Before sample 0 the channel runs at its nominal flows for this many of its longest wave crossings.
SETTLING_CROSSINGS = 40
# Offtakes and pumps draw less and less once their pool is down to this share of its depth.
LEAST_DEPTH_SHARE = 0.2
AMPLE_SUPPLY = 3.0
DEPTH, HEAD, FLOW = NodeResult.DEPTH.value, NodeResult.HEAD.value, LinkResult.FLOW.value


class SwmmChannel:
    """SWMM keeps its state in globals, so a process can have one of these open at a time."""

    def __init__(self, site: Site, scenario: Scenario, seed: int) -> None:
        settings = scenario.swmm
        if settings is None:
            raise InputError('swmm: plant = "swmm" needs this table, with the geometry of the channel')
        if scenario.waves or scenario.banks or scenario.gains.pool_factors:
            raise InputError("waves, banks, gains.pool_factors: on SWMM these follow from the geometry")
        if site.sample_time_s % 1:
            raise InputError("sample_time_s: SWMM needs a whole number of seconds")
        self._sample_s = int(site.sample_time_s)
        self._period_s = max(s for s in range(1, settings.gate_period_s + 1) if self._sample_s % s == 0)
        self._names = [gate.name for gate in site.gates]
        self._freezes_crests = scenario.freezes == "crest" and (
            (scenario.blocked or site.detector.blocked) == "hold"
        )
        network = Network(site, settings, gate_factors(site, scenario.gains, seed))
        self._structures, self._laws = network.structures, GateLaws(site)
        inflows, outflows = np.zeros((2, len(site.pools)))
        for structure in network.structures:
            for flows, pool in ((inflows, structure.target), (outflows, structure.source)):
                if pool is not None:
                    flows[pool] += structure.nominal_flow
        resources = _start(network.input_file(inflows.tolist(), self._period_s))
        self._release = weakref.finalize(self, resources.close)

        pools = range(len(site.pools))
        self._tails = [solver.project_get_index(ObjectType.NODE, network.tail(pool)) for pool in pools]
        self._heads_of_pools = [
            solver.project_get_index(ObjectType.NODE, network.head(pool)) for pool in pools
        ]
        # For the gates that are links: the link, and the nodes in front of it and behind it.
        self._links: dict[int, tuple[int, int, int]] = {}
        for gate, structure in enumerate(network.structures):
            if not structure.gate.takes_flow:
                link = solver.project_get_index(ObjectType.LINK, f"W{gate}")
                self._links[gate] = (link, *solver.link_get_connections(link))
        self._datums = np.array([each.bed_m - network.bed_before(each) for each in network.structures])
        self._pumped = np.array([each.gate.takes_flow * each.factor for each in network.structures])
        self._areas = np.array([backwater_area(reach) for reach in network.reaches])
        depths = np.array([reach.depth_m for reach in network.reaches])
        self._bed_levels: Floats = np.array([pool.setpoint_m for pool in site.pools]) - depths
        # What the nominal flows leave over in a pool is its steady offtake.
        self._steady_offtakes, self._offtake_factor = inflows - outflows, scenario.offtakes.factor
        self._least_depths = LEAST_DEPTH_SHARE * depths
        self._offtakes = offtakes(site, scenario, seed)
        spread = scenario.noise_scale * np.array([pool.process_std_m for pool in site.pools])
        self._noise = gaussian(seed, Stream.PROCESS, spread)

        usual = [
            pool.setpoint_m if pool.initial_level_m is None else pool.initial_level_m for pool in site.pools
        ]
        start = [
            scenario.initial_levels_m.get(p.name, level) for p, level in zip(site.pools, usual, strict=True)
        ]
        self._settle(np.array(start), np.array([crossing_time_s(reach) for reach in network.reaches]))

    @property
    def levels_m(self) -> Floats:
        depths: Floats = np.array([solver.node_get_result(tail, DEPTH) for tail in self._tails])
        return depths + self._bed_levels

    @property
    def tailwaters_m(self) -> Floats:
        levels = np.full(len(self._names), np.nan)
        for gate, (_, _, behind) in self._links.items():
            levels[gate] = solver.node_get_result(behind, HEAD)
        return np.asarray(levels + self._datums)

    def step(self, positions: Floats, blocked: set[str], ordered_m3s: Floats) -> tuple[Floats, Floats]:
        flow_per_metre = self._areas / self._sample_s
        offtakes = self._offtake_factor * (self._steady_offtakes + ordered_m3s) + flow_per_metre * next(
            self._offtakes
        )
        inflows, commands = flow_per_metre * next(self._noise), self._laws.turn(positions).tolist()
        self._move([gate for gate in self._links if not self._laws.holds_head[gate]], commands)
        following = [
            gate
            for gate in self._links
            if self._laws.holds_head[gate] and not (self._freezes_crests and self._names[gate] in blocked)
        ]
        periods, passed, drawn = (
            self._sample_s // self._period_s,
            np.zeros(len(commands)),
            np.zeros(len(offtakes)),
        )
        supply = np.zeros(1)
        for _ in range(periods):
            # With water to spare, the flows of the first period hold for the rest.
            if supply.min() < AMPLE_SUPPLY:
                supply = (self.levels_m - self._bed_levels) / self._least_depths
                pumped, taken = self._draw(positions, inflows, offtakes, np.clip(supply, 0, 1))
            self._move(following, commands)
            solver.swmm_stride(self._period_s)
            passed += pumped
            drawn += taken
            for gate, (link, _, _) in self._links.items():
                passed[gate] += solver.link_get_result(link, FLOW)
        return passed / periods, drawn / periods

    def close(self) -> None:
        self._release()

    def _draw(
        self, positions: Floats, inflows: Floats, offtakes: Floats, supply: Floats
    ) -> tuple[Floats, Floats]:
        """Sets the flows at the pools' ends. Returns those of the "flow" gates, and the offtakes."""
        upstream, downstream = self._laws.upstream, self._laws.downstream
        pumped = self._pumped * np.maximum(positions, 0.0) * np.where(upstream < 0, 1.0, supply[upstream])
        taken = np.minimum(offtakes, offtakes * supply)
        into, out_of = (np.bincount(side + 1, pumped, len(taken) + 1)[1:] for side in (downstream, upstream))
        self._add_water(self._heads_of_pools, inflows + into)
        self._add_water(self._tails, -taken - out_of)
        return pumped, taken

    def _move(self, gates: list[int], commands: list[float]) -> None:
        """A gate that takes a head has its own controller, which puts the crest that far below the water."""
        for gate in gates:
            (link, upstream, _), structure, command = (
                self._links[gate],
                self._structures[gate],
                commands[gate],
            )
            kind = structure.gate.structure
            if kind.is_orifice:
                setting = command / structure.travel_m
            else:
                crest = (
                    solver.node_get_result(upstream, DEPTH) - command
                    if kind.holds_head
                    else command - structure.bed_m
                )
                setting = 1 - (crest - structure.sill_m) / structure.travel_m
            solver.link_set_target_setting(link, min(max(setting, 0.0), 1.0))

    def _settle(self, levels_m: Floats, crossings_s: Floats) -> None:
        """Reach steady flow, while water is added or drawn at each tail to bring it to `levels_m`."""
        nominal, nothing = self._laws.nominal, np.zeros(len(levels_m))
        commands = self._laws.turn(nominal).tolist()
        pull = self._areas / (2 * crossings_s + 4 * self._period_s)
        for _ in range(int(SETTLING_CROSSINGS * max(crossings_s.max() / self._period_s, 4))):
            self._draw(
                nominal, nothing, self._steady_offtakes - pull * (levels_m - self.levels_m), nothing + 1
            )
            self._move(list(self._links), commands)
            solver.swmm_stride(self._period_s)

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
