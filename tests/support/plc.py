"""A PLC's OPC UA server with real PLCs' faults, on loopback.

It speaks through asyncua's transport and sessions, but keeps its tags in a dict. With no address space to
build it starts in a millisecond, so a test can kill it and start it again at will.
"""

import asyncio
import math
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from asyncua import Server, ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.binary_server_asyncio import OPCUAProtocol
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.ua.ua_binary import struct_to_binary, uatcp_to_binary

from supervisor.simulation.demo.staging import free_port

NAMESPACE = "urn:weirwatch:emulator"
Codes, Ids, Type = ua.StatusCodes, ua.ObjectIds, ua.VariantType
# The flags of a status whose value is at the top of its range.
AT_HIGH_LIMIT = 0x600


@dataclass
class PlcTag:
    value: object
    type: ua.VariantType = Type.Double
    status: int = Codes.Good
    stamp: datetime | None = None
    writable: bool = True
    # A vendor's own DataType node, in place of the standard one.
    data_type: ua.NodeId | None = None
    read_delay_s: float = 0.0
    # The most that a write can set, and what a write is answered with.
    clamp: float = math.inf
    answer: int = Codes.Good
    loses_writes: bool = False
    # It is unknown until this session has browsed its folder.
    is_hidden: bool = False


class Plc:
    """It refuses writes of the wrong type, or with a status or a timestamp.

    Every other namespace holds decoys under the same identifiers; writes to them go in `misdirected`.
    """

    def __init__(self):
        self.port = free_port()
        self.endpoint = f"opc.tcp://127.0.0.1:{self.port}"
        self.tags, self.writes, self.misdirected = {}, [], []
        self.namespaces = ["http://opcfoundation.org/UA/", "urn:plc", NAMESPACE]
        self.before_read = self.after_write = lambda: None
        # What the next write meets: "cut before", "cut after", or "held" in `held_writes` with no answer.
        self.next_write, self.held_writes = None, []
        self.most_operations, self.states_limits = None, True
        self.most_sessions, self.session_timeout_ms = None, 600_000
        self.channel_lifetime_ms, self.renewals_fail, self.renewals = None, False, 0
        self.identity, self.policies, self.trusted = None, [ua.SecurityPolicyType.NoSecurity], None
        self.admits = lambda username, password, certificate: True
        self.state, self.service_level = ua.ServerState.Running, 255
        # Tags by name, whose values are given in place of the true ones.
        self.cache = {}
        # As a gateway: a tag has no value unless it is monitored.
        self.polls_on_demand, self.monitored, self.subscribes = False, set(), True
        # The path at which alone it opens an unsecured channel, and whether it heeds a range of indexes.
        self.unsecured_path, self.unsecured_channels, self.ranges = "", 0, "ignored"
        self.sessions_made = self.request_bytes = 0
        self._listener, self._hung = None, False

    async def start(self):
        inner = self._inner = _InnerServer(self)
        inner.min_session_timeout_ms, inner.max_session_timeout_ms = 0, self.session_timeout_ms
        server = Server(inner)
        server.set_endpoint(self.endpoint)
        server.set_security_policy(self.policies)
        if self.identity:
            inner.certificate, inner.private_key = self.identity.certificate, self.identity.key
        await server._setup_server_nodes()
        self._clients, self._closing, self._hung = [], [], False
        self._listener = await asyncio.get_running_loop().create_server(
            lambda: _Protocol(self, inner, server._policies, self._clients, self._closing, server.limits),
            "127.0.0.1",
            self.port,
        )

    async def kill(self):
        """Every connection is cut, and every session is forgotten."""
        if listener := self._listener:
            self._listener = None
            listener.close()
            self.cut()
            self.monitored.clear()
            await asyncio.sleep(0)
            await asyncio.gather(*self._closing)
            for session in self.sessions:
                await session.close_session()

    async def restart(self, *, shift_namespaces=False):
        await self.kill()
        if shift_namespaces:
            self.shift_namespaces()
        await self.start()

    def shift_namespaces(self):
        self.namespaces[1:] = self.namespaces[:0:-1]

    def cut(self):
        for client in list(self._clients):
            client.transport.abort()

    def hang(self):
        """As a stopped process: connections are accepted, and what they send waits."""
        self._hung = True
        for client in self._clients:
            client.transport.pause_reading()

    def resume(self):
        self._hung = False
        for client in self._clients:
            client.transport.resume_reading()

    @property
    def sessions(self):
        return list(self._inner._external_sessions.values())

    def get_user(self, _server, username=None, password=None, certificate=None):
        return User(role=UserRole.User) if self.admits(username, password, certificate) else None

    def read(self, item, *, has_browsed=True):
        node = item.NodeId
        if node.NamespaceIndex == 0:
            return self._read_standard(node.Identifier)
        if (tag := self.cache.get(node.Identifier) or self.tags.get(node.Identifier)) is None or (
            tag.is_hidden and not has_browsed
        ):
            return ua.DataValue(StatusCode=ua.StatusCode(Codes.BadNodeIdUnknown))
        if item.AttributeId == ua.AttributeIds.DataType:
            return ua.DataValue(tag.data_type or ua.NodeId(tag.type.value))
        if item.AttributeId == ua.AttributeIds.UserAccessLevel:
            return ua.DataValue(ua.Variant(3 if tag.writable else 1, Type.Byte))
        if self.polls_on_demand and node.Identifier not in self.monitored:
            return ua.DataValue(StatusCode=ua.StatusCode(Codes.BadWaitingForInitialData))
        held = (
            [tag.value[int(item.IndexRange)]] if item.IndexRange and self.ranges != "ignored" else tag.value
        )
        value = ua.Variant() if held is None else ua.Variant(held, tag.type)
        value = value if self._is_ours(node) else ua.Variant(1.0)
        return ua.DataValue(value, ua.StatusCode(tag.status), SourceTimestamp=tag.stamp)

    def _read_standard(self, identifier):
        if identifier == Ids.Server_NamespaceArray:
            return ua.DataValue(list(self.namespaces))
        if identifier == Ids.Server_ServerStatus_CurrentTime:
            return ua.DataValue(datetime.now(UTC))
        if identifier == Ids.Server_ServerStatus_State:
            return ua.DataValue(ua.Variant(int(self.state), Type.Int32))
        if identifier == Ids.Server_ServiceLevel:
            return ua.DataValue(ua.Variant(self.service_level, Type.Byte))
        limit = self.most_operations if self.states_limits else None
        return ua.DataValue(ua.Variant(limit or 0, Type.UInt32))

    def _is_ours(self, node):
        return self.namespaces[node.NamespaceIndex] == NAMESPACE

    def write(self, item):
        name, data = item.NodeId.Identifier, item.Value
        if not self._is_ours(item.NodeId):
            self.misdirected.append(name)
        elif (tag := self.tags.get(name)) is None:
            return Codes.BadNodeIdUnknown
        elif not tag.writable:
            return Codes.BadNotWritable
        elif data.Value.VariantType != tag.type:
            return Codes.BadTypeMismatch
        elif item.IndexRange and self.ranges == "read only":
            return Codes.BadWriteNotSupported
        elif isinstance(new := data.Value.Value, list):
            start = int(item.IndexRange) if item.IndexRange and self.ranges == "heeded" else None
            tag.value = new if start is None else [*tag.value[:start], *new, *tag.value[start + 1 :]]
            self.writes.append((name, new))
        else:
            if not tag.loses_writes:
                tag.value = min(data.Value.Value, tag.clamp)
                self.writes.append((name, tag.value))
            return tag.answer
        return Codes.Good


