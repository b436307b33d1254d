"""Predicting in a process of its own, so that no sample waits for it. Both ways, the data is pickled."""

import asyncio
import os
import pickle
import sys
from contextlib import redirect_stdout, suppress

from supervisor.errors import InputError
from supervisor.orders.outlook import Outlook, Proposal

# The wait for its turn included.
PATIENCE_S = 180.0


class PredictionProcess:
    def __init__(self) -> None:
        self._turn = asyncio.Lock()

    async def __call__(self, proposal: Proposal) -> Outlook:
        try:
            async with asyncio.timeout(PATIENCE_S), self._turn:
                return await _ask(proposal)
        except TimeoutError:
            raise InputError(f"the prediction took more than {PATIENCE_S:g} s") from None
        except OSError as error:
            raise InputError(f"the prediction could not be started: {error.strerror}") from None


async def _ask(proposal: Proposal) -> Outlook:
    pipe = asyncio.subprocess.PIPE
    worker = await asyncio.create_subprocess_exec(
        sys.executable, "-P", "-m", __name__, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
    )
    try:
        answer, said = await worker.communicate(pickle.dumps(proposal))
    finally:
        with suppress(ProcessLookupError):
            worker.kill()
        await worker.wait()
    if worker.returncode:
        cause = said.decode(errors="replace").strip().rpartition("\n")[2]
        raise InputError(f"the prediction failed: {cause or 'its process was ended'}")
    outlook: Outlook = pickle.loads(answer)
    return outlook


def main() -> None:
    # The systemd unit forbids even this.
    with suppress(OSError):
        os.nice(10)
    from threadpoolctl import threadpool_limits

    from supervisor.simulation.prediction import predict

    with redirect_stdout(sys.stderr), threadpool_limits(1):
        outlook = predict(pickle.load(sys.stdin.buffer))
    pickle.dump(outlook, sys.stdout.buffer)


if __name__ == "__main__":
    main()
