"""The pilot's page, for a canal's owner and its control engineer."""

from collections import Counter

import numpy as np

from supervisor.alarms.kinds import RESPONSES
from supervisor.commissioning.pilot import plots, staging
from supervisor.commissioning.pilot.coverage import Standing
from supervisor.commissioning.pilot.findings import Findings, ProbeForecast, Staged
from supervisor.commissioning.pilot.staging import Trial, Unmeasured
from supervisor.commissioning.pilot.wording import MOST_NAMED, counted, duration, listed, moment, percent
from supervisor.report import Report
from supervisor.site.display import Unit

MOST_LISTED_ALARMS = 40
ORDINARY_LABELS = dict(
    zip(Standing, ("Proven to follow", "At rest", "Could not be seen", "Under an alarm"), strict=True)
)
PROBED_LABELS = {
    Standing.PROVEN: "Watched",
    Standing.BLIND: "Not watched",
    Standing.ALARMED: "Under an alarm",
}
UNMEASURED = {
    Unmeasured.NO_ONSETS: "not measured: too few usable times",
    Unmeasured.OVER_BUDGET: "not measured: it would take too long",
}


def build_page(found: Findings) -> Report:
    report = Report(f"Weirwatch on the record of {found.site.name}")
    _summary(report, found)
    _alarms(report, found)
    if found.coverage.is_ordinary:
        _proven(report, found)
    else:
        _watched(report, found)
    if found.staged:
        _failed_moves(report, found, found.staged)
    if found.forecast:
        _probe(report, found, found.forecast)
    if found.history.notes:
        report.heading("What was assumed in reading the record")
        for note in found.history.notes:
            report.text(note)
    return report


def _summary(report: Report, found: Findings) -> None:
    times_s, period_s, is_ordinary = (
        found.coverage.times_s,
        found.site.sample_time_s,
        found.coverage.is_ordinary,
    )
    report.heading("Summary")
    report.text(
        f"The detectors were run over {duration(times_s.size * period_s)} of record, from "
        f"{moment(times_s[0], found.zone)} to {moment(times_s[-1], found.zone)}, with a sample every "
        f"{duration(period_s)}. Times are in {found.zone}."
        + " The record was taken as ordinary: no probe moved the gates."
        * is_ordinary
    )
    attacks = [alarm for alarm in found.alarms if alarm.is_attack]
    places = list(dict.fromkeys(alarm.place for alarm in attacks))
    standing = sum(alarm.cleared_s is None for alarm in found.alarms)
    report.text(
        f"They raised {counted(len(attacks), 'attack alarm')}"
        + f" (on {listed(places)})" * bool(attacks)
        + f" and {counted(len(found.alarms) - len(attacks), 'other alarm')}."
        + f" {standing or 'None'} still stood at the end." * bool(found.alarms)
    )
    least, most = (pick(found.gates, key=lambda gate: gate.shares[Standing.PROVEN]) for pick in (min, max))
    low, high = (percent(gate.shares[Standing.PROVEN]) for gate in (least, most))
    state, who = "proven to follow" if is_ordinary else "watched", least.name if len(found.gates) == 1 else ""
    text = f"{who or 'Each gate'} was {state} for {low} of the time."
    if low != high:
        text = (
            f"The gates were {state} for between {low} ({least.name}) and {high} ({most.name}) of the time."
        )
    if is_ordinary and (unseen := [gate.name for gate in found.gates if gate.last_seen_s is None]):
        text += f" No move of {listed(unseen)} was seen in the water."
    report.text(text)
    if found.staged:
        _summarise_staging(report, found, found.staged)
    if found.forecast and not isinstance(found.forecast, str):
        report.text(_forecast_summary(found.forecast, period_s))


def _forecast_summary(forecast: ProbeForecast, period_s: float) -> str:
    medians = np.median(forecast.delays, axis=0)
    if not (named := np.isfinite(medians)).any():
        return "A simulation predicts that the site file's probe is too weak to watch any gate."
    gates = "any gate" if named.all() else f"{named.sum()} of the {named.size} gates"
    low, high = (percent(1 - pick(forecast.unwatched_share[named])) for pick in (np.max, np.min))
    return (
        f"A simulation predicts that with the site file's probe, a blockage of {gates} would typically be "
        f"named within {duration(medians[named].max() * period_s)}, with no move of yours. Such a gate would "
        f"count as watched for {low if low == high else f'between {low} and {high}'} of the time."
    )


def _summarise_staging(report: Report, found: Findings, staged: Staged) -> None:
    site, caught, missed = found.site, [], []
    for gate, trial in zip(site.gates, staged.trials, strict=True):
        if isinstance(trial, Trial) and trial.is_caught:
            caught.append(f"{site.unit_of(gate).text(trial.size, ',g')} at {gate.name}")
        elif isinstance(trial, Trial):
            missed.append(gate.name)
    if not caught and not missed:
        report.text("The smallest failed move that would have been caught could not be measured.")
        return
    text = (
        f"Failed moves were staged on the record, to find the smallest that is caught within "
        f"{duration(staged.within_s)}, 9 times in 10."
    )
    if caught:
        text += (
            f" It was {listed(caught)}."
            if len(caught) <= MOST_NAMED
            else f" One was found for {len(caught)} of the {len(site.gates)} gates."
        )
    report.text(text + f" At {listed(missed)}, no size was caught so often." * bool(missed))


