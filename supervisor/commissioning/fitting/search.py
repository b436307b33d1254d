"""Choosing a pool's waves, lags and noise by penalised likelihood."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from supervisor.arrays import Floats
from supervisor.commissioning.fitting.data import PoolData
from supervisor.commissioning.fitting.likelihood import Smoother

MOST_WAVES = 8
# A wave takes two or three coefficients before it pays, so the search goes this far past its best order.
PATIENCE = 3
# Chi-square that a parameter must save. Below BIC's, since a wave left out costs false alarms.
PARAMETER_COST = 3.5
# Among lags that fit equally well, as under a periodic probe, the site's own delay wins.
LAG_COST = 0.5
# A wave that takes very long to settle can mimic the offtake, and would leave the gains ill defined.
# Over a range of flows it would do the same to the pool's storage, by which orders are routed.
SLOW_COSTS = 6.0, 50.0
LARGEST_REFLECTION = 0.985
# See `Candidate.mix`. Shares, unlike logarithms, keep a slope at their bounds, so a search can leave them.
MIX_BOUNDS = [(-6.0, 1.5), (0.02, 0.98), (0.01, 3.0)]
USUAL_MIX = np.array([-1.0, 0.5, 0.1])
RIDGE = 1e-9


@dataclass(frozen=True)
class Candidate:
    # The waves as reflection coefficients: they die out whenever each lies within (-1, 1).
    reflections: Floats
    # The noise: the logarithm of its size, the process's share of its variance, and the walk's size over it.
    mix: Floats
    # For each gate, the lags at which it acts.
    spans: tuple[range, ...]

    @property
    def waves(self) -> Floats:
        waves = np.empty(0)
        for reflection in self.reflections:
            waves = np.append(waves - reflection * waves[::-1], reflection)
        return waves

    @property
    def noise(self) -> Floats:
        """Standard deviations: sensor, process, walk."""
        log_size, process_share, walk = self.mix
        return np.array([math.sqrt(1 - process_share), math.sqrt(process_share), walk]) * math.exp(log_size)

    def parameters(self, data: PoolData) -> int:
        return self.reflections.size + data.sets * sum(map(len, self.spans))

    def smoother(self, data: PoolData) -> Smoother:
        return Smoother(self.waves, data.variances(*self.noise))


def regularised(gram: Floats) -> Floats:
    """Positive definite even where a gate never moved, or two moved as one."""
    return gram + np.diag(RIDGE * (np.diag(gram) + 1.0))


def solve_taps(smoother: Smoother, data: PoolData, columns: Floats) -> tuple[Floats, float]:
    """The best weights of `columns` as the drive, and the chi-square that they leave."""
    gram = smoother.gram(np.column_stack([columns, smoother.demand(data.levels, data.given)]))
    taps = np.linalg.solve(regularised(gram[:-1, :-1]), gram[:-1, -1]).astype(float)
    return taps, float(gram[-1, -1] - taps @ gram[:-1, -1])


def score(candidate: Candidate, data: PoolData, columns: Floats | None = None) -> float:
    """Minus twice the log-likelihood, plus the cost of the parameters."""
    smoother = candidate.smoother(data)
    chi_square = solve_taps(smoother, data, data.columns(candidate.spans) if columns is None else columns)[1]
    slowness = math.log1p(1 / float(np.prod(1 - candidate.reflections)))
    return (
        chi_square
        + smoother.log_determinant
        + PARAMETER_COST * candidate.parameters(data)
        + SLOW_COSTS[data.sets - 1] * slowness
    )


def polish(candidate: Candidate, data: PoolData) -> Candidate:
    """The best waves and noise near the candidate's, for its order and lags."""
    columns, order = data.columns(candidate.spans), candidate.reflections.size

    def at(point: Floats) -> Candidate:
        return replace(candidate, reflections=point[:order], mix=point[order:])

    # The optimiser's first step has length 1, and in these units that is a modest one.
    scale = math.sqrt(data.levels.size) / 2
    bounds = np.array([(-LARGEST_REFLECTION, LARGEST_REFLECTION)] * order + MIX_BOUNDS)
    start = np.append(candidate.reflections, candidate.mix)
    best = minimize(
        lambda point: score(at(point / scale), data, columns),
        start * scale,
        method="L-BFGS-B",
        bounds=bounds * scale,
        options={"eps": 1e-4, "ftol": 5e-3 / data.levels.size, "gtol": 0.05, "maxiter": 60},
    )
    return at(best.x / scale)


