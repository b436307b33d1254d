"""The files that a command is about to write."""

import os
from pathlib import Path

from supervisor.errors import InputError


def check_target(path: Path, others: dict[Path, str], force: bool) -> None:
    for other, name in others.items():
        if path.resolve() == other.resolve():
            raise InputError(f"{path}: is also {name}; write to another file")
    if path.exists() and not path.is_file():
        raise InputError(f"{path}: is not a file")
    if path.exists() and not force:
        raise InputError(f"{path}: exists already; give --force to replace it")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(f"{path}: its folder does not exist, or cannot be written to")
