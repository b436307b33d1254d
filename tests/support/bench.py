"""A simulated channel behind fault-ridden PLCs, and the daemon in this process on a clock moved by hand."""

import asyncio
from datetime import UTC, datetime

import tomlkit
from asyncua import ua

from plant_emulator.plant import make_plant
from plant_emulator.scenario import scenario_from_dict
from supervisor.daemon.options import Options
from supervisor.daemon.service import Daemon
from supervisor.security.certificates import make_certificate
from supervisor.site import load_site, site_from_dict, site_to_dict
from supervisor.site.gate_law import GateLaws
from supervisor.site.node_ids import parse_node
from tests.support.plc import Plc, PlcTag, Type
from tests.support.waiting import until


def site_keys(endpoint, name="haughton"):
    return site_to_dict(load_site(name)) | {"opcua": {"endpoint": endpoint, "security": "none"}}


def secure(plc, folder):
    """Makes the PLC sign and encrypt. Returns the [opcua] keys for a site file in `folder`."""
    make_certificate(folder / "client.der", folder / "client.key")
    plc.identity = make_certificate(folder / "server.der", folder / "server.key")
    plc.policies = [ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt]
    files = {"certificate": "client.der", "private_key": "client.key", "server_certificate": "server.der"}
    return {"endpoint": plc.endpoint, **files}


def write_site(path, keys):
    path.write_text(tomlkit.dumps(keys))
    return site_from_dict(keys)


def tag_name(entry):
    return parse_node(entry.node).identifier


class Channel:
    """The water, which goes on whatever happens to the servers. `plcs` go by the site's server names."""

    def __init__(self, site, plcs, kind=Type.Double, seed=1, **scenario):
        self.site, self.plant = site, make_plant(site, scenario_from_dict(scenario, site), seed)
        self.stamps = True
        self.tags = {entry.name: PlcTag(None, kind) for entry in (*site.gates, *site.instruments)}
        for entry in (*site.gates, *site.instruments):
            plcs[entry.server].tags[tag_name(entry)] = self.tags[entry.name]
        laws = GateLaws(site)
        for gate, command in zip(site.gates, laws.turn(laws.nominal).tolist(), strict=True):
            self.put(gate, command)
        self.publish()

    def put(self, entry, metres):
        tag, raw = self.tags[entry.name], entry.tag.to_raw(metres)
        tag.value = raw if tag.type in (Type.Float, Type.Double) else round(raw)
        tag.stamp = datetime.now(UTC) if self.stamps else tag.stamp

    @property
    def heads_m(self):
        return {gate.name: gate.tag.to_metres(self.tags[gate.name].value) for gate in self.site.gates}

    def publish(self):
        levels = self.plant.read()
        for sensor in self.site.instruments:
            self.put(sensor, levels[sensor.name])

    def advance(self, heads_m=None):
        self.plant.advance(heads_m or self.heads_m)
        self.publish()


class HandClock:
    def __init__(self):
        self.time, self.wanted = 1000.0, None
        self._moved, self.asleep = asyncio.Event(), asyncio.Event()

    def now(self):
        return self.time

    async def sleep_until(self, moment):
        try:
            while self.time < moment:
                self.wanted = moment
                self._moved.clear()
                self.asleep.set()
                await self._moved.wait()
        finally:
            self.wanted = None

    def move_to(self, moment):
        self.time, self.wanted = moment, None
        self.asleep.clear()
        self._moved.set()


class Bench:
    """Change `keys` and the PLCs, then `start`. Each `step` is one period of the water and of the daemon."""

    def __init__(self, folder, events):
        self.plc, self.events = Plc(), events
        self.plcs, self.keys = {None: self.plc}, site_keys(self.plc.endpoint)
        self.site_file, self.state_dir = folder / "site.toml", folder / "state"
        self.clock, self.channel, self.task = HandClock(), None, None

    def add_server(self, name, *entries):
        plc = self.plcs[name] = Plc()
        self.keys["opcua"].setdefault("server", []).append({"name": name, "endpoint": plc.endpoint})
        for entry in (*self.keys["gate"], *self.keys["pool"]):
            if entry["name"] in entries:
                entry["server"] = name
        return plc

    async def serve(self, **channel):
        self.site = write_site(self.site_file, self.keys)
        self.channel = Channel(self.site, self.plcs, **channel)
        for plc in self.plcs.values():
            await plc.start()

    def launch(self, *, real_time=False, **options):
        options = Options(self.site_file, self.state_dir, "127.0.0.1:0", log_samples=True, **options)
        self.daemon = Daemon(load_site(self.site_file), options, None if real_time else self.clock)
        self.period_s = options.period_s(self.site)
        self.task = asyncio.create_task(self.daemon.run())

    async def start(self, **options):
        """Returns after the first sample."""
        if self.channel is None:
            await self.serve()
        self.launch(**options)
        await self.settle()

    async def settle(self):
        await until(lambda: self.clock.wanted is not None or self.task.done())
        if self.task.done():
            self.task.result()

    async def step(self, samples=1, *, stalled=0.0):
        """With `stalled`, the daemon wakes that many periods late, while the water goes on."""
        for _ in range(samples):
            for _ in range(1 + int(stalled)):
                self.channel.advance()
            self.clock.move_to(self.clock.wanted + stalled * self.period_s)
            await self.settle()

    async def reload(self):
        """Takes `keys` as they are now. Returns why the reload was refused, if it was."""
        write_site(self.site_file, self.keys)
        seen = len(self.events)
        self.daemon.reload()
        (outcome,) = await until(lambda: [e for e in self.events[seen:] if e["event"].startswith("reload")])
        await self.settle()
        return outcome.get("cause")

    async def stop(self):
        if self.task:
            self.daemon.stop()
            await self.task

    async def close(self):
        try:
            await self.stop()
        finally:
            for plc in self.plcs.values():
                await plc.kill()

    def logged(self, event):
        return [entry for entry in self.events if entry["event"] == event]

    async def alarms(self, kind=None, event="alarm_raised"):
        """What each such alarm names, in order, once all that was recorded has been announced."""
        if not self.task.done():
            await self.daemon.operations.flush()
        return [
            entry.get("gate") or entry.get("pool") or entry.get("endpoint")
            for entry in self.logged(event)
            if kind in (None, entry["kind"])
        ]

    async def links_up(self, count):
        await until(lambda: len(self.logged("link_up")) >= count)

    @property
    def last_sample(self):
        return self.logged("sample")[-1]
