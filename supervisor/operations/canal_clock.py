"""The time of day at each sample. On a sped-up rig it runs with the samples, and not with the wall."""

from supervisor.operations.live_state import LiveState

# In periods: how far a sample may be from the clock's time for it, before the clock is set again.
TOLERANCE = 0.1


class CanalClock:
    def __init__(self, state: LiveState, sample_time_s: float, speed: float) -> None:
        self._state, self._speed = state, speed
        # The time of sample 0, had the period always been the same.
        stored = state.stored.get("canal_clock") or (
            state.now() - self.next_sample * sample_time_s,
            sample_time_s,
        )
        self.origin_s, self._period_s = map(float, stored)
        self.set_period(sample_time_s)
        self.set(self.next_sample)

    @property
    def next_sample(self) -> int:
        return int((self._state.stored.get("snapshot") or {}).get("next_sample", 0))

    def now_s(self) -> float:
        return self._state.now() if self._speed == 1 else self.time_of(self.next_sample)

    def time_of(self, sample: float) -> float:
        return self.origin_s + sample * self._period_s

    def sample_at(self, time_s: float) -> float:
        return round((time_s - self.origin_s) / self._period_s, 6)

    def set_period(self, sample_time_s: float) -> None:
        self.origin_s += self.next_sample * (self._period_s - sample_time_s)
        self._period_s = sample_time_s
        self._state.store(canal_clock=(self.origin_s, self._period_s))

    def set(self, sample: int) -> None:
        """This sample is being taken now."""
        ahead_s = self._state.now() - self.time_of(sample)
        if self._speed == 1 and abs(ahead_s) > TOLERANCE * self._period_s:
            self.origin_s += ahead_s
            self._state.store(canal_clock=(self.origin_s, self._period_s))
