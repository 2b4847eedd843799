"""Cells grouped into the units that are compared."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.input import columns
from lamb._adata.store import reading
from lamb._blocks.bits.block import spans
from lamb._core.stats import comparison

#: Sets are taken a few at a time, so that the work needs about 100 bytes for each of this many values.
_VALUES_AT_ONCE = 1 << 17


def grouping(adata: AnnData, groupby: str, rows: np.ndarray) -> pd.Categorical:
    """Return some cells' groups as text, in the column's order. Cells without a label are missing."""
    codes, names = columns.labels(columns.column(adata.obs, groupby, option="groupby").iloc[rows], "groupby")
    if not names:
        raise ValueError(f"`groupby` column {groupby!r} labels none of the cells that take part. Choose another.")
    return pd.Categorical.from_codes(codes, pd.Index(names))


def rows_with_values(per_cell: pd.DataFrame, tau: np.ndarray) -> np.ndarray:
    """Find the cells that have a depth and values. Usages may have been refitted on fewer cells than the run had."""
    has_values = ~np.isnan(np.fmax.reduce(per_cell.to_numpy(), axis=1, initial=np.nan))
    return np.flatnonzero(np.isfinite(tau) & (has_values | ~has_values.any()))


def sample_codes(adata: AnnData, sample_key: str, rows: np.ndarray) -> pd.Categorical:
    """Read some cells' samples, of which each must have one."""
    codes, names = columns.labels(columns.complete(adata, sample_key, rows, "sample_key"), "sample_key")
    return pd.Categorical.from_codes(codes, pd.Index(names))


def sample_means(
    adata: AnnData, values: np.ndarray, rows: np.ndarray, sample_key: str, groups: np.ndarray | pd.Categorical
) -> pd.DataFrame:
    """Average some cells' values by sample and group."""
    return pd.DataFrame(values).groupby([sample_codes(adata, sample_key, rows), groups], observed=True).mean()


def measures(
    adata: AnnData, key: str, values: str, per_cell: pd.DataFrame, rows: np.ndarray, tau: np.ndarray, group: np.ndarray
) -> Iterator[np.ndarray]:
    """Yield cells × sets × measures, for a few sets at a time, and once if there are no sets."""
    rates = reading.member_rates(adata, key)
    for part in spans(max(len(rates), 1), max(_VALUES_AT_ONCE // len(rows), 1)):
        some = per_cell.to_numpy()[rows, part].astype(np.float64)
        if values == "usage":
            yield comparison.usage_measures(some, tau, group)
        else:
            yield comparison.score_measures(some, rates[part], tau, group)