def _alarms(report: Report, found: Findings) -> None:
    report.heading("Alarms")
    if not (alarms := found.alarms):
        report.text("No alarm of any kind was raised on this record.")
        return
    report.text(
        "These were raised on your record, as it is. An attack alarm says that a gate did not follow its "
        "commands, or that a sensor did not answer them. A jam, work on site or a poor model can look the "
        "same, so compare each with your own log."
    )
    standing = Counter(alarm.kind for alarm in alarms if alarm.cleared_s is None)
    attack_kinds = {alarm.kind for alarm in alarms if alarm.is_attack}
    report.table(
        ("Kind", "Attack alarm", "Raised", "Still standing"),
        [
            (RESPONSES[kind].title, "yes" if kind in attack_kinds else "no", count, standing[kind])
            for kind, count in Counter(alarm.kind for alarm in alarms).most_common()
        ],
    )
    shown = sorted(alarms, key=lambda alarm: (not alarm.is_attack, alarm.cleared_s is not None))
    if len(alarms) > MOST_LISTED_ALARMS:
        report.text(
            f"{MOST_LISTED_ALARMS} of the {len(alarms):,} are listed. Attack alarms were chosen first, then "
            "those that still stand, then the earliest. The replay itself prints them all."
        )
    report.table(
        ("Raised", "Cleared", "Kind", "Place", "Message"),
        [
            (
                moment(alarm.raised_s, found.zone),
                "still standing" if alarm.cleared_s is None else moment(alarm.cleared_s, found.zone),
                RESPONSES[alarm.kind].title,
                alarm.place,
                alarm.message,
            )
            for alarm in sorted(shown[:MOST_LISTED_ALARMS], key=lambda alarm: alarm.raised_s)
        ],
    )
    plotted = [(alarm, alarm.condition) for alarm in alarms if alarm.condition]
    if len(plotted) < sum(alarm.is_attack for alarm in alarms):
        report.text(f"The evidence is shown for the first {len(plotted)} attack alarms.")
    for alarm, condition in plotted:
        plots.plot_evidence(report, found, alarm, condition)


def _proven(report: Report, found: Findings) -> None:
    window = duration(found.site.window * found.site.sample_time_s)
    report.heading("How much of the time each gate was proven to follow")
    report.text(
        "This is measured on your record. With no probe, a gate can be checked only when you move it. "
        f"It counts as proven to follow for one window ({window}) after the levels are seen to answer "
        "a move. After that it is at rest: it stands still, or its moves are too small to see. That is no "
        "alarm, but a gate that jams or is cut off at rest is not noticed until a move of it fails."
    )
    report.table(
        (
            "Gate",
            "Moves",
            "Median move",
            "Seen in the water",
            *ORDINARY_LABELS.values(),
            "Longest spell at rest",
            "Last seen to follow at",
        ),
        [
            (
                gate.name,
                f"{gate.moves:,}",
                found.site.unit_of(entry).text(gate.median_move, ".3g") if gate.moves else "-",
                f"{gate.moves_seen:,}",
                *(percent(gate.shares[each]) for each in ORDINARY_LABELS),
                duration(gate.longest_rest_s) if gate.longest_rest_s else "none",
                "never" if gate.last_seen_s is None else moment(gate.last_seen_s, found.zone),
            )
            for gate, entry in zip(found.gates, found.site.gates, strict=True)
        ],
    )
    report.text(
        "A move is any change of the command from one sample to the next, even the flicker of a logged "
        "position. It counts as seen if the levels confirmed the gate before its next move, so a run of "
        "small moves may be seen once. A gate could not be seen while its commands or its levels' readings "
        "were missing or in doubt."
    )
    plots.plot_timeline(report, found, ORDINARY_LABELS)


def _watched(report: Report, found: Findings) -> None:
    report.heading("How much of the time each gate was watched")
    report.text(
        "This is measured on your record. A gate counts as watched while it moves enough, and its levels are "
        "read well enough, for a blockage to be named. Failed moves are staged, and a probe is forecast, "
        "only for an ordinary record of a working channel."
    )
    site = found.site
    report.table(
        ("Gate", *PROBED_LABELS.values(), "Moves a day", "Travel a day"),
        [
            (
                gate.name,
                percent(gate.shares[Standing.PROVEN]),
                percent(gate.shares[Standing.BLIND] + gate.shares[Standing.AT_REST]),
                percent(gate.shares[Standing.ALARMED]),
                f"{gate.moves_a_day:,.0f}",
                _travel(gate.travel_a_day, site.unit_of(entry) if site.pools else None),
            )
            for gate, entry in zip(found.gates, site.gates, strict=True)
        ],
    )
    plots.plot_timeline(report, found, PROBED_LABELS)


