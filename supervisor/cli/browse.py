"""`weirwatch browse`: list and search a server's tags."""

import argparse
import asyncio
import json
import sys
from dataclasses import asdict
from pathlib import Path

from supervisor.cli.arguments import positive_integer
from supervisor.errors import InputError, printable, suggest
from supervisor.link.catalogue import Catalogue, Listed
from supervisor.link.faults import explain_connection
from supervisor.link.security import Credentials, load_pair
from supervisor.link.session import OBSERVER_URI, Session
from supervisor.site import load_site, site_path
from supervisor.site.node_ids import parse_node
from supervisor.site.opcua import Server
from supervisor.site.tables import validate

KEYS = "security", "certificate", "private_key", "server_certificate", "username", "password_file"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("target", metavar="SITE|URL", help="a site, for its server and login; or opc.tcp://HOST:PORT")
    add("words", metavar="WORD", nargs="*", help="list only the tags with all these in their id or name")
    add("--server", metavar="NAME", help="one of the site's further servers")
    add("--under", metavar="NODE", type=_node, help="list only this node, and what is under it")
    add("--limit", metavar="N", type=positive_integer, default=1000, help="stop after so many (1000)")
    add("--json", action="store_true", help="one tag a line")
    add = parser.add_argument_group(
        "with a URL: the keys of [opcua]. With no certificate there is no security"
    ).add_argument
    for key in KEYS:
        add(
            f"--{key.replace('_', '-')}",
            metavar="FILE" if key.endswith(("certificate", "key", "file")) else "TEXT",
        )


def run(arguments: argparse.Namespace) -> int:
    return asyncio.run(_browse(load_pair(*_server(arguments)), arguments))


def _server(arguments: argparse.Namespace) -> tuple[Server, Path]:
    """And the file that its paths are relative to."""
    keys = {key: value for key in KEYS if (value := getattr(arguments, key))}
    if "://" in arguments.target:
        if arguments.server:
            raise InputError("--server names a server of a site, and this is a URL")
        keys.setdefault("security", "sign_and_encrypt" if keys else "none")
        return validate(Server, keys | {"endpoint": arguments.target}), Path.cwd() / "site.toml"
    if keys:
        raise InputError(f"--{min(keys).replace('_', '-')} goes with a URL; a site has its own")
    servers = load_site(arguments.target).opcua.servers()
    if arguments.server not in servers:
        hint = suggest(arguments.server, filter(None, servers))
        raise InputError(f"--server: the site has no {arguments.server!r}{hint}")
    return servers[arguments.server], site_path(arguments.target)


async def _browse(sides: list[tuple[Server, Credentials]], arguments: argparse.Namespace) -> int:
    for server, credentials in sides:
        session = Session(server, credentials, OBSERVER_URI)
        try:
            await session.open()
            await _list(Catalogue(session), arguments)
            return 0
        except (InputError, BrokenPipeError):
            raise
        except Exception as error:
            print(printable(f"weirwatch: {server.endpoint}: {explain_connection(error)}"), file=sys.stderr)
        finally:
            if session.is_open:
                await session.close()
    return 1


async def _list(catalogue: Catalogue, arguments: argparse.Namespace) -> None:
    count = 0
    async for tag in catalogue.tags(arguments.words, arguments.under):
        if count == arguments.limit:
            break
        print(json.dumps(asdict(tag)) if arguments.json else _line(tag), flush=True)
        count += 1
    end = "" if catalogue.is_whole else " There are more: add a word, --under NODE or a higher --limit."
    print(f"Tags listed: {count}.{end}", file=sys.stderr)


def _line(tag: Listed) -> str:
    """A line of TOML."""
    is_literal = tag.node.isprintable() and "'" not in tag.node
    escaped = "".join(c if c.isprintable() and c not in '"\\' else f"\\U{ord(c):08x}" for c in tag.node)
    facts = (
        tag.value,
        tag.type,
        tag.quality * (tag.quality != "Good"),
        tag.access.replace(", ", " and "),
        tag.name,
    )
    node = f"'{tag.node}'" if is_literal else f'"{escaped}"'
    return f"node = {node}  # {printable(', '.join(filter(None, facts)))}"


def _node(text: str) -> str:
    try:
        parse_node(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return text
