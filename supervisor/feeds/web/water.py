"""The routes for water orders and volumes."""

import asyncio
from collections.abc import Callable
from dataclasses import replace
from typing import Annotated, Any

from aiohttp import web
from pydantic import Field

from supervisor.errors import InputError
from supervisor.feeds.web import views
from supervisor.feeds.web.guard import Guard, read_body
from supervisor.feeds.web.outlook import outlook_view
from supervisor.feeds.web.stream import whole_number
from supervisor.journal.volumes import daily_volumes
from supervisor.operations.operations import Operations
from supervisor.operations.water_orders import describe
from supervisor.orders.book import MOST_ORDERS, Draft, WaterOrder
from supervisor.orders.local_time import parse_time, time_text
from supervisor.orders.timed import outlets
from supervisor.site.tables import Name, Number, Table

MOST_IMPORT_BYTES = 2_000_000
MOST_DAYS = 400


class Request(Table):
    comment: str = ""
    # Take it even if the canal cannot carry it.
    force: bool = False


class Previewing(Request):
    # Change nothing, and say what it would bring.
    preview: bool = False


class Terms(Table):
    name: Name
    flow_m3s: Number
    start: str
    end: str | None = None
    reference: Name | None = None


class Placing(Terms, Previewing):
    pass


class Changing(Previewing):
    flow_m3s: Number | None = None
    start: str | None = None
    end: str | None = None


class Row(Terms):
    cancelled: bool = False


class Importing(Request):
    orders: Annotated[list[Row], Field(max_length=MOST_ORDERS)]


class WaterApi:
    def __init__(self, operations: Operations, guard: Guard) -> None:
        self._operations, self._guard = operations, guard
        # One at a time, so that a crowd of readers leaves room for the samples.
        self._reading = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        order = "/api/water-orders/{id:[0-9]{1,18}}"
        return [
            web.get("/api/water-orders", self._list),
            web.post("/api/water-orders", self._place),
            web.post("/api/water-orders/import", self._import),
            web.post(order, self._change),
            web.post(order + "/cancel", self._cancel),
            web.get("/api/volumes", self._volumes),
        ]

    def _time(self, text: str) -> float:
        return (
            self._operations.clock.now_s() if text == "now" else parse_time(text, self._operations.site.zone)
        )

    def _order(self, terms: Terms) -> WaterOrder:
        end_s = None if terms.end is None else self._time(terms.end)
        return WaterOrder(terms.name, terms.flow_m3s, self._time(terms.start), end_s, terms.reference or "")

    async def _list(self, _: web.Request) -> web.Response:
        operations, site = self._operations, self._operations.site
        orders = sorted(operations.water.orders.values(), key=lambda order: (order.start_s, order.id))
        now_s = operations.clock.now_s()
        return web.json_response(
            {
                "now": time_text(now_s, site.zone),
                "first_sample_time": time_text(operations.clock.time_of(0), site.zone),
                "outlets": outlets(site),
                "orders": [describe(order, site) for order in orders if not order.is_over(now_s)],
                "ended": [describe(order, site) for order in orders if order.is_over(now_s)],
                "units": views.units(site),
            }
        )

    async def _edit(self, change: Callable[[Draft], None], operator: str, body: Request) -> web.Response:
        operations = self._operations
        answer: dict[str, Any] = {"placed": [], "changed": [], "cancelled": []}
        if isinstance(body, Previewing) and body.preview:
            _, receipt = await operations.water.review(change)
            answer |= {"refusals": receipt.refusals, **await outlook_view(operations, receipt)}
        else:
            receipt = await operations.water.edit(change, operator, body.comment, force=body.force)
        answer["warnings"] = receipt.warnings
        for old, new in receipt.changes:
            if order := new or old:
                done = "changed" if old and new else "placed" if new else "cancelled"
                answer[done].append(describe(order, operations.site))
        return web.json_response(answer)

    async def _place(self, request: web.Request) -> web.Response:
        operator, body = await self._guard.operator(request), await read_body(request, Placing)
        return await self._edit(lambda draft: draft.place(self._order(body)), operator, body)

    async def _change(self, request: web.Request) -> web.Response:
        operator, body = await self._guard.operator(request), await read_body(request, Changing)
        terms: dict[str, Any] = {}
        if body.flow_m3s is not None:
            terms["flow_m3s"] = body.flow_m3s
        if body.start is not None:
            terms["start_s"] = self._time(body.start)
        if "end" in body.model_fields_set:
            terms["end_s"] = None if body.end is None else self._time(body.end)
        if not terms:
            raise InputError("a change needs a new flow_m3s, start or end")
        id = int(request.match_info["id"])
        return await self._edit(
            lambda draft: draft.change(id, replace(draft.open_order(id), **terms)), operator, body
        )

    async def _cancel(self, request: web.Request) -> web.Response:
        operator, body = await self._guard.operator(request), await read_body(request, Previewing)
        return await self._edit(lambda draft: draft.cancel(int(request.match_info["id"])), operator, body)

    async def _import(self, request: web.Request) -> web.Response:
        operator, body = (
            await self._guard.operator(request),
            await read_body(request, Importing, MOST_IMPORT_BYTES),
        )
        rows = [(self._order(row), row.cancelled) for row in body.orders]
        return await self._edit(lambda draft: draft.merge(rows), operator, body)

    async def _volumes(self, request: web.Request) -> web.Response:
        operations, days = self._operations, whole_number(request.query.get("days", "7"), "days")
        if not 1 <= days <= MOST_DAYS:
            raise InputError(f"days must be from 1 to {MOST_DAYS}")
        async with self._reading:
            rows = await asyncio.to_thread(daily_volumes, operations.state_dir, operations.site.zone, days)
        return web.json_response(rows)
