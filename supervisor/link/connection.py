"""One server: keeping a session with it, and one sample's reads and writes."""

import asyncio
import math
from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path

import structlog
from asyncua import ua

from supervisor.clock import elapsed_s
from supervisor.link.addresses import Finder
from supervisor.link.faults import EMPTY, LinkError, RefusedError, explain, explain_status, is_refusal
from supervisor.link.monitoring import Monitoring
from supervisor.link.numbers import code_of, encode, heartbeat_value, is_good
from supervisor.link.quality import STALE_AFTER_SAMPLES, Lateness, end_of_range, judge
from supervisor.link.security import Credentials, load_credentials, load_pair
from supervisor.link.session import NAMESPACES, OBSERVER_URI, Session, attribute, value_of
from supervisor.link.status import HEALTHY, STATUS, fitness, service_fault
from supervisor.link.tags import HEARTBEAT, SERVER_TIME, Tags
from supervisor.link.writing import write_tags
from supervisor.security.certificates import split_chain
from supervisor.site import Gate, Instrument, Sensor, Site
from supervisor.site.opcua import Server

FIRST_RETRY_S = 0.02
LONGEST_RETRY_S = 5.0
REFUSAL_WAITS_S = (1.0, 60.0)
GOODBYE_S = 1.0
# How long a connection is held up by browsing for unknown tags, and by a gateway's first poll.
BROWSING_S, FIRST_VALUES_S = 1.0, 1.5
# For a redundant pair: how often the side in use is asked how it is, and the other while that is degraded.
PAIR_LOOK_S, COMPARE_AGAIN_S = 1.0, 30.0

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
    # And those that are Good, but have never been given a value.
    empty: set[str] = field(default_factory=set)
    # Tags whose values come late, with their age.
    late_s: dict[str, float] = field(default_factory=dict)


@dataclass
class Writes:
    """What became of some commands: those that were sent, have no fault and are not pending are confirmed."""

    sent_m: dict[str, float] = field(default_factory=dict)
    faults: dict[str, str] = field(default_factory=dict)
    # The server took these, but did not say that they were done.
    pending: set[str] = field(default_factory=set)


