"""What outlives a restart, and the one way in which it changes: first the journal, then the event bus."""

import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from supervisor.alarms import AlarmBook, Event
from supervisor.alarms.alarm import Action
from supervisor.clock import elapsed_s
from supervisor.errors import InputError
from supervisor.journal.encoding import Sample
from supervisor.journal.recorder import Recorder
from supervisor.journal.store import Batch
from supervisor.operations.event_bus import EventBus
from supervisor.site import Site

CLOCK_STEP_S = 2.0
MAX_COMMENT = 500


class LiveState:
    """`found` is what the recorder loaded. The alarm book numbers every event, those of orders too."""

    def __init__(
        self, site: Site, state_dir: Path, recorder: Recorder, found: Batch, last_event_id: int
    ) -> None:
        self.recorder = recorder
        self.stored: dict[str, Any] = found.state
        self.book = AlarmBook(site, found.alarms.values(), last_event_id, self.stored.get("sample", 0))
        self.event_bus = EventBus(state_dir, found.alarms, last_event_id)
        self._clock_offset = time.time() - elapsed_s()

    def store(self, **values: Any) -> None:
        """They reach the disk with the next commit."""
        self.stored = self.stored | values

    def save(self) -> None:
        """A commit with no news for the feeds."""
        self.recorder.submit(Batch(self.stored, dict(self.book.alarms)))

    def commit(
        self, happened: Iterable[Event], sample: Sample | None = None, then: Callable[[], None] | None = None
    ) -> None:
        """Waits for nothing. `then` is called just before the events are announced."""
        events = list(happened)
        batch = Batch(self.stored, alarms := dict(self.book.alarms))
        batch.events += events
        if sample:
            batch.samples.append(sample)

        def announce() -> None:
            if then:
                then()
            self.event_bus.announce(events, alarms)

        self.recorder.submit(batch, announce)

    async def commit_and_wait(self, events: list[Event]) -> None:
        self.commit(events)
        await self.recorder.flush()

    def action(self, operator: str, comment: str, longest: int = MAX_COMMENT) -> Action:
        if len(comment) > longest:
            raise InputError(f"a comment has at most {longest} characters")
        # Half a surrogate pair is valid JSON, but no feed could send it.
        return Action(operator, self.now(), comment.encode(errors="replace").decode())

    def now(self) -> float:
        now = time.time()
        offset = now - elapsed_s()
        if abs(offset - self._clock_offset) > CLOCK_STEP_S:
            self.book.shift_clock(offset - self._clock_offset)
        self._clock_offset = offset
        return now
