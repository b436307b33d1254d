"""The daemon's life: start, reload and stop."""

import asyncio
import time

import structlog

from supervisor.daemon.options import Options
from supervisor.daemon.schedule import Clock, MonotonicClock
from supervisor.daemon.shift import Shift
from supervisor.daemon.steering import Steering
from supervisor.daemon.systemd import Watchdog, notify
from supervisor.daemon.watching import Watching
from supervisor.feeds.room import ControlRoom
from supervisor.journal import default_state_dir
from supervisor.site import Site, load_site

log = structlog.get_logger()


class Daemon:
    """Making one, or the start of `run`, raises InputError if the site cannot be run."""

    def __init__(self, site: Site, options: Options, clock: Clock | None = None) -> None:
        self._options, self._clock = options, clock or MonotonicClock()
        self._watchdog = Watchdog()
        self._shift = self._new_shift(site)
        self._stop, self._reload = asyncio.Event(), asyncio.Event()

    def stop(self) -> None:
        self._stop.set()

    def reload(self) -> None:
        self._reload.set()

    def _new_shift(self, site: Site) -> Shift:
        kind = Watching if self._options.mode == "watch" else Steering
        return kind(site, self._options, self._clock, self._watchdog)

    async def run(self) -> None:
        options, site = self._options, self._shift.site
        state_dir = options.state_dir or default_state_dir(site.name)
        mode, speed, site_file = options.mode, options.speed, options.site_file
        async with ControlRoom(
            site, state_dir, http=options.http, mode=mode, speed=speed, site_file=site_file
        ) as room:
            self._shift.snapshot = room.resume
            self._shift.promise(0)
            tasks = [asyncio.create_task(job) for job in (self._work(room), self._stop.wait())]
            feeding = asyncio.create_task(self._watchdog.feed())
            log.info("daemon_started", site=site.name, mode=mode, state_dir=str(state_dir), console=room.url)
            notify(READY=1)
            try:
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                notify(STOPPING=1)
                feeding.cancel()
                await self._finish(*tasks)
        log.info("daemon_stopped")

    async def _finish(self, *tasks: "asyncio.Task[object]") -> None:
        try:
            async with self._shift.sampling:
                await _cancel(*tasks)
        finally:
            try:
                await self._shift.leave()
            finally:
                await self._shift.resources.aclose()

    async def _work(self, room: ControlRoom) -> None:
        """Shift after shift, until one ends by itself."""
        await self._shift.equip()
        while True:
            working = asyncio.create_task(self._shift.work(room))
            relief = asyncio.create_task(self._relieve(room, working))
            try:
                await asyncio.wait((working, relief), return_when=asyncio.FIRST_COMPLETED)
                if working.done() and not working.cancelled():
                    return
                await relief
            finally:
                await _cancel(working, relief)

    async def _relieve(self, room: ControlRoom, working: "asyncio.Task[None]") -> None:
        """Returns once a reload has put a new shift in the place of the one at work."""
        while True:
            await self._reload.wait()
            self._reload.clear()
            notify(RELOADING=1, MONOTONIC_USEC=time.monotonic_ns() // 1000)
            try:
                await self._hand_over(room, working)
            except Exception as error:
                # Whatever the new file sets off, the site that works goes on.
                log.error("reload_failed", cause=str(error), message="The old site is still running.")
                notify(READY=1, STATUS=f"Reload refused: {error}")
            else:
                log.info("reloaded", site=self._shift.site.name)
                notify(READY=1)
                return

    async def _hand_over(self, room: ControlRoom, working: "asyncio.Task[None]") -> None:
        old = self._shift
        new = await asyncio.to_thread(lambda: self._new_shift(load_site(self._options.site_file)))
        try:
            await new.equip()
            await new.warm_up()
            async with old.sampling:
                room.reload(new.site)
                working.cancel()
                new.follow(old)
                self._shift = new
        finally:
            await (old if self._shift is new else new).resources.aclose()


async def _cancel(*tasks: "asyncio.Task[object]") -> None:
    """Raises what any of them failed with."""
    for task in tasks:
        task.cancel()
    for result in await asyncio.gather(*tasks, return_exceptions=True):
        if isinstance(result, Exception):
            raise result
