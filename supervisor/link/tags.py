"""Where a site's tags are on one server, and which can be written. True for one session only.

`check --connect` and `run` both go by this, so nothing is written that the check would refuse.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self

from asyncua import ua

from supervisor.link.faults import explain_status
from supervisor.link.numbers import NUMERIC_TYPES, encode, is_good
from supervisor.link.session import Session, attribute
from supervisor.site import Gate, Site
from supervisor.site.opcua import parse_node

NAMESPACES = attribute(ua.NodeId(ua.ObjectIds.Server_NamespaceArray))
SERVER_TIME = attribute(ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime))
# The heartbeat's place among the tags' names, which are never empty.
HEARTBEAT = ""
# A whole-number tag in coarser steps than this has surely been given no scale.
COARSEST_HEAD_STEP_M = 0.05
COARSEST_FLOW_SHARE = 0.05
READABLE, WRITABLE = 1, 2
ARRAY = "the tag is an array, and must be a single number"
_WRITE_ATTRIBUTES = ua.AttributeIds.Value, ua.AttributeIds.ValueRank, ua.AttributeIds.UserAccessLevel
_LAST_CONCRETE_TYPE = ua.ObjectIds.LocalizedText


@dataclass
class Tags:
    namespaces: list[str]
    nodes: dict[str, ua.NodeId] = field(default_factory=dict)
    # For the tags that are written.
    types: dict[str, ua.VariantType] = field(default_factory=dict)
    # Why a tag is left out of `nodes` or `types`.
    faults: dict[str, str] = field(default_factory=dict)

    @classmethod
    async def resolve(cls, session: Session, site: Site, nodes: Mapping[str, str]) -> Self:
        """`nodes` holds the NodeId text of each gate, sensor and heartbeat on this server."""
        tags = cls(value_of((await session.read([NAMESPACES]))[0]) or [])
        for name, text in nodes.items():
            namespace, identifier = parse_node(text)
            if isinstance(namespace, int):
                tags.nodes[name] = ua.NodeId(identifier, namespace)
            elif namespace in tags.namespaces:
                tags.nodes[name] = ua.NodeId(identifier, tags.namespaces.index(namespace))
            else:
                tags.faults[name] = f"the server has no namespace {namespace!r}; it has {tags.namespaces}"
        gates = {gate.name: gate for gate in site.gates}
        written = [name for name in tags.nodes if name in gates or name == HEARTBEAT]
        own = [tags.nodes[name] for name in written]
        kinds = await read_types(session, own)
        answers = await session.read([attribute(node, which) for node in own for which in _WRITE_ATTRIBUTES])
        for position, (name, kind) in enumerate(zip(written, kinds, strict=True)):
            value, rank, access = answers[3 * position : 3 * position + 3]
            if isinstance(kind, str):
                tags.faults[name] = kind
            elif is_array(value) or (name in gates and _declares_array(rank)):
                tags.faults[name] = ARRAY
            elif isinstance(level := value_of(access), int) and not level & WRITABLE:
                tags.faults[name] = explain_status(ua.StatusCode(ua.StatusCodes.BadNotWritable))
            elif fault := _type_fault(site, gates.get(name), kind):
                tags.faults[name] = fault
            else:
                tags.types[name] = kind
        return tags

    def refuse(self, name: str, fault: str) -> None:
        """It is not written again until it has been resolved anew."""
        self.types.pop(name, None)
        self.faults[name] = fault


def is_array(data: ua.DataValue) -> bool:
    return isinstance(value_of(data), list)


def _declares_array(rank: ua.DataValue) -> bool:
    return bool(rank.Value and rank.Value.VariantType is ua.VariantType.Int32 and 1 <= rank.Value.Value <= 3)


def _type_fault(site: Site, gate: Gate | None, kind: ua.VariantType) -> str | None:
    """With no gate, for the heartbeat."""
    if kind not in NUMERIC_TYPES and (gate or kind is not ua.VariantType.Boolean):
        return f"the tag is a {kind.name}, and must be a number"
    if gate is None:
        return None
    if _is_too_coarse(site, gate, kind):
        unit = gate.unit if gate.command == "flow" else "metres"
        return f"the tag holds whole numbers ({kind.name}); set scale to {unit} a count"
    for end in (gate.lowest, gate.highest):
        if math.isfinite(end) and encode(gate.tag, kind, end, -math.inf, math.inf) is None:
            command = f"{gate.command} of {end} {gate.unit}"
            return f"the {command} does not fit the tag ({kind.name}); check scale and offset"
    return None


def value_of(data: ua.DataValue) -> Any:
    return data.Value.Value if data.Value else None


async def read_types(session: Session, nodes: list[ua.NodeId]) -> list[ua.VariantType | str]:
    """The type in which each node's value travels, or the reason why it has none."""
    declared = await session.read([attribute(node, ua.AttributeIds.DataType) for node in nodes])
    kinds: list[ua.VariantType | str] = []
    vague = []
    for position, data in enumerate(declared):
        data_type = value_of(data)
        if data.StatusCode and not is_good(data.StatusCode):
            kinds.append(explain_status(data.StatusCode))
        elif _is_concrete(data_type):
            kinds.append(ua.VariantType(data_type.Identifier))
        else:
            kinds.append("the tag's type is unknown until it holds a value")
            vague.append(position)
    # A vendor's own type, or an abstract one such as Number, shows its form only in a value.
    for position, data in zip(vague, await session.read([attribute(nodes[p]) for p in vague]), strict=True):
        if data.Value and data.Value.VariantType is not ua.VariantType.Null:
            kinds[position] = data.Value.VariantType
    return kinds


def _is_concrete(data_type: object) -> bool:
    if not isinstance(data_type, ua.NodeId) or data_type.NamespaceIndex != 0:
        return False
    return isinstance(data_type.Identifier, int) and 0 < data_type.Identifier <= _LAST_CONCRETE_TYPE


def _is_too_coarse(site: Site, gate: Gate, kind: ua.VariantType) -> bool:
    if kind in (ua.VariantType.Float, ua.VariantType.Double):
        return False
    coarsest = COARSEST_HEAD_STEP_M if site.pools else math.inf
    if gate.command == "flow":
        coarsest = COARSEST_FLOW_SHARE * (gate.max_flow_m3s or gate.nominal_flow_m3s or 1.0)
    return abs(gate.scale) > min(coarsest, gate.max_step, (gate.highest - gate.lowest) / 2)
