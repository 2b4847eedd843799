"""Cells grouped into the units that are compared."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.input import columns
from lamb._adata.messages import warn
from lamb._adata.store import remedies
from lamb._adata.store.cell_values import CellValues
from lamb._adata.store.result import Result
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


def sample_codes(adata: AnnData, sample_key: str, rows: np.ndarray) -> pd.Categorical:
    """Read some cells' samples, of which each must have one."""
    codes, names = columns.labels(columns.complete(adata, sample_key, rows, "sample_key"), "sample_key")
    return pd.Categorical.from_codes(codes, pd.Index(names))


def trait_values(adata: AnnData, name: str, option: str) -> np.ndarray:
    """Read a numeric column of `obs`, with NaN where it has no value."""
    values = columns.column(adata.obs, name, option=option)
    if isinstance(values.dtype, pd.CategoricalDtype) or not pd.api.types.is_numeric_dtype(values):
        raise TypeError(
            f"`{option}` column {name!r} holds labels, not numbers. If they stand for numbers, convert them with "
            "`.astype(float)`. To compare groups, use lamb.tl.rank_sets_groups or lamb.pl.activity."
        )
    return values.to_numpy(np.float64, na_value=np.nan)


def sample_means(adata: AnnData, values: CellValues, sample_key: str, groupby: str | None) -> pd.DataFrame:
    """Average the cells' values by sample, and by group if there is a `groupby`."""
    rows = values.rows
    groups = [] if groupby is None else [grouping(adata, groupby, rows)]
    table = pd.DataFrame(values.table.to_numpy()[rows].astype(np.float64), columns=values.table.columns)
    means = table.groupby([sample_codes(adata, sample_key, rows), *groups], observed=True).mean()
    return means.rename_axis([sample_key] if groupby is None else [sample_key, groupby])


def testable_rows(result: Result, values: CellValues) -> np.ndarray:
    """Find the cells that have values and a depth, which the tests correct for. A refit may have had more cells."""
    rows = values.rows[np.isfinite(result.tau[values.rows])]
    if values.ids and len(rows) < len(values.rows):
        call = remedies.call_for("fit_usage(adata, sets=adata, key_added='all_cells')", result.key)
        problem = (
            f"{len(values.rows) - len(rows):,} cells have usages but no depth, because the run left them out, and "
            f"cannot be tested. To test all cells, run {call}, and go on with key='all_cells'."
        )
        if not len(rows):
            raise ValueError(problem)
        warn(problem)
    return rows


def measures(result: Result, values: CellValues, rows: np.ndarray, group: np.ndarray) -> Iterator[np.ndarray]:
    """Yield cells × sets × depth-corrected measures, for a few sets at a time, and once if there are no sets."""
    tau = result.tau[rows]
    for some_sets in spans(max(len(values.ids), 1), max(_VALUES_AT_ONCE // len(rows), 1)):
        some_values = values.table.to_numpy()[rows, some_sets].astype(np.float64)
        if values.kind == "scores":
            yield comparison.score_measures(some_values, result.member_rates[some_sets], tau, group)
        else:
            yield comparison.usage_measures(some_values, tau, group)
