"""Constants and site keys that several kinds of structure share."""

import math

from supervisor.site.structures.protocol import GateKeys, Need

GRAVITY = 9.81
ROOT_2G = math.sqrt(2 * GRAVITY)
# A sharp crest's: 1.84 in SI units.
WEIR_COEFFICIENT = 0.6231
# Keeps the powers of a flow or a head finite.
LARGEST = 1e12

# For a gate that is moved in metres.
MOVE_KEYS = frozenset({"max_step_m", "min_move_m", "backlash_m", "width_m", "discharge_coefficient"})
# For one whose flow follows the water on its two sides.
WATER_KEYS = frozenset(
    {"nominal_flow_m3s", "sill_m", "headwater_m", "tailwater_m", "tailwater_share"}
    | {"tailwater_node", "tailwater_scale", "tailwater_offset"}
)
NEEDS_WIDTH = Need(("width_m",), "width_m is needed for the gate law")


def weir_conveyance(gate: GateKeys) -> float:
    """(2/3) Cd sqrt(2 g) w."""
    return 2 / 3 * (gate.discharge_coefficient or WEIR_COEFFICIENT) * ROOT_2G * (gate.width_m or math.nan)
