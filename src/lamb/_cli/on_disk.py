"""AnnData whose matrices stay on disk. anndata's own backed mode loads every layer, and knows no zarr."""

import math
from typing import Any

from anndata import AnnData
from anndata.io import read_elem, sparse_dataset

#: A group of h5py or of zarr.
Store = Any

IN_MEMORY = ("obs", "var", "obsm", "varm", "varp", "uns")


def can_stay(store: Store) -> bool:
    """Tell whether a store is from anndata 0.7 or later. Only `read_h5ad` and `read_zarr` know the older layouts."""
    return "encoding-type" in store["obs"].attrs


def bytes_in_memory(store: Store) -> int:
    """Add up what the matrices would take once read."""
    matrices = [store[place] for place in places(store)]
    arrays = [array for matrix in matrices for array in _arrays(matrix)]
    return sum(math.prod(array.shape) * array.dtype.itemsize for array in arrays)


def read(store: Store) -> AnnData:
    """Read all but the matrices, which need the store to stay open. The graphs in `obsp` are only copied."""
    parts = {name: read_elem(store[name]) for name in IN_MEMORY if name in store}
    present = places(store)
    layers = {name: _opened(store["layers"][name]) for name in store.get("layers", ())}
    if "raw/X" in present:
        raw = store["raw"]
        parts["raw"] = {
            "X": _opened(raw["X"]),
            **{name: read_elem(raw[name]) for name in ("var", "varm") if name in raw},
        }
    return AnnData(_opened(store["X"]) if "X" in present else None, layers=layers, **parts)


def places(store: Store) -> list[str]:
    """List the paths of the matrices. A slot that is None can be stored as an empty array."""
    paths = ["X", *(f"{slot}/{name}" for slot in ("layers", "obsp") for name in store.get(slot, ()))]
    if "raw" in store and not is_array(store["raw"]):
        paths.append("raw/X")
    return [place for place in paths if place in store and store[place].attrs.get("encoding-type") != "null"]


def is_array(element: Any) -> bool:
    """Tell an array of h5py or zarr from a group."""
    return hasattr(element, "dtype")


def _arrays(matrix: Any) -> list[Any]:
    return [matrix] if is_array(matrix) else [matrix[name] for name in matrix]


def _opened(matrix: Any) -> Any:
    return matrix if is_array(matrix) else sparse_dataset(matrix)
