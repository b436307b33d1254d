"""Writing to tags, some of which are members of an array or a structure."""

from collections import defaultdict
from collections.abc import Mapping

from asyncua import ua

from supervisor.link.addresses import Address
from supervisor.link.numbers import code_of, is_good
from supervisor.link.session import Session, attribute
from supervisor.link.structures import with_member
from supervisor.link.tags import Tags

Codes = ua.StatusCodes
RANGE_REFUSED = (
    Codes.BadWriteNotSupported,
    Codes.BadIndexRangeInvalid,
    Codes.BadIndexRangeNoData,
    Codes.BadTypeMismatch,
)


async def write_tags(
    session: Session, tags: Tags, values: Mapping[str, ua.Variant]
) -> dict[str, ua.StatusCode]:
    """An element goes alone where the server can take it so. Any other member goes with its whole value."""
    wholes = {name for name in values if tags.addresses[name].path and name not in tags.ranges}
    statuses = await _write(session, tags, values, wholes)
    if refused := {name for name in tags.ranges.keys() & values if code_of(statuses[name]) in RANGE_REFUSED}:
        tags.refuse_ranges(refused)
        statuses |= await _write(session, tags, {name: values[name] for name in refused}, refused)
    return statuses


async def _write(
    session: Session, tags: Tags, values: Mapping[str, ua.Variant], wholes: set[str]
) -> dict[str, ua.StatusCode]:
    sharers, statuses = defaultdict(list), {}
    for name in (name for name in values if name in wholes):
        sharers[tags.addresses[name].node].append(name)
    items = []
    # Read just now, so that the other members go back as they are.
    for (node, names), data in zip(
        sharers.items(), await session.read([*map(attribute, sharers)]), strict=True
    ):
        whole, taken = data.Value, list[str]()
        for name in names:
            member = tags.addresses[name].member(data)
            if not is_good(data.StatusCode):
                statuses[name] = data.StatusCode
            elif member is None or member.kind is not values[name].VariantType:
                statuses[name] = ua.StatusCode(Codes.BadTypeMismatch)
            else:
                whole, taken = with_member(whole, member, values[name].Value), [*taken, name]
        items += [(taken, _item(node, whole))] if taken else []
    for name in (name for name in values if name not in wholes):
        address = tags.addresses[name]
        items.append(([name], _item(address.node, _boxed(address, values[name]), tags.ranges.get(name))))
    # In the order that was asked for, since a PLC may act on the last.
    items.sort(key=lambda item: list(values).index(item[0][-1]) if wholes else 0)
    for (names, _), status in zip(items, await session.write([item for _, item in items]), strict=True):
        statuses |= dict.fromkeys(names, status)
    return statuses


def _boxed(address: Address, value: ua.Variant) -> ua.Variant:
    """An element travels as an array of one."""
    if not address.path:
        return value
    ones = [1] * len(address.path)
    return ua.Variant([value.Value], value.VariantType, ones if len(ones) > 1 else None)


def _item(node: ua.NodeId, value: ua.Variant, index_range: str | None = None) -> ua.WriteValue:
    # With no status and no timestamp, which many PLCs refuse.
    return ua.WriteValue(node, ua.AttributeIds.Value, index_range, ua.DataValue(value, StatusCode=None))
