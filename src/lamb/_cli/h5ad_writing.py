"""Writing the cells as h5ad, also when their matrices are on disk, and surviving a full disk.

anndata's own backed mode loads a matrix to write it to another file.
"""

import io
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import anndata
import h5py
from anndata import AnnData
from anndata.io import write_elem

from lamb._cli import on_disk
from lamb._cli.signals import postponed

#: How many values are copied at once from zarr.
_VALUES_AT_ONCE = 1 << 24
#: The lowest level saves most of the space in a fraction of the time.
_COMPRESSION: dict[str, Any] = {"compression": "gzip", "compression_opts": 1}


def write_h5ad(adata: AnnData, store: on_disk.Store | None, path: Path) -> None:
    """Write an AnnData. If `on_disk.read` gave it, its matrices are copied from the `store` piece by piece."""
    adata.strings_to_categoricals()
    if adata.raw is not None:
        adata.strings_to_categoricals(adata.raw.var)
    in_memory = adata if store is None else AnnData(**{name: getattr(adata, name) for name in on_disk.IN_MEMORY})
    # The input may have had nullable strings.
    with anndata.settings.override(allow_write_nullable_strings=True), _new_hdf5(path) as (file, check):
        write_elem(file, "/", in_memory, dataset_kwargs=_COMPRESSION)
        for name in ("X", "raw"):
            if getattr(in_memory, name) is None:
                file.pop(name, None)  # Older readers do not know the entry for None.
        if store is None:
            return
        if adata.raw is not None:
            raw = file.create_group("raw")
            raw.attrs.update({"encoding-type": "raw", "encoding-version": "0.1.0"})
            write_elem(raw, "var", adata.raw.var)
            write_elem(raw, "varm", dict(adata.raw.varm))
        for place in on_disk.places(store):
            _copy(store[place], file, place, check)


def _copy(element: Any, file: h5py.File, place: str, check: Callable[[], None]) -> None:
    check()
    if not on_disk.is_array(element):
        copy = file.create_group(place)
        for name in element:
            _copy(element[name], file, f"{place}/{name}", check)
    elif isinstance(element, h5py.Dataset):
        file.copy(element, place)  # The chunks stay compressed, and the attributes come along.
        return
    else:
        copy = file.create_dataset(place, element.shape, element.dtype, **_COMPRESSION)
        step = max(_VALUES_AT_ONCE // max(math.prod(element.shape[1:]), 1), 1)
        for start in range(0, element.shape[0], step):
            copy[start : start + step] = element[start : start + step]
            check()
    copy.attrs.update(dict(element.attrs))


@contextmanager
def _new_hdf5(path: Path) -> Iterator[tuple[h5py.File, Callable[[], None]]]:
    """Open a file, with a function that raises any error or interrupt so far.

    HDF5 crashes the process after a write has failed, so it must see neither.
    """
    with postponed() as check_signals, _QuietFile(path, "w+") as target:

        def check() -> None:
            check_signals()
            if target.error is not None:
                raise target.error

        try:
            with h5py.File(target, "w") as file:
                yield file, check
        finally:
            check()


class _QuietFile(io.FileIO):
    """Keeps the error of a failed write, and reports success."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            # Its traceback would hold on to memory that belongs to HDF5.
            self.error = OSError(*error.args)
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return size or 0
