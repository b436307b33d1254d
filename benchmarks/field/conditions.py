"""The sites and plants that the field test runs on."""

from typing import Any, Literal

import numpy as np

from plant_emulator.scenario import Scenario, load_scenario, scenario_from_dict
from supervisor import Site, load_site
from supervisor.site import site_from_dict, site_to_dict

Channel = Literal["field", "rough"]

BUDGET_KEYS = "max_travel_m_per_day", "max_moves_per_day", "delivery_rms_share"
RELEASED_WINDOW = 20
ROUGH_TRAVEL_M = 4.0
# What the rough channel's site declares, at the most.
ROUGH_SLACK_M, ROUGH_OFFTAKE_M = 0.02, 0.05
# The hazards of the scenario `rough` whose sizes are drawn for each run.
DRAWN = {
    "gains": ["drift_per_day"],
    "drives": ["travel_min"],
    "sensors": ["resolution_m", "wander_m"],
    "wind": ["chop_m", "setup_m"],
    "storms": ["inflow_m"],
}


def unbudgeted(keys: dict[str, Any]) -> dict[str, Any]:
    """A shipped site as it was first released."""
    planner = {key: value for key, value in keys["planner"].items() if key not in BUDGET_KEYS}
    return keys | {"window": RELEASED_WINDOW, "planner": planner}


def conditions(channel: Channel, keys: dict[str, Any], chance: np.random.Generator) -> tuple[Site, Scenario]:
    """`keys` are those of `haughton`, perhaps with another budget."""
    script = load_scenario(channel, site_from_dict(keys)).model_dump(by_alias=True, exclude_unset=True)
    if channel == "rough":
        keys["planner"]["max_travel_m_per_day"] = ROUGH_TRAVEL_M
        for table, names in DRAWN.items():
            script[table] |= {name: script[table][name] * chance.uniform(1e-3, 1) for name in names}
        for gate in keys["gate"]:
            gate |= {name: chance.uniform(0, ROUGH_SLACK_M) for name in ("min_move_m", "backlash_m")}
        for pool in keys["pool"]:
            pool["offtake_step_m"] = chance.uniform(pool["offtake_step_m"], ROUGH_OFFTAKE_M)
    site = site_from_dict(keys)
    return site, scenario_from_dict(script, site)


def haughton() -> dict[str, Any]:
    return site_to_dict(load_site("haughton"))
