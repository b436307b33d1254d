"""From a site and its geometry to a SWMM input file.

Names in the file are made from positions, since SWMM allows fewer characters than a site does.
"""

import math
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter

from plant_emulator.swmm_settings import Reach, SwmmSettings
from supervisor.errors import InputError, suggest
from supervisor.site import Site

GRAVITY = 9.81
# Flow over a sharp crest is WEIR_COEFFICIENT * width * head^1.5, in SI units.
WEIR_COEFFICIENT = 1.84
# Banks, and the travel of a crest, reach this many target depths above the bed.
BANK_DEPTHS = 2.5
COURANT_NUMBER = 0.5


@dataclass(frozen=True)
class Weir:
    """Pools go by position. None is the reservoir that feeds the site, or the drain that it ends in."""

    source: int | None
    target: int | None
    width_m: float
    travel_m: float

    def flow(self, head_m: float) -> float:
        return WEIR_COEFFICIENT * self.width_m * math.pow(head_m, 1.5)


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
    """Every gate spills freely: each pool lies wholly below the beds of those that feed it."""

    def __init__(self, site: Site, settings: SwmmSettings, factors: dict[str, float]) -> None:
        _check_complete("swmm.pools", [pool.name for pool in site.pools], list(settings.pools))
        _check_complete(
            "swmm.gate_widths_m", [gate.name for gate in site.gates], list(settings.gate_widths_m)
        )
        self.reaches = [settings.pools[pool.name] for pool in site.pools]
        sources, targets = _pool_of_each_gate(site, "outflow"), _pool_of_each_gate(site, "inflow")
        self.weirs = []
        for gate in site.gates:
            source, target = sources.get(gate.name), targets.get(gate.name)
            beside = self.reaches[targets[gate.name] if source is None else source]
            width = max(settings.gate_widths_m[gate.name] * factors[gate.name], 1e-6)
            self.weirs.append(Weir(source, target, width, BANK_DEPTHS * beside.depth_m))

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
            **{section: [] for section in ("JUNCTIONS", "OUTFALLS", "CONDUITS", "WEIRS", "XSECTIONS")},
        }
        beds = self._tail_beds()
        for pool, reach in enumerate(self.reaches):
            bank, length = BANK_DEPTHS * reach.depth_m, reach.length_m / reach.segments
            shape = f"TRAPEZOIDAL {bank} {reach.bed_width_m} {reach.side_slope} {reach.side_slope}"
            for node in range(reach.segments + 1):
                rise = reach.bed_slope * length * (reach.segments - node)
                depth = max(reach.depth_m - rise, reach.depth_m / 3)
                lines["JUNCTIONS"].append(f"N{pool}_{node} {beds[pool] + rise} {bank} {depth}")
                if node:
                    link, ends = f"C{pool}_{node}", f"N{pool}_{node - 1} N{pool}_{node}"
                    lines["CONDUITS"].append(f"{link} {ends} {length} {reach.manning_n} 0 0 {flows[pool]}")
                    lines["XSECTIONS"].append(f"{link} {shape}")
        for gate, weir in enumerate(self.weirs):
            source = f"R{gate}" if weir.source is None else self.tail(weir.source)
            target = f"D{gate}" if weir.target is None else self.head(weir.target)
            if weir.source is None and weir.target is not None:
                bed = beds[weir.target] + _height(self.reaches[weir.target])
                lines["OUTFALLS"].append(f"{source} {bed} FIXED {bed + 0.9 * weir.travel_m}")
            if weir.target is None:
                lines["OUTFALLS"].append(f"{target} 0 FREE")
            lines["WEIRS"].append(f"W{gate} {source} {target} TRANSVERSE 0 {WEIR_COEFFICIENT} NO 0 0 NO")
            lines["XSECTIONS"].append(f"W{gate} RECT_OPEN {weir.travel_m} {weir.width_m} 0 0")
        return "".join(f"[{section}]\n" + "\n".join(rows) + "\n\n" for section, rows in lines.items())

    def _tail_beds(self) -> list[float]:
        feeds: dict[int, list[int]] = {pool: [] for pool in range(len(self.reaches))}
        for weir in self.weirs:
            if weir.source is not None and weir.target is not None:
                feeds[weir.source].append(weir.target)
        beds = [0.0] * len(feeds)
        try:
            for pool in TopologicalSorter(feeds).static_order():
                beds[pool] = max((beds[low] + _height(self.reaches[low]) for low in feeds[pool]), default=1.0)
        except CycleError:
            raise InputError("swmm: this site's pools form a loop, and water only flows downhill") from None
        return beds


def _height(reach: Reach) -> float:
    """From the bed at the tail to the bank at the head."""
    return reach.bed_slope * reach.length_m + BANK_DEPTHS * reach.depth_m


def _pool_of_each_gate(site: Site, side: str) -> dict[str, int]:
    pools: dict[str, int] = {}
    for position, pool in enumerate(site.pools):
        for flow in getattr(pool, side):
            if pools.setdefault(flow.gate, position) != position:
                raise InputError(f"swmm: gate {flow.gate} is the {side} of two pools, which no weir can be")
    return pools


def _check_complete(place: str, needed: list[str], given: list[str]) -> None:
    for name in given:
        if name not in needed:
            raise InputError(f"{place}: the site has no {name!r}{suggest(name, needed)}")
    for name in needed:
        if name not in given:
            raise InputError(f"{place}: needs an entry for {name}")
