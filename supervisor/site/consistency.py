"""Checks that span several keys of a site file."""

from collections import Counter

import numpy as np

from supervisor.errors import InputError, suggest
from supervisor.site.coupling import MAX_COUPLED_GATES, TooDenseError, elimination_rounds
from supervisor.site.gate import TAILWATER_SUFFIX, Gate
from supervisor.site.gate_law import GateLaws
from supervisor.site.node_ids import parse_node
from supervisor.site.opcua import TagKeys
from supervisor.site.plant import MAX_LAG_SAMPLES, Instrument, Matrix, Pool, System
from supervisor.site.schema import Site

MAX_STATES = 60


def check_consistency(site: Site) -> None:
    _check_names(site)
    _check_tags(site)
    if site.system:
        _check_system(site, site.system)
    else:
        _check_channel(site)
    _check_tailwater_models(site)
    if site.detector.mode_priors is not None:
        _check_mode_priors(site.detector.mode_priors, len(site.gates))


def _check_names(site: Site) -> None:
    # History files match their columns to these names whatever the letter case.
    names = [entry.name for entry in (*site.gates, *site.instruments)]
    uses = Counter(name.casefold() for name in names)
    for name in names:
        if uses[name.casefold()] > 1:
            raise InputError(f"name: {name!r} is used twice; every gate, pool and sensor needs its own")


def _check_tags(site: Site) -> None:
    servers = site.opcua.servers()
    names = [server.name for server in site.opcua.further]
    if len(set(names)) < len(names):
        raise InputError(f"opcua.server: the name {max(names, key=names.count)!r} is used twice")
    if len({server.endpoint for server in servers.values()}) < len(servers):
        raise InputError("opcua.server: each endpoint may be listed only once")
    owners = {
        (name, parse_node(server.heartbeat_node)): "heartbeat_node"
        for name, server in servers.items()
        if server.heartbeat_node
    }
    tables: list[tuple[str, TagKeys]] = [
        (f"{key}[{entry.name}]", entry)
        for key, entries in (("gate", site.gates), ("pool", site.pools), ("sensor", site.outputs))
        for entry in entries
    ]
    for place, entry in tables + [(f"pool[{p.name}].second", p.second) for p in site.pools if p.second]:
        if entry.server not in servers:
            hint = suggest(entry.server or "", names)
            raise InputError(f"{place}.server: no [[opcua.server]] is named {entry.server!r}{hint}")
        if (owner := owners.setdefault((entry.server, parse_node(entry.node)), place)) != place:
            raise InputError(f"{place}.node: shares the tag {entry.node!r} with {owner}")
    # Gates may share a tailwater sensor with each other.
    for tailwater in site.tailwaters:
        if owner := owners.get((tailwater.server, parse_node(tailwater.node)), ""):
            place = f"gate[{tailwater.name.removesuffix(TAILWATER_SUFFIX)}].tailwater_node"
            raise InputError(f"{place}: shares the tag {tailwater.node!r} with {owner}")
    levels: list[Instrument] = [*site.sensors, *site.second_sensors]
    for sensor in levels:
        if not sensor.tag.is_valid(sensor.usual_m):
            raise InputError(
                f"valid_min_m, valid_max_m: the range of {sensor.name} leaves out its setpoint_m"
            )


def _check_channel(site: Site) -> None:
    if site.outputs:
        raise InputError("sensor: belongs to the general form, which needs a [system] table")
    if not site.pools:
        raise InputError("pool: a site needs at least one [[pool]], or a [system] table")
    index = {gate.name: position for position, gate in enumerate(site.gates)}
    gates = {gate.name: gate for gate in site.gates}
    for pool in site.pools:
        _check_pool(f"pool[{pool.name}]", pool, gates, site.sample_time_s)
    used = {name for pool in site.pools for name in pool.gate_names}
    for gate in site.gates:
        if gate.name not in used:
            raise InputError(f"gate[{gate.name}]: is in no pool's inflow or outflow, so cannot be watched")
        if gate.min_head_m < 0:
            raise InputError(f"gate[{gate.name}].min_head_m: a head cannot be negative")
    _check_laws(site)
    try:
        elimination_rounds([[index[name] for name in pool.gate_names] for pool in site.pools], len(index))
    except TooDenseError as error:
        raise InputError(f"pool: around gate {site.gates[error.gate].name}, {error}") from None


