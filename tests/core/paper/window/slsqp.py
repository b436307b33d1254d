"""The planning problem for a general solver, with exact gradients and no repeated rows or terms."""

import warnings

import numpy as np
from scipy.optimize import minimize

from tests.core.paper.window.dense import Dense

FEASIBLE = 1e-6


class Program:
    def __init__(self, model, request):
        self.dense = dense = Dense(model, request)
        self.settings, self.limits, N, p = model.site.planner, model.limits, dense.N, dense.p
        self.minimises_cost = self.settings.formulation == "min_control"

        # Jc = u' P u + 2 q' u + c
        self.P, self.q = dense.R.copy(), -dense.R @ dense.ordered
        for mode, probability in zip(dense.modes, dense.prior, strict=True):
            offset, gain = (dense.read @ part for part in dense.states(mode))
            self.P += probability * gain.T @ dense.Q @ gain
            self.q += probability * gain.T @ dense.Q @ (offset - request.reference.ravel())
        self.c = dense.control_cost(np.zeros(N * p))

        # Pairs of modes with the same difference, up to its sign, are one term of Jd.
        i, j = np.triu_indices(len(dense.modes), 1)
        d, term = np.unique(dense.modes[j] - dense.modes[i], axis=0, return_inverse=True)
        self.weights = np.bincount(term, np.sqrt(dense.prior[i] * dense.prior[j]))
        self.differences, self.d = d, np.tile(d, N)
        response = dense.read @ dense.from_input
        self.information = response.T @ np.linalg.solve(dense.detector_H, response) / 8
        self._last = None, None

        previous = self.limits.to_position(request.previous_inputs)
        self.lower, self.upper = (
            np.concatenate([self.limits.to_input(first), np.tile(self.limits.to_input(later), N - 1)])
            for first, later in zip(
                self.limits.reachable(previous), (self.limits.lowest, self.limits.highest), strict=True
            )
        )
        rows = np.unique(np.column_stack(dense.limit_rows()), axis=0)
        G, g = rows[:, :-1], rows[:, -1]
        can_bind = np.maximum(G, 0) @ np.minimum(self.upper, 1e30) + np.minimum(G, 0) @ self.lower > g
        self.G, self.g = G[can_bind], g[can_bind]
        step = np.tile(self.limits.step, N - 1)
        self.change = (np.eye(N * p)[p:] - np.eye(N * p)[:-p])[np.isfinite(step)]
        self.step = step[np.isfinite(step)]
        self.mean = np.tile(np.eye(p), N)[model.delivery] / N
        self.order = request.ordered_inputs[model.delivery]

    def cost(self, u):
        half = self.P @ u + self.q
        return u @ (half + self.q) + self.c, 2 * half

    def log_bound(self, u):
        if self._last[0] != u.tobytes():
            signed = self.d * (u - self.dense.held)
            pulls = signed @ self.information
            phi = np.einsum("ti,ti->t", pulls, signed)
            terms = self.weights * np.exp(phi.min() - phi)
            total = terms.sum()
            self._last = u.tobytes(), (np.log(total) - phi.min(), -2 / total * terms @ (pulls * self.d))
        return self._last[1]

    def relative_cost(self, u):
        value, gradient = self.cost(u)
        scale = 1.0 if self.minimises_cost else self.settings.max_control_cost
        return value / scale, gradient / scale

    def constraints(self):
        capped, cap = self.relative_cost, 1.0
        if self.minimises_cost:
            capped, cap = self.log_bound, np.log(self.settings.max_detection_bound)
        found = [("ineq", lambda u: cap - capped(u)[0], lambda u: -capped(u)[1])]
        if self.g.size:
            found.append(("ineq", lambda u: self.g - self.G @ u, lambda u: -self.G))
        if self.step.size:
            both, step, power = (
                np.vstack([self.change, -self.change]),
                np.tile(self.step, 2),
                1.5 if self.limits.holds_head.all() else 1.0,
            )

            def slopes(u):
                return -both * np.maximum(u, 1e-9) ** (1 / power - 1) / power

            found.append(
                (
                    "ineq",
                    lambda u: step - both @ (u if power == 1 else np.maximum(u, 0) ** (1 / power)),
                    slopes,
                )
            )
        if self.order.size:
            found.append(("eq", lambda u: self.mean @ u - self.order, lambda u: self.mean))
        return [{"type": kind, "fun": value, "jac": slope} for kind, value, slope in found]

    def random_start(self, rng):
        size = 10 ** rng.uniform(-0.7, 0.5)
        return np.clip(self.dense.ordered + size * rng.normal(size=self.lower.size), self.lower, self.upper)

    def slsqp(self, start):
        objective = self.relative_cost if self.minimises_cost else self.log_bound
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Values in x were outside bounds")
            return minimize(
                objective,
                start,
                jac=True,
                method="SLSQP",
                bounds=np.column_stack([self.lower, self.upper]),
                constraints=self.constraints(),
                options={"maxiter": 500},
            ).x

    def score(self, u):
        """The formulation's objective, or infinity for inputs that break a constraint."""
        cost, bound = self.cost(u)[0], np.exp(self.log_bound(u)[0])
        if self.minimises_cost:
            value, spent = cost, bound / self.settings.max_detection_bound
        else:
            value, spent = bound, cost / self.settings.max_control_cost
        excess = max(spent - 1, self.dense.gate_excess(u), np.max(self.G @ u - self.g, initial=0))
        return value if excess <= 10 * FEASIBLE else np.inf

    def best_of(self, starts, seed=0):
        rng = np.random.default_rng(seed)
        return min(self.score(self.slsqp(self.random_start(rng))) for _ in range(starts))
