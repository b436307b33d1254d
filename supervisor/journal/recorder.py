"""Commits off the event loop, and lets nobody be told of a thing before it is on disk."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from supervisor.conditions import Condition, Kind
from supervisor.journal.directory import StateDirectory
from supervisor.journal.schema import FILE
from supervisor.journal.store import Batch, Journal, Retention

# After this long an alarm matters more than its record, and is announced without it.
PATIENCE_S = 3.0
# A disk on the edge of full takes some writes and not others.
GOOD_WRITES_TO_CLEAR = 3


class Recorder:
    """What cannot be written is announced all the same, kept in memory, and tried again with the next."""

    def __init__(self, directory: StateDirectory, retention: Callable[[], Retention]) -> None:
        self._directory, self._retention = directory, retention
        self._journal = Journal(directory.path)
        self._thread = ThreadPoolExecutor(1, "journal")
        self._unwritten: Batch | None = None
        self._announcements: list[Callable[[], None]] = []
        self._task: asyncio.Task[None] | None = None
        self._stalled = False
        self._announced = asyncio.Event()
        self._announced.set()
        self._fault = ""
        self._good_writes = 0

    async def load(self) -> tuple[Batch, int]:
        """The stored state, and the last event id that was ever given out."""
        found, last_id = await asyncio.get_running_loop().run_in_executor(self._thread, self._journal.load)
        self._unwritten = found
        noted = self._directory.note.get("last_event_id")
        return found, max(last_id, *found.alarms, noted if isinstance(noted, int) else 0)

    def submit(self, batch: Batch, announce: Callable[[], None] = lambda: None) -> None:
        if self._unwritten:
            self._unwritten.absorb(batch)
        else:
            self._unwritten = batch
        if self._stalled:
            announce()
            return
        self._announcements.append(announce)
        self._announced.clear()
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._drain())

    async def flush(self) -> None:
        """Returns once everything submitted so far has been announced."""
        if not self._announced.is_set():
            reached = asyncio.Event()
            self._announcements.append(reached.set)
            await reached.wait()

    def faults(self) -> list[Condition]:
        message = (
            "The journal was damaged or lost, and a new one has been started. The old one is kept as {}."
        )
        conditions = [
            Condition(Kind.JOURNAL_FAULT, message.format(path.name), endpoint=path.name)
            for path in self._journal.damaged[-1:]
        ]
        if self._fault:
            message = (
                f"The journal cannot be written: {self._fault}. A restart now would lose recent records."
            )
            conditions.append(Condition(Kind.JOURNAL_FAULT, message, endpoint=FILE))
        return conditions

    async def close(self) -> None:
        await self.flush()
        closed = asyncio.get_running_loop().run_in_executor(self._thread, self._journal.close)
        await asyncio.wait([closed], timeout=PATIENCE_S)
        if self._task:
            self._task.cancel()
        self._thread.shutdown(wait=False)

    async def _drain(self) -> None:
        while self._announcements:
            batch, self._unwritten = self._unwritten, None
            announcements, self._announcements = self._announcements, []
            if batch:
                await self._write(batch, announcements)
            _call(announcements)
        self._announced.set()

    async def _write(self, batch: Batch, announcements: list[Callable[[], None]]) -> None:
        loop = asyncio.get_running_loop()
        writing = loop.run_in_executor(self._thread, self._write_in_thread, batch, self._retention())
        await asyncio.wait([writing], timeout=PATIENCE_S)
        if not writing.done():
            self._stalled, self._fault, self._good_writes = True, "the disk does not answer", 0
            _call(announcements)
            _call(self._announcements)
            self._announced.set()
        try:
            await writing
        except Exception as error:
            self._fault, self._good_writes = getattr(error, "strerror", None) or str(error) or repr(error), 0
            if self._unwritten:
                batch.absorb(self._unwritten)
            self._unwritten = batch
        else:
            self._good_writes += 1
            if self._good_writes >= GOOD_WRITES_TO_CLEAR:
                self._fault = ""
        if self._stalled:
            self._stalled = False
            # One more round, for what has piled up meanwhile.
            self._announcements.append(lambda: None)

    def _write_in_thread(self, batch: Batch, retention: Retention) -> None:
        if batch.events and batch.events[-1]["event_id"] != self._directory.note.get("last_event_id"):
            self._directory.leave_note(last_event_id=batch.events[-1]["event_id"])
        self._journal.write(batch, retention)


def _call(announcements: list[Callable[[], None]]) -> None:
    while announcements:
        announcements.pop(0)()
