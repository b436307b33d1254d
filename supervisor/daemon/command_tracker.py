"""What was sent to the gates, and so what is known to have been in force. No I/O and no clock.

Every gate's tag is read back at every sample. It may count against a gate, and never for it: an attacker
can make it say anything, so what it shows is never taken as the head that was in force.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from supervisor.conditions import Condition, Kind
from supervisor.link.connection import Command, Writes
from supervisor.link.link import Reading
from supervisor.site import Gate, Site

# A PLC may round a setpoint to two decimals, and a flow or a [system]'s input to this share of its range.
SAME_HEAD_M = 0.0051
SAME_SHARE = 1e-3
LEAST_MOVE = 1e-4


@dataclass
class GateState:
    # The head in force since the last sample.
    applied_m: float | None = None
    # What the server took at the last write, and at the one before.
    taken_m: float | None = None
    earlier_m: float | None = None
    # Whether it has yet to show that it carried the last write out.
    pending: bool = False
    # Where steps count from.
    position_m: float | None = None
    # Where it stood before the last sample's write. Until the next, it stays within one step of that.
    origin_m: float | None = None
    # Whether its tag waits for a first command, so that no position will ever show until one is sent.
    is_empty: bool = False
    fault: str | None = None
    override: str | None = None
    holds_for: int = 0


class CommandTracker:
    """At each sample: `read_back`, then `commands`, then `settle`. Whatever is None is not known.

    Between samples: `moves`, then `settle_moves`.
    """

    def __init__(self, site: Site, gates: Sequence[Gate]) -> None:
        self._site, self._gates = site, {gate.name: gate for gate in gates}
        self._states = {name: GateState() for name in self._gates}
        servers = site.opcua.servers()
        self._endpoints = {gate.name: servers[gate.server].endpoint for gate in gates}

    def inherit(self, last: "CommandTracker") -> None:
        for name in self._gates.keys() & last._gates.keys():
            if (self._gates[name].tag, self._endpoints[name]) == (
                last._gates[name].tag,
                last._endpoints[name],
            ):
                self._states[name] = last._states[name]

    @property
    def applied_m(self) -> dict[str, float | None]:
        return {name: state.applied_m for name, state in self._states.items()}

    @property
    def positions_m(self) -> dict[str, float | None]:
        return {name: state.position_m for name, state in self._states.items()}

    def read_back(self, reading: Reading, names: Iterable[str] | None = None) -> None:
        for name in self._states if names is None else names:
            state = self._states[name]
            state.fault, state.is_empty = None, name in reading.empty
            if (held := reading.metres.get(name)) is None:
                self._unread(name, state, reading)
            elif name in reading.late_s and self._is_same(name, held, state.earlier_m):
                # The server answers from a cache, and has yet to show the last write.
                state.position_m = state.taken_m
            else:
                self._compare(name, state, held)

    def _unread(self, name: str, state: GateState, reading: Reading) -> None:
        down = reading.down.get(self._endpoints[name])
        cause = reading.faults.get(name, "it holds up the other tags")
        # A tag of poor quality shows nothing, where one out of range shows that something has changed it.
        silent = not down and (name in reading.low_quality or name not in reading.faults)
        state.position_m = state.taken_m if silent and not state.pending else None
        if down:
            state.fault = f"The command to {name} is not confirmed: {down}."
        elif state.is_empty:
            state.fault = (
                f"The tag of {name} is empty, so steps count from its last command or its usual place."
            )
        elif state.position_m is None:
            state.fault = f"It is not known where {name} stands, so it is moved only by hand: {cause}."
        else:
            state.fault = (
                f"The tag of {name} cannot be read back, so steps count from its last command: {cause}."
            )
        if state.pending or not (down or silent):
            state.applied_m = None

    def _compare(self, name: str, state: GateState, held: float) -> None:
        state.position_m, taken = held, state.taken_m
        if taken is None:
            return
        if self._is_same(name, held, taken):
            state.holds_for += 1
            # A clamp shows only at one end of the probe's swing.
            state.override = None if state.holds_for >= self._site.window else state.override
            return
        state.applied_m, state.holds_for = None, 0
        if state.pending:
            state.fault = (
                f"The command to {name} is not confirmed: the server took it, but its tag never did."
            )
        else:
            size = self._site.unit_of(self._gates[name]).text if self._site.pools else "{:.4g}".format
            state.override = state.override or (
                f"The tag of {name} held {size(held)} where {size(taken)} was written: it is clamped, "
                "was reset, or is written by someone else."
            )

    def _is_same(self, name: str, head: float, other: float | None) -> bool:
        return other is not None and abs(head - other) <= self._tolerance(self._gates[name], head)

    def _tolerance(self, gate: Gate, head: float) -> float:
        span = gate.highest - gate.lowest
        share = SAME_SHARE * (span if math.isfinite(span) else abs(head))
        if not self._site.pools:
            return share
        return max(SAME_HEAD_M, share) if gate.takes_flow else SAME_HEAD_M

    def doubt_all(self) -> None:
        for state in self._states.values():
            state.applied_m = None

    def commands(self, heads_m: Mapping[str, float], by_hand: Collection[str] = ()) -> dict[str, Command]:
        """The last check on limits. With no position to step from, only an operator may move a gate."""
        commands = {}
        for name, head in heads_m.items():
            gate, position = self._gates[name], self._states[name].position_m
            if position is None and name not in by_hand and not self._states[name].is_empty:
                continue
            low, high = gate.lowest, gate.highest
            if position is not None:
                near_low, near_high = _within_a_step(gate, position)
                # From outside the range, its limits win over the step, and the controller says so.
                if near_low < high and near_high > low:
                    low, high = max(low, near_low), min(high, near_high)
                else:
                    head = position
            commands[name] = Command(min(max(head, low), high), low, high)
        return commands

    def moves(self, heads_m: Mapping[str, float], reading: Reading) -> dict[str, Command]:
        """Commands between samples, which share the last sample's step. A gate in any doubt has to wait."""
        ready = [name for name in heads_m if name in reading.metres and not self._states[name].pending]
        self.read_back(reading, ready)
        moves = {}
        for name in ready:
            gate, state = self._gates[name], self._states[name]
            if (position := state.position_m) is None or state.origin_m is None:
                continue
            ranges = _within_a_step(gate, position), _within_a_step(gate, state.origin_m)
            lows, highs = zip(*ranges, (gate.lowest, gate.highest), strict=True)
            low, high = max(lows), min(highs)
            head = min(max(heads_m[name], low), high)
            is_inside = low <= position <= high or self._is_same(
                name, position, min(max(position, low), high)
            )
            if low < high and is_inside and abs(head - position) > max(gate.min_move, LEAST_MOVE):
                moves[name] = Command(head, low, high)
        return moves

    def settle(self, writes: Writes) -> None:
        for name, state in self._states.items():
            state.origin_m = state.position_m
            state.applied_m = self._take(name, writes)

    def settle_moves(self, names: Iterable[str], writes: Writes) -> None:
        for name in names:
            self._take(name, writes)
            # No one command was in force throughout this sample.
            self._states[name].applied_m = None

    def _take(self, name: str, writes: Writes) -> float | None:
        state = self._states[name]
        taken = None if name in writes.faults else writes.sent_m.get(name)
        state.earlier_m, state.taken_m, state.pending = state.taken_m, taken, name in writes.pending
        if name in writes.faults:
            state.fault = f"The command to {name} is not confirmed: {writes.faults[name]}."
        return taken

    def conditions(self) -> list[Condition]:
        return [
            Condition(kind, message, gate=name)
            for name, state in self._states.items()
            for kind, message in (
                (Kind.GATE_UNREACHABLE, state.fault),
                (Kind.GATE_OVERRIDDEN, state.override),
            )
            if message
        ]


def _within_a_step(gate: Gate, position: float) -> tuple[float, float]:
    step = gate.max_step * (1 - 1e-9)
    return position - step, position + step
