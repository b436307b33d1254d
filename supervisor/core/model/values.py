"""From values keyed by name to arrays in the model's order."""

import math
from collections.abc import Mapping

import numpy as np

from supervisor.arrays import Floats
from supervisor.errors import InputError, suggest


def to_array(values: Mapping[str, float | None], index: Mapping[str, int], noun: str) -> Floats:
    """NaN stands for whatever is absent, None or not finite. Raises InputError for an unknown name."""
    array = [math.nan] * len(index)
    for name, value in values.items():
        if name not in index:
            raise InputError(f"there is no {noun} {name!r}{suggest(str(name), index)}")
        try:
            if value is not None and math.isfinite(value):
                array[index[name]] = value
        except (TypeError, OverflowError):
            raise InputError(f"the value for {name} must be a number or None, not {value!r:.60}") from None
    return np.array(array, dtype=float)


def by_name(values: Mapping[str, float], names: list[str], default: Floats) -> Floats:
    """`default`, changed wherever `values` has the name. Other names are ignored."""
    return np.array(
        [values.get(name, usual) for name, usual in zip(names, default.tolist(), strict=True)], float
    )


def named(names: list[str], values: Floats) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))


def known(names: list[str], values: Floats) -> dict[str, float | None]:
    """By name, with None for NaN."""
    return {
        name: None if math.isnan(value) else value for name, value in zip(names, values.tolist(), strict=True)
    }
