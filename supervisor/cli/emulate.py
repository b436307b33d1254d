"""`weirwatch emulate`: a simulated plant behind the site's OPC UA tags."""

import argparse
import asyncio
import logging
import signal
from pathlib import Path

import structlog

from plant_emulator.scenario import Scenario, load_scenario
from plant_emulator.server.access import ATTACK_LOGIN, AccessOptions
from plant_emulator.server.serving import serve
from supervisor.cli.arguments import add_site, positive_number
from supervisor.daemon.logs import logging_to_stdout
from supervisor.errors import InputError
from supervisor.site import load_site, site_path

PERIOD_RANGE_S = (1e-4, 1e7)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_site(parser)
    add = parser.add_argument
    add("--scenario", metavar="F", help="a scenario file or shipped name (noise only)")
    add("--speed", metavar="X", type=positive_number, default=1.0, help="times faster than real time (1)")
    add("--wait", action="store_true", help="stay at sample 0 until a gate is first written")
    add("--certificate", metavar="FILE", type=Path, help="the server's own (opcua.server_certificate)")
    add(
        "--trust", metavar="FILE", type=Path, action="append", default=[], help="a further client certificate"
    )
    add("--attack-password-file", metavar="FILE", type=Path, help=f"enables the login {ATTACK_LOGIN!r}")


def run(arguments: argparse.Namespace) -> int:
    # asyncua logs every refused request, some with a traceback; the client is told the cause.
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)
    with logging_to_stdout():
        asyncio.run(_emulate(arguments))
    return 0


async def _emulate(arguments: argparse.Namespace) -> None:
    site = load_site(arguments.site)
    scenario = Scenario() if arguments.scenario is None else load_scenario(arguments.scenario, site)
    shortest, longest = PERIOD_RANGE_S
    if not shortest <= site.sample_time_s / arguments.speed <= longest:
        raise InputError(f"--speed: must leave a sample between {shortest:g} and {longest:g} s long")
    stop = asyncio.get_running_loop().create_future()
    for number in (signal.SIGINT, signal.SIGTERM):
        stop.get_loop().add_signal_handler(number, stop.cancel)
    options = AccessOptions(arguments.certificate, arguments.trust, arguments.attack_password_file)
    log = structlog.get_logger().info
    async with serve(
        site,
        scenario,
        site_file=site_path(arguments.site),
        log=log,
        speed=arguments.speed,
        wait=arguments.wait,
        options=options,
    ) as keeping_time:
        await asyncio.wait([stop, keeping_time], return_when=asyncio.FIRST_COMPLETED)
        if keeping_time.done():
            keeping_time.result()
    log("emulator_stopped")
