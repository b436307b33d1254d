"""Webhooks, e-mail and chat. The journal is the queue: each recipient has a place in it."""

import asyncio
import threading
import time
from concurrent.futures import Future
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import structlog

from supervisor.alarms.kinds import Priority
from supervisor.feeds.delivery_queue import DeliveryQueue
from supervisor.feeds.messages import Message, message_for
from supervisor.feeds.recipients import Failure, Recipient, receiver_of, recipients
from supervisor.operations.operations import Operations
from supervisor.site.feeds import Receiver

# A message that is under way at a stop gets this long, or else it is sent again after the restart.
STOP_PATIENCE_S = 2.0
# For how long the console says that a message was given up.
SHOW_LOSS_S = 86_400.0

log = structlog.get_logger()


@dataclass
class Route:
    recipient: Recipient
    min_priority: Priority
    # The last event that has been looked at, and the ids sent before older ones that are still owed.
    read_to: int
    sent_ahead: set[int]
    queue: DeliveryQueue = field(default_factory=DeliveryQueue)
    task: "asyncio.Task[None] | None" = None
    sending: bool = False


class Notifier:
    """Delivery is at least once. No recipient waits for another, and no message for one that is refused."""

    def __init__(self, operations: Operations, site_file: Path) -> None:
        self._operations, self._site_file = operations, site_file
        self._routes: dict[str, Route] = {}
        self._losses: dict[str, tuple[float, str]] = {}
        self._closing = False

    def set_receivers(self, receivers: list[Receiver]) -> None:
        """A new recipient starts from now, or from where one that it replaces had got to."""
        operations = self._operations
        wanted = {
            r.key: (r, receiver) for receiver in receivers for r in recipients(receiver, self._site_file)
        }
        gone = {key: cursor for key, cursor in operations.delivered.items() if key not in wanted}
        for key in self._routes.keys() - wanted.keys():
            if task := self._routes.pop(key).task:
                task.cancel()
        for key, (recipient, receiver) in wanted.items():
            replaced = (cursor for old, cursor in gone.items() if receiver_of(old) == receiver.name)
            cursor = operations.delivered.get(key, min(replaced, default=operations.event_bus.last_event_id))
            priority = Priority(receiver.min_priority)
            new = Route(recipient, priority, cursor, set(operations.sent_ahead.get(key, ())))
            route = self._routes.setdefault(key, new)
            route.recipient, route.min_priority = recipient, priority
            route.task = route.task or asyncio.create_task(self._serve(route))
        self._save()

    def backlogs(self) -> dict[str, int]:
        """For each receiver, the events that are not yet dealt with."""
        behind, operations = {}, self._operations
        for key, cursor in sorted(operations.delivered.items(), key=lambda item: -item[1]):
            behind[receiver_of(key)] = operations.event_bus.last_event_id - cursor
        return behind

    def failing(self) -> dict[str, str]:
        """The receivers that owe a message which has failed, each with the cause."""
        failures = ((key, route.queue.failure) for key, route in self._routes.items())
        return {receiver_of(key): failure.cause for key, failure in failures if failure}

    def losses(self) -> dict[str, str]:
        """For each receiver, the last message that was given up lately, and why."""
        since = time.monotonic() - SHOW_LOSS_S
        return {name: what for name, (at, what) in self._losses.items() if at > since}

    async def close(self) -> None:
        self._closing = True
        tasks = [route.task for route in self._routes.values() if route.task]
        for route in self._routes.values():
            if route.task and not route.sending:
                route.task.cancel()
        if tasks:
            await asyncio.wait(tasks, timeout=STOP_PATIENCE_S)
        for task in tasks:
            task.cancel()

    async def _serve(self, route: Route) -> None:
        while not self._closing:
            await self._collect(route)
            due = route.queue.next(time.monotonic()) if route.queue.owed else None
            if isinstance(due, int):
                await self._send(route, due)
                continue
            with suppress(TimeoutError):
                async with asyncio.timeout(due):
                    await self._operations.event_bus.happened(route.read_to)

    async def _collect(self, route: Route) -> None:
        operations = self._operations
        while route.read_to < operations.event_bus.last_event_id:
            events, reached = await operations.event_bus.events_after(route.read_to)
            for event in events:
                message = message_for(event, operations.site)
                wanted = message and Priority(event["priority"]).rank <= route.min_priority.rank
                if message and wanted and event["event_id"] not in route.sent_ahead:
                    route.queue.add(event["event_id"], message)
            route.read_to = reached
            self._save()

    async def _send(self, route: Route, id: int) -> None:
        queue, name = route.queue, receiver_of(route.recipient.key)
        route.sending, before = True, queue.failure
        failure = await _in_own_thread(route.recipient, queue.owed[id].message)
        route.sending = False
        if failure and failure != queue.owed[id].failure and failure != before:
            log.warning("receiver_down", receiver=name, cause=failure.cause)
        if (lost := queue.outcome(id, failure, time.monotonic())) and failure:
            log.error("message_given_up", receiver=name, title=lost.message.title, cause=failure.cause)
            self._losses[name] = time.monotonic(), f"{lost.message.title}: {failure.cause}"
        if before and not queue.failure:
            log.info("receiver_up", receiver=name)
        if id not in queue.owed:
            route.sent_ahead.add(id)
            self._save()
            # So that a kill can repeat one message at most.
            await self._operations.flush()

    def _save(self) -> None:
        cursors, ahead = {}, {}
        for key, route in self._routes.items():
            cursor = cursors[key] = min(route.queue.owed, default=route.read_to + 1) - 1
            route.sent_ahead = {id for id in route.sent_ahead if id > cursor}
            ahead[key] = sorted(route.sent_ahead)
        self._operations.mark_delivered(cursors, ahead)


def _in_own_thread(recipient: Recipient, message: Message) -> "asyncio.Future[Failure | None]":
    """A receiver that hangs must neither use up a shared pool nor keep the process from exiting."""
    result: Future[Failure | None] = Future()
    result.set_running_or_notify_cancel()
    threading.Thread(
        target=lambda: result.set_result(recipient.send(message)), name="notify", daemon=True
    ).start()
    return asyncio.wrap_future(result)
