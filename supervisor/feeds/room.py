"""All that the daemon needs of the control room."""

import asyncio
from collections.abc import Iterable
from contextlib import AsyncExitStack, suppress
from pathlib import Path
from typing import Any, Self

import structlog

from supervisor.conditions import Condition
from supervisor.decision import Finding
from supervisor.errors import InputError
from supervisor.feeds.desk import TREND_SAMPLES, Desk, Mode
from supervisor.feeds.logins import Logins
from supervisor.feeds.operators import Operators
from supervisor.feeds.outbox import Outbox
from supervisor.feeds.web.server import serve_http
from supervisor.journal.directory import StateDirectory
from supervisor.journal.encoding import Values
from supervisor.journal.reading import stored_samples
from supervisor.orders import Orders
from supervisor.site import Site

TICK_S = 1.0

log = structlog.get_logger()


class ControlRoom:
    """Entering locks the state directory, opens the journal and starts the feeds, or raises InputError.

    Files that the site names are looked for beside `site_file`.
    """

    def __init__(
        self,
        site: Site,
        state_dir: Path,
        *,
        http: str | None = None,
        mode: Mode = "control",
        speed: float = 1.0,
        site_file: Path = Path("site.toml"),
    ) -> None:
        self._site, self._state_dir, self._site_file = site, Path(state_dir), site_file
        self._http, self._mode, self._speed = http, mode, speed

    async def __aenter__(self) -> Self:
        site = self._site
        async with AsyncExitStack() as stack:
            directory = StateDirectory(self._state_dir)
            stack.callback(directory.close)
            desk = self._desk = Desk(site, directory, self._mode, self._speed)
            stack.push_async_callback(desk.recorder.close)
            await desk.open()
            with suppress(InputError):
                desk.recent += await asyncio.to_thread(list, stored_samples(desk.state_dir, TREND_SAMPLES))
            self._outbox = Outbox(desk, self._site_file)
            stack.push_async_callback(self._outbox.close)
            self._outbox.set_receivers(site.feeds.receivers)
            desk.set_site(site)
            logins = Logins(Operators(desk.state_dir))
            self.url = await stack.enter_async_context(
                serve_http(desk, logins, self._outbox, self._http, self._site_file)
            )
            if site.feeds.opcua:
                # Imported here, since it takes a while to load.
                from supervisor.feeds.opcua.server import serve_alarms

                await stack.enter_async_context(serve_alarms(desk, logins, site.feeds.opcua, self._site_file))
            await self.flush()
            directory.leave_note(url=self.url)
            stack.callback(asyncio.create_task(self._tick()).cancel)
            for alarm in desk.bulletin.standing():
                log.info("alarm_restored", **alarm.summary())
            log.info("console_ready", url=self.url)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.flush()
        await self._stack.aclose()

    @property
    def resume(self) -> dict[str, Any] | None:
        """The core's last snapshot, which was committed together with the alarms that it holds."""
        return self._desk.snapshot

    @property
    def orders(self) -> Orders:
        """The operators' standing orders. They are always valid for the site."""
        return self._desk.orders

    async def record(
        self,
        finding: Finding,
        readings: Values,
        applied_m: Values,
        heads_m: Values,
        extra_conditions: Iterable[Condition],
        snapshot: dict[str, Any],
    ) -> None:
        """One sample. `applied_m` has every gate, as the monitor saw it. Waits for neither disk nor feeds."""
        try:
            self._desk.record(finding, readings, applied_m, heads_m, extra_conditions, snapshot)
        except Exception:
            log.exception("record_failed", sample=finding.sample)
        await asyncio.sleep(0)

    async def report(self, extra_conditions: Iterable[Condition]) -> None:
        """The daemon's own conditions between samples, such as a link that has never come up."""
        self._desk.report(extra_conditions)
        await asyncio.sleep(0)

    async def flush(self) -> None:
        """Returns once all that was recorded has been announced."""
        await self._desk.recorder.flush()

    def reload(self, site: Site) -> None:
        """The core starts anew from its snapshot. Raises InputError, changing nothing, for a bad receiver."""
        self._outbox.set_receivers(site.feeds.receivers)
        for key in ("http", "tls_certificate", "tls_private_key", "opcua"):
            if getattr(site.feeds, key) != getattr(self._site.feeds, key):
                log.warning("restart_needed", message=f"feeds.{key} takes effect at the next start")
        self._desk.set_site(site)

    async def _tick(self) -> None:
        while True:
            await asyncio.sleep(TICK_S)
            self._desk.tick()
