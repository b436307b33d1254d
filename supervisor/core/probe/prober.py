"""The probe as it is carried out: the plan's steps, and the tests of gates that are in doubt."""

from collections.abc import Mapping

import numpy as np

from supervisor.arrays import Flags, Floats, Ints, clamp
from supervisor.core import tuning
from supervisor.core.model import Model
from supervisor.core.probe.gate_test import GateTester
from supervisor.core.probe.plan.timing import USEFUL_SIGMAS, StepTimes, mean_interval
from supervisor.core.probe.probe_response import ProbeResponse
from supervisor.core.types.plan import Plan, ProbeStart

# Feedback may take a delivery down by about this factor before its probe is cut to suit.
TOLERANCE = 1.1


class Prober:
    def __init__(self, model: Model, secret: bytes, tests: Mapping[str, int]) -> None:
        self._model, self._times = model, StepTimes(model, secret)
        self.tester, self.response = GateTester(model, tests), ProbeResponse(model)
        # Each detector that has started since the last step adds 1 to the sum of Bayes factors.
        self._usual = np.log(min(mean_interval(model), model.window) + 1)
        self._lowest, gates = model.limits.to_input(model.limits.lowest), len(model.gate_names)
        self._wave, self._probe = np.zeros((2, model.window, gates))
        # Over gates, at the latest sample: the plan's probe, what was made of it, and the test on top.
        self._planned, self._stepped, self._test = np.zeros((3, gates))
        # Where the probe calls for a move at this sample, and how far the plan's part of it has changed.
        self.moves, self.steps, self._carries_on = np.zeros(gates, dtype=bool), np.zeros(gates), False

    def start(
        self, sample: int, gains: list[Floats], ordered_moves: Floats | None, travel_m: Floats
    ) -> ProbeStart:
        """For the window that begins at this sample."""
        last_wave, self._wave = self._wave[self._model.window - 1], self._times.wave(sample)
        moves = np.zeros_like(self._wave)
        if ordered_moves is not None:
            moves = (
                ordered_moves[np.minimum(np.arange(1, len(moves) + 1), len(ordered_moves) - 1)]
                - ordered_moves[0]
            )
        size = np.sqrt(np.square(self._probe).mean(axis=0))
        return ProbeStart(
            self._wave, last_wave, self._stepped, size, self.response.states, gains, moves, travel_m
        )

    def follow(self, plan: Plan) -> None:
        self._probe, self._carries_on = plan.probe, plan.carries_on
        if not plan.carries_on:
            self.response.forget()

    @property
    def is_faint(self) -> Flags:
        """The gates whose planned probe would take very long to show anything."""
        faint: Flags = np.ptp(self._probe, axis=0) * self._model.sensitivity < USEFUL_SIGMAS / 2
        return faint

    def doubt(self, used: Floats) -> Floats:
        """The log Bayes factor from which a gate is tested. It is higher once its spare budget is `used`."""
        return clamp(self._usual + tuning.DOUBT * used, self._usual + tuning.DOUBT, tuning.SUSPICION)

    def samples_held(self, step: int) -> Ints:
        """Over gates: how long a command of this sample stands, until the plan's next step."""
        changes = self._wave[step + 1 :] != self._wave[step]
        return np.asarray(np.vstack([changes, np.ones_like(self.moves)]).argmax(axis=0) + 1)

    def offsets(
        self, step: int, resting: Floats, moving: Flags, levels: Floats, reachable: tuple[Floats, Floats]
    ) -> Floats:
        """Once a sample: what to add to the `resting` inputs. Only `moving` gates get the plan's steps."""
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
        if self.tester.running.any():
            rest = resting + stepped
            test = (clamp(rest + self.tester.offsets(rest, levels), *reachable) - rest) * self.tester.running
        self.moves = (planned != self._planned) | (np.sign(test) != np.sign(self._test))
        self.steps = stepped - self._stepped
        self._planned, self._stepped, self._test = planned, stepped, test
        return np.asarray(stepped + test)
