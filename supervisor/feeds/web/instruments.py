"""The routes that say what became of each instrument's reading, now or at any sample in the journal."""

import asyncio
from dataclasses import asdict
from typing import Any

from aiohttp import web

from supervisor.alarms.alarm import iso_time
from supervisor.errors import InputError
from supervisor.feeds.web.history import span_of
from supervisor.instruments import Use
from supervisor.journal.instrument_records import reason_of, records_of
from supervisor.journal.instrument_search import Found, Spell, sample_at, stored_spells
from supervisor.operations.operations import Operations
from supervisor.orders.local_time import parse_time

MOST_SPELLS = 200
# Nothing is wrong with these readings, and there are so many that they would bury the rest.
ROUTINE = Use.SPARE, Use.STARTING


class InstrumentsApi:
    def __init__(self, operations: Operations) -> None:
        self._operations = operations
        # One at a time, so that a crowd of readers leaves room for the samples.
        self._reading = asyncio.Lock()

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/api/instruments", self._records),
            web.get("/api/instruments/ignored", self._ignored),
        ]

    async def _records(self, request: web.Request) -> web.Response:
        operations = self._operations
        if "at" in request.query:
            at = parse_time(request.query["at"], operations.site.zone)
            async with self._reading:
                return web.json_response(_view(await asyncio.to_thread(sample_at, operations.state_dir, at)))
        # From memory, so that the present is shown even while the disk fails.
        recent = operations.recent
        before = recent[-2].time if len(recent) > 1 else None
        return web.json_response(_view(Found(recent[-1], before, None) if recent else None))

    async def _ignored(self, request: web.Request) -> web.Response:
        site, span = self._operations.site, span_of(request, self._operations.site)
        names, uses = (set(request.query.getall(key, [])) for key in ("instrument", "use"))
        if unknown := names.difference(each.name for each in site.instruments):
            raise InputError(f"there is no instrument {min(unknown)!r}")
        if uses.difference(reasons := [use for use in Use if use is not Use.USED]):
            raise InputError(f"use must be one of {', '.join(reasons)}")

        def wanted(name: str, use: str) -> bool:
            return (not names or name in names) and (use in uses if uses else use not in ROUTINE)

        async with self._reading:
            spells = await asyncio.to_thread(
                stored_spells, self._operations.state_dir, *span, wanted, MOST_SPELLS + 1
            )
        return web.json_response(
            {"spells": list(map(_spell_view, spells[:MOST_SPELLS])), "may_be_more": len(spells) > MOST_SPELLS}
        )


def _view(found: Found | None) -> dict[str, Any]:
    if found is None:
        return dict.fromkeys(("sample", "time", "previous_time", "next_time")) | {"instruments": {}}
    return {
        "sample": found.sample.number,
        "time": iso_time(found.sample.time),
        "previous_time": found.previous_time and iso_time(found.previous_time),
        "next_time": found.next_time and iso_time(found.next_time),
        "instruments": {name: asdict(record) for name, record in records_of(found.sample).items()},
    }


def _spell_view(spell: Spell) -> dict[str, Any]:
    times = {"first_time": iso_time(spell.first_time), "last_time": iso_time(spell.last_time)}
    return asdict(spell) | times | {"reason": reason_of(spell.use)}
