"""The probe as it is carried out: the plan's steps, and the tests of gates that are in doubt."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from supervisor.arrays import Flags, Floats, clamp
from supervisor.core import tuning
from supervisor.core.model import Model
from supervisor.core.model.probe_pace import USEFUL_SIGMAS, mean_interval
from supervisor.core.probe.gate_test import GateTester
from supervisor.core.probe.plan.timing import StepTimes
from supervisor.core.probe.probe_response import ProbeResponse
from supervisor.core.types.commands import Outlook
from supervisor.core.types.diagnosis import Diagnosis
from supervisor.core.types.plan import Plan, ProbeStart
from supervisor.core.types.probing import ProbeMove, Scope

# Feedback may take a delivery down by about this factor before its probe is cut to suit.
TOLERANCE = 1.1
# A gate that passes less than this share of its nominal flow is not opened on a mere doubt, unless a level
# beside it has gone that share of the way to a limit.
STILL_SHARE, ASTRAY_SHARE = 0.2, 0.3


class Prober:
    """Control sees it only as a `Probing`."""

    def __init__(self, model: Model, secret: bytes, stored: Mapping[str, Any]) -> None:
        self._model, self._times = model, StepTimes(model, secret)
        self._tester, self._response = GateTester(model, stored.get("tests", {})), ProbeResponse(model)
        # Each detector that has started since the last step adds 1 to the sum of Bayes factors.
        self._usual = np.log(min(mean_interval(model), model.window) + 1)
        self._lowest, gates = model.limits.to_input(model.limits.lowest), len(model.gate_names)
        self._wave, self._probe = np.zeros((2, model.window, gates))
        # Over gates, at the latest sample: the plan's probe, what was made of it, and the test on top.
        self._planned, self._stepped, self._test = np.zeros((3, gates))
        # The gates whose planned probe would take very long to show anything.
        self._faint: Flags = np.ones(gates, dtype=bool)
        self._carries_on, self._still = False, STILL_SHARE * (model.nominal_inputs - self._lowest)

    @property
    def under_test(self) -> Flags:
        return self._tester.running

    def request_test(self, gate: int) -> None:
        self._tester.request(gate)

    def snapshot(self) -> dict[str, Any]:
        names, tests = self._model.gate_names, self._tester.requested
        return {"tests": {names[gate]: int(tests[gate]) for gate in tests.nonzero()[0]}}

    def start(self, sample: int, gains: list[Floats], outlook: Outlook) -> ProbeStart:
        """For the window that begins at this sample."""
        last_wave, self._wave = self._wave[self._model.window - 1], self._times.wave(sample)
        moves = np.zeros_like(self._wave)
        if (ordered_moves := outlook.ordered_moves) is not None:
            moves = (
                ordered_moves[np.minimum(np.arange(1, len(moves) + 1), len(ordered_moves) - 1)]
                - ordered_moves[0]
            )
        size = np.sqrt(np.square(self._probe).mean(axis=0))
        return ProbeStart(
            self._wave,
            last_wave,
            self._stepped,
            size,
            self._response.states,
            gains,
            moves,
            outlook.probe_travel,
        )

    def follow(self, plan: Plan) -> None:
        self._probe, self._carries_on = plan.probe, plan.carries_on
        self._faint = np.ptp(plan.probe, axis=0) * self._model.sensitivity < USEFUL_SIGMAS / 2
        if not plan.carries_on:
            self._response.forget()

    def choose_tests(self, diagnosis: Diagnosis, scope: Scope) -> Flags:
        model, layout, alarmed = self._model, self._model.layout, diagnosis.alarmed
        flowing = scope.resting - self._lowest > self._still
        matters = alarmed | flowing | layout.gates_beside(scope.astray > ASTRAY_SHARE)
        # It takes more doubt once the gate's spare budget is used.
        usual = self._usual
        least = clamp(usual + tuning.DOUBT * scope.budget_used, usual + tuning.DOUBT, tuning.SUSPICION)
        # A wrong model raises small doubts all the time, and tests would ring the waves that it lacks.
        only_beside_mismatches = layout.over_gates @ ~diagnosis.mismatched == 0
        least = np.maximum(least, tuning.SUSPICION * only_beside_mismatches)
        in_doubt = (diagnosis.doubts > least) & matters
        # A delivery that feedback has cut off has no probe. If it is frozen open, that is why it was cut.
        starved = model.delivery & ~flowing & (scope.ordered - self._lowest > self._still)
        in_doubt |= starved & (diagnosis.against > np.log(model.window / 2))
        self._tester.choose(
            scope.errors,
            lambda: (layout.largest(diagnosis.noise_ratio), layout.largest_by_gate(diagnosis.gains)),
            needed=scope.unasked & (in_doubt | (alarmed & self._faint)),
            in_doubt=in_doubt | alarmed,
            free=scope.testable,
        )
        return self._tester.running

    def test_offsets(self, inputs: Floats, levels: Floats) -> Floats:
        return self._tester.offsets(inputs, levels)

    def move(
        self, step: int, resting: Floats, moving: Flags, levels: Floats, reachable: tuple[Floats, Floats]
    ) -> ProbeMove:
        planned, share = self._probe[step] * moving, np.ones(moving.size)
        if self._carries_on:
            # Once a flow is cut, the half of its old probe that still fitted would pump water.
            share = clamp((resting - self._lowest) / np.maximum(-self._probe.min(axis=0), 1e-12), 0.0, 1.0)
        stepped, test = planned * share, 0 * planned
        if self._carries_on:
            # The plan may have been made for an order that has since ended.
            most = np.where(
                self._model.delivery, TOLERANCE * self._model.probe_share * np.abs(resting), np.inf
            )
            stepped = clamp(stepped, -most, most)
        if self._tester.running.any():
            rest = resting + stepped
            test = (
                clamp(rest + self._tester.offsets(rest, levels), *reachable) - rest
            ) * self._tester.running
        moves = (planned != self._planned) | (np.sign(test) != np.sign(self._test))
        steps = stepped - self._stepped
        self._planned, self._stepped, self._test = planned, stepped, test
        changes = self._wave[step + 1 :] != self._wave[step]
        held_for = np.vstack([changes, np.ones_like(moves)]).argmax(axis=0) + 1
        return ProbeMove(stepped + test, moves, steps, held_for, self._response.in_estimates)

    def note_sent(self, offsets: Floats, resting: Floats, gains: list[Floats]) -> None:
        self._response.advance(offsets, resting, gains, self._tester.running)
