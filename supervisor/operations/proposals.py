"""Putting a change of the order book to the predictor, with all else that stands."""

from dataclasses import replace

from supervisor.conditions import Kind
from supervisor.errors import InputError
from supervisor.operations.operations import Operations
from supervisor.operations.water_orders import Books
from supervisor.orders.outlook import Outlook, Proposal


async def outlook_for(operations: Operations, books: Books) -> Outlook:
    """Raises InputError if there is none. A blocked gate is taken to stay at its resting command."""
    if not operations.predict or operations.mode != "control":
        raise InputError("levels are predicted only while Weirwatch is in normal control")
    standing, resting_m = operations.orders.standing, operations.latest.resting_m if operations.latest else {}
    blocked = {each.gate for each in operations.alarms.active() if each.kind is Kind.GATE_BLOCKED}
    held = {
        gate.name: min(max(resting_m[gate.name], gate.lowest), gate.highest)
        for gate in operations.site.gates
        if gate.name in blocked and gate.name in resting_m
    }
    standing = replace(standing, manual_heads_m={**held, **standing.manual_heads_m})
    return await operations.predict(Proposal(operations.site, standing, *books, operations.clock.next_sample))
