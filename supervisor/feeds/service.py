"""Starting, reloading and stopping all the feeds."""

from contextlib import AsyncExitStack
from pathlib import Path
from typing import Self

import structlog

from supervisor.feeds.notifier import Notifier
from supervisor.feeds.web.server import serve_http
from supervisor.operations.operations import Operations
from supervisor.site import Site

log = structlog.get_logger()


class FeedService:
    """Entering starts the feeds, or raises InputError. Files are looked for beside `site_file`."""

    def __init__(self, operations: Operations, http: str | None, site_file: Path) -> None:
        self._operations, self._http, self._site_file = operations, http, site_file
        self._started_with = operations.site.feeds
        self._notifier = Notifier(operations, site_file)

    async def __aenter__(self) -> Self:
        operations, settings, site_file = self._operations, self._started_with, self._site_file
        async with AsyncExitStack() as stack:
            stack.push_async_callback(self._notifier.close)
            self._notifier.set_receivers(settings.receivers)
            self.url = await stack.enter_async_context(
                serve_http(operations, self._notifier, self._http, site_file)
            )
            if settings.opcua:
                # Imported here, since it takes a while to load.
                from supervisor.feeds.opcua.server import serve_alarms

                await stack.enter_async_context(serve_alarms(operations, settings.opcua, site_file))
            await operations.flush()
            operations.directory.leave_note(url=self.url)
            log.info("console_ready", url=self.url)
            self._stack = stack.pop_all()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._operations.flush()
        await self._stack.aclose()

    def reload(self, site: Site) -> None:
        """Raises InputError, changing nothing, for a bad receiver."""
        self._notifier.set_receivers(site.feeds.receivers)
        for key in ("http", "tls_certificate", "tls_private_key", "opcua"):
            if getattr(site.feeds, key) != getattr(self._started_with, key):
                log.warning("restart_needed", message=f"feeds.{key} takes effect at the next start")
