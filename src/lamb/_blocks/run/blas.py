"""Holding BLAS to one thread while lamb's own threads run, and giving the user's setting back afterwards."""

import os
import threading
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

from threadpoolctl import LibController, ThreadpoolController


class _SerialBlas:
    """Keeps BLAS at one thread in each thread that holds this.

    Some libraries have one limit for the process, which the last holder restores. MKL, and a BLAS built on OpenMP,
    have one for each thread, which each holder sets and restores.
    """

    def __init__(self) -> None:
        # Re-entrant, because the garbage collector can end a hold at any moment, by closing a generator.
        self._lock = threading.RLock()
        #: The number of open holds of each thread that has any.
        self._holds: Counter[int] = Counter()
        #: Each library's limit before the first of those holds.
        self._original: list[int] = []

    @contextmanager
    def hold(self) -> Iterator[None]:
        libraries = _blas_libraries()
        this_hold = Counter([threading.get_ident()])
        with self._lock:
            limits = [library.num_threads for library in libraries]
            if not self._holds:
                self._original = limits
            self._holds += this_hold
        try:
            with self._lock:
                for library in libraries:
                    _limit_to_one(library)
            yield
        finally:
            with self._lock:
                self._holds -= this_hold
                for library, limit in zip(libraries, limits, strict=True):
                    if _is_per_thread(library):
                        _restore(library, limit)
                self._restore_if_free()

    def forget_other_threads(self) -> None:
        """End the holds of the threads that a forked child does not inherit."""
        self._lock = threading.RLock()
        if self._holds:
            own = threading.get_ident()
            self._holds = Counter({thread: count for thread, count in self._holds.items() if thread == own})
            self._restore_if_free()

    def _restore_if_free(self) -> None:
        if not self._holds:
            for library, limit in zip(_blas_libraries(), self._original, strict=True):
                _restore(library, limit)


def limit_own_blas() -> None:
    """Keep BLAS at one thread for the life of a thread that lamb has started, while its caller holds `serial_blas`."""
    for library in filter(_is_per_thread, _blas_libraries()):
        _limit_to_one(library)


def _limit_to_one(library: LibController) -> None:
    if library.num_threads != 1:
        _set_limit(library, 1)


def _restore(library: LibController, limit: int) -> None:
    """Undo `_limit_to_one`, unless other code has chosen a limit since."""
    if limit != 1 and library.num_threads == 1:
        _set_limit(library, limit)


def _set_limit(library: LibController, limit: int) -> None:
    """Set a limit from whichever thread this is.

    Since version 3.8, threadpoolctl gives OpenBLAS's limit to the first thread that sets it, and ignores all others.
    Holds begin and end in any thread, and must not shut the user's threads out, so they use the setter beneath that.
    """
    if hasattr(library, "_real_set_num_threads"):
        library._real_set_num_threads(limit)
        return
    library.set_num_threads(limit)
    if hasattr(library, "clear_controlling_thread"):
        library.clear_controlling_thread()


@cache
def _blas_libraries() -> list[LibController]:
    """Find numpy's BLAS and scipy's. Looking takes milliseconds, which is longer than many passes."""
    import scipy.linalg  # noqa: F401

    return ThreadpoolController().select(user_api="blas").lib_controllers


def _is_per_thread(library: LibController) -> bool:
    return library.internal_api == "mkl" or getattr(library, "threading_layer", None) == "openmp"


serial_blas = _SerialBlas()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=serial_blas.forget_other_threads)
