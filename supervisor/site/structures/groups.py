"""A site's gates in groups of one kind, so that each law is worked out once, and only for its own gates."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from supervisor.arrays import Floats, Ints
from supervisor.site.structures.protocol import GateKeys, Law, Stage, Structure


class Group(NamedTuple):
    law: Law
    # Its gates' places among all of them.
    at: slice | Ints
    follows_the_level: bool
    usual: Stage


class MixedLaw:
    """The `Law` of gates of any kinds."""

    def __init__(self, groups: Sequence[Group], usual: Stage) -> None:
        self._groups, self._usual = groups, usual
        self._follows_the_level = any(group.follows_the_level for group in groups)

    def to_input(self, positions: Floats, stage: Stage) -> Floats:
        return self._gather("to_input", positions, stage)

    def to_position(self, inputs: Floats, stage: Stage) -> Floats:
        return self._gather("to_position", inputs, stage)

    def backwater(self, positions: Floats, stage: Stage) -> Floats:
        return self._gather("backwater", positions, stage)

    def _gather(self, method: str, values: Floats, stage: Stage) -> Floats:
        staged = self._follows_the_level and stage is not self._usual
        rise, drop = stage if staged else (values, values)
        # One sample is the common case, and an ellipsis makes indexing several times slower.
        flat = values.ndim == rise.ndim == drop.ndim == 1
        result = np.empty(values.shape if flat else np.broadcast(values, rise, drop).shape)
        for law, places, follows_the_level, own in self._groups:
            at = places if flat else (..., places)
            if staged and follows_the_level:
                own = Stage(rise[at], drop[at])
            compute: Callable[[Floats, Stage], Floats] = getattr(law, method)
            result[at] = compute(values[at], own)
        return result


def law_of(kinds: Sequence[Structure], gates: Sequence[GateKeys], depth: Floats, usual: Stage) -> Law:
    groups = []
    for kind in dict.fromkeys(kinds):
        places = [place for place, each in enumerate(kinds) if each is kind]
        at = _quickest_index(places)
        law = kind.law([gates[place] for place in places], depth[at])
        groups.append(Group(law, at, kind.follows_the_level, Stage(usual.rise[at], usual.drop[at])))
    return groups[0].law if len(groups) == 1 else MixedLaw(groups, usual)


def _quickest_index(places: list[int]) -> slice | Ints:
    """A slice copies nothing."""
    step = places[1] - places[0] if len(places) > 1 else 1
    evenly_spaced = places == list(range(places[0], places[-1] + 1, step))
    return slice(places[0], places[-1] + 1, step) if evenly_spaced else np.array(places)
