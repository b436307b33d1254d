"""What a whole daemon sample costs at 200 gates, beside a bare batched read and write of the same tags.

    python -m benchmarks.link_overhead

The emulator is another process. The daemon runs here, on a clock that jumps to each sample's time, and
takes turns with a plain asyncua client. Its time runs from the sample's start until the journal has it on
disk. Samples that submit or collect a plan are left out.
"""

import asyncio
import multiprocessing
import statistics
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import psutil
from asyncua import Client, ua
from structlog.testing import capture_logs
from threadpoolctl import threadpool_limits

from benchmarks.channels import chain
from supervisor.daemon.options import Options
from supervisor.daemon.service import Daemon
from supervisor.simulation.demo.staging import free_port
from supervisor.site import site_to_dict
from supervisor.site.node_ids import parse_node
from tests.support.bench import HandClock, write_site
from tests.support.process import weirwatch

GATES = 200
SAMPLES = 160


class BarePeer:
    """asyncua as a competent user would call it: nodes resolved once, one Read and one Write."""

    def __init__(self, client, site, namespace):
        self._client = client
        self._levels, self._gates = (
            [client.get_node(ua.NodeId(parse_node(entry.node).identifier, namespace)) for entry in entries]
            for entries in (site.sensors, site.gates)
        )

    async def sample(self, heads_m):
        await self._client.read_attributes(self._levels)
        values = [ua.DataValue(ua.Variant(head, ua.VariantType.Double), StatusCode=None) for head in heads_m]
        await self._client.write_values(self._gates, values)


async def _take_turns(daemon, clock, peer, site):
    loop, times = daemon._loop, {"daemon": [], "bare": []}
    for sample in range(1, SAMPLES):
        await loop._planner.wait(600)
        start = time.perf_counter()
        clock.move_to(clock.wanted)
        await clock.asleep.wait()
        await loop.operations.flush()
        daemon_s = time.perf_counter() - start
        heads_m = list(loop.snapshot["heads_m"].values())
        start = time.perf_counter()
        await peer.sample(heads_m)
        bare_s = time.perf_counter() - start
        # In the first window, not all the detectors have started.
        if sample > site.window and sample % site.window not in (0, site.window - 1):
            times["daemon"].append(daemon_s)
            times["bare"].append(bare_s)
    return times


async def _measure(folder):
    keys, site_file = site_to_dict(chain(GATES)), folder / "site.toml"
    keys["opcua"] = {"endpoint": f"opc.tcp://127.0.0.1:{free_port()}", "security": "none", "timeout_s": 60}
    site, clock = write_site(site_file, keys), HandClock()
    async with weirwatch("emulate", site_file) as emulator:
        await emulator.logs("emulator_listening")
        daemon = Daemon(site, Options(site_file, folder / "state", "127.0.0.1:0"), clock)
        running = asyncio.create_task(daemon.run())
        async with Client(site.opcua.endpoint, timeout=60, watchdog_intervall=600) as client:
            namespace = await client.get_namespace_index(parse_node(site.gates[0].node).namespace)
            await clock.asleep.wait()
            times = await _take_turns(daemon, clock, BarePeer(client, site, namespace), site)
        ours = [child for child in psutil.Process().children() if child.pid != emulator.child.pid]
        memory = psutil.Process().memory_info().rss, sum(child.memory_info().rss for child in ours)
        daemon.stop()
        await running
    daemon_s, bare_s = statistics.median(times["daemon"]), statistics.median(times["bare"])
    return {
        "gates": GATES,
        "samples": len(times["bare"]),
        "daemon_ms": 1000 * daemon_s,
        "bare_ms": 1000 * bare_s,
        "ratio": daemon_s / bare_s,
        "daemon_mb": memory[0] / 1e6,
        "planner_mb": memory[1] / 1e6,
        "memory_mb": sum(memory) / 1e6,
    }


def _measure_here():
    with tempfile.TemporaryDirectory() as folder, capture_logs(), threadpool_limits(1):
        return asyncio.run(_measure(Path(folder)))


def measure() -> dict:
    """Medians in ms, and resident memory. In a new process, so that the caller's memory is not counted."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure_here).result()


def main():
    figures = measure()
    print("{gates} gates, medians of {samples} samples".format_map(figures))
    print(
        "daemon {daemon_ms:.1f} ms, bare {bare_ms:.1f} ms: {ratio:.2f} times (target: 2)".format_map(figures)
    )
    print(
        "memory {daemon_mb:.0f} + {planner_mb:.0f} (planner) = {memory_mb:.0f} MB (target: 500)".format_map(
            figures
        )
    )


if __name__ == "__main__":
    main()
