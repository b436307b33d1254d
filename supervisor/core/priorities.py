"""What the findings call for: which gates to test, to do without, and to move outside the budget."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core import tuning
from supervisor.core.control.budget import Budget
from supervisor.core.control.feedforward import Preview
from supervisor.core.monitor import Monitor
from supervisor.core.probe.prober import Prober

# A level calls for moves outside the budget from this share of the way to its limit.
NEAR_LIMIT_SHARE = 0.5
# A gate that passes less than this share of its nominal flow is not opened on a mere doubt, unless a level
# beside it has gone that share of the way to a limit.
STILL_SHARE, ASTRAY_SHARE = 0.2, 0.3


class Priorities:
    """At each sample, call `look` first."""

    def __init__(self, monitor: Monitor, prober: Prober, budget: Budget) -> None:
        self._monitor, self._prober, self._budget = monitor, prober, budget
        self._model = model = monitor.model
        self._lowest = model.limits.to_input(model.limits.lowest)
        self._still = STILL_SHARE * (model.nominal_inputs - self._lowest)
        # Over sensors: each level's error, and the share of the way to a limit that it is.
        self._errors, self._astray = np.zeros((2, len(model.sensor_names)))

    def look(self, reference: Floats) -> None:
        model, self._errors = self._model, self._monitor.levels - reference
        room = np.where(self._errors > 0, model.highest_levels - reference, reference - model.lowest_levels)
        self._astray = np.abs(self._errors) / np.maximum(room, 1e-9)

    def choose_tests(self, resting: Floats, ordered: Floats, *, unasked: Flags, testable: Flags) -> None:
        """Only `testable` gates are tested at all, and only `unasked` ones with no operator's word."""
        model, monitor, prober = self._model, self._monitor, self._prober
        alarmed, layout, flowing = (
            monitor.isolator.alarmed,
            monitor.layout,
            resting - self._lowest > self._still,
        )
        matters = alarmed | flowing | layout.gates_beside(self._astray > ASTRAY_SHARE)
        # A wrong model raises small doubts all the time, and tests would ring the waves that it lacks.
        misfit = layout.over_gates @ ~monitor.check.mismatch.up == 0
        least = np.maximum(prober.doubt(self._budget.used), tuning.SUSPICION * misfit)
        in_doubt = (monitor.doubts() > least) & matters
        # A delivery that feedback has cut off has no probe. If it is frozen open, that is why it was cut.
        starved = model.delivery & ~flowing & (ordered - self._lowest > self._still)
        in_doubt |= starved & (monitor.against > np.log(model.window / 2))
        prober.tester.choose(
            self._errors,
            lambda: (layout.largest(monitor.noise_ratio), layout.largest_by_gate(monitor.gains)),
            needed=unasked & (in_doubt | alarmed & prober.is_faint),
            in_doubt=in_doubt | alarmed,
            free=testable,
        )

    def done_without(self, probed: Flags, preview: Preview | None) -> Flags:
        """The gates that feedback takes for frozen.

        Unless a gate is `probed`, a wrong suspicion would not be dispelled, and it would be lost to feedback.
        """
        monitor, isolator = self._monitor, self._monitor.isolator
        # A level past its limit needs every gate, and a sensor that fails casts suspicion on sound ones.
        suspected = (monitor.suspected | isolator.forgery.unanswered) & ~monitor.beside_trouble & probed
        # While a gate carries out an order, a wrong suspicion would undo the order all along the canal.
        if preview:
            suspected &= ~preview.busy
        blocked: Flags = isolator.believed & monitor.suspected | suspected
        return blocked

    def least_corrections(self, preview: Preview | None, *, probes: bool) -> Floats:
        """Moves that an order, an alarm or a level limit calls for are outside the budget."""
        monitor, layout, isolator = self._monitor, self._monitor.layout, self._monitor.isolator
        urgent = np.zeros_like(isolator.alarmed)
        if (pressed := self._astray > NEAR_LIMIT_SHARE).any():
            urgent = layout.gates_beside(pressed) | self._model.router.ahead_of(pressed)
        troubled = layout.local_modes(isolator.alarmed | monitor.suspected | monitor.degraded) > 0
        beside_alarm = layout.over_gates @ (troubled | isolator.forgery.forged) > 0
        self._budget.excuse(urgent | beside_alarm | (preview.busy if preview else False))
        return np.where(urgent, 0.0, self._budget.least_corrections(probes=probes))
