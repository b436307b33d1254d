"""What operators write down: notes for the next shift, and comments on alarms."""

from typing import Any

from supervisor.alarms import Alarm, Event
from supervisor.alarms.alarm import describe_key
from supervisor.errors import InputError
from supervisor.operations.live_state import MAX_COMMENT, LiveState

MOST_NOTES = 100
MAX_NOTE = 2000


class UnknownNoteError(InputError):
    pass


class Remarks:
    def __init__(self, state: LiveState) -> None:
        self._state = state

    @property
    def notes(self) -> list[dict[str, Any]]:
        """Oldest first. A note stands until someone removes it; its id is that of its event."""
        return list(self._state.stored.get("notes", ()))

    async def add_note(self, operator: str, text: str) -> None:
        if len(self.notes) >= MOST_NOTES:
            raise InputError(f"there are {MOST_NOTES} notes already; remove one that no longer holds")
        event = self._event("note_added", operator, text, MAX_NOTE)
        note = {"id": event["event_id"]} | {key: event[key] for key in ("operator", "time", "comment")}
        self._state.store(notes=[*self.notes, note])
        await self._state.commit_and_wait([event])

    async def remove_note(self, id: int, operator: str) -> None:
        if not (note := next((each for each in self.notes if each["id"] == id), None)):
            raise UnknownNoteError(f"there is no note {id}")
        self._state.store(notes=[each for each in self.notes if each is not note])
        event = self._event("note_removed", operator, note["comment"], MAX_NOTE, note_id=id)
        await self._state.commit_and_wait([event])

    async def comment(self, alarm: Alarm, operator: str, text: str) -> None:
        """The alarm may be long closed. The event has no `state`, so that it calls nobody."""
        about = {"id": alarm.id, **describe_key(alarm.condition.key)}
        await self._state.commit_and_wait(
            [self._event("alarm_commented", operator, text, MAX_COMMENT, **about)]
        )

    async def comments(self, id: int) -> list[Event]:
        """Oldest first, with those that came with an acknowledgement or a shelving."""
        found = await self._state.event_bus.search(
            lambda event: event.get("id") == id and bool(event.get("comment")), after=id
        )
        return [
            {key: event[key] for key in ("event", "operator", "time", "comment")} for event in found[::-1]
        ]

    def _event(self, name: str, operator: str, text: str, longest: int, **fields: Any) -> Event:
        action = self._state.action(operator, text, longest)
        if not text.strip():
            raise InputError("the comment is empty")
        return self._state.book.note(name, action.time, **fields, operator=operator, comment=action.comment)
