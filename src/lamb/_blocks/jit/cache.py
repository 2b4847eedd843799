"""A cache of compiled kernels that can cost time when it goes wrong, but never a call or a result.

numba's own cache numbers its files and lists them in a shared index, without a lock. Two processes that compile at
once can take the same number, and later ones then run the code for other types or for another processor. Here there
is no index. Each file is named by a hash of what it was compiled for, and is checked before it is used.
"""

import hashlib
import logging
import pickle
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any
from uuid import uuid4

import llvmlite
import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

_CHECKSUM_BYTES = hashlib.sha256().digest_size


class KernelCache(FunctionCache):
    """numba's cache of one function, in the folder that numba chooses, with `_Entries` in place of its files."""

    def __init__(self, function: Callable[..., object]) -> None:
        super().__init__(function)
        source_stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _Entries(Path(self.cache_path), self._impl.filename_base, source_stamp)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the compiled code, or None to have it compiled."""
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # Reading and unpickling can fail in any way.
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        """Save the compiled code, if the disk takes it."""
        try:
            super().save_overload(sig, data)
        except OSError as error:
            _report_once(error.strerror or type(error).__name__)


class _Entries:
    """The files of one kernel: one for each signature and processor, which together are its `key`."""

    def __init__(self, folder: Path, stem: str, source_stamp: object) -> None:
        self._folder = folder
        self._stem = stem
        self._versions = (source_stamp, numba.__version__, llvmlite.__version__)

    def load(self, key: object) -> object:
        content = self._path(key).read_bytes()
        checksum, payload = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        if hashlib.sha256(payload).digest() != checksum:
            return None
        saved_for, data = pickle.loads(payload)
        return data if saved_for == (self._versions, key) else None

    def save(self, key: object, data: object) -> None:
        payload = dumps(((self._versions, key), data))
        # Readers see the old file or the whole new one, however many processes write it at once.
        unfinished = self._folder / f"{uuid4().hex}.tmp"
        try:
            unfinished.write_bytes(hashlib.sha256(payload).digest() + payload)
            unfinished.replace(self._path(key))
        finally:
            with suppress(OSError):
                unfinished.unlink()

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._stem}.*.nbc"):
            path.unlink(missing_ok=True)

    def _path(self, key: object) -> Path:
        digest = hashlib.sha256(repr((self._versions, key)).encode()).hexdigest()
        return self._folder / f"{self._stem}.{digest[:12]}.nbc"


@cache
def _report_once(reason: str) -> None:
    logging.getLogger("lamb").warning(
        "The compiled code cannot be saved (%s), so each new process will compile it again. To save that time, set "
        "the environment variable NUMBA_CACHE_DIR to a folder with free space before Python starts.",
        reason,
    )
