"""What a trial reports. Of every figure, less is better."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple


@dataclass(frozen=True)
class Figure:
    # Outcomes are stored under it, so a new name is a new figure.
    name: str
    # A size is shown as a mean. Events are counts or flags, and are summed. A rule counts breaches.
    kind: Literal["size", "events", "rule"] = "size"
    # A change in a size's mean of up to this much does not matter.
    slack: float = 0.0


# One value of each figure; or one for each attack, day or case, in an order that only the seed decides.
Scores = Mapping[Figure, float | Sequence[float]]
# As they are stored: by the figure's name, then by seed.
Outcomes = dict[str, dict[str, list[float]]]


class Row(NamedTuple):
    # It takes the seed, and must pickle.
    trial: Callable[[int], Scores]
    seeds: int
    needs_swmm: bool = False
