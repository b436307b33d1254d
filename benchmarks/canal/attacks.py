"""One attack on a running canal, and its score."""

import math
from collections.abc import Callable, Sequence

from plant_emulator.plant import Plant
from supervisor.conditions import ATTACK_KINDS
from supervisor.core.decision import Decision


def accused(decision: Decision) -> set[str]:
    """The gates and the pools that are under an attack alarm."""
    named = {each.gate or each.pool for each in decision.conditions if each.kind in ATTACK_KINDS}
    return decision.alarmed | {name for name in named if name}


def attack(
    plant: Plant,
    step: Callable[[], Decision],
    gate: str,
    samples: int,
    rest: int,
    kind: str = "frozen",
    replayed: Sequence[str] = (),
) -> tuple[float, bool]:
    """Samples until it was caught; and whether another gate was named, up to the end of the `rest`.

    With `replayed` pools, it is caught by an alarm on one of them too.
    """
    plant.start_attack(gate, kind)
    for pool in replayed:
        plant.start_forgery(pool)
    decisions = [step() for _ in range(samples)]
    for name in (gate, *replayed):
        plant.set_attack(name, "")
    named = [accused(decision) & {gate, *replayed} for decision in decisions]
    # An alarm that was up already has not noticed this attack.
    rises = [age for age in range(1, samples) if named[age] - named[age - 1]]
    decisions += [step() for _ in range(rest)]
    innocent = any(accused(each) & each.commands.keys() - {gate} for each in decisions)
    return rises[0] if rises else math.inf, innocent
