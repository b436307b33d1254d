"""The page's plots: each gate's timeline, and the evidence for an attack alarm."""

from typing import Any

import numpy as np
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.patches import Patch

from supervisor.commissioning.pilot.alarm_log import LoggedAlarm
from supervisor.commissioning.pilot.coverage import SECONDS_A_DAY, Standing, spells
from supervisor.commissioning.pilot.findings import Findings
from supervisor.commissioning.pilot.wording import moment
from supervisor.conditions import Condition
from supervisor.report import Report

DATA, FOLLOWING, BLOCKED = "#222222", "#1f66b0", "#c4401b"
SHADES = {
    Standing.PROVEN: "#b5d6f2",
    Standing.AT_REST: "#f3f0e8",
    Standing.BLIND: "#b4b4b4",
    Standing.ALARMED: "#f08a66",
}
MOST_PLOTTED_GATES, MOST_PLOTTED_TRACES = 12, 4


def plot_timeline(report: Report, found: Findings, labels: dict[Standing, str]) -> None:
    def concern(gate: int) -> tuple[bool, float]:
        shares = found.gates[gate].shares
        return not shares[Standing.ALARMED], shares[Standing.PROVEN]

    gates = sorted(sorted(range(len(found.gates)), key=concern)[:MOST_PLOTTED_GATES])
    caption = "Each gate's recorded command, over what was known of the gate at the time."
    if len(gates) < len(found.gates):
        caption += f" Of {len(found.gates)} gates, these {len(gates)} had alarms or were the least proven."
    times_s, standings, period_s = found.coverage.times_s, found.coverage.standings, found.site.sample_time_s
    # A silence is left blank, so a spell ends at one.
    parts = np.split(np.arange(times_s.size), np.flatnonzero(np.diff(times_s) > 2 * period_s) + 1)
    with report.plot("timeline", caption, len(gates), sharex=True) as grid:
        for axes, gate in zip(grid[:, 0], gates, strict=True):
            for standing, shade in SHADES.items():
                bars = [
                    (_days(times_s[first]), _days(times_s[last] - times_s[first] + period_s))
                    for rows in parts
                    for first, last in rows[np.column_stack(spells(standings[rows, gate] == standing))]
                ]
                # An outline keeps a short alarm in sight on a long record.
                outline = float(standing is Standing.ALARMED)
                axes.broken_barh(
                    bars, (0, 1), transform=axes.get_xaxis_transform(), color=shade, linewidth=outline
                )
            _draw_command(axes, found, gate, slice(None))
            axes.grid(visible=False)
        last = grid[-1, 0]
        last.set_xlim(_days(times_s[0]), _days(times_s[-1] + period_s))
        _label_times(last, found)
        keys = [Patch(facecolor=SHADES[each], edgecolor="#999", label=text) for each, text in labels.items()]
        last.figure.legend(handles=keys, loc="outside upper center", ncols=len(keys))


def plot_evidence(report: Report, found: Findings, alarm: LoggedAlarm, condition: Condition) -> None:
    """An alarm that carries no traces is shown with the readings and commands of its place."""
    site, history, length = found.site, found.history, found.site.display.length
    period_s, traces = site.sample_time_s, condition.evidence[:MOST_PLOTTED_TRACES]
    reach_s = (site.window + 1) * period_s
    rows = slice(*np.searchsorted(history.times_s, [alarm.raised_s - reach_s, alarm.raised_s + reach_s / 4]))
    levels = [
        level
        for level in (*site.pools, *site.tailwater_pools)
        if level.name == condition.pool or condition.gate in level.gate_names
    ]
    names = condition.candidates or ([condition.gate] if condition.gate else [])
    names = names or [name for level in levels for name in level.gate_names]
    gates = [place for place, gate in enumerate(site.gates) if gate.name in names][:MOST_PLOTTED_TRACES]
    bare = [] if traces else [level.name for level in levels[:MOST_PLOTTED_TRACES]]
    if not (count := len(gates) + len(traces) + len(bare)):
        return
    caption = f"{alarm.place}, raised {moment(alarm.raised_s, found.zone)} (dotted line). "
    if traces:
        caption += (
            "The readings are measured. Each line is the model's prediction of them, a sample ahead. "
            "The two part where the gate is thought to have stopped."
        )
    else:
        caption += "The recorded commands and readings."
    unit = f" ({length.name})" if site.pools else ""
    with report.plot(f"evidence-{alarm.raised_sample}-{alarm.place}", caption, count, sharex=True) as grid:
        panels = iter(grid[:, 0])
        for gate in gates:
            _draw_command(next(panels), found, gate, rows)
        for trace in traces:
            axes, measured = next(panels), np.array(trace.measured_m, dtype=float)
            samples = trace.first_sample - alarm.raised_sample + np.arange(measured.size)
            days = _days(alarm.raised_s + samples * period_s)
            axes.plot(days, np.divide(trace.healthy_m, length.size), color=FOLLOWING, label="If it follows")
            axes.plot(
                days, np.divide(trace.blocked_m, length.size), "--", color=BLOCKED, label="If it is blocked"
            )
            axes.plot(days, measured / length.size, ".", color=DATA, label="Reading")
            axes.set_ylabel(trace.pool + unit)
        for name in bare:
            axes, column = next(panels), [each.name for each in site.instruments].index(name)
            readings = history[rows].readings_m(site)[:, column]
            axes.plot(_days(history.times_s[rows]), readings / length.size, ".", color=DATA)
            axes.set_ylabel(name + unit)
        for axes in grid[:, 0]:
            axes.axvline(_days(alarm.raised_s), color="#777", linestyle=":")
        _label_times(axes, found)
        if traces:
            axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=3)


def _draw_command(axes: Any, found: Findings, gate: int, rows: slice) -> None:
    site, history = found.site, found.history[rows]
    entry, unit = site.gates[gate], site.unit_of(site.gates[gate])
    commands = history.applied_m[:, gate] / unit.size
    commands[1:][np.diff(history.samples) > 1] = np.nan
    # Each was in force since the sample before.
    axes.plot(_days(history.times_s), commands, color=DATA, linewidth=0.8, drawstyle="steps-pre")
    axes.set_ylabel(f"{entry.name} ({unit.name})" if site.pools else entry.name)


def _label_times(axes: Any, found: Findings) -> None:
    locator = AutoDateLocator(tz=found.zone)  # type: ignore[no-untyped-call]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator, tz=found.zone))  # type: ignore[no-untyped-call]


def _days(seconds: Any) -> Any:
    """Matplotlib counts dates in days since 1970."""
    return seconds / SECONDS_A_DAY
