"""A client of the daemon's API, for the command line."""

import base64
import json
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from http.client import HTTPConnection, HTTPException, HTTPResponse, HTTPSConnection
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from supervisor.alarms import Event
from supervisor.errors import InputError
from supervisor.site.feeds import is_loopback

# Longer than the gap between the event stream's keep-alives.
TIMEOUT_S = 25.0
RECONNECT_S = 1.0


class NoDaemonError(OSError):
    pass


class Client:
    """Talks to the one address it was given: no proxy and no redirect ever sees the password."""

    def __init__(self, url: str, ca_file: Path | None = None) -> None:
        try:
            parts = urlsplit(url if "://" in url else f"http://{url}")
            if parts.scheme not in ("http", "https") or not parts.hostname or "@" in parts.netloc:
                raise ValueError
            self._address = parts.hostname.encode("idna").decode(), parts.port
        except ValueError:
            raise InputError("--url: must be like http://127.0.0.1:8740, with no login in it") from None
        if parts.scheme == "http" and not is_loopback(parts.hostname):
            raise InputError("--url: a daemon on another host is reached by https://")
        try:
            self._tls = ssl.create_default_context(cafile=ca_file) if parts.scheme == "https" else None
        except OSError:
            raise InputError(f"{ca_file}: cannot be read as a PEM certificate") from None
        self._url, self._headers = url, {"Content-Type": "application/json"}

    def log_in(self, operator: str, password: str) -> None:
        credentials = base64.b64encode(f"{operator}:{password}".encode(errors="replace"))
        self._headers["Authorization"] = f"Basic {credentials.decode()}"

    def ask(self, path: str, body: dict[str, Any] | None = None) -> Any:
        with self._request(path, body) as response:
            return json.load(response)

    def journal(self) -> Iterator[Event]:
        after = 0
        while page := self.ask(f"/api/journal?after={after}"):
            yield from page
            after = page[-1]["event_id"]

    def follow(self, after: int | None, warn: Callable[[str], None]) -> Iterator[Event]:
        """Events for ever. Once connected, it outlives restarts of the daemon and misses nothing."""
        connected = lost = False
        while True:
            try:
                with self._request(
                    "/api/events" if after is None else f"/api/events?after={after}"
                ) as stream:
                    if lost:
                        warn("connected again")
                    connected, lost = True, False
                    for line in stream:
                        if line.startswith(b"data: "):
                            yield (event := json.loads(line[6:]))
                            after = event["event_id"]
                        elif line.startswith(b"id: ") and after is None:
                            after = int(line[4:])
            except NoDaemonError:
                if not connected:
                    raise
            if not lost:
                warn("the daemon does not answer; trying again")
            lost = True
            time.sleep(RECONNECT_S)

    @contextmanager
    def _request(self, path: str, body: dict[str, Any] | None = None) -> Iterator[HTTPResponse]:
        try:
            connection = (
                HTTPSConnection(*self._address, timeout=TIMEOUT_S, context=self._tls)
                if self._tls
                else HTTPConnection(*self._address, timeout=TIMEOUT_S)
            )
            with closing(connection):
                method, content = ("GET", None) if body is None else ("POST", json.dumps(body))
                connection.request(method, path, content, self._headers)
                with connection.getresponse() as response:
                    if response.status != 200:
                        hint = (
                            ""
                            if response.status != 401 or "Authorization" in self._headers
                            else "; pass --operator"
                        )
                        raise InputError(f"{json.load(response)['error']}{hint}")
                    yield response
        except InputError:
            raise
        except ssl.SSLCertVerificationError as error:
            raise InputError(
                f"{self._url}: is not trusted ({error.verify_message}); pass --ca-file"
            ) from None
        except (OSError, HTTPException, ValueError, KeyError, TypeError) as error:
            cause = getattr(error, "strerror", None) or "that is not its answer"
            raise NoDaemonError(f"no daemon answers at {self._url}: {cause}") from None
