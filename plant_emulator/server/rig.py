"""The running plant: its clock, its latest commands, and who is told when it moves."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Collection
from typing import get_args

from plant_emulator.plant import Plant
from plant_emulator.scenario import ForgeryKind
from plant_emulator.server.clock import SampleClock

SHORTEST_SLEEP_S = 0.002

Log = Callable[..., object]


class Rig:
    """`log(event, **fields)` hears of every attack that starts or ends, scripted or live."""

    def __init__(self, plant: Plant, clock: SampleClock, log: Log) -> None:
        self.plant, self.clock, self._log = plant, clock, log
        self.publishers: list[Callable[[], Awaitable[None]]] = []
        self._commands: dict[str, float] = {}
        self._announced: dict[str, str] = {}
        # The levels that the pacer has had since it last began a sample.
        self._fetched: set[str] = set()

    async def run(self) -> None:
        """Keeps time until it is cancelled."""
        self._announce()
        while True:
            await asyncio.sleep(max(self.clock.seconds_left(time.monotonic()), SHORTEST_SLEEP_S))
            if self._advance(self.clock.tick(time.monotonic())):
                await self._publish()

    async def paced_read(self, sensors: Collection[str]) -> None:
        """One sample's levels may be fetched in several requests: a new sample begins when one repeats."""
        if self._fetched and self._fetched.isdisjoint(sensors):
            self._fetched.update(sensors)
            return
        self._fetched = set(sensors)
        self._advance(self.clock.paced_read(time.monotonic()))
        await self._publish()

    async def command(self, heads_m: dict[str, float]) -> None:
        # Samples that are already over must not feel these commands.
        moved = self._advance(self.clock.write(time.monotonic()))
        self._commands |= heads_m
        if moved:
            await self._publish()

    async def set_attack(self, name: str, kind: str) -> None:
        self.plant.set_attack(name, kind)
        self._announce()
        await self._publish()

    def _advance(self, samples: int) -> bool:
        for _ in range(samples):
            self.plant.advance(self._commands)
            self._commands = {}
            self._announce()
        return samples > 0

    def _announce(self) -> None:
        attacks, before = self.plant.attacks, self._announced
        for event, changed in (
            ("ended", before.items() - attacks.items()),
            ("started", attacks.items() - before.items()),
        ):
            for name, kind in sorted(changed):
                noun, key = ("forgery", "sensor") if kind in get_args(ForgeryKind) else ("attack", "gate")
                self._log(f"{noun}_{event}", **{key: name}, kind=kind, sample=self.plant.sample)
        self._announced = attacks

    async def _publish(self) -> None:
        for publish in self.publishers:
            await publish()
