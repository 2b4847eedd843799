"""Checking that a result can be written, and writing it whole or not at all."""

import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
from anndata import AnnData

from lamb._adata.input import options
from lamb._adata.messages import listing, warn
from lamb._adata.store.keys import Keys, folded, is_result, nameable, portable

#: Values by (attribute, key), such as ("obs", "lamb_tau").
Slots = dict[tuple[str, str], Any]


def check_writable(adata: AnnData, key: str, copy: bool = False) -> Keys:
    """Refuse, before any work, a result that could not be written or would replace something else."""
    options.check_adata(adata)
    keys = Keys(key)
    if adata.isbacked and (copy or adata.is_view):
        raise ValueError(
            "A backed AnnData cannot be copied, and a view of one cannot hold results. Work on the whole object "
            "in place, with `mask_obs` and `mask_var`, or call `.to_memory()` first."
        )
    if copy:
        matrices = {"X": adata.X, "raw": getattr(adata.raw, "X", None), **adata.layers, **adata.obsm}
        matrices.pop(None, None)  # anndata 0.13 lists X among the layers.
        if on_disk := [name for name, value in matrices.items() if value is not None and not hasattr(value, "copy")]:
            raise ValueError(
                f"{listing(on_disk)} cannot be copied from disk. Leave out `copy`, or call `.to_memory()` first."
            )
    if key not in adata.uns:
        _check_name(adata, keys)
    elif not is_result(adata.uns[key]):
        raise ValueError(f"adata.uns[{key!r}] holds something that is not a lamb result. Choose another `key_added`.")
    return keys


def _check_name(adata: AnnData, keys: Keys) -> None:
    """Refuse a key that no file could hold, and warn of one that a zarr store could not hold everywhere."""
    key = keys.key
    if not nameable(key) or keys.tau == adata.obs_names.name or keys.alpha == adata.var_names.name:
        raise ValueError(f"The key {key[:50]!r} could not be saved to a file. Use a short, plain name.")
    if portable(key) != key or folded(key) in {folded(str(name)) for name in adata.uns}:
        warn(
            f"The key {key!r} could not be saved as zarr on Windows or macOS, which forbid some names and do not tell "
            "apart those that differ in case. Use another `key_added`."
        )


def protect(adata: AnnData, key: str, entry: str) -> None:
    """Refuse to replace a record that has `entry` by a lesser one."""
    if entry in adata.uns.get(key, ()):
        raise ValueError(
            f"adata.uns[{key!r}] holds sets, with their thresholds, which this call would discard. "
            "Choose another `key_added`."
        )


def replace_slots(adata: AnnData, places: list[tuple[str, str]], slots: Slots) -> None:
    """Fill the places that `slots` has, and empty the others. An error or an interrupt leaves all as it was."""
    _detach(adata)
    before = {slot: getattr(adata, slot[0])[slot[1]] for slot in places if _has(adata, *slot)}
    try:
        _assign(adata, places, slots)
    except BaseException:
        _assign(adata, places, before)
        raise


@contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """Give a path to write to, whose file then takes the place of `path`. An error leaves an earlier file as it was."""
    if not path.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(path.parent)!r} to write {path.name!r} in. Create it first.")
    # A link may lead to another disk, to which a file cannot be moved in one step.
    target = path.resolve()
    # On Windows, `tempfile` would hang in a read-only folder, and would leave the file to its owner alone.
    folder = target.with_name(f".lamb-unfinished-{uuid4().hex[:8]}")
    folder.mkdir()
    try:
        draft = folder / path.name
        yield draft
        draft.replace(target)
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _detach(adata: AnnData) -> None:
    if adata.is_view:
        adata.obs = adata.obs.copy()  # Setting a whole attribute turns a view into an object of its own.


def _has(adata: AnnData, attribute: str, key: str) -> bool:
    holder = getattr(adata, attribute)
    return key in getattr(holder, "columns", holder)


def _assign(adata: AnnData, places: list[tuple[str, str]], slots: Slots) -> None:
    for attribute, key in places:
        if (attribute, key) in slots:
            getattr(adata, attribute)[key] = slots[attribute, key]
        elif _has(adata, attribute, key):
            del getattr(adata, attribute)[key]


def by_obs(adata: AnnData, rows: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Spread the values of some cells over all, with NaN for the others."""
    if len(rows) == adata.n_obs:
        return values
    out = np.full((adata.n_obs, *values.shape[1:]), np.nan, values.dtype)
    out[rows] = values
    return out


def spread(values: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Put numbers at the rows where a mask is true, with NaN at the others."""
    if present.all():
        return values
    out = np.full(len(present), np.nan)
    out[present] = values
    return out
