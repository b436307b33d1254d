"""Many samples over encrypted OPC UA, watching the daemon's memory, tasks, threads and descriptors.

    python -m benchmarks.soak [--samples 50000]

The daemon runs here, with its journal, console and planning process. The server is another process, whose
water moves on at each write. It restarts every 1,000 samples, and a gate is attacked as often. Exits with
1 unless everything is flat from the first fifth of the run to the last.
"""

import argparse
import asyncio
import multiprocessing
import statistics
import sys
import tempfile
from collections import Counter
from pathlib import Path

import psutil
import structlog
from threadpoolctl import threadpool_limits

from supervisor.daemon.options import Options
from supervisor.daemon.service import Daemon
from supervisor.site import load_site
from tests.support.bench import Channel, secure, site_keys, write_site
from tests.support.plc import Plc

CYCLE = 1000
# As fast as the two processes go.
SPEED = 1e6
MOST_GROWTH_MB = 5


async def serve(folder, samples, ready):
    plc, due = Plc(), asyncio.Event()
    site = write_site(folder / "site.toml", site_keys(plc.endpoint) | {"opcua": secure(plc, folder)})
    starts = enumerate(range(CYCLE // 5, samples, CYCLE))
    attacks = [{"gates": [site.gates[n % 3].name], "start": start, "end": start + 30} for n, start in starts]
    channel = Channel(site, {None: plc}, attack=attacks, offtakes={"jumps_per_day": 2})

    def step():
        channel.advance()
        plc.writes.clear()
        if channel.plant.sample % CYCLE == 0:
            due.set()

    plc.after_write = step
    await plc.start()
    ready.set()
    while await due.wait():
        due.clear()
        await plc.restart(shift_namespaces=True)


def run_server(*arguments):
    asyncio.run(serve(*arguments))


def gauges():
    me = psutil.Process()
    planners = [child for child in me.children() if "supervisor.daemon.plan_worker" in child.cmdline()]
    return {
        "daemon MB": me.memory_info().rss / 1e6,
        "planner MB": sum(child.memory_info().rss for child in planners) / 1e6,
        "tasks": len(asyncio.all_tasks()),
        "threads": me.num_threads(),
        "descriptors": me.num_fds(),
    }


class Observer:
    """Takes the place of the log. Only samples with readings count, since only they crossed the link."""

    def __init__(self, samples):
        self.samples, self.counts, self.rows = samples, Counter(), []
        self.finished = asyncio.Event()

    def __call__(self, _logger, _level, event):
        if event["event"] == "sample" and any(event["levels_m"].values()):
            self.counts["samples"] += 1
            if self.counts["samples"] % 110 == 0:
                self.rows.append(gauges())
            if self.counts["samples"] == self.samples:
                self.finished.set()
        elif event["event"] == "link_up":
            self.counts["connections"] += 1
        elif event["event"] == "alarm_raised" and event["kind"] == "gate_blocked":
            self.counts["attack alarms"] += 1
        raise structlog.DropEvent


async def soak(folder, observer):
    site_file = folder / "site.toml"
    options = Options(site_file, folder / "state", "127.0.0.1:0", SPEED, log_samples=True)
    daemon = Daemon(load_site(site_file), options)
    running = asyncio.create_task(daemon.run())
    running.add_done_callback(lambda _: observer.finished.set())
    await observer.finished.wait()
    daemon.stop()
    await running


def report(observer):
    """Medians, since a look may fall in the middle of a reconnection."""
    print(", ".join(f"{count} {name}" for name, count in observer.counts.items()))
    size, flat = len(observer.rows) // 5, True
    print(f"{'Median in fifth':16}" + "".join(f"{fifth:8}" for fifth in range(1, 6)))
    for name in observer.rows[0]:
        medians = [statistics.median(row[name] for row in observer.rows[n * size :][:size]) for n in range(5)]
        print(f"{name:16}" + "".join(f"{median:8.1f}" for median in medians))
        flat &= medians[-1] - medians[0] <= (MOST_GROWTH_MB if name.endswith("MB") else 0)
    return flat


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=50_000)
    observer = Observer(max(parser.parse_args().samples, CYCLE))
    structlog.configure(processors=[observer])
    with tempfile.TemporaryDirectory() as name, threadpool_limits(1):
        folder, context = Path(name), multiprocessing.get_context("spawn")
        ready = context.Event()
        server = context.Process(target=run_server, args=(folder, observer.samples, ready))
        server.start()
        try:
            ready.wait(120)
            asyncio.run(soak(folder, observer))
        finally:
            server.kill()
    sys.exit(0 if report(observer) else 1)


if __name__ == "__main__":
    main()
