"""Many starts at once."""

import numpy as np

from supervisor.arrays import Floats
from supervisor.planning.window.goal import Candidate, Goal
from supervisor.planning.window.subproblem import Region

T = dict(t=0.7, rho=0.5, kp=0.7, ki=0.15, c=1.0, beta=0.3, rho_eq=20.0, rho_level=0.5, rho_step=0.3, opt=1.0)


def shapes(gates: int, window: int, count: int, seed: int) -> Floats:
    rng = np.random.default_rng(seed)
    time = (np.arange(window)[:, None] + 0.5) / window
    draw = lambda: rng.random((gates, 1, count))
    bump = np.exp(-np.square((time - (1.2 * draw() - 0.1)) / (0.05 + 0.4 * draw())))
    wave = np.cos(2 * np.pi * (draw() ** 2 * window / 4 * time + draw()))
    noise = rng.normal(size=(gates, window, count))
    kind = np.arange(count) % 4
    signs = np.where(draw() < 0.7, 1.0, -1.0)
    mixed = np.choose(kind, [bump * signs, wave, noise, bump * wave]) + 0.05 * noise
    return mixed.reshape(gates * window, count)


class Screen:
    def __init__(self, region: Region, goal: Goal, rest: Floats, count: int, seed: int) -> None:
        self._region, self._goal, self._rest = region, goal, rest[:, None]
        o = self._objectives = region.objectives
        self._rest_cost = o.control_cost(rest)
        self._rest_slope = (o.hessian @ rest + o.slope)[:, None]
        self._sharpness = 1.0
        self._rest_bound = float(o.terms.log_bounds(o.information(self._rest)[0])[0].max())
        if goal.minimises_cost:
            self._sharpness = max(1.0, 8 / (self._rest_bound - goal.log_bound))
        self._compliance = o.gate_compliance()
        self._keys = np.empty(0, np.intp)
        self._moves = self._starts(shapes(o.gates, o.window, count, seed))
        self._previous = self._moves
        self._smoothed = o.information(self._moves)[0]
        self._log_weight = np.zeros(count)
        self._duals = np.zeros((region.step_rows.stop + region.gates.totals.size, count))
        self._solve = None

    def _bound(self, information):
        terms = self._objectives.terms
        logs, shares = terms.log_bounds(information)
        if terms.count == 1:
            return logs[0], shares
        total = np.logaddexp.reduce(self._sharpness * logs)
        shares *= np.exp(self._sharpness * logs - total)[terms.owner]
        return (total - np.log(terms.count) * self._goal.minimises_cost) / self._sharpness, shares

    def _starts(self, probes):
        o, gates, goal = self._objectives, self._region.gates, self._goal
        lower, upper = gates.lower[:, None] - self._rest, gates.upper[:, None] - self._rest
        # A gate that rests on a limit can only move away from it.
        probes = np.where(lower > -1e-9, np.abs(probes), np.where(upper < 1e-9, -np.abs(probes), probes)) if 0 else probes
        by_gate = probes.reshape(o.gates, o.window, -1)
        shut = (lower > -1e-9).reshape(o.gates, o.window, 1).all(axis=1, keepdims=True)
        by_gate = np.where(shut & (by_gate.sum(axis=1, keepdims=True) < 0), -by_gate, by_gate)
        probes = by_gate.reshape(probes.shape) / np.sqrt(o.hessian.diagonal())[:, None]
        size = np.sqrt((self._rest_cost + 1e-9) / np.einsum("ib,ib->b", probes, o.hessian @ probes))
        for _ in range(3):
            probe = np.clip(probes * size, lower, upper)
            if goal.minimises_cost:
                got = self._rest_bound - self._bound(o.information(self._rest + probe)[0])[0]
                wanted = self._rest_bound - goal.log_bound
            else:
                got = np.einsum("ib,ib->b", probe, o.hessian @ probe / 2 + self._rest_slope)
                wanted = goal.cost - self._rest_cost
            size = size * np.sqrt(wanted / np.clip(got, wanted / 25, wanted * 1e4))
        return self._rest + np.clip(probes * size, lower, upper)

    def _factorise(self):
        region, o = self._region, self._objectives
        keys = np.union1d(self._keys, region.levels.broken(self._moves, 0.0))
        if self._solve is not None and keys.size == self._keys.size:
            return
        fixed = len(self._duals) - self._keys.size
        duals = np.zeros((fixed + keys.size, self._duals.shape[1]))
        duals[:fixed] = self._duals[:fixed]
        duals[fixed + np.searchsorted(keys, self._keys)] = self._duals[fixed:]
        self._keys, self._duals = keys, duals
        rows, lower, upper = region.linearise(np.zeros(o.size), keys)
        steps = region.step_rows
        self._rows = rows[steps.stop:]
        self._lower, self._upper = lower[:, None], upper[:, None]
        self._upper[steps] = 0.0
        st = region.gates.steps
        rows = o.algebra.stack([rows[:steps.start], st.rows(np.full(st.count, 0.8)), self._rows])
        give = ((rows @ self._compliance) * rows).sum(axis=1)
        rho = np.full(give.size, T["rho"])
        rho[steps] = T["rho_step"]
        rho[fixed:] = T["rho_level"] / max(1.0, keys.size / o.size * 3)
        rho[lower == upper] = T["rho_eq"]
        rho[steps] = T["rho_step"]
        self._rho = (rho / np.where(give > 0, give, np.inf))[:, None]
        self._solve = o.algebra.inverse(o.hessian + rows.T @ (rows * self._rho))
        self._metric_rows = rows

    def advance(self, iterations: int) -> None:
        self._factorise()
        o, goal, steps, stepping = self._objectives, self._goal, self._region.step_rows, self._region.gates.steps
        x, previous, y, smoothed = self._moves, self._previous, self._duals, self._smoothed
        rho, rows, exponents = self._rho, self._rows, o.terms.exponents.T
        pace = np.ones(x.shape[1]) if not hasattr(self, "_pace") else self._pace
        half = stepping.count // 2
        values = np.empty_like(y)
        for _ in range(iterations):
            probe = x - self._rest
            curved = o.hessian @ probe
            square = np.einsum("ib,ib->b", probe, curved) + 1e-300
            extra = square / 2 + self._rest_slope[:, 0] @ probe
            information, pulls = o.information(x)
            change = pace * (information - smoothed)
            smoothed = smoothed + change
            shares = self._bound(smoothed + T["opt"] * (1 - pace) * change)[1]
            bound = self._bound(information)[0]
            pull = o.gradient(exponents @ shares, pulls)
            if goal.minimises_cost:
                over = (goal.log_bound - bound) / (self._rest_bound - goal.log_bound)
            else:
                over = extra / (goal.cost - self._rest_cost) - 1
            over = np.clip(over, -1, 1)
            self._log_weight = np.clip(self._log_weight + T["ki"] * over, -10, 1.0)
            weight = np.exp(np.minimum(self._log_weight + T["kp"] * over, 1.0))
            direction = self._solve(pull)
            steep = np.sqrt(np.abs(np.einsum("ib,ib->b", pull, direction))) + 1e-100
            radius = np.sqrt(square)
            scale = radius / steep
            pace = np.minimum(T["c"] / (radius * steep * (self._sharpness if o.terms.count > 1 else 1)), 1.0)

            values[: steps.start] = x
            values[steps.stop :] = rows @ x
            if half:
                values[steps], slopes = stepping.excess(x)
            shifted = y + rho * values
            new = shifted - np.clip(shifted, rho * self._lower - (rho == 0), rho * self._upper) if 0 else shifted - rho * np.clip(shifted / np.maximum(rho, 1e-300), self._lower, self._upper)
            push, y = 2 * new - y, new
            force = T["t"] * weight * (curved + self._rest_slope) + push[: steps.start] + rows.T @ push[steps.stop :]
            if half:
                on = push[steps]
                force[stepping.higher[:half]] += slopes[:half] * on[:half] - on[half:]
                force[stepping.lower[:half]] += slopes[half:] * on[half:] - on[:half]
            last = x
            x, previous = x - self._solve(force) - T["t"] * scale * direction + T["beta"] * (x - previous), x
        self._moves, self._previous, self._duals, self._smoothed, self._pace = x, previous, y, smoothed, pace
        self._last = last
        # The Lagrangian estimates the local optimum to second order.
        breach = np.einsum("ib,ib->b", np.abs(y), np.abs(values - np.clip(values, self._lower, self._upper)))
        breach = np.einsum("ib,ib->b", y, values - np.where(y > 0, np.minimum(self._upper, 1e30), np.maximum(self._lower, -1e30)))
        if goal.minimises_cost:
            self._unit, self._price = T["t"] * weight, scale / weight
            self.values = self._rest_cost + extra + self._price * (bound - goal.log_bound) + breach / self._unit
        else:
            self._unit, self._price = T["t"] * scale, weight / scale
            self.values = bound + self._price * (self._rest_cost + extra - goal.cost) * (over > -0.3) + breach / self._unit
        self.over = over

    def keep(self, count: int) -> None:
        best = np.argsort(self.values, kind="stable")[:count]
        for name in "_moves _previous _duals _smoothed _pace _log_weight".split():
            setattr(self, name, getattr(self, name)[..., best])

    def candidates(self) -> list[Candidate]:
        return [
            Candidate(self._moves[:, i], self.values[i], self._price[i], self._duals[:, i] / self._unit[i] * (np.abs(self._duals[:, i]) > 1e-9 * np.abs(self._duals[:, i]).max()), self._keys)
            for i in np.argsort(self.values, kind="stable")
        ]
