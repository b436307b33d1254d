"""A small linear system driven by a few gates, and how a pool or the general form becomes one."""

import math
from dataclasses import dataclass

import numpy as np

from supervisor.arrays import Floats, Ints
from supervisor.site import Flow, Pool, Site, System

# An offtake changes in rare jumps. A random walk with this share of the largest jump as its step
# explains any one jump cheaply enough that no gate gets the blame.
OFFTAKE_WALK_SHARE = 0.25
# With no offtakes declared, the constant that stands for a held gate must still be able to drift.
LEAST_WALK_SHARE_OF_NOISE = 0.1
# "Unknown", in standard deviations of the subsystem's own noise.
DIFFUSE_SPREAD = 100.0
HOLD_GAIN_STD = 0.1


@dataclass(frozen=True)
class Subsystem:
    """x[k+1] = A x + B u[gates] + w, y[sensors] = C x + v, with noise independent of other subsystems.

    A blocked gate's column of B counts as zero. That covers gates that hold their head too: their
    constant flow lands in states that are marked as unknown whenever a detector starts.
    """

    name: str
    gates: Ints
    sensors: Ints
    A: Floats
    B: Floats
    C: Floats
    process_cov: Floats
    sensor_cov: Floats
    initial_mean: Floats
    initial_cov: Floats
    # (states, gates): what each gate's past has put into the initial state, if it is healthy.
    initial_signature: Floats
    # (states, gates): the state that a unit of each gate's input leaves, with the constant that balances it.
    settled: Floats
    # Added to the covariance when a detector starts: the level and the constant that `hold` leaves unknown.
    unknown_cov: Floats
    # Relative standard deviation of each healthy gate's gain.
    gain_std: float
    # Whether the first reading replaces the initial mean.
    starts_at_reading: bool

    @property
    def noise(self) -> Floats:
        """Over its sensors: the standard deviation that one sample and one reading add."""
        return np.sqrt(np.diag(self.sensor_cov + self.C @ self.process_cov @ self.C.T))


def shares(flow: Flow, sample_time_s: float) -> Floats:
    """How one sample's flow is spread over this and later samples. A fractional delay splits exactly."""
    if flow.response is not None:
        return np.array(flow.response) / sum(flow.response)
    whole, late = divmod(round(flow.delay_min * 60 / sample_time_s, 9), 1)
    return np.array([0.0] * int(whole) + ([1 - late, late] if late else [1.0]))


