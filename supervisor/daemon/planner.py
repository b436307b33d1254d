"""Planning in another process, so that no solver can hold up a sample."""

import asyncio
import os
import pickle
import sys
from contextlib import suppress
from typing import Self

import structlog

from supervisor.core.types.plan import Plan, PlanRequest
from supervisor.daemon import plan_worker
from supervisor.site import Site

# A plan is of use for one period. Past that and this, its worker is taken to be hung.
LEAST_DEADLINE_S = 60.0
RESTART_WAIT_S = 1.0
ATTEMPTS = 2

log = structlog.get_logger()


class BackgroundPlanner:
    """An async context manager. A worker that dies or hangs is replaced, and its request is tried again."""

    def __init__(self, site: Site, period_s: float) -> None:
        self.deadline_s = max(period_s, LEAST_DEADLINE_S)
        self._site = site
        self._request: PlanRequest | None = None
        self._plan: Plan | None = None
        self._attempts = 0
        self._asked, self._settled = asyncio.Event(), asyncio.Event()
        self._settled.set()

    async def __aenter__(self) -> Self:
        self._keeper = asyncio.create_task(self._keep_a_worker())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._keeper.cancel()
        await asyncio.gather(self._keeper, return_exceptions=True)

    def submit(self, request: PlanRequest) -> None:
        self._request, self._plan, self._attempts = request, None, 0
        self._settled.clear()
        self._asked.set()

    def collect(self) -> Plan | None:
        return self._plan

    async def wait(self, seconds: float) -> None:
        """Until the last request is answered or given up, or the time is over."""
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await self._settled.wait()

    async def _keep_a_worker(self) -> None:
        while True:
            try:
                await self._use_worker()
            except (OSError, EOFError, pickle.UnpicklingError) as error:
                log.error("planner_replaced", cause="hung" if isinstance(error, TimeoutError) else "died")
            if self._attempts >= ATTEMPTS:
                self._settled.set()
            elif not self._settled.is_set():
                self._asked.set()
            await asyncio.sleep(RESTART_WAIT_S)

    async def _use_worker(self) -> None:
        pipe = asyncio.subprocess.PIPE
        # In a session of its own, so that Ctrl-C reaches only the daemon.
        worker = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", plan_worker.__name__, str(os.getpid())),
            stdin=pipe,
            stdout=pipe,
            start_new_session=True,
        )
        assert worker.stdin
        assert worker.stdout
        # Always reading, so that a worker that dies while idle is replaced before it is needed.
        answer = asyncio.create_task(_next_plan(worker.stdout))
        try:
            worker.stdin.write(plan_worker.pack(self._site))
            while True:
                request = await self._next_request(answer)
                worker.stdin.write(plan_worker.pack(request))
                async with asyncio.timeout(self.deadline_s):
                    plan = await answer
                answer = asyncio.create_task(_next_plan(worker.stdout))
                if request is self._request:
                    self._plan = plan
                    self._settled.set()
        finally:
            answer.cancel()
            with suppress(ProcessLookupError):
                worker.kill()
            await asyncio.gather(answer, worker.wait(), return_exceptions=True)
            worker.stdin.close()

    async def _next_request(self, answer: "asyncio.Task[Plan]") -> PlanRequest | None:
        asked = asyncio.create_task(self._asked.wait())
        try:
            await asyncio.wait((asked, answer), return_when=asyncio.FIRST_COMPLETED)
        finally:
            asked.cancel()
        if answer.done():
            raise EOFError
        self._asked.clear()
        self._attempts += 1
        return self._request


async def _next_plan(stream: asyncio.StreamReader) -> Plan:
    (size,) = plan_worker.SIZE.unpack(await stream.readexactly(plan_worker.SIZE.size))
    plan: Plan = pickle.loads(await stream.readexactly(size))
    return plan
