"""Walking a server's address space. Some servers know a node only once its parent has been browsed."""

import heapq
import re
from collections.abc import Collection
from dataclasses import dataclass
from itertools import count

from asyncua import ua

from supervisor.link.session import Session

OBJECTS = ua.NodeId(ua.ObjectIds.ObjectsFolder)
SERVER = ua.NodeId(ua.ObjectIds.Server)
MOST_NODES = 200_000
BATCH = 20


@dataclass(frozen=True)
class Found:
    node: ua.NodeId
    # The browse names from where the walk began.
    names: tuple[str, ...]
    is_variable: bool


async def children(session: Session, nodes: list[ua.NodeId]) -> list[list[Found]]:
    """The objects and variables under each."""
    kinds = ua.NodeClass.Object | ua.NodeClass.Variable
    hierarchy = ua.NodeId(ua.ObjectIds.HierarchicalReferences)
    asked = [
        ua.BrowseDescription(
            node, ua.BrowseDirection.Forward, hierarchy, True, kinds, ua.BrowseResultMask.All
        )
        for node in nodes
    ]
    return [
        [
            Found(node, (each.BrowseName.Name or "",), each.NodeClass == ua.NodeClass.Variable)
            for each in references
            if (node := _local(session, each.NodeId))
        ]
        for references in await _browse(session, asked)
    ]


async def related(session: Session, node: ua.NodeId, reference: int) -> ua.NodeId | None:
    """The node that has a reference of this kind to this one."""
    asked = ua.BrowseDescription(
        node, ua.BrowseDirection.Inverse, ua.NodeId(reference), True, 0, ua.BrowseResultMask.All
    )
    return next((_local(session, each.NodeId) for each in (await _browse(session, [asked]))[0]), None)


def _local(session: Session, node: ua.NodeId) -> ua.NodeId | None:
    uri = getattr(node, "NamespaceUri", None)
    if getattr(node, "ServerIndex", 0) or (uri and uri not in session.namespaces):
        return None
    return ua.NodeId(node.Identifier, session.namespaces.index(uri) if uri else node.NamespaceIndex)


async def _browse(session: Session, asked: list[ua.BrowseDescription]) -> list[list[ua.ReferenceDescription]]:
    """A server that will not browse shows nothing."""
    results = await session.browse(ua.BrowseParameters(NodesToBrowse=asked))
    if len(results) != len(asked):
        return [[]] if len(asked) == 1 else [(await _browse(session, [each]))[0] for each in asked]
    found = []
    for result in results:
        found.append(list(result.References or ()))
        while result.ContinuationPoint and len(found[-1]) < MOST_NODES:
            more = await session.browse(ua.BrowseNextParameters(False, [result.ContinuationPoint]))
            result = more[0] if more and more[0].References else ua.BrowseResult()
            found[-1] += result.References or ()
    for place, result in enumerate(results if len(asked) > 1 else ()):
        if result.StatusCode.value == ua.StatusCodes.BadNoContinuationPoints:
            (found[place],) = await _browse(session, [asked[place]])
    return found


class Crawl:
    """Breadth first, but first of all through the nodes whose names are in what is `wanted`."""

    def __init__(self, session: Session, start: ua.NodeId = OBJECTS, wanted: Collection[str] = ()) -> None:
        self._session, self._order = session, count()
        self._words = {word for text in wanted for word in _words(text)}
        self._waiting = [(False, 0, next(self._order), Found(start, (), False))]
        self.seen: dict[ua.NodeId, Found] = {}

    @property
    def is_done(self) -> bool:
        return not self._waiting or len(self.seen) >= MOST_NODES

    @property
    def is_whole(self) -> bool:
        return not self._waiting

    async def step(self) -> list[Found]:
        """Browses a few more nodes, and returns what is new."""
        parents = [heapq.heappop(self._waiting)[-1]]
        while self._waiting and len(parents) < BATCH:
            parents.append(heapq.heappop(self._waiting)[-1])
        new = []
        for parent, own in zip(
            parents, await children(self._session, [p.node for p in parents]), strict=True
        ):
            for child in own:
                if child.node not in self.seen and child.node != SERVER:
                    found = self.seen[child.node] = Found(
                        child.node, parent.names + child.names, child.is_variable
                    )
                    is_aside = not _words(found.names[-1]) <= self._words
                    rank = len(found.names) + 100 * found.is_variable if is_aside else -len(found.names)
                    heapq.heappush(self._waiting, (is_aside, rank, next(self._order), found))
                    new.append(found)
        return new


def _words(text: str) -> set[str]:
    return set(re.findall(r"[^\W_]+", text.casefold()))
