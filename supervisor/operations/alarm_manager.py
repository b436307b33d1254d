"""The live alarms: the core's, the daemon's and the journal's conditions, and operators' actions on them."""

from collections.abc import Iterable

from supervisor.alarms import Event
from supervisor.alarms.alarm import Key
from supervisor.alarms.kinds import DAEMON_KINDS, RESPONSES
from supervisor.conditions import Condition, Kind
from supervisor.operations.live_state import LiveState

# The daemon needs a few samples to find its own conditions again after a restart.
RESTART_GRACE_SAMPLES = 3


class AlarmManager:
    def __init__(self, state: LiveState) -> None:
        self._state, self._book = state, state.book
        self._reported: dict[Key, Condition] = {}
        self._faults: list[Condition] = []
        alarms = state.book.alarms.values()
        active = [alarm.condition for alarm in alarms if alarm.active]
        # Until the core's first sample, all that was wrong still is: what had no alarm of its own too.
        held = {key for alarm in alarms for key in alarm.consequences} - {c.key for c in active}
        active += [Condition(kind, f"{RESPONSES[kind].title}.", gate, pool) for kind, gate, pool, _ in held]
        self._core_conditions = tuple(c for c in active if c.kind not in DAEMON_KINDS)
        self._inherited = {c.key: c for c in active if c.kind in DAEMON_KINDS - {Kind.JOURNAL_FAULT}}
        self._grace = RESTART_GRACE_SAMPLES

    def update(
        self, sample: int, core: tuple[Condition, ...], reported: Iterable[Condition], now: float
    ) -> tuple[list[Event], list[Condition]]:
        """One sample. Returns its events, for the caller to commit, and the conditions beside the core's."""
        if self._grace == 0:
            self._inherited = {}
        self._grace -= 1
        self._core_conditions = core
        own = self._own_conditions(reported)
        return self._book.update((*core, *own), sample, now), own

    def report(self, reported: Iterable[Condition]) -> None:
        """The daemon's own conditions between samples, such as a link that has never come up."""
        conditions = (*self._core_conditions, *self._own_conditions(reported))
        if events := self._book.update(conditions, self._book.sample, self._state.now()):
            self._state.commit(events)

    def active(self) -> list[Condition]:
        return [alarm.condition for alarm in self._book.alarms.values() if alarm.active]

    def announce(self, conditions: list[Condition]) -> None:
        """Of something that is over. They clear after a few samples, and stay listed until acknowledged."""
        self._inherited |= {condition.key: condition for condition in conditions}
        self._grace = RESTART_GRACE_SAMPLES
        self.report(self._reported.values())

    def tick(self) -> None:
        """Shelvings run out, and the journal fails, between samples too."""
        if self._state.recorder.faults() != self._faults:
            self.report(self._reported.values())
        if events := self._book.expire(self._state.now()):
            self._state.commit(events)

    async def acknowledge(self, id: int, operator: str, comment: str) -> None:
        state = self._state
        await state.commit_and_wait(self._book.acknowledge(id, state.action(operator, comment)))

    async def shelve(self, id: int, duration_s: float, operator: str, comment: str) -> None:
        state = self._state
        await state.commit_and_wait(self._book.shelve(id, duration_s, state.action(operator, comment)))

    async def unshelve(self, id: int, operator: str, comment: str) -> None:
        state = self._state
        await state.commit_and_wait(self._book.unshelve(id, state.action(operator, comment)))

    def _own_conditions(self, reported: Iterable[Condition]) -> list[Condition]:
        self._reported = {condition.key: condition for condition in reported}
        self._inherited = {key: c for key, c in self._inherited.items() if key not in self._reported}
        self._faults = self._state.recorder.faults()
        core = {condition.key for condition in self._core_conditions}
        own = *self._reported.values(), *self._inherited.values(), *self._faults
        return [condition for condition in own if condition.key not in core]
