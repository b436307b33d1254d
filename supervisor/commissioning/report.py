"""What a fit changed, and how it does on the data that it did not see."""

from collections import Counter
from typing import Any

import numpy as np

from supervisor.commissioning.fitting.data import sound_readings
from supervisor.commissioning.fitting.judging import WARM_UP, Judgement
from supervisor.commissioning.fitting.physics import step_rises
from supervisor.commissioning.identify import Identification
from supervisor.commissioning.pool_fit import PoolFit
from supervisor.commissioning.replay import replay_history
from supervisor.conditions import ATTACK_KINDS, Kind
from supervisor.report import Report
from supervisor.site import Pool, Site
from supervisor.site.gate_law import GateLaws, alpha, coefficient

POOL_COLUMNS = ("Pool", "Error, old", "Error, fitted", "Waves", "Sensor noise", "Process noise", "gain_std")
GATE_COLUMNS = ("Pool", "Gate", "alpha, old", "alpha, fitted", "Delay, old", "Delay, fitted")
LAW_COLUMNS = ("Gate", "Coefficient, old", "Coefficient, fitted", "tailwater_rise", "tailwater_share")
OLD, NEW, DATA = "#c4761b", "#1f66b0", "#333333"
MOST_PLOTTED_POOLS = 24
MOST_PLOTTED_SAMPLES = 150
CORRELATION_LAGS = 12
SHOWN_MOVE_SHARE, LATER_S = 0.1, 7200
RESPONSE_CAPTION = "How each level answers when a gate opens by a tenth of its widest opening:"


def pool_rows(found: Identification) -> list[list[str]]:
    """Errors are the RMS of one-sample predictions of the held-out readings."""

    def error(judgement: Judgement | None) -> str:
        return _millimetres(judgement.rms_m) if judgement else "-"

    return [
        [
            fit.new.name,
            error(fit.before),
            error(fit.after) if fit.gain_errors else "not fitted",
            str(len(fit.new.waves)),
            _millimetres(fit.new.sensor_std_m),
            _millimetres(fit.new.process_std_m),
            "-" if fit.new.gain_std is None else f"{fit.new.gain_std:.3f}",
        ]
        for fit in found.fits
    ]


def gate_rows(found: Identification) -> list[list[str]]:
    rows = []
    olds, news = ({gate.name: gate for gate in site.gates} for site in (found.old, found.new))
    for fit in found.pools:
        for old, new in zip(fit.old.inflow + fit.old.outflow, fit.new.inflow + fit.new.outflow, strict=True):
            error = fit.gain_errors.get(old.gate)
            was, now = (
                alpha(*each) for each in ((fit.old, old, olds[old.gate]), (fit.new, new, news[old.gate]))
            )
            fitted = "not fitted" if error is None else f"{now:.4g} ± {error:.0%}"
            delay = "-" if error is None else f"{new.delay_min:.1f} min"
            rows.append([fit.old.name, old.gate, f"{was:.4g}", fitted, f"{old.delay_min:.1f} min", delay])
    return rows


def response_rows(found: Identification) -> list[list[str]]:
    """From an ordinary record: each level's answer to a move, which is what the detectors go by."""
    laws, rows = GateLaws(found.new), []
    index = {gate.name: place for place, gate in enumerate(found.new.gates)}
    widest = np.nanmax([laws.nominal, *laws.plausible(found.history.applied_m)], axis=0)
    move = laws.to_input(laws.nominal + SHOWN_MOVE_SHARE * widest) - laws.nominal_inputs
    for fit in found.fits:
        if not fit.rise_errors:
            continue
        levels = np.cumsum(step_rises(found.new, fit.new), axis=0)
        later = _later_samples(found.new) - 1
        settling = f"{fit.new.settling_min / 60:.1f} h" if fit.new.settling_min else "not seen"
        for name, own in zip(fit.new.gate_names, levels.T, strict=True):
            error = fit.rise_errors.get(name)
            rises = [_millimetres(level * move[index[name]]) for level in (own[0], own[later])]
            rows.append(
                [fit.new.name, name, *rises, settling, "first guess" if error is None else f"± {error:.0%}"]
            )
    return rows


def response_columns(site: Site) -> tuple[str, ...]:
    first, then = (
        f"After {samples * site.sample_time_s / 60:g} min" for samples in (1, _later_samples(site))
    )
    return "Level", "Gate", first, then, "Settles in", "Known to"


def _later_samples(site: Site) -> int:
    return min(max(round(LATER_S / site.sample_time_s), 2), site.window)


def law_rows(found: Identification) -> list[list[str]]:
    return [
        [
            old.name,
            f"{coefficient(old):.3f}",
            f"{coefficient(new):.3f} ± {found.law_errors[old.name]:.1%}",
            *(
                ["-", "-"]
                if new.tailwater_m is None
                else [f"{new.tailwater_rise:.3g}", f"{new.tailwater_share:.2f}"]
            ),
        ]
        for old, new in zip(found.old.gates, found.new.gates, strict=True)
        if old.name in found.law_errors
    ]


def flow_range(found: Identification) -> str:
    if not found.was_probed:
        return (
            "This was fitted as an ordinary record, with no probe. It shows how levels answer gates, and "
            "not how much water passed, so the gate laws are still first guesses."
        )
    ratios = [pool.high_flow_ratio for pool in found.new.pools if pool.high_flow_ratio]
    if not ratios:
        return "The flow hardly changed, so the fit is for that flow alone. Gather during orders for more."
    return (
        f"{len(ratios)} of {len(found.pools)} pools are fitted at a high flow too: "
        f"{min(ratios):.1f} to {max(ratios):.1f} times the nominal one."
    )


