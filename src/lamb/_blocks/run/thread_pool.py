"""Sharing jobs between the calling thread and its helpers."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar
from functools import cache

from lamb._blocks.run import resources
from lamb._blocks.run.cells import Job, Result
from lamb._blocks.run.progress import progress_bar

#: Finds the pool with a given number of helpers.
_Pools = Callable[[int], ThreadPoolExecutor]
_kept: ContextVar[_Pools | None] = ContextVar("pools", default=None)


@contextmanager
def kept_helpers() -> Iterator[None]:
    """Keep the helpers, and BLAS serial, between passes, many of which take no longer than starting a thread."""
    with _own_pools() as pools:
        token = _kept.set(pools)
        try:
            yield
        finally:
            _kept.reset(token)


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
    with progress_bar(description, len(jobs)) as bar, ExitStack() as stack:
        results: Iterator[Result] = map(function, jobs)
        if min(n_threads, len(jobs)) > 1:
            pools = _kept.get() or stack.enter_context(_own_pools())
            results = stack.enter_context(closing(_with_helpers(function, jobs, n_threads, pools, stop)))
        for result in results:
            yield result
            bar.update()


@contextmanager
def _own_pools() -> Iterator[_Pools]:
    """Make pools on demand. They end with this block, so a forked child inherits no dead threads."""
    with resources.serial_blas.hold(), ExitStack() as stack:
        yield cache(lambda size: stack.enter_context(ThreadPoolExecutor(size, "lamb", resources.limit_own_blas)))


def _with_helpers(
    function: Callable[[Job], Result], jobs: Sequence[Job], n_threads: int, pools: _Pools, stop: threading.Event | None
) -> Generator[Result, None, None]:
    pool = pools(n_threads - 1)
    waiting: deque[Future[Result]] = deque()
    try:
        for position in range(len(jobs)):
            waiting.extend(
                pool.submit(function, job) for job in jobs[position + len(waiting) : position + 2 * n_threads]
            )
            # Rather than sleep until the next result is there, take back a job that no helper has begun.
            for i in range(len(waiting)):
                if not waiting[0].done() and waiting[i].cancel():
                    waiting[i] = _finished(function(jobs[position + i]))
            waiting[0].result()
            yield waiting.popleft().result()
    finally:
        if stop is not None:
            stop.set()
        wait([future for future in waiting if not future.cancel()])


def _finished(result: Result) -> Future[Result]:
    future: Future[Result] = Future()
    future.set_result(result)
    return future
