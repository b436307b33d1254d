"""A campaign of server faults against the daemon, which runs as its own process in sped-up real time.

    python -m benchmarks.faults [--faults 260] [--seed 1]

The water keeps its own clock through every fault. A real attack ends the campaign, to show that the daemon
stayed quiet because it was right, and not because it had gone blind. Exits with 1 if a target is missed.
"""

import argparse
import asyncio
import math
import random
import statistics
import sys
import tempfile
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from asyncua import ua

from tests.support.bench import Channel, secure, site_keys, tag_name, write_site
from tests.support.plc import AT_HIGH_LIMIT, Codes, Plc, Type
from tests.support.process import daemon
from tests.support.waiting import until

PERIOD_S = 0.25
FAULT_PERIODS = (0.5, 8)
CALM_PERIODS = (3, 18)
MOST_SAMPLES_TO_RESUME = 2


class Campaign:
    def __init__(self, site, plc, seed):
        self.site, self.plc, self.chance = site, plc, random.Random(seed)
        self.channel = Channel(site, {None: plc}, Type.Float, seed, offtakes={"jumps_per_day": 2})
        self.faults = [
            self.killed,
            self.hung,
            self.restarted_with_shifted_namespaces,
            self.cut_before_a_write,
            self.cut_after_a_write,
            self.write_landing_late,
            self.write_refused,
            self.bad_quality,
            self.standby_or_suspended,
            self.setpoint_clamped,
            self.write_accepted_and_lost,
            self.gate_tag_unusable,
            self.level_from_a_cache,
        ]
        self.beyond_limits, self._heads, self._written_at = 0, self.channel.heads_m, {}
        self._cached = []
        plc.after_write = self._check_write

    def _check_write(self):
        heads = self.channel.heads_m
        for gate in self.site.gates:
            head, last = heads[gate.name], self._heads[gate.name]
            within = gate.min_head_m <= head <= gate.max_head_m and abs(head - last) <= gate.max_step_m
            self.beyond_limits += not within
        self._heads = heads
        self._written_at |= dict.fromkeys((name for name, _ in self.plc.writes), time.monotonic())
        self.plc.writes.clear()

    async def keep_time(self):
        start = time.monotonic()
        while True:
            await asyncio.sleep(start + (self.channel.plant.sample + 1) * PERIOD_S - time.monotonic())
            self.plc.cache |= {name: replace(self.plc.tags[name]) for name in self._cached}
            self.channel.advance()

    async def periods_to_resume(self):
        """From now until every gate has been written again."""
        back = time.monotonic()
        self._written_at.clear()
        await until(lambda: len(self._written_at) == len(self.site.gates))
        return (max(self._written_at[tag_name(gate)] for gate in self.site.gates) - back) / PERIOD_S

    async def wait(self, periods):
        await asyncio.sleep(self.chance.uniform(*periods) * PERIOD_S)

    async def killed(self, shift=False):
        await self.plc.kill()
        await self.wait(FAULT_PERIODS)
        await self.plc.restart(shift_namespaces=shift)

    async def restarted_with_shifted_namespaces(self):
        await self.killed(shift=True)

    async def hung(self):
        self.plc.hang()
        await self.wait(FAULT_PERIODS)
        self.plc.resume()

    async def _next_write(self, fate):
        self.plc.next_write = fate
        await until(lambda: self.plc.next_write is None)

    async def cut_before_a_write(self):
        await self._next_write("cut before")

    async def cut_after_a_write(self):
        await self._next_write("cut after")

    async def write_landing_late(self):
        await self._next_write("held")
        await self.wait(FAULT_PERIODS)
        while self.plc.held_writes:
            self.plc.write(self.plc.held_writes.pop())
        self._heads = self.channel.heads_m
        self.plc.writes.clear()

    async def write_refused(self):
        await self._for_a_while(self._any_gate(), writable=False)

    async def bad_quality(self):
        tag = self.channel.tags[self.chance.choice(self.site.pools).name]
        bad, uncertain = Codes.BadSensorFailure, Codes.UncertainLastUsableValue
        unmeasured = [(Codes.GoodLocalOverride, 6.0), (AT_HIGH_LIMIT, tag.value)]
        status, value = self.chance.choice(
            [(bad, 0.0), (uncertain, 6.0), (0, math.nan), (0, -9999.0), *unmeasured]
        )
        self.plc.before_read = lambda: vars(tag).update(status=status, value=value)
        await self.wait(FAULT_PERIODS)
        self.plc.before_read, tag.status = lambda: None, Codes.Good
        self.channel.publish()

    async def _for_a_while(self, subject, **changes):
        sound = {name: getattr(subject, name) for name in changes}
        vars(subject).update(changes)
        await self.wait(FAULT_PERIODS)
        vars(subject).update(sound)

    def _any_gate(self):
        return self.channel.tags[self.chance.choice(self.site.gates).name]

    async def standby_or_suspended(self):
        fault = self.chance.choice([{"service_level": 1}, {"state": ua.ServerState.Suspended}])
        await self._for_a_while(self.plc, **fault)

    async def setpoint_clamped(self):
        tag = self._any_gate()
        await self._for_a_while(tag, clamp=tag.value)

    async def write_accepted_and_lost(self):
        answer = self.chance.choice([Codes.GoodCompletesAsynchronously, Codes.GoodClamped | AT_HIGH_LIMIT])
        await self._for_a_while(self._any_gate(), answer=answer, loses_writes=True)

    async def gate_tag_unusable(self):
        shown = self.chance.choice([{"status": Codes.BadSensorFailure}, {"value": 65535.0}, {"value": [0.5]}])
        name = tag_name(self.chance.choice(self.site.gates))
        await self._for_a_while(self.plc, cache={name: replace(self.plc.tags[name], **shown)})

    async def level_from_a_cache(self):
        self._cached = [tag_name(self.chance.choice(self.site.pools))]
        await self.wait(FAULT_PERIODS)
        self._cached, self.plc.cache = [], {}


