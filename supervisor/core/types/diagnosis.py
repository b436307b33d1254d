"""What is held to be wrong with each gate and sensor. Control reads it now, and the estimator next time."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from typing import NamedTuple, Self

import numpy as np

from supervisor.arrays import Flags, Floats, Ints
from supervisor.core.model import Model
from supervisor.core.model.following import Followers, Following


class Reason(StrEnum):
    """Why a gate is not being watched."""

    GATHERING = "data is being gathered, and no gate is accused"
    COMMANDS = "it is not known which commands it gets"
    STARTING = "the detectors are starting"
    READINGS = "its pools have no usable reading"
    SPILLING = "its pools are running over their banks"
    STILL = "it moves too little, or readings are lacking"
    AT_REST = "it is at rest, and that is when it was last seen to follow"
    UNSEEN = "it is at rest, and has not yet been seen to follow"
    MANUAL = "it is set by hand"
    SHUT = "it is ordered shut"
    PAUSED = "probing is paused"


class DegradedGate(NamedTuple):
    following: Following
    # Every way of following that is being tried, and the place of this one among them.
    followers: Followers
    place: int
    onset_sample: int

    @property
    def reached(self) -> float:
        """Its input, less what the levels have added."""
        return float(self.followers.reached[self.place])

    def after(self, commanded: float) -> "DegradedGate":
        return self._replace(followers=self.followers.after(commanded))


def shortfall(degraded: Mapping[int, DegradedGate], commanded: Floats) -> Floats | None:
    """As `Drive.shortfall`."""
    if not degraded:
        return None
    short = np.full(commanded.size, np.nan)
    for gate, each in degraded.items():
        short[gate] = commanded[gate] - each.reached
    return short


@dataclass(frozen=True)
class Diagnosis:
    # Over gates: under a `gate_blocked` alarm; the first candidate of one; and probably blocked.
    alarmed: Flags
    believed: Flags
    suspected: Flags
    # The log Bayes factor against what is believed, and for how many samples it has been building.
    against: Floats
    change_age: Ints
    # The log Bayes factor that a test would settle, about the gate or a sensor beside it.
    doubts: Floats
    # The belief in which one of the paper's detectors starts, where a blocked gate passes nothing.
    blocked_probability: Floats
    # Beside a pool that will probably be found forged; and beside a level alarm or a failed sensor.
    beside_likely_forgery: Flags
    beside_trouble: Flags
    degraded: Mapping[int, DegradedGate]

    # Over subsystems: its readings are forged; its model fits poorly; feedback should not rely on its model.
    forged: Flags
    mismatched: Flags
    model_doubted: Flags
    # Over sensors: for how many samples each has been forged.
    forged_for: Ints

    # The belief in the suspected mode: each level, each stack's gains, and each subsystem's noise ratio.
    levels: Floats
    gains: list[Floats]
    noise_ratio: Floats

    @classmethod
    def healthy(cls, model: Model) -> Self:
        """Before the first sample."""
        gates, subsystems = len(model.gate_names), len(model.subsystems)
        no_gate, no_subsystem = np.zeros(gates, dtype=bool), np.zeros(subsystems, dtype=bool)
        return cls(
            alarmed=no_gate,
            believed=no_gate,
            suspected=no_gate,
            against=np.zeros(gates),
            change_age=np.zeros(gates, dtype=np.intp),
            doubts=np.zeros(gates),
            blocked_probability=np.zeros(gates),
            beside_likely_forgery=no_gate,
            beside_trouble=no_gate,
            degraded={},
            forged=no_subsystem,
            mismatched=no_subsystem,
            model_doubted=no_subsystem,
            forged_for=np.zeros(len(model.sensor_names), dtype=np.intp),
            levels=model.setpoints,
            gains=[np.ones(stack.gates.shape) for stack in model.stacks],
            noise_ratio=np.ones(subsystems),
        )
