"""The cores and the memory that this process may use."""

import logging

import joblib
import numpy as np
import psutil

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
        needed = _in_words(shared + per_thread)
        free = _in_words(available)
        raise MemoryError(f"{work} needs about {needed} of memory, and {free} are available. {remedy}")
    fitting = int(min(n_threads, (available - shared) / max(per_thread, 1e-9)))
    if fitting < n_threads:
        logging.getLogger("lamb").info(
            "Using %d of %d threads, to fit in %s.", fitting, n_threads, _in_words(available)
        )
    return fitting


def _in_words(n_bytes: float) -> str:
    return f"{n_bytes / 1e9:,.1f} GB" if n_bytes > 1e9 else f"{n_bytes / 1e9:.2g} GB"
