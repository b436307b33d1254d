"""What chooses each sample's inputs: feedback on a canal, or the plan alone, as in the paper."""

from typing import NamedTuple, Protocol

from supervisor.arrays import Flags, Floats
from supervisor.core.control.feedforward import Preview
from supervisor.core.types.belief import Belief
from supervisor.core.types.diagnosis import Diagnosis
from supervisor.core.types.plan import Plan
from supervisor.core.types.probing import Probing


class Goals(NamedTuple):
    # Over sensors: the levels to hold, and the share of the way from there to a limit that each has gone.
    reference: Floats
    astray: Floats
    # Over gates: the inputs by the standing orders. The timed ones come on top.
    standing: Floats
    preview: Preview | None
    # The window's plan, this sample's step in it, and whether its probe is to be carried out.
    plan: Plan
    step: int
    probes: bool


class Leeway(NamedTuple):
    """Over gates, as inputs."""

    # The last sample's, without the probe.
    resting: Floats
    reachable: tuple[Floats, Floats]
    # NaN for a gate that is free. Else its input, which loses `closing` at each later sample.
    held_at: Floats
    closing: Floats
    under_test: Flags


class Inputs(NamedTuple):
    """Over gates."""

    wanted: Floats
    resting: Floats
    # The gates whose last command is to stand.
    stays: Flags
    # As `ProbeMove.moves` and `steps`: the moves that the budget has allowed for.
    probe_moves: Flags
    probe_steps: Floats


class Steering(Protocol):
    @property
    def repayment(self) -> Floats | float:
        """What is being added to each delivery's order, to make good what was borrowed."""

    def inputs(
        self, belief: Belief, diagnosis: Diagnosis, goals: Goals, leeway: Leeway, probe: Probing
    ) -> Inputs: ...
