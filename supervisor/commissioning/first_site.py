"""A first site file: a shipped one, or one worked out from a table of geometry, with its keys explained."""

import math
import re
from typing import Any

import tomlkit

from supervisor.commissioning.geometry import Reach
from supervisor.site.structures import STRUCTURES, Sizes
from supervisor.site.structures.common import GRAVITY, significant

SAMPLE_TIMES_S = 60, 120, 300, 600, 900, 1800
# As shares of a pool's depth, and of its inflow.
LIMIT_SHARE, OFFTAKE_SHARE = 0.15, 0.05
HEADING = """# Every figure here is a first guess. Put in your own tags and limits, then gather data and fit:
# see docs/commissioning.md. `weirwatch browse` lists a server's tags.
# Figures here are in metres and m3/s. For the operators' own clock and units, set these:
# timezone = "Australia/Sydney"
# display = { length_unit = "m", flow_unit = "ML/d" }
"""
MEANINGS = {
    "sample_time_s": "a fit holds for one period only, so choose it now",
    "window": "samples in each plan of the probe",
    "endpoint": "the PLC or gateway",
    "security": "for a rehearsal only; on a real channel leave this out, and give certificates",
    "probe_level_rms_m": "how far the probe may move a level",
    "max_travel_m_per_day": "each gate's budget",
    "delivery_rms_share": "how far the probe may move a delivery from its order",
    "node": "its tag on the server",
    "command": "what the tag takes: head, flow, opening or crest",
    "nominal_head_m": "the usual head over the gate",
    "nominal_flow_m3s": "the usual flow",
    "max_step_m": "the most that one command may move it",
    "sill_m": "on the scale of the level upstream",
    "tailwater_m": "the usual level behind it, on that scale too",
    "delivery": "its flow follows the orders",
    "area_m2": "the water surface; in a steep pool, only the part that the gate holds level",
    "inflow": "delay_min is the time that a wave takes to cross the pool",
    "setpoint_m": "the level to hold",
    "min_level_m": "past these, a level alarm rises",
    "process_std_m": "this and the next are fitted",
    "offtake_step_m": "the largest unannounced offtake, as a change of level in one sample",
}


def commented(text: str, name: str, endpoint: str | None) -> str:
    """Each key is explained where it first stands."""
    document, unexplained, lines = tomlkit.parse(text), dict(MEANINGS), []
    document["name"] = name
    if endpoint:
        document["opcua"]["endpoint"] = endpoint
    for line in tomlkit.dumps(document).splitlines():
        key = re.match(r"(\w+) = ", line)
        meaning = unexplained.pop(key[1], None) if key and "#" not in line else None
        lines.append(f"{line}  # {meaning}" if meaning else line)
    return HEADING + "\n".join(lines) + "\n"


def from_geometry(reaches: list[Reach], sample_time_s: float | None) -> str:
    pools = [reach for reach in reaches if reach.pool]
    delays_s = [each.length_m / math.sqrt(GRAVITY * each.depth_m) for each in pools]
    period_s = sample_time_s or min(
        SAMPLE_TIMES_S, key=lambda each: abs(math.log(each / (0.6 * max(delays_s))))
    )
    keys = {
        "name": "",
        "sample_time_s": period_s,
        "window": 36,
        "opcua": {"endpoint": "opc.tcp://127.0.0.1:4840", "security": "none"},
        "planner": {
            "formulation": "min_detection",
            "probe_level_rms_m": min(
                0.02, significant(LIMIT_SHARE * min(each.depth_m for each in pools) / 6)
            ),
            "max_travel_m_per_day": 2.0,
            "max_moves_per_day": 36,
            "delivery_rms_share": 0.08,
        },
        "gate": [_gate(reach, above) for reach, above in zip(reaches, [None, *reaches], strict=False)],
        "pool": [_pool(*each, period_s) for each in zip(pools, reaches[1:], delays_s, strict=True)],
    }
    return tomlkit.dumps(keys)


def _gate(reach: Reach, above: Reach | None) -> dict[str, Any]:
    kind, level = STRUCTURES[reach.command], above.setpoint_m if above else reach.headwater_m
    sill = reach.sill_m if math.isfinite(reach.sill_m) or not above else level - above.depth_m
    keys: dict[str, Any] = {
        "name": reach.gate,
        "node": _node(reach.gate, "Setpoint"),
        "command": reach.command,
    }
    keys |= {} if reach.pool else {"delivery": True}
    keys |= {"width_m": reach.gate_width_m} if "width_m" in kind.keys else {}
    if kind.follows_the_level:
        keys |= {"nominal_flow_m3s": reach.flow_m3s, "sill_m": round(sill, 3)}
        keys |= {} if above else {"headwater_m": level}
        keys |= {"tailwater_m": reach.tailwater_m} if math.isfinite(reach.tailwater_m) else {}
    return keys | kind.first_keys(Sizes(reach.flow_m3s, reach.gate_width_m, level, sill))


def _pool(reach: Reach, below: Reach, delay_s: float, period_s: float) -> dict[str, Any]:
    area, margin = reach.length_m * reach.width_m, LIMIT_SHARE * reach.depth_m
    return {
        "name": reach.pool,
        "node": _node(reach.pool, "Level"),
        "area_m2": significant(area, 4),
        "inflow": _flows(gate=reach.gate, delay_min=round(delay_s / 60, 1)),
        "outflow": _flows(gate=below.gate),
        "setpoint_m": round(reach.setpoint_m, 3),
        "min_level_m": round(reach.setpoint_m - margin, 3),
        "max_level_m": round(reach.setpoint_m + margin, 3),
        "process_std_m": 0.003,
        "sensor_std_m": 0.005,
        "offtake_step_m": significant(OFFTAKE_SHARE * reach.flow_m3s * period_s / area, 2),
    }


def _flows(**keys: object) -> object:
    flow, flows = tomlkit.inline_table(), tomlkit.array()
    flow.update(keys)
    flows.append(flow)
    return flows


def _node(name: str, tag: str) -> str:
    return f"nsu=urn:weirwatch:emulator;s={name}.{tag}"
