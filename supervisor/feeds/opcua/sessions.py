"""What a client's session may do: log in, subscribe, refresh and acknowledge."""

import asyncio
import time
from collections.abc import Callable, Coroutine
from dataclasses import replace
from typing import Any, TypeVar

import structlog
from asyncua import ua
from asyncua.common.events import Event
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.internal_server import InternalServer
from asyncua.server.internal_session import InternalSession
from asyncua.server.user_managers import UserManager

from supervisor.alarms import Alarm
from supervisor.alarms.book import UnknownAlarmError
from supervisor.errors import InputError
from supervisor.feeds.opcua import conditions
from supervisor.feeds.opcua.filters import FilterError, WhereClause
from supervisor.operations.logins import Login, TooManyLoginsError
from supervisor.operations.operations import Operations

FASTEST_PUBLISHING_MS = 100.0
# Whatever a client asks for, since a refresh sends every alarm at once. Part 4 lets a server revise it.
EVENT_QUEUE_SIZE = 10_000

Codes, Ids, Type = ua.StatusCodes, ua.ObjectIds, ua.VariantType
T = TypeVar("T")
log = structlog.get_logger()


class Operator(User):
    def __init__(self, login: Login) -> None:
        super().__init__(UserRole.User, login.operator)
        self.login = login


class AlarmServer(InternalServer, UserManager):
    """Runs on its own thread's loop. `operations` is used only on the daemon's, `home`."""

    def __init__(
        self, operations: Operations, home: asyncio.AbstractEventLoop, *, reads_freely: bool
    ) -> None:
        super().__init__(self)
        self.operations, self.logins, self._home = operations, operations.logins, home
        self._reads_freely = reads_freely
        self.retained: dict[ua.NodeId, tuple[Alarm, Event]] = {}
        self.max_connections, self.max_subscriptions = 64, 256
        self.max_unacked_messages_per_subscription = 100

    def create_session(self, name: str, user: Any = None, external: bool = False) -> InternalSession:
        return AlarmSession(self, name, external)

    def lookup_external_session(self, auth_token: ua.NodeId) -> None:
        """No session moves to a new channel: asyncua would attach it before checking who is asking."""

    def get_user(
        self, iserver: Any, username: str | None = None, password: str | None = None, certificate: Any = None
    ) -> User | None:
        if username is None:
            return User(UserRole.User) if self._reads_freely else None
        # asyncua does not say where a session comes from.
        checking = self.logins.verify(username, password or "", "opcua")
        try:
            login = asyncio.run_coroutine_threadsafe(checking, self._home).result(timeout=10)
        except (TooManyLoginsError, TimeoutError):
            return None
        return login and Operator(login)

    async def at_home(self, work: Coroutine[Any, Any, T]) -> T:
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._home))

    async def show(self, alarms: dict[int, Alarm]) -> None:
        """Sends an event for each condition whose state differs from what clients last heard."""
        # An alarm can close and leave the book between two calls.
        latest = {
            node: replace(
                alarm,
                cleared_at=alarm.cleared_at or time.time(),
                superseded_by=alarm.id,
                changed_at=time.time(),
            )
            for node, (alarm, _) in self.retained.items()
        }
        latest |= {conditions.condition_id(alarms[id]): alarms[id] for id in sorted(alarms)}
        for node, alarm in latest.items():
            known = self.retained.get(node)
            if _state(known[0]) != _state(alarm) if known else alarm.standing:
                event = conditions.alarm_event(alarm, self.operations.site.name)
                self.retained[node] = alarm, event
                if not alarm.standing:
                    del self.retained[node]
                for subscription in list(self.subscription_service.subscriptions.values()):
                    try:
                        await subscription.monitored_item_srv.trigger_event(event)
                    except Exception as error:
                        log.warning("alarm_client_failed", alarm=alarm.id, cause=repr(error))


