"""`weirwatch replay`: the detectors over recorded data."""

import argparse
import json
import math
import multiprocessing
import sys
from collections import Counter
from dataclasses import replace
from datetime import datetime
from pathlib import Path

from supervisor.alarms.alarm import Event
from supervisor.cli.arguments import add_site
from supervisor.cli.history_arguments import add_history, add_probed, load_history, progress_bar
from supervisor.cli.targets import check_target
from supervisor.commissioning.history.samples import History
from supervisor.commissioning.pilot.alarm_log import AlarmLog
from supervisor.commissioning.pilot.coverage import Coverage
from supervisor.commissioning.pilot.findings import Findings, ProbeForecast, Staged
from supervisor.commissioning.pilot.staging import Staging
from supervisor.commissioning.replay import replay_history, replay_journal, was_probed
from supervisor.journal import has_journal, read_samples
from supervisor.site import Site, load_site, site_path

SHOWN = {"alarm_raised": "raised", "alarm_cleared": "cleared", "alarm_updated": "updated"}
MOST_LISTED_GATES = 20
FORECAST_PATIENCE_S = 120


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_history(parser)
    add_probed(parser)
    parser.add_argument("--json", action="store_true", help="one alarm event a line, as the daemon logs them")
    parser.add_argument(
        "--report", metavar="FILE", type=Path, help="also write the pilot's page, as one HTML file"
    )
    parser.add_argument("--force", action="store_true", help="replace the report if it exists")


def run(arguments: argparse.Namespace) -> int:
    site = load_site(arguments.site)
    if arguments.report:
        check_target(arguments.report, _inputs(arguments), arguments.force)
    history = load_history(arguments, site, sys.stderr)
    # A part of a journal cannot be replayed exactly, so it is treated like any other history.
    exact = (
        has_journal(arguments.history[0])
        and not (arguments.start or arguments.end)
        and arguments.probed is None
    )
    probed = arguments.probed
    if probed is None and not exact:
        probed = was_probed(site, history)
    batches = (
        replay_journal(site, read_samples(arguments.history[0]))
        if exact
        else replay_history(site, history, probed=probed)
    )
    raised, coverage, log = Counter[str](), Coverage(site), AlarmLog()
    staging = Staging(site, history) if arguments.report else None
    with progress_bar() as bar:
        for each in bar.track(batches, total=len(history), description="Replaying"):
            coverage.add(each)
            if staging:
                log.add(each)
                staging.add(each)
            for event in (event for event in each.events if event["event"] in SHOWN):
                raised[event["kind"]] += event["event"] == "alarm_raised"
                bar.stop()
                print(json.dumps(event) if arguments.json else _line(event, history), flush=True)
                bar.start()
    alarms = ", ".join(f"{count} {kind}" for kind, count in sorted(raised.items())) or "no alarms"
    file = sys.stderr if arguments.json else sys.stdout
    print(
        f"{len(coverage):,} samples, from {history.time_text(0)} to {history.time_text(-1)}: {alarms}.",
        file=file,
        flush=True,
    )
    # Scripts may take the count for the last line of the output.
    remarks = _taken_as(probed, coverage), *(_last_seen(coverage, history) if coverage.is_ordinary else ())
    print(*remarks, sep="\n", file=sys.stderr)
    if staging:
        _write_page(arguments.report, Findings(site, history, log.alarms, coverage), staging)
        print(f"Wrote {arguments.report}.", file=file)
    return 0


def _inputs(arguments: argparse.Namespace) -> dict[Path, str]:
    inputs = {site_path(arguments.site): "SITE"} | dict.fromkeys(arguments.history, "HISTORY")
    for folder in filter(Path.is_dir, arguments.history):
        # An earlier page may be kept beside the records.
        inputs |= {path: "part of HISTORY" for path in folder.iterdir() if path.suffix != ".html"}
    return inputs | ({arguments.orders: "the file of --orders"} if arguments.orders else {})


def _taken_as(probed: bool | None, coverage: Coverage) -> str:
    """`probed` is None for a journal, which tells for each sample."""
    passive = coverage.passive_samples
    if probed is None:
        taken = "ordinary, with no probe" if passive else "probed"
        if 0 < passive < len(coverage):
            taken = f"ordinary for {passive:,} samples and probed for {len(coverage) - passive:,}"
        taken += ", as the daemon ran it"
    elif probed:
        taken = "probed"
    else:
        taken = "ordinary, with no probe" + ", but this site has only the paper's detector" * (not passive)
    return f"The history was taken as {taken}; --probed or --no-probed overrides that."


def _last_seen(coverage: Coverage, history: History) -> list[str]:
    gates = coverage.figures(history)
    if more := max(len(gates) - MOST_LISTED_GATES, 0):
        gates = sorted(gates, key=lambda gate: gate.last_seen_s or -math.inf)[:MOST_LISTED_GATES]
    lines = [
        f"{gate.name} was never seen to follow."
        if gate.last_seen_s is None
        else f"{gate.name} was last seen to follow at "
        f"{datetime.fromtimestamp(gate.last_seen_s, history.zone).isoformat(' ', 'seconds')}."
        for gate in gates
    ]
    return lines + [f"{more} more, none of them longer unseen, are on the page of --report."] * bool(more)


def _write_page(path: Path, found: Findings, staging: Staging) -> None:
    # Imported here, so that a replay with no report does not wait for Matplotlib.
    from supervisor.commissioning.pilot.page import build_page

    if found.coverage.is_ordinary:
        with progress_bar() as bar:
            task = bar.add_task("Staging failed moves", total=staging.rounds)
            trials = staging.search(found.coverage, lambda: bar.advance(task))
            staged = Staged(trials, len(staging.onsets), staging.samples * found.site.sample_time_s)
            bar.add_task("Simulating a probe", total=None)
            found = replace(found, staged=staged, forecast=_forecast(found.site))
    build_page(found).write_page(path)


def _forecast(site: Site) -> ProbeForecast | str:
    """Or why there is none. It has a process of its own, which can be ended if it is slow."""
    from supervisor.simulation.forecast import forecast

    try:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            return pool.apply_async(forecast, (site,)).get(FORECAST_PATIENCE_S)
    except multiprocessing.TimeoutError:
        return f'the simulation was stopped at {FORECAST_PATIENCE_S:g} s. "weirwatch check" runs it all'
    except Exception as error:
        # The rest of the page is worth having, whatever the simulation ran into.
        return f"the simulation failed ({str(error) or type(error).__name__})"


def _line(event: Event, history: History) -> str:
    time = datetime.fromisoformat(event["time"]).astimezone(history.zone).strftime("%Y-%m-%d %H:%M:%S")
    place = event.get("gate") or event.get("pool") or ""
    detail = place if event["event"] == "alarm_cleared" else event["message"]
    return f"{time}  sample {event['sample']:<6} {SHOWN[event['event']]:<8} {event['kind']:<17} {detail}"
