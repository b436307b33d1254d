"""The state of the water in every mode. Whoever reads it says which gates to take for blocked."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from supervisor.arrays import Flags, Floats, Ints
from supervisor.core.model import Model
from supervisor.core.model.forcing import Drive, steady_states
from supervisor.core.model.kalman import in_mode


class Tracked(NamedTuple):
    """The tracker's estimate for one stack, as `Filters` holds it."""

    columns: Floats
    cov: Floats


class ModeEstimates(NamedTuple):
    """The detectors' estimates for one stack, each from the likeliest hypothesis of its mode."""

    # (subsystems, modes, states): less what steady flows leave in them.
    states: Floats
    # (subsystems, modes, gates): as learnt, over the site's.
    gains: Floats
    # (subsystems, modes): the variance of the readings' noise just now, over the site's.
    noise_ratio: Floats
    # (subsystems, gates): that of each gain, in the believed mode.
    gain_variances: Floats
    # Over subsystems: where the last mode holds, that the readings are forged, whatever gates are blocked.
    believed_forged: Flags


@dataclass(frozen=True)
class Estimates:
    """Lists are over stacks, and `blocked` is over gates."""

    model: Model
    drive: Drive
    # Over gates: the input that a blocked one has in the estimates. An offtake stands for the rest.
    frozen_inputs: Floats
    tracked: list[Tracked]
    by_mode: list[ModeEstimates]
    # Whether the tracker gives all the states; and over sensors, where it stands in for one that has failed.
    tracker_only: bool
    failed: Flags
    # Several stages ask for the same mode at each sample.
    _cache: dict[bytes, list[Floats]] = field(default_factory=dict, init=False, repr=False)

    def states(self, blocked: Flags) -> list[Floats]:
        """The best estimate. An offtake stands for what a degraded gate falls short of its command."""
        if (key := blocked.tobytes()) not in self._cache:
            self._cache[key] = self._tracked(blocked) if self.tracker_only else self._best(blocked)
        return self._cache[key]

    def levels(self, blocked: Flags) -> Floats:
        return self.model.levels_in(self.states(blocked))

    def learnt(self, blocked: Flags) -> tuple[list[Floats], Floats]:
        """Each stack's gains, and each subsystem's noise ratio."""
        pairs = list(zip(self.by_mode, self._places(blocked), strict=True))
        noise_ratio = self.model.layout.over_subsystems([own.noise_ratio[place] for own, place in pairs])
        return [own.gains[place] for own, place in pairs], noise_ratio

    def _places(self, blocked: Flags) -> list[tuple[Ints, Ints]]:
        """The row and the mode of each subsystem."""
        return [
            (np.arange(len(stack.gates)), np.where(own.believed_forged, -1, stack.modes(blocked)))
            for stack, own in zip(self.model.stacks, self.by_mode, strict=True)
        ]

    def _tracked(self, blocked: Flags) -> list[Floats]:
        pairs = zip(self.model.stacks, self.tracked, strict=True)
        return [in_mode(own.columns, blocked[stack.gates]) for stack, own in pairs]

    def _best(self, blocked: Flags) -> list[Floats]:
        stacks, drive = self.model.stacks, self.drive
        inputs = np.where(blocked, self.frozen_inputs, drive.inputs)
        states = [
            own.states[place] + steady_states(stack, inputs, drive.offtakes_m3s)
            for stack, own, place in zip(stacks, self.by_mode, self._places(blocked), strict=True)
        ]
        if self.failed.any():
            for stack, state, tracked in zip(stacks, states, self._tracked(blocked), strict=True):
                state[:] = np.where(self.failed[stack.sensors], tracked, state)
        if drive.shortfall is not None:
            for stack, state in zip(stacks, states, strict=True):
                state += steady_states(stack, np.nan_to_num(drive.shortfall) * ~blocked, None)
        return states
