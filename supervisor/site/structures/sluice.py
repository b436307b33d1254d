"""An undershot gate that is sent its opening, free or drowned.

Q = Cd w a sqrt(2 g (headwater - max(tailwater, sill + a / 2))), with the opening a no more than the depth.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from supervisor.arrays import Floats, clamp
from supervisor.site.structures.common import (
    LARGEST,
    MOVE_KEYS,
    NEEDS_WIDTH,
    ROOT_2G,
    WATER_KEYS,
    significant,
)
from supervisor.site.structures.protocol import GateKeys, Law, Need, Quantity, Sizes, Stage


class Sluice:
    quantity: Quantity = "length"
    is_elevation = False
    is_weir = False
    is_orifice = True
    holds_head = False
    follows_the_level = True
    input_is_flow = True
    exponent = 1.0
    usual_coefficient = 0.61

    limit_keys = "min_opening_m", "max_opening_m"
    nominal_key = "nominal_flow_m3s"
    keys = MOVE_KEYS | WATER_KEYS | {"tailwater_rise", *limit_keys}
    needs: tuple[Need, ...] = (
        NEEDS_WIDTH,
        Need(
            ("sill_m", "tailwater_m"),
            "sill_m is needed for free flow; or give tailwater_m if the gate is drowned",
        ),
    )

    def conveyance(self, gate: GateKeys) -> float:
        return (gate.discharge_coefficient or self.usual_coefficient) * ROOT_2G * (gate.width_m or math.nan)

    def law(self, gates: Sequence[GateKeys], depth: Floats) -> Law:
        scale = np.array([self.conveyance(gate) for gate in gates])
        return SluiceLaw(scale, depth, np.array([gate.tailwater_rise for gate in gates]))

    def first_keys(self, sizes: Sizes) -> dict[str, float]:
        depth = sizes.level_m - sizes.sill_m
        return {"max_opening_m": significant(0.8 * depth), "max_step_m": significant(depth / 5)}


@dataclass(frozen=True)
class SluiceLaw:
    scale: Floats
    depth: Floats
    tailwater_rise: Floats

    def to_input(self, positions: Floats, stage: Stage) -> Floats:
        return self._flow(positions, stage, self.tailwater_rise)

    def to_position(self, inputs: Floats, stage: Stage) -> Floats:
        """One that cannot pass so much is just clear of the water."""
        flows = clamp(inputs, 0.0, LARGEST)
        depth, demand = np.maximum(self.depth + stage.rise, 1e-9), flows / self.scale
        drowned = demand / np.sqrt(np.maximum(stage.drop - self.tailwater_rise * flows**2, 1e-12))
        # The root of a^2 (depth - a / 2) = demand^2, in a form that keeps its precision near 0.
        angle = np.arcsin(np.minimum(demand * np.sqrt(27 / 16 / depth**3), 1.0)) / 3
        free = 8 / 3 * depth * np.sin(angle) * np.sin(angle + np.pi / 3)
        return np.minimum(np.maximum(drowned, free), depth)

    def backwater(self, positions: Floats, stage: Stage) -> Floats:
        return self.tailwater_rise * self._flow(positions, stage, 0.0) ** 2

    def _flow(self, openings: Floats, stage: Stage, tailwater_rise: Floats | float) -> Floats:
        depth = np.maximum(self.depth + stage.rise, 0.0)
        wet = clamp(openings, 0.0, depth)
        drowned = np.maximum(stage.drop, 0.0) / (1 + tailwater_rise * (self.scale * wet) ** 2)
        return self.scale * wet * np.sqrt(np.minimum(depth - wet / 2, drowned))
