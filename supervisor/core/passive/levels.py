"""Every level that is evidence about a gate: the pools, and then the tailwaters that have a model."""

import numpy as np

from supervisor.arrays import Floats, Ints
from supervisor.core.model import Model
from supervisor.core.model.layout import Layout
from supervisor.core.model.stack import stack_subsystems
from supervisor.core.model.subsystem import pool_subsystem


class Levels:
    """Each is a subsystem with one sensor. A *link* is a level together with one of its gates."""

    def __init__(self, model: Model) -> None:
        site, self.pools = model.site, len(model.pools)
        self.subsystems = model.pools + [
            pool_subsystem(site, tailwater, self.pools + place, model.gate_index, model.nominal_inputs)
            for place, tailwater in enumerate(site.tailwater_pools)
        ]
        self.names, self.stacks = [part.name for part in self.subsystems], stack_subsystems(self.subsystems)
        self.layout = Layout(self.subsystems, self.stacks, len(model.gate_names), len(self.names))
        sensors = [each.name for each in site.tailwaters]
        # Where the modelled tailwaters are among all the tailwater sensors.
        self.tailwaters = np.array([sensors.index(name) for name in self.names[self.pools :]], dtype=np.intp)
        # Over links, stack after stack.
        self.link_gates: Ints = np.concatenate([stack.gates.ravel() for stack in self.stacks])
        self.link_levels: Ints = np.concatenate(
            [stack.members.repeat(stack.gates.shape[1]) for stack in self.stacks]
        )
        self.link_gains: Floats = np.concatenate([stack.first_gains.ravel() for stack in self.stacks])
        self._by_gate = np.argsort(self.link_gates, kind="stable")
        self._firsts = np.searchsorted(self.link_gates[self._by_gate], np.arange(len(model.gate_names)))

    def sum_by_gate(self, values: Floats) -> Floats:
        """From links to gates, along the first axis."""
        return np.add.reduceat(values[self._by_gate], self._firsts)

    def with_tailwaters(self, values: Floats) -> Floats:
        """From pools to levels, along the last axis, with zeros for the tailwaters."""
        return np.concatenate([values, np.zeros((*values.shape[:-1], self.tailwaters.size))], axis=-1)