def _failed_moves(report: Report, found: Findings, staged: Staged) -> None:
    site, within = found.site, duration(staged.within_s)
    report.heading("The smallest failed move that would have been caught")
    if not staged.onsets:
        report.text(
            "This could not be measured. It needs an unbroken stretch of record that is longer than "
            f"{duration(staged.within_s + site.window * site.sample_time_s)}."
        )
        return
    report.text(
        "This is measured on your record, with faults that were made up. At each of "
        f"{counted(staged.onsets, 'time')} spread over it, a move was added to a gate's recorded command, "
        "and the levels were left as they were: just as if that one move had been ordered and never made. "
        f"The size below is the smallest for which an alarm named the gate within {within}, "
        "at least 9 times in 10."
    )
    rows = []
    for gate, trial in zip(site.gates, staged.trials, strict=True):
        if isinstance(trial, Unmeasured):
            rows.append((gate.name, gate.command, UNMEASURED[trial], "-", "-"))
            continue
        unit, below = site.unit_of(gate), trial.below
        size, smaller = unit.text(trial.size, ",g"), "none tried" if trial.is_caught else "-"
        if below:
            smaller = f"{below.named} of {below.staged}, at {unit.text(below.size, ',g')}"
        size = size if trial.is_caught else f"none up to {size}"
        rows.append((gate.name, gate.command, size, f"{trial.named} of {trial.staged}", smaller))
    report.table(
        ("Gate", "Command", "Smallest failed move caught", "Caught at that size", "Caught a size smaller"),
        rows,
    )
    report.text(
        "Openings and closings took turns. A time was left out if the move could be made neither way, if it "
        "would have passed no water, or if the gate or one beside it had an alarm anyway. An alarm that "
        "names several gates counts for each. The gate's later moves stay as recorded, so one that is "
        "moved often is harder to catch here than if it had jammed for good."
    )
    report.text(
        f"To keep the work bounded, at most {staging.MOST_ONSETS} times are used, gates that are far apart "
        f"fail together, and up to {staging.SIZES} round sizes are searched by halving, as far as half of "
        "the gate's range. So take each figure as good to a size or two. It flatters the detectors if the "
        "site was fitted to this same record."
    )


def _probe(report: Report, found: Findings, forecast: ProbeForecast | str) -> None:
    report.heading("What a probe would add")
    report.text(
        "A probe is a pattern of small moves that Weirwatch adds to the commands, so that a gate is "
        "checked even when you have no need to move it."
    )
    if isinstance(forecast, str):
        report.text(f"There is no forecast for this site: {forecast}.")
        return
    site, rows = found.site, []
    report.text(
        "The columns for the probe are predictions, and were not measured. They come from a short simulation "
        "of the site file's model at its nominal flows, with Weirwatch holding the levels and probing as the "
        "file allows. There the model is right by design, so expect longer delays on real water."
    )
    for place, (entry, gate) in enumerate(zip(site.gates, found.gates, strict=True)):
        unit, delays = site.unit_of(entry), forecast.delays[:, place]
        median_s, named = float(np.median(delays)) * site.sample_time_s, np.isfinite(delays).sum()
        rows.append(
            (
                gate.name,
                percent(gate.shares[Standing.PROVEN]),
                percent(1 - forecast.unwatched_share[place]),
                f"{duration(median_s) if np.isfinite(median_s) else 'missed'} ({named} of {delays.size})",
                _travel(gate.travel_a_day, unit),
                _travel(forecast.travel_a_day[place], unit),
                f"{gate.moves_a_day:.1f}",
                f"{forecast.moves_a_day[place]:.0f}",
            )
        )
    report.table(
        (
            "Gate",
            "Proven now",
            "Watched with a probe",
            "Median delay with a probe (blockages named)",
            "Travel a day now",
            "Travel a day with a probe",
            "Moves a day now",
            "Moves a day with a probe",
        ),
        rows,
    )
    is_weak = np.isinf(np.median(forecast.delays, axis=0)) | (forecast.unwatched_share > 0.5)
    if weak := [site.gates[gate].name for gate in np.flatnonzero(is_weak)]:
        report.text(
            f"{listed(weak)} could not be probed enough to be watched most of the time. A larger budget, "
            "step or window may help, or a nominal flow further from the gate's limits."
        )
    if confused := [" or ".join(gates) for gates in sorted(forecast.confused)]:
        report.text(f"Some simulated alarms could not tell gates apart: {listed(confused)}.")
    if not site.planner.has_budget:
        report.text(
            "The site file gives the gates no budget, so the simulation moved them as often as it liked. Set "
            "planner.max_travel_m_per_day and max_moves_per_day to see a probe with the wear that you accept."
        )


def _travel(value: float, unit: Unit | None) -> str:
    return unit.text(value, ",.2f") if unit else f"{value:,.2f}"
