"""A receiver's Apprise URL as one sender for each recipient, which says why it failed."""

import hashlib
import logging
import re
import warnings
from contextvars import ContextVar
from copy import copy
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from supervisor.errors import InputError
from supervisor.feeds.messages import Message
from supervisor.security.secrets import read_secret, resolve_file
from supervisor.site.feeds import Receiver

# Where Apprise's plugins keep their addresses, numbers and rooms.
TARGET_LISTS = "targets", "channels", "topics"
# Only these parts of Apprise's details are shown, since the rest can quote a whole URL.
DETAILS = re.compile(
    r"\[Errno -?\d+\] [\w ]+|CERTIFICATE_VERIFY_FAILED|timed out|\(([45]\d\d), b?['\"][^'\"]*"
)
HTTP_STATUS = re.compile(r"error[= ]*(\d{3})")
LEAST_SECRET_LETTERS = 8

_said: ContextVar[list[logging.LogRecord]] = ContextVar("said")


@dataclass(frozen=True)
class Failure:
    cause: str
    # Whether the other end answered, and would not have this message.
    refused: bool = False


class Recipient:
    """`key` names it in the journal, and gives no address away."""

    def __init__(self, key: str, service: Any, url: str) -> None:
        self.key, self._service = key, service
        login = re.match(r"[^/]*//[^/:]*:([^/]*)@", url)
        words = [word for word in re.split(r"[/:?&=@,]", url.partition("//")[2]) if "." not in word]
        secrets = [*(login.groups() if login else ()), *(w for w in words if len(w) >= LEAST_SECRET_LETTERS)]
        self._secrets = sorted({*secrets, *map(unquote, secrets)} - {""}, key=len, reverse=True)

    def send(self, message: Message) -> Failure | None:
        """Blocks until the other end has answered."""
        _said.set(records := list[logging.LogRecord]())
        try:
            if self._service.notify(message.body, message.title, message.notify_type, body_format="text"):
                return None
        except Exception as error:
            return Failure(f"Apprise failed with {type(error).__name__}")
        warned = [record.getMessage() for record in records if record.levelno >= logging.WARNING]
        details = [found for record in records if (found := DETAILS.search(record.getMessage()))]
        parts = [*warned[:1], *(re.sub(r"[('\"]|, b?(?=['\"])", " ", found[0]) for found in details[:1])]
        cause = " ".join(" ".join(parts).split()) or "it gave no reason"
        status = int(found[1]) if (found := HTTP_STATUS.search(cause)) else 0
        if 300 <= status < 400:
            cause += " That is a redirect, which is not followed: give the final address."
        for secret in self._secrets:
            cause = cause.replace(secret, "***")
        refused = 300 <= status < 500 and status not in (408, 429)
        return Failure(cause[:300], refused or any((found[1] or "").startswith("5") for found in details))


class _Listener(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _said.get([]).append(record)


def recipients(receiver: Receiver, site_file: Path) -> list[Recipient]:
    """Raises InputError. Apprise would fail a message for all its recipients if one of them refused it."""
    import apprise

    # Its messages can quote the URL, which holds a password or a token. So they go to us alone.
    logger = logging.getLogger("apprise")
    logger.handlers, logger.propagate = [_Listener()], False
    logger.setLevel(logging.DEBUG)
    url = receiver.url or read_secret(resolve_file(receiver.url_file or "", site_file))
    # A redirected POST becomes a GET, which a login page answers with 200.
    asset = apprise.AppriseAsset(app_id="Weirwatch", async_mode=False, http_redirects=False)
    # The first URL loads every plugin, and some of those use deprecated modules.
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):
        plugin: Any = apprise.Apprise.instantiate(url, asset=asset)
    if plugin is None:
        raise InputError(
            f"feeds.notify[{receiver.name}]: Apprise does not accept this URL; "
            "a webhook is like 'jsons://HOST/PATH', and e-mail like 'mailtos://USER:PASSWORD@HOST?to=ADDRESS'"
        )
    plugins = {receiver.name: plugin}
    for name in TARGET_LISTS:
        if isinstance(targets := getattr(plugin, name, None), list) and len(targets) > 1:
            plugins = {}
            for target in targets:
                key = f"{receiver.name}\n{hashlib.sha256(repr(target).encode()).hexdigest()[:12]}"
                plugins[key] = copy(plugin)
                setattr(plugins[key], name, [target])
    return [Recipient(key, apprise.Apprise(own, asset=asset), url) for key, own in plugins.items()]


def receiver_of(key: str) -> str:
    return key.partition("\n")[0]
