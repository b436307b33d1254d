"""An overshot gate that is sent the height of its crest. Its position is the usual headwater less that.

Q = (2/3) Cd sqrt(2 g) w h^1.5 (1 - (t / h)^1.5)^0.385, h and t being the levels over the crest (Villemonte).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from supervisor.arrays import Floats, clamp
from supervisor.site.structures.common import (
    LARGEST,
    MOVE_KEYS,
    NEEDS_WIDTH,
    WATER_KEYS,
    WEIR_COEFFICIENT,
    significant,
    weir_conveyance,
    weir_head,
)
from supervisor.site.structures.protocol import GateKeys, Law, Need, Quantity, Sizes, Stage

# A shut crest stands this far above the water, so that ripples stay behind it.
FREEBOARD_M = 0.05
BISECTIONS = 30


class Crest:
    quantity: Quantity = "length"
    is_elevation = True
    is_weir = True
    is_orifice = False
    holds_head = False
    follows_the_level = True
    input_is_flow = True
    exponent = 1.0
    usual_coefficient = WEIR_COEFFICIENT

    limit_keys = "min_crest_m", "max_crest_m"
    nominal_key = "nominal_flow_m3s"
    keys = MOVE_KEYS | WATER_KEYS | {*limit_keys}
    needs: tuple[Need, ...] = (NEEDS_WIDTH,)

    def conveyance(self, gate: GateKeys) -> float:
        return weir_conveyance(gate)

    def law(self, gates: Sequence[GateKeys], depth: Floats) -> Law:
        return CrestLaw(np.array([self.conveyance(gate) for gate in gates]))

    def first_keys(self, sizes: Sizes) -> dict[str, float]:
        head = weir_head(sizes)
        return {"max_crest_m": round(sizes.level_m + head / 2, 3), "max_step_m": significant(head / 2)}


@dataclass(frozen=True)
class CrestLaw:
    scale: Floats

    def to_input(self, positions: Floats, stage: Stage) -> Floats:
        return self._flow(positions + stage.rise, stage.drop)

    def to_position(self, inputs: Floats, stage: Stage) -> Floats:
        flows = clamp(inputs, 0.0, LARGEST)
        return np.where(flows <= 0, -FREEBOARD_M, self._head(flows, stage.drop)) - stage.rise

    def backwater(self, positions: Floats, stage: Stage) -> Floats:
        return np.zeros_like(stage.drop)

    def _flow(self, heads: Floats, drop: Floats) -> Floats:
        heads = clamp(heads, 0.0, LARGEST)
        submerged = clamp(1 - drop / np.maximum(heads, 1e-12), 0.0, 1.0)
        flows: Floats = self.scale * heads**1.5 * (1 - submerged**1.5) ** 0.385
        return flows

    def _head(self, flows: Floats, drop: Floats) -> Floats:
        free = (flows / self.scale) ** (2 / 3)
        if not (drowned := free > drop).any():
            return free
        low, high = free, 10 * free
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            short = self._flow(middle, drop) < flows
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.where(drowned, high, free)
