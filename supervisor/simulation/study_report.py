"""The tables and plots of `weirwatch study`."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy.stats import binomtest

from supervisor.arrays import Floats
from supervisor.report import Report
from supervisor.simulation.plots import ALARMED, FAINT, LINE
from supervisor.simulation.study import DRAWS_A_RUN, Trial
from supervisor.simulation.summary import Listing, tally
from supervisor.site import Site

Trials = Mapping[str, Sequence[Trial]]
MEASURES = {"control_cost": "Jc", "detection_bound": "Jd"}
COLOURS = {"pure_control": "#555555", "min_control": LINE, "min_detection": "#d9730d"}


def normalised(trials: Trials, formulation: str, measure: str) -> Floats:
    """(runs, windows): Jc or Jd over that of `pure_control` in the same window with the same noise."""
    own, pure = (
        [getattr(trial, measure) for trial in trials[name]] for name in (formulation, "pure_control")
    )
    return np.asarray(np.divide(own, pure))


def listings(trials: Trials) -> list[Listing]:
    first, schedule = [], []
    for name, runs in trials.items():
        wrong_draws = _rate(sum(trial.wrong_draws for trial in runs), DRAWS_A_RUN * len(runs))
        first.append(
            (name, f"{runs[0].control_cost[0]:.6g}", f"{runs[0].detection_bound[0]:.5g}", wrong_draws)
        )
        judged = np.concatenate([(run.window_verdict != run.true_mode)[run.true_mode > 0] for run in runs])
        ratios = (_median(normalised(trials, name, measure)) for measure in MEASURES)
        plans = tally([trial.plans for trial in runs])
        schedule.append((name, *ratios, _rate(int(judged.sum()), judged.size), plans))
    wrong = "Wrong mode (95% interval)"
    return [
        Listing(
            "The first window, with modes drawn from the prior", ("Formulation", "Jc", "Jd", wrong), first
        ),
        Listing(
            "The schedule's windows; Jc and Jd are medians, divided by those of pure_control",
            ("Formulation", "Jc", "Jd", wrong, "Plans"),
            schedule,
        ),
    ]


def _median(values: Floats) -> str:
    middle = _spread(values)[1]
    return "-" if np.isnan(middle) else f"{middle:.3g}"


def _spread(values: Floats) -> Floats:
    """The 10th, 50th and 90th percentiles. A window that fell back on the safe plan has no Jc or Jd."""
    known = values[~np.isnan(values)]
    return np.percentile(known, [10, 50, 90]) if known.size else np.full(3, np.nan)


def _rate(wrong: int, total: int) -> str:
    if not total:
        return "-"
    low, high = binomtest(wrong, total).proportion_ci()
    return f"{wrong} of {total}: {wrong / total:.1%} ({100 * low:.1f}-{high:.1%})"


def plot_study(report: Report, site: Site, trials: Trials) -> None:
    report.heading("Window by window")
    caption = (
        "Each window's control cost Jc and detection bound Jd, divided by those of pure_control. "
        "Lines are medians over the runs, and bands hold the middle 80%."
    )
    with report.plot("costs", caption, 2, sharex=True) as axes:
        for panel, (measure, symbol) in zip(axes[:, 0], MEASURES.items(), strict=True):
            for name in trials:
                low, middle, high = np.transpose(
                    [_spread(runs) for runs in normalised(trials, name, measure).T]
                )
                edges = site.window * np.arange(len(middle) + 1)
                panel.stairs(high, edges, baseline=low, fill=True, color=COLOURS[name], alpha=0.2)
                panel.stairs(middle, edges, baseline=None, color=COLOURS[name], label=name)
            panel.use_sticky_edges = False
            panel.set(yscale="log", ylabel=f"normalised {symbol}")
        axes[0, 0].legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
        axes[1, 0].set_xlabel("sample")
    _plot_modes(report, site, trials)


def _plot_modes(report: Report, site: Site, trials: Trials) -> None:
    caption = (
        "The first run's true mode (line), and the most probable mode of the detector that ends at each "
        "sample (dots). Rings mark the detectors that span exactly one plan: each judges the last window."
    )
    gates = [gate.name for gate in site.gates]
    with report.plot("modes", caption, len(trials), sharex=True) as axes:
        for panel, (name, (trial, *_)) in zip(axes[:, 0], trials.items(), strict=True):
            ended = np.arange(site.window, len(trial.verdict))
            aligned = ended[:: site.window]
            panel.plot(trial.schedule, drawstyle="steps-post", color=FAINT, linewidth=3)
            panel.plot(ended, trial.verdict[ended], ".", color=LINE, markersize=2)
            panel.plot(aligned, trial.verdict[aligned], "o", color=ALARMED, fillstyle="none", markersize=5)
            panel.set_title(name, loc="left")
            if len(gates) <= 3:
                modes = range(1, 2 ** len(gates) + 1)
                panel.set_yticks(modes, [_mode_label(mode, gates) for mode in modes])
        axes[-1, 0].set_xlabel("sample")


def _mode_label(mode: int, gates: Sequence[str]) -> str:
    digits = f"{mode - 1:0{len(gates)}b}"
    blocked = [gate for gate, digit in zip(gates, digits, strict=True) if digit == "1"]
    return f"{' '.join(blocked) or 'none'}: {mode}"
