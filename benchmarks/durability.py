"""Alarms under kills, a receiver's outage and a crowd of clients: `python -m benchmarks.durability`.

The daemon and the emulator run as the processes that users start. Exits with 1 if a check fails.
"""

import argparse
import asyncio
import base64
import json
import random
import re
import socket
import sys
import tempfile
import time
from collections import Counter
from contextlib import asynccontextmanager, suppress
from itertools import pairwise
from pathlib import Path

import aiohttp
import numpy as np
import tomlkit
from aiohttp import web

from supervisor.feeds.operators import Operators
from supervisor.feeds.outbox import message_for
from supervisor.journal import read_samples
from supervisor.journal.reading import stored_events, stored_samples
from supervisor.site import load_site, site_to_dict

OPERATOR, PASSWORD = "night-shift", "benchmark only"
LOGIN = {"Authorization": "Basic " + base64.b64encode(f"{OPERATOR}:{PASSWORD}".encode()).decode()}
CLIENTS = 50


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


async def until(holds, seconds=120):
    async with asyncio.timeout(seconds):
        while True:
            if holds():
                return
            await asyncio.sleep(0.01)


class Process:
    """A weirwatch command, whose JSON log is gathered in `lines`."""

    async def start(self, *words):
        command = (sys.executable, "-m", "supervisor", *map(str, words))
        self.lines = []
        self._process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
        self._reading = asyncio.create_task(self._read())
        return self

    async def _read(self):
        async for line in self._process.stdout:
            if line.endswith(b"\n"):
                self.lines.append(json.loads(line))

    def said(self, name):
        return [line for line in self.lines if line["event"] == name]

    async def stop(self, *, kill=False):
        if self._process.returncode is None:
            (self._process.kill if kill else self._process.terminate)()
        await self._process.wait()
        await self._reading


class Rig:
    """Haughton under frequent attacks and wild readings, with a webhook that notes each event id."""

    def __init__(self, folder, period_s):
        self.state, self.site = folder / "state", folder / "site.toml"
        self.speed = load_site("haughton").sample_time_s / period_s
        self.port, self.webhook_port = free_port(), free_port()
        self.daemons, self.notified = [], []
        site = site_to_dict(load_site("haughton"))
        site["opcua"]["endpoint"] = f"opc.tcp://127.0.0.1:{free_port()}"
        site["feeds"] = {"notify": [{"name": "webhook", "url": f"json://127.0.0.1:{self.webhook_port}/"}]}
        self.site.write_text(tomlkit.dumps(site))
        gates = [gate["name"] for gate in site["gate"]]
        attacks = [{"gates": [gates[n % 3]], "start": 30 + 200 * n, "end": 150 + 200 * n} for n in range(200)]
        scenario = {"seed": 1, "attack": attacks, "sensors": {"wild_per_day": 3.0, "wild_size_m": 1.0}}
        (folder / "scenario.toml").write_text(tomlkit.dumps(scenario))
        Operators(self.state).set_password(OPERATOR, PASSWORD)

    async def start_daemon(self):
        options = ("--state-dir", self.state, "--http", f"127.0.0.1:{self.port}", "--speed", self.speed)
        self.daemons.append(await Process().start("run", self.site, *options, "--log-samples"))
        return self.daemons[-1]

    async def start_webhook(self):
        async def take(request):
            self.notified.append(int(re.search(r"event (\d+)", (await request.json())["message"])[1]))
            return web.Response()

        self.webhook = web.ServerRunner(web.Server(take), shutdown_timeout=1)
        await self.webhook.setup()
        await web.TCPSite(self.webhook, "127.0.0.1", self.webhook_port).start()

    async def follow(self, events):
        """An event-stream client that resumes from its last id, for as long as its task lives."""
        while True:
            last = {"Last-Event-ID": str(events[-1]["event_id"] if events else 0)}
            with suppress(aiohttp.ClientError):
                async with self.http.get("/api/events", headers=last) as stream:
                    async for line in stream.content:
                        if line.startswith(b"data: ") and line.endswith(b"\n"):
                            events.append(json.loads(line[6:]))
            await asyncio.sleep(0.1)

    async def settle(self, *followers):
        """Stops the daemon once the events so far are out. Returns them, and the ids due to the webhook."""
        journal = list(stored_events(self.state))
        due = [event["event_id"] for event in journal if message_for(event, "")]
        with suppress(TimeoutError):
            await until(
                lambda: set(due) <= set(self.notified) and all(len(f) >= len(journal) for f in followers), 60
            )
        await self.daemons[-1].stop()
        return journal, due


