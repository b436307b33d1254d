"""All of a site's servers as one. A server that is down or slow costs only its own tags."""

import asyncio
from collections.abc import Collection, Coroutine, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

import structlog

from supervisor.link.connection import Command, Connection, Values, Writes, nodes_on
from supervisor.link.faults import LinkError
from supervisor.link.quality import Freshness
from supervisor.link.session import CONTROLLER_URI, EMULATOR_URI, OBSERVER_URI
from supervisor.link.tags import HEARTBEAT
from supervisor.site import Site

# A sample waits this share of its period for a read, and as much for a write.
PATIENCE_SHARE = 0.25
# On a sped-up rig, a busy machine must not pass for a dead server.
LEAST_PATIENCE_S = 0.5
LEAST_STRAGGLER_WAIT_S = 0.02
SET_ASIDE_SAMPLES = 10
SETTLE_S = 3.0
# A poll asks for values up to this old, which tells our emulator that it is no sample.
POLL_MAX_AGE_MS = 1.0
NO_ANSWER = "no answer in time"
STALE = "stale: its timestamp has stopped"

T = TypeVar("T")
log = structlog.get_logger()


@dataclass
class Reading:
    """The usable values, by name, and why each server that gave none did not."""

    metres: dict[str, float] = field(default_factory=dict)
    stamps: dict[str, datetime | None] = field(default_factory=dict)
    down: dict[str, str] = field(default_factory=dict)
    # As in `Values`, over all the servers.
    faults: dict[str, str] = field(default_factory=dict)
    low_quality: set[str] = field(default_factory=set)
    empty: set[str] = field(default_factory=set)
    ends_m: dict[str, float] = field(default_factory=dict)
    late_s: dict[str, float] = field(default_factory=dict)

    def add(self, values: Values) -> None:
        self.metres |= values.metres
        self.stamps |= values.stamps
        self.faults |= values.faults
        self.low_quality |= values.low_quality
        self.empty |= values.empty
        self.ends_m |= values.ends_m
        self.late_s |= values.late_s


@dataclass
class Delivery(Writes):
    """The outcome of one sample's writes, over all the servers."""

    # Both by endpoint.
    down: dict[str, str] = field(default_factory=dict)
    heartbeat_faults: dict[str, str] = field(default_factory=dict)


