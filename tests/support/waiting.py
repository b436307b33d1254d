"""Waiting on a condition, and never for a time."""

import asyncio


async def until(holds, seconds=60):
    """The first true answer of `holds`, which may be a coroutine function."""
    async with asyncio.timeout(seconds):
        while True:
            found = holds()
            if found := await found if asyncio.iscoroutine(found) else found:
                return found
            await asyncio.sleep(0.002)