@asynccontextmanager
async def open_rig(period_s):
    with tempfile.TemporaryDirectory() as folder:
        rig = Rig(Path(folder), period_s)
        options = ("--scenario", Path(folder) / "scenario.toml", "--speed", rig.speed, "--wait")
        emulator = await Process().start("emulate", rig.site, *options)
        await rig.start_webhook()
        try:
            await until(lambda: emulator.said("emulator_listening"))
            async with aiohttp.ClientSession(
                f"http://127.0.0.1:{rig.port}", timeout=aiohttp.ClientTimeout(total=None)
            ) as rig.http:
                yield rig
        finally:
            for process in (*rig.daemons, emulator):
                await process.stop(kill=True)
            await rig.webhook.cleanup()


async def acknowledge_now_and_then(rig, chance, confirmed):
    while True:
        await asyncio.sleep(chance.expovariate(2.0))
        with suppress(aiohttp.ClientError):
            async with rig.http.get("/api/alarms") as response:
                waiting = [alarm["id"] for alarm in await response.json() if "acknowledged" not in alarm]
            for id in chance.sample(waiting, min(1, len(waiting))):
                async with rig.http.post(f"/api/alarms/{id}/acknowledge", headers=LOGIN) as response:
                    confirmed += [id] * (response.status == 200)


def place(event):
    return event["kind"], event.get("gate"), event.get("pool"), event.get("endpoint")


def active_alarms(events):
    """Each active alarm's id and state, worked out from events alone."""
    active = {}
    for event in events:
        if event["state"] in ("unacknowledged", "acknowledged"):
            active[event["id"]] = event["state"]
        else:
            active.pop(event["id"], None)
    return active


async def kills(arguments):
    chance, streamed, confirmed, expected = random.Random(arguments.seed), [], [], []
    async with open_rig(0.1) as rig:
        jobs = [rig.follow(streamed), acknowledge_now_and_then(rig, random.Random(0), confirmed)]
        tasks = [asyncio.create_task(job) for job in jobs]
        start_up_s = None
        for _ in range(arguments.kills):
            daemon, began = await rig.start_daemon(), time.monotonic()
            if start_up_s and chance.random() < 0.15:
                await asyncio.sleep(chance.uniform(0, start_up_s))
            else:
                await until(lambda daemon=daemon: daemon.said("sample"))
                start_up_s = time.monotonic() - began
                await asyncio.sleep(chance.uniform(0, 8))
            await daemon.stop(kill=True)
            expected.append(active_alarms(stored_events(rig.state)))
        daemon = await rig.start_daemon()
        await until(lambda: daemon.said("sample"))
        journal, due = await rig.settle(streamed)
        for task in tasks:
            task.cancel()
        stored, records = {e["event_id"]: e for e in stored_events(rig.state)}, list(read_samples(rig.state))

    lines = [line for daemon in rig.daemons for line in daemon.lines if "event_id" in line]
    logged = [{key: value for key, value in line.items() if key != "level"} for line in lines]
    turns = sorted((e for e in stored.values() if e["event"] in ("alarm_raised", "alarm_cleared")), key=place)
    restarts = [
        (before, active_alarms(daemon.said("alarm_restored")))
        for before, daemon in zip(expected, rig.daemons[1:], strict=True)
        if daemon.said("console_ready")
    ]
    acknowledged = {event["id"] for event in stored.values() if event["event"] == "alarm_acknowledged"}
    steps = {True: [0.0], False: [0.0]}
    commands = [record for record in records if record.restart or None not in record.heads_m.values()]
    for last, record in pairwise(commands):
        steps[record.restart] += [abs(head - last.heads_m[gate]) for gate, head in record.heads_m.items()]
    figures = {
        "kills": arguments.kills,
        "samples": len(records),
        "alarms raised": sum(event["event"] == "alarm_raised" for event in turns),
        "acknowledgements confirmed": len(confirmed),
        "active alarms carried over a kill": sum(len(before) for before, _ in restarts),
        "webhook messages repeated": len(rig.notified) - len(set(rig.notified)),
        "largest gate step across a restart, m": round(max(steps[True]), 3),
        "largest gate step otherwise, m": round(max(steps[False]), 3),
    }
    faults = {
        "announced events lost or changed": sum(stored.get(e["event_id"]) != e for e in logged + streamed),
        "events logged twice": len(logged) - len({event["event_id"] for event in logged}),
        "alarms raised or cleared twice": sum(
            (place(a), a["event"]) == (place(b), b["event"]) for a, b in pairwise(turns)
        ),
        "restarts with other ids or states": sum(before != after for before, after in restarts),
        "confirmed acknowledgements lost": len(set(confirmed) - acknowledged),
        "stream differs from the journal": streamed[: len(journal)] != journal,
        "webhook messages missing or out of order": list(dict.fromkeys(rig.notified))[: len(due)] != due,
        "sample numbers skipped or repeated": sum(b.sample != a.sample + 1 for a, b in pairwise(records)),
    }
    return figures, faults


