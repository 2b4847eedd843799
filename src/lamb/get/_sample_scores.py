from typing import Literal

import pandas as pd
from anndata import AnnData

from lamb._adata import presets
from lamb._adata.checks.confounding import warn_if_erased
from lamb._adata.docstrings import documented
from lamb._adata.steps.samples import sample_means
from lamb._adata.store.result import Result


@documented()
def sample_scores(
    adata: AnnData,
    sample_key: str,
    *,
    groupby: str | None = None,
    values: Literal["scores", "usage", "calls"] = presets.SCORES,
    key: str = "lamb",
) -> pd.DataFrame:
    """Average each set's scores, usages or calls in each donor or sample.

    Parameters
    ----------
    adata
        An AnnData with a result.
    sample_key
        The column of ``obs`` that names each cell's sample. Cells without one are left out, with a warning.
    groupby
        Another column, to give a row per sample and group.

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
    result = Result(adata, key)
    per_cell = result.chosen_values(values)
    means = sample_means(adata, per_cell, sample_key, groupby)
    warn_if_erased(result, per_cell, groupby or sample_key, other_columns=True)
    return means
