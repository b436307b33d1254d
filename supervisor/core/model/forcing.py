"""What acts on the subsystems over one sample, and what that adds to each of their filters' columns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from supervisor.arrays import Floats, Ints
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
    model_error: Floats | None = None
    # Over gates: how much less than commanded `inputs` has for a degraded gate, and NaN for the others.
    shortfall: Floats | None = None


@dataclass
class Forcing:
    # (subsystems, states, columns)
    effects: Floats
    noise: Floats

    def only(self, row: int) -> "Forcing":
        return Forcing(self.effects[row : row + 1], self.noise[row : row + 1])


class Changes(NamedTuple):
    """Of one stack, over one sample.

    The states are less what steady orders leave in them, and if gates hold, less what steady inputs do.
    Only changes then act, so a gate that freezes just stops acting.
    """

    # (subsystems, states, gates): what a unit change of each input adds to the states.
    by_unit: Floats
    # (subsystems, gates): the changes if healthy, and if frozen with a flow that follows the levels.
    inputs: Floats
    frozen: Floats
    # (subsystems, states)
    by_orders: Floats


def changes(stack: Stack, drive: Drive, last: Drive, *, holds: bool) -> Changes:
    """If blocked gates close, the inputs themselves act, and not their changes."""
    gates, pools = stack.gates, stack.sensors[:, 0]
    by_unit, by_order = stack.B - stack.settled * holds, stack.by_offtake - stack.settled_offtake

    def change(now: Floats | None, before: Floats | None, places: Ints) -> Floats:
        return np.zeros(places.shape) if now is None or before is None else (now - before)[places]

    if drive.shares is not None:
        at_high_flow = stack.by_change * drive.shares[stack.sides, pools[:, None]][:, None]
        by_unit, by_order = by_unit + at_high_flow[..., :-1] * holds, by_order + at_high_flow[..., -1]
    return Changes(
        by_unit,
        (drive.inputs - last.inputs * holds)[gates],
        change(drive.frozen, last.frozen, gates),
        by_order * change(drive.offtakes_m3s, last.offtakes_m3s, pools)[:, None],
    )


def steady_states(stack: Stack, inputs: Floats, offtakes_m3s: Floats | None) -> Floats:
    """(subsystems, states): what these flows leave in the states, once offtakes balance them."""
    states = (stack.settled @ inputs[stack.gates][..., None])[..., 0]
    return (
        states
        if offtakes_m3s is None
        else states + stack.settled_offtake * offtakes_m3s[stack.sensors[:, :1]]
    )


def forcing(stack: Stack, drive: Drive, last: Drive, follows: Floats) -> Forcing:
    """Column 0 takes every gate's input, and each gate's own column takes it away again.

    A frozen gate that `follows` the levels keeps that part of its flow.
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
    if drive.frozen is not None and follows.any():
        own = (
            own
            - effect(drive.frozen, drive.frozen if last.frozen is None else last.frozen)
            * follows[gates][:, None]
        )
    return Forcing(
        np.concatenate([total[..., None], -own], axis=2), stack.process_cov + added_noise(stack, drive)
    )


def added_noise(stack: Stack, drive: Drive) -> Floats:
    """The covariance that unknown inputs and changing flows add to the states."""
    noise = np.zeros(stack.A.shape)
    if drive.doubt is not None:
        noise += (stack.B * drive.doubt[stack.gates][:, None]) @ stack.B.mT
    if drive.model_error is not None:
        rise, offtake = drive.model_error[:, stack.sensors[:, 0], None]
        # An offtake's change acts within this sample, as the next would show it.
        by_offtake = stack.A @ stack.offtake[..., None] * offtake[..., None]
        spreads = np.concatenate([(stack.level_step * rise)[..., None], by_offtake], axis=2)
        noise += spreads @ spreads.mT
    return noise
