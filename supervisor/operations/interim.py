"""What has happened since the last sample: newer levels, and moves by hand. It is shown, and not recorded."""

from collections.abc import Mapping
from typing import NamedTuple

from supervisor.journal.encoding import Values
from supervisor.operations.live_state import LiveState


class Poll(NamedTuple):
    time: float
    levels_m: Values


class Interim:
    def __init__(self, state: LiveState) -> None:
        self._state = state
        self.clear()

    def clear(self) -> None:
        self.poll: Poll | None = None
        # By gate: its last command, and when it was first moved.
        self.moved_m: dict[str, float] = {}
        self.moved_at: dict[str, float] = {}

    def show_levels(self, levels_m: Values) -> None:
        self.poll = Poll(self._state.now(), levels_m)

    def show_moves(self, heads_m: Mapping[str, float]) -> None:
        """In their turn, since the sample before them may still be on its way to the disk."""

        def show() -> None:
            self.moved_m |= heads_m
            self.moved_at = dict.fromkeys(heads_m, self._state.now()) | self.moved_at

        self._state.commit([], then=show)
