"""Runs the rows' trials, and gathers their outcomes."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, field

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.scoreboard.figures import Figure, Outcomes, Row, Scores

# Few enough that a sum taken in another order is still identical.
DIGITS = 6


@dataclass
class Result:
    figures: dict[str, Figure] = field(default_factory=dict)
    outcomes: Outcomes = field(default_factory=dict)
    cpu_s: float = 0.0
    failed: bool = False


def run_rows(rows: Mapping[str, Row], first_seed: int, jobs: int) -> Iterator[tuple[str, Result]]:
    """Rows with the fewest seeds have the longest trials, and go first so that the cores end together."""
    order = sorted(rows, key=lambda name: rows[name].seeds)
    seeds = {name: range(first_seed, first_seed + rows[name].seeds) for name in order}
    work = [(rows[name].trial, seed) for name in order for seed in seeds[name]]
    with ExitStack() as stack:
        if jobs > 1:
            pool = ProcessPoolExecutor(jobs)
            stack.callback(pool.shutdown, cancel_futures=True)
        done = pool.map(_run_trial, work) if jobs > 1 else map(_run_trial, work)
        for name in order:
            result = Result()
            for seed in seeds[name]:
                scores, cpu_s = next(done)
                result.cpu_s += cpu_s
                result.failed |= not scores
                for figure, values in scores.items():
                    result.figures[figure.name] = figure
                    result.outcomes.setdefault(figure.name, {})[str(seed)] = values
            yield name, result


def _run_trial(work: tuple[Callable[[int], Scores], int]) -> tuple[dict[Figure, list[float]], float]:
    """A trial that fails has no scores, and does not cost the other rows theirs."""
    (trial, seed), start = work, time.process_time()
    try:
        with threadpool_limits(1):
            scores = {figure: _rounded(figure, values) for figure, values in trial(seed).items()}
    except Exception:
        print(f"Seed {seed} failed:\n{traceback.format_exc()}", file=sys.stderr)
        scores = {}
    return scores, time.process_time() - start


def _rounded(figure: Figure, values: object) -> list[float]:
    numbers = np.atleast_1d(np.asarray(values, dtype=float))
    # A NaN would compare as no worse than anything.
    if not numbers.size or not np.isfinite(numbers).all():
        raise ValueError(f"{figure.name} needs finite numbers, and is {values}")
    rounded = [float(f"{number:.{DIGITS}g}") for number in numbers]
    return [int(number) if number.is_integer() else number for number in rounded]
