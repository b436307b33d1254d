"""The daemon's log: JSON lines, or readable lines on a terminal. A reader that stalls never stalls us."""

import logging
import os
import queue
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

import structlog
from structlog.typing import EventDict, Processor

from supervisor.errors import printable

MOST_WAITING_LINES = 10_000
FLUSH_S = 2.0


class LineWriter:
    """A structlog logger that writes from a thread. With its queue full, it drops lines and counts them."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._lines: queue.SimpleQueue[str | None] = queue.SimpleQueue()
        self._dropped = 0
        self._thread = threading.Thread(target=self._drain, name="log", daemon=True)
        self._thread.start()

    def admit(self, _logger: object, _level: str, event: EventDict) -> EventDict:
        if self._lines.qsize() >= MOST_WAITING_LINES:
            self._dropped += 1
            raise structlog.DropEvent
        if self._dropped:
            event["lines_dropped_before"], self._dropped = self._dropped, 0
        return event

    def info(self, line: str) -> None:
        self._lines.put(line)

    debug = warning = error = critical = exception = info

    def _drain(self) -> None:
        while (line := self._lines.get()) is not None:
            data = (line + "\n").encode(errors="backslashreplace")
            with suppress(OSError):
                while data:
                    data = data[os.write(self._descriptor, data) :]

    def close(self) -> None:
        self._lines.put(None)
        self._thread.join(FLUSH_S)


def _heading(_logger: object, level: str, event: EventDict) -> EventDict:
    """Puts these keys first. An alarm event keeps the time that it carries."""
    now = datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")
    return {"event": event["event"], "time": now, "level": level, **event}


def _readable(_logger: object, _level: str, event: EventDict) -> str:
    start = f"{str(event.pop('time'))[:19]}Z {event.pop('level'):7} {event.pop('event'):16}"
    trace = event.pop("exception", None)
    line = " ".join([start, *(f"{key}={value}" for key, value in event.items())])
    line = printable(line)
    return f"{line}\n{trace}" if trace else line


@contextmanager
def logging_to_stdout() -> Iterator[None]:
    writer = LineWriter(sys.stdout.fileno())
    render: Processor = _readable if sys.stdout.isatty() else structlog.processors.JSONRenderer()
    structlog.configure(
        processors=[writer.admit, _heading, structlog.processors.format_exc_info, render],
        wrapper_class=structlog.make_filtering_bound_logger(logging.INFO),
        logger_factory=lambda *_: writer,
    )
    try:
        yield
    finally:
        structlog.reset_defaults()
        writer.close()
