"""Each gate's law, between its command and its flow. Arrays run over gates, in the site's order.

    head     input = head^1.5, which passes c w input
    flow     Q = command
    crest    Q = c w h^1.5 (1 - (t / h)^1.5)^0.385, h and t being the levels over the crest (Villemonte)
    opening  Q = Cd w a sqrt(2 g (headwater - max(tailwater, sill + a / 2))), with a no more than the depth

Here c = (2/3) Cd sqrt(2 g). The model's input is Q for all but "head". A *position* is the command, turned so
that more passes more: for a crest, it is how far that lies below the usual headwater.
"""

import math
from typing import NamedTuple

import numpy as np

from supervisor.arrays import Floats, clamp
from supervisor.site.gate import Gate
from supervisor.site.plant import Flow, Pool
from supervisor.site.ranges import plausible_commands
from supervisor.site.schema import Site

GRAVITY = 9.81
ROOT_2G = math.sqrt(2 * GRAVITY)
SLUICE_COEFFICIENT = 0.61
# A sharp crest's: 1.84 in SI units.
WEIR_COEFFICIENT = 0.6231
# A drowned gate whose sill is not given never comes clear of the water.
UNKNOWN_DEPTH_M = 100.0
# A shut crest stands this far above the water, so that ripples stay behind it.
FREEBOARD_M = 0.05
# A level makes most of a sample's move early, so its mean over the sample is nearer to the end.
END_WEIGHT = 0.6
BISECTIONS = 30


class Stage(NamedTuple):
    """The water at each gate."""

    # How far the headwater is above its usual level.
    rise: Floats
    # The headwater less the tailwater, before the gate's own flow has raised that. Infinite in free flow.
    drop: Floats


def mean_stage(start: Stage, end: Stage) -> Stage:
    return Stage(
        *((1 - END_WEIGHT) * first + END_WEIGHT * last for first, last in zip(start, end, strict=True))
    )


def coefficient(gate: Gate) -> float:
    usual = SLUICE_COEFFICIENT if gate.command == "opening" else WEIR_COEFFICIENT
    return gate.discharge_coefficient or usual


def conveyance(gate: Gate) -> float:
    """The constant in front of the law. NaN for a "head" gate with no width."""
    if gate.command == "flow":
        return 1.0
    shape = 1.0 if gate.command == "opening" else 2 / 3
    return shape * coefficient(gate) * ROOT_2G * (gate.width_m or math.nan)


def alpha(pool: Pool, flow: Flow, gate: Gate) -> float:
    """The pool's rise in m/min for a unit of the gate's input: as given, or else from the pool's area."""
    return flow.alpha or 60 * (conveyance(gate) if gate.command == "head" else 1.0) / (
        pool.area_m2 or math.nan
    )


def gains(site: Site) -> list[Floats]:
    """For each pool, over its `signed_flows`: its rise in one sample for a unit of each input."""
    gates, minutes = {gate.name: gate for gate in site.gates}, site.sample_time_s / 60
    return [
        np.array([sign * alpha(pool, flow, gates[flow.gate]) * minutes for sign, flow in pool.signed_flows])
        for pool in site.pools
    ]


