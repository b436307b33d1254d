"""Starting the demo's two processes, following what they log, and stopping them in order."""

import asyncio
import json
import os
import secrets
import signal
import sys
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from plant_emulator.scenario import Scenario
from supervisor.daemon import probe_secret
from supervisor.errors import InputError
from supervisor.feeds.client import Client, NoDaemonError
from supervisor.operations.operators import Operators
from supervisor.security.secrets import write_secret
from supervisor.simulation.demo.staging import stage
from supervisor.site import Site

Event = dict[str, Any]
OPERATOR = "demo"
LONGEST_LINE_BYTES = 2**24
# For a process to stop by itself, before it is killed.
GRACE_S = 10.0


async def run_demo(
    site: Site,
    fitted: Site,
    scenario: Scenario,
    folder: Path,
    samples: int | None,
    speed: float,
    show: Callable[[Event], None],
) -> None:
    """Returns once the daemon has run any `samples`. However it ends, both processes are gone by then."""
    plant_file, site_file, scenario_file = stage(site, scenario, folder, fitted)
    state, password = folder / "state", secrets.token_hex(6)
    Operators(state).set_password(OPERATOR, password)
    # So that a demo repeats. Nobody attacks it but its own script.
    write_secret(state / probe_secret.FILE, b"%0*d" % (probe_secret.SIZE, scenario.seed))
    listening, console = asyncio.Event(), asyncio.get_running_loop().create_future()

    def hear(event: Event) -> None:
        show(event)
        if event["event"] == "emulator_listening":
            listening.set()
        elif event["event"] == "console_ready":
            show({"event": "demo_login", "url": event["url"], "operator": OPERATOR, "password": password})
            console.set_result(event["url"])

    pace = f"--speed={speed}"
    async with _child(
        folder, hear, "emulate", str(plant_file), pace, f"--scenario={scenario_file}", "--wait"
    ) as emulator:
        await _first_of(emulator, asyncio.create_task(listening.wait()))
        options = [f"--state-dir={state}", "--http=127.0.0.1:0", "--log-samples"]
        options += [f"--samples={samples}"] if samples else []
        async with _child(folder, hear, "run", str(site_file), pace, *options) as daemon:
            await asyncio.wait([emulator, daemon, console], return_when=asyncio.FIRST_COMPLETED)
            if scenario.orders and console.done():
                # A short run may be over by now.
                with suppress(NoDaemonError):
                    await asyncio.to_thread(_place_orders, console.result(), password, site, scenario)
            await _first_of(emulator, daemon)


def _place_orders(url: str, password: str, site: Site, scenario: Scenario) -> None:
    """Through the API, in the canal's clock time."""
    daemon = Client(url)
    daemon.log_in(OPERATOR, password)
    first = datetime.fromisoformat(daemon.ask("/api/water-orders")["first_sample_time"])

    def time_of(sample: int | None) -> str | None:
        return (
            None if sample is None else (first + timedelta(seconds=sample * site.sample_time_s)).isoformat()
        )

    orders = [
        {
            "name": order.name,
            "flow_m3s": order.flow_m3s,
            "start": time_of(order.start),
            "end": time_of(order.end),
        }
        for order in scenario.orders
    ]
    daemon.ask(
        "/api/water-orders/import", {"orders": orders, "force": True, "comment": "The demo's schedule"}
    )


async def _first_of(emulator: "asyncio.Task[None]", wanted: "asyncio.Task[Any]") -> None:
    done, _ = await asyncio.wait([emulator, wanted], return_when=asyncio.FIRST_COMPLETED)
    for task in done:
        task.result()
    if wanted not in done:
        raise ChildProcessError("the emulator was stopped before the demo's end")


@asynccontextmanager
async def _child(
    folder: Path, hear: Callable[[Event], None], *command: str
) -> AsyncIterator["asyncio.Task[None]"]:
    """Yields a task that ends when the process does, with an error if it failed."""
    errors = folder / f"{command[0]}.stderr"
    with errors.open("wb") as stderr:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "supervisor.cli.demo_child", str(folder), *command),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            stderr=stderr,
            limit=LONGEST_LINE_BYTES,
            # Ctrl-C then reaches the demo alone, which stops the daemon before its server.
            start_new_session=True,
        )

    async def follow() -> None:
        assert process.stdout
        async for line in process.stdout:
            if line.startswith(b"{"):
                hear(json.loads(line))
        if code := await process.wait():
            said = errors.read_text(errors="replace").strip().removeprefix("weirwatch: ")
            failure = InputError if code == 2 else ChildProcessError
            raise failure(
                f"`weirwatch {command[0]}` ended with status {code}" + (f": {said}" if said else "")
            )

    following = asyncio.create_task(follow())
    try:
        yield following
    finally:
        with suppress(ProcessLookupError):
            process.terminate()
        with suppress(TimeoutError):
            await asyncio.wait_for(process.wait(), GRACE_S)
        # Its whole group: the daemon plans in a process of its own.
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        await asyncio.gather(following, process.wait(), return_exceptions=True)
