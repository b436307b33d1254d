"""The report of `weirwatch simulate`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import MaxNLocator

from supervisor.report import Report
from supervisor.simulation.harness import Trajectory
from supervisor.simulation.scoring import Score, spans
from supervisor.simulation.summary import Listing

MOST_PANELS = 6
ATTACKED, ALARMED, LINE, FAINT = "#f6d9a8", "#c0281c", "#1f5f9e", "#a8a8a8"


def start_report(title: str, introduction: str, listings: Sequence[Listing]) -> Report:
    report = Report(title)
    report.text(introduction)
    for listing in listings:
        report.heading(listing.title)
        report.table(listing.columns, listing.rows)
    return report


def plot_run(report: Report, record: Trajectory, seed: int) -> None:
    """A long channel shows only the gates that were attacked or named, and the pools that strayed most."""
    site = record.site
    report.heading(f"The run with seed {seed}")
    involved = record.blocked.any(axis=0) | record.alarmed.any(axis=0)
    gates = sorted(np.argsort(~involved, kind="stable")[:MOST_PANELS])
    strayed = np.abs(record.levels_m - record.setpoints_m).max(axis=0)
    sensors = sorted(np.argsort(-strayed, kind="stable")[:MOST_PANELS])
    if len(gates) < len(site.gates) or len(sensors) < len(site.sensors):
        report.text(
            f"Shown are {len(gates)} of {len(site.gates)} gates, the attacked and the named ones first, "
            f"and the {len(sensors)} of {len(site.sensors)} levels that strayed most."
        )
    _plot_detection(report, record, gates)
    _plot_levels(report, record, sensors)
    caption = "Commands as sent. Shaded: they did not reach the gate."
    with report.plot("commands", caption, len(gates), sharex=True) as axes:
        for panel, gate in zip(axes[:, 0], gates, strict=True):
            panel.plot(record.heads_m[:, gate], drawstyle="steps-post", color=LINE, linewidth=0.8)
            _shade_attacks(panel, record, gate)
            each = site.gates[gate]
            panel.set_ylabel(each.name + ("" if site.system else f" {each.command}, {each.unit}"))
        axes[-1, 0].set_xlabel("sample")


def _plot_detection(report: Report, record: Trajectory, gates: Sequence[int]) -> None:
    caption = "The probability that each gate is blocked. Shaded: it really was. Red bar: its alarm stood."
    with report.plot("detection", caption, len(gates), sharex=True) as axes:
        for panel, gate in zip(axes[:, 0], gates, strict=True):
            panel.plot(record.probability[:, gate], color=LINE)
            _shade_attacks(panel, record, gate)
            alarms = [(start, end - start) for start, end in spans(record.alarmed[:, gate])]
            panel.broken_barh(alarms, (1.08, 0.1), color=ALARMED)
            panel.set(ylim=(-0.05, 1.22), yticks=[0, 0.5, 1], ylabel=record.site.gates[gate].name)
        axes[-1, 0].set_xlabel("sample")


def _plot_levels(report: Report, record: Trajectory, sensors: Sequence[int]) -> None:
    caption = "True levels (line), readings (dots), setpoints (dashed) and any limits in view (red)."
    with report.plot("levels", caption, len(sensors), sharex=True) as axes:
        for panel, column in zip(axes[:, 0], sensors, strict=True):
            sensor = record.site.sensors[column]
            panel.plot(record.readings_m[:, column], ".", color=FAINT, markersize=2)
            panel.plot(record.levels_m[:, column], color=LINE)
            panel.plot(record.setpoints_m[:, column], "--", color="black", linewidth=0.8)
            panel.set(ylim=panel.get_ylim(), ylabel=sensor.name + ("" if record.site.system else " level, m"))
            for limit in {sensor.min_level_m, sensor.max_level_m} - {None}:
                panel.axhline(limit, color=ALARMED, linewidth=0.8)
        axes[-1, 0].set_xlabel("sample")


def plot_delays(report: Report, scores: Sequence[Score]) -> None:
    delays = [attack.delay for score in scores for attack in score.attacks if attack.delay is not None]
    if len(scores) < 2 or not delays:
        return
    report.heading("All runs")
    with report.plot("delays", "How long each named attack took to name.") as axes:
        axes[0, 0].bar(*np.unique(delays, return_counts=True), color=LINE)
        axes[0, 0].set(xlabel="delay, samples", ylabel="attacks", xlim=(0, max(delays) + 1))
        axes[0, 0].xaxis.set_major_locator(MaxNLocator(integer=True))
        axes[0, 0].yaxis.set_major_locator(MaxNLocator(integer=True))


def _shade_attacks(panel: Any, record: Trajectory, gate: int) -> None:
    for start, end in spans(record.blocked[:, gate]):
        panel.axvspan(start, end, color=ATTACKED, linewidth=0, zorder=0)