def held_out_alarms(found: Identification) -> str:
    """The detectors' own verdict on both sites."""
    history, counts = found.history[max(found.first_held_out - WARM_UP, 0) :], []
    for site in (found.old, found.new):
        events = [
            event for each in replay_history(site, history, probed=found.was_probed) for event in each.events
        ]
        raised = Counter(
            event["kind"]
            for event in events
            if event["event"] == "alarm_raised" and event["kind"] in (*ATTACK_KINDS, Kind.MODEL_MISMATCH)
        )
        counts.append(", ".join(f"{count} {kind}" for kind, count in sorted(raised.items())) or "none")
    return f"Attack and model alarms in the last {len(history)} samples. Old: {counts[0]}. New: {counts[1]}."


def extent(found: Identification) -> str:
    history, split = found.history, found.first_held_out
    joined = "" if found.was_probed else " Those then joined the fit."
    return (
        f"Fitted to {split} samples from {history.time_text(0)}, and judged on the {len(history) - split} "
        f"from {history.time_text(split)} to {history.time_text(-1)}.{joined}"
    )


def build_report(found: Identification, alarms: str) -> Report:
    report = Report(f"Fit of {found.old.name}")
    report.text(extent(found))
    for line in (*found.history.notes, *(warning for fit in found.fits for warning in fit.warnings), alarms):
        report.text(line)
    report.table(POOL_COLUMNS, pool_rows(found))
    report.text(
        "An error is the RMS innovation of the held-out readings, each predicted one sample ahead. It cannot "
        "fall below the noise: about twice the sensor's is good. After each alpha stands its standard error."
    )
    report.table(GATE_COLUMNS, gate_rows(found))
    if responses := response_rows(found):
        report.text(RESPONSE_CAPTION)
        report.table(response_columns(found.new), responses)
    if found.law_errors:
        report.table(LAW_COLUMNS, law_rows(found))
    report.text(flow_range(found))
    judged = [(column, fit) for column, fit in enumerate(found.fits) if fit.before]
    if len(judged) > MOST_PLOTTED_POOLS:
        report.text(f"Plots follow for the {MOST_PLOTTED_POOLS} pools with warnings or the largest errors.")
        judged.sort(key=lambda item: (not item[1].warnings, -(item[1].after.rms_m if item[1].after else 0.0)))
    for column, fit in judged[:MOST_PLOTTED_POOLS]:
        report.heading(fit.old.name)
        caption = (
            "Top: held-out readings with their predictions one sample ahead, and how the errors correlate "
            "(mostly within the band if nothing is left out; a little below it at lag 1 is the allowance for "
            "offtakes). Bottom: all the commands, and the level's rise in each sample after each gate's "
            "flow steps up."
        )
        with report.plot(f"pool-{column + 1}", caption, 2, 2, width_ratios=[2, 1]) as axes:
            _draw_predictions(axes[0], found, column, fit)
            _draw_commands(axes[1, 0], found, fit.old)
            _draw_steps(axes[1, 1], found.old, fit)
    return report


def _draw_predictions(axes: Any, found: Identification, column: int, fit: PoolFit) -> None:
    levels = found.readings_m[:, column]
    rows = np.arange(found.first_held_out, len(levels))
    levels, shown = np.where(sound_readings(levels), levels, np.nan)[rows], slice(MOST_PLOTTED_SAMPLES)
    lags = np.arange(1, CORRELATION_LAGS + 1)
    for judgement, colour, style, label in ((fit.before, OLD, ":", "old"), (fit.after, NEW, "-", "fitted")):
        if judgement:
            axes[0].plot(rows[shown], (levels - judgement.errors_m)[shown], style, color=colour, label=label)
            axes[1].plot(lags, judgement.autocorrelation(lags.size), "." + style, color=colour)
    axes[0].plot(rows[shown], levels[shown], ".", color=DATA, markersize=4, label="reading")
    axes[0].set(xlabel="sample", ylabel="level, m")
    axes[0].legend(ncols=3, loc="lower left", bbox_to_anchor=(0, 1))
    band = 2 / np.sqrt(max(np.isfinite(levels).sum(), 4))
    axes[1].axhspan(-band, band, color="#eeeeee", zorder=0)
    axes[1].set(xlabel="lag, samples", ylabel="correlation of errors", ylim=(-1, 1))


def _draw_commands(axes: Any, found: Identification, pool: Pool) -> None:
    columns = {gate.name: column for column, gate in enumerate(found.old.gates)}
    lines = [axes.plot(found.history.applied_m[:, columns[g]], linewidth=0.7)[0] for g in pool.gate_names]
    held_out = axes.axvspan(found.first_held_out, len(found.history), color="#eeeeee", zorder=0)
    axes.set(xlabel="sample", ylabel="command")
    axes.legend(
        [*lines, held_out], [*pool.gate_names, "held out"], ncols=6, loc="lower left", bbox_to_anchor=(0, 1)
    )


def _draw_steps(axes: Any, site: Site, fit: PoolFit) -> None:
    for pool, colour, style in ((fit.old, OLD, ":"), (fit.new, NEW, ".-")):
        rises = step_rises(site, pool)
        axes.plot(np.arange(1, len(rises) + 1), rises, style, color=colour)
    for name, settled in zip(fit.new.gate_names, rises[-1], strict=True):
        axes.annotate(name, (len(rises), settled), xytext=(4, -3), textcoords="offset points")
    axes.set(xlabel="samples after the step", ylabel="rise, m per unit of input")


def _millimetres(metres: float) -> str:
    return f"{1000 * metres:.1f} mm"
