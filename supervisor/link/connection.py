"""One server: keeping a session with it, and one sample's reads and writes."""

import asyncio
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import structlog
from asyncua import ua

from supervisor.clock import elapsed_s
from supervisor.link.faults import LinkError, explain, explain_status, is_refusal
from supervisor.link.numbers import code_of, encode, heartbeat_value, is_good
from supervisor.link.quality import STALE_AFTER_SAMPLES, Lateness, end_of_range, judge
from supervisor.link.security import load_credentials
from supervisor.link.session import Session, attribute
from supervisor.link.status import STATUS, service_fault
from supervisor.link.tags import ARRAY, HEARTBEAT, NAMESPACES, SERVER_TIME, Tags, is_array, value_of
from supervisor.security.certificates import split_chain
from supervisor.site import Gate, Instrument, Sensor, Site

FIRST_RETRY_S = 0.02
LONGEST_RETRY_S = 5.0
REFUSAL_WAITS_S = (1.0, 60.0)
GOODBYE_S = 1.0

log = structlog.get_logger()


@dataclass(frozen=True)
class Command:
    """A head to send, and the range that rounding to the tag's type must not leave."""

    head_m: float
    lowest_m: float
    highest_m: float


@dataclass
class Values:
    """The answer to a read. Each name is either in `metres` or in `faults`."""

    metres: dict[str, float] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    stamps: dict[str, datetime | None] = field(default_factory=dict)
    server_time: datetime | None = None
    # Of the faults: those of quality alone, and levels at the end of their range, with that end.
    low_quality: set[str] = field(default_factory=set)
    ends_m: dict[str, float] = field(default_factory=dict)
    # Tags whose values come late, with their age.
    late_s: dict[str, float] = field(default_factory=dict)


@dataclass
class Writes:
    """What became of some commands: those that were sent, have no fault and are not pending are confirmed."""

    sent_m: dict[str, float] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    # The server took these, but did not say that they were done.
    pending: set[str] = field(default_factory=set)


def entries_of(site: Site) -> dict[str, Gate | Instrument]:
    entries: list[Gate | Instrument] = [*site.gates, *site.instruments]
    return {entry.name: entry for entry in entries}


def nodes_on(site: Site, server_name: str | None) -> dict[str, str]:
    """The NodeId text of everything that the site has on one of its servers."""
    nodes = {name: entry.node for name, entry in entries_of(site).items() if entry.server == server_name}
    heartbeat = site.opcua.servers()[server_name].heartbeat_node
    return nodes | {HEARTBEAT: heartbeat} if heartbeat else nodes