async def outage(arguments):
    async with open_rig(0.1) as rig:
        await rig.start_daemon()
        await until(lambda: rig.notified)
        await rig.webhook.cleanup()
        before = len(rig.notified)
        await asyncio.sleep(arguments.seconds / 2)
        await rig.daemons[-1].stop(kill=True)
        await rig.start_daemon()
        await asyncio.sleep(arguments.seconds / 2)
        await rig.start_webhook()
        _, due = await rig.settle()
    figures = {
        "seconds down, with a kill halfway": arguments.seconds,
        "messages held back": len(due) - before,
    }
    return figures, {"messages missing, repeated or out of order": rig.notified[: len(due)] != due}


async def crowd(arguments):
    """The same load of orders, first with no client and then with all of them."""

    async def give_orders():
        first, end = len(daemon.said("sample")), time.monotonic() + arguments.seconds
        while time.monotonic() < end:
            order = {"order": "setpoint", "name": "P9", "value_m": 6.6, "comment": "x" * 500}
            async with rig.http.post("/api/orders", json=order, headers=LOGIN) as response:
                response.raise_for_status()
            await asyncio.sleep(0.05)
        return slice(first, len(daemon.said("sample")))

    period_s, heard = 0.5, [[] for _ in range(CLIENTS - 1)]
    async with open_rig(period_s) as rig:
        daemon = await rig.start_daemon()
        await until(lambda: len(daemon.said("sample")) > 10)
        alone = await give_orders()
        tasks = [asyncio.create_task(rig.follow(events)) for events in heard]
        with socket.socket() as stalled:
            stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
            stalled.connect(("127.0.0.1", rig.port))
            stalled.sendall(b"GET /api/events?after=0 HTTP/1.1\r\nHost: localhost\r\n\r\n")
            crowded = await give_orders()
            async with rig.http.get("/metrics") as response:
                streams = float(re.search(r"^weirwatch_event_streams (.+)", await response.text(), re.M)[1])
        journal, _ = await rig.settle(*heard)
        for task in tasks:
            task.cancel()
        times = np.array([sample.time for sample in stored_samples(rig.state)])
        # The daemon disowns the commands around a sample that missed its deadline.
        late = np.array([None in record.applied_m.values() for record in read_samples(rig.state)])
    delay = times - period_s * np.arange(len(times))
    delay_ms = 1000 * (delay - delay[alone].min())
    figures = {"period, ms": 1000 * period_s, "events to each client": len(journal)}
    for name, phase in (("no client", alone), (f"{CLIENTS} clients", crowded)):
        median, worst = np.median(delay_ms[phase]), delay_ms[phase].max()
        figures[name] = f"{len(late[phase])} samples, {late[phase].sum()} late"
        figures[f"{name}, delay in ms"] = f"median {median:.1f}, worst {worst:.1f}"
    figures["stalled client dropped"] = streams == CLIENTS - 1
    return figures, {
        "late samples with the clients": int(late[crowded].sum()),
        "clients that missed an event": sum(events[: len(journal)] != journal for events in heard),
    }


def main():
    parts = {"kills": kills, "outage": outage, "crowd": crowd}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--kills", type=int, default=50)
    parser.add_argument(
        "--seconds", type=float, default=60, help="of the outage, and of each half of the crowd"
    )
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    failed = Counter()
    for name in [arguments.only] if arguments.only else parts:
        figures, faults = asyncio.run(parts[name](arguments))
        print(
            name,
            *(f"  {label:45}{value}" for label, value in (figures | faults).items()),
            sep="\n",
            flush=True,
        )
        failed.update(faults)
    return int(failed.total() > 0)


if __name__ == "__main__":
    sys.exit(main())
