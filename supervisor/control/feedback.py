"""One sample's command: the plan's probe, plus the regulator's correction."""

from collections import deque

import numpy as np

from supervisor.arrays import Flags, Floats, Ints, clamp
from supervisor.control.course import Course
from supervisor.control.guard import Guard
from supervisor.control.regulator import Regulator
from supervisor.model import Model


class Feedback:
    def __init__(self, model: Model, resting: Floats) -> None:
        self._model = model
        self._regulator = Regulator(model)
        system, stack = model.site.system, model.stacks[0]
        self._guard = Guard(system, stack.A[0], stack.B[0]) if system and system.g else None
        limits = model.limits
        self._range = limits.to_input(limits.lowest), limits.to_input(limits.highest)
        self._correction = np.zeros_like(resting) if system else resting
        self._past: deque[Floats] = deque([self._correction], maxlen=model.window + 2)
        self._blocked = np.zeros(resting.size, dtype=bool)

    def restart_from(self, resting: Floats) -> None:
        if not self._model.site.system:
            self._correction = self._past[-1] = resting

    def inputs(
        self,
        course: Course,
        step: int,
        *,
        states: list[Floats],
        reference: Floats,
        ordered: Floats,
        reachable: tuple[Floats, Floats],
        blocked: Flags,
        blocked_for: Ints,
        held_at: Floats,
        probes: bool,
        cautious: Flags,
    ) -> tuple[Floats, Floats]:
        """The inputs to command, and the same without the probe.

        `states` are estimates in the mode `blocked`. Where `held_at` is not NaN, that is the gate's input.
        """
        # Since a gate was cut off, feedback has been pushing it in vain. Take that back.
        for gate in (blocked & ~self._blocked).nonzero()[0]:
            self._correction = self._correction.copy()
            self._correction[gate] = self._past[max(len(self._past) - blocked_for[gate] - 2, 0)][gate]
        self._blocked = blocked
        held = ~np.isnan(held_at)
        moving = ~held & (probes or course.follows_plan)
        planned = course.inputs[step] * moving
        expected = course.states(step, moving & ~blocked)
        offset = planned * course.follows_plan
        now = reachable[0] - planned, reachable[1] - planned
        later = self._range[0] - offset, self._range[1] - offset
        # In the blocked mode's estimate, such a gate passes nothing and an offtake makes up for it.
        correction = self._regulator.next_inputs(
            states=[state - motion for state, motion in zip(states, expected, strict=True)],
            reference=reference * (not course.follows_plan),
            previous=self._correction * ~blocked,
            ordered=ordered * (not course.follows_plan),
            # At the end of a gate's range, the half of the probe that fits still gets through.
            now=(clamp(later[0], *now), clamp(later[1], *now)),
            later=later,
            fixed_at=np.where(blocked, 0.0, held_at),
            cautious=cautious,
        )
        usable = np.isfinite(correction) & ~blocked
        self._correction = np.where(held, held_at, np.where(usable, correction, self._correction))
        self._past.append(self._correction)
        inputs = self._correction + planned
        if self._guard:
            low, high = (np.where(held, held_at, side) for side in reachable)
            inputs = self._guard.nearest(inputs, states[0][0], ~blocked, low, high)
        return inputs, self._correction