def pool_subsystem(site: Site, pool: Pool, sensor: int, gate_index: dict[str, int]) -> Subsystem:
    """A pool in observer form. The states are the level, level changes still on their way, and the offtake.

    dy[k] = sum_i waves[i] dy[k-1-i] + (1 - sum(waves)) (sum_g gain_g (shares_g * u_g)[k] - offtake) + w[k]
    """
    holds = site.detector.blocked == "hold"
    flows = pool.inflow + pool.outflow
    signs = [1.0] * len(pool.inflow) + [-1.0] * len(pool.outflow)
    gains = np.array([sign * flow.alpha for sign, flow in zip(signs, flows, strict=True)])
    gains *= site.sample_time_s / 60
    spreads = [shares(flow, site.sample_time_s) for flow in flows]
    lags = max(len(pool.waves), *(len(spread) - 1 for spread in spreads))
    has_offtake = holds or pool.offtake_step_m > 0
    states, settle = 1 + lags + has_offtake, 1 - sum(pool.waves)

    # This sample's level change enters the level itself and, through the waves, the later changes.
    change = np.zeros(states)
    change[: 1 + len(pool.waves)] = [1.0, *pool.waves]
    A, B = np.zeros((states, states)), np.zeros((states, len(flows)))
    A[0, 0] = 1.0
    if lags:
        A[:, 1] = change
        A[range(1, lags), range(2, lags + 1)] = 1.0
    for column, spread in enumerate(spreads):
        B[1 : len(spread), column] = spread[1:]
        B[:, column] = (B[:, column] + spread[0] * change) * gains[column] * settle
    process_cov = pool.process_std_m**2 * np.outer(change, change)
    noise = math.hypot(pool.sensor_std_m, pool.process_std_m)
    if has_offtake:
        A[:, -1] = -settle * change
        A[-1, -1] = 1.0
        walk = max(OFFTAKE_WALK_SHARE * pool.offtake_step_m, LEAST_WALK_SHARE_OF_NOISE * noise)
        process_cov[-1, -1] = walk**2

    # The state that a unit of each gate's flow settles to, with an offtake (if any) that balances it.
    gates = np.array([gate_index[flow.gate] for flow in flows], dtype=np.intp)
    nominal = np.array([site.gates[gate].nominal_head_m for gate in gates]) ** site.head_exponent
    settled = np.zeros((states, len(flows)))
    if has_offtake:
        settled[-1] = gains
    moving = slice(1, 1 + lags)
    settled[moving] = np.linalg.solve(np.eye(lags) - A[moving, moving], (A @ settled + B)[moving])

    mean = settled @ nominal
    mean[0] = pool.setpoint_m if pool.initial_level_m is None else pool.initial_level_m
    initial_cov, unknown_cov = np.zeros((states, states)), np.zeros((states, states))
    initial_cov[0, 0] = (pool.sensor_std_m if pool.initial_std_m is None else pool.initial_std_m) ** 2
    if has_offtake:
        initial_cov[-1, -1] = pool.offtake_step_m**2 + noise**2
    if pool.waves:
        # Nobody knows how the water was sloshing before the first reading.
        initial_cov[moving, moving] += (5 * noise) ** 2 * np.eye(lags)
    if holds:
        unknown_cov[0, 0] = unknown_cov[-1, -1] = (DIFFUSE_SPREAD * noise) ** 2
    default_gain_std = HOLD_GAIN_STD if holds else 0.0
    return Subsystem(
        name=pool.name,
        gates=gates,
        sensors=np.array([sensor], dtype=np.intp),
        A=A,
        B=B,
        C=np.eye(1, states),
        process_cov=process_cov,
        sensor_cov=np.array([[pool.sensor_std_m**2]]),
        initial_mean=mean,
        initial_cov=initial_cov,
        initial_signature=settled * nominal * holds,
        settled=settled,
        unknown_cov=unknown_cov,
        gain_std=default_gain_std if pool.gain_std is None else pool.gain_std,
        starts_at_reading=pool.initial_level_m is None,
    )


def general_subsystem(site: Site, system: System) -> Subsystem:
    """The general form. Under `hold`, each gate gains a state: an unknown constant added to its input."""
    A, B, C = np.array(system.A), np.array(system.B), np.array(system.C)
    states, gates = B.shape
    extra = gates if site.detector.blocked == "hold" else 0
    A, process_cov, initial_cov = (
        np.pad(matrix, (0, extra))
        for matrix in (A, np.array(system.process_cov), np.array(system.initial_cov))
    )
    settled, unknown_cov = np.zeros((states + extra, gates)), np.zeros_like(A)
    if extra:
        A[:, states:] = np.vstack([B, np.eye(gates)])
        settled[states:] = -np.eye(gates)
        # The input that moves the readings by one standard deviation of their noise.
        reach = sum(np.square(C @ np.linalg.matrix_power(A[:states, :states], k) @ B) for k in range(states))
        noise = np.trace(system.sensor_cov) / np.maximum(np.sum(reach, axis=0), 1e-12)
        process_cov[states:, states:] = np.diag(LEAST_WALK_SHARE_OF_NOISE**2 * noise)
        unknown_cov[states:, states:] = np.diag(DIFFUSE_SPREAD**2 * noise)
    return Subsystem(
        name=site.name,
        gates=np.arange(gates),
        sensors=np.arange(len(C)),
        A=A,
        B=np.pad(B, ((0, extra), (0, 0))),
        C=np.pad(C, ((0, 0), (0, extra))),
        process_cov=process_cov,
        sensor_cov=np.array(system.sensor_cov),
        initial_mean=np.pad(np.array(system.initial_mean), (0, extra)),
        initial_cov=initial_cov,
        initial_signature=settled * [gate.nominal_head_m for gate in site.gates],
        settled=settled,
        unknown_cov=unknown_cov,
        gain_std=0.0,
        starts_at_reading=False,
    )
