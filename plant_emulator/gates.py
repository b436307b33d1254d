"""The gates' end of the wire: which commands arrive, and the heads that are in force."""

from collections.abc import Mapping

import numpy as np

from plant_emulator.scenario import Scenario
from supervisor.arrays import Floats
from supervisor.errors import InputError, suggest
from supervisor.site import Site


class Gates:
    """Scripted and live attacks act on the one `blocked` set: whichever came last holds."""

    def __init__(self, site: Site, scenario: Scenario) -> None:
        self.index = {gate.name: position for position, gate in enumerate(site.gates)}
        self.blocked: set[str] = set()
        self._closes = (scenario.blocked or site.detector.blocked) == "closed"
        self._commanded = np.array([gate.nominal_head_m for gate in site.gates])
        self._in_force = self._commanded.copy()
        self._attacks = scenario.attacks
        self._changes = {at for attack in self._attacks for at in (attack.start, attack.end)}
        self._scripted: set[str] = set()
        self.follow_script(0)

    def follow_script(self, sample: int) -> None:
        """Call at every sample, before its commands."""
        if sample in self._changes:
            scripted = {gate for attack in self._attacks if attack.covers(sample) for gate in attack.gates}
            starting = {gate for attack in self._attacks if attack.start == sample for gate in attack.gates}
            self.blocked = (self.blocked - (self._scripted - scripted)) | starting
            self._scripted = scripted

    def command(self, heads_m: Mapping[str, float]) -> Floats:
        """The head in force at each gate. A gate that is left out keeps its last command."""
        for gate, head in heads_m.items():
            self._commanded[self.index[gate]] = head
        heads = self._commanded.copy()
        for gate in self.blocked:
            heads[self.index[gate]] = 0.0 if self._closes else self._in_force[self.index[gate]]
        self._in_force = heads
        return heads

    def set_blocked(self, gate: str, blocked: bool) -> None:
        if gate not in self.index:
            raise InputError(f"there is no gate {gate!r}{suggest(gate, self.index)}")
        self.blocked = self.blocked | {gate} if blocked else self.blocked - {gate}
