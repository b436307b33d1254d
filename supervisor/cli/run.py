"""`weirwatch run`: the daemon."""

import argparse
import asyncio
import gc
import signal
from pathlib import Path
from typing import TYPE_CHECKING

from supervisor.cli.arguments import add_site, positive_integer, positive_number

if TYPE_CHECKING:
    from supervisor.daemon.service import Daemon

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add = parser.add_argument
    add("--state-dir", metavar="D", type=Path, help="for the journal (~/.local/state/weirwatch/NAME)")
    add("--http", metavar="HOST:PORT", help="the console (feeds.http, or 127.0.0.1:8740 if that is free)")
    add("--speed", metavar="X", type=positive_number, default=1.0, help="times faster than real time (1)")
    add("--samples", metavar="K", type=positive_integer, help="stop cleanly after K samples")
    add("--log-samples", action="store_true", help="log every sample's levels and heads")
    mode = parser.add_mutually_exclusive_group().add_argument
    watch, gather = (
        "detect under another controller; never write",
        "gather data for `identify`; accuse no gate",
    )
    mode("--watch", dest="mode", action="store_const", const="watch", default="control", help=watch)
    mode("--gather", dest="mode", action="store_const", const="gather", help=gather)


def run(arguments: argparse.Namespace) -> int:
    # Loading takes a second or two, in which a signal must not be fatal or lost.
    early: list[int] = []
    for number in (*STOP_SIGNALS, signal.SIGHUP):
        signal.signal(number, lambda caught, _: early.append(caught))
    from supervisor.daemon.logs import logging_to_stdout
    from supervisor.daemon.options import Options
    from supervisor.daemon.service import Daemon
    from supervisor.simulation.prediction_process import PredictionProcess
    from supervisor.site import load_site, site_path

    site, given = load_site(arguments.site), vars(arguments)
    flags = {key: given[key] for key in ("state_dir", "http", "speed", "mode", "samples", "log_samples")}
    daemon = Daemon(site, Options(site_path(arguments.site).absolute(), **flags), predict=PredictionProcess())
    # A collection that went through all the libraries' objects could outlast a sped-up sample.
    gc.freeze()
    with logging_to_stdout():
        asyncio.run(_serve(daemon, early))
    return 0


async def _serve(daemon: "Daemon", early: list[int]) -> None:
    actions = dict.fromkeys(STOP_SIGNALS, daemon.stop) | {signal.SIGHUP: daemon.reload}
    for number, action in actions.items():
        asyncio.get_running_loop().add_signal_handler(number, action)
        if number in early:
            action()
    await daemon.run()
