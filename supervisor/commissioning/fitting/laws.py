"""The gate laws' coefficients, from the water balance of all the pools together."""

from collections.abc import Sequence

import numpy as np
from scipy.ndimage import uniform_filter1d
from scipy.optimize import lsq_linear

from supervisor.arrays import Floats
from supervisor.commissioning.fitting.problem import PoolProblem
from supervisor.commissioning.fitting.signals import Gauging, PoolSignals, Signals
from supervisor.site import Gate, Site
from supervisor.site.gate import LARGEST_COEFFICIENT
from supervisor.site.gate_law import GateLaws, coefficient

KEYS = ("discharge_coefficient", "tailwater_rise", "tailwater_share")
# How far the site's own may be off: as a share of the coefficient; of the usual drop at the largest flow
# seen; and as it is.
SPREADS = 0.15, 0.4, 0.3
LIMITS = np.array([[0.05, LARGEST_COEFFICIENT], [0.0, np.inf], [0.0, 1.0]])
ROUNDS = 3
# No drawing is so wrong that a coefficient is off by more than this factor.
LARGEST_CHANGE = 2.5
# As shares of a pool's nominal flow: how near to it counts as at it, and how well its balance is known there.
NEAR_NOMINAL = 0.25
NOMINAL_SPREAD = 0.02
OUTLIER_SIGMAS = 3.0
# In spreads.
NUDGE = 0.01
LARGEST_STEP = 1.5
LEAST_TAILWATER_READINGS = 30


def has_a_coefficient(site: Site) -> list[bool]:
    """Over gates. Where `alpha` is given, that is fitted instead."""
    tied = {flow.gate for pool in site.pools for _, flow in pool.signed_flows if flow.alpha is None}
    return [gate.name in tied and gate.width_m is not None for gate in site.gates]


def is_credible(old: Gate, new: Gate) -> bool:
    """A coefficient that is further off has taken up something that the pools' models lack."""
    return 1 / LARGEST_CHANGE <= coefficient(new) / coefficient(old) <= LARGEST_CHANGE


def fit_laws(
    usual: Site, site: Site, gauging: Gauging, problems: Sequence[PoolProblem], rows: int
) -> tuple[Site, Floats]:
    """Gauss-Newton steps from `site`, on the first `rows`. Returns each discharge coefficient's error too."""
    index, prior = {gate.name: place for place, gate in enumerate(site.gates)}, _values(usual)
    spreads, errors = _spreads(usual, gauging), np.zeros(len(index))
    for done in range(ROUNDS):
        values, signals = _values(site), Signals(site, gauging)
        nudged = [
            _with_values(site, values + NUDGE * spreads * (np.arange(3) == key)[:, None]) for key in range(3)
        ]
        inputs = [gauging.inputs(each) for each in nudged]
        information, pull = (
            np.eye(values.size),
            ((prior - values) / np.where(spreads > 0, spreads, 1.0)).ravel(),
        )
        for problem in problems:
            moved = [
                (each, signals.of(problem.pool, own)[:rows]) for each, own in zip(nudged, inputs, strict=True)
            ]
            # A gain that falls as the flow rises would hide a wrong coefficient, so it is held at first.
            found = problem.balance(site, signals.of(problem.pool)[:rows], moved, high_gain_is_free=done > 0)
            own = np.add.outer(len(index) * np.arange(3), [index[name] for name in problem.gates]).ravel()
            information[np.ix_(own, own)] += found.information / NUDGE**2
            pull[own] += found.pull / NUDGE
            if steady := _nominal_balance(
                usual, problem, signals, [(site, signals.of(problem.pool)[:rows]), *moved]
            ):
                slopes, residual = steady
                information[np.ix_(own, own)] += np.outer(slopes, slopes)
                pull[own] -= slopes * residual
        site = _with_values(site, _stepped(values, spreads, information, pull), digits=4)
        errors = SPREADS[0] * np.sqrt(np.linalg.inv(information).diagonal()[: len(index)])
    return site, errors


def _stepped(values: Floats, spreads: Floats, information: Floats, pull: Floats) -> Floats:
    """The best step within the limits. A gate's keys trade against each other, so none is clipped alone."""
    scale = np.where(spreads > 0, spreads, 1.0)
    low, high = (
        np.clip((limit[:, None] - values) / scale, -LARGEST_STEP, LARGEST_STEP).ravel() for limit in LIMITS.T
    )
    root = np.linalg.cholesky(information)
    step: Floats = lsq_linear(root.T, np.linalg.solve(root, pull), (low, high), "bvls").x
    return np.clip(values + step.reshape(values.shape) * spreads, LIMITS[:, :1], LIMITS[:, 1:])


