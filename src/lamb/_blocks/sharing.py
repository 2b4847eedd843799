"""Sharing jobs between the calling thread and its helpers."""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache

from lamb._blocks import resources
from lamb._blocks.cells import Job, Result
from lamb._blocks.progress import progress_bar

#: Finds the pool with a given number of helpers.
_pools: ContextVar[Callable[[int], ThreadPoolExecutor] | None] = ContextVar("pools", default=None)


@contextmanager
def kept_helpers() -> Iterator[None]:
    """Keep the helpers between passes, many of which take no longer than starting a thread.

    They end with this block, so a forked child inherits no dead threads.
    """
    with ExitStack() as stack:
        token = _pools.set(cache(lambda size: stack.enter_context(_new_pool(size))))
        stack.callback(_pools.reset, token)
        yield


def in_threads(
    function: Callable[[Job], Result],
    jobs: Sequence[Job],
    n_threads: int,
    description: str | None = None,
    stop: threading.Event | None = None,
) -> Iterator[Result]:
    """Yield each job's result in order, with few of them waiting at a time.

    `stop` is set after an error or an interrupt, for long jobs to notice.
    """
    with progress_bar(description, len(jobs)) as bar:
        alone = min(n_threads, len(jobs)) <= 1
        for result in map(function, jobs) if alone else _with_helpers(function, jobs, n_threads, stop):
            yield result
            bar.update()


def _new_pool(size: int) -> ThreadPoolExecutor:
    return ThreadPoolExecutor(size, thread_name_prefix="lamb")


def _with_helpers(
    function: Callable[[Job], Result], jobs: Sequence[Job], n_threads: int, stop: threading.Event | None
) -> Iterator[Result]:
    def run(job: Job) -> Result:
        with resources.serial_blas.hold():
            return function(job)

    kept = _pools.get()
    pool = (kept or _new_pool)(n_threads - 1)
    waiting: deque[Future[Result]] = deque()
    try:
        for position in range(len(jobs)):
            waiting.extend(pool.submit(run, job) for job in jobs[position + len(waiting) : position + 2 * n_threads])
            # Rather than sleep until the next result is there, take back a job that no helper has begun.
            for i in range(len(waiting)):
                if not waiting[0].done() and waiting[i].cancel():
                    waiting[i] = _finished(run(jobs[position + i]))
            waiting[0].result()
            yield waiting.popleft().result()
    finally:
        if stop is not None:
            stop.set()
        wait([future for future in waiting if not future.cancel()])
        if kept is None:
            pool.shutdown()


def _finished(result: Result) -> Future[Result]:
    future: Future[Result] = Future()
    future.set_result(result)
    return future