def _check_laws(site: Site) -> None:
    drained = Counter(flow.gate for pool in site.pools for flow in pool.outflow)
    for gate in (gate for gate in site.gates if gate.follows_the_level):
        place, pools = f"gate[{gate.name}]", drained[gate.name]
        if pools > 1:
            raise InputError(f"{place}.command: its flow follows one level, and it drains {pools} pools")
        if pools and gate.headwater_m is not None:
            raise InputError(
                f"{place}.headwater_m: is for a gate that no pool feeds; here the pool's level counts"
            )
        if not pools and gate.headwater_m is None:
            raise InputError(
                f"{place}.headwater_m: is needed, since no pool's level is in front of this gate"
            )
    laws = GateLaws(site)
    least, most = laws.to_input(laws.lowest), laws.to_input(laws.highest)
    for at in laws.follows_the_level.nonzero()[0]:
        gate, headwater = site.gates[at], laws.headwater[at]
        for key in ("sill_m", "tailwater_m"):
            if (level := getattr(gate, key)) is not None and level >= headwater:
                raise InputError(
                    f"gate[{gate.name}].{key}: {level:g} is not below the water in front of the gate, "
                    f"{headwater:g} m, so nothing would flow; give it on the scale of that level"
                )
        if not least[at] - 1e-9 <= laws.nominal_inputs[at] <= most[at] + 1e-9:
            raise InputError(
                f"gate[{gate.name}].nominal_flow_m3s: at the usual levels this gate passes "
                f"{least[at]:.3g} to {most[at]:.3g} m³/s; check width_m, sill_m, tailwater_m, "
                + " and ".join(gate.structure.limit_keys)
            )
    gates = {gate.name: flow for gate, flow in zip(site.gates, laws.nominal_inputs, strict=True)}
    for pool in site.pools:
        if pool.high_flow_ratio and not any(gates[name] for name in pool.gate_names):
            raise InputError(f"pool[{pool.name}].high_flow_ratio: the pool has no nominal flow to multiply")


def _check_tailwater_models(site: Site) -> None:
    sensors, gates = [each.name for each in site.tailwaters], {gate.name: gate for gate in site.gates}
    for name, uses in Counter(each.name for each in site.tailwater_models).items():
        if name not in sensors:
            hint = suggest(name, sensors)
            raise InputError(
                f"tailwater.name: {name!r} is not GATE.tailwater for a gate with a tailwater_node{hint}"
            )
        if uses > 1:
            raise InputError(f"tailwater.name: {name!r} is used twice")
    behind: dict[str, str] = {}
    for pool in site.tailwater_pools:
        place = f"tailwater[{pool.name}]"
        if not pool.inflow or any(flow.alpha is None for flow in pool.inflow):
            raise InputError(f"{place}.inflow: needs at least one gate, and an alpha for each")
        _check_pool(place, pool, gates, site.sample_time_s)
        if (own := pool.name.removesuffix(TAILWATER_SUFFIX)) not in pool.gate_names:
            raise InputError(f"{place}.inflow: must include {own}, whose sensor this is")
        for flow in pool.inflow:
            if flow.high_flow_response or flow.high_flow_delay_min is not None:
                raise InputError(
                    f"{place}.inflow: a tailwater has no high flow; leave out the high_flow keys"
                )
            if (first := behind.setdefault(flow.gate, pool.name)) != pool.name:
                raise InputError(
                    f"{place}.inflow: {flow.gate} already flows into {first}, and a gate has one tailwater"
                )


def _check_pool(table: str, pool: Pool, gates: dict[str, Gate], sample_time_s: float) -> None:
    if not pool.gate_names:
        raise InputError(f"{table}: needs an inflow or an outflow")
    named = Counter(flow.gate for flow in pool.inflow + pool.outflow)
    for key, flows in (("inflow", pool.inflow), ("outflow", pool.outflow)):
        place = f"{table}.{key}"
        for flow in flows:
            if flow.gate not in gates:
                raise InputError(f"{place}: unknown gate {flow.gate!r}{suggest(flow.gate, gates)}")
            if named[flow.gate] > 1:
                raise InputError(f"{place}: gate {flow.gate!r} is listed twice for this pool")
            for delay in ("delay_min", "high_flow_delay_min"):
                if (getattr(flow, delay) or 0) * 60 > MAX_LAG_SAMPLES * sample_time_s:
                    raise InputError(
                        f"{place}: {delay} is past the limit of {MAX_LAG_SAMPLES} samples; "
                        "raise sample_time_s"
                    )
            if flow.alpha is None and pool.area_m2 is None:
                raise InputError(f"{place}: gate {flow.gate} needs an alpha, or the pool its area_m2")
            gate = gates[flow.gate]
            if flow.alpha is None and not gate.structure.input_is_flow and not gate.width_m:
                raise InputError(f"{place}: gate {flow.gate} takes a head, so it needs an alpha or a width_m")
    if not pool.waves_die_out:
        raise InputError(f"{table}.waves: these waves would never die out")
    if not pool.settles(sample_time_s):
        raise InputError(f"{table}.settling_min: is so short that the level would swing ever further")


