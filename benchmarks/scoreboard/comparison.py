"""Whether a figure is worse than the stored one, by a paired test."""

from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np
from scipy import stats

from benchmarks.scoreboard.figures import Figure, Outcomes
from supervisor.arrays import Floats

LEVEL = 0.01
# A size must also change by this share, since pairing can show a change that is too small to matter.
LEAST_CHANGE = 0.05
# With fewer pairs a size is not tested, and only a gross change is marked.
LEAST_PAIRS, GROSS_CHANGE = 5, 0.5

MEANING = (
    f"WORSE: worse than stored at p < {LEVEL:g}, one-sided, on outcomes that are paired by seed. Events take "
    "McNemar's exact test for flags, and the binomial test of the totals for counts. Sizes are means: "
    f"they take the paired t-test, and must also be {LEAST_CHANGE:.0%} worse and past the figure's slack. "
    f"With under {LEAST_PAIRS} pairs there is no p, and a size is marked if it is {GROSS_CHANGE:.0%} worse. "
    "Any new breach of a rule is marked. Less is always better.\n"
    "No allowance is made for the number of figures, nor for attacks that share one fit, so chance can bring "
    "a mark; and these runs are too short to show rare events. The full benchmark settles both."
)


class Verdict(NamedTuple):
    mark: Literal["WORSE", "better", ""]
    # Of a change as large in the direction that it took. None where no test applies.
    p: float | None = None


def paired(now: Mapping[str, list[float]], stored: Mapping[str, list[float]]) -> tuple[Floats, Floats]:
    """The outcomes of the seeds that both have, with as many of each."""
    seeds = [seed for seed in now if len(now[seed]) == len(stored.get(seed, ()))]
    new, old = (np.array([x for seed in seeds for x in each[seed]], dtype=float) for each in (now, stored))
    return new, old


def compare(figure: Figure, now: Floats, stored: Floats) -> Verdict:
    changes = now - stored
    if not changes.any():
        return Verdict("")
    change, p = changes.mean(), None
    if figure.kind == "rule":
        return Verdict("WORSE" if changes.max() > 0 else "better")
    if figure.kind == "events":
        # Two flags that agree say nothing. Counts are taken as Poisson, and all of them weigh.
        telling = changes != 0 if max(now.max(), stored.max()) <= 1 else slice(None)
        totals = now[telling].sum(), stored[telling].sum()
        p = stats.binom.cdf(min(totals), sum(totals), 0.5)
        is_marked = p < LEVEL
    elif changes.size < LEAST_PAIRS:
        is_marked = abs(change) > max(GROSS_CHANGE * min(now.mean(), stored.mean()), figure.slack)
    else:
        # Spelt out, since `ttest_rel` warns when every pair changes alike.
        error = changes.std(ddof=1) / np.sqrt(changes.size)
        p = stats.t.sf(abs(change) / error, changes.size - 1) if error else 0.0
        is_marked = p < LEVEL and abs(change) > max(LEAST_CHANGE * stored.mean(), figure.slack)
    return Verdict("" if not is_marked else "WORSE" if change > 0 else "better", p)


def is_identical(now: Outcomes, stored: Outcomes) -> bool:
    """Every stored outcome came again. There may be more figures and seeds now."""
    return all(seeds.items() <= now.get(name, {}).items() for name, seeds in stored.items())
