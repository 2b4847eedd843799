"""Columns of `obs` and `var` as masks, groups and covariates."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.messages import unknown
from lamb._blocks.resources import require_memory

Mask = str | np.ndarray | pd.Series | Sequence[bool]


def column(frame: Any, name: str, place: str = "adata.obs") -> pd.Series:
    """Read one column, also of a lazy table."""
    if not isinstance(name, str) or name not in frame.columns:
        raise unknown("column", name, frame.columns, place)
    return frame[name] if isinstance(frame, pd.DataFrame) else frame[[name]].to_memory()[name]


def mask(option: str, value: Any, names: pd.Index, frames: dict[str, Any]) -> np.ndarray:
    """Resolve a mask over `names`, given as an array, a Series or the name of a column in the first frame that has it.

    Names that the mask's frame lacks, as when `.raw` has more genes than `var`, are left out.
    """
    if value is None:
        return np.ones(len(names), bool)
    if isinstance(value, str):
        place = next((place for place, frame in frames.items() if value in frame.columns), next(iter(frames)))
        value = column(frames[place], value, place)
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
    values = column(adata.obs, name).iloc[rows]
    if missing := int((values.isna() | values.isin([np.inf, -np.inf])).sum()):
        raise ValueError(
            f"`{option}` column {name!r} has missing or infinite values in {missing:,} cells. "
            "Fill them in, or leave those cells out (`mask_obs`)."
        )
    return values


def groups(values: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Give each cell's group number, −1 for a missing one, and the names of the groups that occur."""
    labels = pd.Categorical(values).remove_unused_categories()
    return labels.codes.astype(np.int32), [str(name) for name in labels.categories]


def labels(values: pd.Series, option: str) -> tuple[np.ndarray, list[str]]:
    """Give `groups` of a column that must not name most cells singly."""
    codes, names = groups(values)
    if len(names) > max(len(codes) / 2, 20):
        raise ValueError(
            f"`{option}` column {values.name!r} has {len(names):,} different values in {len(codes):,} cells. "
            "Give a column of group labels."
        )
    return codes, names


def covariate_names(adata: AnnData, covariates: str | Sequence[str] | None, rows: np.ndarray) -> list[str]:
    """Give the covariates as a list of columns that are fit for use in these rows."""
    names = [] if covariates is None else list(np.atleast_1d(np.array(covariates, object)))
    for name in names:
        if not pd.api.types.is_numeric_dtype(values := complete(adata, name, rows, "covariates")):
            labels(values, "covariates")
    return [str(name) for name in names]


def covariate_matrix(adata: AnnData, names: Sequence[str], rows: np.ndarray) -> np.ndarray:
    """Give standardised numeric columns, and an indicator for each category of the others."""
    parts = [np.empty((len(rows), 0), np.float32)]
    for name in names:
        values = column(adata.obs, name).iloc[rows]
        if pd.api.types.is_numeric_dtype(values):
            numbers = values.to_numpy(np.float64)
            parts.append(((numbers - numbers.mean()) / (numbers.std() or 1))[:, None])
        else:
            codes, levels = groups(values)
            require_memory(12 * len(codes) * len(levels), f"The covariate {name!r}", "Merge its categories.")
            parts.append(codes[:, None] == np.arange(1, len(levels)))
    return np.hstack(parts, dtype=np.float32)
