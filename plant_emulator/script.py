"""Which attacks are under way. Scripted and live ones share one table: whichever came last holds."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from plant_emulator.scenario import Span

Event = TypeVar("Event", bound=Span)


class Script(Generic[Event]):
    def __init__(self, events: Sequence[Event], targets: Callable[[Event], Sequence[str]]) -> None:
        self._events, self._targets = events, targets
        self._changes = {at for event in events for at in (event.start, event.end)}
        self._scripted: dict[str, Event] = {}
        # By the name of its gate or sensor.
        self.active: dict[str, Event] = {}

    def follow(self, sample: int) -> None:
        if sample not in self._changes:
            return
        covering = sorted((e for e in self._events if e.covers(sample)), key=lambda event: event.start)
        scripted = {name: event for event in covering for name in self._targets(event)}
        for name in self._scripted.keys() - scripted.keys():
            self.active.pop(name, None)
        for name, event in scripted.items():
            if event.start == sample or (
                name in self.active and self.active[name] is self._scripted.get(name)
            ):
                self.active[name] = event
        self._scripted = scripted

    def set(self, name: str, event: Event | None) -> None:
        if event is None:
            self.active.pop(name, None)
        else:
            self.active[name] = event
