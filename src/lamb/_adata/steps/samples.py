"""Columns of `obs` as the groups, samples and traits that are compared."""

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.input import columns
from lamb._adata.store.cell_values import CellValues


def grouping(adata: AnnData, groupby: str, rows: np.ndarray, option: str = "groupby") -> pd.Categorical:
    """Return some cells' groups as text, in the column's order. Cells without a label are missing."""
    codes, names = columns.labels(columns.column(adata.obs, groupby, option=option).iloc[rows], option)
    if not names:
        raise ValueError(f"`{option}` column {groupby!r} labels none of the cells that take part. Choose another.")
    return pd.Categorical.from_codes(codes, pd.Index(names))


def sample_codes(adata: AnnData, sample_key: str, rows: np.ndarray) -> pd.Categorical:
    """Read some cells' samples. Cells without one are missing, and `columns.labelled_rows` warns of them."""
    values = columns.column(adata.obs, sample_key, option="sample_key").iloc[rows]
    is_labelled = ~columns.lacks_label(values)
    codes = np.full(len(rows), -1, np.int32)
    codes[is_labelled], names = columns.labels(values[is_labelled], "sample_key")
    return pd.Categorical.from_codes(codes, pd.Index(names))


def trait_values(adata: AnnData, name: str, option: str) -> np.ndarray:
    """Read a numeric column of `obs`, with NaN where it has no value."""
    values = columns.column(adata.obs, name, option=option)
    if not pd.api.types.is_numeric_dtype(values):
        remedy = "To number them in their order, use `.astype('category').cat.codes.replace(-1, np.nan)`."
        raise _not_numbers(values, option, remedy)
    return values.to_numpy(np.float64, na_value=np.nan)


def ordered_values(adata: AnnData, name: str, option: str) -> np.ndarray:
    """Read a column of `obs` of which only the order matters: numbers, ordered categories, dates or durations."""
    values = columns.column(adata.obs, name, option=option)
    if pd.api.types.is_numeric_dtype(values):
        return values.to_numpy(np.float64, na_value=np.nan)
    is_ordered = isinstance(values.dtype, pd.CategoricalDtype) and values.cat.ordered
    if not is_ordered and values.dtype.kind not in "mM":
        remedy = f"If they have an order, state it: `pd.Categorical(adata.obs[{name!r}], [...], ordered=True)`."
        raise _not_numbers(values, option, remedy)
    codes = pd.Categorical(values).codes
    return np.where(codes >= 0, codes, np.nan)


def _not_numbers(values: pd.Series, option: str, remedy_for_words: str) -> TypeError:
    """Make the error for a column of labels, with a conversion that works on this column."""
    try:
        values.astype(float)
        remedy = "They stand for numbers, so convert them with `.astype(float)`."
    except (TypeError, ValueError):
        remedy = remedy_for_words
    return TypeError(
        f"`{option}` column {values.name!r} holds labels, not numbers. {remedy} To compare groups, use "
        "lamb.tl.rank_sets_groups or lamb.pl.activity."
    )


def sample_means(adata: AnnData, values: CellValues, sample_key: str, groupby: str | None) -> pd.DataFrame:
    """Average the cells' values by sample, and by group if there is a `groupby`."""
    rows = columns.labelled_rows(adata, sample_key, values.rows, "sample_key")
    labels = [sample_codes(adata, sample_key, rows)]
    names = [sample_key]
    if groupby is not None:
        labels.append(grouping(adata, groupby, rows))
        names.append(groupby)
    table = pd.DataFrame(values.table.to_numpy()[rows].astype(np.float64), columns=values.table.columns)
    return table.groupby(labels, observed=True).mean().rename_axis(names)
