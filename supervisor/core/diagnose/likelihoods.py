"""Reading the detectors' likelihoods: as a table for the sum over modes, and gate by gate."""

import numpy as np

from supervisor.arrays import Flags, Floats
from supervisor.core.model import Model
from supervisor.core.types.belief import Detection

TINY = 1e-250


def mode_tables(model: Model, detection: Detection, left_out: Flags, creep: Floats) -> Floats:
    """(2, modes of every subsystem, detectors): with a sound sensor, and with one that creeps.

    The rest is over subsystems. Those that are `left_out`, or believed forged, say nothing of their gates.
    `creep` is the prior of a creeping sensor, whose readings look as if all the gates were frozen.
    """
    tables = []
    for stack, own in zip(model.stacks, detection.stacks, strict=True):
        both = np.empty((2, *own.table[:, :-1].shape))
        both[0], both[1] = own.table[:, :-1], creep[stack.members, None, None] * own.table[:, -2:-1]
        if (silent := left_out[stack.members] | own.believed_forged).any():
            both[0, silent], both[1, silent] = 1.0, 0.0
        tables.append(both.reshape(2, -1, detection.started.size))
    return np.concatenate(tables, axis=1)


def partial_log_odds(model: Model, detection: Detection) -> tuple[Floats, Flags]:
    """Over gates: the log-odds of following in part over being frozen, and which were ever sound."""
    log_odds, proved = np.zeros((2, len(model.gate_names)))
    for stack, own in zip(model.stacks, detection.stacks, strict=True):
        odds = np.log(own.partial + TINY) - np.log(own.frozen + TINY)
        np.add.at(log_odds, stack.gates, odds * ~own.believed_forged[:, None])
        np.add.at(proved, stack.gates, own.partial_counted >= own.partial / 2)
    return log_odds, proved > 0
