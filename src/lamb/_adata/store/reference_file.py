"""A result without its cells, in an h5ad file."""

import io
import os
from pathlib import Path
from typing import Any, TypeVar

import h5py
import numpy as np
from anndata import AnnData
from anndata.io import read_elem, write_elem

from lamb._adata.messages import listing
from lamb._adata.store.keys import MODEL, SET_ORDER, is_result
from lamb._adata.store.result import Result
from lamb._adata.store.tables import table, text
from lamb._adata.store.writing import replacing_file

Sets = TypeVar("Sets")

SUFFIX = ".h5ad"
#: The key of the result in a file that `write` made.
_KEY = "lamb"
#: The entries that a file takes over as they are. Any other stays behind, since it may describe cells.
_COPIED_ENTRIES = ("format", "left_out", "fit_usage", "annotate_sets")


def write(result: Result, model: dict[str, Any], model_ids: list[str], path: Path) -> None:
    """Write a result's sets, with all their columns, and its usage `model`. An error leaves an earlier file whole."""
    record = {name: result.entry(name) for name in _COPIED_ENTRIES if name in result}
    # A mask that was given as an array has a value for each cell or gene.
    params = {name: value for name, value in result.params.items() if value is not None}
    record["params"] = {name: value for name, value in params.items() if name not in ("mask_obs", "mask_var")}
    record["sets"] = table(dict(result.sets.items()))
    record["members"] = table(dict(result.members.items()))
    record["genes"] = table(dict(result.genes.items()))
    if "terms" in result:
        record["terms"] = table(dict(result.of_present_sets(result.table("terms")).items()))
    record[MODEL] = model
    record[SET_ORDER] = {MODEL: text(model_ids)}

    # HDF5 can crash the process after a write has failed, so it never gets to see the disk.
    content = io.BytesIO()
    with h5py.File(content, "w") as file:
        write_elem(file, "/", _without_cells(_KEY, record), dataset_kwargs={"compression": "gzip"})
        file.pop("raw", None)  # Older readers do not know the entry for None.
    with replacing_file(path) as draft:
        draft.write_bytes(content.getvalue())


def holds_cells(path: Path) -> bool:
    """Tell whether a file is an h5ad with cells, which a reference must not replace."""
    if not path.is_file() or not h5py.is_hdf5(path):
        return False
    try:
        file = h5py.File(path, "r")
    except OSError:  # It is damaged, so nothing is lost.
        return False
    with file:
        return _has_cells(file)


def is_reference_path(value: object) -> bool:
    """Tell whether a value names an h5ad file."""
    return isinstance(value, str | os.PathLike) and os.fspath(value).lower().endswith(SUFFIX)


def opened(sets: Sets, key: str) -> Sets | AnnData:
    """Read the result in an h5ad file, and nothing else of it, into an AnnData under `key`. Pass anything else on."""
    if not is_reference_path(sets):
        return sets
    path = Path(os.fspath(sets)).expanduser()  # type: ignore[call-overload]
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {str(path)!r}. Write one with lamb.io.write_reference.")
    try:
        with h5py.File(path, "r") as file:
            uns = file.get("uns", {})
            keys = [name for name in uns if isinstance(uns[name], h5py.Group) and "left_out" in uns[name]]
            # A reference has one result, whatever the key that it is read to.
            name = key if _has_cells(file) else _KEY
            record = read_elem(uns[name]) if name in keys else None
    except OSError as error:
        raise ValueError(f"{str(path)!r} is damaged, or is not an h5ad file ({error}). Copy it again.") from None
    if not is_result(record):
        remedy = f"Set `key` to {listing(keys)}." if keys else "Write a reference with lamb.io.write_reference."
        raise ValueError(f"{str(path)!r} holds no result of lamb under the key {key!r}. {remedy}")
    return _without_cells(key, dict(record))


def _has_cells(file: h5py.File) -> bool:
    obs = file.get("obs")
    if not isinstance(obs, h5py.Group):
        return obs is not None
    names = obs[obs.attrs.get("_index", "_index")]
    # Newer versions of anndata write names as a group of values and their mask.
    return len(names["values"] if isinstance(names, h5py.Group) else names) > 0


def _without_cells(key: str, record: dict[str, Any]) -> AnnData:
    return AnnData(np.empty((0, 0), np.float32), uns={key: record})
