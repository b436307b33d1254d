"""The detection objective for the probe of a working channel.

For gate g, J_g is the part of the paper's bound Jd whose pairs of modes disagree about g. It is
taken over a short detector, and averaged over every sample at which that detector could start, so
the probe serves an attack at any moment. -log J_g grows in step with the information, and the
delay falls as its inverse; the objective is the sum of those inverses, so no gate is sacrificed.
"""

from itertools import combinations, combinations_with_replacement, product

import numpy as np
from scipy import sparse

from supervisor.arrays import Floats, quickest
from supervisor.core.model import Model
from supervisor.core.probe.plan.response import Links
from supervisor.site.gate_law import END_WEIGHT

# Pairs of modes that differ in more gates than this are both less probable and easier to tell apart.
MOST_DIFFERING = 3


class DelayObjective:
    def __init__(self, model: Model, links: Links, resting: Floats) -> None:
        self._links, limits = links, model.limits
        self._upstream = limits.upstream
        turn = np.exp(2j * np.pi * np.arange(links.level.shape[1]) / (2 * links.samples))
        self._mean_level = links.level * ((1 - END_WEIGHT) / turn + END_WEIGHT)
        # For each way in which gates can freeze: what a metre's rise of its pool adds to each one's input.
        slopes = model.if_blocked(limits.frozen_slopes(resting))
        self._spills = [slopes, slopes * ~limits.holds_head][: 1 + bool(slopes[limits.holds_head].any())]
        entries = [np.flatnonzero(links.pool == pool).tolist() for pool in range(len(model.subsystems))]
        pairs = [pair for own in entries for pair in combinations_with_replacement(own, 2)]
        self._left, self._right = np.array(pairs).T
        ones, positions = np.ones(len(pairs)), np.arange(len(pairs))
        shape = links.gate.size, len(pairs)
        self._to_left = quickest(sparse.csr_array((ones, (self._left, positions)), shape=shape))
        self._to_right = quickest(sparse.csr_array((ones, (self._right, positions)), shape=shape))
        # (samples, detectors): one starts at each sample of the window, and the last ends with the plan.
        ages = np.arange(links.samples)[:, None] - np.arange(model.window + 1)
        self._detectors = ((ages >= 0) & (ages < links.samples - model.window)) * 1.0

        # phi(d) = d'Md / 8, as a linear map from the products of signatures.
        differences = _differences(model)
        left, right = differences[:, links.gate[self._left]], differences[:, links.gate[self._right]]
        phi = left * right * np.where(self._left == self._right, 1 / 8, 1 / 4)
        self._phi, self._phi_back = quickest(phi), quickest(phi.T)
        involved = abs(differences)
        blocked = model.gate_prior
        weight = np.exp(involved @ np.log(np.maximum(blocked * (1 - blocked), 1e-12)) / 2)
        per_gate = involved.T * weight
        per_gate = per_gate / per_gate.sum(axis=1)[:, None]
        self._per_gate, self._per_gate_back = quickest(per_gate), quickest(per_gate.T)

    def __call__(self, probe: Floats, before: Floats) -> tuple[float, Floats]:
        """The objective and its gradient, for `probe` (gates, samples) less what the inputs were `before`.

        With no move, each gate adds 1.
        """
        value, gradient = 0.0, np.zeros_like(probe)
        links, weight = self._links, 1 / len(self._spills)
        for spills in self._spills:
            if not spills.any():
                own, by_own = self._delays(probe - before)
            else:
                # A frozen gate makes part of its moves all the same, as its pool rises and falls.
                levels = links.over_pools @ links.apply(self._mean_level, probe)
                own, by_own = self._delays(probe - before - spills[:, None] * levels[self._upstream])
                by_levels = np.zeros_like(levels)
                np.add.at(by_levels, self._upstream, spills[:, None] * by_own)
                by_own = by_own - links.adjoint(self._mean_level, by_levels[links.pool])
            value, gradient = value + weight * own, gradient + weight * by_own
        return value, gradient

    def _delays(self, probe: Floats) -> tuple[float, Floats]:
        signature = self._links.apply(self._links.signature, probe)
        left, right = signature[self._left], signature[self._right]
        confusion = np.exp(-np.minimum(self._phi @ (left * right) @ self._detectors, 600.0))
        bound = self._per_gate @ confusion.mean(axis=1)
        delay = 1 / (1 - np.log(bound))
        by_confusion = self._per_gate_back @ (delay**2 / bound) / confusion.shape[1]
        by_product = self._phi_back @ (-by_confusion[:, None] * confusion) @ self._detectors.T
        by_signature = self._to_left @ (by_product * right) + self._to_right @ (by_product * left)
        return float(delay.sum()), self._links.adjoint(self._links.signature, by_signature)


def _differences(model: Model) -> sparse.csr_array:
    """(patterns, gates): the ways, up to sign, in which two modes can differ over a few linked gates."""
    neighbours: list[set[int]] = [set() for _ in model.gate_names]
    for subsystem in model.subsystems:
        for one, other in combinations(subsystem.gates.tolist(), 2):
            neighbours[one].add(other)
            neighbours[other].add(one)
    groups = grown = {frozenset([gate]) for gate in range(len(neighbours))}
    for _ in range(MOST_DIFFERING - 1):
        grown = {group | {extra} for group in grown for gate in group for extra in neighbours[gate] - group}
        groups = groups | grown
    entries: list[tuple[int, int, int]] = []
    patterns = (
        (group, (1, *signs))
        for group in sorted(map(sorted, groups))
        for signs in product((1, -1), repeat=len(group) - 1)
    )
    for row, (group, signs) in enumerate(patterns):
        entries += [(row, gate, sign) for gate, sign in zip(group, signs, strict=True)]
    rows, columns, values = np.array(entries).T
    return sparse.csr_array((values.astype(float), (rows, columns)))
