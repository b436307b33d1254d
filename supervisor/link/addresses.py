"""Finding what a site's node ids name on one server: a node, or a member of a node's value."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from asyncua import ua

from supervisor.clock import elapsed_s
from supervisor.link.browsing import Crawl, children
from supervisor.link.data_types import DataTypes
from supervisor.link.numbers import code_of, is_good
from supervisor.link.session import Session, attribute
from supervisor.link.structures import Member, Structure, members
from supervisor.site.node_ids import NodeAddress, Path, parse_node, readings_of

Codes = ua.StatusCodes
UNKNOWN = Codes.BadNodeIdUnknown, Codes.BadNodeIdInvalid
CRAWL_AGAIN_S = 120.0


@dataclass(frozen=True)
class Address:
    node: ua.NodeId
    path: Path = ()
    structure: Structure | None = None

    def member(self, data: ua.DataValue) -> Member | None:
        try:
            found = members(data.Value, self.structure, self.path) if data.Value else iter(())
            return next((member for member in found if member.path == self.path), None)
        except ValueError:
            return None

    def pick(self, data: ua.DataValue) -> ua.DataValue:
        """From the node's value to that of the member, which has the node's quality and time."""
        if not self.path:
            return data
        if member := self.member(data):
            value = member.value
            return replace(
                data, Value=value if isinstance(value, ua.Variant) else ua.Variant(value, member.kind)
            )
        status = ua.StatusCode(Codes.BadIndexRangeNoData) if is_good(data.StatusCode) else data.StatusCode
        return replace(data, Value=ua.Variant(), StatusCode=status)


class Finder:
    """One session's. It browses for at most `patience_s` at a time, and goes on at the next `find`."""

    def __init__(self, session: Session, patience_s: float) -> None:
        self._session, self._patience_s = session, patience_s
        self.types = DataTypes(session)
        self.crawl: Crawl | None = None
        self._crawled_at = 0.0

    async def find(self, texts: Mapping[str, str]) -> dict[str, Address]:
        """Leaves out those that the server does not have."""
        found, deadline = await self._try(texts), elapsed_s() + self._patience_s
        if not (lacking := {name: text for name, text in texts.items() if name not in found}):
            return found
        if self.crawl is None or (self.crawl.is_done and elapsed_s() > self._crawled_at + CRAWL_AGAIN_S):
            self.crawl = Crawl(
                self._session, wanted=[str(parse_node(text).identifier) for text in lacking.values()]
            )
        wanted = {self.node(each) for text in lacking.values() for each in readings_of(text)}
        while lacking and not self.crawl.is_done and elapsed_s() < deadline:
            new, self._crawled_at = await self.crawl.step(), elapsed_s()
            if self.crawl.is_done or any(each.node in wanted for each in new):
                found |= await self._try(lacking)
                lacking = {name: text for name, text in texts.items() if name not in found}
        return found

    def node(self, address: NodeAddress) -> ua.NodeId | None:
        namespaces, space = self._session.namespaces, address.namespace
        if isinstance(space, int):
            return ua.NodeId(address.identifier, space)
        return ua.NodeId(address.identifier, namespaces.index(space)) if space in namespaces else None

    async def _try(self, texts: Mapping[str, str]) -> dict[str, Address]:
        """All the first readings in one request, then the second of those that are left, and so on."""
        readings, found = {name: readings_of(text) for name, text in texts.items()}, dict[str, Address]()
        while asked := {
            name: (node, each.path)
            for name, rest in readings.items()
            if name not in found and (each := next(rest, None)) and (node := self.node(each))
        }:
            nodes = list(dict.fromkeys(node for node, _ in asked.values()))
            values = dict(zip(nodes, await self._session.read([*map(attribute, nodes)]), strict=True))
            for name, (node, path) in asked.items():
                if address := await self._within(node, path, values[node]):
                    found[name] = address
        return found

    async def _within(self, node: ua.NodeId, path: Path, data: ua.DataValue) -> Address | None:
        code, value = code_of(data.StatusCode), data.Value or ua.Variant()
        if code in UNKNOWN or (path and code == Codes.BadAttributeIdInvalid):
            return None
        if not path:
            return Address(node)
        # A member that has a node of its own can be written without touching the others.
        for child in (await children(self._session, [node]))[0] if isinstance(path[0], str) else ():
            if child.is_variable and child.names[0] == path[0]:
                (own,) = await self._session.read([attribute(child.node)])
                if address := await self._within(child.node, path[1:], own):
                    return address
        is_compound = isinstance(value.Value, list) or value.VariantType is ua.VariantType.ExtensionObject
        if not is_compound and is_good(data.StatusCode):
            return None
        return Address(node, path, await self.types.structure_of(node, value))
