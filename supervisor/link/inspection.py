"""`check --connect`: what each server says about each of a site's tags. Nothing is written."""

import asyncio
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from difflib import get_close_matches
from pathlib import Path

from asyncua import ua
from rich.console import Console
from rich.table import Table
from rich.text import Text

from supervisor.errors import printable, suggest
from supervisor.link.addresses import Address, Finder
from supervisor.link.browsing import children
from supervisor.link.catalogue import address_of
from supervisor.link.connection import entries_of, nodes_on
from supervisor.link.faults import EMPTY, explain_connection
from supervisor.link.monitoring import Monitoring
from supervisor.link.numbers import code_of, number_in
from supervisor.link.quality import OUT_OF_RANGE, Freshness, judge
from supervisor.link.security import Credentials, load_pair
from supervisor.link.session import OBSERVER_URI, Session, attribute, value_of
from supervisor.link.status import STATUS, service_fault
from supervisor.link.structures import members
from supervisor.link.tags import SERVER_TIME, Tags, access_words
from supervisor.security.certificates import split_chain
from supervisor.site import Gate, Instrument, Site
from supervisor.site.node_ids import NodeAddress, parse_node, path_text
from supervisor.site.opcua import Server

EXPIRY_NOTICE = timedelta(days=30)
BROWSING_S, FIRST_VALUES_S = 20.0, 5.0
MOST_SHOWN = 6


@dataclass
class TagReport:
    name: str
    exists: bool = False
    type: str = ""
    access: str = ""
    quality: str = ""
    value_m: float | None = None
    unit: str = ""
    # With its remedy.
    problem: str | None = None


@dataclass
class ServerReport:
    endpoint: str
    problem: str | None = None
    is_standby: bool = False
    notes: list[str] = field(default_factory=list)
    tags: list[TagReport] = field(default_factory=list)


def print_inspection(site: Site, site_file: Path) -> bool:
    """Prints the report, and returns whether all is well. Raises InputError for an unusable local file."""
    reports = asyncio.run(inspect(site, site_file))
    console = Console(highlight=False, soft_wrap=True)
    for report in reports:
        console.print(_text(f"{report.endpoint}: {report.problem or 'connected'}"))
        for note in report.notes:
            console.print(_text(f"  {note}"))
        if report.tags:
            console.print(_table(report.tags))
        for tag in report.tags:
            if tag.problem:
                console.print(_text(f"{tag.name}: {tag.problem}"))
    problems = sum(bool(each.problem) + sum(bool(tag.problem) for tag in each.tags) for each in reports)
    console.print(
        f"Problems found: {problems}." if problems else "Every tag is usable.", "No gate was moved."
    )
    return not problems


def _text(text: str) -> Text:
    """Servers' words stay words: no markup, and no control codes."""
    return Text(printable(text))


def _table(tags: list[TagReport]) -> Table:
    table = Table(box=None)
    for heading in ("Tag", "Exists", "Type", "Access", "Quality", "Value", "Verdict"):
        table.add_column(heading, overflow="fold")
    for tag in tags:
        value = "" if tag.value_m is None else f"{tag.value_m:.4g} {tag.unit}".rstrip()
        cells = (tag.name, "yes" if tag.exists else "no", tag.type, tag.access, tag.quality, value)
        table.add_row(*map(_text, cells), "PROBLEM" if tag.problem else "ok")
    return table


async def inspect(site: Site, site_file: Path) -> list[ServerReport]:
    pairs = {
        name: load_pair(server, site_file)
        for name, server in site.opcua.servers().items()
        if nodes_on(site, name)
    }
    found = await asyncio.gather(*(_inspect_pair(site, name, pair) for name, pair in pairs.items()))
    return [report for reports in found for report in reports]


async def _inspect_pair(
    site: Site, name: str | None, pair: list[tuple[Server, Credentials]]
) -> list[ServerReport]:
    reports = await asyncio.gather(*(_inspect_server(site, name, *side) for side in pair))
    if any(report.tags and not report.is_standby for report in reports):
        for report in (report for report in reports if report.is_standby):
            # It has no data, so all that it can show is whether it has the tags.
            report.problem, report.notes = (
                None,
                [*report.notes, "It stands by, and its partner is in service."],
            )
            for tag in report.tags:
                tag.problem = None if tag.exists else tag.problem
    return reports


async def _inspect_server(
    site: Site, name: str | None, server: Server, credentials: Credentials
) -> ServerReport:
    report, session = ServerReport(server.endpoint), Session(server, credentials, OBSERVER_URI)
    monitoring = Monitoring(session, site.sample_time_s)
    try:
        await session.open()
        report.notes = _security_notes(session.endpoint, credentials)
        report.problem = service_fault(*await session.read(STATUS))
        report.is_standby = report.problem is not None
        tags = Tags(session, site, nodes_on(site, name), Finder(session, BROWSING_S))
        await tags.resolve()
        monitoring.watch(tags.nodes)
        await monitoring.first_values(FIRST_VALUES_S * (not report.is_standby))
        # A type or a structure may show only with the first value.
        await tags.resolve()
        if monitoring.fault:
            report.notes.append(
                f"The tags cannot be monitored: {monitoring.fault}. A gateway may then not poll them."
            )
        report.tags = await _inspect_tags(tags, report.notes)
    except Exception as error:
        report.problem, report.is_standby = explain_connection(error), False
    finally:
        monitoring.stop()
        if session.is_open:
            await session.close()
    return report


