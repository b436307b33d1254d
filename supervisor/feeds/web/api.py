"""The routes."""

import asyncio
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

from aiohttp import web

from supervisor.alarms import Alarm
from supervisor.alarms.book import UnknownAlarmError
from supervisor.errors import InputError
from supervisor.feeds.notifier import Notifier
from supervisor.feeds.web import views
from supervisor.feeds.web.files import CONTENT_TYPES, console_files
from supervisor.feeds.web.guard import Guard, RefusedError, authorization, read_body
from supervisor.feeds.web.health import CONTENT_TYPE, metrics, problems
from supervisor.feeds.web.history import HistoryApi
from supervisor.feeds.web.instruments import InstrumentsApi
from supervisor.feeds.web.stream import Streams, whole_number
from supervisor.feeds.web.water import WaterApi
from supervisor.journal.export import event_rows
from supervisor.journal.reading import stored_alarms
from supervisor.operations.operations import Operations
from supervisor.orders.standing import Order
from supervisor.site.tables import Number, Table

# A console that waits for news is answered at least this often, and at most this often.
LONGEST_POLL_S = 1.5
SHORTEST_POLL_S = 0.25


class Remark(Table):
    comment: str = ""


class Shelving(Remark):
    minutes: Number


class NewOrder(Remark):
    order: Order
    name: str
    value_m: Number | None


class Probing(Remark):
    paused: bool


class Gate(Remark):
    gate: str


class Credentials(Table):
    operator: str
    password: str


