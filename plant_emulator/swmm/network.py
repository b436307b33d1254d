"""From a site and its geometry to a SWMM input file.

Names in the file are made from positions, since SWMM allows fewer characters than a site does.
"""

import math
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from plant_emulator.swmm_settings import BANK_DEPTHS, Reach, SwmmSettings
from supervisor.errors import InputError, suggest
from supervisor.site import Gate, Site
from supervisor.site.gate_law import coefficient, conveyance

GRAVITY = 9.81
# Flow over a sharp crest is WEIR_COEFFICIENT * width * head^1.5, in SI units.
WEIR_COEFFICIENT = 1.84
COURANT_NUMBER = 0.5
BACKWATER_STEPS = 1000
LOWEST_BED_M = 1.0


@dataclass(frozen=True)
class Structure:
    """A gate. Pools go by position. None is the site's reservoir, or the drain that it ends in."""

    gate: Gate
    source: int | None
    target: int | None
    # What it truly passes, over what its site says.
    factor: float
    width_m: float
    travel_m: float
    # On the site's scale: the bed in front of it.
    bed_m: float
    # Above that bed.
    sill_m: float
    # To the bed behind it. None where the water falls freely.
    drop_m: float | None

    @property
    def nominal_flow(self) -> float:
        if self.gate.structure.input_is_flow:
            return self.gate.nominal_flow_m3s or 0.0
        # With no width in the site, there is no flow on paper but the true one.
        width = self.width_m * (1.0 if self.gate.width_m else self.factor)
        return self.coefficient * width * math.pow(self.gate.nominal_head_m, 1.5)

    @property
    def coefficient(self) -> float:
        """As SWMM takes it."""
        if self.gate.structure.is_orifice:
            return coefficient(self.gate)
        return conveyance(self.gate) / self.gate.width_m if self.gate.width_m else WEIR_COEFFICIENT


def top_width(reach: Reach, depth_m: float) -> float:
    return reach.bed_width_m + 2 * reach.side_slope * depth_m


def crossing_time_s(reach: Reach) -> float:
    """For a wave in still water at the target depth."""
    mean_depth = reach.depth_m * top_width(reach, reach.depth_m / 2) / top_width(reach, reach.depth_m)
    return reach.length_m / math.sqrt(GRAVITY * mean_depth)


def backwater_area(reach: Reach) -> float:
    """The surface of still water at the target depth. It turns a change of level into a volume."""
    length = min(reach.length_m, reach.depth_m / reach.bed_slope if reach.bed_slope else math.inf)
    return length * top_width(reach, reach.depth_m - reach.bed_slope * length / 2)


