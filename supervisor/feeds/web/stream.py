"""Server-sent events. A client is only a place in the journal, so a slow one costs no memory."""

import asyncio
import json
import socket
from contextlib import suppress

from aiohttp import web

from supervisor.errors import InputError
from supervisor.feeds.web.guard import Guard, RefusedError
from supervisor.operations.event_bus import EventBus
from supervisor.operations.logins import TooManyLoginsError

MAX_STREAMS = 200
KEEP_ALIVE_S = 10.0
# A client that takes nothing for this long is dropped. It can come back with its last id.
STALL_S = 30.0
# Left to itself, the kernel would hold megabytes for each such client.
SEND_BUFFER_BYTES = 32_768


class Streams:
    def __init__(self, event_bus: EventBus, guard: Guard) -> None:
        self._event_bus, self._guard = event_bus, guard
        self.count = 0

    async def serve(self, request: web.Request) -> web.StreamResponse:
        newest = self._event_bus.last_event_id
        given = request.headers.get("Last-Event-ID") or request.query.get("after")
        after = newest if given is None else whole_number(given, "the last event's id")
        if after > newest:
            # That id is from another journal, so the client has seen none of this one.
            after = 0
        if self.count >= MAX_STREAMS:
            raise RefusedError(503, f"there are already {MAX_STREAMS} event streams")
        response = web.StreamResponse(
            headers={"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}
        )
        if connection := request.get_extra_info("socket"):
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        self.count += 1
        try:
            await response.prepare(request)
            await response.write(f"retry: 1000\nid: {after}\n\n".encode())
            await self._follow(request, response, after)
        except (TimeoutError, ConnectionError, RefusedError, TooManyLoginsError):
            if request.transport:
                request.transport.abort()
        finally:
            self.count -= 1
        return response

    async def _follow(self, request: web.Request, response: web.StreamResponse, after: int) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(KEEP_ALIVE_S):
                    await self._event_bus.happened(after)
            # A login that has ended takes its streams with it.
            await self._guard.check_reader(request)
            events, after = await self._event_bus.events_after(after)
            frames = "".join(f"id: {event['event_id']}\ndata: {json.dumps(event)}\n\n" for event in events)
            async with asyncio.timeout(STALL_S):
                await response.write((frames or ":\n\n").encode())


def whole_number(text: str, name: str) -> int:
    if not (text.isascii() and text.isdecimal() and len(text) <= 18):
        raise InputError(f"{name} must be a whole number")
    return int(text)
