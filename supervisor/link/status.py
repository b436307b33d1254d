"""Whether a server that answers is also doing its job."""

from asyncua import ua

from supervisor.link.numbers import is_good
from supervisor.link.session import SERVER_STATE, attribute

STATUS = attribute(SERVER_STATE), attribute(ua.NodeId(ua.ObjectIds.Server_ServiceLevel))
# Part 4 keeps these levels for a server whose data must not be used.
OUT_OF_SERVICE = {0: "in maintenance", 1: "without data, as a standby is"}
# Below this, it is degraded.
HEALTHY = 200


def service_fault(state: ua.DataValue, level: ua.DataValue) -> str | None:
    """From the values of `STATUS`. A server that lacks either is given the benefit of the doubt."""
    if (number := _value(state, ua.VariantType.Int32)) not in (None, ua.ServerState.Running):
        name = next((each.name for each in ua.ServerState if each == number), number)
        return f"the server's State is {name}; start it, or name its partner in opcua.standby_endpoint"
    if (number := _value(level, ua.VariantType.Byte)) in OUT_OF_SERVICE:
        remedy = "name the active server in opcua.endpoint, or both of the pair with standby_endpoint"
        return f"the server is {OUT_OF_SERVICE[number]} (ServiceLevel {number}); {remedy}"
    return None


def fitness(state: ua.DataValue, level: ua.DataValue) -> int:
    """For choosing between a pair: 0 if it cannot be used, and all healthy levels count alike."""
    number = _value(level, ua.VariantType.Byte)
    return 0 if service_fault(state, level) else HEALTHY if number is None else min(number, HEALTHY)


def _value(data: ua.DataValue, kind: ua.VariantType) -> int | None:
    usable = data.Value and data.Value.VariantType is kind and is_good(data.StatusCode)
    return data.Value.Value if usable and isinstance(data.Value.Value, int) else None
