"""How densely a site's pools couple its gates: an order in which exact inference can sum them out."""

from collections.abc import Sequence
from dataclasses import dataclass

MAX_COUPLED_GATES = 10
# Up to this many remaining gates, one table over all of them is quicker than further rounds.
ONE_TABLE_GATES = 4


class TooDenseError(ValueError):
    def __init__(self, gate: int, coupled: int) -> None:
        super().__init__(
            f"{coupled} gates are coupled at once; the limit for exact inference is {MAX_COUPLED_GATES}"
        )
        self.gate = gate


@dataclass(frozen=True)
class Clique:
    """`removed` is summed out, which leaves a new factor over `kept`."""

    removed: tuple[int, ...]
    kept: tuple[int, ...]


def elimination_rounds(scopes: Sequence[Sequence[int]], gates: int) -> list[list[Clique]]:
    """An order in which to sum the gates out. Raises TooDenseError when a table would be too large."""
    neighbours: dict[int, set[int]] = {gate: set() for gate in range(gates)}
    for scope in scopes:
        if len(scope) > MAX_COUPLED_GATES:
            raise TooDenseError(scope[0], len(scope))
        for gate in scope:
            neighbours[gate].update(other for other in scope if other != gate)
    rounds = []
    while len(neighbours) > ONE_TABLE_GATES:
        by_degree = sorted(neighbours, key=lambda gate: len(neighbours[gate]))
        fewest = len(neighbours[by_degree[0]])
        if fewest >= MAX_COUPLED_GATES:
            raise TooDenseError(by_degree[0], fewest + 1)
        if fewest == len(neighbours) - 1:
            break
        cliques, touched = [], set()
        for gate in by_degree:
            # Taking a gate with two neighbours halves a chain, and never makes a tree denser.
            if gate in touched or len(neighbours[gate]) > max(fewest, 2):
                continue
            kept = neighbours.pop(gate)
            for other in kept:
                neighbours[other] = (neighbours[other] | kept) - {gate, other}
            touched |= kept
            cliques.append(Clique((gate,), tuple(sorted(kept))))
        rounds.append(cliques)
    return [*rounds, [Clique(tuple(neighbours), ())]] if neighbours else rounds
