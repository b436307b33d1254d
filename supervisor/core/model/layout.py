"""Which gates, sensors and table rows belong to which subsystem."""

import numpy as np
from scipy import sparse

from supervisor.arrays import Flags, Floats, Ints, quickest
from supervisor.core.model.stack import Stack
from supervisor.core.model.subsystem import Subsystem


class Layout:
    def __init__(
        self, subsystems: list[Subsystem], stacks: list[Stack], gate_count: int, sensor_count: int
    ) -> None:
        self._subsystems, self._stacks = subsystems, stacks
        # Over subsystems: which stack, and which row of it.
        self.place = {
            int(member): (position, row)
            for position, stack in enumerate(stacks)
            for row, member in enumerate(stack.members)
        }
        self.subsystems_of_gate: list[list[int]] = [[] for _ in range(gate_count)]
        self.subsystem_of_sensor: Ints = np.empty(sensor_count, dtype=np.intp)
        for member, subsystem in enumerate(subsystems):
            self.subsystem_of_sensor[subsystem.sensors] = member
            for gate in subsystem.gates:
                self.subsystems_of_gate[gate].append(member)
        self._one_sensor_each = np.array_equal(self.subsystem_of_sensor, np.arange(len(subsystems)))
        gates = np.concatenate([subsystem.gates for subsystem in subsystems])
        members = np.repeat(np.arange(len(subsystems)), [subsystem.gates.size for subsystem in subsystems])
        # (gates, subsystems): sums a quantity over each gate's subsystems.
        self.over_gates = quickest(sparse.csr_array((np.ones(gates.size), (gates, members))))
        most = max(map(len, self.subsystems_of_gate))
        self._padded = np.array([np.resize(own, most) for own in self.subsystems_of_gate])

    def over_subsystems(self, values: list[Floats]) -> Floats:
        """From one array for each stack."""
        if len(values) == 1:
            return values[0]
        joined = np.empty((len(self.place), *values[0].shape[1:]))
        for stack, own in zip(self._stacks, values, strict=True):
            joined[stack.members] = own
        return joined

    def largest(self, values: Floats) -> Floats:
        """Over gates: the largest of their subsystems' values."""
        return np.asarray(values[self._padded].max(axis=1))

    def least(self, values: Floats) -> Floats:
        return -self.largest(-values)

    def largest_by_gate(self, values: list[Floats]) -> Floats:
        """Over gates, from (subsystems, gates) for each stack."""
        largest = np.full(len(self.subsystems_of_gate), -np.inf)
        for stack, own in zip(self._stacks, values, strict=True):
            np.maximum.at(largest, stack.gates, own)
        return largest

    def local_modes(self, blocked: Flags) -> Ints:
        """Over subsystems: the position of this mode in each one's table."""
        modes = np.empty(len(self.place), dtype=np.intp)
        for stack in self._stacks:
            modes[stack.members] = stack.modes(blocked)
        return modes

    def gates_beside(self, sensors: Flags) -> Flags:
        beside: Flags = self.over_gates @ self.any_sensor(sensors) > 0
        return beside

    def others_beside(self, gate: int, flags: Flags) -> bool:
        """Whether another gate of this one's subsystems is flagged."""
        gates = np.concatenate([self._subsystems[each].gates for each in self.subsystems_of_gate[gate]])
        return bool(flags[gates[gates != gate]].any())

    def any_sensor(self, flags: Flags) -> Flags:
        """Over subsystems: whether any of its sensors is flagged."""
        if self._one_sensor_each:
            return flags
        return np.bincount(self.subsystem_of_sensor[flags], minlength=len(self.place)) > 0