class Connection:
    """`maintain` runs for as long as this is in use. Reads and writes never wait for it to connect."""

    def __init__(
        self, site: Site, site_file: Path, name: str | None, product_uri: str, period_s: float
    ) -> None:
        self.server = site.opcua.servers()[name]
        self.nodes = nodes_on(site, name)
        self._site, self._site_file = site, site_file
        self._product_uri, self._period_s = product_uri, period_s
        self._entries = entries_of(site)
        self._credentials = load_credentials(self.server, site_file)
        self._live: tuple[Session, Tags] | None = None
        self._beats = 0
        self._lateness = Lateness(period_s, self.server.max_age_s or STALE_AFTER_SAMPLES * site.sample_time_s)
        # Set once the first attempt to connect has ended, either way.
        self.tried = asyncio.Event()
        # Why there is no session, when there is none.
        self.fault = "no answer yet"
        self.product = ""

    @property
    def is_up(self) -> bool:
        return self._live is not None and self._live[0].is_open

    async def maintain(self) -> None:
        orphan: Session | None = None
        wait_s = 0.0
        while True:
            session = Session(self.server, self._credentials, self._product_uri)
            try:
                await self._serve(session, orphan)
            except Exception as error:
                least, most = FIRST_RETRY_S, min(max(self._period_s / 5, FIRST_RETRY_S), LONGEST_RETRY_S)
                if is_refusal(error):
                    least, most = REFUSAL_WAITS_S
                wait_s = least if self._live else min(max(2 * wait_s, least), most)
                self._report_down(explain(error))
                session.abort()
            finally:
                self._live = None
                if session.is_open:
                    await self._close(session, GOODBYE_S)
            if session.is_orphan:
                orphan = session
            await asyncio.sleep(wait_s)
            # Renewed files take effect by themselves. One that is half written leaves the old in use.
            with suppress(ValueError):
                self._credentials = load_credentials(self.server, self._site_file)

    async def _serve(self, session: Session, orphan: Session | None) -> None:
        """Ends only by raising."""
        try:
            await session.open()
        except ua.UaStatusCodeError:
            await self._close(session, GOODBYE_S)
            # Perhaps our own lost session holds the server's last place.
            await self._close(orphan, self.server.timeout_s)
            raise
        self._live = session, await Tags.resolve(session, self._site, self.nodes)
        self.product, self.fault = session.endpoint.Server.ProductUri or "", "the connection was lost"
        log.info("link_up", endpoint=self.server.endpoint, security=self.server.security)
        if trust := self._credentials.trust:
            for warning in trust.warnings(split_chain(session.endpoint.ServerCertificate)[0]):
                log.warning("security_warning", endpoint=self.server.endpoint, message=warning)
        self.tried.set()
        await self._close(orphan, self.server.timeout_s)
        while True:
            due_s = await session.keep_alive()
            with suppress(TimeoutError):
                async with asyncio.timeout(min(due_s, max(self._period_s / 2, 0.05))):
                    await session.lost.wait()
            # A server that is still starting shows its tags one by one.
            if self._live[1].faults:
                self._live = session, await Tags.resolve(session, self._site, self.nodes)

    @staticmethod
    async def _close(session: Session | None, within_s: float) -> None:
        if session and (session.is_open or session.is_orphan):
            with suppress(TimeoutError):
                async with asyncio.timeout(within_s):
                    await session.close()

    def _report_down(self, fault: str) -> None:
        if fault != self.fault or self._live:
            log.warning("link_down", endpoint=self.server.endpoint, cause=fault)
        self.fault = fault
        self.tried.set()

    def _session(self) -> tuple[Session, Tags]:
        if self._live is None or not self.is_up:
            raise LinkError(self.fault)
        return self._live

    async def read(self, names: Collection[str], max_age_ms: float = 0.0) -> Values:
        """Raises LinkError."""
        session, tags = self._session()
        found, asked_s = [name for name in names if name in tags.nodes], elapsed_s()
        items = [*(attribute(tags.nodes[name]) for name in found), SERVER_TIME, NAMESPACES, *STATUS]
        *answers, server_time, namespaces, state, level = await session.read(items, max_age_ms)
        # A download to a PLC can move its namespaces under a session that stays open.
        if (value_of(namespaces) or []) != tags.namespaces:
            raise session.fail(LinkError("the server's namespaces changed"))
        if fault := service_fault(state, level):
            raise LinkError(fault)
        values = Values(faults={name: tags.faults[name] for name in names if name not in tags.nodes})
        if isinstance(now := value_of(server_time), datetime):
            values.server_time = now
            self._lateness.note_clock(now, elapsed_s())
        for name, data in zip(found, answers, strict=True):
            entry = self._entries[name]
            if isinstance(verdict := judge(self._site, entry, data), str):
                self._note_fault(entry, data, verdict, tags, values)
                continue
            values.metres[name], values.stamps[name] = verdict, (stamp := data.SourceTimestamp)
            # One late level may be a hiccup. One late setpoint must not pass for an override.
            in_a_row = 1 if isinstance(entry, Gate) else 2
            if stamp and (age_s := self._lateness.age_s(name, stamp, asked_s, in_a_row=in_a_row)):
                values.late_s[name] = age_s
        return values

    @staticmethod
    def _note_fault(
        entry: Gate | Instrument, data: ua.DataValue, fault: str, tags: Tags, values: Values
    ) -> None:
        name = entry.name
        if isinstance(entry, Gate) and is_array(data):
            tags.refuse(name, ARRAY)
        values.faults[name] = tags.faults.get(name, fault)
        if not is_good(data.StatusCode):
            values.low_quality.add(name)
        if isinstance(entry, Sensor) and (end := end_of_range(entry, data)) is not None:
            values.ends_m[name] = end

    async def write(self, commands: Mapping[str, Command], outcome: Writes, *, beat: bool) -> None:
        """Fills in `outcome`: `sent_m` at once, for a caller that cannot wait. Raises LinkError."""
        session, tags = self._session()
        variants: dict[str, ua.Variant] = {}
        for name, command in commands.items():
            gate, kind = self._entries[name], tags.types.get(name)
            if kind is None:
                outcome.faults[name] = tags.faults[name]
            elif (raw := encode(gate.tag, kind, command.head_m, command.lowest_m, command.highest_m)) is None:
                outcome.faults[name] = f"the head does not fit the tag ({kind.name}); check scale and offset"
            else:
                variants[name], outcome.sent_m[name] = ua.Variant(raw, kind), gate.tag.to_metres(raw)
        if beat and HEARTBEAT in tags.types:
            variants[HEARTBEAT] = heartbeat_value(tags.types[HEARTBEAT], self._beats)
            self._beats += 1
        elif beat and HEARTBEAT in tags.faults:
            outcome.faults[HEARTBEAT] = tags.faults[HEARTBEAT]
        statuses = await session.write([(tags.nodes[name], variant) for name, variant in variants.items()])
        for name, status in zip(variants, statuses, strict=True):
            code = code_of(status)
            if not is_good(status) or code == ua.StatusCodes.GoodClamped:
                outcome.faults[name] = explain_status(status)
            elif code != ua.StatusCodes.Good:
                outcome.pending.add(name)
            if code == ua.StatusCodes.BadTypeMismatch:
                # The tag may have been given another type since it was resolved.
                tags.refuse(name, outcome.faults[name])
