"""`check --connect`: what each server says about each of a site's tags. Nothing is written."""

import asyncio
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

from asyncua import ua
from rich.console import Console
from rich.table import Table
from rich.text import Text

from supervisor.link.connection import entries_of, nodes_on
from supervisor.link.faults import explain
from supervisor.link.link import OBSERVER_URI
from supervisor.link.numbers import code_of
from supervisor.link.quality import Freshness, judge
from supervisor.link.security import Credentials, load_credentials
from supervisor.link.session import Session, attribute
from supervisor.link.status import STATUS, service_fault
from supervisor.link.tags import READABLE, SERVER_TIME, WRITABLE, Tags, read_types, value_of
from supervisor.security.certificates import split_chain
from supervisor.site import Gate, Site

EXPIRY_NOTICE = timedelta(days=30)
ACCESS_WORDS = ("none", "read", "write", "read, write")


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
    return Text("".join(letter if letter.isprintable() else "?" for letter in text))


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
    servers = {name: server for name, server in site.opcua.servers().items() if nodes_on(site, name)}
    credentials = {name: load_credentials(server, site_file) for name, server in servers.items()}
    return await asyncio.gather(*(_inspect_server(site, name, credentials[name]) for name in servers))


async def _inspect_server(site: Site, name: str | None, credentials: Credentials) -> ServerReport:
    server = site.opcua.servers()[name]
    report, session = ServerReport(server.endpoint), Session(server, credentials, OBSERVER_URI)
    try:
        await session.open()
        report.notes = _security_notes(session.endpoint, credentials)
        report.problem = service_fault(*await session.read(STATUS))
        report.tags = await _inspect_tags(site, name, session)
    except OSError as error:
        report.problem = f"{explain(error)}; check opcua.endpoint, that the server runs, and any firewall"
    except Exception as error:
        report.problem = explain(error)
    finally:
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


async def _inspect_tags(site: Site, server_name: str | None, session: Session) -> list[TagReport]:
    texts, entries = nodes_on(site, server_name), entries_of(site)
    tags = await Tags.resolve(session, site, texts)
    reports = {name: TagReport(name or "heartbeat_node", problem=tags.faults.get(name)) for name in texts}
    nodes = list(tags.nodes.values())
    kinds = await read_types(session, nodes)
    levels = await session.read([attribute(node, ua.AttributeIds.UserAccessLevel) for node in nodes])
    *values, now = await session.read([*map(attribute, nodes), SERVER_TIME])
    max_age_s = site.opcua.servers()[server_name].max_age_s
    for name, kind, level, data in zip(tags.nodes, kinds, map(value_of, levels), values, strict=True):
        report, entry = reports[name], entries.get(name)
        report.quality = ua.StatusCode(code_of(data.StatusCode)).name
        report.exists = report.quality not in ("BadNodeIdUnknown", "BadNodeIdInvalid")
        report.type = "" if isinstance(kind, str) else kind.name
        problems = [report.problem]
        if isinstance(level, int):
            report.access = ACCESS_WORDS[level & (READABLE | WRITABLE)]
        if entry:
            verdict = judge(site, entry, data)
            if isinstance(verdict, str):
                problems.append(verdict)
            else:
                report.value_m = verdict
                report.unit = (entry.unit if isinstance(entry, Gate) else "m") if site.pools else ""
                freshness = Freshness(site.sample_time_s, max_age_s)
                if not isinstance(entry, Gate) and freshness.is_stale(
                    verdict, data.SourceTimestamp, value_of(now)
                ):
                    problems.append(
                        "stale: older than max_age_s; check the device behind this tag, and its clock"
                    )
        report.problem = next(filter(None, problems), None)
    return list(reports.values())
