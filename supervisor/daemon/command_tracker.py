"""What was sent to the gates, and so what is known to have been in force. No I/O and no clock.

A gate's tag is read only to find where to start from, and to catch one of our own writes landing late.
It is never taken as proof that a command worked: an attacker can make it say anything.
"""

import math
from collections.abc import Mapping

from supervisor.link.connection import Command, Writes
from supervisor.site import Gate

# A write with no answer is looked out for this long, and this many a gate.
UNCONFIRMED_LIFETIME_S = 3600.0
MOST_UNCONFIRMED = 16
SAME_HEAD_M = 1e-9


class CommandTracker:
    def __init__(self, gates: list[Gate]) -> None:
        self._gates = {gate.name: gate for gate in gates}
        # The head in force since the last sample; None where that is not known.
        self.applied_m: dict[str, float | None] = dict.fromkeys(self._gates)
        # Where each gate's tag stands now, as far as is known.
        self._standing_m: dict[str, float] = {}
        self._unsure = set(self._gates)
        # Unconfirmed writes: their heads, and when they were sent.
        self._unconfirmed: dict[str, dict[float, float]] = {}

    def inherit(self, last: "CommandTracker") -> None:
        """A reload does not call back writes that are still on their way."""
        self._unconfirmed = {
            name: unconfirmed for name, unconfirmed in last._unconfirmed.items() if name in self._gates
        }

    def to_read_back(self) -> set[str]:
        return self._unsure | self._unconfirmed.keys()

    def read_back(self, metres: Mapping[str, float], now: float) -> list[str]:
        """Returns the gates whose last command was replaced by an older one."""
        overtaken = []
        for name in self.to_read_back() & metres.keys():
            held, unconfirmed = metres[name], self._unconfirmed.get(name, {})
            landed = [head for head in unconfirmed if abs(head - held) < SAME_HEAD_M]
            if name in self._unsure:
                self._standing_m[name] = held
            elif landed and abs(held - self._standing_m[name]) >= SAME_HEAD_M:
                self.applied_m[name], self._standing_m[name] = None, held
                overtaken.append(name)
                del unconfirmed[landed[0]]
        for name, unconfirmed in list(self._unconfirmed.items()):
            if not unconfirmed or now - max(unconfirmed.values()) > UNCONFIRMED_LIFETIME_S:
                del self._unconfirmed[name]
        return overtaken

    def doubt_all(self) -> None:
        self.applied_m = dict.fromkeys(self._gates)

    def commands(self, heads_m: Mapping[str, float]) -> dict[str, Command]:
        """The last check on limits. Steps count from the tag, which may have been moved in an outage."""
        commands = {}
        for name, head in heads_m.items():
            gate, standing = self._gates[name], self._standing_m.get(name)
            low, high = gate.min_head_m, math.inf if gate.max_head_m is None else gate.max_head_m
            if standing is not None and gate.max_step_m:
                step = gate.max_step_m * (1 - 1e-9)
                near_low, near_high = standing - step, standing + step
                # From outside the head limits, these win over the step.
                if near_low < high and near_high > low:
                    low, high = max(low, near_low), min(high, near_high)
                else:
                    head = standing
            commands[name] = Command(min(max(head, low), high), low, high)
        return commands

    def settle(self, writes: Writes, now: float) -> None:
        for name in self._gates:
            head = writes.sent_m.get(name)
            if head is not None and name not in writes.faults:
                self.applied_m[name] = self._standing_m[name] = head
                self._unsure.discard(name)
                continue
            self.applied_m[name] = None
            self._unsure.add(name)
            if head is not None:
                unconfirmed = self._unconfirmed.setdefault(name, {})
                unconfirmed[head] = now
                if len(unconfirmed) > MOST_UNCONFIRMED:
                    del unconfirmed[next(iter(unconfirmed))]
