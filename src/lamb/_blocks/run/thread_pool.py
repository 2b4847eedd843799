"""Sharing jobs between the calling thread and its helpers."""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from contextvars import ContextVar
from functools import cache

from lamb._blocks.run.blas import limit_own_blas, serial_blas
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
    with serial_blas.hold(), ExitStack() as stack:

        @cache
        def pool_of(n_helpers: int) -> ThreadPoolExecutor:
            return stack.enter_context(ThreadPoolExecutor(n_helpers, "lamb", limit_own_blas))

        yield pool_of


def _with_helpers(
    function: Callable[[Job], Result], jobs: Sequence[Job], n_threads: int, pools: _Pools, stop: threading.Event | None
) -> Generator[Result, None, None]:
    pool = pools(n_threads - 1)
    # The jobs from `position` on that have been offered to the helpers: at most two for each thread.
    waiting: deque[Future[Result]] = deque()
    try:
        for position in range(len(jobs)):
            for job in jobs[position + len(waiting) : position + 2 * n_threads]:
                waiting.append(Future())
                _offer(pool, waiting[-1], function, job)
            # Rather than sleep until the next result is there, take back a job that no helper has begun.
            for i in range(len(waiting)):
                if not waiting[0].done() and waiting[i].cancel():
                    waiting[i] = _finished(function(jobs[position + i]))
            # The job stays in the list until it has ended, so that an interrupt still waits for it below.
            waiting[0].result()
            yield waiting.popleft().result()
    finally:
        if stop is not None:
            stop.set()
        wait([future for future in waiting if not future.cancel()])


def _offer(pool: ThreadPoolExecutor, future: Future[Result], function: Callable[[Job], Result], job: Job) -> None:
    """Let a helper do a job, unless `future` is cancelled first.

    A pool refuses jobs once the main thread has ended, or if the system allows no more threads. The future then stays
    pending, and the caller takes the job back. It is not the pool's own future, because a refused job may still be in
    the pool's queue, and must not run twice.
    """

    def run() -> None:
        if future.set_running_or_notify_cancel():
            try:
                future.set_result(function(job))
            except BaseException as error:
                future.set_exception(error)

    with suppress(RuntimeError):
        pool.submit(run)


def _finished(result: Result) -> Future[Result]:
    future: Future[Result] = Future()
    future.set_result(result)
    return future
