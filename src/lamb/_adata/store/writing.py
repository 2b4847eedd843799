"""Writing a result, whole or not at all."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.input import options
from lamb._adata.input.fitting import Fitted
from lamb._adata.lazy import in_memory
from lamb._adata.messages import listing, warn
from lamb._adata.store.keys import FORMAT, MOST_COLUMNS, Keys, column_names, folded, nameable, portable
from lamb._adata.store.reading import is_result, stored_table
from lamb._adata.store.tables import table, text
from lamb._core.model.thresholds import tau_of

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
        raise ValueError(f"adata.uns[{key!r}] holds something that is no lamb result. Choose another `key_added`.")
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


def result_slots(fit: Fitted, keys: Keys, params: Mapping[str, Any], **results: Any) -> Slots:
    """Lay out the thresholds and the record in `uns`, which also takes `results`."""
    adata, thresholds = fit.selection.adata, fit.thresholds
    in_var = fit.genes.get_indexer(adata.var_names)

    def by_var(values: np.ndarray) -> np.ndarray:
        return np.where(in_var >= 0, values[in_var].T, np.nan).T

    tau, genes = fit.cells.gather(tau_of), {"gene": text(fit.genes), "alpha": thresholds.mean_alpha}
    if fit.selection.source.gene_symbols is not None:
        genes["symbol"] = text(fit.symbols)
    if fit.levels is not None:
        genes["cut"] = fit.levels.cut
    if not fit.in_mask.all():
        genes["in_mask"] = fit.in_mask
    record = {
        "format": FORMAT,
        "params": fit.selection.params() | dict(params),
        "genes": table(genes),
        # Tells this run's cells from another's after any subsetting and concatenation.
        "depths": np.unique(tau.astype(np.float32)),
        "fit": {"converged": thresholds.converged, "n_steps": thresholds.n_steps},
        "left_out": fit.left_out,
        **results,
    }
    slots: Slots = {
        ("var", keys.alpha): by_var(thresholds.mean_alpha),
        ("obs", keys.tau): by_obs(fit.selection.adata, fit.rows, tau),
        ("uns", keys.key): record,
    }
    if fit.batches:
        names = column_names((f"batch_{i}" for i in range(len(fit.batches))), adata.var_names.name)
        sizes = thresholds.batch_sizes.astype(np.int64)
        record["batches"] = table({"column": text(names), "batch": text(fit.batches), "n_cells": sizes})
        slots["varm", keys.alpha] = _frame(by_var(thresholds.alpha), adata.var_names, names)
    return slots


def with_scores(slots: Slots, fit: Fitted, keys: Keys, scores: np.ndarray) -> Slots:
    """Add the scores of the sets in `slots`. If a set's name cannot be a column, ``sets["column"]`` has what is."""
    record = slots["uns", keys.key]
    names = list(record["sets"]["set"])
    columns = column_names(names, fit.selection.adata.obs_names.name)
    if columns != names or "searches" not in record:
        record = record | {"sets": table(dict(record["sets"].items()) | {"column": text(columns)})}
    frame = _frame(by_obs(fit.selection.adata, fit.rows, scores), fit.selection.adata.obs_names, columns)
    return slots | {("uns", keys.key): record, ("obsm", keys.scores): frame}


def write(adata: AnnData, keys: Keys, slots: Slots, copy: bool) -> AnnData | None:
    """Replace everything under `keys` by `slots`, in the AnnData or in a copy that is returned."""
    target = adata.copy() if copy else adata
    _replace(target, keys.slots, slots)
    return target if copy else None


def amend(
    adata: AnnData,
    key: str,
    *,
    sets: Mapping[str, Any] | pd.DataFrame | None = None,
    members: Mapping[str, Any] | pd.DataFrame | None = None,
    obsm: Mapping[str, np.ndarray] | None = None,
    from_usage: bool = False,
    **entries: Any,
) -> None:
    """Add to a stored result, whole or not at all.

    `sets` and `members` are columns for those tables, `obsm` has arrays for slots that `Keys` names, and `entries` go
    into the record. With `from_usage`, all of them are removed again when the usages are next replaced.
    """
    keys, columns = Keys(key), {"sets": sets, "members": members}
    record = dict(adata.uns[key])  # A new dict, because a view's nested dicts are its parent's.
    parts: dict[str, dict[str, Any]] = {name: dict(stored_table(adata, key, name).items()) for name in columns}
    parts |= {"uns": record, "obsm": {}}

    dependent = set(in_memory(record.pop("from_usage", ())))
    touched = [("obsm", name) for name in obsm or {}]
    if ("obsm", keys.usage) in touched:
        for place, _, name in (path.partition("/") for path in dependent):
            parts[place].pop(name, None)
            touched += [(place, name)] if place == "obsm" else []
        dependent = set()
    for place, added in (columns | {"obsm": obsm, "uns": entries}).items():
        for name, value in () if added is None else added.items():
            parts[place][name] = _storable(value)
            (dependent.add if from_usage else dependent.discard)(f"{place}/{name}")

    record |= {name: table(parts[name]) for name in columns}
    if dependent:
        record["from_usage"] = text(sorted(dependent))
    slots: Slots = {("obsm", name): value for name, value in parts["obsm"].items()}
    _replace(adata, [*touched, ("uns", key)], slots | {("uns", key): record})


def _storable(value: Any) -> Any:
    if isinstance(value, pd.DataFrame):
        return table(dict(value.items()))
    return {name: _storable(item) for name, item in value.items()} if isinstance(value, dict) else value


def _replace(adata: AnnData, places: list[tuple[str, str]], slots: Slots) -> None:
    """Fill the places that `slots` has, and empty the others. An error or an interrupt leaves all as it was."""
    _detach(adata)
    before = {slot: getattr(adata, slot[0])[slot[1]] for slot in places if _has(adata, *slot)}
    try:
        _assign(adata, places, slots)
    except BaseException:
        _assign(adata, places, before)
        raise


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


def _frame(values: np.ndarray, index: pd.Index, names: Sequence[str]) -> pd.DataFrame | np.ndarray:
    """Name the columns, unless there are more than h5ad can hold."""
    if len(names) > MOST_COLUMNS:
        return values
    return pd.DataFrame(values, index=index, columns=pd.Index(names, dtype=object), copy=False)
