"""What acts on the subsystems over one sample, and what that adds to each of their filters' columns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from supervisor.arrays import Floats
from supervisor.core.model.stack import Stack


class Drive(NamedTuple):
    """Whatever is None is zero."""

    # Over gates: the inputs if all are healthy, and their variance where they are not known.
    inputs: Floats
    doubt: Floats | None = None
    # Over gates, less some constant: the inputs if each were frozen where it stands, while the levels move.
    frozen: Floats | None = None
    # Over sensors.
    offtakes_m3s: Floats | None = None
    # (2, sensors): the share of the high flow over the change since the last sample, in and out.
    shares: Floats | None = None
    # (2, sensors): how far the level's rise, and the offtake, may be off because the flow is changing.
    unrest: Floats | None = None


@dataclass
class Forcing:
    # (subsystems, states, columns)
    effects: Floats
    noise: Floats

    def only(self, row: int) -> "Forcing":
        return Forcing(self.effects[row : row + 1], self.noise[row : row + 1])


def forcing(stack: Stack, drive: Drive, last: Drive, follows: Floats, *, spare: bool) -> Forcing:
    """Column 0 takes every gate's input, and each gate's own column takes it away again.

    A frozen gate that `follows` the levels keeps that part of its flow. `spare` columns hold that part.
    """
    gates, pools = stack.gates, stack.sensors[:, 0]
    by_change = None
    if drive.shares is not None:
        by_change = stack.by_change * drive.shares[stack.sides, pools[:, None]][:, None]

    def effect(now: Floats, before: Floats) -> Floats:
        effects = stack.B * now[gates][:, None]
        return (
            effects if by_change is None else effects + by_change[..., :-1] * (now - before)[gates][:, None]
        )

    own = effect(drive.inputs, last.inputs)
    total = own.sum(axis=2)
    if drive.offtakes_m3s is not None:
        total += stack.by_offtake * drive.offtakes_m3s[pools, None]
        if by_change is not None and last.offtakes_m3s is not None:
            total += by_change[..., -1] * (drive.offtakes_m3s - last.offtakes_m3s)[pools, None]
    kept = 0 * own
    if drive.frozen is not None:
        kept = effect(drive.frozen, drive.frozen if last.frozen is None else last.frozen)
    columns = [total[..., None], kept * follows[gates][:, None] - own, *[kept] * spare]

    noise = stack.process_cov
    if drive.doubt is not None:
        noise = noise + (stack.B * drive.doubt[gates][:, None]) @ stack.B.mT
    if drive.unrest is not None:
        rise, offtake = drive.unrest[:, pools, None]
        # An offtake's change acts within this sample, as the next would show it.
        spreads = np.stack(
            [stack.level_step * rise, (stack.A @ stack.offtake[..., None])[..., 0] * offtake], axis=2
        )
        noise = noise + spreads @ spreads.mT
    return Forcing(np.concatenate(columns, axis=2), noise)
