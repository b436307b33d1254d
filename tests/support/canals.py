"""A small canal with every kind of gate, as a control engineer would first describe it."""

from supervisor.site import site_from_dict

SLUICE = {"command": "opening", "width_m": 3.0, "sill_m": 10.0, "max_opening_m": 1.4, "max_step_m": 0.4}
WEIR = {"width_m": 4.0, "max_step_m": 0.25}
GATES = [
    {"command": "flow", "nominal_flow_m3s": 2.0, "max_flow_m3s": 8.0, "max_step_m3s": 2.0},
    SLUICE | {"nominal_flow_m3s": 1.8, "tailwater_m": 11.2},
    WEIR | {"command": "crest", "nominal_flow_m3s": 1.6, "sill_m": 10.0, "max_crest_m": 12.4},
    WEIR | {"nominal_head_m": 0.33, "max_head_m": 0.9},
    SLUICE | {"nominal_flow_m3s": 1.2, "delivery": True},
]
SETPOINT_M = 11.8


def node(name):
    return f"nsu=urn:weirwatch:emulator;s={name}"


def mixed_keys(pool=None, **gates):
    """G1 to G5 take a flow, a drowned opening, a crest, a head and a free opening. None removes a key."""

    def entry(name, keys, changes):
        return {
            k: v for k, v in ({"name": name, "node": node(name)} | keys | changes).items() if v is not None
        }

    pools = [
        {
            "area_m2": 15_000,
            "inflow": [{"gate": f"G{n}", "delay_min": 8}],
            "outflow": [{"gate": f"G{n + 1}"}],
            "setpoint_m": SETPOINT_M,
            "min_level_m": SETPOINT_M - 0.3,
            "max_level_m": SETPOINT_M + 0.3,
            "process_std_m": 0.002,
            "sensor_std_m": 0.003,
            "offtake_step_m": 0.006,
        }
        for n in range(1, 5)
    ]
    return {
        "name": "mixed",
        "sample_time_s": 600,
        "window": 20,
        "timezone": "Australia/Sydney",
        "opcua": {"endpoint": "opc.tcp://127.0.0.1:4840", "security": "none"},
        "planner": {"formulation": "min_detection", "probe_level_rms_m": 0.012, "probe_flow_share": 0.3},
        "gate": [entry(f"G{n}", keys, gates.get(f"G{n}", {})) for n, keys in enumerate(GATES, 1)],
        "pool": [entry(f"P{n}", keys, pool or {}) for n, keys in enumerate(pools, 1)],
    }


def mixed(pool=None, **gates):
    return site_from_dict(mixed_keys(pool, **gates))


def order(name, flow_m3s, start, end=None):
    return {"name": name, "flow_m3s": flow_m3s, "start": start} | ({} if end is None else {"end": end})
