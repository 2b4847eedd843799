"""Columns of `obs` and `var` as masks, groups and covariates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from natsort import natsorted

from lamb._adata.messages import unknown
from lamb._core import logger
from lamb._core.model.covariates import Covariates

Mask = str | np.ndarray | pd.Series | Sequence[bool]
#: The name of a column of `obs`, or several.
Columns = str | Sequence[str]
#: Whole numbers can be codes if each has this many cells on average.
_CELLS_PER_CODE = 10
#: So few always are. So many are if hardly any is rare, and still more if they also count up from 0 or 1.
_FEW_CODES, _MANY_CODES = 20, 200


def column(frame: Any, name: str, place: str = "adata.obs", option: str | None = None) -> pd.Series:
    """Read one column, also of a lazy table. `option` is the argument that named it."""
    if not isinstance(name, str):
        raise TypeError(
            f"{f'`{option}`' if option else 'This option'} takes the name of one column of {place}, as a string, "
            f"not a {type(name).__name__}. Put the values in a column, and give its name."
        )
    if name not in frame.columns:
        raise unknown(f"`{option}` column" if option else "column", name, frame.columns, place)
    return frame[name] if isinstance(frame, pd.DataFrame) else frame[[name]].to_memory()[name]


def column_list(option: str, value: Any) -> list[str]:
    """Read an option that names no column of `obs`, one, or several."""
    if value is None or isinstance(value, str):
        return [] if value is None else [str(value)]
    names = (
        [value] if isinstance(value, pd.Series | pd.Categorical | pd.DataFrame) else np.ravel(np.array(value, object))
    )
    if not all(isinstance(name, str) for name in names):
        raise TypeError(
            f"`{option}` takes the name of a column of adata.obs, or a list of names, not a {type(value).__name__} "
            "of values. Put the values in a column, and give its name."
        )
    return list(dict.fromkeys(map(str, names)))


def mask(option: str, value: Any, names: pd.Index, frames: dict[str, Any]) -> np.ndarray:
    """Resolve a mask over `names`, given as an array, a Series or the name of a column in the first frame that has it.

    Names that the mask's frame lacks, as when `.raw` has more genes than `var`, are left out.
    """
    if value is None:
        return np.ones(len(names), bool)
    if isinstance(value, str):
        place = next((place for place, frame in frames.items() if value in frame.columns), next(iter(frames)))
        value = column(frames[place], value, place, option)
    indexes = [*(frame.index for frame in frames.values()), names]
    if isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex):
        index = value.index
        if not any(index.equals(known) or (index.is_unique and known.isin(index).all()) for known in indexes):
            raise ValueError(
                f"`{option}` is a Series whose index lacks some of the AnnData's names. "
                "Reindex it with fill_value=False, or pass its values."
            )
    else:
        shape = np.shape(value)
        index = next((known for known in reversed(indexes) if shape == (len(known),)), None)
        if index is None:
            raise ValueError(f"`{option}` has shape {shape}. Give one True or False for each of {len(names):,} names.")
    values = np.asarray(value)
    if pd.api.types.infer_dtype(values, skipna=False) != "boolean":
        raise ValueError(
            f"`{option}` must hold only True and False, with nothing missing. "
            "Build it with a comparison or with `.isin()`, and fill missing values."
        )
    values = values.astype(bool)
    return values if index.equals(names) else np.asarray(names.isin(index[values]))


def complete(adata: AnnData, name: str, rows: np.ndarray, option: str) -> pd.Series:
    """Read some rows of an `obs` column that may lack no value."""
    values = column(adata.obs, name, option=option).iloc[rows]
    if missing := int((values.isna() | values.isin([np.inf, -np.inf])).sum()):
        raise ValueError(
            f"`{option}` column {name!r} has missing or infinite values in {missing:,} cells. "
            "Fill them in, or leave those cells out (`mask_obs`)."
        )
    return values


def categorical(values: pd.Series) -> pd.Categorical:
    """Order a column's groups as scanpy does: by its categories, or else naturally, with c2 before c10."""
    labels = pd.Categorical(values)
    if isinstance(values.dtype, pd.CategoricalDtype) or labels.categories.inferred_type != "string":
        return labels
    return labels.reorder_categories(natsorted(labels.categories))


