"""What a server's data types come down to: a built-in type, or a structure."""

from asyncua import ua

from supervisor.link.browsing import related
from supervisor.link.session import Session, attribute, value_of
from supervisor.link.structures import Field, Structure, encoded

Ids, Type = ua.ObjectIds, ua.VariantType
ABSTRACT = {Ids.BaseDataType, Ids.Number, Ids.Integer, Ids.UInteger}
MOST_TYPES = 500


class DataTypes:
    """One session's."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._kinds: dict[ua.NodeId, ua.VariantType | Structure | None] = {}

    async def root(self, data_type: object) -> int | None:
        """The number of the nearest standard type that this one is, or descends from."""
        for _ in range(20):
            if not isinstance(data_type, ua.NodeId):
                break
            number = data_type.Identifier
            if data_type.NamespaceIndex == 0 and isinstance(number, int) and number <= Ids.Enumeration:
                return number or None
            data_type = await related(self._session, data_type, Ids.HasSubtype)
        return None

    async def structure_of(self, node: ua.NodeId, value: ua.Variant) -> Structure | None:
        """None if its values are no structures, or the server does not describe them."""
        if value.VariantType is not Type.ExtensionObject:
            return None
        (declared,) = await self._session.read([attribute(node, ua.AttributeIds.DataType)])
        kind, first = await self._kind(value_of(declared)), value.Value
        while isinstance(first, list) and first:
            first = first[0]
        # Where any structure may stand, or a subtype, the value itself says which it is.
        if first and (own := await related(self._session, encoded(first).TypeId, Ids.HasEncoding)):
            kind = await self._kind(own) or kind
        return kind if isinstance(kind, Structure) else None

    async def _kind(self, data_type: object) -> ua.VariantType | Structure | None:
        if not isinstance(data_type, ua.NodeId) or len(self._kinds) > MOST_TYPES:
            return None
        if data_type not in self._kinds:
            self._kinds[data_type] = await self._define(data_type)
        return self._kinds[data_type]

    async def _define(self, data_type: ua.NodeId) -> ua.VariantType | Structure | None:
        (answer,) = await self._session.read([attribute(data_type, ua.AttributeIds.DataTypeDefinition)])
        if isinstance(definition := value_of(answer), ua.StructureDefinition) and definition.Fields:
            # Known at once, since a field may be of this very type.
            structure = self._kinds[data_type] = Structure(definition.StructureType)
            has_subtypes = definition.StructureType >= ua.StructureType.StructureWithSubtypedValues
            for each in definition.Fields:
                own = each.DataType
                # The o6 server gives a nested type its own inner index, which is none of its namespaces.
                if own.NamespaceIndex >= len(self._session.namespaces):
                    own = ua.NodeId(own.Identifier, data_type.NamespaceIndex)
                if (kind := await self._kind(own)) is None:
                    return None
                if has_subtypes and each.IsOptional:
                    kind = Type.ExtensionObject if isinstance(kind, Structure) else Type.Variant
                structure.fields.append(Field(each.Name or "", kind, each.ValueRank, each.IsOptional))
            return structure
        root = await self.root(data_type)
        if root is None or (root == Ids.Structure and data_type != ua.NodeId(Ids.Structure)):
            return None
        return Type.Variant if root in ABSTRACT else Type.Int32 if root == Ids.Enumeration else Type(root)
