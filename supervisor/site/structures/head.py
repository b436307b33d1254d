"""An overshot gate whose own controller holds the head over its crest, whatever the level does.

The model's input is head^1.5, which passes (2/3) Cd sqrt(2 g) w times as much.
"""

from collections.abc import Sequence

import numpy as np

from supervisor.arrays import Floats
from supervisor.site.structures.common import (
    MOST_FLOWS,
    MOVE_KEYS,
    WEIR_COEFFICIENT,
    significant,
    weir_conveyance,
    weir_head,
)
from supervisor.site.structures.protocol import GateKeys, Law, Need, Quantity, Sizes, Stage


class HeadGate:
    quantity: Quantity = "length"
    is_elevation = False
    is_weir = True
    is_orifice = False
    holds_head = True
    follows_the_level = False
    input_is_flow = False
    exponent = 1.5
    usual_coefficient = WEIR_COEFFICIENT

    limit_keys = "min_head_m", "max_head_m"
    nominal_key = "nominal_head_m"
    keys = MOVE_KEYS | {nominal_key, *limit_keys}
    needs: tuple[Need, ...] = ()

    def conveyance(self, gate: GateKeys) -> float:
        return weir_conveyance(gate)

    def law(self, gates: Sequence[GateKeys], depth: Floats) -> Law:
        return HeadLaw()

    def first_keys(self, sizes: Sizes) -> dict[str, float]:
        head = weir_head(sizes)
        return {
            "nominal_head_m": significant(head, 4),
            "max_head_m": significant(head * MOST_FLOWS ** (2 / 3)),
            "max_step_m": significant(head / 2),
        }


class HeadLaw:
    def to_input(self, positions: Floats, stage: Stage) -> Floats:
        return np.maximum(positions, 0.0) ** 1.5

    def to_position(self, inputs: Floats, stage: Stage) -> Floats:
        return np.maximum(inputs, 0.0) ** (2 / 3)

    def backwater(self, positions: Floats, stage: Stage) -> Floats:
        return np.zeros_like(stage.drop)
