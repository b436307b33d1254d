"""A control room fed by hand, and the waits that its tests share."""

import asyncio
import socket
from contextlib import asynccontextmanager

import aiohttp

from supervisor.conditions import Condition, Kind, Trace
from supervisor.decision import Finding
from supervisor.feeds.operators import Operators
from supervisor.feeds.room import ControlRoom
from supervisor.site import load_site, site_from_dict, site_to_dict

OPERATOR, PASSWORD = "night-shift", "correct horse"
LOGIN = {"Authorization": "Basic bmlnaHQtc2hpZnQ6Y29ycmVjdCBob3JzZQ=="}


def site_with(base="haughton", **tables):
    site = load_site(base) if isinstance(base, str) else base
    return site_from_dict(site_to_dict(site) | tables)


def blocked(gate="G9", **fields):
    trace = Trace("P9", 0, (6.6, None, 6.63), (6.6, 6.59, 6.58), (6.6, 6.61, 6.63))
    fields = {"onset_sample": 0, "confidence": 0.9991, "evidence": (trace,)} | fields
    return Condition(Kind.GATE_BLOCKED, f"{gate} is not following its commands.", gate=gate, **fields)


def condition(kind, **place):
    return Condition(kind, f"{kind} at {', '.join(place.values())}", **place)


class Feeder:
    """Stands in for the daemon: records steady samples with whatever conditions a test names."""

    def __init__(self, room, site):
        self.room, self.site = room, site
        self.next_sample = room.resume["next_sample"] if room.resume else 0

    async def sample(self, *conditions, extra=(), flush=True):
        readings = {sensor.name: sensor.setpoint_m for sensor in self.site.sensors}
        heads = {gate.name: gate.nominal_head_m for gate in self.site.gates}
        finding = Finding(self.next_sample, set(), None, None, dict.fromkeys(heads, 0.01), conditions)
        self.next_sample += 1
        snapshot = {"next_sample": self.next_sample, "holds": [c.gate for c in conditions]}
        await self.room.record(finding, readings, heads, heads, extra, snapshot)
        if flush:
            await self.room.flush()

    async def get(self, path, **options):
        async with self.http.get(path, **options) as response:
            assert response.status == 200, await response.text()
            return await response.json()

    async def post(self, path, headers=LOGIN, **body):
        async with self.http.post(path, json=body, headers=headers) as response:
            return response.status, await response.json()

    async def alarms(self):
        return await self.get("/api/alarms")


@asynccontextmanager
async def open_room(state_dir, site=None, **options):
    site = site or load_site("haughton")
    if not Operators(state_dir).names():
        Operators(state_dir).set_password(OPERATOR, PASSWORD)
    async with (
        ControlRoom(site, state_dir, **{"http": "127.0.0.1:0"} | options) as room,
        aiohttp.ClientSession(room.url) as http,
    ):
        feeder = Feeder(room, site)
        feeder.http = http
        yield feeder


async def until(holds, seconds=30):
    async with asyncio.timeout(seconds):
        while True:
            found = holds()
            if found := await found if asyncio.iscoroutine(found) else found:
                return found
            await asyncio.sleep(0.01)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]
