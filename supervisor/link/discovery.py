"""Asking a server which endpoints it offers, on whichever channel it will open for that."""

import asyncio
from contextlib import suppress

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicy, SecurityPolicyNone

from supervisor.link.faults import NO_GREETING, SECURE_IT, LinkError, RefusedError
from supervisor.link.security import Credentials, presumed_policies
from supervisor.site.opcua import Server

# Where Part 6 puts discovery, on a server whose own path takes secured channels alone.
DISCOVERY = "/discovery"

Endpoints = list[ua.EndpointDescription]


async def unsecured_endpoints(server: Server) -> Endpoints:
    """None at all, if it answers but opens no unsecured channel."""
    if offered := await _ask(server, server.endpoint, SecurityPolicyNone()):
        return offered
    with suppress(ua.UaError, LinkError, OSError):
        if not (url := server.endpoint.rstrip("/")).endswith(DISCOVERY):
            return await _ask(server, url + DISCOVERY, SecurityPolicyNone())
    return []


async def secured_endpoints(server: Server, credentials: Credentials) -> Endpoints:
    """By a certificate that we hold. The policies are tried at once, since a wrong one may get no answer."""
    if server.security == "none":
        raise RefusedError(f"the server opens no unsecured channel; {SECURE_IT}")
    if not (policies := presumed_policies(server, credentials)):
        raise RefusedError("the server does not show its certificate; pin it with opcua.server_certificate")
    asking = [asyncio.create_task(_ask(server, server.endpoint, policy)) for policy in policies]
    try:
        for answer in asyncio.as_completed(asking):
            with suppress(ua.UaError, LinkError, OSError):
                if offered := await answer:
                    return offered
    finally:
        for task in asking:
            task.cancel()
        await asyncio.gather(*asking, return_exceptions=True)
    raise RefusedError(
        "the server opens no unsecured channel, and refused each secured one; check that it trusts "
        "opcua.certificate, that server_certificate is its present one, and the security that it wants"
    )


async def _ask(server: Server, url: str, policy: SecurityPolicy) -> Endpoints:
    """Raises only if the server does not even greet us."""
    client = Client(url, timeout=server.timeout_s)
    client.uaclient.pre_request_hook, client.security_policy = None, policy
    client.uaclient.set_security(policy)
    await client.uaclient.connect_socket(*server.address)
    transport, offered = client.uaclient.protocol.transport, []
    try:
        try:
            await client.send_hello()
        except ConnectionError:
            raise LinkError(NO_GREETING) from None
        # AssertionError is how asyncua takes a fault in answer to opening a channel.
        with suppress(ua.UaError, AssertionError, OSError):
            await client.open_secure_channel()
            offered = list(await client.get_endpoints() or ())
            await client.close_secure_channel()
        return offered
    finally:
        transport.close()
