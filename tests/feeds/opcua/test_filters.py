"""What an alarm client asks for, it gets, or is refused."""

import asyncio
from contextlib import asynccontextmanager

import pytest
from asyncua import Client, ua
from asyncua.common.events import get_filter_from_event_type

from supervisor.conditions import Kind
from supervisor.simulation.demo.staging import free_port
from tests.support.operations import blocked, condition, open_operations, site_with

pytestmark = pytest.mark.usefixtures("logs")

Ids, Operator = ua.ObjectIds, ua.FilterOperator
ALARMS = blocked("G8"), blocked("G10"), condition(Kind.SENSOR_WILD, pool="P9")


def field(path):
    names = [ua.QualifiedName(name) for name in path.split("/")]
    return ua.SimpleAttributeOperand(ua.NodeId(Ids.AlarmConditionType), names, ua.AttributeIds.Value)


def clause(operator, path, *values):
    return ua.ContentFilterElement(
        operator, [field(path), *(ua.LiteralOperand(ua.Variant(v)) for v in values)]
    )


class Listener:
    def __init__(self):
        self.events = asyncio.Queue()
        self.event_notification = self.events.put_nowait

    async def subscribe(self, client, *where):
        chosen = await get_filter_from_event_type([client.get_node(Ids.AlarmConditionType)])
        chosen.WhereClause = ua.ContentFilter(list(where))
        self.subscription = await client.create_subscription(10, self)
        await self.subscription.subscribe_events(evfilter=chosen, queuesize=1)
        return self

    async def sources_up_to_a_refresh(self, client):
        """Those that came by themselves, and those that the refresh gave."""
        method = ua.NodeId(Ids.ConditionType_ConditionRefresh)
        id = ua.Variant(self.subscription.subscription_id, ua.VariantType.UInt32)
        await client.get_node(Ids.ConditionType).call_method(method, id)
        parts = [[]]
        while (event := await self.events.get()).EventType != ua.NodeId(Ids.RefreshEndEventType):
            if event.EventType == ua.NodeId(Ids.RefreshStartEventType):
                parts.append([])
            else:
                parts[-1].append(event.SourceName)
        return parts


@asynccontextmanager
async def connected(state_dir):
    bind = f"127.0.0.1:{free_port()}"
    async with (
        open_operations(state_dir, site_with(feeds={"opcua": {"bind": bind}})) as daemon,
        Client(f"opc.tcp://{bind}", timeout=30, watchdog_intervall=30) as client,
    ):
        yield daemon, client


async def test_filters_work_and_the_smallest_queue_loses_nothing(tmp_path):
    both = ua.ContentFilterElement(Operator.And, [ua.ElementOperand(1), ua.ElementOperand(2)])
    cases = [
        ([clause(Operator.Equals, "ActiveState/Id", True)], ["G8", "G10", "P9"]),
        ([clause(Operator.Equals, "AckedState/Id", True)], []),
        ([clause(Operator.Like, "SourceName", "G%")], ["G8", "G10"]),
        ([clause(Operator.Like, "SourceName", "[GP]_")], ["G8", "P9"]),
        ([clause(Operator.Between, "Severity", 1, 500)], ["P9"]),
        (
            [
                both,
                clause(Operator.Equals, "AckedState/Id", False),
                clause(Operator.InList, "SourceName", "G10", "G9"),
            ],
            ["G10"],
        ),
    ]
    async with connected(tmp_path) as (daemon, client):
        everything = await Listener().subscribe(client)
        listeners = [await Listener().subscribe(client, *where) for where, _ in cases]
        await daemon.sample(*ALARMS)
        assert [(await everything.events.get()).SourceName for _ in ALARMS] == ["G8", "G10", "P9"]
        for listener, (_, sources) in zip(listeners, cases, strict=True):
            assert await listener.sources_up_to_a_refresh(client) == [sources, sources]

        with pytest.raises(ua.uaerrors.BadMonitoredItemFilterUnsupported):
            await Listener().subscribe(client, clause(Operator.BitwiseAnd, "Severity", 1))
        with pytest.raises(ua.uaerrors.BadEventFilterInvalid):
            await Listener().subscribe(client, both)
