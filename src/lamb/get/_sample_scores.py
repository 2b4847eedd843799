from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData

from lamb._adata.checks.confounding import warn_if_erased
from lamb._adata.steps.samples import grouping, rows_with_values, sample_means
from lamb._adata.store import reading


def sample_scores(
    adata: AnnData,
    sample_key: str,
    *,
    groupby: str | None = None,
    values: Literal["scores", "usage"] = "scores",
    key: str = "lamb",
) -> pd.DataFrame:
    """Average each set's scores, or usages, in each donor or sample.

    Parameters
    ----------
    adata
        An AnnData with a result.
    sample_key
        The column of ``obs`` that names each cell's sample.
    groupby
        Another column, to give a row per sample and group.
    values
        Average the scores (:func:`~lamb.get.scores`) or the usages (:func:`~lamb.get.usage`).
    key
        The result's `key_added`.

    Returns
    -------
    pandas.DataFrame
        Samples × sets, for your own models. With `groupby`, the index has two levels.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=500, n_genes=600, correlations=[0.6, 0.4], set_size=40, rng=0)
    >>> adata.obs["donor"] = ["a", "b", "c", "d"] * 125
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.get.sample_scores(adata, "donor").shape
    (4, 2)
    """
    per_cell = reading.cell_values(adata, key, values)
    rows = rows_with_values(per_cell, reading.tau(adata, key))
    groups = np.zeros(len(rows)) if groupby is None else grouping(adata, groupby, rows)
    means = sample_means(adata, per_cell.to_numpy()[rows].astype(np.float64), rows, sample_key, groups)
    warn_if_erased(adata, key, groupby or sample_key, values=values, other_columns=True)
    means = means.set_axis(per_cell.columns, axis=1).rename_axis([sample_key, groupby])
    return means.droplevel(1) if groupby is None else means
