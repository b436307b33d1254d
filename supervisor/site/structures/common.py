"""Constants and site keys that several kinds of structure share."""

import math

from supervisor.site.structures.protocol import GateKeys, Need, Sizes

GRAVITY = 9.81
ROOT_2G = math.sqrt(2 * GRAVITY)
# A sharp crest's: 1.84 in SI units.
WEIR_COEFFICIENT = 0.6231
# Keeps the powers of a flow or a head finite.
LARGEST = 1e12
# In a first site file, a gate can pass so many times its usual flow.
MOST_FLOWS = 3.0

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


def weir_head(sizes: Sizes) -> float:
    """The head at which a sharp crest passes the usual flow."""
    return math.pow(sizes.flow_m3s / (2 / 3 * WEIR_COEFFICIENT * ROOT_2G * sizes.width_m), 2 / 3)


def significant(value: float, digits: int = 3) -> float:
    return float(f"{value:.{digits}g}")
