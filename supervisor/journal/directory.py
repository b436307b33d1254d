"""The state directory: where it is, and the lock that gives it to one daemon."""

import fcntl
import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

from supervisor.errors import InputError

NOTE = "daemon.json"
NOTE_BYTES = 512


def default_state_dir(site_name: str) -> Path:
    """systemd's state directory, or else one for the site in the user's home."""
    if given := os.environ.get("STATE_DIRECTORY"):
        return Path(given.split(":")[0])
    home = os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state"
    return Path(home) / "weirwatch" / quote(site_name, safe=" ").replace(".", "%2E")


def make_state_dir(path: Path) -> None:
    try:
        path.mkdir(mode=0o750, parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be made a state directory: {error.strerror}") from None


def read_note(path: Path) -> dict[str, Any]:
    """What the last daemon left beside the journal: its `pid`, its `url` and its `last_event_id`."""
    with suppress(OSError, ValueError):
        if isinstance(note := json.loads((path / NOTE).read_bytes()), dict):
            return note
    return {}


class StateDirectory:
    """Holds the lock until closed. The kernel lets go of it when the process dies, however it dies."""

    def __init__(self, path: Path) -> None:
        make_state_dir(path)
        if not os.access(path, os.R_OK | os.W_OK | os.X_OK):
            raise InputError(f"{path}: the state directory is not writable")
        self.path = path
        self.note = read_note(path)
        # Locking the directory itself needs no free space, and no file that someone might delete.
        self._lock = os.open(path, os.O_RDONLY)
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._lock)
            owner = f" (process {self.note['pid']})" if "pid" in self.note else ""
            raise InputError(f"{path}: another daemon{owner} is using this state directory") from None
        self.leave_note(pid=os.getpid())

    def leave_note(self, **fields: Any) -> None:
        """Overwrites in place, which works on a full disk: ids stay unique whatever the journal loses."""
        self.note |= fields
        with suppress(OSError):
            file = os.open(self.path / NOTE, os.O_WRONLY | os.O_CREAT, 0o644)
            try:
                os.write(file, json.dumps(self.note).ljust(NOTE_BYTES).encode())
            finally:
                os.close(file)

    def close(self) -> None:
        os.close(self._lock)