class Api:
    def __init__(self, operations: Operations, guard: Guard, notifier: Notifier) -> None:
        self._operations, self._guard, self._notifier = operations, guard, notifier
        self._streams = Streams(operations.event_bus, guard)
        self._files = console_files()
        self._state_cache: tuple[int, dict[str, Any]] | None = None

    def routes(self) -> list[web.RouteDef]:
        alarm = "/api/alarms/{id:[0-9]{1,18}}"
        return [
            web.get("/", self._file, name="page"),
            web.get("/static/{name}", self._file, name="static"),
            web.get("/api/session", self._whoami, name="session"),
            web.post("/api/session", self._log_in, name="session"),
            web.delete("/api/session", self._log_out, name="session"),
            web.get("/api/alarms", self._alarms),
            web.get(alarm, self._alarm),
            web.post(alarm + "/{action:acknowledge|shelve|unshelve}", self._act),
            web.post(alarm + "/comment", self._comment),
            web.get("/api/events", self._streams.serve, allow_head=False),
            web.get("/api/journal", self._journal),
            web.get("/api/journal.csv", self._journal_csv, allow_head=False),
            web.get("/api/site", self._site),
            web.get("/api/state", self._state),
            *HistoryApi(self._operations).routes(),
            *InstrumentsApi(self._operations).routes(),
            web.get("/api/notes", self._notes),
            web.post("/api/notes", self._add_note),
            web.delete("/api/notes/{id:[0-9]{1,18}}", self._remove_note),
            web.post("/api/orders", self._order),
            web.post("/api/probing", self._probing),
            web.post("/api/return-to-service", self._return_to_service),
            *WaterApi(self._operations, self._guard).routes(),
            web.get("/metrics", self._metrics),
            web.get("/health", self._health),
        ]

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        return web.Response(
            body=self._files[name], content_type=CONTENT_TYPES[Path(name).suffix], charset="utf-8"
        )

    async def _whoami(self, request: web.Request) -> web.Response:
        login = await self._guard.login(request)
        may_act = bool(login and self._guard.logins.may_act(login))
        return web.json_response({"operator": login and login.operator, "may_act": may_act})

    async def _log_in(self, request: web.Request) -> web.Response:
        body, logins = await read_body(request, Credentials), self._guard.logins
        if not (login := await logins.verify(body.operator, body.password, request.remote or "")):
            raise RefusedError(401, "wrong name or password")
        return web.json_response(
            {
                "operator": login.operator,
                "may_act": logins.may_act(login),
                "token": logins.open_session(login),
            }
        )

    async def _log_out(self, request: web.Request) -> web.Response:
        self._guard.logins.close_session(authorization(request)[1])
        return web.json_response({"operator": None})

    async def _alarms(self, _: web.Request) -> web.Response:
        return web.json_response([alarm.describe() for alarm in self._operations.event_bus.standing()])

    async def _find_alarm(self, request: web.Request) -> Alarm:
        id, event_bus = int(request.match_info["id"]), self._operations.event_bus
        found = [event_bus.alarms[id]] if id in event_bus.alarms else []
        if not found and id <= event_bus.last_event_id:
            with suppress(InputError):
                found = await asyncio.to_thread(stored_alarms, self._operations.state_dir, id)
        if not found:
            raise UnknownAlarmError(f"there is no alarm {id}")
        return found[0]

    async def _alarm(self, request: web.Request) -> web.Response:
        alarm, operations = await self._find_alarm(request), self._operations
        evidence, comments = views.evidence(alarm, operations.period_s), operations.remarks.comments(alarm.id)
        return web.json_response(alarm.describe() | {"evidence": evidence, "comments": await comments})

    async def _comment(self, request: web.Request) -> web.Response:
        operator, body = await self._guard.operator(request), await read_body(request, Remark)
        await self._operations.remarks.comment(await self._find_alarm(request), operator, body.comment)
        return await self._alarm(request)

    async def _notes(self, _: web.Request) -> web.Response:
        return web.json_response(self._operations.remarks.notes)

    async def _add_note(self, request: web.Request) -> web.Response:
        operator, body = await self._guard.operator(request), await read_body(request, Remark)
        await self._operations.remarks.add_note(operator, body.comment)
        return await self._notes(request)

    async def _remove_note(self, request: web.Request) -> web.Response:
        operator = await self._guard.operator(request)
        await self._operations.remarks.remove_note(int(request.match_info["id"]), operator)
        return await self._notes(request)

    async def _act(self, request: web.Request) -> web.Response:
        operator, operations = await self._guard.operator(request), self._operations
        id, action = int(request.match_info["id"]), request.match_info["action"]
        if action == "shelve":
            shelving = await read_body(request, Shelving)
            await operations.alarms.shelve(id, shelving.minutes * 60, operator, shelving.comment)
        else:
            act = operations.alarms.acknowledge if action == "acknowledge" else operations.alarms.unshelve
            await act(id, operator, (await read_body(request, Remark)).comment)
        return await self._alarm(request)

    async def _journal(self, request: web.Request) -> web.Response:
        events, _ = await self._operations.event_bus.events_after(
            whole_number(request.query.get("after", "0"), "after")
        )
        return web.json_response(events)

    async def _journal_csv(self, request: web.Request) -> web.StreamResponse:
        response = web.StreamResponse(headers={"Content-Type": "text/csv; charset=utf-8"})
        await response.prepare(request)
        await response.write(event_rows([], heading=True).encode())
        after, event_bus = 0, self._operations.event_bus
        while after < event_bus.last_event_id:
            page, after = await event_bus.events_after(after)
            await response.write(event_rows(page, heading=False).encode())
        return response

    async def _site(self, _: web.Request) -> web.Response:
        return web.json_response(views.site(self._operations))

    async def _state(self, request: web.Request) -> web.Response:
        """With the last answer's `?revision=`, waits a little for news, and failing any sends the pulse."""
        operations, known = self._operations, request.query.get("revision")
        if known is not None:
            await asyncio.sleep(SHORTEST_POLL_S)
            if known == views.revision(operations):
                with suppress(TimeoutError):
                    async with asyncio.timeout(LONGEST_POLL_S):
                        await operations.event_bus.changed(operations.event_bus.revision)
        failing, pulse = self._notifier.failing(), views.freshness(operations)
        pulse |= {
            "receivers_down": list(failing),
            "receiver_faults": failing,
            "messages_lost": self._notifier.losses(),
        }
        pulse["unwatched"] = views.unwatched(operations, stale=pulse["stale"])
        pulse |= views.live_levels(operations)
        if known == pulse["revision"]:
            return web.json_response(pulse)
        if self._state_cache is None or self._state_cache[0] != operations.event_bus.revision:
            self._state_cache = operations.event_bus.revision, views.state(operations)
        return web.json_response(pulse | self._state_cache[1])

    async def _order(self, request: web.Request) -> web.Response:
        operator = await self._guard.operator(request)
        body = await read_body(request, NewOrder)
        await self._operations.orders.place(body.order, body.name, body.value_m, operator, body.comment)
        return web.json_response(asdict(self._operations.orders.standing))

    async def _probing(self, request: web.Request) -> web.Response:
        operator = await self._guard.operator(request)
        body = await read_body(request, Probing)
        await self._operations.orders.pause_probing(body.paused, operator, body.comment)
        return web.json_response(asdict(self._operations.orders.standing))

    async def _return_to_service(self, request: web.Request) -> web.Response:
        operator = await self._guard.operator(request)
        body = await read_body(request, Gate)
        await self._operations.orders.return_to_service(body.gate, operator, body.comment)
        return web.json_response(asdict(self._operations.orders.standing))

    async def _metrics(self, _: web.Request) -> web.Response:
        body = metrics(self._operations, self._notifier, self._streams.count)
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE})

    async def _health(self, _: web.Request) -> web.Response:
        found = problems(self._operations, self._notifier)
        return web.json_response({"healthy": not found, "problems": found}, status=503 if found else 200)
