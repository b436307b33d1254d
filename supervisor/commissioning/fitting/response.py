"""One level's model from an ordinary record: how it stores, steps and settles, and how well that is known."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from supervisor.arrays import Flags, Floats
from supervisor.commissioning.fitting.data import PoolDrive, make_record
from supervisor.commissioning.fitting.holds import deadband_m
from supervisor.commissioning.fitting.regression import LATER_STEPS, FirstGuess, Regression, Shape
from supervisor.commissioning.fitting.search import MIX_BOUNDS, USUAL_MIX, Candidate
from supervisor.site.plant import level_polynomial

# The numbers of waves that are tried. More would learn the owner's own rhythm, such as a tide's.
ORDERS = 0, 1, 2, 4
# Chi-square that a wave, or settling, must save.
PARAMETER_COST = 6.0
# Bounds: of a reflection; the offtake's walk over the noise; the settling share; the log of the steps'
# spread, over 4; and the move error. A freer walk would stand in for the water's own slow answer.
REFLECTIONS, WALKS = (-0.95, 0.95), (0.05, 0.25)
SETTLING_SHARES, STEP_SPREADS, MOVE_ERRORS = (0.0, 0.5), (-0.6, 1.0), (0.05, 0.6)
# A level must store something, or no area would describe it.
LEAST_STORAGE = 0.02
# A jump of the offtake is its change over so many samples, and the largest is this quantile of those.
JUMP_SAMPLES, JUMP_QUANTILE = 6, 0.995


@dataclass(frozen=True)
class Response:
    shape: Shape
    # Over gates, as shares of the first guess: the storage, and the level's first rise; each with its error.
    storage: Floats
    storage_errors: Floats
    rises: Floats
    rise_errors: Floats
    steps_m: list[Floats]
    sensor_std_m: float
    process_std_m: float
    # As rises of the level in one sample.
    offtake_walk_m: float
    offtake_jump_m: float


def fit_response(
    levels_m: Floats,
    present: Flags,
    drive: PoolDrive,
    echoes: Floats,
    guess: FirstGuess,
    like: Shape | None = None,
) -> Response:
    """With a shape that it is `like`, there is no search for one."""
    spans = tuple(range(len(shares) + LATER_STEPS + 1) for shares in guess.shares)
    fit = Regression(make_record(levels_m, drive, spans, present), guess, echoes, deadband_m(levels_m))
    shape = like or _search(fit, Shape(Candidate(np.zeros(1), USUAL_MIX, spans), 0.0, 3.0, MOVE_ERRORS[0]))
    fit.reweigh(shape)
    shape = _polish(fit, shape, settles=shape.settling_share > 0)[0]

    values, cov, _ = fit.solve(shape)
    weights = np.array([fit.rise(shape, gate) for gate in range(fit.gates)])
    rises, rise_errors = weights @ values, np.sqrt(np.einsum("gi,ij,gj->g", weights, cov, weights))
    if values[: fit.gates].min() < LEAST_STORAGE:
        fit.hold_storage(np.maximum(values[: fit.gates], LEAST_STORAGE))
        values = fit.solve(shape).values
    unit, (sensor, process, walk) = fit.data.level_unit_m, shape.candidate.noise
    per_sample_m, offtakes = unit / (1 - shape.candidate.waves.sum()), fit.offtakes[JUMP_SAMPLES:]
    jumps = np.abs(offtakes[JUMP_SAMPLES:] - offtakes[:-JUMP_SAMPLES])
    return Response(
        shape=shape,
        storage=values[: fit.gates],
        storage_errors=np.sqrt(cov.diagonal()[: fit.gates]),
        rises=rises,
        rise_errors=rise_errors,
        steps_m=[own * abs(gain) for own, gain in zip(fit.steps(values), guess.gains, strict=True)],
        sensor_std_m=sensor * unit,
        process_std_m=process * unit,
        offtake_walk_m=walk * per_sample_m,
        offtake_jump_m=float(np.quantile(jumps, JUMP_QUANTILE)) * per_sample_m,
    )


def _search(fit: Regression, shape: Shape) -> Shape:
    """The number of waves, and whether the level settles by itself."""
    for _ in range(2):
        shape = _polish(fit, shape, settles=False)[0]
        fit.reweigh(shape)
    best = shape, math.inf
    for order in ORDERS:
        reflections = np.append(shape.candidate.reflections, np.zeros(order))[:order]
        start = replace(shape, candidate=replace(shape.candidate, reflections=reflections))
        shape, score = _polish(fit, start, settles=False)
        best = min(best, (shape, score), key=lambda each: each[1])
    return min(best, _polish(fit, best[0], settles=True), key=lambda each: each[1])[0]


def _polish(fit: Regression, shape: Shape, *, settles: bool) -> tuple[Shape, float]:
    """The best shape near this one, and its penalised score. One that is unstable is no better."""
    candidate, samples = shape.candidate, fit.data.levels.size
    order = candidate.reflections.size

    def at(point: Floats) -> Shape:
        own = replace(candidate, reflections=point[:order], mix=point[order:-3])
        return Shape(own, float(point[-3]), math.exp(4 * point[-2]), float(point[-1]))

    settling = SETTLING_SHARES if settles else (0.0, 0.0)
    bounds = np.array([REFLECTIONS] * order + [*MIX_BOUNDS[:2], WALKS, settling, STEP_SPREADS, MOVE_ERRORS])
    rest = shape.settling_share, math.log(shape.step_spread) / 4, shape.move_error
    # The optimiser's first step has length 1, and in these units that is a modest one.
    scale = math.sqrt(samples) / 2
    best = minimize(
        lambda point: fit.solve(at(point / scale)).score,
        np.clip(np.concatenate([candidate.reflections, candidate.mix, rest]), *bounds.T) * scale,
        method="L-BFGS-B",
        bounds=bounds * scale,
        options={"eps": 1e-4, "ftol": 2e-2 / samples, "gtol": 0.1, "maxiter": 40},
    )
    found = at(best.x / scale)
    roots = np.roots(level_polynomial(found.candidate.waves, found.settling_share))
    if found.settling_share and np.abs(roots).max() >= 1:
        return shape, math.inf
    return found, float(best.fun) + PARAMETER_COST * (order + settles)
