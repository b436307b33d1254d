"""Made-up canals that only their owners move, and runs of a monitor that watches them."""

import json
from contextlib import closing

import numpy as np

from supervisor.commissioning.history.samples import History
from supervisor.core.watching import make_monitor
from supervisor.site import site_from_dict
from supervisor.site.gate_law import GateLaws
from tests.support.canals import node
from tests.support.closed_loop import Run
from tests.support.plants import plant_for

DAY, WINDOW, SETPOINT_M, TAILWATER_M, START_S = 96, 12, 2.0, 1.2, 1_781_000_100.0
NOISE = {"process_std_m": 0.001, "sensor_std_m": 0.002}


def sluice(name, **keys):
    law = {"command": "opening", "width_m": 3.0, "sill_m": 0.0, "tailwater_m": TAILWATER_M}
    return {"name": name, "node": node(name), "nominal_flow_m3s": 4.0, "max_opening_m": 1.5} | law | keys


def pool(name, inflow, outflow, /, **keys):
    """It steps when a gate moves."""
    return {
        "name": name,
        "node": node(name),
        "area_m2": 40_000,
        "inflow": [{"gate": gate, "delay_min": 15, "step_m": [0.0, 0.02]} for gate in inflow],
        "outflow": [{"gate": gate, "step_m": [0.05, 0.01]} for gate in outflow],
        "setpoint_m": SETPOINT_M,
        "min_level_m": SETPOINT_M - 0.6,
        "max_level_m": SETPOINT_M + 0.6,
        "offtake_step_m": 0.004,
        **NOISE,
    } | keys


def tailwater(*gates):
    inflow = [{"gate": gate, "alpha": 0.0006, "step_m": [0.05, 0.02]} for gate in gates]
    return {"name": f"{gates[0]}.tailwater", "inflow": inflow, "settling_min": 120, **NOISE}


def site_keys(gates, pools, **keys):
    return {
        "name": "ordinary",
        "sample_time_s": 900,
        "window": WINDOW,
        "opcua": {"endpoint": "opc.tcp://127.0.0.1:4840", "security": "none"},
        "planner": {"formulation": "min_detection", "probe_level_rms_m": 0.02},
        "gate": gates,
        "pool": pools,
    } | keys


def canal_keys(pools=3, each_pool=None, **keys):
    """G1 feeds P1, G2 drains it into P2, and so on."""
    gates = [sluice("G1", headwater_m=SETPOINT_M, tailwater_share=0.0)]
    gates += [sluice(f"G{n + 2}", tailwater_share=0.0) for n in range(pools)]
    return site_keys(
        gates,
        [pool(f"P{n}", [f"G{n}"], [f"G{n + 1}"], **each_pool or {}) for n in range(1, pools + 1)],
        **keys,
    )


def canal(pools=3, each_pool=None, **keys):
    return site_from_dict(canal_keys(pools, each_pool, **keys))


def check_keys(gates=("G1",), *, modelled=True, each_pool=None, **keys):
    """Gates side by side with one tailwater sensor, at the end of a pool whose inflow is not on record."""
    return site_keys(
        [sluice(name, tailwater_node=node("Tail")) for name in gates],
        [pool("P1", [], gates, **{"settling_min": 180} | (each_pool or {}))],
        tailwater=[tailwater(*gates)] * modelled,
        **keys,
    )


def check(*gates, **keys):
    return site_from_dict(check_keys(gates or ("G1",), **keys))


def in_turn(every=16, size_m=0.1):
    """For `moves`: each gate opens and closes again, at times of its own."""
    return lambda sample, gate: size_m * ((sample + 5 * gate) // every % 2 - 0.5)


def together(sample, gate):
    return in_turn()(sample, 0)


def still(sample, gate):
    return 0.0


def scans(site, samples, moves=still, seed=0, **scenario):
    """Each sample's readings, and the commands since the last. `moves(sample, gate)` adds to the nominal."""
    laws, names, commands, rows = GateLaws(site), [gate.name for gate in site.gates], {}, []
    nominal = laws.turn(laws.nominal).tolist()
    with closing(plant_for(site, seed, **scenario)) as plant:
        for sample in range(samples):
            rows.append((plant.read(), commands))
            commands = {name: nominal[gate] + moves(sample, gate) for gate, name in enumerate(names)}
            commands |= plant.owners_commands
            plant.advance(commands)
    return rows


def altered(rows, name, start, end, value):
    """With another reading or command. A function takes the sample and the true value."""

    def changed(sample, values):
        if name not in values or not start <= sample < end:
            return values
        return values | {name: value(sample, values[name]) if callable(value) else value}

    return [tuple(changed(sample, values) for values in row) for sample, row in enumerate(rows)]


def stored(monitor):
    return json.loads(json.dumps(monitor.snapshot(), allow_nan=False))


def watch(site, rows, *, monitor=None, restarts=(), late=lambda sample: (), ordered=lambda sample: None):
    monitor, findings = monitor or make_monitor(site, probed=False), []
    for sample, (readings, commands) in enumerate(rows):
        if sample in restarts:
            monitor = make_monitor(site, probed=False, resume=stored(monitor))
        findings.append(monitor.observe(readings, commands, late(sample), ordered(sample)))
    return Run(site, findings, None, [readings for readings, _ in rows], None)


def as_history(site, rows):
    def table(side, entries):
        return np.array([[row[side].get(entry.name) for entry in entries] for row in rows], dtype=float)

    samples = np.arange(len(rows))
    return History(
        START_S + site.sample_time_s * samples,
        samples,
        table(0, site.pools),
        table(1, site.gates),
        tailwaters_m=table(0, site.tailwaters) if site.tailwaters else None,
    )
