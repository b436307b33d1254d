"""Jc and Jd as functions of the moves. Both are built from one N by N block for each pair of gates."""

from functools import cached_property

import numpy as np

from supervisor.arrays import Floats, Ints
from supervisor.core.graph import assignments
from supervisor.core.model import Model
from supervisor.core.paper.window.bound import SiteBound
from supervisor.core.paper.window.matrices import Algebra, Matrix
from supervisor.core.paper.window.modes import local_probabilities, window_prior
from supervisor.core.paper.window.response import Response
from supervisor.core.paper.window.terms import SITE_WIDE_GATES, Terms
from supervisor.core.types.plan import PlanRequest

# Up to this many gates, listing the terms of Jd is quicker than summing the gates out one by one.
LISTED_GATES = 6


class Objectives:
    """Moves are columns that run over gates, then steps. Jc = x' hessian x / 2 + slope' x + constant."""

    def __init__(self, model: Model, request: PlanRequest) -> None:
        self.gates, self.window = len(model.gate_names), model.window
        self.size = self.gates * self.window
        self.algebra = Algebra(dense=self.gates <= SITE_WIDE_GATES)
        self.by_elimination = LISTED_GATES < self.gates <= SITE_WIDE_GATES
        self.held = model.if_blocked(request.previous_inputs)
        self.prior = window_prior(model, request)
        self.responses = [Response(model, stack, request, self.held) for stack in model.stacks]

        self._scopes = [stack.gates for stack in model.stacks]
        keys = [gates[:, :, None] * self.gates + gates[:, None, :] for gates in self._scopes]
        self._pairs = np.unique(np.concatenate([key.ravel() for key in keys]))
        self._places = [np.searchsorted(self._pairs, key) for key in keys]
        self._first, self._second = np.divmod(self._pairs, self.gates)
        count = self._pairs.size
        self._by_gate = self.algebra.assemble(2.0, self._first, np.arange(count), (self.gates, count))

        offset = self.held - request.ordered_inputs
        self._cost_blocks = 2 * model.R[self._first, self._second, None, None] * np.eye(self.window)
        self._information_blocks = np.zeros_like(self._cost_blocks)
        self.slope = np.repeat(2 * model.R @ offset, self.window)
        self.constant = self.window * float(offset @ model.R @ offset)
        for response, places in zip(self.responses, self._places, strict=True):
            self._add_stack(response, places, model.Q, request.reference)

    def _add_stack(self, response: Response, places: Ints, weights: Floats, reference: Floats) -> None:
        stack, steps = response.stack, self.window + 1
        (count, gates), sensors = stack.gates.shape, stack.sensors.shape[1]
        Q = weights[stack.sensors[:, :, None], stack.sensors[:, None, :]]
        error = response.unmoved.reshape(count, steps, sensors) - reference[:, stack.sensors].swapaxes(0, 1)
        effect = response.effect.reshape(count, steps * sensors, -1)
        weighted = (Q[:, None] @ effect.reshape(count, steps, sensors, -1)).reshape(effect.shape)
        # The chance that two gates both work is all that Jc needs to know about the modes.
        works = 1 - assignments(gates)
        both = (works.T * local_probabilities(self.prior, stack.gates)[:, None, :]) @ works
        covariance = response.covariance()

        def blocks(matrix: Floats) -> Floats:
            return matrix.reshape(count, gates, self.window, gates, self.window).swapaxes(2, 3)

        np.add.at(self._cost_blocks, places, 2 * both[..., None, None] * blocks(effect.mT @ weighted))
        np.add.at(self._information_blocks, places, blocks(response.information(covariance)))
        slope = (error.reshape(count, 1, -1) @ weighted).reshape(count, gates, -1)
        np.add.at(self.slope.reshape(self.gates, -1), stack.gates, 2 * np.einsum("sgg,sgk->sgk", both, slope))
        noise = np.einsum("skikj,sij->", covariance.reshape(count, steps, sensors, steps, sensors), Q)
        self.constant += float(np.sum(error @ Q * error) + noise)

    @cached_property
    def terms(self) -> Terms:
        return Terms(self._scopes, self.prior, self._pairs, self.algebra)

    @cached_property
    def _site_bound(self) -> SiteBound:
        return SiteBound(self._scopes, self.prior)

    @cached_property
    def hessian(self) -> Matrix:
        return self._matrix(self._cost_blocks)

    @cached_property
    def gate_compliance(self) -> Matrix:
        """The inverse of the Hessian, with the coupling between gates left out."""
        blocks, own = np.zeros_like(self._cost_blocks), self._first == self._second
        blocks[own] = np.linalg.inv(self._cost_blocks[own])
        return self._matrix(blocks)

    def _matrix(self, blocks: Floats) -> Matrix:
        steps = np.arange(self.window)
        rows, columns = (gate[:, None] * self.window + steps for gate in (self._first, self._second))
        return self.algebra.assemble(blocks, rows[:, :, None], columns[:, None, :], (self.size, self.size))

    def to_moves(self, inputs: Floats) -> Floats:
        return (inputs - self.held).T.ravel()

    def to_inputs(self, moves: Floats) -> Floats:
        return np.asarray(moves.reshape(self.gates, -1).T + self.held)

    def information(self, moves: Floats) -> tuple[Floats, Floats]:
        """For moves (size, batch): M (pairs, batch), and each entry's gradient in its row's gate."""
        by_gate = moves.reshape(self.gates, self.window, -1)
        pulls = self._information_blocks @ by_gate.take(self._second, axis=0)
        return np.einsum("pkb,pkb->pb", pulls, by_gate.take(self._first, axis=0)), pulls

    def gradient(self, slopes: Floats, pulls: Floats) -> Floats:
        """The gradient in the moves of a function whose gradient in M is `slopes`, which is symmetric."""
        weighted = (pulls * slopes[:, None, :]).reshape(len(pulls), -1)
        return np.asarray(self._by_gate @ weighted).reshape(self.size, -1)

    def information_jacobian(self, pulls: Floats) -> Matrix:
        """(pairs, size), for one column of moves, as seen by functions that are symmetric in M."""
        columns = self._first[:, None] * self.window + np.arange(self.window)
        rows = np.arange(len(pulls))[:, None]
        return self.algebra.assemble(2 * pulls[:, :, 0], rows, columns, (len(pulls), self.size))

    def information_hessian(self, slopes: Floats) -> Matrix:
        """The Hessian of `slopes @ M`."""
        return self._matrix(2 * slopes[:, None, None] * self._information_blocks)

    def control_cost(self, moves: Floats) -> float:
        by_gate = moves.reshape(self.gates, -1)
        curved = np.einsum("pk,pkl,pl->", by_gate[self._first], self._cost_blocks, by_gate[self._second])
        return float(curved / 2 + self.slope @ moves + self.constant)

    def log_site_bound(self, information: Floats) -> tuple[Floats, Floats]:
        """log Jd and its gradient in M (pairs, batch), in time linear in the gates."""
        # An entry that several subsystems add to is shared out between them again.
        shared = (
            information / np.bincount(np.concatenate([places.ravel() for places in self._places]))[:, None]
        )
        log_total, by_stack = self._site_bound([shared[places] for places in self._places])
        log_total, slopes = np.maximum(log_total, 1e-300), np.empty_like(information)
        for places, slope in zip(self._places, by_stack, strict=True):
            slopes[places] = slope
        return np.log(np.expm1(log_total) / 2), slopes / -np.expm1(-log_total)

    def detection_bound(self, moves: Floats) -> float:
        """Jd, or on a long channel the largest of the gates' bounds."""
        information = self.information(moves[:, None])[0]
        if self.by_elimination:
            return float(np.exp(self.log_site_bound(information)[0][0]))
        return float(np.exp(self.terms.log_bounds(information)[0].max())) if self.terms.count else 0.0

    def worst_gate(self, moves: Floats) -> int | None:
        """The gate with the largest bound, where each has its own."""
        if self.gates <= SITE_WIDE_GATES:
            return None
        return int(self.terms.gates[self.terms.log_bounds(self.information(moves[:, None])[0])[0].argmax()])
