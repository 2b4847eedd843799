"""The cores and the memory that this process may use."""

import logging
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import joblib
import numpy as np
import psutil
from threadpoolctl import LibController, ThreadpoolController

from lamb import settings
from lamb._blocks.run import cgroups


def thread_count(n_jobs: int | None) -> int:
    """Resolve `n_jobs`: None is `settings.n_jobs`, -1 all the cores that the process may use, -2 all but one."""
    cores = joblib.cpu_count()
    if n_jobs is None:
        n_jobs = -1 if settings.n_jobs is None else settings.n_jobs
        if isinstance(n_jobs, bool) or not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
            raise ValueError(f"`lamb.settings.n_jobs` must be a number of threads, or -1 for all, not {n_jobs!r}.")
    return min(n_jobs, cores) if n_jobs > 0 else max(cores + 1 + n_jobs, 1)


def available_memory() -> float:
    """Return the bytes that can still be allocated, within the limits of a container or a batch job."""
    return max(min(psutil.virtual_memory().available, cgroups.headroom()), 0)


def require_memory(needed: float, work: str, remedy: str) -> None:
    """Refuse work that cannot fit."""
    threads_that_fit(1, needed, 0, work, remedy)


def threads_that_fit(n_threads: int, shared: float, per_thread: float, work: str, remedy: str) -> int:
    """Return how many of `n_threads` the memory allows, and refuse work that does not fit with one."""
    available = available_memory()
    if shared + per_thread > available:
        needed, free = _in_words(shared + per_thread), _in_words(available)
        raise MemoryError(f"{work} needs about {needed} of memory, and {free} are available. {remedy}")
    fitting = int(min(n_threads, (available - shared) / max(per_thread, 1e-9)))
    if fitting < n_threads:
        logging.getLogger("lamb").info(
            "Using %d of %d threads, to fit in %s.", fitting, n_threads, _in_words(available)
        )
    return fitting


def _in_words(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes > 1e9 else f"{n_bytes / 1e9:.2g} GB"


class _SerialBlas:
    """Keeps BLAS at one thread in each thread that holds this.

    Some libraries have one limit for the process, which the last holder restores. MKL, and a BLAS built on OpenMP,
    have one for each thread, which each holder sets and restores.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._before: list[int] = []

    @contextmanager
    def hold(self) -> Iterator[None]:
        with self._lock:
            libraries = _blas_libraries()
            seen = [library.num_threads for library in libraries]
            if not self._holders:
                self._before = seen
            self._holders += 1
            for library, count in zip(libraries, seen, strict=True):
                if count != 1:
                    library.set_num_threads(1)
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                for library, count, before in zip(libraries, seen, self._before, strict=True):
                    if _is_per_thread(library) and count != 1:
                        library.set_num_threads(count)
                    elif not self._holders and before != 1:
                        library.set_num_threads(before)


def limit_own_blas() -> None:
    """Keep BLAS at one thread for the life of a thread that lamb has started, while its caller holds `serial_blas`."""
    for library in filter(_is_per_thread, _blas_libraries()):
        library.set_num_threads(1)


@cache
def _blas_libraries() -> list[LibController]:
    """Find numpy's BLAS and scipy's. Looking takes milliseconds, which is longer than many passes."""
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _is_per_thread(library: LibController) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", None) == "openmp"


serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.reset)
