"""The daemon's life: start, reload and stop."""

import asyncio
import sys
import time

import structlog

from supervisor.daemon.options import Options
from supervisor.daemon.preflight import preflight
from supervisor.daemon.scan_loop import ScanLoop
from supervisor.daemon.schedule import Clock, MonotonicClock
from supervisor.daemon.systemd import Watchdog, notify
from supervisor.feeds.service import FeedService
from supervisor.journal import default_state_dir
from supervisor.operations.operations import Operations
from supervisor.orders.outlook import Predictor
from supervisor.site import Site, load_site

log = structlog.get_logger()


class Daemon:
    """Making one, or the start of `run`, raises InputError if the site cannot be run."""

    def __init__(
        self, site: Site, options: Options, clock: Clock | None = None, predict: Predictor | None = None
    ) -> None:
        self._options, self._clock, self._predict = options, clock or MonotonicClock(), predict
        self._watchdog = Watchdog()
        self._loop = self._new_loop(site)
        self._stop, self._reload = asyncio.Event(), asyncio.Event()

    def stop(self) -> None:
        self._stop.set()

    def reload(self) -> None:
        self._reload.set()

    def _new_loop(self, site: Site) -> ScanLoop:
        self._warnings = preflight(site, self._options.site_file, self._options.http)
        return ScanLoop(site, self._options, self._clock, self._watchdog)

    async def run(self) -> None:
        options, site = self._options, self._loop.site
        state_dir = options.state_dir or default_state_dir(site.name)
        mode = options.mode
        async with (
            Operations(site, state_dir, mode, options.speed, self._predict) as self.operations,
            FeedService(self.operations, options.http, options.site_file) as self.feeds,
        ):
            self.operations.uptime.note_start(mode)
            self._loop.snapshot = self.operations.snapshot
            self._loop.expect_progress(0)
            tasks = [asyncio.create_task(job) for job in (self._scan(), self._stop.wait())]
            feeding = asyncio.create_task(self._watchdog.feed())
            log.info(
                "daemon_started", site=site.name, mode=mode, state_dir=str(state_dir), console=self.feeds.url
            )
            notify(READY=1)
            try:
                await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            finally:
                notify(STOPPING=1)
                feeding.cancel()
                try:
                    await self._finish(*tasks)
                finally:
                    self.operations.uptime.note_stop(sys.exception())
        log.info("daemon_stopped")

    async def _finish(self, *tasks: "asyncio.Task[object]") -> None:
        try:
            async with self._loop.sampling:
                await _cancel(*tasks)
        finally:
            try:
                await self._loop.commanded.rest()
            finally:
                await self._loop.resources.aclose()

    async def _scan(self) -> None:
        """One scan loop after another, until one ends by itself."""
        await self._loop.start_workers()
        while True:
            for warning in self._warnings:
                log.warning("site_warning", message=warning)
            scanning = asyncio.create_task(self._loop.run(self.operations))
            reloading = asyncio.create_task(self._serve_reloads(scanning))
            try:
                await asyncio.wait((scanning, reloading), return_when=asyncio.FIRST_COMPLETED)
                if scanning.done() and not scanning.cancelled():
                    return
                await reloading
            finally:
                await _cancel(scanning, reloading)

    async def _serve_reloads(self, scanning: "asyncio.Task[None]") -> None:
        """Returns once a reload has put a new scan loop in the place of the one that runs."""
        while True:
            await self._reload.wait()
            self._reload.clear()
            notify(RELOADING=1, MONOTONIC_USEC=time.monotonic_ns() // 1000)
            try:
                await self._replace_loop(scanning)
            except Exception as error:
                # Whatever the new file sets off, the site that works goes on.
                log.error("reload_failed", cause=str(error), message="The old site is still running.")
                notify(READY=1, STATUS=f"Reload refused: {error}")
            else:
                log.info("reloaded", site=self._loop.site.name)
                notify(READY=1)
                return

    async def _replace_loop(self, scanning: "asyncio.Task[None]") -> None:
        old = self._loop
        new = await asyncio.to_thread(lambda: self._new_loop(load_site(self._options.site_file)))
        try:
            self.operations.check_reload(new.site)
            await new.start_workers()
            await new.warm_up()
            async with old.sampling:
                # Again, since an order or an alarm may have come meanwhile.
                self.operations.check_reload(new.site)
                self.feeds.reload(new.site)
                self.operations.set_site(new.site)
                scanning.cancel()
                new.take_over(old)
                self._loop = new
        finally:
            await (old if self._loop is new else new).resources.aclose()


async def _cancel(*tasks: "asyncio.Task[object]") -> None:
    """Raises what any of them failed with."""
    for task in tasks:
        task.cancel()
    for result in await asyncio.gather(*tasks, return_exceptions=True):
        if isinstance(result, Exception):
            raise result
