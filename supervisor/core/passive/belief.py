"""The frozen values that pass between the stages where there is no probe. *Levels* are those of `Levels`."""

from dataclasses import dataclass
from typing import NamedTuple

from supervisor.arrays import Flags, Floats, Ints
from supervisor.conditions import Kind
from supervisor.core.diagnose.isolation import BlockedAlarm
from supervisor.instruments import InstrumentRecord


@dataclass(frozen=True)
class PassiveBelief:
    # Counted from the estimator's start.
    sample: int
    # (links, detectors): the log-likelihood of what each detector holds of the gate, over the belief's.
    evidence: Floats
    # (gates, detectors): the log of the number of starts that each stands for, and the likeliest of them.
    log_starts: Floats
    started: Ints
    # (gates, detectors): the sum of the squared changes of the commanded input, since that start.
    moved: Floats
    # Over gates: which are believed frozen; their inputs so; and as commanded, with NaN where unknown.
    frozen: Flags
    inputs: Floats
    commanded_inputs: Floats
    # Over levels: the estimate, the variance of the noise over the site's, and whose reading was evidence.
    levels: Floats
    noise_ratio: Floats
    counted: Flags
    # Is beside a gate whose command is unknown, or was a sample ago.
    beside_unknown: Flags
    # Has given nothing usable for more than a sample; and its last reading has just proved to be wild.
    out: Flags
    wild: Flags
    tailwater_alarms: list[tuple[Kind, str]]
    instruments: dict[str, InstrumentRecord]


class Turn(NamedTuple):
    """What this detector holds of this gate is to be believed from now on."""

    gate: int
    detector: int


@dataclass(frozen=True)
class PassiveDiagnosis:
    alarms: tuple[BlockedAlarm, ...]
    # Over gates: the log Bayes factor against what is believed; and the same in the detector that ends now.
    against: Floats
    window_against: Floats
    # Whether the water has just been seen to answer a move of each.
    seen_to_follow: Flags
    # Over levels.
    forged: Flags
