from typing import Literal, get_args

import pandas as pd
from anndata import AnnData

from lamb._adata.docstrings import documented
from lamb._adata.input import options
from lamb._adata.store.result import Result

Value = Literal["status", "association", "recovered", "level", "pval", "pval_adj", "n_cells"]


@documented()
def recurrence(adata: AnnData, *, value: Value = "status", key: str = "lamb") -> pd.DataFrame:
    """Read the sets × samples table that :func:`lamb.tl.set_recurrence` stored.

    Parameters
    ----------
    adata
        An AnnData on which :func:`lamb.tl.set_recurrence` has run.
    value
        What the table holds:

        ``"status"``
            ``"coherent"``, ``"used"``, ``"absent"``, ``"too small"`` or ``"not measured"``.
        ``"association"``, ``"pval"``, ``"pval_adj"``
            The core genes' mean pairwise association within the sample, and its test. NaN if there was no test.
        ``"recovered"``
            The fraction of the core genes that correlate with the rest of the core as strongly as the top genes
            outside the set do.
        ``"level"``
            The core's share of the sample's transcripts, over that of the highest tested sample.
        ``"n_cells"``
            The sample's size.

    Returns
    -------
    pandas.DataFrame
        A row per set and a column per sample.

    Examples
    --------
    >>> import lamb
    >>> adata = lamb.datasets.simulate(n_cells=600, n_genes=600, correlations=[0.6], set_size=40, rng=0)
    >>> adata.obs["donor"] = ["a"] * 290 + ["b"] * 290 + ["c"] * 20
    >>> lamb.tl.coherent_sets(adata)
    >>> lamb.tl.set_recurrence(adata, "donor")["n_samples"].tolist()
    [2]
    >>> lamb.get.recurrence(adata).loc["set_0"].tolist()
    ['coherent', 'coherent', 'too small']
    """
    value = options.choice("value", value, get_args(Value))
    return Result(adata, key).recurrence(value)
