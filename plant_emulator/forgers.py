"""Attackers who write a sensor's readings. Each gives one level for every level sensor, at each sample."""

from collections import deque
from collections.abc import Callable, Iterator
from itertools import cycle

import numpy as np

from plant_emulator.chance import Stream, gaussian, generator
from plant_emulator.linear import Channel
from plant_emulator.scenario import MOST_KEPT_SAMPLES, Forgery, Scenario
from plant_emulator.script import Script
from supervisor.arrays import Floats
from supervisor.site import Site
from supervisor.site.gate_law import GateLaws

# A forger starts from the last true reading, and keeps this share of its distance from the usual level.
EASING = 0.85
# The usual level, and the usual commands, are their means over so many samples.
USUAL_SAMPLES = 24


class Forgers:
    def __init__(self, site: Site, scenario: Scenario, seed: int) -> None:
        self._site, self._scenario, self._seed, self._laws = site, scenario, seed, GateLaws(site)
        pools = [pool.name for pool in site.pools]
        doubled = [place for place, pool in enumerate(site.pools) if pool.second]
        self.names = pools + [each.name for each in site.second_sensors]
        self._pool = np.array([*range(len(pools)), *doubled], dtype=np.intp)
        self.script = Script(scenario.forgeries, lambda forgery: forgery.sensors or pools)
        self._past: deque[Floats] = deque(maxlen=MOST_KEPT_SAMPLES)
        self._positions: deque[Floats] = deque([self._laws.nominal], maxlen=USUAL_SAMPLES)
        # By the identity of the forgery, which is kept alive beside it.
        self._running: dict[int, tuple[Forgery, Iterator[Floats]]] = {}

    def forged(self, sample: int, readings: dict[str, float | None], commands: Floats) -> dict[str, float]:
        """Once a sample: the readings to replace. `commands` are those that were last sent."""
        self.script.follow(sample)
        self._positions.append(self._laws.turn(commands).copy())
        true = np.array([readings[name] for name in self.names], dtype=float)
        if not self._past:
            self._past.append(np.array([self._site.pools[pool].setpoint_m for pool in self._pool]))
        forgeries = {id(forgery): forgery for forgery in self.script.active.values()}
        self._running = {key: self._running.get(key) or self._start(each) for key, each in forgeries.items()}
        levels = {key: next(forger) for key, (_, forger) in self._running.items()}
        self._past.append(np.where(np.isnan(true), self._past[-1], true))
        return {
            name: float(levels[id(forgery)][self.names.index(name)])
            for name, forgery in self.script.active.items()
        }

    def _start(self, forgery: Forgery) -> tuple[Forgery, Iterator[Floats]]:
        past = list(self._past)
        if forgery.kind == "replay":
            return forgery, cycle(past[-forgery.loop_samples :])
        seed = int(generator(self._seed, Stream.FORGER).integers(2**31)) + len(past)
        spread = np.array([pool.sensor_std_m for pool in self._site.pools])[self._pool]
        noise = gaussian(seed, Stream.SENSOR, self._scenario.noise_scale * spread)
        motions: dict[str, Callable[[], Iterator[Floats]]] = {
            "calm": lambda: cycle([np.zeros(len(self._site.pools))]),
            "twin": lambda: self._twin(seed, noise),
            "model": lambda: self._model(seed),
        }
        usual = past[-1] if forgery.kind == "model" else np.mean(past[-USUAL_SAMPLES:], axis=0)
        return forgery, (
            usual + (past[-1] - usual) * EASING**age + motion[self._pool] + next(noise)
            for age, motion in enumerate(motions[forgery.kind](), 1)
        )

    def _twin(self, seed: int, noise: Iterator[Floats]) -> Iterator[Floats]:
        """The site's own model under Weirwatch's own controller, with a guess at the secret."""
        # Only this attacker has the controller's mathematics. The plant must not share its errors.
        from supervisor.core.controller import Controller

        site, nothing = self._site, np.zeros(len(self._site.pools))
        channel, controller = Channel(site, Scenario(), seed), Controller(site, secret=b"guess %d" % seed)
        setpoints = np.array([pool.setpoint_m for pool in site.pools])
        while True:
            seen = channel.levels_m + next(noise)[: setpoints.size]
            decision = controller.step(dict(zip(self.names, seen.tolist(), strict=False)))
            channel.step(self._laws.turn(np.array(list(decision.commands.values()))), set(), nothing)
            if decision.sample >= USUAL_SAMPLES:
                yield channel.levels_m - setpoints

    def _model(self, seed: int) -> Iterator[Floats]:
        """What the commands that it reads would do to a plant with the true gains, over the usual ones."""
        scenario, nothing = self._scenario, np.zeros(len(self._site.pools))
        known = Scenario(gains=scenario.gains, waves=scenario.waves, noise_scale=0.0)
        moved, steady = (Channel(self._site, known, self._seed) for _ in range(2))
        spread = scenario.noise_scale * np.array([pool.process_std_m for pool in self._site.pools])
        usual, wander = np.mean(self._positions, axis=0), nothing
        for step in gaussian(seed, Stream.PROCESS, spread):
            wander = wander + step
            moved.step(self._positions[-1], set(), nothing)
            steady.step(usual, set(), nothing)
            yield moved.levels_m - steady.levels_m + wander
            # Neither is in balance, and neither may reach its bank or its bed.
            drift = steady.levels_m - self._past[0][: nothing.size]
            moved.levels_m, steady.levels_m = moved.levels_m - drift, steady.levels_m - drift