def _check_system(site: Site, system: System) -> None:
    if site.pools:
        raise InputError("system: a site has either [[pool]] entries or a [system] table, not both")
    if not site.outputs:
        raise InputError("sensor: the general form needs one [[sensor]] for each row of system.C")
    if site.planner.probe_level_rms_m is not None:
        raise InputError("planner.probe_level_rms_m: is for pools; give a [system] a max_control_cost")
    for gate in site.gates:
        if gate.structure.input_is_flow or gate.width_m:
            key = "command" if gate.structure.input_is_flow else "width_m"
            raise InputError(f"gate[{gate.name}].{key}: is for pools; a [system] takes commands as they are")
    states, gates, sensors = len(system.A), len(site.gates), len(site.outputs)
    if gates > MAX_COUPLED_GATES:
        raise InputError(f"gate: a [system] couples all its gates, and the limit is {MAX_COUPLED_GATES}")
    if not 1 <= states <= MAX_STATES or sensors > MAX_STATES:
        raise InputError(f"system.A: must have 1 to {MAX_STATES} states, and no more sensors than that")
    if len(system.initial_mean) != states:
        raise InputError(f"system.initial_mean: needs {states} values, one for each state")
    if (system.g is None) != (system.Gx is None and system.Gu is None):
        raise InputError("system.g: goes together with Gx, Gu or both")
    rows = len(system.g or [])
    for key, shape in {
        "A": (states, states),
        "B": (states, gates),
        "C": (sensors, states),
        "process_cov": (states, states),
        "sensor_cov": (sensors, sensors),
        "initial_cov": (states, states),
        "Q": (sensors, sensors),
        "R": (gates, gates),
        "Gx": (rows, states),
        "Gu": (rows, gates),
    }.items():
        matrix: Matrix | None = getattr(system, key)
        if matrix is None:
            continue
        if len(matrix) != shape[0] or any(len(row) != shape[1] for row in matrix):
            raise InputError(f"system.{key}: must have {shape[0]} rows of {shape[1]} values")
        if key.endswith("_cov") or key in "QR":
            _check_definite(key, matrix, strictly=key in ("sensor_cov", "R"))
    if np.abs(np.linalg.eigvals(system.A)).max() > 1e6 ** (1 / site.window):
        raise InputError("system.A: grows more than a millionfold in one window; shorten the window")


def _check_definite(key: str, matrix: Matrix, *, strictly: bool) -> None:
    values = np.array(matrix)
    rounding = 1e-10 * np.abs(values).max()
    if np.abs(values - values.T).max() > rounding:
        raise InputError(f"system.{key}: must be symmetric")
    smallest = np.linalg.eigvalsh(values)[0]
    if smallest < -rounding or (strictly and smallest <= 0):
        kind = "positive definite" if strictly else "positive semi-definite"
        raise InputError(f"system.{key}: must be {kind}, but has the eigenvalue {smallest:.3g}")


def _check_mode_priors(priors: list[float], gates: int) -> None:
    place = "detector.mode_priors"
    if gates > MAX_COUPLED_GATES:
        raise InputError(f"{place}: couples all gates, and the limit is {MAX_COUPLED_GATES}; use gate.prior")
    if len(priors) != 2**gates:
        raise InputError(f"{place}: needs {2**gates} values for {gates} gates, not {len(priors)}")
    if abs(sum(priors) - 1) > 1e-6:
        raise InputError(f"{place}: must sum to 1, not {sum(priors):.6g}")
    if priors[0] == 0:
        raise InputError(f"{place}: the first mode, with no gate blocked, must be possible")
