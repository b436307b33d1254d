"""Telling whether a subsystem's model is the one that something was learnt with."""

import hashlib
import json

from supervisor.site import Site

POOL_KEYS = {"inflow", "outflow", "waves", "process_std_m", "sensor_std_m", "offtake_step_m", "gain_std"}


def fingerprints(site: Site) -> dict[str, str]:
    """By subsystem. Setpoints, limits and addresses are no part of a model; the scales of its tags are."""
    scales = {entry.name: entry.scale for entry in site.tagged}
    models: dict[str, object] = {
        pool.name: [pool.model_dump(include=POOL_KEYS), [scales[n] for n in (pool.name, *pool.gate_names)]]
        for pool in site.pools
    }
    if site.system:
        models = {site.name: [site.system.model_dump(exclude={"Q", "R", "Gx", "Gu", "g"}), scales]}
    texts = {
        name: json.dumps([site.sample_time_s, site.detector.blocked, keys], sort_keys=True)
        for name, keys in models.items()
    }
    return {name: hashlib.sha256(text.encode()).hexdigest()[:16] for name, text in texts.items()}
