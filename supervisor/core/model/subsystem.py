"""A small linear system driven by a few gates, and how a pool or the general form becomes one."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from supervisor.arrays import Floats, Ints
from supervisor.core import tuning
from supervisor.site import Pool, Site, System
from supervisor.site.gate_law import alpha

# The tracker and the fit take an offtake for a random walk, with this share of its largest jump as the step.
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
    # What 1 m³/s of ordered offtake adds to the state.
    by_offtake: Floats
    # Over the gates and then that offtake: what a unit change adds at the high flow; and 0 in, or 1 out.
    by_change: Floats
    sides: Ints
    C: Floats
    process_cov: Floats
    # The same while no offtake jumps.
    calm_cov: Floats
    sensor_cov: Floats
    initial_mean: Floats
    initial_cov: Floats
    # (states, gates): what each gate's past has put into the initial state, if it is healthy.
    initial_signature: Floats
    # (states, gates): the state that a unit of each gate's input leaves, with the constant that balances it.
    settled: Floats
    settled_offtake: Floats
    # The directions in which a pool's state moves with one rise of its level, and with its unknown offtake.
    level_step: Floats
    offtake: Floats
    # Added to the covariance when a detector starts: the level and the constant that `hold` leaves unknown.
    unknown_cov: Floats
    offtake_step: float
    # Over gates: a pool's steady rise in one sample, for a unit of each input.
    gains: Floats
    # The same for the largest rise in one sample, where the level steps; and the share by which that is off.
    first_gains: Floats
    move_error: float
    # (2, lags, gates): the steady rise spread over the samples, with no waves; and what the high flow adds.
    taps: Floats
    # Relative standard deviation of each healthy gate's gain.
    gain_std: float
    # Whether the first reading replaces the initial mean.
    starts_at_reading: bool

    @property
    def noise(self) -> Floats:
        """Over its sensors: the standard deviation that one sample and one reading add."""
        return np.sqrt(np.diag(self.sensor_cov + self.C @ self.process_cov @ self.C.T))

    @cached_property
    def peaks(self) -> Floats:
        """(sensors, gates): the largest effect of a unit input that lasts one sample."""
        pulses = np.array([self.C @ np.linalg.matrix_power(self.A, k) @ self.B for k in range(len(self.A))])
        return np.asarray(np.take_along_axis(pulses, np.abs(pulses).argmax(axis=0)[None], axis=0)[0])


def pool_subsystem(
    site: Site, pool: Pool, sensor: int, gate_index: dict[str, int], nominal_inputs: Floats
) -> Subsystem:
    """A pool in observer form. The states are the level, level changes still on their way, and the offtake.

    dy[k] = sum_i waves[i] dy[k-1-i] + (1 - sum(waves)) (sum_g gain_g (shares_g * u_g)[k] - offtake[k-1])
            + sum_g (steps_g * du_g)[k] + w[k]
    offtake[k] = offtake[k-1] + settling_share dy[k]

    With a high flow, one more state before the offtake holds what the change of gain adds to the balance.
    """
    holds, period = site.detector.blocked == "hold", site.sample_time_s
    gates = np.array([gate_index[flow.gate] for _, flow in pool.signed_flows], dtype=np.intp)
    # The ordered offtake is one more flow, and comes last.
    flows = [*pool.inflow, *pool.outflow, pool.offtake]
    rates = [sign * alpha(pool, flow, site.gates[gate_index[flow.gate]]) for sign, flow in pool.signed_flows]
    gains = np.append(np.array(rates) * (period / 60), -period / (pool.area_m2 or np.inf))
    spreads, high_spreads = (
        [flow.shares(period, high_flow=high) for flow in flows] for high in (False, True)
    )
    steps = [sign * np.array(flow.step_taps) for sign, flow in pool.signed_flows]
    lags = max(
        len(pool.waves),
        *(len(taps) - 1 for taps in spreads + high_spreads),
        *(taps.size - 1 for taps in steps),
    )
    scheduled = pool.high_flow_ratio is not None
    has_offtake = holds or scheduled or bool(pool.offtake_step_m or pool.area_m2 or pool.settling_min)
    states, settle = 1 + lags + scheduled + has_offtake, 1 - sum(pool.waves)

    # This sample's level change enters the level itself, the later changes, and the offtake.
    change = np.zeros(states)
    change[: 1 + len(pool.waves)] = [1.0, *pool.waves]
    change[-1] += pool.settling_share(period)
    A, moving = np.zeros((states, states)), slice(1, 1 + lags)
    A[0, 0] = 1.0
    if lags:
        A[:, 1] = change
        A[range(1, lags), range(2, lags + 1)] = 1.0
    for constant in range(1 + lags, states):
        A[:, constant] = -settle * change
        A[constant, constant] += 1.0
    process_cov = pool.process_std_m**2 * np.outer(change, change)
    noise = math.hypot(pool.sensor_std_m, pool.process_std_m)
    calm_cov = process_cov.copy()
    if has_offtake:
        least_walk = LEAST_WALK_SHARE_OF_NOISE * noise
        calm_cov[-1, -1] += least_walk**2
        process_cov[-1, -1] += max(OFFTAKE_WALK_SHARE * pool.offtake_step_m, least_walk) ** 2

    def drive(spreads: list[list[float]], gains: Floats) -> Floats:
        B = np.zeros((states, len(flows)))
        for column, spread in enumerate(spreads):
            B[1 : len(spread), column] = spread[1:]
            B[:, column] = (B[:, column] + spread[0] * change) * gains[column] * settle
        for column, taps in enumerate(steps):
            B[1 : len(taps), column] += taps[1:]
            B[:, column] += taps[0] * change
        return B

    def settling(B: Floats, gains: Floats, balance: int | None) -> Floats:
        """The state that a unit of each flow settles to, with the state (if any) that balances it."""
        state = np.zeros_like(B)
        if balance is not None:
            state[balance] = gains
        state[moving] = np.linalg.solve(np.eye(lags) - A[moving, moving], (A @ state + B)[moving])
        return state

    B, by_change = drive(spreads, gains), np.zeros((states, len(flows)))
    settled, settled_offtake = np.hsplit(settling(B, gains, -1 if has_offtake else None), [-1])
    if scheduled:
        added = drive(high_spreads, pool.high_flow_gain * gains) - B
        by_change = added - settling(added, (pool.high_flow_gain - 1) * gains, -2)
    nominal = nominal_inputs[gates]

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
        B=B[:, :-1],
        by_offtake=B[:, -1],
        by_change=by_change,
        sides=np.array([int(sign < 0) for sign, _ in pool.signed_flows] + [1]),
        C=np.eye(1, states),
        process_cov=process_cov,
        calm_cov=calm_cov,
        sensor_cov=np.array([[pool.sensor_std_m**2]]),
        initial_mean=mean,
        initial_cov=initial_cov,
        initial_signature=settled * nominal * holds,
        settled=settled,
        settled_offtake=settled_offtake[:, 0],
        level_step=change,
        offtake=np.eye(states)[-1] * has_offtake,
        unknown_cov=unknown_cov,
        offtake_step=pool.offtake_step_m,
        gains=gains[:-1],
        first_gains=gains[:-1] + [sign * max([0.0, *flow.step_m]) for sign, flow in pool.signed_flows],
        move_error=tuning.MOVE_ERROR if pool.move_error is None else pool.move_error,
        taps=_taps(spreads[:-1], high_spreads[:-1], gains[:-1], pool.high_flow_gain),
        gain_std=default_gain_std if pool.gain_std is None else pool.gain_std,
        starts_at_reading=pool.initial_level_m is None,
    )


def _taps(
    spreads: list[list[float]], high_spreads: list[list[float]], gains: Floats, high_gain: float
) -> Floats:
    shares = np.zeros((2, max(map(len, spreads + high_spreads), default=1), gains.size))
    for table, own in zip(shares, (spreads, high_spreads), strict=True):
        for column, spread in enumerate(own):
            table[: len(spread), column] = spread
    usual, high = shares * gains
    return np.array([usual, high * high_gain - usual])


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
    nothing = np.zeros(len(A))
    return Subsystem(
        name=site.name,
        gates=np.arange(gates),
        sensors=np.arange(len(C)),
        A=A,
        B=np.pad(B, ((0, extra), (0, 0))),
        by_offtake=nothing,
        by_change=np.zeros((len(A), gates + 1)),
        sides=np.zeros(gates + 1, dtype=np.intp),
        C=np.pad(C, ((0, 0), (0, extra))),
        process_cov=process_cov,
        calm_cov=process_cov,
        sensor_cov=np.array(system.sensor_cov),
        initial_mean=np.pad(np.array(system.initial_mean), (0, extra)),
        initial_cov=initial_cov,
        initial_signature=settled * [gate.nominal_head_m for gate in site.gates],
        settled=settled,
        settled_offtake=nothing,
        level_step=nothing,
        offtake=nothing,
        unknown_cov=unknown_cov,
        offtake_step=0.0,
        gains=np.zeros(gates),
        first_gains=np.zeros(gates),
        move_error=tuning.MOVE_ERROR,
        taps=np.zeros((2, 1, gates)),
        gain_std=0.0,
        starts_at_reading=False,
    )
