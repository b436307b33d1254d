"""What has been announced. Every feed reads from here at its own pace, so none can hold up another."""

import asyncio
from collections import Counter, deque
from collections.abc import Callable
from contextlib import suppress
from itertools import islice, takewhile
from pathlib import Path

import structlog

from supervisor.alarms import Alarm, Event
from supervisor.alarms.alarm import most_urgent_first
from supervisor.errors import InputError
from supervisor.journal.reading import stored_events, stored_events_backwards

# Enough to serve the feeds from memory for a long while if the journal fails.
RECENT_EVENTS = 5_000
PAGE_EVENTS = 200
# Readers that are further behind take turns, so that a crowd of them leaves room for the samples.
FEW_EVENTS = 10
TURN_S = 0.01

log = structlog.get_logger()


class EventBus:
    def __init__(self, state_dir: Path, alarms: dict[int, Alarm], last_event_id: int) -> None:
        self._state_dir = state_dir
        self.alarms = alarms
        self.last_event_id = last_event_id
        # Counts every announcement, those of plain samples too.
        self.revision = 0
        # By kind, since the start. Those that another alarm explains do not count.
        self.alarms_raised: Counter[str] = Counter()
        self._recent: deque[Event] = deque(maxlen=RECENT_EVENTS)
        self._catching_up = asyncio.Lock()
        self._searching = asyncio.Lock()
        self._changed = asyncio.Event()
        self._happened = asyncio.Event()

    def announce(self, events: list[Event], alarms: dict[int, Alarm]) -> None:
        self.alarms = alarms
        self.revision += 1
        self._changed.set()
        self._changed = asyncio.Event()
        if events:
            self._recent += events
            self.last_event_id = events[-1]["event_id"]
            self._happened.set()
            self._happened = asyncio.Event()
        self.alarms_raised.update(
            e["kind"] for e in events if e["event"] == "alarm_raised" and "cause" not in e
        )
        for event in events:
            calls = event["event"] == "alarm_raised" and event["state"] == "unacknowledged"
            # The log may be on the same full disk as the journal.
            with suppress(OSError, ValueError):
                (log.warning if calls else log.info)(**event)

    def standing(self) -> list[Alarm]:
        return most_urgent_first([alarm for alarm in self.alarms.values() if alarm.standing])

    async def changed(self, revision: int) -> None:
        if self.revision == revision:
            await self._changed.wait()

    async def happened(self, after: int) -> None:
        while self.last_event_id <= after:
            await self._happened.wait()

    async def events_after(self, after: int) -> tuple[list[Event], int]:
        """The next page of events, and the id to ask after for the page that follows."""
        if self.last_event_id - after <= FEW_EVENTS:
            return await self._page(after)
        async with self._catching_up:
            await asyncio.sleep(TURN_S)
            return await self._page(after)

    async def search(
        self, wanted: Callable[[Event], bool], *, after: int = 0, before: int | None = None
    ) -> list[Event]:
        """A page of those between the two ids, newest first."""
        recent, before = list(self._recent), min(before or self.last_event_id + 1, self.last_event_id + 1)
        stored_before = min(before, recent[0]["event_id"]) if recent else before

        def find() -> list[Event]:
            held = (event for event in reversed(recent) if after < event["event_id"] < before)
            found = list(islice(filter(wanted, held), PAGE_EVENTS))
            with suppress(InputError):
                stored = stored_events_backwards(self._state_dir, after, stored_before)
                found += islice(filter(wanted, stored), PAGE_EVENTS - len(found))
            return found

        async with self._searching:
            return await asyncio.to_thread(find)

    async def _page(self, after: int) -> tuple[list[Event], int]:
        newest, stored = self.last_event_id, []
        if after >= newest:
            return [], after
        if not self._recent or after + 1 < self._recent[0]["event_id"]:
            with suppress(InputError):
                stored = await asyncio.to_thread(
                    lambda: list(islice(stored_events(self._state_dir, after), PAGE_EVENTS))
                )
        page = [event for event in stored if event["event_id"] <= newest]
        if not page:
            unseen = list(takewhile(lambda event: event["event_id"] > after, reversed(self._recent)))
            page = unseen[::-1][:PAGE_EVENTS]
        return page, page[-1]["event_id"] if page else newest
