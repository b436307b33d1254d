"""One OPC UA session, from discovery to its end.

asyncua's `connect` starts tasks that drop a slow link and resend on a new one. Only its single steps are
used here, so that nothing happens that the daemon does not know of.
"""

import asyncio
import socket
import struct
import time
from collections.abc import Awaitable, Sequence
from contextlib import suppress
from typing import Any, TypeVar
from urllib.parse import urlsplit

from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyNone
from asyncua.ua.ua_binary import struct_from_binary

from supervisor.link.discovery import DISCOVERY, secured_endpoints, unsecured_endpoints
from supervisor.link.faults import UNTRUSTED, LinkError, RefusedError, explain, is_refusal
from supervisor.link.security import Credentials, channel_policy, choose_endpoint
from supervisor.security.certificates import application_uri
from supervisor.site.opcua import Server

# Our emulator ends a sample when a client with this ProductUri reads the levels.
CONTROLLER_URI = "urn:weirwatch:controller"
OBSERVER_URI = "urn:weirwatch:observer"
EMULATOR_URI = "urn:weirwatch:emulator"
# Short, so that the session of a daemon that was killed soon frees its place on the server.
SESSION_TIMEOUT_S = 30
LONGEST_SILENCE_S = 10.0
RENEW_AT_SHARE = 0.6
SERVER_STATE = ua.NodeId(ua.ObjectIds.Server_ServerStatus_State)
_LIMITS = (
    ua.NodeId(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerRead),
    ua.NodeId(ua.ObjectIds.Server_ServerCapabilities_OperationLimits_MaxNodesPerWrite),
)
_TOO_LARGE = (
    ua.StatusCodes.BadTooManyOperations,
    ua.StatusCodes.BadRequestTooLarge,
    ua.StatusCodes.BadResponseTooLarge,
)
_LOGINS = {
    ua.UserTokenType.UserName: "opcua.username and password_file",
    ua.UserTokenType.Certificate: "opcua.user_certificate",
    ua.UserTokenType.Anonymous: "no login",
}

T = TypeVar("T")


def attribute(node: ua.NodeId, which: ua.AttributeIds = ua.AttributeIds.Value) -> ua.ReadValueId:
    return ua.ReadValueId(NodeId=node, AttributeId=which)


NAMESPACES = attribute(ua.NodeId(ua.ObjectIds.Server_NamespaceArray))


def value_of(data: ua.DataValue) -> Any:
    return data.Value.Value if data.Value else None