class GateLaws:
    """Leading axes of the arguments, such as time, are kept. With no `stage`, the water is as usual."""

    def __init__(self, site: Site) -> None:
        gates, index = site.gates, {gate.name: place for place, gate in enumerate(site.gates)}
        kinds = np.array([gate.command if site.pools else "flow" for gate in gates])
        self.is_head, self.is_sluice, self.is_crest = (kinds == kind for kind in ("head", "opening", "crest"))
        self.follows_the_level = self.is_sluice | self.is_crest
        self._plain = not self.follows_the_level.any()
        self.scale = np.where(self.follows_the_level, [conveyance(gate) for gate in gates], 1.0)
        # NaN where the site does not say how much water a gate's input is.
        self.m3s_per_input = np.where(
            self.is_head, [conveyance(gate) for gate in gates], 1.0 if site.pools else np.nan
        )
        # The pools in front of each gate and behind it; -1 for none.
        self.upstream, self.downstream = np.full((2, len(gates)), -1)
        for place, pool in enumerate(site.pools):
            for sign, flow in pool.signed_flows:
                gate = index[flow.gate]
                (self.downstream if sign > 0 else self.upstream)[gate] = place
                if np.isnan(self.m3s_per_input[gate]) and flow.alpha and pool.area_m2:
                    self.m3s_per_input[gate] = flow.alpha * pool.area_m2 / 60

        def key(name: str, default: float) -> Floats:
            return np.array([default if (value := getattr(gate, name)) is None else value for gate in gates])

        self._setpoints = np.array([sensor.setpoint_m for sensor in site.sensors])
        self.headwater = np.where(self.upstream < 0, key("headwater_m", 0.0), self._setpoints[self.upstream])
        self.depth = np.minimum(self.headwater - key("sill_m", -np.inf), UNKNOWN_DEPTH_M)
        self.tailwater_rise = key("tailwater_rise", 0.0)
        self._tailwater_share = (
            key("tailwater_share", 1.0) * (self.downstream >= 0) * (key("tailwater_m", -np.inf) > -np.inf)
        )
        flows = key("nominal_flow_m3s", 0.0)
        drop = self.headwater - key("tailwater_m", -np.inf) + self.tailwater_rise * flows**2
        # A sensor may yet show that a gate is drowned, so its drop must be a number.
        self.gauged = np.array([place for place, gate in enumerate(gates) if gate.tailwater_node], dtype=int)
        drop[self.gauged] = np.where(np.isinf(drop), self.depth, drop)[self.gauged]
        self.usual = Stage(np.zeros(len(gates)), drop)
        heads = key("nominal_head_m", 0.0)
        by_head = np.array([gate.command == "head" for gate in gates])
        self.nominal_inputs = np.where(by_head, self.to_input(heads), flows)
        self.nominal = np.where(by_head, heads, self.to_position(flows))
        ends = self.turn(np.array([[gate.lowest, gate.highest] for gate in gates]).T)
        self._plausible = np.array([plausible_commands(site, gate) for gate in gates]).T
        self.lowest, self.highest = ends.min(axis=0), ends.max(axis=0)

    def turn(self, values: Floats) -> Floats:
        """Commands to positions, and back."""
        return values if self._plain else np.where(self.is_crest, self.headwater - values, values)

    def plausible(self, commands: Floats) -> Floats:
        """As positions, with NaN in place of each command that its gate cannot have."""
        return self.turn(
            np.where((commands >= self._plausible[0]) & (commands <= self._plausible[1]), commands, np.nan)
        )

    def stage(self, levels: Floats) -> Stage:
        """From the pools' levels alone."""
        rises = levels - self._setpoints
        rise = np.where(self.upstream < 0, 0.0, rises[..., self.upstream])
        behind = np.where(self._tailwater_share > 0, self._tailwater_share * rises[..., self.downstream], 0.0)
        return Stage(rise, self.usual.drop + rise - behind)

    def measured_drop(self, positions: Floats, rise: Floats, tailwater: Floats) -> Floats:
        """A stage's `drop`, from a reading of the tailwater while the gates stand at `positions`."""
        drop = np.minimum(self.headwater - tailwater, self.depth) + rise
        flows = self._sluice_flow(positions, Stage(rise, drop), 0.0)
        return drop + self.tailwater_rise * flows**2

    def to_input(self, positions: Floats, stage: Stage | None = None) -> Floats:
        inputs = np.where(self.is_head, np.maximum(positions, 0.0) ** 1.5, positions)
        if self._plain:
            return inputs
        stage = stage or self.usual
        inputs = np.where(self.is_sluice, self._sluice_flow(positions, stage, self.tailwater_rise), inputs)
        if self.is_crest.any():
            inputs = np.where(self.is_crest, self._weir_flow(positions + stage.rise, stage.drop), inputs)
        return inputs

    def to_position(self, inputs: Floats, stage: Stage | None = None) -> Floats:
        """A sluice that cannot pass so much is just clear of the water."""
        positions = np.where(self.is_head, np.maximum(inputs, 0.0) ** (2 / 3), inputs)
        if self._plain:
            return positions
        stage, flows = stage or self.usual, clamp(inputs, 0.0, 1e12)
        positions = np.where(self.is_sluice, self._opening(flows, stage), positions)
        if self.is_crest.any():
            heads = np.where(flows <= 0, -FREEBOARD_M, self._weir_head(flows, stage.drop))
            positions = np.where(self.is_crest, heads - stage.rise, positions)
        return positions

    def _sluice_flow(self, openings: Floats, stage: Stage, tailwater_rise: Floats | float) -> Floats:
        depth = np.maximum(self.depth + stage.rise, 0.0)
        wet = clamp(openings, 0.0, depth)
        drowned = np.maximum(stage.drop, 0.0) / (1 + tailwater_rise * (self.scale * wet) ** 2)
        return self.scale * wet * np.sqrt(np.minimum(depth - wet / 2, drowned))

    def _opening(self, flows: Floats, stage: Stage) -> Floats:
        depth, demand = np.maximum(self.depth + stage.rise, 1e-9), flows / self.scale
        drowned = demand / np.sqrt(np.maximum(stage.drop - self.tailwater_rise * flows**2, 1e-12))
        # The root of a^2 (depth - a / 2) = demand^2, in a form that keeps its precision near 0.
        angle = np.arcsin(np.minimum(demand * np.sqrt(27 / 16 / depth**3), 1.0)) / 3
        free = 8 / 3 * depth * np.sin(angle) * np.sin(angle + np.pi / 3)
        return np.minimum(np.maximum(drowned, free), depth)

    def _weir_flow(self, heads: Floats, drop: Floats) -> Floats:
        heads = clamp(heads, 0.0, 1e12)
        submerged = clamp(1 - drop / np.maximum(heads, 1e-12), 0.0, 1.0)
        flows: Floats = self.scale * heads**1.5 * (1 - submerged**1.5) ** 0.385
        return flows

    def _weir_head(self, flows: Floats, drop: Floats) -> Floats:
        free = (flows / self.scale) ** (2 / 3)
        if not (drowned := self.is_crest & (free > drop)).any():
            return free
        low, high = free, 10 * free
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            short = self._weir_flow(middle, drop) < flows
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.where(drowned, high, free)
