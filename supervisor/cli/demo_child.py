"""Runs a `weirwatch` command that stops when the demo does, even if the demo is killed outright.

The demo holds this process's standard input open, so its end means that the demo is gone.
"""

import os
import shutil
import signal
import sys
import threading
import time

from supervisor.cli import main
from supervisor.simulation.demo.processes import GRACE_S


def _stop_when_orphaned(orphaned: threading.Event) -> None:
    os.read(sys.stdin.fileno(), 1)
    orphaned.set()
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE_S)
    os.killpg(0, signal.SIGKILL)


def _run(folder: str, *command: str) -> int:
    orphaned = threading.Event()
    threading.Thread(target=_stop_when_orphaned, args=(orphaned,), daemon=True).start()
    try:
        return main(command)
    finally:
        if orphaned.is_set():
            shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    sys.exit(_run(*sys.argv[1:]))
