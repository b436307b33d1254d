"""Many runs over all cores, with progress on standard error."""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_EXCEPTION, ProcessPoolExecutor, wait
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any, TypeVar

from rich.console import Console
from rich.progress import Progress

T = TypeVar("T")
Tick = Callable[[], None]
LOG_EVERY_S = 5.0

# In a worker: the count of samples that all the workers have run.
_samples_done: Any = None


def run_all(jobs: Sequence[Callable[[Tick], T]], samples: int) -> list[T]:
    """Each job's result, in order. Jobs must pickle, and between them call their `tick` `samples` times."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(cores, len(jobs))
    with _progress(samples) as show:
        if workers > 1:
            return _in_workers(jobs, workers, show)
        done = iter(range(1, samples + 1))
        return [job(lambda: show(next(done, samples))) for job in jobs]


def _in_workers(jobs: Sequence[Callable[[Tick], T]], workers: int, show: Callable[[int], None]) -> list[T]:
    context = multiprocessing.get_context("spawn")
    done = context.Value("q", 0)
    lifeline, held = context.Pipe(duplex=False)
    with lifeline, held, ProcessPoolExecutor(workers, context, _start_worker, (done, lifeline)) as pool:
        try:
            futures = [pool.submit(job, _count_sample) for job in jobs]
            pending = set(futures)
            while pending:
                finished, pending = wait(pending, timeout=0.2, return_when=FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                show(done.get_obj().value)
        except BaseException:
            # Otherwise leaving the pool would wait for every job.
            held.close()
            raise
        return [future.result() for future in futures]


def _start_worker(done: Any, lifeline: Connection) -> None:
    global _samples_done
    _samples_done = done
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def leave_with_parent() -> None:
        lifeline.poll(None)
        os._exit(1)

    threading.Thread(target=leave_with_parent, daemon=True).start()


def _count_sample() -> None:
    with _samples_done.get_lock():
        _samples_done.value += 1


@contextmanager
def _progress(total: int) -> Iterator[Callable[[int], None]]:
    if sys.stderr.isatty():
        with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
            task = bar.add_task("Simulating", total=total)
            yield lambda done: bar.update(task, completed=done)
        return
    shown_at = -LOG_EVERY_S

    def log(done: int) -> None:
        nonlocal shown_at
        if done and time.monotonic() - shown_at >= LOG_EVERY_S:
            shown_at = time.monotonic()
            print(f"Simulating: {done:,} of {total:,} samples ({done / total:.0%})", file=sys.stderr)

    yield log
