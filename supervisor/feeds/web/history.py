"""The routes that look back: trends, the whole retention, and a search of the journal."""

import asyncio
import math
from collections.abc import Callable
from itertools import islice
from typing import Any

from aiohttp import web

from supervisor.alarms import Event
from supervisor.alarms.alarm import iso_time
from supervisor.alarms.kinds import RESPONSES
from supervisor.conditions import Kind
from supervisor.errors import InputError
from supervisor.feeds.web.stream import whole_number
from supervisor.feeds.web.views import rounded
from supervisor.journal.series import DUE, Quantity, Series, first_time, series_of, stored_series, thinned
from supervisor.operations.event_bus import PAGE_EVENTS
from supervisor.operations.operations import TREND_SAMPLES, Operations
from supervisor.orders.local_time import parse_time
from supervisor.orders.timed import outlets
from supervisor.site import Site

MAX_TREND_NAMES = 24
MOST_POINTS = 2000
# For each kind of name in a query: the answer's keys, and the column behind each.
COLUMNS = {
    "pool": {"levels_m": "readings", "setpoints_m": "setpoints_m"},
    "gate": {"heads_m": "heads_m", "flows_m3s": "flows_m3s", "probability": "probability"},
    "outlet": {"due_m3s": DUE, "delivered_m3s": "delivered_m3s"},
}
KEYS = {column: key for each in COLUMNS.values() for key, column in each.items()}
TOPICS: dict[str, Callable[[Event], bool]] = {
    "alarms": lambda event: event["event"].startswith("alarm_"),
    "orders": lambda event: event["event"].startswith("order_"),
    "remarks": lambda event: bool(event.get("comment")),
    "daemon": lambda event: event["event"].startswith("supervision_"),
}
SEARCHED = "event", "kind", "order", "gate", "pool", "endpoint", "operator", "comment", "message", "reference"


class HistoryApi:
    def __init__(self, operations: Operations) -> None:
        self._operations = operations
        # One at a time, so that a crowd of readers leaves room for the samples.
        self._reading = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/trend", self._trend),
            web.get("/api/history", self._history),
            web.get("/api/journal/search", self._search),
        ]

    def _quantities(self, request: web.Request) -> list[Quantity]:
        site, asked = self._operations.site, {noun: request.query.getall(noun, []) for noun in COLUMNS}
        if sum(map(len, asked.values())) > MAX_TREND_NAMES:
            raise InputError(f"a trend has at most {MAX_TREND_NAMES} gates and pools")
        known = {
            "gate": [gate.name for gate in site.gates],
            "pool": [sensor.name for sensor in site.sensors],
            "outlet": outlets(site) if asked["outlet"] else [],
        }
        for noun, names in known.items():
            if unknown := set(asked[noun]).difference(names):
                raise InputError(f"there is no {noun} {min(unknown)!r}")
        return [
            (column, name) for noun in COLUMNS for name in asked[noun] for column in COLUMNS[noun].values()
        ]

    async def _trend(self, request: web.Request) -> web.Response:
        length = min(whole_number(request.query.get("samples", "144"), "samples"), TREND_SAMPLES)
        quantities, samples = (
            self._quantities(request),
            list(islice(reversed(self._operations.recent), length)),
        )
        view = _view(series_of(reversed(samples), quantities), quantities)
        return web.json_response({"samples": [sample.number for sample in reversed(samples)], **view})

    async def _history(self, request: web.Request) -> web.Response:
        quantities, span, state_dir = (
            self._quantities(request),
            span_of(request, self._operations.site),
            self._operations.state_dir,
        )

        def read() -> dict[str, Any]:
            series, first = stored_series(state_dir, quantities, *span), first_time(state_dir)
            return _view(thinned(series, MOST_POINTS), quantities) | {
                "is_thinned": series.times.size > MOST_POINTS,
                "first_time": first and iso_time(first),
            }

        async with self._reading:
            return web.json_response(await asyncio.to_thread(read))

    async def _search(self, request: web.Request) -> web.Response:
        query, span = request.query, span_of(request, self._operations.site)
        start, end = (iso_time(time) if math.isfinite(time) else None for time in span)
        topic, place, words = query.get("topic"), query.get("place"), _plain(query.get("text", "")).split()
        if topic is not None and topic not in TOPICS:
            raise InputError(f"topic must be one of {', '.join(TOPICS)}")

        def wanted(event: Event) -> bool:
            return (
                (start is None or start <= event["time"])
                and (end is None or event["time"] <= end)
                and (topic is None or TOPICS[topic](event))
                and (
                    not place or place in (event.get("gate"), event.get("pool"), *event.get("candidates", ()))
                )
                and all(word in _text_of(event) for word in words)
            )

        before = whole_number(query.get("before", "0"), "before")
        events = await self._operations.event_bus.search(wanted, before=before)
        return web.json_response({"events": events, "may_be_more": len(events) == PAGE_EVENTS})


def span_of(request: web.Request, site: Site) -> tuple[float, float]:
    start, end = (
        parse_time(request.query[key], site.zone) if key in request.query else default
        for key, default in (("from", -math.inf), ("to", math.inf))
    )
    if end <= start:
        raise InputError("the span must end after it starts")
    return start, end


def _view(series: Series, quantities: list[Quantity]) -> dict[str, Any]:
    view: dict[str, Any] = {key: {} for key in KEYS.values()}
    for (column, name), values in zip(quantities, series.values.T.tolist(), strict=True):
        view[KEYS[column]][name] = list(map(rounded, values))
    gaps = [list(map(iso_time, gap)) for gap in series.gaps]
    return {"times": list(map(iso_time, series.times.tolist())), **view, "gaps": gaps}


def _text_of(event: Event) -> str:
    title = RESPONSES[Kind(event["kind"])].title if "kind" in event else ""
    return _plain(
        " ".join([title, *(event.get(key) or "" for key in SEARCHED), *event.get("candidates", ())])
    )


def _plain(text: str) -> str:
    return text.casefold().replace("_", " ")
