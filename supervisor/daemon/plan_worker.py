"""The planning process. Its input is a site and then requests, and its output is plans, all pickled."""

import ctypes
import os
import pickle
import signal
import struct
import sys
from typing import Any, BinaryIO

SIZE = struct.Struct("!Q")
PR_SET_PDEATHSIG = 1


def pack(message: object) -> bytes:
    body = pickle.dumps(message)
    return SIZE.pack(len(body)) + body


def _receive(stream: BinaryIO) -> Any:
    """Exits when the daemon has gone."""
    header = stream.read(SIZE.size)
    if len(header) < SIZE.size:
        sys.exit()
    return pickle.loads(stream.read(*SIZE.unpack(header)))


def main(daemon_id: int) -> None:
    # The end of its input stops an idle worker anywhere. On Linux, this stops a hung one too.
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, signal.SIGKILL)
        if os.getppid() != daemon_id:
            return
    # A solver that prints must not write into the plans.
    plans = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    from supervisor.core.model import Model
    from supervisor.core.planner import PlanMaker

    maker = PlanMaker(Model(_receive(sys.stdin.buffer)))
    while True:
        plans.write(pack(maker.plan(_receive(sys.stdin.buffer))))
        plans.flush()


if __name__ == "__main__":
    main(int(sys.argv[1]))
