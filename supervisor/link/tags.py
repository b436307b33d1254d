"""Where a site's tags are on one server, and which can be written. True for one session only.

`check --connect` and `run` both go by this, so nothing is written that the check would refuse.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from asyncua import ua

from supervisor.link.addresses import UNKNOWN, Address, Finder
from supervisor.link.faults import ARRAY, STRUCTURE, LinkError, explain_status
from supervisor.link.numbers import NUMERIC_TYPES, code_of, encode, is_good
from supervisor.link.session import Session, attribute, value_of
from supervisor.link.structures import members
from supervisor.site import Gate, Site
from supervisor.site.node_ids import parse_node

Ids, Type = ua.ObjectIds, ua.VariantType
SERVER_TIME = attribute(ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime))
# The heartbeat's place among the tags' names, which are never empty.
HEARTBEAT = ""
# A whole-number tag in coarser steps than this has surely been given no scale.
COARSEST_HEAD_STEP_M = 0.05
COARSEST_FLOW_SHARE = 0.05
READABLE, WRITABLE = 1, 2
NO_SUCH_TAG = explain_status(ua.StatusCode(ua.StatusCodes.BadNodeIdUnknown))
_ATTRIBUTES = [
    getattr(ua.AttributeIds, name) for name in ("Value", "DataType", "ValueRank", "UserAccessLevel")
]
# What an empty tag of an abstract type is offered, in turn.
_GUESSES = {
    Ids.BaseDataType: (Type.Double, Type.Float),
    Ids.Number: (Type.Double, Type.Float),
    Ids.Integer: (Type.Int32, Type.Int16, Type.Int64),
    Ids.UInteger: (Type.UInt32, Type.UInt16, Type.UInt64),
}


@dataclass
class Tags:
    """`texts` holds the node id of each gate, sensor and heartbeat on this server. Call `resolve` first."""

    session: Session
    site: Site
    texts: Mapping[str, str]
    finder: Finder
    addresses: dict[str, Address] = field(default_factory=dict)
    # For the tags that are written; and for the elements among them that can be written alone.
    types: dict[str, ua.VariantType] = field(default_factory=dict)
    ranges: dict[str, str] = field(default_factory=dict)
    # Why a tag is left out of `addresses` or `types`.
    faults: dict[str, str] = field(default_factory=dict)
    # The namespaces in use, by their indexes.
    _spaces: dict[int, list[str]] = field(default_factory=dict)
    _refused: set[tuple[str, ua.VariantType | None]] = field(default_factory=set)

    async def resolve(self) -> None:
        """Those that have no address yet, or a fault. The others stay usable meanwhile."""
        namespaces = await self.session.read_namespaces()
        self.check_namespaces(namespaces)
        due = {
            name: text
            for name, text in self.texts.items()
            if name in self.faults or name not in self.addresses
        }
        spaces = {name: parse_node(text).namespace for name, text in due.items()}
        faults = {
            name: f"the server has no namespace {space!r}; it has {namespaces}"
            for name, space in spaces.items()
            if isinstance(space, str) and space not in namespaces
        }
        found = await self.finder.find({name: text for name, text in due.items() if name not in faults})
        faults = dict.fromkeys(due.keys() - found.keys(), NO_SUCH_TAG) | faults
        gates, types = {gate.name: gate for gate in self.site.gates}, {}
        written = [name for name in found if name in gates or name == HEARTBEAT]
        answers = await self.session.read(
            [attribute(found[n].node, which) for n in written for which in _ATTRIBUTES]
        )
        for place, name in enumerate(written):
            kind = await self._type(name, found[name], gates.get(name), *answers[4 * place : 4 * place + 4])
            if isinstance(kind, str):
                faults[name] = kind
            else:
                types[name] = kind
        ranges = await self._ranges({name: found[name] for name in types})
        for name in due:
            for table in (self.addresses, self.types, self.ranges, self.faults):
                table.pop(name, None)
        self.addresses |= found
        self.types, self.ranges, self.faults = self.types | types, self.ranges | ranges, self.faults | faults
        indexes = {address.node.NamespaceIndex for address in self.addresses.values()}
        self._spaces = {index: namespaces[index : index + 1] for index in indexes}

    @property
    def nodes(self) -> set[ua.NodeId]:
        return {address.node for address in self.addresses.values()}

    def check_namespaces(self, namespaces: list[str]) -> None:
        """A download to a PLC can move them under an open session. One more at the end is no harm."""
        if any(namespaces[index : index + 1] != uri for index, uri in self._spaces.items()):
            raise self.session.fail(LinkError("the server's namespaces changed"))

    async def _type(
        self, name: str, address: Address, gate: Gate | None, *answers: ua.DataValue
    ) -> ua.VariantType | str:
        """The type in which a tag's value travels, or the reason why it cannot be written."""
        whole, declared, rank, access = answers
        value = address.pick(whole)
        if not is_good(declared.StatusCode):
            return explain_status(declared.StatusCode)
        if address.path and address.member(whole) is None:
            return explain_status(value.StatusCode)
        if is_array(value) or (gate and not address.path and _declares_array(rank)):
            return ARRAY
        if isinstance(level := value_of(access), int) and not level & WRITABLE:
            return explain_status(ua.StatusCode(ua.StatusCodes.BadNotWritable))
        kind = value.Value.VariantType if value.Value else Type.Null
        # A value may be in another type than its tag takes, or be none. Only an abstract type goes by it.
        root = None if address.path else await self.finder.types.root(value_of(declared))
        if root in _GUESSES and kind is Type.Null:
            untried = [each for each in _GUESSES[root] if (name, each) not in self._refused]
            kind = (untried or _GUESSES[root])[0]
        elif root and root <= Ids.LocalizedText:
            kind = Type(root)
        if kind is Type.Null:
            return "the tag's type is unknown until it holds a value; write one to it on the server"
        return _type_fault(self.site, gate, kind) or kind

    async def _ranges(self, addresses: Mapping[str, Address]) -> dict[str, str]:
        """A server that ignores a range in a read would take one element for the whole array in a write."""
        elements = {
            name: ua.ReadValueId(each.node, ua.AttributeIds.Value, ",".join(map(str, each.path)))
            for name, each in addresses.items()
            if each.path and each.structure is None and (name, None) not in self._refused
        }
        ranges = {}
        for (name, item), data in zip(
            elements.items(), await self.session.read([*elements.values()]), strict=True
        ):
            if data.Value and is_good(data.StatusCode) and len(list(members(data.Value, None))) == 1:
                ranges[name] = item.IndexRange
        return ranges

    def refuse(self, name: str, fault: str) -> None:
        """It is not written again until it has been resolved anew."""
        if kind := self.types.pop(name, None):
            self._refused.add((name, kind))
        self.faults[name] = fault

    def refuse_ranges(self, names: Collection[str]) -> None:
        self._refused |= {(name, None) for name in names}
        self.ranges = {name: each for name, each in self.ranges.items() if name not in names}

    def note(self, name: str, data: ua.DataValue) -> None:
        """Of a value that cannot be used: it may show that the tag is no longer what it was."""
        if name in self.types and is_array(data):
            self.refuse(name, ARRAY)
        elif code_of(data.StatusCode) in (*UNKNOWN, ua.StatusCodes.BadIndexRangeNoData):
            self.refuse(name, explain_status(data.StatusCode))


