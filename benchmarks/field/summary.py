"""The field test's figures, with 95% confidence intervals."""

from collections import Counter
from dataclasses import dataclass

import numpy as np
from scipy import stats

from benchmarks.field.trials import SAMPLES_PER_DAY, Outcome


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


def delivery_rms(healthy: list[Outcome]) -> float:
    return float(np.sqrt(np.mean([outcome.delivery_square for outcome in healthy])))


def busiest(healthy: list[Outcome], wear: str) -> float:
    """The largest of the gates' means."""
    return float(np.mean([getattr(outcome, wear) for outcome in healthy], axis=0).max())


def within(delays: list[int | None], deadline: int) -> Figure:
    return share([delay is not None and delay <= deadline for delay in delays])


def rows(healthy: list[Outcome], attacks: list[Outcome], deadline: int) -> dict[str, str]:
    samples = sum(outcome.samples for outcome in healthy)
    false_alarms = sum(outcome.false_alarms for outcome in healthy)
    delays, caught = [o.delay for o in attacks], [outcome for outcome in attacks if outcome.delay is not None]
    days = np.array([day for outcome in healthy for day in outcome.days])
    others = Counter(str(kind) for outcome in healthy for kind in outcome.other_alarms)

    def spread(values: list[float] | np.ndarray, digits: int) -> str:
        return "; ".join(f"{value:.{digits}f}" for value in np.quantile(values, [0.5, 0.95, 1]))

    return {
        "Healthy days, attacks": f"{samples // SAMPLES_PER_DAY}, {len(attacks)}",
        "Travel of the busiest gate, m a day": f"{busiest(healthy, 'travel_m'):.2f}",
        "... on single days: median; 95%; worst": spread(days[:, 0], 1),
        "Moves of the busiest gate a day": f"{busiest(healthy, 'moves'):.1f}",
        "... on single days, likewise": spread(days[:, 1], 0),
        "Delivered flow off its order, RMS": f"{delivery_rms(healthy):.1%}",
        "False attack alarms": str(false_alarms),
        "... a year": per_year(false_alarms, samples).show(2),
        "Runs with another alarm": ", ".join(f"{count} {kind}" for kind, count in others.items()) or "none",
        f"Named within {deadline} samples, %": within(delays, deadline).show(1, 100),
        "Median delay, samples": median(delays).show(0),
        "Longest delay": str(max(delay or np.inf for delay in delays)),
        "Innocent gate named, %": share([outcome.innocent_named for outcome in attacks]).show(1, 100),
        "Alarm dropped or rose again, %": share([outcome.chattered for outcome in attacks]).show(1, 100),
        "Median time to clear, samples": median([o.time_to_clear for o in caught]).show(0) if caught else "-",
        "Not cleared in as long again": str(sum(o.time_to_clear is None for o in caught)),
        "Level error by the alarm, cm: median; 95%; worst": spread(
            [100 * o.error_at_alarm_m for o in attacks], 0
        ),
        "Time that any gate is unwatched": f"{np.mean([outcome.unwatched_share for outcome in healthy]):.2%}",
        "Level RMS, cm": level_rms(healthy).show(2, 100),
    }