class _InnerServer(InternalServer):
    def __init__(self, plc):
        self.plc = plc
        super().__init__(user_manager=plc)
        self.certificate_validator = self._validate

    async def _validate(self, certificate, _description):
        if self.plc.trusted is not None and certificate not in self.plc.trusted:
            raise ServiceError(Codes.BadCertificateUntrusted)

    def create_session(self, name, user=None, external=False):
        if self.plc.most_sessions is not None and len(self.plc.sessions) >= self.plc.most_sessions:
            raise ServiceError(Codes.BadTooManySessions)
        self.plc.sessions_made += 1
        return _Session(self, self.aspace, self.subscription_service, name, external=True)


class _Session(InternalSession):
    has_browsed = False

    def _admit(self, items):
        plc = self.iserver.plc
        if not self.is_activated():
            raise ServiceError(Codes.BadSessionIdInvalid)
        if plc.most_operations and len(items) > plc.most_operations:
            raise ServiceError(Codes.BadTooManyOperations)
        return plc

    async def read(self, params):
        plc = self._admit(params.NodesToRead)
        plc.before_read()
        tags = [
            plc.tags[item.NodeId.Identifier]
            for item in params.NodesToRead
            if item.NodeId.Identifier in plc.tags
        ]
        if delay_s := sum(tag.read_delay_s for tag in tags):
            await asyncio.sleep(delay_s)
        return [plc.read(item, has_browsed=self.has_browsed) for item in params.NodesToRead]

    async def browse(self, params):
        """Objects has one folder, which has all the tags."""
        plc, results = self._admit(params.NodesToBrowse), []
        for asked in params.NodesToBrowse:
            names = {Ids.ObjectsFolder: ["Folder"], "Folder": plc.tags}.get(asked.NodeId.Identifier, [])
            self.has_browsed |= names is plc.tags
            references = [
                ua.ReferenceDescription(
                    NodeId=ua.NodeId(name, plc.namespaces.index(NAMESPACE)),
                    BrowseName=ua.QualifiedName(name),
                    NodeClass=ua.NodeClass.Variable if name in plc.tags else ua.NodeClass.Object,
                )
                for name in names
            ]
            results.append(ua.BrowseResult(References=references))
        return results

    async def create_subscription(self, params, *others, **keys):
        if not self.iserver.plc.subscribes:
            raise ServiceError(Codes.BadServiceUnsupported)
        return await super().create_subscription(params, *others, **keys)

    async def create_monitored_items(self, params):
        plc = self._admit(params.ItemsToCreate)
        plc.monitored |= {item.ItemToMonitor.NodeId.Identifier for item in params.ItemsToCreate}
        return [ua.MonitoredItemCreateResult() for _ in params.ItemsToCreate]

    async def write(self, params):
        plc = self._admit(params.NodesToWrite)
        # Once decoded, a status that was sent looks like none. Its bytes give it away.
        bare = [replace(w, Value=ua.DataValue(w.Value.Value, StatusCode=None)) for w in params.NodesToWrite]
        if plc.request_bytes > len(struct_to_binary(ua.WriteParameters(bare))):
            return [ua.StatusCode(Codes.BadWriteNotSupported) for _ in bare]
        fate, plc.next_write = plc.next_write, None
        if fate == "held":
            plc.held_writes += params.NodesToWrite
        elif fate != "cut before":
            statuses = [ua.StatusCode(plc.write(item)) for item in params.NodesToWrite]
            plc.after_write()
            if fate is None:
                return statuses
        if fate != "held":
            plc.cut()
        return await asyncio.Future()