class AlarmSession(InternalSession):
    def __init__(self, server: AlarmServer, name: str, external: bool) -> None:
        super().__init__(server, server.aspace, server.subscription_service, name, external=external)
        self._server = server

    def activate_session(
        self, params: ua.ActivateSessionParameters, peer_certificate: bytes | None
    ) -> ua.ActivateSessionResult:
        # asyncua opens an insecure channel even on a server that offers none.
        if self._server.certificate and not peer_certificate:
            raise ServiceError(Codes.BadSecurityPolicyRejected)
        return super().activate_session(params, peer_certificate)

    async def write(self, params: ua.WriteParameters) -> list[ua.StatusCode]:
        return [ua.StatusCode(Codes.BadNotWritable) for _ in params.NodesToWrite]

    async def create_subscription(
        self,
        params: ua.CreateSubscriptionParameters,
        callback: Callable[..., Any],
        request_callback: Callable[..., Any] | None = None,
    ) -> ua.CreateSubscriptionResult:
        params.RequestedPublishingInterval = max(FASTEST_PUBLISHING_MS, params.RequestedPublishingInterval)
        return await super().create_subscription(params, callback, request_callback)

    async def create_monitored_items(
        self, params: ua.CreateMonitoredItemsParameters
    ) -> list[ua.MonitoredItemCreateResult]:
        results = []
        for item in params.ItemsToCreate:
            where = _prepare(item.RequestedParameters)
            if isinstance(where, ua.StatusCode):
                results.append(ua.MonitoredItemCreateResult(where))
                continue
            results += await super().create_monitored_items(replace(params, ItemsToCreate=[item]))
            self._use(where, params.SubscriptionId, results[-1].MonitoredItemId)
        return results

    async def modify_monitored_items(
        self, params: ua.ModifyMonitoredItemsParameters
    ) -> list[ua.MonitoredItemModifyResult]:
        results = []
        for item in params.ItemsToModify:
            where = _prepare(item.RequestedParameters)
            known = self._monitored_item(params.SubscriptionId, item.MonitoredItemId)
            if known is None or isinstance(where, ua.StatusCode):
                refusal = where if known else ua.StatusCode(Codes.BadMonitoredItemIdInvalid)
                results.append(ua.MonitoredItemModifyResult(refusal))
                continue
            if where is None and known.where_clause_evaluator:
                item.RequestedParameters.Filter, item.RequestedParameters.QueueSize = None, known.queue_size
            results += await super().modify_monitored_items(replace(params, ItemsToModify=[item]))
            self._use(where, params.SubscriptionId, item.MonitoredItemId)
        return results

    def _monitored_item(self, subscription_id: int, item_id: int) -> Any:
        subscription = self.subscription_service.subscriptions.get(subscription_id)
        return subscription and subscription.monitored_item_srv._monitored_items.get(item_id)

    def _use(self, where: WhereClause | None, subscription_id: int, item_id: int) -> None:
        if where and (item := self._monitored_item(subscription_id, item_id)):
            item.where_clause_evaluator = where

    async def call(self, params: list[ua.CallMethodRequest]) -> list[ua.CallMethodResult]:
        return [ua.CallMethodResult(ua.StatusCode(await self._call(request))) for request in params]

    async def _call(self, request: ua.CallMethodRequest) -> Any:
        signatures = {
            ua.NodeId(Ids.AcknowledgeableConditionType_Acknowledge): [Type.ByteString, Type.LocalizedText],
            ua.NodeId(Ids.ConditionType_ConditionRefresh): [Type.UInt32],
            ua.NodeId(Ids.ConditionType_ConditionRefresh2): [Type.UInt32, Type.UInt32],
        }
        if (signature := signatures.get(request.MethodId)) is None:
            return Codes.BadMethodInvalid
        arguments = request.InputArguments or []
        if [None if argument.is_array else argument.VariantType for argument in arguments] != signature:
            return Codes.BadInvalidArgument
        values = [argument.Value for argument in arguments]
        if signature[0] == Type.UInt32:
            return await self._refresh(*values)
        return await self._acknowledge(request.ObjectId, *values)

    async def _refresh(self, subscription_id: int, item_id: int | None = None) -> Any:
        subscription = self.subscription_service.subscriptions.get(subscription_id)
        if subscription is None:
            return Codes.BadSubscriptionIdInvalid
        if subscription.session_id != self.session_id:
            return Codes.BadUserAccessDenied
        retained = [event for _, event in self._server.retained.values()]
        start, end = map(conditions.marker, (conditions.REFRESH_START, conditions.REFRESH_END))
        for event in (start, *retained, end):
            await subscription.monitored_item_srv.trigger_event(event, item_id)
        return Codes.Good

    async def _acknowledge(self, node: ua.NodeId, event_id: bytes | None, comment: ua.LocalizedText) -> Any:
        server, user = self._server, self.user
        if not isinstance(user, Operator) or not server.logins.may_act(user.login):
            return Codes.BadUserAccessDenied
        if node not in server.retained:
            return Codes.BadNodeIdUnknown
        alarm = server.retained[node][0]
        # Seeing one occurrence is no ground for acknowledging the next.
        if conditions.alarm_id(event_id or b"") != alarm.id:
            return Codes.BadEventIdUnknown
        if alarm.acknowledged:
            return Codes.BadConditionBranchAlreadyAcked
        try:
            await server.at_home(
                server.operations.alarms.acknowledge(alarm.id, user.login.operator, comment.Text or "")
            )
        except UnknownAlarmError:
            return Codes.BadEventIdUnknown
        except InputError:
            return Codes.BadInvalidArgument
        return Codes.Good


def _prepare(requested: ua.MonitoringParameters) -> Any:
    """An event item's WhereClause, or the StatusCode that refuses it. None for any other item."""
    if not isinstance(requested.Filter, ua.EventFilter):
        return None
    requested.QueueSize = EVENT_QUEUE_SIZE
    try:
        return WhereClause(requested.Filter.WhereClause)
    except FilterError as error:
        return ua.StatusCode(error.code)


def _state(alarm: Alarm) -> object:
    return alarm.id, alarm.state, alarm.active, alarm.acknowledged, alarm.shelved, alarm.condition.candidates
