"""AnnData whose matrices stay on disk, from reading to writing.

anndata's own backed mode loads every layer, and loads the matrix to write it to another file.
"""

import math
from pathlib import Path
from typing import Any

import h5py
from anndata import AnnData
from anndata.io import read_elem, sparse_dataset, write_elem

#: A group of h5py or of zarr.
Store = Any

_IN_MEMORY = ("obs", "var", "obsm", "varm", "varp", "uns")
#: How many values are copied at once from zarr.
_VALUES_AT_ONCE = 1 << 24
#: The lowest level saves most of the space in a fraction of the time.
COMPRESSION: dict[str, Any] = {"compression": "gzip", "compression_opts": 1}


def can_stay(store: Store) -> bool:
    """Tell whether a store is from anndata 0.7 or later. Only `read_h5ad` and `read_zarr` know the older layouts."""
    return "encoding-type" in store["obs"].attrs


def bytes_in_memory(store: Store) -> int:
    """Add up what the matrices would take once read."""
    matrices = [store[place] for place in _places(store)]
    arrays = [array for matrix in matrices for array in _arrays(matrix)]
    return sum(math.prod(array.shape) * array.dtype.itemsize for array in arrays)


def read(store: Store) -> AnnData:
    """Read all but the matrices, which need the store to stay open. The graphs in `obsp` are only copied."""
    parts = {name: read_elem(store[name]) for name in _IN_MEMORY if name in store}
    places = _places(store)
    layers = {name: _opened(store["layers"][name]) for name in store.get("layers", ())}
    if "raw/X" in places:
        raw = store["raw"]
        parts["raw"] = {
            "X": _opened(raw["X"]),
            **{name: read_elem(raw[name]) for name in ("var", "varm") if name in raw},
        }
    return AnnData(_opened(store["X"]) if "X" in places else None, layers=layers, **parts)


def write(adata: AnnData, store: Store, path: Path) -> None:
    """Write what `read` gave, with any changes, and copy the matrices piece by piece."""
    AnnData(**{name: getattr(adata, name) for name in _IN_MEMORY}).write_h5ad(path, **COMPRESSION)
    with h5py.File(path, "r+") as file:
        if adata.raw is not None:
            file.pop("raw", None)
            raw = file.create_group("raw")
            raw.attrs.update({"encoding-type": "raw", "encoding-version": "0.1.0"})
            write_elem(raw, "var", adata.raw.var)
            write_elem(raw, "varm", dict(adata.raw.varm))
        for place in _places(store):
            file.pop(place, None)
            _copy(store[place], file, place)


def _places(store: Store) -> list[str]:
    """List the paths of the matrices. A slot that is None can be stored as an empty array."""
    places = ["X", *(f"{slot}/{name}" for slot in ("layers", "obsp") for name in store.get(slot, ()))]
    if "raw" in store and not _is_array(store["raw"]):
        places.append("raw/X")
    return [place for place in places if place in store and store[place].attrs.get("encoding-type") != "null"]


def _is_array(element: Any) -> bool:
    return hasattr(element, "dtype")


def _arrays(matrix: Any) -> list[Any]:
    return [matrix] if _is_array(matrix) else [matrix[name] for name in matrix]


def _opened(matrix: Any) -> Any:
    return matrix if _is_array(matrix) else sparse_dataset(matrix)


def _copy(element: Any, file: h5py.File, place: str) -> None:
    if isinstance(element, h5py.HLObject):
        file.copy(element, place, expand_soft=True, expand_external=True)
        return
    if _is_array(element):
        copy = file.create_dataset(place, element.shape, element.dtype, **COMPRESSION)
        step = max(_VALUES_AT_ONCE // max(math.prod(element.shape[1:]), 1), 1)
        for start in range(0, element.shape[0], step):
            copy[start : start + step] = element[start : start + step]
    else:
        copy = file.create_group(place)
        for name in element:
            _copy(element[name], file, f"{place}/{name}")
    copy.attrs.update(dict(element.attrs))
