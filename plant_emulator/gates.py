"""The gates' end of the wire: which commands arrive, and where each gate's drive then leaves it."""

from collections.abc import Mapping

import numpy as np

from plant_emulator.chance import SECONDS_A_DAY, Stream, generator
from plant_emulator.scenario import Scenario
from plant_emulator.script import Script
from plant_emulator.tampering import Tampering
from supervisor.arrays import Floats
from supervisor.site import Site
from supervisor.site.gate_law import GateLaws

# No water reaches a crest this far above its usual level.
SHUT_CREST_M = 100.0


class Gates:
    def __init__(self, site: Site, scenario: Scenario, seed: int) -> None:
        self.index = {gate.name: position for position, gate in enumerate(site.gates)}
        self._closes = (scenario.blocked or site.detector.blocked) == "closed"
        self._laws = laws = GateLaws(site)
        self._least_move, self._backlash = np.array([[g.min_move, g.backlash_m] for g in site.gates]).T
        self._shut = -SHUT_CREST_M * laws.is_elevation
        self.commanded = laws.turn(laws.nominal).copy()
        # As positions: the last command that each drive acted on, and where its gate stands.
        self._driven = self._in_force = laws.nominal
        # At an even pace, a gate is on average this share of its move behind over the sample.
        self._behind = 60 * scenario.drives.travel_min / site.sample_time_s / 2
        days, gains = site.sample_time_s / SECONDS_A_DAY, scenario.gains
        signs = generator(seed, Stream.DRIFT).choice([-1, 1], len(site.gates))
        self._drift, self._drift_samples = (1 + signs * gains.drift_per_day) ** days, gains.drift_days / days
        self.script = Script(scenario.attacks, lambda attack: attack.gates)
        self._tamperings: dict[str, Tampering] = {}
        self.follow_script(0)

    @property
    def blocked(self) -> set[str]:
        return {gate for gate, attack in self.script.active.items() if attack.kind == "frozen"}

    @property
    def standing(self) -> Floats:
        """Where each gate truly is, in the terms of its command."""
        return self._laws.turn(self._in_force)

    def follow_script(self, sample: int) -> None:
        """Call at every sample, before its commands."""
        self._sample = sample
        self.script.follow(sample)

    def command(self, commands: Mapping[str, float]) -> Floats:
        """The position that passes each gate's mean flow. One that is left out keeps its last command."""
        for gate, command in commands.items():
            self.commanded[self.index[gate]] = command
        wanted = self._tampered(self._laws.turn(self.commanded))
        cut_off = np.isin(list(self.index), list(self.blocked))
        ignored = np.abs(wanted - self._driven) < self._least_move
        driven = self._driven = np.where(ignored, self._driven, wanted)
        # At the end of its travel a gate is pressed onto its seat, whatever slack there is.
        play = self._backlash / 2 * (driven > self._laws.lowest)
        before, self._in_force = self._in_force, np.clip(self._in_force, driven - play, driven + play)
        mean = self._in_force + self._behind * (before - self._in_force)
        if (self._drift != 1).any():
            factors = self._drift ** min(self._sample, self._drift_samples)
            mean = self._laws.to_position(self._laws.to_input(mean) * factors)
        return np.where(cut_off & self._closes, self._shut, mean)

    def _tampered(self, wanted: Floats) -> Floats:
        laws, active, passed = self._laws, self.script.active, wanted.copy()
        self._tamperings = {g: each for g, each in self._tamperings.items() if active.get(g) is each.attack}
        for gate, attack in active.items():
            at = self.index[gate]
            if gate not in self._tamperings:
                places = self._driven, laws.lowest, laws.nominal, laws.highest
                self._tamperings[gate] = Tampering(attack, *(float(each[at]) for each in places))
            passed[at] = self._tamperings[gate].passed(wanted[at])
        return passed
