"""Subsystems of one shape, stacked so that one array operation serves them all."""

from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from supervisor.arrays import Flags, Floats, Ints
from supervisor.core.model.subsystem import Subsystem


@dataclass(frozen=True)
class Stack:
    """The fields of `Subsystem` with a leading axis. States are padded with zeros to a common count."""

    members: Ints  # positions in the model's list of subsystems
    gates: Ints
    sensors: Ints
    A: Floats
    B: Floats
    by_offtake: Floats
    by_change: Floats
    sides: Ints
    C: Floats
    process_cov: Floats
    calm_cov: Floats
    noise: Floats
    sensor_var: Floats
    initial_mean: Floats
    initial_cov: Floats
    initial_signature: Floats
    settled: Floats
    settled_offtake: Floats
    level_step: Floats
    offtake: Floats
    unknown_cov: Floats
    offtake_step: Floats
    gains: Floats
    first_gains: Floats
    move_error: Floats
    gain_std: Floats
    starts_at_reading: Flags

    @cached_property
    def _digits(self) -> Ints:
        return 2 ** np.arange(self.gates.shape[1])[::-1]

    def modes(self, blocked: Flags) -> Ints:
        """Over subsystems: the position of this mode of all the gates in each one's table."""
        return blocked[self.gates] @ self._digits

    def advance(self, states: Floats, inputs: Floats) -> Floats:
        """(subsystems, states) one sample on, under `inputs` (subsystems, gates), at the nominal flow."""
        return (self.A @ states[..., None] + self.B @ inputs[..., None])[..., 0]

    def by_high_flow(self, changes: Floats) -> Floats:
        """What these changes of the inputs, each times its share of the high flow, add to that."""
        return (self.by_change[..., :-1] @ changes[..., None])[..., 0]

    def only(self, row: int) -> "Stack":
        return Stack(**{field.name: getattr(self, field.name)[row : row + 1] for field in fields(self)})


def stack_subsystems(subsystems: list[Subsystem]) -> list[Stack]:
    by_shape: dict[tuple[int, int], list[int]] = {}
    for member, subsystem in enumerate(subsystems):
        by_shape.setdefault((subsystem.gates.size, subsystem.sensors.size), []).append(member)
    return [
        _stack(members, [_with_independent_sensors(subsystems[member]) for member in members])
        for members in by_shape.values()
    ]


def _with_independent_sensors(subsystem: Subsystem) -> Subsystem:
    """Correlated sensor noise moves into the state, so that readings can be taken one at a time."""
    noise = subsystem.sensor_cov
    if not (noise - np.diag(np.diag(noise))).any():
        return subsystem
    # Some of the noise stays with the sensors, which keeps every innovation variance positive.
    own = np.linalg.eigvalsh(noise)[0] / 2 * np.eye(len(noise))
    return replace(
        subsystem,
        C=np.hstack([subsystem.C, np.eye(len(noise))]),
        process_cov=block_diag(subsystem.process_cov, noise - own),
        calm_cov=block_diag(subsystem.calm_cov, noise - own),
        initial_cov=block_diag(subsystem.initial_cov, noise - own),
        sensor_cov=own,
    )


def _stack(members: list[int], subsystems: list[Subsystem]) -> Stack:
    states = max(subsystem.C.shape[1] for subsystem in subsystems)
    gates, sensors = subsystems[0].gates.size, subsystems[0].sensors.size

    def padded(field: str, *shape: int) -> Floats:
        stacked = np.zeros((len(subsystems), *shape))
        for target, subsystem in zip(stacked, subsystems, strict=True):
            value = getattr(subsystem, field)
            target[tuple(map(slice, value.shape))] = value
        return stacked

    return Stack(
        members=np.array(members),
        gates=np.array([subsystem.gates for subsystem in subsystems]),
        sensors=np.array([subsystem.sensors for subsystem in subsystems]),
        A=padded("A", states, states),
        B=padded("B", states, gates),
        by_offtake=padded("by_offtake", states),
        by_change=padded("by_change", states, gates + 1),
        sides=np.array([subsystem.sides for subsystem in subsystems]),
        C=padded("C", sensors, states),
        process_cov=padded("process_cov", states, states),
        calm_cov=padded("calm_cov", states, states),
        noise=padded("noise", sensors),
        sensor_var=np.array([np.diag(subsystem.sensor_cov) for subsystem in subsystems]),
        initial_mean=padded("initial_mean", states),
        initial_cov=padded("initial_cov", states, states),
        initial_signature=padded("initial_signature", states, gates),
        settled=padded("settled", states, gates),
        settled_offtake=padded("settled_offtake", states),
        level_step=padded("level_step", states),
        offtake=padded("offtake", states),
        unknown_cov=padded("unknown_cov", states, states),
        offtake_step=np.array([subsystem.offtake_step for subsystem in subsystems]),
        gains=padded("gains", gates),
        first_gains=padded("first_gains", gates),
        move_error=np.array([subsystem.move_error for subsystem in subsystems]),
        gain_std=np.array([subsystem.gain_std for subsystem in subsystems]),
        starts_at_reading=np.array([subsystem.starts_at_reading for subsystem in subsystems]),
    )
