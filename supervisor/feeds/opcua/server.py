"""Starting the alarm server. It has a thread of its own, so that no client can hold up the daemon's loop."""

import asyncio
import gc
import logging
import threading
from collections.abc import AsyncIterator
from concurrent.futures import Future
from contextlib import asynccontextmanager
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path

import structlog
from asyncua import Server, ua
from asyncua.server.binary_server_asyncio import BinaryServer, OPCUAProtocol

from supervisor.feeds.opcua.sessions import AlarmServer
from supervisor.feeds.settings import alarm_server_identity, cannot_listen
from supervisor.operations.operations import Operations
from supervisor.security.certificates import Identity, application_uri
from supervisor.site.feeds import AlarmServerSettings, is_loopback, join_address, split_address

APPLICATION_URI = "urn:weirwatch:alarms"
MAX_REQUEST_BYTES = 1_000_000
MAX_UNSENT_BYTES = 16_000_000
ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]

log = structlog.get_logger()


@asynccontextmanager
async def serve_alarms(
    operations: Operations, settings: AlarmServerSettings, site_file: Path
) -> AsyncIterator[None]:
    identity = alarm_server_identity(settings, site_file)
    # A client's mistakes are answered to the client. They are no news for the daemon's log.
    logging.getLogger("asyncua.server").setLevel(logging.CRITICAL)
    host, port = split_address(settings.bind)
    inner = AlarmServer(operations, asyncio.get_running_loop(), reads_freely=is_loopback(host))
    started: Future[tuple[asyncio.AbstractEventLoop, int]] = Future()
    stop: Future[None] = Future()

    async def run() -> None:
        try:
            server = await _build(inner, host, port, identity)
            await inner.show(operations.event_bus.alarms)
            async with server:
                started.set_result((asyncio.get_running_loop(), server.port))
                await asyncio.wrap_future(stop)
        except Exception as error:
            if not started.done():
                started.set_exception(error)

    thread = threading.Thread(target=lambda: asyncio.run(run()), name="opcua-alarms", daemon=True)
    thread.start()
    try:
        try:
            loop, port = await asyncio.wrap_future(started)
        except OSError as error:
            raise cannot_listen("feeds.opcua.bind:", host, port, error) from None
        relay = asyncio.create_task(_relay(operations, inner, loop))
        log.info("alarm_server_ready", url=f"opc.tcp://{join_address(host, port)}")
        try:
            yield
        finally:
            relay.cancel()
    finally:
        stop.set_result(None)
        await asyncio.to_thread(thread.join, 5)


async def _relay(operations: Operations, inner: AlarmServer, loop: asyncio.AbstractEventLoop) -> None:
    while True:
        seen = operations.event_bus.last_event_id
        await asyncio.wrap_future(
            asyncio.run_coroutine_threadsafe(inner.show(operations.event_bus.alarms), loop)
        )
        await operations.event_bus.happened(seen)


class _BoundedProtocol(OPCUAProtocol):
    """asyncua buffers whatever size a header claims, and whatever a client leaves unread."""

    def data_received(self, data: bytes) -> None:
        if self.transport is None:
            return
        if len(self._buffer) > MAX_REQUEST_BYTES or self.transport.get_write_buffer_size() > MAX_UNSENT_BYTES:
            self.transport.abort()
        else:
            super().data_received(data)


class _BoundedListener(BinaryServer):
    def _make_protocol(self) -> OPCUAProtocol:
        return _BoundedProtocol(self.iserver, self._policies, self.clients, self.closing_tasks, self.limits)


class _BoundedServer(Server):
    async def start(self) -> None:
        assert self.socket_address is not None
        self.limits.max_message_size = MAX_REQUEST_BYTES
        self.limits.max_chunk_count = MAX_REQUEST_BYTES // self.limits.max_recv_buffer + 1
        await self._setup_server_nodes()
        self.bserver = _BoundedListener(self.iserver, *self.socket_address, self.limits)
        self.bserver.set_policies(self._policies)
        await self.bserver.start()
        self.port = self.bserver.port
        await self.iserver.start()


async def _build(inner: AlarmServer, host: str, port: int, identity: Identity | None) -> _BoundedServer:
    server = _BoundedServer(inner)
    server.name, server.application_type = "Weirwatch alarms", ua.ApplicationType.Server
    server.product_uri = APPLICATION_URI
    await server.init()
    # The standard address space lives for ever, and collecting garbage among it would stall a sample.
    gc.freeze()
    await server.set_build_info(
        APPLICATION_URI, "Weirwatch", server.name, version("weirwatch"), "", datetime.now(UTC)
    )
    await server.set_application_uri((identity and application_uri(identity.certificate)) or APPLICATION_URI)
    if identity:
        inner.certificate, inner.private_key = identity.certificate, identity.key
    server.set_security_policy(ENCRYPTED if identity else [ua.SecurityPolicyType.NoSecurity])
    anonymous = [ua.AnonymousIdentityToken] if is_loopback(host) else []
    server.set_identity_tokens([*anonymous, ua.UserNameIdentityToken])
    server.set_endpoint(f"opc.tcp://{join_address(host, port)}")
    server.socket_address = host, port
    await server.nodes.server.set_event_notifier([ua.EventNotifier.SubscribeToEvents])
    return server
