"""A cache of compiled kernels that can cost time when it goes wrong, but never a call or a result.

numba's own cache numbers its files and lists them in a shared index, without a lock. Two processes that compile at
once can take the same number, and later ones then run the code for other types or for another processor. Here there
is no index. Each file is named by a hash of what it was compiled for, and is checked before it is used.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import llvmlite
import numba
from numba.core.caching import (
    CompileResultCacheImpl,
    FunctionCache,
    InTreeCacheLocator,
    UserProvidedCacheLocator,
    UserWideCacheLocator,
)
from numba.core.serialize import dumps

from lamb._blocks.jit.notice import announce_compiling

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class _Unchecked(UserProvidedCacheLocator):
    """Lets numba make a cache though no folder can be written to. `_Entries` chooses the folders."""

    @classmethod
    def from_function(cls, py_func: Callable[..., object], py_file: str) -> Any:
        return cls(py_func, py_file)


class _Implementation(CompileResultCacheImpl):
    _locator_classes = (_Unchecked,)  # type: ignore[assignment]


class KernelCache(FunctionCache):
    """numba's cache of one function, in the folders that numba would use, with `_Entries` in place of its files."""

    _impl_class = _Implementation

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        locators = [UserProvidedCacheLocator] if numba.config.CACHE_DIR else []  # type: ignore[attr-defined]
        source = function.__code__.co_filename
        kinds: list[Any] = [*locators, InTreeCacheLocator, UserWideCacheLocator]
        folders = [Path(kind(function, source).get_cache_path()) for kind in kinds]
        self._cache_file = _Entries(folders, self._impl.filename_base)
        self._impl.locator.ensure_cache_path = lambda: None

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the compiled code, or None to have it compiled."""
        compiled = None
        with suppress(Exception):  # Reading and unpickling can fail in any way.
            compiled = super().load_overload(sig, target_context)
        if compiled is None:
            announce_compiling()
        return compiled

    def save_overload(self, sig: Any, data: Any) -> None:
        """Save the compiled code, if the disk takes it."""
        try:
            super().save_overload(sig, data)
        except OSError as error:
            _report_once(error.strerror or type(error).__name__)


class _Entries:
    """The files of one kernel: one for each signature and processor, which together are its `key`."""

    def __init__(self, folders: list[Path], stem: str) -> None:
        self._candidates = folders
        # It holds a hash of the source. The time of the source's last change would not survive an image's layers.
        self._stem = stem
        self._versions = (numba.__version__, llvmlite.__version__)

    def load(self, key: object) -> object:
        for folder in self._folders():
            with suppress(OSError):
                content = (folder / self._name(key)).read_bytes()
                checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
                if hashlib.sha256(payload).digest() == checksum:
                    saved_for, data = pickle.loads(payload)
                    if saved_for == (self._versions, key):
                        return data
        return None

    def save(self, key: object, data: object) -> None:
        payload = dumps(((self._versions, key), data))
        *_, folder = self._folders()
        # Readers see the old file or the whole new one, however many processes write it at once.
        unfinished = folder / f"{uuid4().hex}.tmp"
        try:
            unfinished.write_bytes(hashlib.sha256(payload).digest() + payload)
            unfinished.replace(folder / self._name(key))
        finally:
            with suppress(OSError):
                unfinished.unlink()

    def flush(self) -> None:
        *_, folder = self._folders()
        for path in folder.glob(f"{self._stem}.*.nbc"):
            path.unlink(missing_ok=True)

    def _folders(self) -> Iterator[Path]:
        """Yield the folders to read: those that are read-only, and then the first that can be written to."""
        for folder in self._candidates:
            yield folder
            if _is_writable(folder):
                return

    def _name(self, key: object) -> str:
        digest = hashlib.sha256(repr((self._versions, key)).encode()).hexdigest()
        return f"{self._stem}.{digest[:12]}.nbc"


def _is_writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        # On Windows, `tempfile` would hang in a read-only folder, such as one under Program Files.
        trial = folder / f"{uuid4().hex}.tmp"
        trial.touch()
        trial.unlink()
    except OSError:
        return False
    return True


@cache
def _report_once(reason: str) -> None:
    logging.getLogger("lamb").warning(
        "The compiled code cannot be saved (%s), so each new process will compile it again. To save that time, set "
        "the environment variable NUMBA_CACHE_DIR to a folder with free space before Python starts.",
        reason,
    )
