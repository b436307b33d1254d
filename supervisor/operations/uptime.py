"""The daemon's starts and stops, for the journal. A kill leaves no stop, so the next start tells of it."""

from supervisor.alarms.alarm import iso_time
from supervisor.operations.live_state import LiveState


class Uptime:
    def __init__(self, state: LiveState) -> None:
        self._state = state

    def note_start(self, mode: str) -> None:
        state, fields = self._state, {"mode": mode}
        if state.stored.get("running"):
            fields["message"] = "The last run ended with no clean stop: a kill, a crash or a power cut."
        if (sampled_at := state.stored.get("sampled_at")) is not None:
            fields["last_sample_time"] = iso_time(sampled_at)
        state.store(running=True)
        state.commit([state.book.note("supervision_started", state.now(), **fields)])

    def note_stop(self, fault: BaseException | None) -> None:
        state = self._state
        fields = {"message": f"It failed: {str(fault) or type(fault).__name__}"} if fault else {}
        state.store(running=False)
        state.commit([state.book.note("supervision_stopped", state.now(), **fields)])
