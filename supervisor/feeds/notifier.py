"""Webhooks, e-mail and chat through Apprise. The journal is the queue: each receiver has a place in it."""

import asyncio
import logging
import threading
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import structlog

from supervisor.alarms import Event, State
from supervisor.alarms.alarm import place_of
from supervisor.alarms.kinds import RESPONSES, Priority
from supervisor.conditions import Kind
from supervisor.errors import InputError
from supervisor.operations.operations import Operations
from supervisor.security.secrets import read_secret, resolve_file
from supervisor.site.feeds import Receiver

FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 30.0
# A message that is under way at a stop gets this long, or else it is sent again after the restart.
STOP_PATIENCE_S = 2.0

log = structlog.get_logger()


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    notify_type: str


@dataclass
class Route:
    send: Callable[[Message], bool]
    min_priority: Priority
    task: "asyncio.Task[None] | None" = None
    sending: "asyncio.Future[bool] | None" = None
    failing: bool = False


class Notifier:
    """Delivery is in order and at least once. One receiver never waits for another."""

    def __init__(self, operations: Operations, site_file: Path) -> None:
        self._operations, self._site_file = operations, site_file
        self.routes: dict[str, Route] = {}

    def set_receivers(self, receivers: list[Receiver]) -> None:
        """A new receiver starts from now; one that is known by name goes on where it was."""
        senders = {receiver.name: _sender(receiver, self._site_file) for receiver in receivers}
        for name in self.routes.keys() - senders.keys():
            if task := self.routes.pop(name).task:
                task.cancel()
        now = self._operations.event_bus.last_event_id
        self._operations.mark_delivered({name: self._operations.delivered.get(name, now) for name in senders})
        for receiver in receivers:
            send, priority = senders[receiver.name], Priority(receiver.min_priority)
            route = self.routes.setdefault(receiver.name, Route(send, priority))
            route.send, route.min_priority = send, priority
            route.task = route.task or asyncio.create_task(self._serve(receiver.name, route))

    def failing(self) -> list[str]:
        return [name for name, route in self.routes.items() if route.failing]

    async def close(self) -> None:
        routes, self.routes = list(self.routes.values()), {}
        tasks = [route.task for route in routes if route.task]
        for route in routes:
            if route.task and not route.sending:
                route.task.cancel()
        if tasks:
            await asyncio.wait(tasks, timeout=STOP_PATIENCE_S)
        for task in tasks:
            task.cancel()

    async def _serve(self, name: str, route: Route) -> None:
        operations = self._operations
        while True:
            await operations.event_bus.happened(operations.delivered[name])
            events, reached = await operations.event_bus.events_after(operations.delivered[name])
            for event in events:
                message = message_for(event, operations.site.name)
                if message and Priority(event["priority"]).rank <= route.min_priority.rank:
                    await self._deliver(name, route, message)
                    operations.mark_delivered({**operations.delivered, name: event["event_id"]})
                    if name not in self.routes:
                        return
                    # So that a kill can repeat one message at most.
                    await operations.flush()
            operations.mark_delivered({**operations.delivered, name: reached})

    async def _deliver(self, name: str, route: Route, message: Message) -> None:
        wait_s = FIRST_RETRY_S
        while True:
            route.sending = _in_own_thread(route.send, message)
            sent = await route.sending
            route.sending = None
            if sent == route.failing:
                route.failing = not sent
                (log.info if sent else log.warning)("receiver_up" if sent else "receiver_down", receiver=name)
            if sent:
                return
            await asyncio.sleep(wait_s)
            wait_s = min(2 * wait_s, LONGEST_RETRY_S)


def message_for(event: Event, site_name: str) -> Message | None:
    """People are told when an alarm calls for attention and when it clears, unless shelved or explained."""
    cleared = event["event"] == "alarm_cleared"
    if cleared and (event["state"] == State.SHELVED or "cause" in event):
        return None
    narrowed = event["event"] == "alarm_updated" and event["state"] == State.ACKNOWLEDGED
    if not (cleared or narrowed or event.get("state") == State.UNACKNOWLEDGED):
        return None
    response = RESPONSES[Kind(event["kind"])]
    title = " ".join(filter(None, [response.title, place_of(event)]))
    lines = [f"No longer so: {event['message']}" if cleared else event["message"]]
    if not cleared:
        if "onset_time" in event:
            lines.append(f"Estimated onset: {event['onset_time']} (sample {event['onset_sample']}).")
        if "confidence" in event:
            lines.append(f"Confidence: {min(event['confidence'], 0.999):.1%}.")
        lines.append(f"Check: {response.check}")
    lines.append(
        f"{event['event']} {event['kind']}, alarm {event['id']}, event {event['event_id']}, "
        f"sample {event['sample']}, {event['time']}"
    )
    heading = "cleared" if cleared else event["priority"].upper()
    notify_type = "success" if cleared else "failure" if event["priority"] == Priority.HIGH else "warning"
    return Message(f"[{site_name}] {heading}: {title}", "\n".join(lines), notify_type)


def _sender(receiver: Receiver, site_file: Path) -> Callable[[Message], bool]:
    import apprise

    # Its messages can quote the URL, which holds a password or a token.
    logging.getLogger("apprise").disabled = True
    url = receiver.url or read_secret(resolve_file(receiver.url_file or "", site_file))
    service: Any = apprise.Apprise(asset=apprise.AppriseAsset(app_id="Weirwatch", async_mode=False))
    # The first URL loads every plugin, and some of those use deprecated modules.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        accepted = service.add([url])
    if not accepted:
        raise InputError(
            f"feeds.notify[{receiver.name}]: Apprise does not accept this URL; "
            "a webhook is like 'jsons://HOST/PATH', and e-mail like 'mailtos://USER:PASSWORD@HOST?to=ADDRESS'"
        )
    return lambda message: bool(
        service.notify(message.body, message.title, message.notify_type, body_format="text")
    )


def _in_own_thread(send: Callable[[Message], bool], message: Message) -> "asyncio.Future[bool]":
    """A receiver that hangs must neither use up a shared pool nor keep the process from exiting."""
    result: Future[bool] = Future()
    result.set_running_or_notify_cancel()

    def run() -> None:
        try:
            result.set_result(send(message))
        except Exception:
            result.set_result(False)

    threading.Thread(target=run, name="notifier", daemon=True).start()
    return asyncio.wrap_future(result)
