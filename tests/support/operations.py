"""Operations and the feeds, fed by hand in place of a daemon."""

from contextlib import asynccontextmanager
from pathlib import Path

import aiohttp

from supervisor.conditions import Condition, Kind, Trace
from supervisor.core.decision import Decision, Finding
from supervisor.feeds.service import FeedService
from supervisor.operations.operations import Operations
from supervisor.operations.operators import Operators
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

    def __init__(self, operations, feeds, http):
        self.operations, self.feeds, self.http, self.site = operations, feeds, http, operations.site
        self.next_sample = operations.snapshot["next_sample"] if operations.snapshot else 0

    def reload(self, site):
        self.feeds.reload(site)
        self.operations.set_site(site)

    async def sample(self, *conditions, extra=(), flush=True, heads_m=None, resting_m=None, **fields):
        readings = {sensor.name: sensor.usual_m for sensor in self.site.instruments}
        heads = {gate.name: gate.nominal_head_m for gate in self.site.gates} | (heads_m or {})
        finding = Finding(
            self.next_sample, set(), None, None, dict.fromkeys(heads, 0.01), conditions, **fields
        )
        if resting_m:
            finding = Decision(
                **vars(finding), heads_m=heads, resting_heads_m=resting_m, setpoints_m=readings, new_plan=None
            )
        self.next_sample += 1
        snapshot = {"next_sample": self.next_sample, "holds": [c.gate for c in conditions]}
        self.operations.orders.taken = self.operations.orders.standing
        await self.operations.record(finding, readings, heads, heads, extra, snapshot)
        if flush:
            await self.operations.flush()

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
async def open_operations(
    state_dir, site=None, *, http="127.0.0.1:0", site_file=Path("site.toml"), **options
):
    site = site or load_site("haughton")
    if not Operators(state_dir).names():
        Operators(state_dir).set_password(OPERATOR, PASSWORD)
    async with (
        Operations(site, state_dir, **options) as operations,
        FeedService(operations, http, site_file) as feeds,
        aiohttp.ClientSession(feeds.url) as session,
    ):
        yield Feeder(operations, feeds, session)


def named(logs, *names):
    return [entry for entry in logs if entry["event"] in names]


def rises_and_falls(events):
    fields = ("event", "kind", "gate", "pool", "sample", "onset_sample", "confidence")
    return [tuple(map(event.get, fields)) for event in named(events, "alarm_raised", "alarm_cleared")]
