"""Seeded random sites: chains, trees and the general form, with limits that tend to bind."""

from dataclasses import replace

import numpy as np

from supervisor.core.model import Model
from supervisor.core.planner import first_request
from supervisor.site import load_site, site_from_dict, site_to_dict
from tests.core.paper.window.dense import Dense


def shipped(name, **planner):
    data = site_to_dict(load_site(name))
    data["planner"].pop("probe_level_rms_m", None)
    data["planner"] |= planner
    return data


def posed(data):
    model = Model(site_from_dict(data))
    return model, first_request(model)


def _tag(name):
    return {"name": name, "node": f"ns=2;s={name}"}


def _site(rng, gates, window, blocked):
    data = shipped("paper") | {"window": window, "detector": {"blocked": blocked}, "pool": []}
    even = rng.random() < 0.3
    data["gate"] = [
        _tag(f"G{gate}")
        | {"prior": 0.5 if even else rng.uniform(0.02, 0.6), "weight": 10 ** rng.uniform(-1, 0.5)}
        for gate in range(gates)
    ]
    if rng.random() < 0.2:
        data["detector"]["mode_priors"] = rng.dirichlet(np.ones(2**gates)).tolist()
    return data


def channel(rng, gates, window, blocked="closed", branching=0.3):
    data = _site(rng, gates, window, blocked)
    drains = {}
    for gate in range(1, gates):
        drains.setdefault(int(rng.integers(gate)) if rng.random() < branching else gate - 1, []).append(gate)
    noise, capped, stepped, bounded = 10 ** rng.uniform(-1, -0.2), *(rng.random(3) < 0.5)
    for gate in data["gate"]:
        gate["nominal_head_m"] = rng.uniform(0.3, 0.8) if blocked == "hold" or rng.random() < 0.2 else 0.0
        if capped:
            gate["max_head_m"] = rng.uniform(1.0, 4.0)
        if stepped:
            gate["max_step_m"] = rng.uniform(0.2, 1.2)
    for feeder, outlets in drains.items():
        level = rng.uniform(4, 7)
        delay = rng.uniform(0, 10) if rng.random() < 0.5 else rng.uniform(10, 35)
        pool = _tag(f"P{feeder}") | {
            "inflow": [{"gate": f"G{feeder}", "alpha": rng.uniform(0.015, 0.07), "delay_min": delay}],
            "outflow": [{"gate": f"G{gate}", "alpha": rng.uniform(0.015, 0.07)} for gate in outlets],
            "setpoint_m": level,
            "initial_level_m": level + rng.uniform(-0.3, 0.3) * (rng.random() < 0.5),
            "weight": 10 ** rng.uniform(-0.5, 0.7),
        }
        pool |= {f"{kind}_std_m": noise * rng.uniform(0.6, 1.4) for kind in ("initial", "process", "sensor")}
        if bounded:
            pool["max_level_m"] = level + noise * rng.uniform(3, 12) + 0.3
            if rng.random() < 0.5:
                pool["min_level_m"] = level - noise * rng.uniform(3, 12) - 0.3
        data["pool"].append(pool)
    return data


def general(rng, gates, window, blocked="closed"):
    data = _site(rng, gates, window, blocked)
    states, sensors = int(rng.integers(2, 5)), int(rng.integers(1, 4))

    def definite(size, scale):
        root = rng.normal(size=(size, size))
        return (scale * (root @ root.T / size + 0.3 * np.eye(size))).tolist()

    A = rng.normal(size=(states, states))
    data["system"] = {
        "A": (A * rng.uniform(0.6, 1.02) / np.abs(np.linalg.eigvals(A)).max()).tolist(),
        "B": rng.normal(size=(states, gates)).tolist(),
        "C": rng.normal(size=(sensors, states)).tolist(),
        "initial_mean": (0.2 * rng.normal(size=states)).tolist(),
        "initial_cov": definite(states, 0.2),
        "process_cov": definite(states, 0.1),
        "sensor_cov": definite(sensors, 0.2),
        "Q": definite(sensors, 1.0),
        "R": definite(gates, 0.5),
    }
    if rng.random() < 0.6:
        Gu = rng.normal(size=(3, gates)) * [[0], [1], [1]]
        Gx = rng.normal(size=(3, states)) * [[1], [1], [0]]
        data["system"] |= {"Gx": Gx.tolist(), "Gu": Gu.tolist(), "g": rng.uniform(1.5, 4, 3).tolist()}
    for gate in data["gate"]:
        gate |= {"min_head_m": -rng.uniform(0.5, 3) * (rng.random() < 0.7), "max_head_m": rng.uniform(0.8, 3)}
        if rng.random() < 0.3:
            gate["max_step_m"] = rng.uniform(0.3, 1.5)
    data["sensor"] = [
        _tag(f"Y{sensor}") | {"setpoint_m": 0.0, "reference": [[0, 0.0], [window, rng.normal() * 0.5]]}
        for sensor in range(sensors)
    ]
    return data


def paper_variant(rng):
    """The paper's site with a few things changed."""
    data = shipped("paper") | {"window": int(rng.integers(8, 31))}
    uneven, capped, stepped, bounded, delayed = rng.random(5) < [0.5, 0.25, 0.2, 0.3, 0.4]
    for gate in data["gate"]:
        gate |= {"prior": rng.uniform(0.03, 0.6)} if uneven else {}
        gate |= {"max_head_m": rng.uniform(1.5, 4.0)} if capped else {}
        gate |= {"max_step_m": rng.uniform(0.4, 1.5)} if stepped else {}
    for pool in data["pool"]:
        pool |= {"max_level_m": pool["setpoint_m"] + rng.uniform(1.5, 5)} if bounded else {}
        pool["inflow"][0] |= {"delay_min": rng.uniform(8, 35)} if delayed else {}
    return data


def problem(seed):
    """A site with one of the two active formulations, and a budget in proportion to its scale.

    Seeds from 1000 up give variants of the paper's site.
    """
    rng = np.random.default_rng(seed)
    gates = int(rng.choice([2, 3, 3, 3, 4, 5]))
    window = int(rng.integers(6, min(30, 90 // gates) + 1))
    blocked = "hold" if rng.random() < 0.15 else "closed"
    kind = general if rng.random() < 0.25 else channel
    data = paper_variant(rng) if seed >= 1000 else kind(rng, gates, window, blocked)
    dense = Dense(*posed(data))
    if seed % 2:
        cost = dense.control_cost(dense.ordered) * 10 ** rng.uniform(0.1, 1.2)
        data["planner"] |= {"formulation": "min_detection", "max_control_cost": float(cost)}
    else:
        bound = dense.detection_bound(dense.ordered) * 10 ** rng.uniform(-2.5, -0.3)
        data["planner"] |= {"formulation": "min_control", "max_detection_bound": float(bound)}
    return data


def disturbed(model, request, rng):
    """A later window: another state, covariance, last command and order."""
    limits, roots = model.limits, [rng.normal(size=cov.shape) * 0.05 for cov in request.covariances]
    heads = np.clip(
        limits.nominal + rng.uniform(-0.1, 0.3, (2, limits.nominal.size)), limits.lowest, limits.highest
    )
    return replace(
        request,
        means=[mean + 0.05 * rng.normal(size=mean.size) for mean in request.means],
        covariances=[cov + root @ root.T for cov, root in zip(request.covariances, roots, strict=True)],
        reference=model.reference(3, model.window + 1),
        previous_inputs=limits.to_input(heads[0]),
        ordered_inputs=limits.to_input(heads[1]),
    )
