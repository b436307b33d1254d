"""Binding the web server: on loopback, or else with TLS."""

import asyncio
import errno
import logging
import os
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from aiohttp import web
from cryptography import x509

from supervisor.errors import InputError
from supervisor.feeds.notifier import Notifier
from supervisor.feeds.web.api import Api
from supervisor.feeds.web.guard import MAX_BODY_BYTES, Guard
from supervisor.operations.operations import Operations
from supervisor.security.secrets import read_file, resolve_file
from supervisor.site.feeds import DEFAULT_HTTP, Feeds, is_loopback, join_address, split_address

# Well under the usual limit of 1,024 descriptors, which the link to the gates also draws on.
MAX_CONNECTIONS = 400
IDLE_S = 30.0


@asynccontextmanager
async def serve_http(
    operations: Operations, notifier: Notifier, address: str | None, site_file: Path
) -> AsyncIterator[str]:
    """Yields the console's URL."""
    feeds = operations.site.feeds
    chosen = address or feeds.http
    try:
        host, port = split_address(chosen or DEFAULT_HTTP)
    except ValueError as error:
        raise InputError(f"--http: {error}") from None
    tls, certified = _tls(feeds, site_file)
    if tls is None and not is_loopback(host):
        raise InputError(
            f"--http: a bind other than loopback, such as {host}, needs feeds.tls_certificate "
            "and feeds.tls_private_key in the site file"
        )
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
        listener = _listen(host, port, any_port=chosen is None)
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
        cause = os.strerror(error.errno) if error.errno and error.errno > 0 else "no such host"
        raise InputError(f"the console cannot listen on {host}:{port}: {cause}") from None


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


def _tls(feeds: Feeds, site_file: Path) -> tuple[ssl.SSLContext | None, list[str]]:
    """The context, and the host names that its certificate is for."""
    if not feeds.tls_certificate or not feeds.tls_private_key:
        return None, []
    certificate, key = (
        resolve_file(name, site_file) for name in (feeds.tls_certificate, feeds.tls_private_key)
    )
    read_file(key)
    content = read_file(certificate)
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        # The empty password keeps OpenSSL from asking for one on the terminal.
        context.load_cert_chain(certificate, key, password="")
    except ssl.SSLError:
        raise InputError(
            f"feeds.tls_certificate: {certificate} and {key} must be a PEM certificate and its plain key"
        ) from None
    with suppress(x509.ExtensionNotFound):
        extensions = x509.load_pem_x509_certificates(content)[0].extensions
        names = extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        addresses = map(str, names.get_values_for_type(x509.IPAddress))
        return context, [*names.get_values_for_type(x509.DNSName), *addresses]
    return context, []