class Network:
    """A gate with no drop and no tailwater spills freely: the next pool lies wholly below its sill."""

    def __init__(self, site: Site, settings: SwmmSettings, factors: dict[str, float]) -> None:
        pools, gates = [pool.name for pool in site.pools], [gate.name for gate in site.gates]
        widthless = [gate.name for gate in site.gates if not (gate.takes_flow or gate.width_m)]
        _check_names("swmm.pools", pools, pools, settings.pools)
        _check_names("swmm.gate_widths_m", gates, widthless, settings.gate_widths_m)
        _check_names("swmm.drops_m", gates, [], settings.drops_m)
        self.reaches = [settings.pools[name] for name in pools]
        sources, targets = _pool_of_each_gate(site, "outflow"), _pool_of_each_gate(site, "inflow")
        self.structures = []
        for gate in site.gates:
            source, target = sources.get(gate.name), targets.get(gate.name)
            depth = self.reaches[targets[gate.name] if source is None else source].depth_m
            bed = site.headwater_m(gate) - depth
            if source is None and gate.sill_m is not None:
                bed, depth = gate.sill_m, max(depth, site.headwater_m(gate) - gate.sill_m)
            if (sill := 0.0 if gate.sill_m is None else gate.sill_m - bed) < -1e-9:
                raise InputError(f"swmm.pools: depth_m puts the bed above the sill_m of {gate.name}")
            drop = settings.drops_m.get(gate.name)
            if drop is None and gate.tailwater_m is not None and target is not None:
                drop = _head_depth(self.reaches[target], gate.nominal_flow_m3s or 0.0) - (
                    gate.tailwater_m - bed
                )
            # SWMM raises a node's bank to the top of any gate beside it.
            travel = BANK_DEPTHS * depth if source is None else self.reaches[source].bank - max(sill, 0.0)
            width = settings.gate_widths_m.get(gate.name, gate.width_m or 0.0)
            self.structures.append(
                Structure(
                    gate,
                    source,
                    target,
                    factors[gate.name],
                    width,
                    travel,
                    bed,
                    max(sill, 0.0),
                    drop,
                )
            )
        self.beds = self._tail_beds()

    def tail(self, pool: int) -> str:
        return f"N{pool}_{self.reaches[pool].segments}"

    def head(self, pool: int) -> str:
        return f"N{pool}_0"

    def input_file(self, flows: list[float], gate_period_s: int) -> str:
        """`flows` are those that enter each pool at the start."""
        shortest_s = min(crossing_time_s(reach) / reach.segments for reach in self.reaches)
        step_s = gate_period_s / math.ceil(gate_period_s / (COURANT_NUMBER * shortest_s))
        lines: dict[str, list[str]] = {
            "OPTIONS": [
                "FLOW_UNITS CMS",
                "FLOW_ROUTING DYNWAVE",
                "START_DATE 01/01/2000",
                "END_DATE 01/01/2500",
                "REPORT_STEP 87600:00:00",
                "WET_STEP 24:00:00",
                "DRY_STEP 24:00:00",
                f"ROUTING_STEP {step_s}",
                "VARIABLE_STEP 0",
                "NORMAL_FLOW_LIMITED FROUDE",
                "HEAD_TOLERANCE 0.0001",
                "THREADS 1",
            ],
            **{
                section: []
                for section in ("JUNCTIONS", "OUTFALLS", "CONDUITS", "ORIFICES", "WEIRS", "XSECTIONS")
            },
        }
        # SWMM refuses a network with no outfall, as one that ends in a pump would be.
        lines["OUTFALLS"].append("SEA 0 FREE")
        beds = self.beds
        for pool, reach in enumerate(self.reaches):
            bank, length = reach.bank, reach.length_m / reach.segments
            shape = f"TRAPEZOIDAL {bank} {reach.bed_width_m} {reach.side_slope} {reach.side_slope}"
            for node in range(reach.segments + 1):
                rise = reach.bed_slope * length * (reach.segments - node)
                depth = max(reach.depth_m - rise, reach.depth_m / 3)
                lines["JUNCTIONS"].append(f"N{pool}_{node} {beds[pool] + rise} {bank} {depth}")
                if node:
                    link, ends = f"C{pool}_{node}", f"N{pool}_{node - 1} N{pool}_{node}"
                    lines["CONDUITS"].append(f"{link} {ends} {length} {reach.manning_n} 0 0 {flows[pool]}")
                    lines["XSECTIONS"].append(f"{link} {shape}")
        for number, structure in enumerate(self.structures):
            for section, line in self._structure_lines(number, structure):
                lines[section].append(line)
        return "".join(f"[{section}]\n" + "\n".join(rows) + "\n\n" for section, rows in lines.items())

    def bed_before(self, structure: Structure) -> float:
        """On SWMM's scale."""
        if structure.source is not None:
            return self.beds[structure.source]
        assert structure.target is not None
        return self.beds[structure.target] + self._fall(structure, structure.target)

    def _structure_lines(self, number: int, structure: Structure) -> Iterator[tuple[str, str]]:
        """A gate that holds a flow is no link: the plant moves its water from node to node."""
        gate, bed = structure.gate, self.bed_before(structure)
        if gate.takes_flow:
            return
        source = f"R{number}" if structure.source is None else self.tail(structure.source)
        target = f"D{number}" if structure.target is None else self.head(structure.target)
        if structure.source is None:
            depth = (
                0.9 * structure.travel_m if gate.headwater_m is None else gate.headwater_m - structure.bed_m
            )
            yield "OUTFALLS", f"{source} {bed} FIXED {bed + depth}"
        if structure.target is None:
            stage = (
                "FREE" if gate.tailwater_m is None else f"FIXED {bed + gate.tailwater_m - structure.bed_m}"
            )
            yield "OUTFALLS", f"{target} 0 {stage}"
        ends, width = f"W{number} {source} {target}", max(structure.width_m * structure.factor, 1e-6)
        if gate.structure.is_orifice:
            yield "ORIFICES", f"{ends} SIDE {structure.sill_m} {structure.coefficient} NO 0"
            yield "XSECTIONS", f"W{number} RECT_CLOSED {structure.travel_m} {width} 0 0"
        else:
            yield "WEIRS", f"{ends} TRANSVERSE {structure.sill_m} {structure.coefficient} NO 0 0 NO"
            yield "XSECTIONS", f"W{number} RECT_OPEN {structure.travel_m} {width} 0 0"

    def _fall(self, structure: Structure, target: int) -> float:
        """From the bed in front of a gate to the bed at the next pool's tail."""
        reach = self.reaches[target]
        return reach.bed_slope * reach.length_m + (
            reach.bank if structure.drop_m is None else structure.drop_m
        )

    def _tail_beds(self) -> list[float]:
        feeds: dict[int, list[tuple[int, float]]] = {pool: [] for pool in range(len(self.reaches))}
        for each in self.structures:
            if each.source is not None and each.target is not None:
                feeds[each.source].append((each.target, self._fall(each, each.target)))
        beds = [0.0] * len(feeds)
        try:
            order = list(
                TopologicalSorter(
                    {pool: [low for low, _ in fed] for pool, fed in feeds.items()}
                ).static_order()
            )
        except CycleError:
            raise InputError("swmm: this site's pools form a loop, and water only flows downhill") from None
        for pool in order:
            beds[pool] = max((beds[low] + fall for low, fall in feeds[pool]), default=LOWEST_BED_M)
        # Where a pool feeds two, one has set its height. The other is raised to meet it.
        for pool in reversed(order):
            for each in self.structures:
                if each.source == pool and each.target is not None and each.drop_m is not None:
                    beds[each.target] = beds[pool] - self._fall(each, each.target)
        return beds


def _head_depth(reach: Reach, flow_m3s: float) -> float:
    """At the head of a pool, up the backwater curve from its tail."""
    depth = reach.depth_m
    for _ in range(BACKWATER_STEPS):
        area = depth * top_width(reach, depth / 2)
        radius = area / (reach.bed_width_m + 2 * depth * math.hypot(1, reach.side_slope))
        friction = (reach.manning_n * flow_m3s / area) ** 2 / radius ** (4 / 3)
        depth = max(depth + (friction - reach.bed_slope) * reach.length_m / BACKWATER_STEPS, 0.01)
    return depth


def _pool_of_each_gate(site: Site, side: str) -> dict[str, int]:
    pools: dict[str, int] = {}
    for position, pool in enumerate(site.pools):
        for flow in getattr(pool, side):
            if pools.setdefault(flow.gate, position) != position:
                raise InputError(f"swmm: gate {flow.gate} is the {side} of two pools, which no weir can be")
    return pools


def _check_names(place: str, known: list[str], needed: list[str], given: Collection[str]) -> None:
    for name in given:
        if name not in known:
            raise InputError(f"{place}: the site has no {name!r}{suggest(name, known)}")
    for name in needed:
        if name not in given:
            raise InputError(f"{place}: needs an entry for {name}")
