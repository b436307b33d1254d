"""Binding the web server: on loopback, or else with TLS."""

import asyncio
import errno
import logging
import socket
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from pathlib import Path

from aiohttp import web

from supervisor.feeds.notifier import Notifier
from supervisor.feeds.settings import cannot_listen, console_address, console_tls
from supervisor.feeds.web.api import Api
from supervisor.feeds.web.guard import MAX_BODY_BYTES, Guard
from supervisor.operations.operations import Operations
from supervisor.site.feeds import is_loopback, join_address

# Well under the usual limit of 1,024 descriptors, which the link to the gates also draws on.
MAX_CONNECTIONS = 400
IDLE_S = 30.0


@asynccontextmanager
async def serve_http(
    operations: Operations, notifier: Notifier, address: str | None, site_file: Path
) -> AsyncIterator[str]:
    """Yields the console's URL."""
    feeds = operations.site.feeds
    (host, port), (tls, certified) = console_address(feeds, address), console_tls(feeds, site_file)
    guard = Guard(
        operations.logins, is_loopback(host), lambda: [host, *certified, *operations.site.feeds.hosts]
    )
    application = web.Application(middlewares=[guard.middleware], client_max_size=MAX_BODY_BYTES)
    application.on_response_prepare.append(guard.add_headers)
    application.add_routes(Api(operations, guard, notifier).routes())
    # aiohttp logs a traceback for every malformed request, and the guard reports our own faults.
    quiet = logging.Logger("http", logging.CRITICAL)
    runner = web.AppRunner(
        application,
        logger=quiet,
        access_log=None,
        shutdown_timeout=0.05,
        handler_cancellation=True,
        keepalive_timeout=IDLE_S,
        auto_decompress=False,
    )
    await runner.setup()
    try:
        listener = _listen(host, port, any_port=not (address or feeds.http))
        assert runner.server is not None
        server = await asyncio.get_running_loop().create_server(
            _limited(runner.server, guard), sock=listener, ssl=tls, ssl_handshake_timeout=5.0 if tls else None
        )
        try:
            if host in ("0.0.0.0", "::"):
                host = next(iter([*feeds.hosts, *certified]), socket.gethostname())
            yield f"{'https' if tls else 'http'}://{join_address(host, listener.getsockname()[1])}"
        finally:
            server.close()
            for connection in runner.server.connections:
                if connection.transport:
                    connection.transport.abort()
    finally:
        await runner.cleanup()


def _listen(host: str, port: int, *, any_port: bool) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        if any_port and error.errno == errno.EADDRINUSE:
            return _listen(host, 0, any_port=False)
        raise cannot_listen("the console", host, port, error) from None


class _Refusal(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()


def _limited(server: web.Server, guard: Guard) -> Callable[[], asyncio.Protocol]:
    """Bounds the connections, and drops those that never get as far as a request."""

    def drop_if_silent(connection: web.RequestHandler) -> None:
        if guard.silent.pop(connection, None) and connection.transport:
            connection.transport.abort()

    def accept() -> asyncio.Protocol:
        if len(server.connections) >= MAX_CONNECTIONS:
            return _Refusal()
        connection = server()
        guard.silent[connection] = asyncio.get_running_loop().call_later(IDLE_S, drop_if_silent, connection)
        return connection

    return accept
