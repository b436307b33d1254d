"""What a webhook, a mailbox or a chat room is told of an event."""

from dataclasses import dataclass
from datetime import datetime

from supervisor.alarms import Event, State
from supervisor.alarms.alarm import place_of
from supervisor.alarms.kinds import RESPONSES, Priority
from supervisor.conditions import Kind
from supervisor.site import Site


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    notify_type: str


def message_for(event: Event, site: Site) -> Message | None:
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
    lines.append(f"Time: {_clock(event['time'], site)}.")
    if not cleared:
        if "onset_time" in event:
            lines.append(f"Estimated onset: {_clock(event['onset_time'], site)}.")
        if "confidence" in event:
            lines.append(f"Confidence: {min(event['confidence'], 0.999):.1%}.")
        lines.append(f"Check: {response.check}")
    # For programs, which tell a repeated message by it.
    lines.append(
        f"{event['event']} {event['kind']}, alarm {event['id']}, event {event['event_id']}, "
        f"sample {event['sample']}, {event['time']}"
    )
    heading = "cleared" if cleared else event["priority"].upper()
    notify_type = "success" if cleared else "failure" if event["priority"] == Priority.HIGH else "warning"
    return Message(f"[{site.name}] {heading}: {title}", "\n".join(lines), notify_type)


def _clock(time: str, site: Site) -> str:
    return f"{datetime.fromisoformat(time).astimezone(site.zone):%a %d %b %H:%M %Z}"