async def run_campaign(folder, count, seed):
    plc, site_file = Plc(), folder / "site.toml"
    keys = site_keys(plc.endpoint)
    # As on a real channel, a request is given up within a sample.
    keys["opcua"] = secure(plc, folder) | {"timeout_s": 0.8 * PERIOD_S}
    campaign = Campaign(write_site(site_file, keys), plc, seed)
    resumed, began = defaultdict(list), []
    await plc.start()
    water = asyncio.create_task(campaign.keep_time())
    async with daemon(site_file, campaign.site.sample_time_s / PERIOD_S, "--log-samples") as run:
        await run.logs("sample", sample=campaign.site.window)
        rounds = math.ceil(count / len(campaign.faults))
        for fault in campaign.chance.sample(campaign.faults * rounds, count):
            began.append((run.logged("sample")[-1]["sample"], fault.__name__))
            await fault()
            resumed[fault.__name__.replace("_", " ")].append(await campaign.periods_to_resume())
            await campaign.wait(CALM_PERIODS)
        await campaign.wait((25, 25))
        false_alarms = run.logged("alarm_raised", kind="gate_blocked")
        campaign.channel.plant.start_attack("G9")
        await campaign.wait((25, 25))
        samples, alarmed = len(run.logged("sample")), run.logged("sample")[-1]["alarmed"]
        run.child.terminate()
        status = await run.ended()
    water.cancel()
    await plc.kill()

    print(f"{'Fault':36}{'Count':>6}  Periods until control resumed: median, worst")
    for name, periods in sorted(resumed.items()):
        print(f"{name:36}{len(periods):6}  {statistics.median(periods):.2f}, {max(periods):.2f}")
    misses = {
        "crashes": int(status != 0),
        "writes to a wrong tag": len(plc.misdirected),
        "writes beyond a head or step limit": campaign.beyond_limits,
        "false attack alarms": len(false_alarms),
        "slow resumptions": sum(p > MOST_SAMPLES_TO_RESUME for each in resumed.values() for p in each),
    }
    print(f"{count} faults in {samples} samples:", ", ".join(f"{n} {name}" for name, n in misses.items()))
    for alarm in false_alarms:
        lately = [f"{name} at {sample}" for sample, name in began if 0 <= alarm["sample"] - sample < 40]
        print(f"{alarm['gate']} was accused at sample {alarm['sample']}, after: {', '.join(lately)}")
    print(f"The closing attack on G9 was put down to: {', '.join(alarmed) or 'nothing'}")
    return not any(misses.values()) and alarmed == ["G9"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--faults", type=int, default=260)
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        sys.exit(0 if asyncio.run(run_campaign(Path(folder), arguments.faults, arguments.seed)) else 1)


if __name__ == "__main__":
    main()