def _security_notes(endpoint: ua.EndpointDescription, credentials: Credentials) -> list[str]:
    if credentials.application is None:
        return ["No security: anyone on this network can read and forge levels and commands."]
    notes = [f"{endpoint.SecurityMode.name} with {endpoint.SecurityPolicyUri.rpartition('#')[2]}."]
    theirs = split_chain(endpoint.ServerCertificate)[0]
    for whose, certificate in (("Our", credentials.application.certificate), ("The server's", theirs)):
        if (end := certificate.not_valid_after_utc) < datetime.now(UTC) + EXPIRY_NOTICE:
            notes.append(f"{whose} certificate is valid only until {end:%Y-%m-%d}; renew it.")
    if credentials.trust:
        notes += credentials.trust.warnings(theirs)
    return notes


async def _inspect_tags(tags: Tags, notes: list[str]) -> list[TagReport]:
    session, site, entries = tags.session, tags.site, entries_of(tags.site)
    reports = {
        name: TagReport(name or "heartbeat_node", problem=tags.faults.get(name)) for name in tags.texts
    }
    nodes = [address.node for address in tags.addresses.values()]
    levels = await session.read([attribute(node, ua.AttributeIds.UserAccessLevel) for node in nodes])
    *wholes, now = await session.read([*map(attribute, nodes), SERVER_TIME])
    for (name, address), level, whole in zip(tags.addresses.items(), levels, wholes, strict=True):
        report, entry, data = reports[name], entries.get(name), address.pick(whole)
        report.exists, report.quality = True, ua.StatusCode(code_of(data.StatusCode)).name
        kind = tags.types.get(name) or (data.Value.VariantType if value_of(data) is not None else None)
        report.type, report.access = kind.name if kind else "", access_words(value_of(level))
        if name in tags.types and address.path and name not in tags.ranges:
            notes.append(
                f"{report.name} is written with the rest of its node's value: let nothing else write there."
            )
        verdict = judge(site, entry, data) if entry else None
        if isinstance(verdict, float) and entry:
            report.value_m = verdict
            report.unit = (entry.unit if isinstance(entry, Gate) else "m") if site.pools else ""
            freshness = Freshness(site.sample_time_s, session.server.max_age_s)
            if not isinstance(entry, Gate) and freshness.is_stale(
                verdict, data.SourceTimestamp, value_of(now)
            ):
                report.problem = (
                    "stale: older than max_age_s; check the device behind this tag, and its clock"
                )
        elif verdict == EMPTY and name in tags.types:
            notes.append(
                f"The tag of {name} is empty, so the first command counts from the gate's usual place."
            )
        elif verdict == OUT_OF_RANGE and entry and not report.problem:
            report.problem = _out_of_range(entry, data)
        elif isinstance(verdict, str):
            report.problem = report.problem or verdict
        if report.problem:
            report.problem += await _choices(tags, address, whole)
    for name, report in reports.items():
        if not report.exists:
            report.problem = f"{report.problem}{_nearest(tags, parse_node(tags.texts[name]))}"
    return list(reports.values())


def _out_of_range(entry: Gate | Instrument, data: ua.DataValue) -> str:
    raw = number_in(data) or 0.0
    return f"it holds {raw:g}, which stands for {entry.tag.to_metres(raw):g} and is {OUT_OF_RANGE}"


async def _choices(tags: Tags, address: Address, whole: ua.DataValue) -> str:
    """What there is in or under a node that is no single number."""
    if code_of(whole.StatusCode) == ua.StatusCodes.BadAttributeIdInvalid:
        (below,) = await children(tags.session, [address.node])
        names = [str(address_of(tags.session, each.node)) for each in below if each.is_variable]
    elif value_of(whole) is None or (address.path and address.member(whole)):
        return ""
    else:
        structure = await tags.finder.types.structure_of(address.node, whole.Value)
        if whole.Value.VariantType is ua.VariantType.ExtensionObject and structure is None:
            return ". The server does not describe this structure, so give the field a tag of its own there"
        try:
            names = [path_text(each.path) for each in members(whole.Value, structure) if each.path]
        except ValueError as error:
            return f". But {error}"
    shown = names if len(names) <= MOST_SHOWN else [*names[: MOST_SHOWN - 1], "...", names[-1]]
    return f". It has {', '.join(shown)}" if names else ""


def _nearest(tags: Tags, wanted: NodeAddress) -> str:
    """For a tag that was not found: one of the same name in another namespace, or of a name like it."""
    session, crawl, hint = tags.session, tags.finder.crawl, "; `weirwatch browse` lists its tags"
    if tags.finder.node(wanted) is None:
        return suggest(str(wanted.namespace), session.namespaces) or hint
    known = {
        str(each.node.Identifier): each.node
        for each in (crawl.seen.values() if crawl else ())
        if each.is_variable
    }
    near = get_close_matches(str(wanted.identifier), known, n=1)
    return f"; did you mean {str(address_of(session, known[near[0]]))!r}?" if near else hint
