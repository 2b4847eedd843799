"""A result as CSV files that R's `read.csv` reads as they are."""

from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData

import lamb
from lamb._cli.record import batch_columns

#: Text takes many times the memory of numbers, so only this many rows are converted at once.
_ROWS_AT_ONCE = 20_000
_RECURRENCE_VALUES = ("status", "n_cells", "association", "recovered", "level", "pval", "pval_adj")


def of_result(adata: AnnData, options: Namespace) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield the tables that every result has, with their names."""
    key = options.key
    yield "sets", lamb.get.sets(adata, key=key)
    members = lamb.get.members(adata, key=key)
    if options.gene_symbols is not None:
        members["var_name"] = lamb.get.members(adata, key=key, gene_symbols=None)["gene"]
    yield "members", members
    yield "usages", _by_cell(lamb.get.usage(adata, key=key))
    yield "calls", _by_cell(lamb.get.calls(adata, key=key))

    own = {f"{key}_top": "top", f"{key}_tau": "depth", f"{key}_unexplained": "unexplained"}
    wanted = dict.fromkeys([*own, options.groupby, options.sample_key, *batch_columns(adata, key)])
    yield "cells", _by_cell(adata.obs[[name for name in wanted if name in adata.obs]].rename(columns=own))


def of_recurrence(adata: AnnData, key: str) -> pd.DataFrame:
    """Make a row per set and sample. As headings, R would change most samples' names."""
    grids = {value: lamb.get.recurrence(adata, value=value, key=key) for value in _RECURRENCE_VALUES}  # type: ignore[arg-type]
    pairs = pd.MultiIndex.from_product(grids["status"].axes, names=["set", "sample"]).to_frame(index=False)
    return pairs.assign(**{value: grid.to_numpy().ravel() for value, grid in grids.items()})


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write UTF-8, with TRUE and FALSE, and with NA for whatever is missing or empty."""
    with path.open("w", encoding="utf-8", errors="backslashreplace", newline="") as file:
        for start in range(0, max(len(table), 1), _ROWS_AT_ONCE):
            part = table.iloc[start : start + _ROWS_AT_ONCE]
            spelt = pd.concat([_as_in_r(values) for _, values in part.items()], axis=1)
            spelt.to_csv(file, header=not start, index=False, na_rep="NA", lineterminator="\n")


def _by_cell(table: pd.DataFrame) -> pd.DataFrame:
    return table.rename_axis(index="cell", columns=None).reset_index(allow_duplicates=True)


def _as_in_r(values: pd.Series) -> pd.Series:
    if pd.api.types.infer_dtype(values) == "boolean":
        return values.astype(object).map({True: "TRUE", False: "FALSE"})
    if pd.api.types.is_numeric_dtype(values):
        return values
    text = values.astype(object)
    return text.where(~text.isin([""]), np.nan)