@dataclass
class Side:
    """A server, or one of a redundant pair."""

    server: Server
    credentials: Credentials
    fault: str = ""
    is_refused: bool = False
    # A lost session that may still hold a place there; and the endpoint that worked with no discovery.
    orphan: Session | None = None
    undiscovered: ua.EndpointDescription | None = None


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
        self._sides = [Side(*side) for side in load_pair(self.server, site_file)]
        self._live: Tags | None = None
        self._beats, self._compared_at = 0, -math.inf
        self._lateness = Lateness(period_s, self.server.max_age_s or STALE_AFTER_SAMPLES * site.sample_time_s)
        # Set once the first attempt to connect has ended, either way.
        self.tried = asyncio.Event()
        # Why there is no session, when there is none.
        self.fault = "no answer yet"
        self.product = ""

    @property
    def is_up(self) -> bool:
        return self._live is not None and self._live.session.is_open

    async def maintain(self) -> None:
        """Of a redundant pair, the side in use or to be tried comes first."""
        wait_s, sides, untried = 0.0, self._sides, len(self._sides)
        while True:
            side = sides[0]
            session = Session(side.server, side.credentials, self._product_uri)
            try:
                await self._serve(side, session)
            except Exception as error:
                side.fault, side.is_refused = explain(error), is_refusal(error)
                session.abort()
            finally:
                was_up, self._live = self._live is not None, None
                if session.is_open:
                    await self._close(session, GOODBYE_S)
            side.orphan = session if session.is_orphan else side.orphan
            sides.append(sides.pop(0))
            if untried := (len(sides) if was_up else untried) - 1:
                self.fault = side.fault if was_up else self.fault
                wait_s *= not was_up
                log.warning("link_switching", endpoint=side.server.endpoint, cause=side.fault)
                continue
            least, most = FIRST_RETRY_S, min(max(self._period_s / 5, FIRST_RETRY_S), LONGEST_RETRY_S)
            if all(each.is_refused for each in sides):
                least, most = REFUSAL_WAITS_S
            wait_s, untried = least if was_up else min(max(2 * wait_s, least), most), len(sides)
            self._report_down(was_up)
            await asyncio.sleep(wait_s)
            # Renewed files take effect by themselves. One that is half written leaves the old in use.
            for each in sides:
                with suppress(ValueError):
                    each.credentials = load_credentials(each.server, self._site_file)

    async def _open(self, side: Side, session: Session) -> None:
        known, side.undiscovered = side.undiscovered, None
        try:
            await session.open(known)
        except (ua.UaStatusCodeError, RefusedError):
            await self._close(session, GOODBYE_S)
            # Perhaps our own lost session holds the server's last place.
            await self._close(side.orphan, self.server.timeout_s)
            raise
        side.undiscovered = session.endpoint if session.is_undiscovered else None

    async def _serve(self, side: Side, session: Session) -> None:
        """Ends by raising, or when the other side is fitter."""
        await self._open(side, session)
        tags = Tags(session, self._site, self.nodes, Finder(session, BROWSING_S))
        monitoring, self._compared_at = Monitoring(session, self._period_s), -math.inf
        try:
            if await self._other_is_fitter(side, session):
                return
            await tags.resolve()
            monitoring.watch(tags.nodes)
            await monitoring.first_values(min(FIRST_VALUES_S, self._period_s))
            self._announce(tags)
            await self._close(side.orphan, self.server.timeout_s)
            look_s = min(max(self._period_s / 2, 0.05), PAIR_LOOK_S if len(self._sides) > 1 else math.inf)
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(min(await session.keep_alive(), look_s)):
                        await session.lost.wait()
                if await self._other_is_fitter(side, session):
                    return
                # A server that is still starting shows its tags one by one.
                if lacking := set(tags.faults):
                    await tags.resolve()
                    monitoring.watch(tags.nodes, anew=bool(lacking - tags.faults.keys()))
        finally:
            monitoring.stop()

    def _announce(self, tags: Tags) -> None:
        session, self._live = tags.session, tags
        self.product, self.fault = session.endpoint.Server.ProductUri or "", "the connection was lost"
        log.info("link_up", endpoint=session.url, security=self.server.security)
        if trust := session.credentials.trust:
            for warning in trust.warnings(split_chain(session.endpoint.ServerCertificate)[0]):
                log.warning("security_warning", endpoint=session.url, message=warning)
        self.tried.set()

    async def _other_is_fitter(self, side: Side, session: Session) -> bool:
        """It is asked only while this one is not healthy, so a pair that is well is never switched."""
        if len(self._sides) == 1:
            return False
        own = fitness(*(status := await session.read(STATUS)))
        patience_s = COMPARE_AGAIN_S if own or self._sides[1].is_refused else 0.0
        if own >= HEALTHY or elapsed_s() < self._compared_at + patience_s:
            return False
        other = self._sides[1]
        trial = Session(other.server, other.credentials, OBSERVER_URI)
        side.fault = service_fault(*status) or f"the server is degraded (ServiceLevel {own})"
        side.is_refused = other.is_refused = False
        try:
            await self._open(other, trial)
            return fitness(*await trial.read(STATUS)) > own
        except Exception as error:
            other.is_refused = is_refusal(error)
            trial.abort()
            return False
        finally:
            self._compared_at = elapsed_s()
            await self._close(trial, GOODBYE_S)

    @staticmethod
    async def _close(session: Session | None, within_s: float) -> None:
        if session and (session.is_open or session.is_orphan):
            with suppress(TimeoutError):
                async with asyncio.timeout(within_s):
                    await session.close()

    def _report_down(self, was_up: bool) -> None:
        first, *others = sorted(self._sides, key=lambda side: side.server is not self.server)
        fault = first.fault + "".join(
            f"; its standby {each.server.endpoint}: {each.fault}" for each in others
        )
        if fault != self.fault or was_up:
            log.warning("link_down", endpoint=self.server.endpoint, cause=fault)
        self.fault = fault
        self.tried.set()

    def _tags(self) -> Tags:
        if self._live is None or not self.is_up:
            raise LinkError(self.fault)
        return self._live

    async def read(self, names: Collection[str], max_age_ms: float = 0.0) -> Values:
        """Raises LinkError."""
        tags, asked_s = self._tags(), elapsed_s()
        found = {name: tags.addresses[name] for name in names if name in tags.addresses}
        lacking = {name: tags.faults[name] for name in names if name not in found}
        nodes = list(dict.fromkeys(address.node for address in found.values()))
        items = [*map(attribute, nodes), SERVER_TIME, NAMESPACES, *STATUS]
        *answers, server_time, namespaces, state, level = await tags.session.read(items, max_age_ms)
        tags.check_namespaces(value_of(namespaces) or [])
        if fault := service_fault(state, level):
            raise LinkError(fault)
        values = Values(faults=lacking)
        if isinstance(now := value_of(server_time), datetime):
            values.server_time = now
            self._lateness.note_clock(now, elapsed_s())
        wholes = dict(zip(nodes, answers, strict=True))
        for name, address in found.items():
            entry, data = self._entries[name], address.pick(wholes[address.node])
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
        tags.note(name, data)
        if fault == EMPTY:
            values.empty.add(name)
        values.faults[name] = tags.faults.get(name, fault)
        if not is_good(data.StatusCode):
            values.low_quality.add(name)
        if isinstance(entry, Sensor) and (end := end_of_range(entry, data)) is not None:
            values.ends_m[name] = end

    async def write(self, commands: Mapping[str, Command], outcome: Writes, *, beat: bool) -> None:
        """Fills in `outcome`: `sent_m` at once, for a caller that cannot wait. Raises LinkError."""
        tags = self._tags()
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
        for name, status in (await write_tags(tags.session, tags, variants)).items():
            code = code_of(status)
            if not is_good(status) or code == ua.StatusCodes.GoodClamped:
                outcome.faults[name] = explain_status(status)
            elif code != ua.StatusCodes.Good:
                outcome.pending.add(name)
            if code == ua.StatusCodes.BadTypeMismatch:
                # The tag may have been given another type since it was resolved.
                tags.refuse(name, outcome.faults[name])
