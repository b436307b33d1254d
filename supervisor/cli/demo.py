"""`weirwatch demo`: the emulator and the daemon as two processes over OPC UA, with scripted attacks."""

import argparse
import asyncio
import io
import json
import signal
import sys
from collections.abc import Callable, Coroutine, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rich.live import Live

from supervisor.cli.arguments import add_site, positive_integer, positive_number
from supervisor.simulation.commission import commissioned
from supervisor.simulation.demo.processes import Event, run_demo
from supervisor.simulation.demo.view import View
from supervisor.simulation.script import default_scenario, demo_attacks, load_closed_loop_scenario
from supervisor.site import Site, load_site

# Wall-clock time for one sample: enough for a slow machine to read, decide, write and plan.
PERIOD_S = 0.25
PERIOD_A_GATE_S = 0.005


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser, default="haughton")
    add = parser.add_argument
    add(
        "--samples",
        metavar="K",
        type=positive_integer,
        help="stop after this many (on a terminal, at Ctrl-C)",
    )
    add("--scenario", metavar="F", help="a scenario file or shipped name (scripted attacks)")
    add("--speed", metavar="X", type=positive_number, help="times faster than real time (4 samples a second)")


def run(arguments: argparse.Namespace) -> int:
    site = load_site(arguments.site)
    if arguments.scenario is None:
        # The shipped scenarios with no orders are long studies, and no show.
        scenario = default_scenario(site)[1]
        scenario = scenario if scenario.orders else demo_attacks(site, arguments.samples)
    else:
        scenario = load_closed_loop_scenario(arguments.scenario, site)
    # A person needs time to open the console.
    samples = arguments.samples or (None if sys.stdout.isatty() else scenario.length(site))
    speed = arguments.speed or site.sample_time_s / max(PERIOD_S, PERIOD_A_GATE_S * len(site.gates))
    if scenario.commissioning_days:
        print(
            f"Commissioning {site.name}: fitting it to {scenario.commissioning_days:g} simulated days.",
            file=sys.stderr,
        )
    fitted = commissioned(site, scenario)
    with TemporaryDirectory(prefix="weirwatch-demo-") as folder, _display(site, samples, speed) as show:
        asyncio.run(_until_signalled(run_demo(site, fitted, scenario, Path(folder), samples, speed, show)))
    return 0


async def _until_signalled(demo: Coroutine[Any, Any, None]) -> None:
    task = asyncio.create_task(demo)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        # A second Ctrl-C must not cut the tidying up short.
        task.get_loop().add_signal_handler(number, lambda: task.cancelling() or task.cancel())
    with suppress(asyncio.CancelledError):
        await task


@contextmanager
def _display(site: Site, samples: int | None, speed: float) -> Iterator[Callable[[Event], None]]:
    if not sys.stdout.isatty():
        yield _print_json
        return
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    view = View(site, samples, speed)
    with Live(view, auto_refresh=False) as live:

        def show(event: Event) -> None:
            view.show(event)
            live.refresh()

        live.refresh()
        yield show


def _print_json(event: Event) -> None:
    if event["event"] != "sample":
        print(json.dumps(event), flush=True)
