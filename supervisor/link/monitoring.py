"""Keeping the tags monitored. Many gateways poll a device only while some client monitors its tags.

The values still come from reads, so the notifications are only acknowledged. No fault here ends a session.
"""

import asyncio
from collections.abc import Collection
from contextlib import suppress

import structlog
from asyncua import ua

from supervisor.link.faults import LinkError, explain
from supervisor.link.numbers import code_of, is_good
from supervisor.link.session import Session, attribute

LONGEST_SAMPLING_S = 5.0
SHORTEST_SAMPLING_S = 0.01
LEAST_PUBLISHING_S = 0.5
KEEP_ALIVE_S, LIFETIME_S = 5.0, 60.0
RETRY_S = 60.0
ITEMS_A_REQUEST = 100
# What a gateway says of a tag that it has yet to poll.
UNPOLLED = {
    getattr(ua.StatusCodes, name)
    for name in (
        *(
            "BadWaitingForInitialData",
            "BadNoCommunication",
            "BadNotConnected",
            "BadOutOfService",
            "BadNoData",
        ),
        *("UncertainInitialValue", "UncertainLastUsableValue", "UncertainNoCommunicationLastUsableValue"),
    )
}
FIRST_LOOK_S = 0.05

log = structlog.get_logger()


class Monitoring:
    """One session's. Call `watch` with the nodes whenever they may have changed, and `stop` at the end."""

    def __init__(self, session: Session, period_s: float) -> None:
        self._session = session
        self._sampling_s = min(max(period_s / 20, SHORTEST_SAMPLING_S), LONGEST_SAMPLING_S)
        self._nodes: set[ua.NodeId] = set()
        self._task: asyncio.Task[None] | None = None
        self._subscription: int | None = None
        self._tried = asyncio.Event()
        # Why some or all are not monitored.
        self.fault: str | None = None

    def watch(self, nodes: Collection[ua.NodeId], *, anew: bool = False) -> None:
        if anew or not self._nodes.issuperset(nodes):
            self.stop()
            self._nodes = set(nodes)
            self._task = asyncio.create_task(self._keep_up())

    def stop(self) -> None:
        if self._task:
            self._task.cancel()

    async def first_values(self, within_s: float) -> None:
        """Gives a gateway this long to poll its devices."""
        loop, wait_s = asyncio.get_running_loop(), FIRST_LOOK_S
        deadline = loop.time() + within_s
        with suppress(TimeoutError):
            await asyncio.wait_for(self._tried.wait(), within_s if self._nodes else 0)
        while self._subscription is not None and (left_s := deadline - loop.time()) > 0:
            values = await self._session.read([*map(attribute, self._nodes)])
            if not any(code_of(each.StatusCode) in UNPOLLED for each in values):
                return
            await asyncio.sleep(min(wait_s := 2 * wait_s, left_s))

    async def _keep_up(self) -> None:
        while self._session.is_open:
            wait_s = LEAST_PUBLISHING_S
            try:
                refused = await self._subscribe()
                self._tried.set()
                # Those that were refused get another try.
                async with asyncio.timeout(RETRY_S if refused else None):
                    await self._publish()
            except TimeoutError:
                pass
            except (ua.UaError, LinkError, OSError) as error:
                wait_s = RETRY_S
                self._report(explain(error))
            self._tried.set()
            await asyncio.sleep(wait_s)

    def _report(self, fault: str | None) -> None:
        if fault and fault != self.fault and self._session.is_open:
            log.warning("tags_not_monitored", endpoint=self._session.url, cause=fault)
        self.fault = fault

    async def _subscribe(self) -> int:
        """Returns how many tags the server refused."""
        ask, every_s = self._session.ask, max(self._sampling_s, LEAST_PUBLISHING_S)
        if self._subscription is not None:
            with suppress(ua.UaStatusCodeError):
                await ask(
                    ua.DeleteSubscriptionsRequest(
                        Parameters=ua.DeleteSubscriptionsParameters([self._subscription])
                    )
                )
            self._subscription = None
        terms = ua.CreateSubscriptionParameters(
            1000 * every_s, round(LIFETIME_S / every_s), round(KEEP_ALIVE_S / every_s), 0, True
        )
        self._subscription = (
            await ask(ua.CreateSubscriptionRequest(Parameters=terms))
        ).Parameters.SubscriptionId
        items = [
            ua.MonitoredItemCreateRequest(
                attribute(node),
                ua.MonitoringMode.Reporting,
                ua.MonitoringParameters(handle, 1000 * self._sampling_s, QueueSize=1, DiscardOldest=True),
            )
            for handle, node in enumerate(self._nodes, 1)
        ]
        refusals, size = [], ITEMS_A_REQUEST
        while batch := items[:size]:
            wanted = ua.CreateMonitoredItemsParameters(
                self._subscription, ua.TimestampsToReturn.Source, batch
            )
            try:
                results = (await ask(ua.CreateMonitoredItemsRequest(Parameters=wanted))).Results
            except ua.uaerrors.BadTooManyOperations:
                if (size := len(batch) // 2) == 0:
                    raise
                continue
            refusals += [each.StatusCode.name for each in results or () if not is_good(each.StatusCode)]
            del items[:size]
        self._report(f"the server answered {refusals[0]} for {len(refusals)} of them" if refusals else None)
        return len(refusals)

    async def _publish(self) -> None:
        """Returns when the server has dropped the subscription."""
        seen: list[ua.SubscriptionAcknowledgement] = []
        while True:
            try:
                answer = await self._session.ask(ua.PublishRequest(Parameters=ua.PublishParameters(seen)))
            except ua.uaerrors.BadNoSubscription:
                return
            except (ua.uaerrors.BadTimeout, ua.uaerrors.BadTooManyPublishRequests):
                seen = []
            else:
                message, own = answer.Parameters.NotificationMessage, answer.Parameters.SubscriptionId
                news = message.NotificationData or []
                if own == self._subscription and any(
                    isinstance(n, ua.StatusChangeNotification) for n in news
                ):
                    return
                seen = [ua.SubscriptionAcknowledgement(own, message.SequenceNumber)] if news else []
            # A server that answers at once must not keep us both busy.
            await asyncio.sleep(FIRST_LOOK_S)
