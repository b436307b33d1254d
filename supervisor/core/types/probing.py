"""How control and the probe work together within a sample. Arrays are over gates.

Neither can go first. Control only does without a gate that is being probed or tested, and the probe must fit
around where control then rests the gates.
"""

from typing import NamedTuple, Protocol

from supervisor.arrays import Flags, Floats, Ints
from supervisor.core.types.diagnosis import Diagnosis


class Scope(NamedTuple):
    """What control allows the tests of single gates."""

    resting: Floats
    ordered: Floats
    # Over sensors: each level's error, and the share of the way to a limit that it is.
    errors: Floats
    astray: Floats
    # Only `testable` gates are tested at all, and only `unasked` ones with no operator's word.
    testable: Flags
    unasked: Flags
    # The share of what is spare in each gate's budget that the last day has taken.
    budget_used: Floats


class ProbeMove(NamedTuple):
    # What to add to the resting inputs.
    offsets: Floats
    # Where that calls for a move at this sample, and how far the plan's part of it has changed.
    moves: Flags
    steps: Floats
    # How long a command of this sample stands, until the plan's next step.
    held_for: Ints
    # For each stack: the probe's part of the estimated states, which feedback must not fight.
    motion: list[Floats]


class Probing(Protocol):
    def choose_tests(self, diagnosis: Diagnosis, scope: Scope) -> Flags:
        """Once a sample, and first. Returns the gates that are under test."""

    def test_offsets(self, inputs: Floats, levels: Floats) -> Floats:
        """What the tests alone add to these inputs."""

    def move(
        self, step: int, resting: Floats, moving: Flags, levels: Floats, reachable: tuple[Floats, Floats]
    ) -> ProbeMove:
        """At this `step` of the window. Only `moving` gates get the plan's steps."""

    def note_sent(self, offsets: Floats, resting: Floats, gains: list[Floats]) -> None:
        """After a `move`: as much of it as is thought to reach the water."""
