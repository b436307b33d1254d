"""Where clients' requests meet the rig. asyncua's own hooks do not say which session is asking."""

from dataclasses import dataclass
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession

from plant_emulator.server.access import Access
from plant_emulator.server.rig import Rig
from plant_emulator.server.tags import Tags
from supervisor.site.tables import MAX_MAGNITUDE

# The ProductUri with which a client asks the plant's samples to follow its reads.
PACER_URI = "urn:weirwatch:controller"


@dataclass(frozen=True)
class Endpoint:
    rig: Rig
    tags: Tags
    access: Access


class RigServer(InternalServer):
    served: Endpoint

    def create_session(self, name: str, user: Any = None, external: bool = False) -> InternalSession:
        return RigSession(self, name, external)

    def lookup_external_session(self, auth_token: ua.NodeId) -> None:
        """No session moves to a new channel: asyncua would attach it before checking who is asking."""


class RigSession(InternalSession):
    def __init__(self, server: RigServer, name: str, external: bool) -> None:
        super().__init__(server, server.aspace, server.subscription_service, name, external=external)
        self._served = server.served
        self._paces = False

    async def create_session(
        self, params: ua.CreateSessionParameters, sockname: tuple[str, int] | None = None
    ) -> ua.CreateSessionResult:
        self._paces = params.ClientDescription.ProductUri == PACER_URI
        return await super().create_session(params, sockname)

    def activate_session(
        self, params: ua.ActivateSessionParameters, peer_certificate: bytes | None
    ) -> ua.ActivateSessionResult:
        # asyncua opens an insecure channel even on a server that offers none, and trusts any certificate.
        if not self._served.access.trusts_channel(peer_certificate):
            codes = ua.StatusCodes
            raise ServiceError(
                codes.BadCertificateUntrusted if peer_certificate else codes.BadSecurityPolicyRejected
            )
        result = super().activate_session(params, peer_certificate)
        if self._paces:
            self._served.rig.clock.pacer_connected()
        return result

    async def read(self, params: ua.ReadParameters) -> list[ua.DataValue]:
        # A read that will take a cached value is a look between samples.
        if self._paces and not params.MaxAge:
            sensors = self._served.tags.sensors
            values = (item.NodeId for item in params.NodesToRead if item.AttributeId == ua.AttributeIds.Value)
            if names := [sensors[node].name for node in values if node in sensors]:
                await self._served.rig.paced_read(names)
        return list(await super().read(params))

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        """A gate's tag takes the write and echoes it, attacked or not."""
        rig, tags = self._served.rig, self._served.tags
        refusals = [self._refusal(item) for item in params.NodesToWrite]
        allowed = [item for item, refusal in zip(params.NodesToWrite, refusals, strict=True) if not refusal]
        statuses = await super().write(ua.WriteParameters(allowed))
        heads = {}
        for item, status in zip(allowed, statuses, strict=True):
            if status.is_good() and (gate := tags.gates.get(item.NodeId)):
                heads[gate.name] = gate.tag.to_metres(_value(item))
            elif status.is_good() and item.NodeId in tags.attacks:
                await rig.set_attack(tags.attacks[item.NodeId], "frozen" if _value(item) else "")
            elif status.is_good() and item.NodeId in tags.attack_kinds:
                await rig.set_attack(tags.attack_kinds[item.NodeId], _value(item))
        if heads:
            await rig.command(heads)
        answers = iter(statuses)
        return [ua.StatusCode(refusal) if refusal else next(answers) for refusal in refusals]

    def _refusal(self, item: ua.WriteValue) -> ua.UInt32 | None:
        """The status code that this write is refused with, or None."""
        tags, value = self._served.tags, _value(item)
        gate, target = tags.gates.get(item.NodeId), tags.attack_kinds.get(item.NodeId)
        is_attack = item.NodeId in tags.attacks or target is not None
        if gate is None and not is_attack:
            return None
        if is_attack and not self._served.access.may_attack(self.user):
            return ua.StatusCodes.BadUserAccessDenied
        if item.Value.StatusCode is not None and not item.Value.StatusCode.is_good():
            return ua.StatusCodes.BadWriteNotSupported
        if not isinstance(value, float if gate else str if target else bool):
            return ua.StatusCodes.BadTypeMismatch
        if target and value and value not in self._served.rig.plant.kinds_of_attack(target):
            return ua.StatusCodes.BadOutOfRange
        if gate and not abs(gate.tag.to_metres(float(value))) <= MAX_MAGNITUDE:
            return ua.StatusCodes.BadOutOfRange
        return None


def _value(item: ua.WriteValue) -> Any:
    return None if item.Value.Value is None else item.Value.Value.Value
