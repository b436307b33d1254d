"""The planning problem written out plainly: every mode simulated, every pair of modes summed."""

from itertools import product

import numpy as np
from scipy.linalg import block_diag


class Dense:
    """The whole site as one (A, B, C). Inputs `u` are flat, over steps and then gates."""

    def __init__(self, model, request):
        self.model, self.request = model, request
        self.N, self.p = N, p = model.window, len(model.gate_names)
        parts = model.subsystems
        self.A, self.C = block_diag(*(s.A for s in parts)), block_diag(*(s.C for s in parts))
        self.B = np.vstack([s.B @ np.eye(p)[s.gates] for s in parts])
        self.x0, self.P0 = np.concatenate(request.means), block_diag(*request.covariances)
        self.W, self.V = (
            block_diag(*(s.process_cov for s in parts)),
            block_diag(*(s.sensor_cov for s in parts)),
        )
        self.held = np.tile(request.previous_inputs * model.holds, N)

        self.modes = np.array(list(product((0, 1), repeat=p)))
        blocked = np.array([gate.prior for gate in model.site.gates])
        independent = np.where(self.modes, blocked, 1 - blocked).prod(axis=1)
        self.prior = np.array(model.site.detector.mode_priors or independent)

        n = len(self.A)
        powers = [np.linalg.matrix_power(self.A, k) for k in range(N + 1)]
        self.from_start = np.vstack(powers)
        self.from_noise = np.block(
            [[powers[k - 1 - j] if j < k else np.zeros((n, n)) for j in range(N)] for k in range(N + 1)]
        )
        self.from_input = self.from_noise @ np.kron(np.eye(N), self.B)
        self.read = np.kron(np.eye(N + 1), self.C)
        start, noise = self.read @ self.from_start, self.read @ self.from_noise
        self.H = start @ self.P0 @ start.T + noise @ np.kron(np.eye(N), self.W) @ noise.T
        self.H += np.kron(np.eye(N + 1), self.V)
        self.detector_H = self.H + start @ block_diag(*(s.unknown_cov for s in parts)) @ start.T
        self.Q, self.R = np.kron(np.eye(N + 1), model.Q), np.kron(np.eye(N), model.R)
        self.ordered = np.tile(request.ordered_inputs, N)

    def states(self, mode):
        """E[x[0..N]] = offset + gain @ u."""
        blocked = np.tile(mode, self.N)
        offset = self.from_start @ self.x0 + self.from_input @ (blocked * self.held)
        return offset, self.from_input * (1 - blocked)

    def means(self, u):
        """(modes, readings)"""
        applied = np.where(np.tile(self.modes, self.N), self.held, u)
        return (self.from_start @ self.x0 + applied @ self.from_input.T) @ self.read.T

    def control_cost(self, u):
        errors = self.means(u) - self.request.reference.ravel()
        tracking = self.prior @ np.sum(errors @ self.Q * errors, axis=1)
        return tracking + np.trace(self.Q @ self.H) + (u - self.ordered) @ self.R @ (u - self.ordered)

    def pair_terms(self, u):
        """(modes, modes): sqrt(P(i) P(j)) exp(-phi_ij), for i < j."""
        white = np.linalg.solve(np.linalg.cholesky(self.detector_H), self.means(u).T).T
        phi = np.array([np.square(white - row).sum(axis=1) / 8 for row in white])
        return np.triu(np.sqrt(np.outer(self.prior, self.prior)) * np.exp(-phi), 1)

    def detection_bound(self, u):
        return self.pair_terms(u).sum()

    def limit_rows(self, modes=None):
        """G and g of G @ u <= g: level limits and the general form's rows, in every mode."""
        model, N, system = self.model, self.N, self.model.site.system
        Gx, g = np.vstack([self.C, -self.C]), np.concatenate([model.highest_levels, -model.lowest_levels])
        Gu = np.zeros((len(g), self.p))
        if system and system.g:
            own = np.array(system.Gx or np.zeros((len(system.g), 1)))
            Gx = np.vstack([Gx, np.pad(own, ((0, 0), (0, len(self.A) - own.shape[1])))])
            Gu = np.vstack([Gu, system.Gu or np.zeros((len(system.g), self.p))])
            g = np.concatenate([g, system.g])
        kept = np.concatenate([*[np.isfinite(g)] * N, np.isfinite(g) & ~Gu.any(axis=1)])
        on_states, direct = np.kron(np.eye(N + 1), Gx), np.kron(np.eye(N + 1, N), Gu)
        rows, bounds = [], []
        for mode in self.modes if modes is None else modes:
            offset, gain = self.states(mode)
            rows.append((on_states @ gain + direct)[kept])
            bounds.append((np.tile(g, N + 1) - on_states @ offset)[kept])
        return np.vstack(rows), np.concatenate(bounds)

    def level_excess(self, u, modes=None):
        G, g = self.limit_rows(modes)
        return np.max(G @ u - g, initial=-np.inf)

    def gate_excess(self, u, orders=True):
        """The largest breach of a head limit, a step limit or a delivery order."""
        limits, inputs = self.model.limits, u.reshape(self.N, self.p)
        heads = limits.to_position(inputs)
        steps = np.abs(np.diff(heads, axis=0, prepend=[limits.to_position(self.request.previous_inputs)]))
        missed = np.abs(inputs.mean(axis=0) - self.request.ordered_inputs) * self.model.delivery * orders
        below = limits.to_input(limits.lowest) - inputs
        return max(np.max(part) for part in (below, heads - limits.highest, steps - limits.step, missed))
