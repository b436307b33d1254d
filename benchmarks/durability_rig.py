"""The processes and the listeners that the durability benchmark works with."""

import asyncio
import base64
import json
import re
import sys
import tempfile
from collections import defaultdict
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from types import SimpleNamespace

import aiohttp
import tomlkit
from aiohttp import web
from asyncua import Client, ua

from supervisor.feeds.messages import message_for
from supervisor.journal.reading import stored_events
from supervisor.operations.operators import Operators
from supervisor.simulation.demo.staging import free_port
from supervisor.site import load_site, site_to_dict
from supervisor.site.node_ids import parse_node
from tests.support.waiting import until

OPERATOR, PASSWORD = "night-shift", "benchmark only"
LOGIN = {"Authorization": "Basic " + base64.b64encode(f"{OPERATOR}:{PASSWORD}".encode()).decode()}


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
        self._endpoint, self._gates = site["opcua"]["endpoint"], site["gate"]
        self.max_step_m = min(gate["max_step_m"] for gate in site["gate"])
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

    @asynccontextmanager
    async def gate_writes(self):
        """Every value that each gate's tag takes. The journal lacks a write that came just before a kill."""
        written = defaultdict(list)
        listener = SimpleNamespace(datachange_notification=lambda node, value, _: written[node].append(value))
        async with Client(self._endpoint, timeout=30, watchdog_intervall=30) as client:
            nodes = []
            for namespace, identifier, _ in (parse_node(gate["node"]) for gate in self._gates):
                nodes.append(
                    client.get_node(ua.NodeId(identifier, await client.get_namespace_index(namespace)))
                )
            subscription = await client.create_subscription(100, listener)
            await subscription.subscribe_data_change(nodes, queuesize=1000, sampling_interval=0)
            yield written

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
        journal, site = list(stored_events(self.state)), load_site(self.site)
        due = [event["event_id"] for event in journal if message_for(event, site)]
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