class Link:
    """Used between `settle` and `close`. Raises InputError if a certificate or a secret is unusable."""

    def __init__(self, site: Site, site_file: Path, period_s: float, *, controls: bool) -> None:
        product_uri = CONTROLLER_URI if controls else OBSERVER_URI
        used = [name for name in site.opcua.servers() if nodes_on(site, name)]
        self.connections = [Connection(site, site_file, name, product_uri, period_s) for name in used]
        self.patience_s = max(period_s * PATIENCE_SHARE, LEAST_PATIENCE_S)
        self._period_s, self._controls = period_s, controls
        self._freshness = {
            sensor.name: Freshness(site.sample_time_s, connection.server.max_age_s)
            for connection in self.connections
            for sensor in site.instruments
            if sensor.name in connection.nodes
        }
        self._maintainers: list[asyncio.Task[None]] = []
        # At most one request a server, so that old commands never queue up behind a slow one.
        self._requests: dict[Connection, asyncio.Task[Any]] = {}
        self._polls: dict[Connection, asyncio.Task[Any]] = {}
        self._faults: dict[str, str] = {}
        # Bad tags that held up a whole batch, and the sample at which to try them again.
        self._set_aside: dict[str, int] = {}
        self._samples = 0

    async def settle(self) -> None:
        """Starts connecting. Waits briefly for each server's first attempt, and any request, to end."""
        self._maintainers = self._maintainers or [asyncio.create_task(c.maintain()) for c in self.connections]
        with suppress(TimeoutError):
            async with asyncio.timeout(SETTLE_S):
                for connection in self.connections:
                    await connection.tried.wait()
                if self._requests:
                    await asyncio.wait(self._requests.values())

    async def close(self) -> None:
        tasks = [*self._requests.values(), *self._polls.values(), *self._maintainers]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)

    @property
    def is_emulator(self) -> bool:
        return any(connection.product == EMULATOR_URI for connection in self.connections)

    async def peek(self, names: Collection[str], patience_s: float | None = None) -> Reading:
        """A read between samples: nothing is logged or judged stale."""
        return _merged(*await self._read(names, patience_s or self.patience_s))

    async def poll(self, patience_s: float) -> Reading:
        """Every sensor. It runs beside the samples' own requests, so neither waits for the other."""
        requests = {
            connection: connection.read(self._names_on(connection, self._freshness), POLL_MAX_AGE_MS)
            for connection in self.connections
        }
        return _merged(*await self._ask(requests, self._polls, patience_s))

    async def sample(self, gates: Collection[str]) -> Reading:
        """Once a sample: every sensor, and what these gates' tags hold."""
        self._samples += 1
        answers, faults = await self._read([*self._freshness, *gates], self.patience_s)
        for values in answers.values():
            for name in values.metres.keys() & self._freshness.keys():
                if self._freshness[name].is_stale(
                    values.metres[name], values.stamps[name], values.server_time
                ):
                    values.faults[name] = STALE
                    del values.metres[name], values.stamps[name]
            self._log_changes(values)
        return _merged(answers, faults)

    async def _read(
        self, names: Collection[str], patience_s: float
    ) -> tuple[dict[Connection, Values], dict[Connection, str]]:
        requests = {
            connection: self._timed_read(connection, self._names_on(connection, names))
            for connection in self.connections
        }
        return await self._ask(requests, self._requests, patience_s)

    def _names_on(self, connection: Connection, names: Collection[str]) -> list[str]:
        due = self._samples
        return [name for name in names if name in connection.nodes and self._set_aside.get(name, 0) <= due]

    async def _timed_read(self, connection: Connection, names: list[str]) -> Values:
        loop = asyncio.get_running_loop()
        start = loop.time()
        values = await connection.read(names)
        if loop.time() - start > self.patience_s:
            self._set_aside |= dict.fromkeys(values.faults, self._samples + SET_ASIDE_SAMPLES)
        return values

    def _log_changes(self, values: Values) -> None:
        for name in [name for name in self._faults if name in values.metres and name not in values.faults]:
            del self._faults[name]
            log.info("tag_usable", tag=name)
        for name, fault in values.faults.items():
            if self._faults.get(name) != fault:
                self._faults[name] = fault
                log.warning("tag_unusable", tag=name, cause=fault)

    async def write(
        self,
        commands: Mapping[str, Command],
        after: Reading,
        *,
        beat: bool = True,
        patience_s: float | None = None,
    ) -> Delivery:
        """Only to the servers that answered `after`, the read that these commands were decided on."""
        if not self._controls:
            raise RuntimeError("a link that only watches must never write")
        outcomes = {connection: Writes() for connection in self.connections}
        requests = {
            connection: connection.write(
                {name: each for name, each in commands.items() if name in connection.nodes},
                outcome,
                beat=beat,
            )
            for connection, outcome in outcomes.items()
            if connection.server.endpoint not in after.down
        }
        _, faults = await self._ask(requests, self._requests, patience_s or self.patience_s)
        delivery = Delivery(down={each.server.endpoint: fault for each, fault in faults.items()})
        for connection, outcome in outcomes.items():
            endpoint = connection.server.endpoint
            if fault := faults.get(connection, after.down.get(endpoint)):
                delivery.faults |= {name: fault for name in commands if name in connection.nodes}
            if HEARTBEAT in outcome.faults:
                delivery.heartbeat_faults[endpoint] = outcome.faults.pop(HEARTBEAT)
            delivery.pending |= outcome.pending
            delivery.sent_m |= outcome.sent_m
            delivery.faults |= outcome.faults
        return delivery

    async def _ask(
        self,
        requests: Mapping[Connection, Coroutine[Any, Any, T]],
        running: dict[Connection, asyncio.Task[Any]],
        patience_s: float,
    ) -> tuple[dict[Connection, T], dict[Connection, str]]:
        """Answers, and why the rest are missing. A request that is not waited for runs on to its end."""
        tasks: dict[Connection, asyncio.Task[T]] = {}
        for connection, request in requests.items():
            if (last := running.get(connection)) and not last.done():
                request.close()
            else:
                tasks[connection] = running[connection] = asyncio.create_task(request)
                tasks[connection].add_done_callback(lambda task: task.cancelled() or task.exception())
        await self._wait(set(tasks.values()), patience_s)
        answers, faults = {}, dict.fromkeys(requests, NO_ANSWER)
        for connection, task in tasks.items():
            if task.done():
                try:
                    answers[connection] = task.result()
                    del faults[connection]
                except LinkError as error:
                    faults[connection] = str(error)
        return answers, faults

    async def _wait(self, pending: set[asyncio.Task[T]], limit_s: float) -> None:
        loop = asyncio.get_running_loop()
        start = loop.time()
        while pending:
            # Never zero: after a stall of our own, answers that came meanwhile need a moment to surface.
            left_s = max(start + limit_s - loop.time(), 0.002)
            done, pending = await asyncio.wait(pending, timeout=left_s, return_when=asyncio.FIRST_COMPLETED)
            if not done:
                if pending:
                    await asyncio.wait(pending, timeout=0.002)
                return
            if any(task.exception() is None for task in done):
                limit_s = min(limit_s, max(self._period_s * PATIENCE_SHARE, LEAST_STRAGGLER_WAIT_S))


def _merged(answers: Mapping[Connection, Values], faults: Mapping[Connection, str]) -> Reading:
    reading = Reading(down={connection.server.endpoint: fault for connection, fault in faults.items()})
    for values in answers.values():
        reading.add(values)
    return reading
