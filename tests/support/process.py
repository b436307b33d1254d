"""A `weirwatch` command as a real process, with its JSON log."""

import asyncio
import json
import os
import sys
from contextlib import asynccontextmanager, suppress

from tests.support.seeds import seeded
from tests.support.waiting import until


class Process:
    def __init__(self, child):
        self.child, self.events = child, []

    async def follow_log(self):
        async for line in self.child.stdout:
            self.events.append(json.loads(line))

    def logged(self, event, **fields):
        return [each for each in self.events if each["event"] == event and fields.items() <= each.items()]

    async def logs(self, event, count=1, **fields):
        """Waits until there are that many such lines, and returns the last."""
        await until(lambda: len(self.logged(event, **fields)) >= count or self.following.done())
        return self.logged(event, **fields)[count - 1]

    async def ended(self):
        await self.following
        return await self.child.wait()


@asynccontextmanager
async def weirwatch(*words, **environment):
    command = (sys.executable, "-m", "supervisor", *map(str, words))
    process = Process(
        await asyncio.create_subprocess_exec(
            *command, stdout=asyncio.subprocess.PIPE, env=os.environ | environment, limit=2**22
        )
    )
    process.following = asyncio.create_task(process.follow_log())
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            process.child.kill()
        await process.ended()


def daemon(site_file, speed, *words, **environment):
    places = ("--state-dir", seeded(site_file.parent / "state"), "--http", "127.0.0.1:0")
    return weirwatch("run", site_file, "--speed", speed, *places, *words, **environment)
