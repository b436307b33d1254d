"""The secret that the probe's timing is drawn from. It is kept in the state directory, and shown nowhere."""

import secrets
from contextlib import suppress
from pathlib import Path

import structlog

from supervisor.security.secrets import write_secret

FILE = "probe-secret"
SIZE = 32

log = structlog.get_logger()


def probe_secret(state_dir: Path) -> bytes:
    """Makes one if there is none, or only part of one. Nothing else depends on it, so any new one will do."""
    path = state_dir / FILE
    with suppress(OSError):
        if len(stored := path.read_bytes()) >= SIZE:
            return stored
    secret = secrets.token_bytes(SIZE)
    try:
        path.unlink(missing_ok=True)
        write_secret(path, secret)
    except OSError as error:
        log.warning("secret_not_stored", cause=error.strerror, message="The probe has one for this run only.")
    return secret
