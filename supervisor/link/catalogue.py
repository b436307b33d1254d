"""`weirwatch browse`: a server's tags, with the ids that a site file takes. Nothing is written."""

from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass
from itertools import islice

from asyncua import ua

from supervisor.errors import InputError
from supervisor.link.addresses import Finder
from supervisor.link.browsing import OBJECTS, Crawl, Found
from supervisor.link.numbers import code_of
from supervisor.link.session import Session, attribute, value_of
from supervisor.link.structures import Member, members
from supervisor.link.tags import access_words
from supervisor.site.node_ids import NodeAddress, Path, path_text

BROWSING_S = 20.0
# Of one array or structure.
MOST_MEMBERS = 1000


@dataclass(frozen=True)
class Listed:
    node: str
    # Its browse names, from the top.
    name: str
    type: str
    access: str
    quality: str
    value: str


def address_of(session: Session, node: ua.NodeId, path: Path = ()) -> NodeAddress:
    """By its namespace's URI, which outlasts a restart."""
    index, known = node.NamespaceIndex, session.namespaces
    has_uri = 0 < index < len(known) and known[index] and known.index(known[index]) == index
    return NodeAddress(known[index] if has_uri else index, node.Identifier, path)


class Catalogue:
    def __init__(self, session: Session) -> None:
        self._session, self._finder = session, Finder(session, BROWSING_S)
        self.is_whole = False

    async def tags(self, words: Sequence[str], under: str | None) -> AsyncIterator[Listed]:
        """Those with every word in their id or their name, in any letter case."""
        session, start, words = self._session, OBJECTS, [word.casefold() for word in words]
        await session.read_namespaces()
        if under:
            if not (found := await self._finder.find({"": under})):
                raise InputError(f"--under: the server has no node {under!r}")
            start = found[""].node
        crawl = Crawl(session, start, words)
        new = [Found(start, (), is_variable=True)] if under else []
        while new or not crawl.is_done:
            for each in await self._listed([each for each in new if each.is_variable], words):
                yield each
            await session.keep_alive()
            new = [] if crawl.is_done else await crawl.step()
        self.is_whole = crawl.is_whole

    async def _listed(self, variables: list[Found], words: list[str]) -> list[Listed]:
        def matches(each: Found, path: Path) -> bool:
            text = f"{address_of(self._session, each.node, path)} {'/'.join(each.names)}{path_text(path)}"
            return all(word in text.casefold() for word in words)

        # A read may make a gateway poll its device, so plain tags that do not match are left alone.
        if words:
            wanted = ua.AttributeIds.DataType, ua.AttributeIds.ValueRank
            kinds = await self._session.read(
                [attribute(each.node, which) for each in variables for which in wanted]
            )
            variables = [
                each
                for each, kind, rank in zip(variables, kinds[::2], kinds[1::2], strict=True)
                if matches(each, ()) or not _is_plain(value_of(kind), value_of(rank))
            ]
        wanted = ua.AttributeIds.Value, ua.AttributeIds.UserAccessLevel
        answers = await self._session.read(
            [attribute(each.node, which) for each in variables for which in wanted]
        )
        return [
            Listed(
                str(address_of(self._session, each.node, member.path)),
                "/".join(each.names) + path_text(member.path),
                "" if member.kind is ua.VariantType.Null else member.kind.name,
                access_words(value_of(level)),
                ua.StatusCode(code_of(data.StatusCode)).name,
                _shown(member),
            )
            for each, data, level in zip(variables, answers[::2], answers[1::2], strict=True)
            if code_of(data.StatusCode) != ua.StatusCodes.BadAttributeIdInvalid
            for member in await self._members(each.node, data.Value or ua.Variant())
            if matches(each, member.path)
        ]

    async def _members(self, node: ua.NodeId, value: ua.Variant) -> list[Member]:
        whole = [Member((), None, value.VariantType)]
        try:
            return (
                list(islice(members(value, await self._finder.types.structure_of(node, value)), MOST_MEMBERS))
                or whole
            )
        except ValueError:
            return whole


def _is_plain(kind: object, rank: object) -> bool:
    is_builtin = isinstance(kind, ua.NodeId) and kind.NamespaceIndex == 0 and kind.Identifier in range(1, 22)
    return bool(is_builtin and rank == ua.ValueRank.Scalar)


def _shown(member: Member) -> str:
    if member.value is None or member.kind is ua.VariantType.ExtensionObject:
        return ""
    return (
        f"{member.value:.6g}"
        if isinstance(member.value, float)
        else f"{getattr(member.value, 'Text', member.value)!s:.60}"
    )
