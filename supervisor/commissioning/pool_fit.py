"""One level's keys before and after a fit, and whether the new ones may stand."""

from dataclasses import dataclass, field

from supervisor.arrays import Flags
from supervisor.commissioning.fitting.judging import Judgement
from supervisor.site import Pool

# The largest jump of an offtake in a few days is seldom the largest there will be.
OFFTAKE_MARGIN = 1.25
# A fit is dropped when its held-out errors are this many times those of the old keys.
WORSE = 1.15
LEAST_NOISE_M = 1e-4
LEAST_READINGS, LEAST_JUDGED = 60, 10


@dataclass(frozen=True)
class PoolFit:
    old: Pool
    new: Pool
    # For each gate that was fitted, the standard error of its alpha, as a share of it.
    gain_errors: dict[str, float]
    # Why some keys, or all, are as they were.
    warnings: tuple[str, ...]
    # On the held-out rows: the old keys, and the fitted ones. None where there was too little data.
    before: Judgement | None = None
    after: Judgement | None = None
    # From an ordinary record: the same share for the level's first rise, for each gate whose effect shows.
    rise_errors: dict[str, float] = field(default_factory=dict)


def is_enough(usable: Flags, split: int) -> bool:
    """Whether these samples suffice to fit a level before the `split`, and to judge it after."""
    return bool(
        usable[:split].sum() >= LEAST_READINGS and (usable[1:] & usable[:-1])[split:].sum() >= LEAST_JUDGED
    )


def errors_text(before: Judgement, after: Judgement) -> str:
    return f"{1000 * after.rms_m:.1f} mm against {1000 * before.rms_m:.1f} mm"


def why_worse(name: str, before: Judgement, after: Judgement) -> tuple[str, ...]:
    """Empty if the fit is not."""
    if after.rms_m <= WORSE * before.rms_m:
        return ()
    return (
        f"The fit of {name} predicts the held-out data worse than its old values do "
        f"({errors_text(before, after)}). Did the channel change?",
    )


def significant(value: float, digits: int = 4) -> float:
    return float(f"{value:.{digits}g}")
