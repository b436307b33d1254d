"""Seeded randomness. Each use has its own stream, so that changing one leaves the others as they were."""

from collections.abc import Callable, Iterator
from enum import IntEnum

import numpy as np

from supervisor.arrays import Floats
from supervisor.site import Site

SECONDS_A_DAY = 86_400
BLOCK_SAMPLES = 256


class Stream(IntEnum):
    START = 0
    PROCESS = 1
    SENSOR = 2
    GAINS = 3
    OFFTAKES = 4
    WILD = 5
    MISSING = 6
    DRIFT = 7
    WANDER = 8
    WIND = 9
    CHOP = 10
    STORMS = 11
    FORGER = 12
    ROUNDS = 13
    JUDGEMENT = 14
    TAIL_DEMAND = 15


def generator(seed: int, stream: Stream) -> np.random.Generator:
    return np.random.default_rng([int(stream), seed])


def endless(draw: Callable[[int], Floats]) -> Iterator[Floats]:
    """One row for each sample. `draw(rows)` makes many at once, which is far quicker."""
    while True:
        yield from draw(BLOCK_SAMPLES)


def gaussian(seed: int, stream: Stream, spread: Floats) -> Iterator[Floats]:
    """Zero-mean noise. `spread` is a vector of standard deviations, or a square root of a covariance."""
    normal, size = generator(seed, stream).standard_normal, len(spread)
    if spread.ndim == 1:
        return endless(lambda rows: normal((rows, size)) * spread)
    return endless(lambda rows: normal((rows, size)) @ spread.T)


def square_root(covariance: list[list[float]]) -> Floats:
    """The symmetric root: unlike Cholesky's it allows a singular covariance, and it is unique."""
    values, vectors = np.linalg.eigh(covariance)
    return np.asarray(vectors * np.sqrt(np.maximum(values, 0.0)) @ vectors.T)


def chance_a_sample(per_day: float, site: Site) -> float:
    return per_day * site.sample_time_s / SECONDS_A_DAY
