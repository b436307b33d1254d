"""Which message a recipient gets next: in order, unless one stands in the way. No I/O and no clock."""

from dataclasses import dataclass

from supervisor.feeds.messages import Message
from supervisor.feeds.recipients import Failure

FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 30.0
# A message that fails with no refusal most likely has a dead receiver. Later ones wait this long to try.
OVERTAKE_AFTER_S = 5.0
# A message that later ones have passed is given up after so many more tries.
LAST_TRIES = 3


@dataclass
class Owed:
    message: Message
    failure: Failure | None = None
    tried_at: float = -1.0
    # Set once a later message has got through just after this one failed.
    tries_left: int | None = None


class DeliveryQueue:
    """Ask for the `next` event id, send its message, and report the `outcome`. Times are seconds."""

    def __init__(self) -> None:
        self.owed: dict[int, Owed] = {}
        self._wait_s, self._retry_at = FIRST_RETRY_S, 0.0
        self._failing_since: float | None = None
        # The first in line, if it has only just failed, so that another may try to pass it.
        self._blocker: int | None = None
        self._overtaken_at = -LONGEST_RETRY_S

    @property
    def failure(self) -> Failure | None:
        return next((each.failure for each in self.owed.values() if each.failure), None)

    def add(self, id: int, message: Message) -> None:
        self.owed[id] = Owed(message)
        self._retry_at = 0.0

    def next(self, now: float) -> int | float:
        """An event id; or else, as a float, the seconds to wait."""
        line = [id for id, each in self.owed.items() if each.tries_left is None]
        if self._blocker is not None and (other := self._overtaker(line, now)) is not None:
            return other
        self._blocker = None
        if now < self._retry_at:
            return self._retry_at - now
        return line[0] if line else min(self.owed, key=lambda id: self.owed[id].tried_at)

    def _overtaker(self, line: list[int], now: float) -> int | None:
        if len(line) < 2 or self._failing_since is None:
            return None
        failure, other = self.owed[line[0]].failure, min(line[1:], key=lambda id: self.owed[id].tried_at)
        if failure and failure.refused:
            return other
        due = self.owed[other].failure is None or now - self._overtaken_at >= LONGEST_RETRY_S
        return other if due and now - self._failing_since >= OVERTAKE_AFTER_S else None

    def outcome(self, id: int, failure: Failure | None, now: float) -> Owed | None:
        """Returns the message, if it is now given up."""
        own, blocker, self._blocker = self.owed[id], self._blocker, None
        if failure is None:
            del self.owed[id]
            if blocker is not None:
                self.owed[blocker].tries_left = LAST_TRIES
            self._wait_s, self._retry_at, self._failing_since = FIRST_RETRY_S, 0.0, None
            return None
        own.failure, own.tried_at = failure, now
        if own.tries_left is not None:
            own.tries_left -= 1
            if not own.tries_left:
                return self.owed.pop(id)
        elif blocker is None:
            self._blocker = id
            self._failing_since = now if self._failing_since is None else self._failing_since
        else:
            self._overtaken_at = now
        self._back_off(now, overtaking=blocker is not None)
        return None

    def _back_off(self, now: float, *, overtaking: bool) -> None:
        if not overtaking:
            self._retry_at = now + self._wait_s
            self._wait_s = min(2 * self._wait_s, LONGEST_RETRY_S)
        # A message that has had no try of its own does not wait out another's retries.
        if any(each.failure is None for each in self.owed.values()):
            since = (
                now if overtaking or self._failing_since is None else self._failing_since + OVERTAKE_AFTER_S
            )
            self._retry_at = min(self._retry_at, since)
