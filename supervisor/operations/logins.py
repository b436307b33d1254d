"""Checking passwords without loading the control loop, and the sessions that follow."""

import asyncio
import hmac
import json
import secrets
import time
from dataclasses import dataclass
from typing import Any

import structlog

from supervisor.errors import InputError
from supervisor.operations.operators import MAX_NAME, OPERATOR, Operators

# An open console keeps its session in use, so a wall display never logs itself out.
IDLE_SESSION_S = 3600
MAX_REMEMBERED = 1000
MAX_WAITING = 16
# After this many wrong passwords in a row, one name from one address waits before each further try.
# So a script with an old password shuts out nobody else.
FREE_FAILURES = 5
FIRST_WAIT_S = 1.0
LONGEST_WAIT_S = 30.0

log = structlog.get_logger()


class TooManyLoginsError(Exception):
    pass


@dataclass(frozen=True)
class Login:
    operator: str
    stamp: str


class Logins:
    def __init__(self, operators: Operators) -> None:
        self._operators = operators
        self._sessions: dict[str, tuple[Login, float]] = {}
        # Programs send their password with every request; a keyed digest spares hashing it again.
        self._verified: dict[bytes, Login] = {}
        self._key = secrets.token_bytes(32)
        self._failures: dict[tuple[str, str], tuple[int, float]] = {}
        self._one_at_a_time = asyncio.Lock()
        self._waiting = 0

    async def verify(self, name: str, password: str, address: str) -> Login | None:
        """Raises TooManyLoginsError, without looking at the password, while this name has to wait."""
        # No login has a longer name, and a longer one would only fill the log and the memory.
        name = name[: MAX_NAME + 1]
        self._check_wait(name, address)
        digest = hmac.digest(self._key, json.dumps([name, password]).encode(), "sha256")
        if self._waiting >= MAX_WAITING and digest not in self._verified:
            raise TooManyLoginsError
        if (known := self._verified.get(digest)) and self.holds(known):
            return known
        self._waiting += 1
        try:
            async with self._one_at_a_time:
                self._check_wait(name, address)
                if (known := self._verified.get(digest)) and self.holds(known):
                    return known
                stamp = await asyncio.to_thread(self._stamp_for, name, password)
                return self._conclude(name, stamp, digest, address)
        finally:
            self._waiting -= 1

    def open_session(self, login: Login) -> str:
        token = secrets.token_urlsafe(32)
        self._sessions[token] = login, time.monotonic()
        _trim(self._sessions)
        return token

    def session(self, token: str) -> Login | None:
        login, used_at = self._sessions.pop(token, (None, 0.0))
        if login is None or time.monotonic() - used_at > IDLE_SESSION_S or not self.holds(login):
            return None
        self._sessions[token] = login, time.monotonic()
        return login

    def close_session(self, token: str) -> None:
        self._sessions.pop(token, None)

    def holds(self, login: Login) -> bool:
        """False once the operator is removed or has a new password."""
        try:
            return self._operators.stamp(login.operator) == login.stamp
        except InputError:
            return False

    def may_act(self, login: Login) -> bool:
        """A viewer can only read. A change of role counts at once."""
        try:
            return self.holds(login) and self._operators.role(login.operator) == OPERATOR
        except InputError:
            return False

    def _check_wait(self, name: str, address: str) -> None:
        if time.monotonic() < self._failures.get((name, address), (0, 0.0))[1]:
            raise TooManyLoginsError

    def _stamp_for(self, name: str, password: str) -> str | None:
        try:
            return self._operators.verify(name, password)
        except InputError as error:
            log.error("logins_unreadable", message=str(error))
            return None

    def _conclude(self, name: str, stamp: str | None, digest: bytes, address: str) -> Login | None:
        failures = self._failures.pop((name, address), (0, 0.0))[0] + 1
        if stamp is None:
            wait_s = (
                0.0 if failures < FREE_FAILURES else FIRST_WAIT_S * 2 ** min(failures - FREE_FAILURES, 10)
            )
            self._failures[name, address] = failures, time.monotonic() + min(wait_s, LONGEST_WAIT_S)
            _trim(self._failures)
            log.warning("login_refused", operator=name, address=address)
            return None
        self._verified[digest] = login = Login(name, stamp)
        _trim(self._verified)
        return login


def _trim(remembered: dict[Any, Any]) -> None:
    if len(remembered) > MAX_REMEMBERED:
        del remembered[next(iter(remembered))]