def access_words(level: object) -> str:
    return (
        ("none", "read", "write", "read, write")[level & (READABLE | WRITABLE)]
        if isinstance(level, int)
        else ""
    )


def is_array(data: ua.DataValue) -> bool:
    return isinstance(value_of(data), list)


def _declares_array(rank: ua.DataValue) -> bool:
    return bool(rank.Value and rank.Value.VariantType is ua.VariantType.Int32 and 1 <= rank.Value.Value <= 3)


def _type_fault(site: Site, gate: Gate | None, kind: ua.VariantType) -> str | None:
    """With no gate, for the heartbeat."""
    if kind is Type.ExtensionObject:
        return STRUCTURE
    if kind not in NUMERIC_TYPES and (gate or kind is not ua.VariantType.Boolean):
        return f"the tag is a {kind.name}, and must be a number to be written"
    if gate is None:
        return None
    if _is_too_coarse(site, gate, kind):
        unit = gate.unit if gate.takes_flow else "metres"
        return f"the tag holds whole numbers ({kind.name}); set scale to {unit} a count"
    for end in (gate.lowest, gate.highest):
        if math.isfinite(end) and encode(gate.tag, kind, end, -math.inf, math.inf) is None:
            command = f"{gate.command} of {end} {gate.unit}"
            return f"the {command} does not fit the tag ({kind.name}); check scale and offset"
    return None


def _is_too_coarse(site: Site, gate: Gate, kind: ua.VariantType) -> bool:
    if kind in (ua.VariantType.Float, ua.VariantType.Double):
        return False
    coarsest = COARSEST_HEAD_STEP_M if site.pools else math.inf
    if gate.takes_flow:
        coarsest = COARSEST_FLOW_SHARE * (gate.max_flow_m3s or gate.nominal_flow_m3s or 1.0)
    return abs(gate.scale) > min(coarsest, gate.max_step, (gate.highest - gate.lowest) / 2)
