"""Operators' logins: names and scrypt hashes in the state directory, read anew at every check."""

import base64
import fcntl
import hashlib
import hmac
import json
import os
import secrets
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from supervisor.errors import InputError, suggest
from supervisor.journal.directory import make_state_dir

FILE = "operators.json"
# A file with a viewer has the later format, so that an earlier release refuses it and does not let them act.
FORMATS = 1, 2
ROLES = OPERATOR, VIEWER = "operator", "viewer"
MIN_PASSWORD = 8
MAX_PASSWORD = 256
MAX_NAME = 64
# 16 MB and about 0.1 s a check. Each login keeps its own figures, so they can rise in a later release.
SCRYPT = {"n": 2**14, "r": 8, "p": 2}


class Operators:
    def __init__(self, state_dir: Path) -> None:
        self._path = state_dir / FILE

    def names(self) -> list[str]:
        return sorted(self._read())

    def set_password(self, name: str, password: str, role: str | None = None) -> None:
        """Adds the login, or changes its password, which ends its sessions. It keeps any role that it has."""
        check_name(name)
        if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD:
            raise InputError(f"a password has {MIN_PASSWORD} to {MAX_PASSWORD} characters")
        login = {"salt": secrets.token_hex(16), "scrypt": SCRYPT}
        login["hash"] = _hash(password, login)
        make_state_dir(self._path.parent)
        with self._changing() as logins:
            logins[name] = login | {"role": role or logins.get(name, {}).get("role", OPERATOR)}

    def set_role(self, name: str, role: str) -> None:
        self._check_known(name)
        with self._changing() as logins:
            if name in logins:
                logins[name]["role"] = role

    def role(self, name: str) -> str | None:
        role: str | None = self._read().get(name, {}).get("role")
        return role

    def _check_known(self, name: str) -> None:
        if name not in (names := self.names()):
            raise InputError(f"there is no operator {name!r}{suggest(name, names)}")

    def remove(self, name: str) -> None:
        self._check_known(name)
        with self._changing() as logins:
            logins.pop(name, None)

    def verify(self, name: str, password: str) -> str | None:
        """The login's stamp if the password is right. It takes as long for a name that does not exist."""
        login = self._read().get(name)
        attempt = _hash(password, login or {"salt": "", "scrypt": SCRYPT})
        return login["salt"] if login and hmac.compare_digest(attempt, login["hash"]) else None

    def stamp(self, name: str) -> str | None:
        """Changes with the password, and is None once the operator is removed."""
        login = self._read().get(name)
        return login["salt"] if login else None

    def _read(self) -> dict[str, Any]:
        try:
            stored = json.loads(self._path.read_bytes())
            if stored["format"] in FORMATS:
                return {
                    name: {key: login[key] for key in ("salt", "scrypt", "hash")}
                    | {"role": login.get("role", OPERATOR)}
                    for name, login in stored["operators"].items()
                }
        except FileNotFoundError:
            return {}
        except OSError as error:
            raise InputError(f"{self._path}: cannot be read: {error.strerror}") from None
        except (ValueError, KeyError, TypeError, AttributeError):
            raise InputError(f"{self._path}: is damaged; remove it and add the operators again") from None
        raise InputError(f"{self._path}: has format {stored['format']}, from a later release")

    @contextmanager
    def _changing(self) -> Iterator[dict[str, Any]]:
        draft = self._path.with_suffix(".new")
        with os.fdopen(os.open(self._path.with_suffix(".lock"), os.O_CREAT | os.O_NOFOLLOW, 0o644)) as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            logins = self._read()
            yield logins
            draft.unlink(missing_ok=True)
            with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w") as file:
                has_viewer = any(login["role"] != OPERATOR for login in logins.values())
                json.dump({"format": FORMATS[has_viewer], "operators": logins}, file, indent=2)
                file.flush()
                os.fsync(file.fileno())
                # When root adds a login, the daemon's user must still be able to read it.
                owner = self._path.parent.stat()
                with suppress(PermissionError):
                    os.fchown(file.fileno(), owner.st_uid, owner.st_gid)
            draft.replace(self._path)


def check_name(name: str) -> None:
    # HTTP's Basic scheme ends the name at a colon.
    if not 0 < len(name) <= MAX_NAME or not name.isprintable() or name != name.strip() or ":" in name:
        raise InputError(
            f"a name has 1 to {MAX_NAME} printable characters, no colon, and no space at either end"
        )


def _hash(password: str, login: dict[str, Any]) -> str:
    # The same password can reach us composed from one keyboard and decomposed from another.
    typed = unicodedata.normalize("NFKC", password).encode(errors="surrogatepass")
    digest = hashlib.scrypt(typed, salt=login["salt"].encode(), maxmem=2**28, dklen=32, **login["scrypt"])
    return base64.b64encode(digest).decode()
