"""Telling whether a subsystem's model is the one that something was learnt with."""

import hashlib
import json
from typing import Any

from supervisor.site import Pool, Site

POOL_KEYS = {
    *("inflow", "outflow", "area_m2", "high_flow_ratio", "high_flow_gain", "waves"),
    *("process_std_m", "sensor_std_m", "offtake_step_m", "gain_std"),
}
GATE_KEYS = {
    *("scale", "command", "width_m", "discharge_coefficient", "sill_m", "headwater_m"),
    *("tailwater_m", "tailwater_share", "tailwater_rise", "backlash_m"),
}


def fingerprints(site: Site) -> dict[str, str]:
    """By subsystem. Setpoints, limits and addresses are no part of a model; the scales of its tags are."""
    scales = {entry.name: entry.scale for entry in site.tagged}
    laws = {gate.name: gate.model_dump(include=GATE_KEYS) for gate in site.gates}
    models: dict[str, object] = {
        pool.name: [_model_keys(pool), scales[pool.name], [laws[name] for name in pool.gate_names]]
        for pool in (*site.pools, *site.tailwater_pools)
    }
    if site.system:
        models = {site.name: [site.system.model_dump(exclude={"Q", "R", "Gx", "Gu", "g"}), scales]}
    texts = {
        name: json.dumps([site.sample_time_s, site.detector.blocked, keys], sort_keys=True)
        for name, keys in models.items()
    }
    return {name: hashlib.sha256(text.encode()).hexdigest()[:16] for name, text in texts.items()}


def _model_keys(pool: Pool) -> dict[str, Any]:
    """A key that a stored snapshot may not know of counts only where it is set."""
    keys = pool.model_dump(include=POOL_KEYS)
    for flow in keys["inflow"] + keys["outflow"]:
        if not flow["step_m"]:
            del flow["step_m"]
    return keys | pool.model_dump(include={"settling_min", "move_error"}, exclude_none=True)
