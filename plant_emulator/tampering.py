"""What an attacker, or a faulty drive, makes of one gate's commands. All values are positions."""

from collections import deque

from plant_emulator.scenario import Attack

# What outlasts about so many samples is a slow command, and no step of the probe.
SLOW_SAMPLES = 12


class Tampering:
    def __init__(self, attack: Attack, start: float, lowest: float, usual: float, highest: float) -> None:
        self.attack, self._lowest, self._usual, self._highest = attack, lowest, usual, highest
        self._start = self._last = self._slow = start
        self._delayed = deque([start] * attack.late_samples)

    def passed(self, wanted: float) -> float:
        """Once a sample: what the drive gets in place of this."""
        self._delayed.append(wanted)
        self._slow += (wanted - self._slow) / SLOW_SAMPLES
        self._last = {
            "frozen": self._start,
            "weak": self._start + self.attack.share * (wanted - self._start),
            "late": self._delayed.popleft(),
            "capped": min(wanted, self._usual),
            "floored": max(wanted, self._usual),
            "closes_only": min(wanted, self._last),
            "opens_only": max(wanted, self._last),
            "slammed_shut": self._lowest,
            "slammed_open": self._highest,
            "probe_only": min(max(self._start + wanted - self._slow, self._lowest), self._highest),
        }[self.attack.kind]
        return self._last
