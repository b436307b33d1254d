"""`weirwatch replay`: the detectors over recorded data."""

import argparse
import json
import sys
from collections import Counter
from datetime import datetime

from supervisor.alarms.alarm import Event
from supervisor.cli.arguments import add_site
from supervisor.cli.history_arguments import add_history, add_probed, load_history, progress_bar
from supervisor.commissioning.history.samples import History
from supervisor.commissioning.replay import replay_history, replay_journal
from supervisor.journal import has_journal, read_samples
from supervisor.site import load_site

SHOWN = {"alarm_raised": "raised", "alarm_cleared": "cleared", "alarm_updated": "updated"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add_history(parser)
    add_probed(parser)
    parser.add_argument("--json", action="store_true", help="one alarm event a line, as the daemon logs them")


def run(arguments: argparse.Namespace) -> int:
    site = load_site(arguments.site)
    history = load_history(arguments, site, sys.stderr)
    # A part of a journal cannot be replayed exactly, so it is treated like any other history.
    exact = (
        has_journal(arguments.history[0])
        and not (arguments.start or arguments.end)
        and arguments.probed is None
    )
    batches = (
        replay_journal(site, read_samples(arguments.history[0]))
        if exact
        else replay_history(site, history, probed=arguments.probed)
    )
    raised, samples = Counter[str](), 0
    with progress_bar() as bar:
        for each in bar.track(batches, total=len(history), description="Replaying"):
            samples += 1
            for event in (event for event in each.events if event["event"] in SHOWN):
                raised[event["kind"]] += event["event"] == "alarm_raised"
                bar.stop()
                print(json.dumps(event) if arguments.json else _line(event, history), flush=True)
                bar.start()
    alarms = ", ".join(f"{count} {kind}" for kind, count in sorted(raised.items())) or "no alarms"
    print(
        f"{samples:,} samples, from {history.time_text(0)} to {history.time_text(-1)}: {alarms}.",
        file=sys.stderr if arguments.json else sys.stdout,
    )
    return 0


def _line(event: Event, history: History) -> str:
    time = datetime.fromisoformat(event["time"]).astimezone(history.zone).strftime("%Y-%m-%d %H:%M:%S")
    place = event.get("gate") or event.get("pool") or ""
    detail = place if event["event"] == "alarm_cleared" else event["message"]
    return f"{time}  sample {event['sample']:<6} {SHOWN[event['event']]:<8} {event['kind']:<17} {detail}"
