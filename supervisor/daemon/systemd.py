"""The sd_notify protocol. Outside systemd, all of this does nothing."""

import asyncio
import os
import socket
import time
from contextlib import suppress


def notify(**fields: object) -> None:
    """Never raises and never waits: a service manager that does not listen must not stop control."""
    address = os.environ.get("NOTIFY_SOCKET", "")
    if not address.startswith(("/", "@")):
        return
    message = "\n".join(f"{key}={' '.join(str(value).splitlines())}" for key, value in fields.items())
    with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.setblocking(False)
        manager.sendto(message.encode(errors="replace"), "\0" + address[1:] if address[0] == "@" else address)


class Watchdog:
    """Fed only while the control loop keeps to the deadlines that it states.

    A sample period is far longer than a useful watchdog time, so the loop cannot feed it once a sample.
    It says instead when it will next be heard from.
    """

    def __init__(self) -> None:
        self._deadline = time.monotonic()

    def expect_progress(self, within_s: float) -> None:
        self._deadline = time.monotonic() + within_s

    async def feed(self) -> None:
        """Runs until it is cancelled."""
        microseconds, process = os.environ.get("WATCHDOG_USEC", ""), os.environ.get("WATCHDOG_PID")
        if not microseconds.isdecimal() or not int(microseconds) or process not in (None, str(os.getpid())):
            return
        while True:
            if time.monotonic() <= self._deadline:
                notify(WATCHDOG=1)
            await asyncio.sleep(int(microseconds) / 1e6 / 4)