class _Protocol(OPCUAProtocol):
    def __init__(self, plc, *arguments):
        super().__init__(*arguments)
        self._plc = plc

    def data_received(self, data):
        if data.startswith(b"HEL"):
            self._url = data[32:].decode()
        elif data.startswith(b"OPN") and b"SecurityPolicy#None" in data:
            self._plc.unsecured_channels += 1
            if (path := self._plc.unsecured_path) is None or not self._url.endswith(path):
                self.transport.write(
                    uatcp_to_binary(
                        ua.MessageType.Error, ua.ErrorMessage(ua.StatusCode(Codes.BadSecurityChecksFailed))
                    )
                )
                self.transport.close()
                return
        super().data_received(data)

    def connection_made(self, transport):
        super().connection_made(transport)
        plc, channel, open_channel = self._plc, self.processor._connection, self.processor._connection.open
        if plc._listener is None:
            transport.abort()
        # Like a real PLC, it keeps a session whose connection is lost, until that times out.
        self.processor._should_close_session_on_transport_loss = lambda: False

        def open_with_faults(params, server):
            if params.RequestType == ua.SecurityTokenRequestType.Renew:
                plc.renewals += 1
                if plc.renewals_fail:
                    transport.abort()
            params.RequestedLifetime = plc.channel_lifetime_ms or params.RequestedLifetime
            return open_channel(params, server)

        def measure_and_process(kind, header, sequence, body, process=self.processor._process_message):
            plc.request_bytes = len(body)
            return process(kind, header, sequence, body)

        channel.open, self.processor._process_message = open_with_faults, measure_and_process
        if plc._hung:
            # Not at once: the loop has yet to start reading this socket.
            asyncio.get_running_loop().call_soon(transport.pause_reading)