def _nominal_balance(
    usual: Site, problem: PoolProblem, signals: Signals, variants: list[tuple[Site, PoolSignals]]
) -> tuple[Floats, float] | None:
    """Near its nominal flow, a pool loses about what the site's nominal flows leave over.

    Returns the slopes in the coefficients and the residual, in standard deviations. A large one counts for
    less, since a nominal flow may be a poor guess.
    """
    pool, own = problem.pool, variants[0][1]
    row = [each.name for each in usual.pools].index(pool.name)
    means = uniform_filter1d(signals.relative[: len(own.inputs), :, row], usual.window, axis=0)
    rows = (np.abs(means - 1) < NEAR_NOMINAL).all(axis=1) & np.isfinite(own.inputs).all(axis=1)
    if rows.sum() < usual.window or any(flow.alpha for flow in problem.flows):
        return None
    now, *nudged = (problem.spare_m(site, each, rows) for site, each in variants)
    nominal = dict(zip((gate.name for gate in usual.gates), GateLaws(usual).nominal_inputs, strict=True))
    expected = problem.usual_gains(usual) * [nominal[flow.gate] for flow in problem.flows]
    spread = np.hypot(pool.offtake_step_m / 2, NOMINAL_SPREAD * np.abs(expected).max()) + 1e-9
    residual = (now.sum() - expected.sum()) / spread
    weight = 1 / np.hypot(1.0, residual / OUTLIER_SIGMAS)
    return weight * (np.array(nudged) - now)[:, problem.free].ravel() / NUDGE / spread, weight * residual


def fit_tailwaters(site: Site, gauging: Gauging) -> Site:
    """Where a sensor gives it: the line that stands in for that sensor, and foretells what a move does."""
    laws, inputs, gates = GateLaws(site), gauging.inputs(site), list(site.gates)
    for at in laws.gauged.tolist():
        gate, behind = gates[at], laws.downstream[at]
        rises = (gauging.levels[:, behind] - site.pools[behind].setpoint_m) * (behind >= 0)
        squares = (inputs[:, at] ** 2 - laws.nominal_inputs[at] ** 2) * _raises_tailwater(gate)
        table = np.column_stack([np.ones(rises.size), squares, rises, gauging.tailwaters[:, at]])
        table = table[np.isfinite(table).all(axis=1)]
        if len(table) < LEAST_TAILWATER_READINGS or gate.tailwater_m is None:
            continue
        level, rise, share = lsq_linear(
            table[:, :3], table[:, 3], ([-np.inf, 0, 0], [np.inf, np.inf, 1]), "bvls"
        ).x
        if level < laws.headwater[at]:
            keys = {"tailwater_m": round(level, 3), "tailwater_rise": float(f"{rise:.4g}")}
            keys |= {"tailwater_share": round(share, 2)} if behind >= 0 else {}
            gates[at] = gate.model_copy(update={key: float(value) for key, value in keys.items()})
    return site.model_copy(update={"gates": gates})


def _raises_tailwater(gate: Gate) -> bool:
    """Whether its law lets its own flow raise the water behind it."""
    return "tailwater_rise" in gate.structure.keys


def _values(site: Site) -> Floats:
    return np.array([[coefficient(gate), gate.tailwater_rise, gate.tailwater_share] for gate in site.gates]).T


def _spreads(site: Site, gauging: Gauging) -> Floats:
    """(keys, gates); 0 for those that are not fitted."""
    laws, fitted = GateLaws(site), np.array(has_a_coefficient(site))
    unread = np.isnan(gauging.tailwaters).all(axis=0)
    drowned = fitted & unread & np.array([gate.tailwater_m is not None for gate in site.gates])
    raises = np.array([_raises_tailwater(gate) for gate in site.gates])
    largest = np.nan_to_num(gauging.inputs(site)).max(axis=0) + 1e-6
    scales = [
        fitted * _values(site)[0],
        np.where(drowned & raises, laws.usual.drop / largest**2, 0.0),
        drowned & (laws.downstream >= 0),
    ]
    return np.array([spread * scale for spread, scale in zip(SPREADS, scales, strict=True)])


def _with_values(site: Site, values: Floats, digits: int = 15) -> Site:
    def changed(gate: Gate, new: Floats, old: Floats) -> Gate:
        keys = {
            key: float(f"{a:.{digits}g}")
            for key, a, b in zip(KEYS, new, old, strict=True)
            if abs(a - b) > 1e-12
        }
        return gate.model_copy(update=keys)

    return site.model_copy(
        update={"gates": [changed(*each) for each in zip(site.gates, values.T, _values(site).T, strict=True)]}
    )
