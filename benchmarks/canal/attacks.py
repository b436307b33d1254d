"""One attack on a running canal, and its score."""

import math
from collections.abc import Callable

from plant_emulator.plant import Plant
from supervisor.core.decision import Decision


def attack(
    plant: Plant, step: Callable[[], Decision], gate: str, samples: int, rest: int
) -> tuple[float, bool]:
    """Samples until the gate was named; and whether any other was, up to the end of the rest that follows."""
    plant.start_attack(gate)
    alarmed = [step().alarmed for _ in range(samples)]
    plant.end_attack(gate)
    # An alarm that was up already has not noticed this attack.
    rises = [age for age in range(1, samples) if gate in alarmed[age] - alarmed[age - 1]]
    alarmed += [step().alarmed for _ in range(rest)]
    return rises[0] if rises else math.inf, any(named - {gate} for named in alarmed)
