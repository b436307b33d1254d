"""What a planner is asked, and what it answers. Both can be sent to another process."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Protocol

from supervisor.arrays import Flags, Floats


@dataclass(frozen=True)
class ProbeStart:
    """When the probe's steps are to come, and what the last window has left. Arrays are over gates."""

    # (samples, gates), between -1 and 1 and running on past the window; and its value a sample earlier.
    wave: Floats
    last_wave: Floats
    # The probe at that sample, and its RMS over the last window.
    last: Floats
    size: Floats
    # For each stack: the probe's part of the state, and the gains as learnt, over the site's.
    states: list[Floats]
    gains: list[Floats]
    # (samples, gates): how far orders will move each input in any case.
    ordered_moves: Floats
    # What the probe may take of the budget, a sample.
    travel_m: Floats


@dataclass(frozen=True)
class PlanRequest:
    """The situation at the start of a window, before its first reading. Inputs are in the model's units."""

    start_sample: int
    # The state of each subsystem, in the model's order.
    means: list[Floats]
    covariances: list[Floats]
    # (window + 1, sensors)
    reference: Floats
    # Over gates: the last command, and what feedback alone would command.
    previous_inputs: Floats
    resting_inputs: Floats
    # Over gates: the origin of the control effort, which for a delivery gate is its order.
    ordered_inputs: Floats
    # Over gates: under an attack alarm; and in manual, so fixed at `resting_inputs`.
    blocked: Flags
    fixed: Flags
    probe: ProbeStart
    # Whether the probe is to gather data for a model, rather than to detect attacks.
    gather: bool = False


class Status(StrEnum):
    OPTIMAL = "optimal"
    # Level limits could not hold in every mode, and gave way in the least probable ones first.
    SOFTENED = "softened"
    # The rest come with the safe plan.
    BUDGET_UNMET = "budget_unmet"
    SOLVER_FAILED = "solver_failed"
    LATE = "late"


@dataclass(frozen=True)
class Plan:
    status: Status
    # (window, gates): the whole input, within the gates' limits; and the part of it that is there to probe.
    inputs: Floats
    probe: Floats
    # Jc and Jd; None for a plan that was made with no time to evaluate them.
    control_cost: float | None
    detection_bound: float | None
    # For the operator, when the status is not optimal: what happened and what is done instead.
    message: str = ""
    # Whether the probe takes up where the last window's left off.
    carries_on: bool = False


class Formulation(Protocol):
    """One way to plan a window, for one site."""

    def plan(self, request: PlanRequest) -> Plan:
        """May raise, or return a plan that cannot be used. Its caller checks."""


class Planner(Protocol):
    """Where plans are made. The controller submits a request one sample before it collects the plan."""

    def submit(self, request: PlanRequest) -> None: ...

    def collect(self) -> Plan | None:
        """The plan for the last request, or None if it is not ready. Must not raise."""
