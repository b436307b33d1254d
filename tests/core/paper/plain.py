"""The method as the paper states it, one Kalman filter for each mode, and random sites to try it on."""

from itertools import product

import numpy as np
from scipy.linalg import block_diag
from scipy.special import softmax

from supervisor.site import site_from_dict


def plain_posterior(system, priors, readings, inputs):
    """The posterior of each mode after y[0..N] and u[0..N-1]. NaN is a missing reading."""
    A, B, C, W, V, mean, cov = system
    log_weights = []
    for mode in product((0, 1), repeat=B.shape[1]):
        x, P, total = mean, cov, 0.0
        for step, y in enumerate(readings):
            if (seen := ~np.isnan(y)).any():
                H = C[seen]
                S = H @ P @ H.T + V[np.ix_(seen, seen)]
                innovation = y[seen] - H @ x
                total -= (innovation @ np.linalg.solve(S, innovation) + np.linalg.slogdet(S)[1]) / 2
                K = P @ H.T @ np.linalg.inv(S)
                x, P = x + K @ innovation, P - K @ S @ K.T
            if step < len(readings) - 1:
                x, P = A @ x + B @ (inputs[step] * (1 - np.array(mode))), A @ P @ A.T + W
        log_weights.append(total)
    with np.errstate(divide="ignore"):
        return softmax(np.array(log_weights) + np.log(priors))


def mode_table(gates):
    return np.array(list(product((0, 1), repeat=gates)))


def mode_priors(site):
    if site.detector.mode_priors:
        return np.array(site.detector.mode_priors)
    prior = np.array([gate.prior for gate in site.gates])
    return np.where(mode_table(len(prior)), prior, 1 - prior).prod(axis=1)


def dense_system(site):
    """The general form as given; or for pools, the levels and a plain delay line for every gate."""
    if site.system:
        keys = "A", "B", "C", "process_cov", "sensor_cov", "initial_mean", "initial_cov"
        return tuple(np.array(getattr(site.system, key)) for key in keys)
    minutes, lags = site.sample_time_s / 60, 3
    names = [gate.name for gate in site.gates]
    pools, gates = len(site.pools), len(names)
    A = block_diag(np.eye(pools), np.kron(np.eye(lags, k=-1), np.eye(gates)))
    B = np.eye(len(A), gates, -pools)
    for row, pool in enumerate(site.pools):
        for flow, sign in [(f, 1) for f in pool.inflow] + [(f, -1) for f in pool.outflow]:
            for lag in range(lags + 1):
                overlap = max(minutes - abs(flow.delay_min - lag * minutes), 0.0)
                matrix, first = (A, pools + (lag - 1) * gates) if lag else (B, 0)
                matrix[row, first + names.index(flow.gate)] += sign * flow.alpha * overlap
    levels = [pool.initial_level_m for pool in site.pools]
    mean = np.concatenate([levels, np.tile([gate.nominal_head_m**1.5 for gate in site.gates], lags)])

    def variances(key, size):
        return np.diag(np.pad([getattr(pool, key) ** 2 for pool in site.pools], (0, size - pools)))

    noise = variances("process_std_m", len(A)), variances("sensor_std_m", pools)
    return A, B, np.eye(pools, len(A)), *noise, mean, variances("initial_std_m", len(A))


def _site(chance, gates, **parts):
    data = {
        "name": "random",
        "sample_time_s": 600,
        "window": int(chance.integers(3, 8)),
        "opcua": {"endpoint": "opc.tcp://127.0.0.1:4840", "security": "none"},
        "planner": {"formulation": "pure_control", "feedback": False},
        "detector": {"blocked": "closed"} | parts.pop("detector", {}),
        "gate": [
            {
                "name": f"G{i}",
                "node": f"ns=2;s=G{i}",
                "prior": chance.uniform(0.05, 0.7),
                "nominal_head_m": 0.5,
            }
            for i in range(gates)
        ],
    }
    return site_from_dict(data | parts)


def random_general_site(chance):
    states, gates, sensors = (int(chance.integers(1, top)) for top in (6, 5, 4))

    def covariance(size):
        root = chance.normal(size=(size, size))
        return (root @ root.T + 0.1 * np.eye(size)).tolist()

    A = chance.normal(size=(states, states))
    system = {
        "A": (A * chance.uniform(0.5, 1.1) / np.abs(np.linalg.eigvals(A)).max()).tolist(),
        "B": chance.normal(size=(states, gates)).tolist(),
        "C": chance.normal(size=(sensors, states)).tolist(),
        "process_cov": covariance(states),
        "sensor_cov": covariance(sensors),
        "initial_mean": chance.normal(size=states).tolist(),
        "initial_cov": covariance(states),
    }
    priors = chance.dirichlet(np.ones(2**gates))
    priors[-1] *= gates == 1
    detector = {"mode_priors": (priors / priors.sum()).tolist()} if chance.random() < 0.5 else {}
    outputs = [{"name": f"Y{i}", "node": f"ns=2;s=Y{i}", "setpoint_m": 0.0} for i in range(sensors)]
    return _site(chance, gates, system=system, sensor=outputs, detector=detector)


def random_channel(chance, gates, branches):
    """Gate k leaves the pool that an earlier gate fills: the one before it in a chain, any in a tree."""
    drains = {}
    for gate in range(1, gates):
        drains.setdefault(int(chance.integers(max(gate - 3, 0), gate)) if branches else gate - 1, []).append(
            gate
        )
    pools = [
        {
            "name": f"P{feeder}",
            "node": f"ns=2;s=P{feeder}",
            "inflow": [
                {
                    "gate": f"G{feeder}",
                    "alpha": chance.uniform(0.01, 0.07),
                    "delay_min": chance.uniform(0, 29),
                }
            ],
            "outflow": [{"gate": f"G{gate}", "alpha": chance.uniform(0.01, 0.07)} for gate in own],
            "setpoint_m": 5.0,
            "initial_level_m": 5.2,
            **{f"{key}_std_m": chance.uniform(0.1, 0.5) for key in ("initial", "process", "sensor")},
        }
        for feeder, own in drains.items()
    ]
    return _site(chance, gates, pool=pools)