def groups(values: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Return each cell's group number, −1 for a missing one, and the names of the groups that occur."""
    labels = categorical(values).remove_unused_categories()
    return labels.codes.astype(np.int32), [str(name) for name in labels.categories]


def labels(values: pd.Series, option: str) -> tuple[np.ndarray, list[str]]:
    """Return `groups` of a column that must not name most cells singly."""
    codes, names = groups(values)
    _require_groups(len(names), len(codes), f"`{option}` column {values.name!r}")
    return codes, names


def _require_groups(n_groups: int, n_cells: int, what: str) -> None:
    if n_groups > max(n_cells / 2, 20):
        raise ValueError(
            f"{what} has {n_groups:,} different values in {n_cells:,} cells. Give a column of group labels."
        )


def batches(adata: AnnData, batch_key: Columns | None, rows: np.ndarray) -> tuple[np.ndarray, list[str]]:
    """Find some cells' batches, and name them. Each combination of several columns' values is one batch."""
    names = column_list("batch_key", batch_key)
    codes = np.zeros(len(rows), np.int64)
    combinations: list[list[str]] = [[]] if names else []
    for name in names:
        part, levels = labels(complete(adata, name, rows, "batch_key"), "batch_key")
        present, codes = np.unique(codes * len(levels) + part, return_inverse=True)
        combinations = [[*combinations[code // len(levels)], levels[code % len(levels)]] for code in present]
    _require_groups(len(combinations), len(rows), f"`batch_key` {names}")
    return codes.astype(np.int32), [", ".join(values) for values in combinations]


def depths(adata: AnnData, name: str, rows: np.ndarray) -> np.ndarray:
    """Read the depths that the user gives for some cells."""
    values = complete(adata, name, rows, "depth")
    if not pd.api.types.is_numeric_dtype(values) or pd.api.types.is_bool_dtype(values):
        raise ValueError(f"`depth` column {name!r} holds {values.dtype} values. Give numbers, such as total counts.")
    if bad := int((values <= 0).sum()):
        raise ValueError(
            f"`depth` column {name!r} is zero or negative in {bad:,} cells. Give a positive size, such as total "
            "counts and not their logarithm, or leave those cells out (`mask_obs`)."
        )
    return values.to_numpy(np.float64)


def covariate_names(adata: AnnData, covariates: Columns | None, rows: np.ndarray) -> list[str]:
    """List the covariates, once they have proved fit for use in these rows."""
    names = column_list("covariates", covariates)
    for name in names:
        values = complete(adata, name, rows, "covariates")
        if not pd.api.types.is_numeric_dtype(values):
            labels(values, "covariates")
        elif _are_codes(values):
            logger.info("The covariate %r has few, whole values. They are read as categories, not as a trend.", name)
    return names


def read_covariates(adata: AnnData, names: Sequence[str], rows: np.ndarray) -> Covariates:
    """Read columns as trends or as categories."""
    numbers, codes = [], []
    for name in names:
        values = column(adata.obs, name).iloc[rows]
        if is_categorical(values):
            codes.append(groups(values)[0])
        else:
            numbers.append(values.to_numpy(np.float64))
    return Covariates.of(len(rows), numbers, codes)


def is_categorical(values: pd.Series) -> bool:
    """Tell whether a covariate is read as groups, and not as a trend."""
    return not pd.api.types.is_numeric_dtype(values) or _are_codes(values)


def _are_codes(values: pd.Series) -> bool:
    """Tell numbered groups from measurements. Removing each group's mean removes any trend too, so it errs safely.

    Counts of genes or reads are whole too, but their extreme values occur once or twice, and they do not start at 1.
    """
    levels, sizes = np.unique(values.to_numpy(np.float64), return_counts=True)
    if len(levels) < 3 or (levels % 1).any() or len(values) < _CELLS_PER_CODE * len(levels):
        return False
    numbered = levels[0] in (0, 1) and levels[-1] < 2 * len(levels)
    filled = np.mean(sizes < 3) <= 0.05
    return len(levels) <= _FEW_CODES or bool(filled and (numbered or len(levels) <= _MANY_CODES))
