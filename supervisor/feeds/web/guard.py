"""What every request must pass: the right Host, no other site behind it, and a login where one is due."""

import asyncio
import base64
import json
import re
from collections.abc import Callable
from typing import TypeVar
from urllib.parse import urlsplit

import structlog
from aiohttp import web
from aiohttp.typedefs import Handler

from supervisor.alarms.book import UnknownAlarmError
from supervisor.errors import InputError
from supervisor.operations.logins import Login, Logins, TooManyLoginsError
from supervisor.operations.remarks import UnknownNoteError
from supervisor.orders.book import UnknownOrderError
from supervisor.site.feeds import is_loopback
from supervisor.site.tables import Table, validate

MAX_BODY_BYTES = 16_384
BODY_PATIENCE_S = 10.0
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-store",
    "Server": "Weirwatch",
}

TableT = TypeVar("TableT", bound=Table)
log = structlog.get_logger()


class RefusedError(Exception):
    def __init__(self, status: int, message: str) -> None:
        super().__init__(message)
        self.status = status


class Guard:
    """There are no cookies: credentials travel only in a header that another site's page cannot set."""

    def __init__(self, logins: Logins, on_loopback: bool, hosts: Callable[[], list[str]]) -> None:
        self.logins, self._on_loopback, self._hosts = logins, on_loopback, hosts
        # Connections that have made no request yet, each with the timer that will drop it.
        self.silent: dict[object, asyncio.TimerHandle] = {}

    @web.middleware
    async def middleware(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if timer := self.silent.pop(request.protocol, None):
            timer.cancel()
        try:
            self._check_host(request)
            # The console's own files hold no data, and a link from elsewhere may lead to them.
            if request.match_info.route.name not in ("page", "static"):
                _check_same_site(request)
                if request.match_info.route.name != "session":
                    await self.check_reader(request)
            return await handler(request)
        except RefusedError as refusal:
            status, message = refusal.status, str(refusal)
        except TooManyLoginsError:
            status, message = 429, "too many wrong passwords; wait half a minute"
        except InputError as error:
            status, message = (
                404 if isinstance(error, UnknownAlarmError | UnknownNoteError | UnknownOrderError) else 400,
                str(error),
            )
        except web.HTTPException as error:
            status, message = error.status, error.reason.lower()
        except ConnectionError:
            raise
        except Exception:
            log.exception("request_failed", path=request.path)
            status, message = 500, "the request failed; see the daemon's log"
        # A Basic challenge would make a browser open its own dialogue, and then keep the password.
        scheme = "Bearer" if "Sec-Fetch-Mode" in request.headers else "Basic"
        headers = {"WWW-Authenticate": f'{scheme} realm="weirwatch"'} if status == 401 else {}
        return web.json_response({"error": message}, status=status, headers=headers)

    async def add_headers(self, _: web.Request, response: web.StreamResponse) -> None:
        response.headers.update(HEADERS)

    def reads_freely(self, request: web.Request) -> bool:
        """A request that a proxy brings to loopback under another name still comes from outside."""
        proxied = "Forwarded" in request.headers or "X-Forwarded-For" in request.headers
        return self._on_loopback and is_loopback(_host(request)) and not proxied

    async def check_reader(self, request: web.Request) -> None:
        if not self.reads_freely(request):
            await self._required_login(request)

    async def operator(self, request: web.Request) -> str:
        if not self.logins.may_act(login := await self._required_login(request)):
            raise RefusedError(403, f"{login.operator} is a viewer, and can only read")
        return login.operator

    async def _required_login(self, request: web.Request) -> Login:
        if login := await self.login(request):
            return login
        given = "Authorization" in request.headers
        raise RefusedError(
            401, "wrong name or password, or the session is over" if given else "this needs a login"
        )

    async def login(self, request: web.Request) -> Login | None:
        scheme, credentials = authorization(request)
        if scheme != "basic":
            return self.logins.session(credentials) if scheme == "bearer" else None
        try:
            raw = base64.b64decode(credentials, validate=True)
        except ValueError:
            return None
        try:
            name, _, password = raw.decode().partition(":")
        except UnicodeDecodeError:
            name, _, password = raw.decode("latin-1").partition(":")
        return await self.logins.verify(name, password, request.remote or "")

    def _check_host(self, request: web.Request) -> None:
        """A page whose own name has been pointed at us would otherwise count as our own."""
        host = _host(request)
        own_address = request.get_extra_info("sockname", [None])[0]
        if not is_loopback(host) and host not in (own_address, *map(str.lower, self._hosts())):
            raise RefusedError(403, "unknown Host; add this server's name to feeds.hosts in the site file")


def authorization(request: web.Request) -> tuple[str, str]:
    scheme, _, credentials = request.headers.get("Authorization", "").partition(" ")
    return scheme.lower(), credentials.strip()


async def read_body(request: web.Request, schema: type[TableT], most_bytes: int = MAX_BODY_BYTES) -> TableT:
    """Forms on other sites cannot send JSON, so nothing else is taken. No body is an empty object."""
    if (request.content_length or 0) > most_bytes:
        raise RefusedError(413, f"a request has at most {most_bytes} bytes")
    if request.body_exists and request.content_type != "application/json":
        raise RefusedError(415, "the body must be application/json")
    try:
        async with asyncio.timeout(BODY_PATIENCE_S):
            data = json.loads(await request.clone(client_max_size=most_bytes).read() or b"{}")
    except TimeoutError:
        raise RefusedError(408, "the body did not arrive") from None
    except (ValueError, RecursionError, web.RequestPayloadError):
        data = None
    if not isinstance(data, dict):
        raise InputError("the body must be a JSON object")
    return validate(schema, data)


def _host(request: web.Request) -> str:
    header = request.headers.get("Host", "")
    try:
        parts = urlsplit(f"//{header}")
        sound = parts.netloc == header and "@" not in header and parts.port != 0
    except ValueError:
        return ""
    return parts.hostname or "" if sound else ""


def _check_same_site(request: web.Request) -> None:
    if request.headers.get("Sec-Fetch-Site", "none") not in ("same-origin", "none"):
        raise RefusedError(403, "requests from other sites are refused")
    origin, host = request.headers.get("Origin"), request.headers["Host"].lower()
    named = host if origin is None else origin.partition("://")[2].lower()
    # A proxy on a port of its own often passes on the name alone.
    if host not in (named, re.sub(r":[0-9]+$", "", named)):
        raise RefusedError(
            403, "requests from other sites are refused; a proxy must pass on the Host that the browser sent"
        )