def choose_spans(candidate: Candidate, data: PoolData) -> Candidate:
    """The best run of lags for each gate in turn, with the waves and noise held."""
    smoother, lags, spans = candidate.smoother(data), data.lags, list(candidate.spans)
    everything = data.columns((range(lags),) * len(spans))
    gram = regularised(smoother.gram(np.column_stack([everything, smoother.demand(data.levels, data.given)])))
    # (gates, lags, sets): where each tap is among the columns.
    taps = np.arange(everything.shape[1]).reshape(data.sets, len(spans), lags).transpose(1, 2, 0)
    for gate in 2 * list(range(len(spans))):
        others = [tap for g, span in enumerate(spans) if g != gate for tap in taps[g, span].ravel()]
        options = []
        for first in range(lags):
            kept = [*others, *taps[gate, first:].ravel(), -1]
            # The last row of a Cholesky factor holds what each column in turn saves.
            savings = np.square(np.linalg.cholesky(gram[np.ix_(kept, kept)])[-1, :-1])
            costs = np.cumsum(PARAMETER_COST - savings[len(others) :])[data.sets - 1 :: data.sets]
            cost = costs.min() + LAG_COST * abs(first - data.usual_spans[gate].start)
            options.append((cost, first, first + 1 + int(costs.argmin())))
        spans[gate] = range(*min(options)[1:])
    return replace(candidate, spans=tuple(spans))


def refine(candidate: Candidate, data: PoolData) -> Candidate:
    candidate = polish(candidate, data)
    for _ in range(3):
        moved = choose_spans(candidate, data)
        if moved.spans == candidate.spans:
            break
        candidate = polish(moved, data)
    return candidate


def first_guess(data: PoolData) -> Candidate:
    """With a few waves, so that they do not pass for noise while outliers are sought."""
    plain = refine(Candidate(np.empty(0), USUAL_MIX, data.usual_spans), data)
    return min(plain, refine(_regressed(data, PATIENCE, plain), data), key=lambda c: score(c, data))


def choose_order(guess: Candidate, data: PoolData) -> Candidate:
    """The best of the candidates with no waves and with more and more."""
    best = previous = refine(replace(guess, reflections=np.empty(0)), data)
    for order in range(1, MOST_WAVES + 1):
        if order > best.reflections.size + PATIENCE:
            break
        starts = (
            replace(previous, reflections=np.append(previous.reflections, 0.0)),
            _regressed(data, order, guess),
        )
        found = [choose_spans(polish(start, data), data) for start in starts]
        previous = polish(min(found, key=lambda c: score(c, data)), data)
        best = min(best, previous, key=lambda c: score(c, data))
    return min(best, refine(guess, data), key=lambda c: score(c, data))


def _regressed(data: PoolData, order: int, like: Candidate) -> Candidate:
    """A start from ordinary least squares. Sensor noise biases it, but it finds the right valley."""
    # Lags that stand in for a missing wave hide it, so there are only those that the order needs.
    spans = tuple(range(span.start, min(span.start + order + 2, data.lags)) for span in like.spans)
    rises = np.diff(data.levels, prepend=0.0)
    columns = np.column_stack([data.past(rises, order), data.columns(spans), np.ones(rises.size)])
    sound = data.present & (data.doubt == 0)
    waves = np.linalg.lstsq(columns[sound], rises[sound])[0][:order]
    reflections = np.empty(order)
    for last in reversed(range(order)):
        reflections[last] = reflection = np.clip(waves[last], -0.95, 0.95)
        waves = (waves[:last] + reflection * waves[:last][::-1]) / (1 - reflection**2)
    return Candidate(reflections, np.append(like.mix[0], USUAL_MIX[1:]), spans)
