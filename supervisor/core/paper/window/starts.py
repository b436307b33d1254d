"""Where the search begins. At rest Jd has no gradient, so every start moves every gate."""

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.paper.window.goal import Goal
from supervisor.core.paper.window.subproblem import Region

# Starts are shrunk until nearly all their rows are within this multiple of the room they have.
REACH = 1.5


def _shapes(gates: int, window: int, count: int, rng: np.random.Generator) -> Floats:
    """(gates, window, count): pulses, waves, noise and bursts in turn, each gate with its own timing."""
    time = (np.arange(window)[:, None] + 0.5) / window
    centre, width, speed, phase, sign = rng.random((5, gates, 1, count))
    pulse = np.exp(-np.square((time - 1.2 * centre + 0.1) / (0.05 + 0.4 * width)))
    wave = np.cos(2 * np.pi * (speed**2 * window / 4 * time + phase))
    noise = rng.normal(size=pulse.shape)
    kinds = [np.copysign(pulse, sign - 0.5), wave, noise, pulse * wave]
    return np.asarray(np.choose(np.arange(count) % len(kinds), kinds) + 0.05 * noise)


def fresh_starts(region: Region, goal: Goal, count: int, rng: np.random.Generator) -> Floats:
    """Moves (size, count) within the head limits, each sized to use about the whole budget."""
    objectives, rest = region.objectives, goal.rest[:, None]
    lower, upper = region.gates.lower[:, None] - rest, region.gates.upper[:, None] - rest
    shapes = _shapes(objectives.gates, objectives.window, count, rng)
    # A gate that rests shut can only open.
    shut = (lower > -1e-6).reshape(objectives.gates, -1, 1).mean(axis=1, keepdims=True) > 0.5
    shapes = np.where(shut & (shapes.sum(axis=1, keepdims=True) < 0), -shapes, shapes)
    probes = shapes.reshape(-1, count) / np.sqrt(objectives.hessian.diagonal())[:, None]
    if goal.minimises_cost:
        used = objectives.information(probes)[0].max(axis=0) / 8
    else:
        used = np.sum(probes * (objectives.hessian @ probes), axis=0) / 2
    probes *= np.sqrt(goal.span / np.where(used > 0, used, goal.span))
    for _ in range(2):
        allowed = np.clip(probes, lower, upper)
        if goal.minimises_cost:
            used = goal.rest_bound - goal.log_bound_of(objectives.information(rest + allowed)[0])[0]
        else:
            used = np.sum(allowed * (objectives.hessian @ allowed / 2 + goal.rest_slope[:, None]), axis=0)
        probes /= np.sqrt(np.clip(used / goal.span, 0.04, 1e4))
    return _within_reach(region, goal, np.clip(probes, lower, upper))


def variations(
    region: Region, goal: Goal, parents: list[Floats], count: int, rng: np.random.Generator
) -> Floats:
    """Starts made by rearranging good plans, since local optima differ mostly in which gate moves when."""
    gates, window = region.objectives.gates, region.objectives.window
    probes = [(parent - goal.rest).reshape(gates, window) for parent in parents]
    children = np.empty((count, gates, window))
    for number, child in enumerate(children):
        child[:] = probes[min(rng.geometric(0.5), len(probes)) - 1]
        some = rng.random(gates) < 0.4
        some[rng.integers(gates)] = True
        first, last = np.sort(rng.choice(window + 1, 2, replace=False))
        match number % 6:
            case 0:
                child[some] = np.roll(child[some], rng.choice([-3, -2, -1, 1, 2, 3]), axis=1)
            case 1:
                child[some, first:] = np.roll(child[some, first:], last - first, axis=1)
            case 2:
                child[:, first:last] = child[:, first:last][:, ::-1]
            case 3:
                child[some, first:] = child[some].mean(axis=1, keepdims=True) - child[some, first:]
            case 4:
                shapes = _shapes(gates, window, 4, rng)[..., rng.integers(4)]
                child[some] = (shapes * np.abs(child).max(axis=1, keepdims=True))[some]
            case _:
                child += rng.normal(size=child.shape) * child.std(axis=1, keepdims=True)
        child += 0.03 * child.std() * rng.normal(size=child.shape)
    lower, upper = region.gates.lower - goal.rest, region.gates.upper - goal.rest
    return goal.rest[:, None] + np.clip(children.reshape(count, -1), lower, upper).T


def _within_reach(region: Region, goal: Goal, probes: Floats) -> Floats:
    """Shrink probes that break the limits several times over: those, not the budget, will size them."""
    rest = goal.rest[:, None]
    room = -np.vstack([region.levels.excess(rest), region.gates.steps.excess(rest)[0]])
    rows = np.isfinite(room[:, 0]) & (room[:, 0] > 1e-3)
    excess = np.vstack([region.levels.excess(rest + probes), region.gates.steps.excess(rest + probes)[0]])
    if not rows.any():
        return rest + probes
    times = 1 + np.sort(excess[rows] / room[rows], axis=0)[int(0.97 * rows.sum())]
    return np.asarray(rest + probes / np.clip(times / REACH, 1.0, 30.0))
