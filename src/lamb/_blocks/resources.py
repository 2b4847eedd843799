"""The cores and the memory that this process may use."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import joblib
import psutil
from threadpoolctl import threadpool_limits

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def thread_count(n_jobs: int | None) -> int:
    """Resolve `n_jobs`: None and -1 are all the cores that the process may use, -2 all but one."""
    cores = joblib.cpu_count()
    if n_jobs is None:
        return cores
    return min(n_jobs, cores) if n_jobs > 0 else max(cores + 1 + n_jobs, 1)


def available_memory() -> int:
    """Bytes that can still be allocated, within a container's limit if there is one."""
    available = psutil.virtual_memory().available
    for path in map(Path, _CONTAINER_LIMITS):
        if os.access(path, os.R_OK) and (limit := path.read_text().strip()).isdigit():
            available = min(available, int(limit) - psutil.Process().memory_info().rss)
    return available


def require_memory(needed: float, work: str, remedy: str) -> None:
    """Refuse work that cannot fit."""
    if needed > (available := available_memory()):
        raise MemoryError(
            f"{work} needs about {needed / 1e9:.1f} GB of memory, and {available / 1e9:.1f} GB are available. {remedy}"
        )


class _SerialBlas:
    """Keeps BLAS at one thread while any of our pools runs. The limit is process-wide, so holders are counted."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0

    @contextmanager
    def hold(self) -> Iterator[None]:
        with self._lock:
            if not self._holders:
                self._limits = threadpool_limits(1, user_api="blas")
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limits.restore_original_limits()


serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.reset)
