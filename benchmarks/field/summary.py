"""The field test's figures, with 95% confidence intervals."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from benchmarks.field.trials import SAMPLES_PER_DAY, Outcome

NAMED_WITHIN = 20


@dataclass(frozen=True)
class Figure:
    value: float
    low: float
    high: float

    def show(self, digits: int, scale: float = 1.0) -> str:
        value, low, high = (
            f"{scale * x:.{digits}f}" if np.isfinite(x) else "never"
            for x in (self.value, self.low, self.high)
        )
        return f"{value} ({low}-{high})"


def share(flags: list[bool]) -> Figure:
    """Clopper and Pearson's exact interval."""
    interval = stats.binomtest(sum(flags), len(flags)).proportion_ci()
    return Figure(sum(flags) / len(flags), interval.low, interval.high)


def per_year(count: int, samples: int) -> Figure:
    """The exact Poisson interval."""
    years = samples / SAMPLES_PER_DAY / 365.25
    low = stats.chi2.ppf(0.025, 2 * count) / 2 if count else 0.0
    return Figure(count / years, low / years, stats.chi2.ppf(0.975, 2 * count + 2) / 2 / years)


def median(values: list[int | None]) -> Figure:
    """From order statistics. None, for something that never happened, counts as infinite."""
    ordered = sorted(np.inf if value is None else value for value in values)
    outer = max(int(stats.binom.ppf(0.025, len(ordered), 0.5)) - 1, 0)
    return Figure(ordered[len(ordered) // 2], ordered[outer], ordered[-1 - outer])


def mean(values: list[float]) -> Figure:
    margin = stats.t.ppf(0.975, len(values) - 1) * stats.sem(values)
    return Figure(float(np.mean(values)), np.mean(values) - margin, np.mean(values) + margin)


def level_rms(healthy: list[Outcome]) -> Figure:
    square = mean([outcome.mean_square_m2 for outcome in healthy])
    return Figure(*np.sqrt(np.maximum([square.value, square.low, square.high], 0.0)))


def named(attacks: list[Outcome]) -> Figure:
    return share([outcome.delay is not None and outcome.delay <= NAMED_WITHIN for outcome in attacks])


def rows(healthy: list[Outcome], attacks: list[Outcome]) -> dict[str, str]:
    samples = sum(outcome.samples for outcome in healthy)
    false_alarms = sum(outcome.false_alarms for outcome in healthy)
    caught = [outcome for outcome in attacks if outcome.delay is not None]
    return {
        "Healthy days, attacks": f"{samples // SAMPLES_PER_DAY}, {len(attacks)}",
        "False attack alarms": str(false_alarms),
        "... a year": per_year(false_alarms, samples).show(2),
        f"Named within {NAMED_WITHIN} samples, %": named(attacks).show(1, 100),
        "Median delay, samples": median([outcome.delay for outcome in attacks]).show(0),
        "Innocent gate named, %": share([outcome.innocent_named for outcome in attacks]).show(1, 100),
        "Alarm dropped or rose again, %": share([outcome.chattered for outcome in attacks]).show(1, 100),
        "Median time to clear, samples": median([o.time_to_clear for o in caught]).show(0) if caught else "-",
        "Level RMS, cm": level_rms(healthy).show(2, 100),
        "Travel per gate, m a day": mean([outcome.travel_m_per_day for outcome in healthy]).show(1),
    }
