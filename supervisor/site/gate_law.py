"""All of a site's gates, between their commands and their flows. Arrays run over gates, in the site's order.

Each kind's own law is in `structures`. A *position* is the command, turned so that more passes more: for a
crest, it is how far that lies below the usual headwater.
"""

import math

import numpy as np

from supervisor.arrays import Floats
from supervisor.site.gate import Gate
from supervisor.site.plant import Flow, Pool
from supervisor.site.ranges import plausible_commands
from supervisor.site.schema import Site
from supervisor.site.structures import STRUCTURES, Stage
from supervisor.site.structures.groups import law_of

__all__ = ["END_WEIGHT", "GateLaws", "Stage", "alpha", "coefficient", "conveyance", "gains", "mean_stage"]

# A drowned gate whose sill is not given never comes clear of the water.
UNKNOWN_DEPTH_M = 100.0
# A level makes most of a sample's move early, so its mean over the sample is nearer to the end.
END_WEIGHT = 0.6


def mean_stage(start: Stage, end: Stage) -> Stage:
    return Stage(
        *((1 - END_WEIGHT) * first + END_WEIGHT * last for first, last in zip(start, end, strict=True))
    )


def coefficient(gate: Gate) -> float:
    return gate.discharge_coefficient or gate.structure.usual_coefficient


def conveyance(gate: Gate) -> float:
    """The constant in front of the law. NaN for a "head" gate with no width."""
    return gate.structure.conveyance(gate)


def alpha(pool: Pool, flow: Flow, gate: Gate) -> float:
    """The pool's rise in m/min for a unit of the gate's input: as given, or else from the pool's area."""
    m3s_per_input = 1.0 if gate.structure.input_is_flow else conveyance(gate)
    return flow.alpha or 60 * m3s_per_input / (pool.area_m2 or math.nan)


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
        # A [system] takes its commands as they are.
        kinds = [gate.structure if site.pools else STRUCTURES["flow"] for gate in gates]
        self.is_weir = np.array([kind.is_weir for kind in kinds])
        self.is_orifice = np.array([kind.is_orifice for kind in kinds])
        self.holds_head = np.array([kind.holds_head for kind in kinds])
        self.follows_the_level = np.array([kind.follows_the_level for kind in kinds])
        self.is_elevation = np.array([kind.is_elevation for kind in kinds])
        self._turns = bool(self.is_elevation.any())
        self.scale = np.where(self.follows_the_level, [conveyance(gate) for gate in gates], 1.0)
        # NaN where the site does not say how much water a gate's input is.
        self.m3s_per_input = np.where(
            [kind.input_is_flow for kind in kinds],
            1.0 if site.pools else np.nan,
            [conveyance(gate) for gate in gates],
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
        self.tailwater_share = (
            key("tailwater_share", 1.0) * (self.downstream >= 0) * (key("tailwater_m", -np.inf) > -np.inf)
        )
        flows = key("nominal_flow_m3s", 0.0)
        drop = self.headwater - key("tailwater_m", -np.inf) + self.tailwater_rise * flows**2
        # A sensor may yet show that a gate is drowned, so its drop must be a number.
        self.gauged = np.array([place for place, gate in enumerate(gates) if gate.tailwater_node], dtype=int)
        drop[self.gauged] = np.where(np.isinf(drop), self.depth, drop)[self.gauged]
        self.usual = Stage(np.zeros(len(gates)), drop)
        self._law = law_of(kinds, gates, self.depth, self.usual)
        heads = key("nominal_head_m", 0.0)
        by_head = np.array([not gate.structure.input_is_flow for gate in gates])
        self.nominal_inputs = np.where(by_head, self.to_input(heads), flows)
        self.nominal = np.where(by_head, heads, self.to_position(flows))
        ends = self.turn(np.array([[gate.lowest, gate.highest] for gate in gates]).T)
        self._plausible = np.array([plausible_commands(site, gate) for gate in gates]).T
        self.lowest, self.highest = ends.min(axis=0), ends.max(axis=0)

    def turn(self, values: Floats) -> Floats:
        """Commands to positions, and back."""
        return np.where(self.is_elevation, self.headwater - values, values) if self._turns else values

    def plausible(self, commands: Floats) -> Floats:
        """As positions, with NaN in place of each command that its gate cannot have."""
        return self.turn(
            np.where((commands >= self._plausible[0]) & (commands <= self._plausible[1]), commands, np.nan)
        )

    def stage(self, levels: Floats) -> Stage:
        """From the pools' levels alone."""
        rises = levels - self._setpoints
        rise = np.where(self.upstream < 0, 0.0, rises[..., self.upstream])
        behind = np.where(self.tailwater_share > 0, self.tailwater_share * rises[..., self.downstream], 0.0)
        return Stage(rise, self.usual.drop + rise - behind)

    def measured_drop(self, positions: Floats, rise: Floats, tailwater: Floats) -> Floats:
        """A stage's `drop`, from a reading of the tailwater while the gates stand at `positions`."""
        drop = np.minimum(self.headwater - tailwater, self.depth) + rise
        raised = self._law.backwater(positions, Stage(rise, drop))
        return np.where(np.isnan(positions), np.nan, drop + raised)

    def to_input(self, positions: Floats, stage: Stage | None = None) -> Floats:
        return self._law.to_input(positions, stage or self.usual)

    def to_position(self, inputs: Floats, stage: Stage | None = None) -> Floats:
        """A sluice that cannot pass so much is just clear of the water."""
        return self._law.to_position(inputs, stage or self.usual)
