"""Designing the repeating probe, and the broadband one that gathers data for a model."""

import numpy as np
from scipy.optimize import minimize

from supervisor.arrays import Floats
from supervisor.core.model import Model
from supervisor.core.planning.probe.constraints import ProbeConstraints
from supervisor.core.planning.probe.objective import DelayObjective
from supervisor.core.planning.probe.response import links

COLD_ITERATIONS = 120
WARM_ITERATIONS = 10
# The periods, in samples, of the sines that a cold design starts from.
START_PERIODS = (2, 3, 4, 5, 7, 10)
KEPT_STARTS = 2


class Designer:
    """Holds what a model's designs at one flow have in common. Probes are (gates, samples)."""

    def __init__(self, model: Model, resting: Floats) -> None:
        self._window = model.window
        self.links = links(model, model.schedule.shares(resting))
        self.objective = DelayObjective(model, self.links, resting)

    def design(self, constraints: ProbeConstraints, previous: Floats | None) -> Floats:
        if self._window < 2 or not constraints.movable.any():
            return np.zeros((constraints.movable.size, self._window))
        harmonics = sorted({min(max(round(self._window / p), 1), self._window // 2) for p in START_PERIODS})
        scale = constraints.largest_swing(harmonics[len(harmonics) // 2])[:, None]
        # A gate that does not move has no gradient, so it needs a fresh start. After a shutdown, most do.
        still = constraints.movable & (previous is None or np.abs(previous / scale).max(axis=1) < 0.02)
        if previous is not None and 3 * still.sum() <= constraints.movable.sum():
            start = (
                previous + still[:, None] * self._sine(constraints, harmonics[-1])
                if still.any()
                else previous
            )
            return self._improve(constraints, start, scale, WARM_ITERATIONS)
        starts = sorted((self._sine(constraints, harmonic) for harmonic in harmonics), key=self._value)
        designs = [
            self._improve(constraints, start, scale, COLD_ITERATIONS) for start in starts[:KEPT_STARTS]
        ]
        return min(designs, key=self._value)

    def broadband(self, constraints: ProbeConstraints, seed: int) -> Floats:
        """Every harmonic with the same level swing and a random phase, unrelated from gate to gate.

        Where the flow may not swing that far, the quick harmonics give way: a long pool smooths them out.
        """
        gates, harmonics = constraints.movable.size, range(1, self._window // 2 + 1)
        spectrum = np.zeros((gates, len(harmonics) + 1), dtype=complex)
        phases = np.random.default_rng(seed).uniform(0, 2 * np.pi, spectrum.shape)
        for harmonic in harmonics:
            swing = np.minimum(constraints.largest_swing(harmonic), constraints.flow_swing)
            spectrum[:, harmonic] = swing * np.exp(1j * phases[:, harmonic])
        probe = np.fft.irfft(spectrum, self._window) * self._window / 2
        return constraints.fit(probe / np.sqrt(max(len(harmonics), 1)))

    def _value(self, probe: Floats) -> float:
        return self.objective(probe)[0]

    def _sine(self, constraints: ProbeConstraints, harmonic: int) -> Floats:
        """A wave that each gate passes on as it arrives, so that the levels hardly move."""
        gates = constraints.movable.size
        chance = np.random.default_rng(harmonic)
        angle = 2 * np.pi * harmonic * np.arange(self._window) / self._window
        shape = np.cos(
            angle + (self._passing_phases(harmonic) + 0.2 * chance.standard_normal(gates))[:, None]
        )
        shape += 0.1 * chance.standard_normal(shape.shape)
        return constraints.fit(constraints.largest_swing(harmonic)[:, None] * _centred(shape))

    def _passing_phases(self, harmonic: int) -> Floats:
        """Over gates: phases at which each pool's first gate is cancelled by its others."""
        links = self.links
        effect, phases = np.angle(links.level[:, harmonic]), np.full(links.gate.max() + 1, np.nan)
        for root in range(phases.size):
            reached = [root] if np.isnan(phases[root]) else []
            phases[reached] = 0.0
            for gate in reached:
                for entry in np.flatnonzero(links.gate == gate):
                    new = (links.pool == links.pool[entry]) & np.isnan(phases[links.gate])
                    phases[links.gate[new]] = phases[gate] + effect[entry] + np.pi - effect[new]
                    reached += links.gate[new].tolist()
        return phases

    def _improve(
        self, constraints: ProbeConstraints, start: Floats, scale: Floats, iterations: int
    ) -> Floats:
        factor = scale * constraints.movable[:, None]

        def cost(flat: Floats) -> tuple[float, Floats]:
            probe = _centred(flat.reshape(start.shape)) * factor
            delay, by_delay = self.objective(probe)
            penalty, by_penalty = constraints.penalty(probe)
            return delay + penalty, _centred((by_delay + by_penalty) * factor).ravel()

        options = {"maxiter": iterations, "maxfun": 2 * iterations, "ftol": 1e-5}
        found = minimize(cost, (start / scale).ravel(), jac=True, method="L-BFGS-B", options=options)
        return constraints.fit(_centred(found.x.reshape(start.shape)) * factor)


def _centred(signals: Floats) -> Floats:
    centred: Floats = signals - signals.mean(axis=1, keepdims=True)
    return centred