class Session:
    """Once open, every failure ends the session and raises LinkError."""

    def __init__(self, server: Server, credentials: Credentials, product_uri: str) -> None:
        # Set when the connection ends, for whatever reason.
        self.lost = asyncio.Event()
        self.server, self.credentials, self._product_uri = server, credentials, product_uri
        self._client = self._new_client(server.endpoint)
        self.endpoint = ua.EndpointDescription()
        self.namespaces: list[str] = []
        # Whether the server showed its endpoints on no unsecured channel.
        self.is_undiscovered = False
        self._read_limit = self._write_limit = 2**16
        self._renewed_at = self._heard_at = 0.0
        self._fault = "the server closed the connection"

    def _new_client(self, url: str) -> Client:
        client, credentials = Client(url, timeout=self.server.timeout_s), self.credentials
        client.uaclient.pre_request_hook = None
        client.name = client.description = "Weirwatch"
        client.product_uri = self._product_uri
        client.application_uri = f"urn:{socket.gethostname()}:weirwatch"
        if credentials.application:
            client.application_uri = application_uri(credentials.application.certificate) or ""
        if credentials.user:
            client.user_certificate = credentials.user.certificate
            client.user_private_key = credentials.user.key
        client.session_timeout = SESSION_TIMEOUT_S * 1000
        return client

    @property
    def url(self) -> str:
        return self.server.endpoint

    @property
    def is_open(self) -> bool:
        protocol = self._client.uaclient.protocol
        return protocol is not None and not protocol.is_closed

    @property
    def is_orphan(self) -> bool:
        """Whether the server may still be holding a place for this session, with no connection to it."""
        return self._client.uaclient.has_session and not self.is_open

    async def open(self, known: ua.EndpointDescription | None = None) -> None:
        """Raises whatever the network, the server or the checks of trust do. The caller then aborts.

        With a `known` endpoint, discovery is not tried.
        """
        server = self.server
        offered = [known] if known else await unsecured_endpoints(server)
        self.is_undiscovered = bool(known) or not offered
        self.endpoint = choose_endpoint(server, offered or await secured_endpoints(server, self.credentials))
        await self._create()
        client = self._client
        await self._activate()
        if client.uaclient.protocol:
            client.uaclient.protocol.on_connection_lost = lambda _: self.lost.set()
        limits = [
            each.Value.Value if each.Value else 0 for each in await self.read([*map(attribute, _LIMITS)])
        ]
        self._read_limit, self._write_limit = (
            min(stated, learnt) if isinstance(stated, int) and stated > 0 else learnt
            for stated, learnt in zip(limits, (self._read_limit, self._write_limit), strict=True)
        )

    async def _create(self) -> None:
        policy = channel_policy(self.server, self.credentials, self.endpoint)
        # No session can be had at the path for discovery. The host and port that we were given stay.
        if (url := self.url.rstrip("/")).endswith(DISCOVERY):
            path = urlsplit(self.endpoint.EndpointUrl or url.removesuffix(DISCOVERY)).path
            self._client = self._new_client(urlsplit(url)._replace(path=path).geturl())
        client = self._client
        client.security_policy = policy
        client.uaclient.set_security(policy)
        try:
            await self._open_channel()
            await client.create_session()
        except AssertionError:
            # This is how asyncua takes a fault in answer to opening a channel. The status is lost.
            raise RefusedError(UNTRUSTED) from None
        except ConnectionError as error:
            if isinstance(error, ConnectionRefusedError) or self.server.security == "none":
                raise
            # Many servers give no reason.
            raise LinkError("the server cut the secure channel; does it trust opcua.certificate?") from None

    async def _open_channel(self) -> None:
        await self._client.uaclient.connect_socket(*self.server.address)
        await self._client.send_hello()
        await self._client.open_secure_channel()
        self._renewed_at = time.monotonic()

    async def _activate(self) -> None:
        client, server = self._client, self.server
        in_clear = client.server_policy(ua.UserTokenType.UserName).SecurityPolicyUri == SecurityPolicyNone.URI
        if server.username and in_clear and server.security != "sign_and_encrypt":
            raise RefusedError('the password would travel in clear; use security = "sign_and_encrypt"')
        try:
            await client.activate_session(server.username, self.credentials.password, client.user_certificate)
        except ua.UaStatusCodeError as error:
            wanted = ua.UserTokenType.Certificate if server.user_certificate else ua.UserTokenType.Anonymous
            taken = {each.TokenType for each in self.endpoint.UserIdentityTokens or ()} & _LOGINS.keys()
            if (
                is_refusal(error)
                and taken
                and (ua.UserTokenType.UserName if server.username else wanted) not in taken
            ):
                keys = " or ".join(keys for kind, keys in _LOGINS.items() if kind in taken)
                raise RefusedError(
                    f"the server refused the login, and takes none of this kind; give {keys}"
                ) from None
            raise

    async def read(self, items: Sequence[ua.ReadValueId], max_age_ms: float = 0.0) -> list[ua.DataValue]:
        """In as many requests as the server needs."""
        results: list[ua.DataValue] = []
        while batch := list(items[len(results) : len(results) + self._read_limit]):
            parameters = ua.ReadParameters(max_age_ms, ua.TimestampsToReturn.Both, batch)
            if answer := await self._batch(self._client.uaclient.read(parameters), len(batch)):
                results += answer
            else:
                self._read_limit = len(batch) // 2
        return results

    async def read_namespaces(self) -> list[str]:
        self.namespaces = value_of((await self.read([NAMESPACES]))[0]) or []
        return self.namespaces

    async def browse(
        self, parameters: ua.BrowseParameters | ua.BrowseNextParameters
    ) -> list[ua.BrowseResult]:
        """Nothing, if the server declines."""
        uaclient = self._client.uaclient
        send = uaclient.browse if isinstance(parameters, ua.BrowseParameters) else uaclient.browse_next
        try:
            return list(await send(parameters) or ())
        except ua.UaStatusCodeError:
            return []
        except Exception as error:
            raise self.fail(error) from None

    async def ask(self, request: Any) -> Any:
        """Waits for as long as the connection lasts. It leaves the session open, whatever it raises."""
        if not self.is_open:
            raise LinkError(self._fault)
        data = await self._client.uaclient.protocol.send_request(request, 0)
        answer = struct_from_binary(getattr(ua, type(request).__name__.replace("Request", "Response")), data)
        answer.ResponseHeader.ServiceResult.check()
        return answer

    async def write(self, items: list[ua.WriteValue]) -> list[ua.StatusCode]:
        results: list[ua.StatusCode] = []
        while batch := items[len(results) : len(results) + self._write_limit]:
            if answer := await self._batch(
                self._client.uaclient.write(ua.WriteParameters(batch)), len(batch)
            ):
                results += answer
            else:
                self._write_limit = len(batch) // 2
        return results

    async def _batch(self, request: Awaitable[list[T]], size: int) -> list[T] | None:
        """None if the server did nothing because the batch was past a limit that it had not stated."""
        try:
            answer = await request
            if len(answer or ()) != size:
                raise LinkError("the server's answer does not match the request")
        except Exception as error:
            if isinstance(error, ua.UaStatusCodeError) and error.code in _TOO_LARGE and size > 1:
                return None
            raise self.fail(error) from None
        self._heard_at = time.monotonic()
        return answer

    async def keep_alive(self) -> float:
        """Does what is due to hold the session and the channel open. Returns the seconds until more is."""
        if not self.is_open:
            raise LinkError(self._fault)
        client = self._client
        lifetime_s = max(client.secure_channel_timeout / 1000, 0.1) * RENEW_AT_SHARE
        silence_s = min(max(client.session_timeout / 3000, 0.05), LONGEST_SILENCE_S)
        if time.monotonic() >= self._renewed_at + lifetime_s:
            try:
                await client.open_secure_channel(renew=True)
            except Exception as error:
                raise self.fail(LinkError(f"renewing the secure channel failed: {explain(error)}")) from None
            self._renewed_at = time.monotonic()
            self._heard_at = 0.0  # The server takes up the new keys at our next request.
        if time.monotonic() >= self._heard_at + silence_s:
            await self.read([attribute(SERVER_STATE)])
        due: float = min(self._renewed_at + lifetime_s, self._heard_at + silence_s)
        return due - time.monotonic()

    def fail(self, error: Exception) -> LinkError:
        """Ends the session. The first cause is kept, since later ones only follow from it."""
        if self.is_open:
            self._fault = explain(error)
        self.abort()
        return LinkError(self._fault)

    def abort(self) -> None:
        self._drop_socket(flush=False)

    def _drop_socket(self, *, flush: bool) -> None:
        protocol = self._client.uaclient.protocol
        if protocol and (transport := protocol.transport) and not flush:
            # A reset also empties the kernel's queue, which would deliver an old command minutes later.
            with suppress(OSError):
                reset_on_close = struct.pack("ii", 1, 0)
                transport.get_extra_info("socket").setsockopt(
                    socket.SOL_SOCKET, socket.SO_LINGER, reset_on_close
                )
            transport.abort()
        elif protocol and protocol.transport:
            protocol.transport.close()
        self._client.uaclient.protocol = None

    async def close(self) -> None:
        """Frees the session's place on the server if it answers, even after the connection was lost."""
        uaclient, closed = self._client.uaclient, False
        try:
            with suppress(Exception):
                if self.is_orphan:
                    await self._open_channel()
                    uaclient.session.rebind_authentication_token()
                    await self._activate()
                await uaclient.close_session(True)
                await uaclient.close_secure_channel()
                closed = True
        finally:
            self._drop_socket(flush=closed)
            uaclient.session.reset_authentication_token()
