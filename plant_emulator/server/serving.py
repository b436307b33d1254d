"""Starting and stopping the emulator's servers: one for each endpoint that the site names."""

import asyncio
import gc
import os
import time
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager, closing
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

from asyncua import Server, ua

from plant_emulator.plant import make_plant
from plant_emulator.scenario import Scenario
from plant_emulator.server.access import APPLICATION_URI, Access, AccessOptions
from plant_emulator.server.clock import SampleClock
from plant_emulator.server.rig import Log, Rig
from plant_emulator.server.sessions import Endpoint, RigServer
from plant_emulator.server.tags import NAMESPACE, Tags
from supervisor.errors import InputError
from supervisor.security.certificates import application_uri
from supervisor.site import Site

# Each server holds its own copy of the standard address space: about 60 MB, and seconds to build.
MAX_ENDPOINTS = 16


@asynccontextmanager
async def serve(
    site: Site,
    scenario: Scenario,
    *,
    site_file: Path,
    log: Log,
    speed: float = 1.0,
    wait: bool = False,
    options: AccessOptions | None = None,
) -> AsyncIterator["asyncio.Task[None]"]:
    """Serves the plant while the block runs. Yields the task that keeps time, which only an error ends."""
    endpoints = site.opcua.servers()
    if len(endpoints) > MAX_ENDPOINTS:
        raise InputError(f"opcua.server: the emulator's limit is {MAX_ENDPOINTS} endpoints")
    if wait and len(scenario.owned_gates) == len(site.gates):
        raise InputError("--wait: the scenario's owner runs every gate, so none would ever be written")
    rules = {name: Access(keys, site_file, options or AccessOptions()) for name, keys in endpoints.items()}
    for keys in endpoints.values():
        await _check_free(keys.endpoint, *keys.address)
    async with AsyncExitStack() as stack:
        stack.callback(gc.unfreeze)
        plant = stack.enter_context(closing(make_plant(site, scenario)))
        rig = Rig(plant, SampleClock(site.sample_time_s / speed), log)
        servers = [await _build(site, name, rig, access) for name, access in rules.items()]
        if not wait:
            rig.clock.start(time.monotonic())
        for server, (name, keys) in zip(servers, endpoints.items(), strict=True):
            await stack.enter_async_context(server)
            attacks = "open" if rules[name].on_loopback else "login"
            log("emulator_listening", endpoint=keys.endpoint, security=keys.security, attack_controls=attacks)
        keeping_time = asyncio.create_task(rig.run())
        stack.callback(keeping_time.cancel)
        yield keeping_time


async def _check_free(endpoint: str, host: str, port: int) -> None:
    """Before the seconds that it takes to build a server."""
    try:
        loop = asyncio.get_running_loop()
        (await loop.create_server(asyncio.Protocol, host, port, start_serving=False)).close()
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else "that is not an address of this machine"
        raise InputError(f"opcua.endpoint: cannot listen on {endpoint}: {cause}") from None


async def _build(site: Site, name: str | None, rig: Rig, access: Access) -> Server:
    keys, inner = site.opcua.servers()[name], RigServer(access)
    server = Server(inner)
    server.name, server.product_uri, server.manufacturer_name = "Weirwatch emulator", NAMESPACE, "Weirwatch"
    server.application_type = ua.ApplicationType.Server
    # The standard address space is a great many objects that live for ever. Collecting garbage among them
    # would slow the start, and later stall the server for longer than a sped-up sample.
    gc.disable()
    try:
        await server.init()
    finally:
        gc.freeze()
        gc.enable()
    await server.set_build_info(
        NAMESPACE, "Weirwatch", server.name, version("weirwatch"), "", datetime.now(UTC)
    )
    uri = None
    if identity := access.identity:
        inner.certificate, inner.private_key = identity.certificate, identity.key
        uri = application_uri(identity.certificate)
    await server.set_application_uri(uri or APPLICATION_URI)
    server.set_endpoint(keys.endpoint)
    server.socket_address = keys.address
    server.set_security_policy(access.policies)
    server.set_identity_tokens(access.tokens)
    tags = Tags(server, rig.plant)
    await tags.build(site, name)
    inner.served = Endpoint(rig, tags, access)
    rig.publishers.append(tags.publish)
    return server
