"""A gate or a pump whose own controller passes the flow that it is told to."""

from collections.abc import Sequence

import numpy as np

from supervisor.arrays import Floats
from supervisor.site.structures.common import MOST_FLOWS, WEIR_COEFFICIENT, significant
from supervisor.site.structures.protocol import GateKeys, Law, Need, Quantity, Sizes, Stage


class FlowGate:
    quantity: Quantity = "flow"
    is_elevation = False
    is_weir = False
    is_orifice = False
    holds_head = False
    follows_the_level = False
    input_is_flow = True
    exponent = 1.0
    # Its law has none, but a fit keeps one for every gate.
    usual_coefficient = WEIR_COEFFICIENT

    limit_keys = "min_flow_m3s", "max_flow_m3s"
    nominal_key = "nominal_flow_m3s"
    keys = frozenset({"max_step_m3s", "min_move_m3s", nominal_key, *limit_keys})
    needs: tuple[Need, ...] = ()

    def conveyance(self, gate: GateKeys) -> float:
        return 1.0

    def law(self, gates: Sequence[GateKeys], depth: Floats) -> Law:
        return FlowLaw()

    def first_keys(self, sizes: Sizes) -> dict[str, float]:
        flow = sizes.flow_m3s
        return {
            "nominal_flow_m3s": flow,
            "max_flow_m3s": significant(MOST_FLOWS * flow),
            "max_step_m3s": significant(flow / 2),
        }


class FlowLaw:
    def to_input(self, positions: Floats, stage: Stage) -> Floats:
        return np.array(positions, dtype=float)

    def to_position(self, inputs: Floats, stage: Stage) -> Floats:
        return np.array(inputs, dtype=float)

    def backwater(self, positions: Floats, stage: Stage) -> Floats:
        return np.zeros_like(stage.drop)
