"""Files that the site file names: found beside it or among systemd's credentials, and read with care."""

import codecs
import os
from pathlib import Path

from supervisor.errors import InputError

CREDENTIAL_PREFIX = "credential:"
MAX_FILE_BYTES = 4_000_000


def resolve_file(value: str, site_file: Path) -> Path:
    """The path for a key's value: `credential:NAME`, an absolute path, or one relative to the site file."""
    if not value.startswith(CREDENTIAL_PREFIX):
        return site_file.absolute().parent / value
    if not (folder := os.environ.get("CREDENTIALS_DIRECTORY")):
        raise InputError(
            f"{value}: needs LoadCredential= in the systemd unit; elsewhere, set CREDENTIALS_DIRECTORY"
        )
    return Path(folder) / value.removeprefix(CREDENTIAL_PREFIX)


def read_file(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(f"{path}: is too large to be a certificate, a key or a password")
    return content


def read_secret(path: Path) -> str:
    """A file's one line of text, however an editor saved it. No error shows any of it."""
    content = read_file(path)
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        secret = content.decode("utf-16" if wide else "utf-8-sig").rstrip("\r\n")
    except UnicodeDecodeError:
        raise InputError(f"{path}: is not UTF-8 text") from None
    if not secret or "\n" in secret:
        raise InputError(f"{path}: must hold the secret alone, on one line")
    return secret


def write_secret(path: Path, content: bytes) -> None:
    """Create a file that only its owner can read. Never replaces one."""
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(content)
